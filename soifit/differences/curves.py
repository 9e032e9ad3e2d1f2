"""The cards' predicted curves at the same points, in the overlap of their valid ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soifit.blocks import block_of
from soifit.blocks.common.comparison import curve_title, spread_out, sweep_axis
from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import runs
from soifit.blocks.host.base import USED_CURRENTS
from soifit.blocks.host.scoring import predictions
from soifit.blocks.plots import Axis, Plot, Series
from soifit.cards.card import Card
from soifit.cards.compose import percent
from soifit.differences.significance import CHANGED, CURVES, UNCHANGED, Difference, Topic, shift_of_means
from soifit.differences.sources import Contender
from soifit.extraction.result import with_columns
from soifit.extraction.stored import model_file
from soifit.fitting.problem import Index, Mask, Vector
from soifit.lots.cards import quantity_words
from soifit.measurements.table import Measurements, numbers, select, texts
from soifit.reporting.drawing import own_dashes
from soifit.simulators.host import open_host
from soifit.support.errors import InputError, SoifitError

_FEWEST_POINTS = 4
_TESTED_POINTS = 8  # at which the curves of two lots are tested
_TEMP_SLACK, _VOLT_SLACK, _RELATIVE_SLACK = 1.0, 0.005, 0.02  # for the jitter of readings
_LOG_FROM = 20.0  # a curve whose values span this factor gets a logarithmic axis
_LARGEST_ERROR = 1e12
_AS_RATIO = "as model/data - 1"  # in the measure of a block whose errors are plain ratios
_UNMEASURED = "vbody_model"  # no bench sees it, and its scale is often undetermined
_INPUTS = (
    *("temp", "vg", "vd", "vs", "vb", "ve", "w", "l", "m", "nf", "nfin", "ad", "as", "pd", "ps"),
    *("t", "t_pulse", "t_on", "t_off", "t_edge", "vg_on", "vg_off", "vdd", "r_sense", "id_dc"),
)


@dataclass(frozen=True)
class Predicted:
    """A contender at the common points: its ``_model`` columns, and its errors by card, current and point."""

    columns: dict[str, Vector]
    errors: Vector


def compare_curves(topic: Topic, sides: Sequence[Contender], panels: int) -> set[str]:
    """Add the curves to ``topic``, and return the letters of those whose curves are the reference's."""
    sides = [one for one in sides if one.card.type == sides[0].card.type]
    if len(sides) < 2:
        return set()
    try:
        owner, table, inside = _common_points(sides)
        with np.errstate(all="ignore"):
            found = [_predicted(one, table) for one in sides]
        known = inside & np.all([np.isfinite(one.errors).all(axis=0) for one in found], axis=0)
        inside = known.any(axis=0)
        if inside.sum() < _FEWEST_POINTS:
            raise InputError("the cards have no device in common for which all give a prediction.")
    except SoifitError as error:
        topic.warnings.append(f"The curves were not compared: {error}")
        return set()
    means = [np.where(known, one.errors.mean(axis=0), np.nan) for one in found]
    # Where the errors are ratios, the measured value cancels, and the change is a share of A as in the plots.
    base = np.abs(1 + means[0]) if _AS_RATIO in owner.card.quality.measure else 1.0
    shifts = [(one - means[0]) / np.maximum(base, 1 / _LARGEST_ERROR) for one in means]
    alike = set()
    topic.curve_remarks.append(_basis(owner, int(inside.sum())))
    for side, predicted, shift in list(zip(sides, found, shifts, strict=True))[1:]:
        own_rms, own_worst = np.max([_fit_error(sides[0]), _fit_error(side)], axis=0).tolist()
        rms, worst = float(np.sqrt(np.nanmean(shift**2))), float(np.nanmax(np.abs(shift)))
        row = Difference(side.letter, CURVES, "%", 0.0, rms, verdict=CHANGED)
        if rms <= own_rms and worst <= own_worst:
            row.verdict = UNCHANGED
            alike.add(side.letter)
        elif side.members:
            row.p = _p_of_lots(sides[0], side, found[0].errors[:, known], predicted.errors[:, known])
        topic.rows.append(row)
        fit = "the fit of a typical group" if side.members else "the poorer of the two fits"
        topic.curve_remarks.append(
            f"The curves of {side.letter} differ from those of A by {percent(rms)} rms, and by "
            f"{percent(worst)} at the worst point. For comparison, {fit} misses its data by "
            f"{percent(own_rms)} rms, and by {percent(own_worst)} at its worst point."
        )
    topic.plot_caption = (
        "The plots show what the cards predict. Beside each curve is its change from A. The first curve is "
        "the one with the largest difference."
    )
    if "host" in sides[0].card.provenance:
        topic.plot_caption += " Near the noise floor, a change counts for less than its plot shows."
    topic.plots += _overlays(Rows(table, sides[0].card.type), inside, sides, found, shifts, panels)
    return alike


def _fit_error(side: Contender) -> Vector:
    """The rms and the worst error of the model. Of a lot, they are the medians of its groups."""
    fits = [card.quality for _, card in side.members] or [side.card.quality]
    errors = [(one.misfit_rms or one.rms or 0.0, one.misfit_max or one.max or 0.0) for one in fits]
    return np.asarray(np.median(errors, axis=0))


def _basis(owner: Contender, count: int) -> str:
    """What the percentages are of, and whose points they come from."""
    total = int((numbers(owner.rows, "used") == 1).sum()) if owner.rows else count
    whose = f"one group of {owner.letter}" if owner.members else owner.letter
    points = f"the {total:,} points that {whose} was fitted to"
    if count < total:
        points = f"{count:,} of {points}. The others are outside the range that all cards cover"
    words = owner.card.quality.measure.replace(_AS_RATIO, "as a share of the value that A predicts")
    measure = f" Its percentage is the difference in {words}." if words else ""
    return f'The row "{CURVES}" compares what the cards predict at {points}.{measure}'


def _common_points(sides: Sequence[Contender]) -> tuple[Contender, Measurements, Mask]:
    """The side with the most fitted points in the range that all cover, its table, and those points."""
    found = []
    for side in sides:
        if (rows := side.rows) is None:
            continue
        timed = np.all([_timed_alike(one, rows) for one in sides], axis=0)
        if timed.any() and not timed[numbers(rows, "used") == 1].all():
            # The other records go altogether, or their larger overshoot would set the scale of the errors.
            rows, timed = select(rows, timed), timed[timed]
        inside = np.all([timed, *(_inside(one.card, rows) for one in sides)], axis=0)
        found.append((side, rows, inside & (numbers(rows, "used") == 1)))
    if not found:
        raise InputError("there is no fit.csv, and the measured files are no longer where they were.")
    owner, table, inside = max(found, key=lambda one: one[2].sum())
    if inside.sum() < _FEWEST_POINTS:
        raise InputError(
            "the ranges that the cards were fitted to (sizes, temperatures, biases and pulse times) do not "
            "overlap."
        )
    return owner, table, inside


def _timed_alike(side: Contender, rows: Measurements) -> Mask:
    """The rows whose on-time and off-time lie among those that ``side`` was fitted to.

    Beyond them, undetermined parameters shape its curves. Not every card has them in its valid range.
    """
    inside = np.ones(len(rows), bool)
    if side.rows is None:
        return inside
    for name in ("t_off", "t_on"):
        own, times = numbers(side.rows, name)[numbers(side.rows, "used") == 1], numbers(rows, name)
        if (own := own[~np.isnan(own)]).size:
            low, high = own.min() * (1 - _RELATIVE_SLACK), own.max() * (1 + _RELATIVE_SLACK)
            inside &= ~((times < low) | (times > high))
    return inside


def _inside(card: Card, rows: Measurements) -> Mask:
    inside = np.ones(len(rows), bool)
    for name, (low, high) in card.valid_range.items():
        below, above = (
            _TEMP_SLACK if name == "temp" else _VOLT_SLACK if name[0] == "v" else _RELATIVE_SLACK * abs(end)
            for end in (low, high)
        )
        values = numbers(rows, name)
        inside &= ~((values < low - below) | (values > high + above))
    return inside


def _predicted(side: Contender, table: Measurements) -> Predicted:
    block, cards = block_of(side.card), [card for _, card in side.members] or [side.card]
    if "host" in side.card.provenance:
        # Each current by itself: a point's largest error may be that of another current on the other side.
        columns = _in_host(side, table)
        each = block.figures(side.card, with_columns(table, columns)).errors
        return Predicted(columns, np.clip([each], -_LARGEST_ERROR, _LARGEST_ERROR))
    # The table's process values are those of its own card. Each card is to use its own.
    own = [name.lower() for name, entry in side.card.parameters.items() if entry.kind == "process"]
    stale = [name for name in own if name not in _INPUTS]
    header = {name: value for name, value in table.header.items() if name not in stale}
    table = replace(table, rows=table.rows.drop(columns=stale, errors="ignore"), header=header)
    every = [block.predict(card, table) for card in cards]
    errors = [[block.errors(card, with_columns(table, one))] for card, one in zip(cards, every, strict=True)]
    means = {name: np.mean([one[name] for one in every], axis=0) for name in every[0]}
    return Predicted(means, np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR))


def _in_host(side: Contender, table: Measurements) -> dict[str, Vector]:
    """From the card's own fit.csv if that has the same points, and otherwise from the simulator."""
    own, record = side.rows, side.card.provenance["host"]
    if own and all(np.array_equal(numbers(own, n), numbers(table, n), equal_nan=True) for n in _INPUTS):
        return {str(name): numbers(own, name) for name in own.rows.columns if name.endswith("_model")}
    with (
        model_file(side.source or side.card) as path,
        open_host(path, record["written"], record["section"]) as host,
    ):
        return predictions(host, table)


def _p_of_lots(reference: Contender, other: Contender, first: Vector, second: Vector) -> float:
    """The least probability at some evenly spread points, times their number (Bonferroni)."""
    if min(len(first), len(second)) < 2:
        return 1.0
    paired = [name for name, _ in reference.members] == [name for name, _ in other.members]
    points = spread_out(first.shape[1], _TESTED_POINTS)
    least = min(shift_of_means(first[:, at], second[:, at], paired=paired).p for at in points)
    return min(least * points.size, 1.0)


def _overlays(
    rows: Rows,
    inside: Mask,
    sides: Sequence[Contender],
    found: Sequence[Predicted],
    shifts: Sequence[Vector],
    panels: int,
) -> list[Plot]:
    """The curve with the largest difference, and an even spread of the others; each beside its difference."""
    order = rows.in_order(inside)
    curves = [order[run] for run in runs(rows.curves.index[order])]
    curves = [curve for curve in curves if curve.size >= _FEWEST_POINTS]
    if not curves:
        return []
    sizes = np.nan_to_num(np.abs(shifts)).max(axis=(0, 1))
    largest = curves.pop(int(np.argmax([sizes[curve].max() for curve in curves])))
    plots = []
    for curve in [largest, *(curves[place] for place in spread_out(len(curves), panels - 1))]:
        x, across = rows.sweep[curve], sweep_axis(rows.curves.swept[rows.curves.index[curve[0]]])
        title, (column, drawn) = curve_title(rows, int(curve[0])), _shown(rows.data, curve, found)
        x, (label, unit) = np.where(drawn, x, np.nan), quantity_words(column)
        values = np.where(drawn, [one.columns[column][curve] for one in found], np.nan)
        if unit == "A":
            label, values = f"|{label}|", np.abs(values)
        is_wide = bool(0 < _LOG_FROM * values[:, drawn].min() < values[:, drawn].max())
        lines = [
            Series(x, values[place], "dashed" if place else "line", own_dashes(place, place), side.letter)
            for place, side in enumerate(sides)
        ]
        plots.append(Plot(title, across, Axis(label, unit, is_wide), lines))
        gaps = values - values[0]
        if unit != "V":
            gaps, unit = gaps / np.where(values[0] == 0, np.nan, values[0]), "%"
        lines = [replace(line, y=gap) for line, gap in zip(lines, gaps, strict=True)]
        plots.append(Plot(title, across, Axis(f"Change of {label} from A", unit), lines))
    return plots


def _shown(table: Measurements, curve: Index, found: Sequence[Predicted]) -> tuple[str, Mask]:
    """The column to draw, and at which points of the curve.

    Of a host it is the current that differs most, where it was fitted. Else it is what the model stands for,
    such as Rb, or the measured current.
    """
    names = [name for name in found[0].columns if all(name in one.columns for one in found)]
    names = [name for name in names if name != _UNMEASURED]
    listed = [text.split() for text in texts(table, USED_CURRENTS)[curve]]
    fitted = {name: np.array([name.removesuffix("_model") in one for one in listed]) for name in names}
    if not any(map(np.any, fitted.values())):
        return min(names, key=lambda name: name.startswith("i")), np.ones(curve.size, bool)

    def interest(name: str) -> tuple[int, float]:
        values = np.array([one.columns[name][curve[fitted[name]]] for one in found])
        size = np.abs(values).max(axis=0)
        gaps = np.ptp(values, axis=0)[size > 0] / size[size > 0]
        return min(gaps.size, _FEWEST_POINTS), float(gaps @ gaps)

    return (name := max(names, key=interest)), fitted[name]
