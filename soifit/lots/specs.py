"""Spec limits: reading them, and checking them against the lot's parameters."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from soifit.cards.card import Card
from soifit.cards.views import is_idle_term
from soifit.measurements.units import NUMBER, ascii_signs, parse_unit, split_quantity
from soifit.support.errors import InputError, listing

GivenLimits = str | Sequence[float | str | None]
_FORMS = "Write LOW..HIGH, or LOW.. or ..HIGH for one limit, as in VTH=300m..400m."
_SUSPECT_RATIO = 100  # in "-5..5m", limits that differ this much in size were meant to share the suffix
_MISSPELT_FROM = 0.7  # the similarity of two names, from 0 to 1
_MOST_NAMES = 40


@dataclass(frozen=True)
class Spec:
    """The limits of one parameter or figure, in SI units. A side with no limit is infinite."""

    name: str
    unit: str
    low: float = -math.inf
    high: float = math.inf


def spec_texts(given: Mapping[str, GivenLimits] | None) -> dict[str, tuple[str, str]]:
    """Each name's two limits, still as text because their unit is known only once a card exists."""
    found: dict[str, tuple[str, str]] = {}
    for typed, limits in (given or {}).items():
        name, parts = typed.strip().upper(), limits.split("..") if isinstance(limits, str) else limits
        ends = ["" if end is None else ascii_signs(str(end)) for end in parts]
        are_numbers = all(re.match(NUMBER, end) for end in ends if end) and "..." not in str(limits)
        if len(ends) != 2 or not any(ends) or not are_numbers:
            raise InputError(f"--spec {typed}: {limits!r} is not a pair of limits. {_FORMS}")
        if name in found:
            raise named_twice(name)
        found[name] = ends[0], ends[1]
    return found


def named_twice(name: str) -> InputError:
    return InputError(f"--spec: {name} is named twice. Give both limits at once, as {name}=LOW..HIGH.")


def refuse_misspelt(names: Iterable[str], known: Collection[str]) -> None:
    """Any other unknown name waits for the first fits, which show the names that are worth offering."""
    for name in names:
        if name not in known and (meant := _meant(name, known)):
            raise _unknown(name, f"Did you mean {meant!r}?")


def _meant(name: str, known: Iterable[str]) -> str:
    """Of equally similar names the first is taken, because a parameter comes before its scaling terms."""
    typed = name.replace("0", "O")
    scores = {one: SequenceMatcher(None, typed, one.replace("0", "O")).ratio() for one in known}
    best = max(scores, key=scores.__getitem__, default="")
    return best if scores.get(best, 0.0) >= _MISSPELT_FROM else ""


def _unknown(name: str, advice: str) -> InputError:
    return InputError(
        f"--spec: this lot has no parameter or figure {name!r}. A limit applies to one number of each "
        f"group's card, such as a fitted parameter, and not to a curve or a measured column. {advice}"
    )


def _offer(card: Card) -> str:
    entries = {name: entry for name, entry in card.parameters.items() if entry.kind != "auxiliary"}
    fitted = [name for name, entry in entries.items() if entry.adjusted]
    derived = [
        name for name, entry in entries.items() if entry.status == "derived" and not is_idle_term(entry)
    ]
    offers = {"This lot fits": fitted, "It derives" if fitted else "This lot derives": derived}
    sentences = [f"{words}: {listing(names, _MOST_NAMES)}." for words, names in offers.items() if names]
    return " ".join(sentences) or "The first fits of this lot gave no such number."


def specs_for(texts: Mapping[str, tuple[str, str]], card: Card) -> list[Spec]:
    """The limits as numbers, in the units of the lot's ``card``."""
    known = [name for name, entry in card.parameters.items() if entry.kind != "auxiliary"]
    refuse_misspelt(texts, known)
    if unknown := [name for name in texts if name not in known]:
        raise _unknown(unknown[0], _offer(card))
    specs = []
    for name, ends in texts.items():
        entry = card.parameters[name]
        if entry.status == "fixed" and card.quality.passed:
            remedy = "" if entry.kind == "process" else f", or fit it with --free {name}"
            raise InputError(
                f"--spec: {name} is not fitted, so it says nothing about a die. Remove this limit{remedy}."
            )
        try:
            low = _limit(ends[0], entry.unit) if ends[0] else -math.inf
            high = _limit(ends[1], entry.unit) if ends[1] else math.inf
        except ValueError as error:
            unit = f"is in {entry.unit}" if entry.unit else "has no unit"
            raise InputError(
                f"--spec {name}: {error}. {name} {unit}. Give a number such as 0.007 or 7m."
            ) from error
        has_one_suffix = all(ends) and re.fullmatch(NUMBER, ends[0]) and not re.fullmatch(NUMBER, ends[1])
        if has_one_suffix and low and high and not 1 / _SUSPECT_RATIO < abs(low / high) < _SUSPECT_RATIO:
            raise InputError(
                f"--spec {name}: only the upper limit has a suffix, so the limits would be {low:g} and "
                f"{high:g}. Give each limit its own suffix, or write both as plain numbers."
            )
        if low >= high:
            raise InputError(
                f"--spec {name}: the lower limit, {low:g}, is not below the upper limit, {high:g}. {_FORMS}"
            )
        specs.append(Spec(name, entry.unit, low, high))
    return specs


def _limit(text: str, unit: str) -> float:
    """A number with a suffix, or with any multiple of ``unit``: 7m, 70mV/dec, 1nA/um, 70cm2/V/s, 5%."""
    if unit in ("", "%") and text.endswith("%"):
        return split_quantity(text[:-1])[0] / 100
    # The slash in 1e18/cm3 divides no other unit.
    (head, *divisors), (number, *typed) = unit.split("/"), text.split("/") if "/" in unit else [text]
    wanted = parse_unit(head)
    value, named = split_quantity(number if wanted else number.removesuffix(head.strip("1")))
    fits = not (named and named.base) or (named and wanted and named.base == wanted.base)
    if not fits or (typed and len(typed) != len(divisors)):
        raise ValueError(f"{text!r} has the wrong unit")
    for own, divisor in zip(typed, divisors, strict=False):
        if own.strip().lower() != divisor.lower():
            found, base = parse_unit(own), parse_unit(divisor)
            if not (found and base and found.base == base.base):
                raise ValueError(f"{text!r} has the wrong unit")
            value *= 10.0 ** (base.power - found.power)
    return value
