"""The groups that passed, as a population: their outliers, their most central member, and their corners."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from soifit.blocks.common.comparison import spread_out
from soifit.cards.card import SIMULATOR_KINDS, Card
from soifit.cards.views import is_idle_term
from soifit.fitting.problem import Index, Vector
from soifit.lots.corners import Corner, CurveStatistics, fit_corner
from soifit.lots.reference import GroupData, ReferenceCurves, responses
from soifit.lots.statistics import outlier_scores, robust_z_scores, varies
from soifit.lots.store import GroupFit
from soifit.lots.workers import Failure, Workers
from soifit.support.errors import listing

_FEWEST_FOR_CORNERS = 3
_MOST_UNLIKE = 0.2  # of the groups, measured under other conditions than the rest
_TASKS, _GROUPS_PER_TASK, _PROBE_GROUPS = 16, 8, 8
_Z_CAP = 10.0  # one wild parameter counts no more than this in the choice of the central group
_FULL_SHARE = 0.98  # of the median number of points: a group with fewer lacks sweeps
_FREEDOM_PERCENTILE = 80  # a group with fewer free parameters than this ties some together
_TEMP_SLACK, _RELATIVE_SLACK, _VOLT_SLACK = 3.0, 0.02, 0.005  # conditions this close are the same


@dataclass(frozen=True)
class Corners:
    """``responses`` and the levels of ``statistics`` have a row for each of the groups ``members``."""

    reference: ReferenceCurves
    members: Index
    responses: Vector
    statistics: CurveStatistics
    cards: dict[str, Corner]
    coverage: Vector  # at each point, the share of the counted groups that lie between the outermost corners


@dataclass
class Population:
    """The three tables have a row for every group, and a column for each of ``names``."""

    names: list[str]
    values: Vector
    errors: Vector
    determined: Vector  # the values, with gaps where a group's data left one open
    passed: Index
    outliers: dict[int, str] = field(default_factory=dict)
    unlike: list[str] = field(default_factory=list)  # conditions in which the groups differ by design
    central: int | None = None
    corners: Corners | None = None
    why_no_corners: str = ""

    @property
    def counted(self) -> Index:
        return self.passed[~np.isin(self.passed, list(self.outliers))]


def _table(rows: list[dict[str, float] | None], names: list[str]) -> Vector:
    return np.array([[(row or {}).get(name, np.nan) for name in names] for row in rows], float)


def describe(fits: list[GroupFit], start: Card) -> Population:
    """Choose the parameters for lot.csv, and find the outliers and the most central group."""
    every = list(start.parameters)
    moving = varies(_table([fit.values if fit.passed else None for fit in fits], every))
    names = [
        name
        for (name, entry), moves in zip(start.parameters.items(), moving, strict=True)
        if entry.kind != "auxiliary" and (moves or not (entry.kind == "process" or is_idle_term(entry)))
    ]
    values = _table([fit.values if fit.passed else None for fit in fits], names)
    errors = _table([fit.errors if fit.passed else None for fit in fits], names)
    undetermined = np.array([np.isin(names, fit.undetermined) for fit in fits], bool)
    passed = np.flatnonzero([fit.passed for fit in fits])
    population = Population(names, values, errors, np.where(undetermined, np.nan, values), passed)
    if not passed.size:
        return population

    apart = {int(place): _other_conditions(fits[place], start) for place in passed}
    if sum(map(bool, apart.values())) > _MOST_UNLIKE * passed.size:
        population.unlike = list(dict.fromkeys(name for found in apart.values() for name in found))
        population.central = next((place for place, found in apart.items() if not found), int(passed[0]))
        return population
    offsets = outlier_scores(population.determined[passed], np.nan_to_num(errors[passed]))
    for place, row in zip(passed.tolist(), offsets, strict=True):
        if apart[place]:
            population.outliers[place] = f"measured at another {listing(apart[place])} than the rest"
        elif row.any():
            worst = np.argsort(-np.abs(row))[: min(np.count_nonzero(row), 3)]
            population.outliers[place] = ", ".join(f"{names[one]} {row[one]:+.0f} σ" for one in worst)
    counted = population.counted
    remoteness = np.minimum(robust_z_scores(values[counted], errors[counted]) ** 2, _Z_CAP**2).sum(axis=1)
    points, freedom = np.array([(fits[place].points, fits[place].freedom) for place in counted]).T
    # The corners take this group's form: it must not lack sweeps, or tie parameters that others have apart.
    usual_freedom = np.percentile(freedom, _FREEDOM_PERCENTILE, method="lower")
    narrow = points < _FULL_SHARE * np.median(points), freedom < usual_freedom
    population.central = int(counted[np.lexsort((remoteness, *narrow))[0]])
    return population


def _other_conditions(fit: GroupFit, start: Card) -> list[str]:
    """The sizes, temperatures and biases in which the group has no overlap with ``start``."""
    found = []
    for name, (low, high) in (fit.valid_range or {}).items():
        least, most = start.valid_range.get(name, (low, high))
        floor = _VOLT_SLACK if name.startswith("v") else 0.0
        slack = _TEMP_SLACK if name == "temp" else _RELATIVE_SLACK * max(abs(low), abs(high)) + floor
        if low > most + slack or high < least - slack:
            found.append(name)
    return found


def find_corners(
    population: Population,
    fits: list[GroupFit],
    data_of: Callable[[int], GroupData],
    sigmas: float,
    workers: Workers,
) -> Corners | str:
    """The corners, or the reason why there are none. Groups whose curves stand out join the outliers."""
    if population.central is None:
        return "no group's fit passed"
    if population.unlike:
        return f"the groups differ in {listing(population.unlike)}, so they are not the same device"
    if population.counted.size < _FEWEST_FOR_CORNERS:
        return f"they need at least {_FEWEST_FOR_CORNERS} groups that passed"
    sample = data_of(population.central)
    reference, members = ReferenceCurves(sample), population.passed
    entries = reference.card.parameters
    if not any(entry.adjusted and entry.kind in SIMULATOR_KINDS for entry in entries.values()):
        return "this recipe fits no parameter that a simulator uses"

    chunks = np.array_split(members, min(_TASKS, -(-members.size // _GROUPS_PER_TASK)))
    parts = workers.all(responses, [(sample, [fits[place].values for place in chunk]) for chunk in chunks])
    if failure := next((part for part in parts if isinstance(part, Failure)), None):
        return f"the groups' curves could not be compared: {failure.reason.rstrip('.')}"
    curves = np.vstack([part for part in parts if not isinstance(part, Failure)])
    some = population.counted[spread_out(population.counted.size, _PROBE_GROUPS)]
    curves[:, ~reference.constrained_points([fits[place].values or {} for place in some])] = np.nan
    _add_curve_outliers(population, curves)

    counted = np.isin(members, population.counted)
    # A selector has no value between its settings.
    names = [n for n in reference.problem.parameters if entries[n].kind != "process" or entries[n].unit]
    table = _table([fits[place].values for place in members[counted]], names)
    table = np.where(np.isnan(table), [entries[name].value for name in names], table)
    moving = np.flatnonzero(varies(table))
    if counted.sum() < _FEWEST_FOR_CORNERS or not moving.size:
        return "too few groups are left without the outliers, or they are all the same"
    statistics = CurveStatistics(curves, reference.rows.size, counted, sigmas)
    if not statistics.points.any():
        return "the groups' curves are all the same"
    parameters = [reference.problem.parameters[names[column]] for column in moving]
    variables = np.array(
        [list(map(p.variable, column)) for p, column in zip(parameters, table.T[moving], strict=True)]
    )
    targets = statistics.targets([parameter.name for parameter in parameters], variables.T)
    cards = {}
    for name, corner in zip(
        targets, workers.all(fit_corner, [(sample, target) for target in targets.values()]), strict=True
    ):
        if isinstance(corner, Failure) and corner.traceback:
            return corner.reason.rstrip(".")
        if (
            isinstance(corner, Failure)
            or not (corner.response[statistics.points] * statistics.signs > 0).all()
        ):
            return f"the model gives no valid curves at the corner {name}. Try a smaller --sigma"
        cards[name] = corner
    coverage = statistics.coverage([corner.response for corner in cards.values()])
    return Corners(reference, members, curves, statistics, cards, coverage)


def _add_curve_outliers(population: Population, curves: Vector) -> None:
    """Parameters that are each within their range may still combine to a curve that is not."""
    usual = np.isfinite(curves).mean(axis=0) > 0.5
    offsets = outlier_scores(np.abs(curves[:, usual]))
    for place, row, curve in zip(population.passed.tolist(), offsets, curves[:, usual], strict=True):
        if not np.isfinite(curve).all():
            population.outliers.setdefault(place, "its card gives no value at some of the lot's biases")
        elif row.any():
            words = f"curves {row[np.abs(row).argmax()]:+.0f} σ"
            population.outliers[place] = ", ".join(filter(None, [words, population.outliers.get(place)]))
