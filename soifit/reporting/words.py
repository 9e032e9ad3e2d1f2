"""A card's numbers as text, the same in the terminal and in the PDF."""

import math
import re
from collections import Counter

from soifit.cards.card import Card, Entry
from soifit.cards.compose import percent
from soifit.cards.views import is_idle_term
from soifit.measurements.units import format_quantity

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def raised(power: int | str) -> str:
    return str(power).translate(_RAISED)


def pretty_unit(unit: str) -> str:
    """m2/V/s as m²/V/s."""
    return re.sub(r"(?<=[A-Za-z])-?\d(?![\d.])", lambda power: raised(power[0]), unit)


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """A value in engineering units; a fraction if the unit is "%"."""
    if unit == "%":
        return percent(value)
    if "^" in unit:  # a prefix would be raised to the power too
        return f"{format_quantity(value, '', digits)} {unit}"
    return format_quantity(value, pretty_unit(unit), digits)


def told_apart(first: float, second: float, unit: str) -> tuple[str, str]:
    """Two values with four digits, or with as many more as it takes to show that they differ."""
    for digits in range(4, 18):
        a, b = (precise(value, unit, digits) for value in (first, second))
        if a != b:
            break
    return a, b


def precise(value: float, unit: str, digits: int) -> str:
    """As `quantity`, but a percentage has these digits too."""
    return f"{100 * value:.{digits}g} %" if unit == "%" else quantity(value, unit, digits)


def from_to(low: str, high: str) -> str:
    """Such as "1.2 to 1.4 mV": two quantities, with the unit once if they share it."""
    number, _, unit = low.partition(" ")
    return f"{number if high.partition(' ')[2] == unit else low} to {high}"


def _digits(entry: Entry) -> int:
    """Enough digits for the first two of the error to show."""
    if not entry.stderr or not entry.value:
        return 4
    return min(max(math.floor(math.log10(abs(entry.value))) - math.floor(math.log10(entry.stderr)) + 2, 2), 6)


def parameter_row(name: str, entry: Entry) -> list[str]:
    """The name, the value, the 95 % interval and the status."""
    digits = _digits(entry) if entry.status != "undetermined" else 3
    ends = [quantity(end, entry.unit, digits) for end in entry.interval or ()]
    interval = from_to(*ends) if ends else ""
    return [name, quantity(entry.value, entry.unit, digits), interval, entry.status]


def verdict(card: Card) -> str:
    """One sentence on the error, against the limits."""
    quality = card.quality
    if quality.rms is None or quality.max is None:
        return "Nothing was fitted."
    sentence = (
        f"Error in {quality.measure}: {percent(quality.rms)} rms and {percent(quality.max)} at worst, "
        f"on {quality.points_used:,} of {quality.points_total:,} points."
    )
    if quality.scatter and quality.misfit_rms is not None:
        sentence += (
            f" The devices scatter by {percent(quality.scatter)}; without that, the model's misfit is "
            f"{percent(quality.misfit_rms)} rms."
        )
    return sentence


def status_counts(card: Card) -> Counter[str]:
    """How many of the parameters worth a row have each status."""
    listed = [
        entry for entry in card.parameters.values() if entry.kind != "auxiliary" and not is_idle_term(entry)
    ]
    return Counter(entry.status for entry in listed)


def undetermined_terms(card: Card) -> int:
    """How many of the optional terms that have no row are listed as undetermined."""
    names = {name for question in card.analysis.open for name in question.parameters}
    return sum(is_idle_term(entry) for name, entry in card.parameters.items() if name in names)


def range_words(name: str, low: float, high: float) -> tuple[str, str]:
    """A column's name as printed, and its valid range."""
    units = {"w": "m", "l": "m", "temp": "°C", "r_sense": "Ω"}
    unit = units.get(name, "V" if name.startswith("v") else "s" if name.partition("_")[0] == "t" else "")
    ends = [f"{round(end, 3) + 0:g} V" if unit == "V" else quantity(end, unit) for end in (low, high)]
    return name, " to ".join(dict.fromkeys(ends))
