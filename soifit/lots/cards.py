"""The lot's typical and corner cards, and what is said of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soifit.cards.card import Card, Entry
from soifit.cards.compose import percent
from soifit.fitting.uncertainty import Z_95
from soifit.lots.corners import Corner
from soifit.lots.population import Corners, Population
from soifit.lots.store import Fit

_LARGEST_MISS = 0.5  # standard deviations
_QUANTITIES = {"rb": ("Rb", "Ω"), "vbody": ("Body potential", "V"), "multiplication": ("M", "")}


def quantity_words(column: str) -> tuple[str, str]:
    """The name and the unit of a ``_model`` column."""
    name = column.removesuffix("_model")
    return _QUANTITIES.get(name, (name.capitalize(), {"i": "A", "v": "V"}.get(name[0], "")))


def signed_percent(log_ratio: float) -> str:
    return ("+" if log_ratio >= 0 else "−") + percent(abs(float(np.expm1(log_ratio))))


def meaning(name: str, corners: Corners, sigmas: float) -> str:
    """What a card of the lot stands for."""
    quantity = quantity_words(corners.reference.quantities[0])[0]
    if name == "typical":
        return "the geometric mean of the groups' curves"
    if name in ("low", "high"):
        return (
            f"{quantity} at {'-' if name == 'low' else '+'}{sigmas:g} sigma, averaged over the fitted points"
        )
    return f"{sigmas:g} sigma {name.rstrip('0123456789')} where the pairs before it fall short"


def claim(corners: Corners, count: int) -> str:
    """What the corners were found to bracket."""
    return (
        f"Between them the corners hold the fitted curves of {100 * corners.held.mean():.1f} % of the {count:,} "
        f"groups at the average point, and of {100 * corners.held.min():.1f} % at the worst of "
        f"{corners.held.size} points compared."
    )


@dataclass(frozen=True)
class Composer:
    """Makes the population's cards from the central group's card."""

    population: Population
    fits: list[Fit]
    provenance: dict[str, Any]
    warnings: list[str]
    sigmas: float

    def cards(self, corners: Corners) -> dict[str, Card]:
        return {name: self._card(name, corner, corners) for name, corner in corners.cards.items()}

    def _card(self, name: str, corner: Corner, corners: Corners) -> Card:
        central, counted = corners.reference.card, [self.fits[place] for place in self.population.counted]
        failures = []
        if not corner.physical:
            failures.append(
                f"The corner {name} oversteps a physical limit of the model. Use a smaller --sigma."
            )
        if corner.miss > _LARGEST_MISS:
            failures.append(
                f"No card has the curves of the corner {name}: this one misses them by {corner.miss:.1f} standard "
                "deviations. The lot may be a mix of kinds: split it with --where, or use a smaller --sigma."
            )
        quality = {
            "rms": float(np.median([fit.rms or 0.0 for fit in counted])),
            "max": float(np.median([fit.max or 0.0 for fit in counted])),
            "measure": f"{central.quality.measure}; the median of the groups' own fits",
            "passed": not failures,
            "failures": failures,
        }
        words = meaning(name, corners, self.sigmas)
        notes = [f"The lot's {name} card: {words}.", claim(corners, len(counted))]
        method = "Intervals are those of the lot's mean, from the scatter of its groups." * (
            name == "typical"
        )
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
        if typical and entry.stderr is not None and name in population.names:
            column = population.values[population.counted, population.names.index(name)]
            error = float(np.nanstd(column, ddof=1) / np.sqrt(column.size))
            change |= {"stderr": error, "interval": (value - Z_95 * error, value + Z_95 * error)}
        elif entry.status != "undetermined" and value != entry.value:
            change |= {"status": "derived", "note": "from the lot's statistics"}
        return entry.model_copy(update=change)
