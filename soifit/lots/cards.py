"""The lot's typical and corner cards, with their descriptions and warnings."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from soifit.cards.card import Card, Entry, OpenQuestion
from soifit.cards.compose import percent
from soifit.lots.population import Corners, Population
from soifit.lots.reference import MOST_CURVES, MOST_POINTS, ReferenceCurves
from soifit.lots.statuses import MOST_WITHOUT_VALUE, with_statuses
from soifit.lots.store import GroupFit
from soifit.lots.yield_text import yield_percent
from soifit.support.errors import listing

_SURE_FROM = 30  # groups; with fewer, the corners' distance is uncertain
LARGEST_MISS = 0.5  # standard deviations between a corner's curves and their target
_POOREST_REACH = 0.8  # the share of --sigma that sound corners reach at their worst point
_TYPICAL_INTERVALS = (
    "The intervals are those of the lot's mean, and come from the scatter between its groups. They do not "
    "include the error of a guessed value that all groups share."
)
_DOUBTFUL = ("undetermined", "at-bound")
_QUANTITIES = {"rb": ("Rb", "Ω"), "vbody": ("Body potential", "V"), "multiplication": ("M", "")}


def quantity_words(column: str) -> tuple[str, str]:
    """The name and the unit of a ``_model`` column."""
    name = column.removesuffix("_model")
    return _QUANTITIES.get(name, (name.capitalize(), {"i": "A", "v": "V"}.get(name[0], "")))


def signed_percent(log_ratio: float) -> str:
    return ("+" if log_ratio >= 0 else "−") + percent(abs(float(np.expm1(log_ratio))))


def corner_meaning(name: str, corners: Corners, sigmas: float) -> str:
    """What a card of the lot stands for."""
    quantity = quantity_words(corners.reference.quantities[0])[0]
    if name == "typical":
        return "the geometric mean of the groups' curves"
    if name in ("low", "high"):
        return f"{quantity} {sigmas:g} sigma {name}, averaged over the fitted points"
    return f"{sigmas:g} sigma {name.rstrip('0123456789')}, at the biases that the other corners miss"


def coverage_statement(corners: Corners, count: int) -> str:
    """A sentence on the share of the groups that lie between the corners."""
    reference = corners.reference
    points = int(corners.statistics.points.reshape(-1, reference.rows.size).any(axis=0).sum())
    mean, worst = (yield_percent(float(share)) for share in (corners.coverage.mean(), corners.coverage.min()))
    outcome = (
        f"At every checked point, the curves of all {count:,} groups lie between the corners."
        if corners.coverage.min() == 1
        else f"The share of the {count:,} groups whose curves lie between the corners is {mean} % on average "
        f"over the checked points. At the point with the lowest share, it is {worst} %."
    )
    reasons = ""
    if reference.rows.size < len(reference.data):
        reasons += f" To save time, soifit takes at most {MOST_POINTS} fitted points from each curve" + (
            f", and at most {MOST_CURVES} curves." if len(reference.curves) == MOST_CURVES else "."
        )
    if points < reference.rows.size:
        reasons += " Points that cannot show a difference between the groups are left out."
    return (
        f"The corners were checked at {points:,} of a group's {len(reference.data):,} points.{reasons} "
        f"{outcome} A fitted curve within {percent(corners.statistics.slack)} of a corner counts as inside."
    )


def corner_warnings(corners: Corners, count: int, sigmas: float) -> list[str]:
    """Warnings for too few groups, corners that miss their target, and poor coverage."""
    found = []
    if count < _SURE_FROM:
        found.append(
            f"The corners come from only {count} groups, so their distance from the typical card is "
            f"uncertain by ±{100 / math.sqrt(2 * (count - 1)):.0f} % (one standard error). "
            "Measure more dies before you sign off."
        )
    if off_target := [name for name, corner in corners.cards.items() if corner.deviation > LARGEST_MISS]:
        found.append(
            f"The curves of {listing(off_target)} miss their target by more than {LARGEST_MISS:g} sigma, "
            "because the groups do not follow one normal distribution. If the lot mixes different kinds of "
            "device, split it with --where."
        )
    expected = math.erfc(_POOREST_REACH * sigmas / math.sqrt(2)) * count  # groups outside the corners
    # The limit is three standard deviations of a Poisson count, and one group.
    if (outside := (1 - corners.coverage.min()) * count) > expected + 3 * math.sqrt(expected) + 1:
        found.append(
            f"At some biases {outside:.0f} of the {count:,} groups lie outside all corners. "
            "Select those biases with --where and run the lot again, or simulate the groups' own cards."
        )
    return found


@dataclass(frozen=True)
class CardComposer:
    """Makes the population's cards from the central group's card."""

    population: Population
    fits: list[GroupFit]
    provenance: dict[str, Any]
    warnings: list[str]
    sigmas: float

    def cards(self, corners: Corners) -> dict[str, Card]:
        central = self._with_lots_statuses(corners.reference)
        return {name: self._card(name, central, corners) for name in corners.cards}

    def _with_lots_statuses(self, reference: ReferenceCurves) -> Card:
        """The central group's card, in which all counted groups decide each status."""
        counted = [self.fits[place].statuses for place in self.population.counted]
        known = reference.problem.parameters | reference.problem.derived
        entries, questions = {}, []
        for name, entry in reference.card.parameters.items():
            every = [statuses[name] for statuses in counted if name in statuses]
            doubtful = [one for one in every if one[0] in _DOUBTFUL]
            is_doubtful = len(doubtful) > MOST_WITHOUT_VALUE * len(every)
            if not doubtful or len(set(every)) == 1:
                continue
            voters = doubtful if is_doubtful else [one for one in every if one[0] not in _DOUBTFUL]
            status = Counter(status for status, _ in voters).most_common(1)[0][0]
            notes = Counter(note for own, note in voters if own == status)
            note = notes.most_common(1)[0][0]
            if is_doubtful and notes.total() < len(every):
                note += f" ({status} in {notes.total():,} of {len(every):,} groups)"
            adjusted = entry.adjusted or any(own in ("fitted", "at-bound") for own, _ in every)
            entries[name] = entry.model_copy(update={"status": status, "note": note, "adjusted": adjusted})
            if status == "undetermined" and entry.kind != "auxiliary":
                remedy = known[name].remedy if name in known else ""
                questions.append(OpenQuestion(parameters=[name], reason=note, remedy=remedy))
        return with_statuses(reference.card, entries, questions)

    def _card(self, name: str, central: Card, corners: Corners) -> Card:
        corner, counted = corners.cards[name], [self.fits[place] for place in self.population.counted]
        failures = []
        if not corner.physical:
            failures.append(
                f"The corner {name} is beyond a physical limit of the model. Use a smaller --sigma."
            )
        quality = {
            "rms": float(np.median([fit.rms or 0.0 for fit in counted])),
            "max": float(np.median([fit.max or 0.0 for fit in counted])),
            "measure": f"{central.quality.measure}; the median of the groups' own fits",
            "passed": not failures,
            "failures": failures,
        }
        words = corner_meaning(name, corners, self.sigmas)
        notes = [f"The lot's {name} card: {words}.", coverage_statement(corners, len(counted))]
        method = _TYPICAL_INTERVALS if name == "typical" else ""
        record = {"corner": name, "meaning": words, "sigma": self.sigmas, "groups": len(counted)}
        return central.model_copy(
            update={
                "parameters": {
                    one: self._entry(one, entry, corner.values.get(one, entry.value), name == "typical")
                    for one, entry in central.parameters.items()
                },
                "quality": central.quality.model_copy(update=quality),
                "warnings": [*failures, *self.warnings, *central.warnings],
                "analysis": central.analysis.model_copy(
                    update={"stages": [], "notes": [*notes, *central.analysis.notes], "error_method": method}
                ),
                "provenance": self.provenance | {"lot": self.provenance["lot"] | record},
            }
        )

    def _entry(self, name: str, entry: Entry, value: float, typical: bool) -> Entry:
        population, change = self.population, dict[str, Any](value=value, stderr=None, interval=None)
        if entry.status in _DOUBTFUL:
            return entry.model_copy(update=change)
        place = population.names.index(name) if name in population.names else None
        if typical and place is not None and np.isfinite(population.errors[population.counted, place]).any():
            column = population.determined[population.counted, place]
            if (count := int(np.isfinite(column).sum())) > 1:
                error = float(np.nanstd(column, ddof=1) / np.sqrt(count))
                reach = float(stdtrit(count - 1, 0.975)) * error  # Student's t, as the groups may be few
                change |= {"stderr": error, "interval": (value - reach, value + reach)}
        elif value != entry.value:
            change |= {"status": "derived", "note": "from the lot's statistics"}
        return entry.model_copy(update=change)
