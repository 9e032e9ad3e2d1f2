"""Cards against the first one, parameter by parameter."""

import math
from collections.abc import Sequence

from soifit.cards.card import Card, Entry
from soifit.cards.views import is_idle_term
from soifit.differences.curves import compare_curves
from soifit.differences.significance import Difference, Shift, Topic
from soifit.differences.sources import Contender, model_words
from soifit.fitting.uncertainty import Z_95
from soifit.support.errors import InputError, listing

_SAME_NUMBER = 1e-6
_CAPTION = (
    "The intervals include only the uncertainty of the fits. Two good devices from the same wafer can also "
    "differ by more than that, because the process varies."
)


def card_topic(title: str, sides: Sequence[Contender], panels: int) -> Topic:
    topic, reference = Topic(title, _CAPTION), sides[0]
    topic.warnings += cautions(sides)
    alike = compare_curves(topic, sides, panels)
    for side in sides[1:]:
        traders = able_to_trade(reference.card, side.card) if side.letter in alike else set()
        for name in shown_names(reference.card, side.card):
            row = _difference(name, reference, side)
            row.may_trade = name in traders
            topic.rows.append(row)
        if _files(side.card) & _files(reference.card):
            topic.warnings.append(
                f"A and {side.letter} were fitted to some of the same files. If they share points, their "
                "errors are not independent, and a small change may be missed."
            )
    return topic


def require_one_model(cards: Sequence[Card], names: Sequence[str]) -> None:
    for card, name in zip(cards, names, strict=True):
        if model_words(card) != model_words(cards[0]):
            raise InputError(
                f"{names[0]} has {model_words(cards[0])}, and {name} has {model_words(card)}. Their "
                "parameters belong to different equations. Compare results of the same recipe and model."
            )


def cautions(sides: Sequence[Contender]) -> list[str]:
    """What makes a comparison of these cards less than it seems."""
    reference, found = sides[0].card, []
    for side in sides:
        card, letter = side.card, side.letter
        if not card.quality.passed:
            found.append(f"{letter} failed its quality limits, so its values and intervals may be wrong.")
        found += [f"{letter}: {words}" for words in card.quality.reservations]
        if card.type != reference.type:
            found.append(
                f"A is {reference.type}-type and {letter} is {card.type}-type. These are different devices, "
                "so only their parameters are listed, and their curves are not compared."
            )
        found += _unlike_fits(sides[0], side)
    return found


def _unlike_fits(reference: Contender, other: Contender) -> list[str]:
    """A warning for each cause of `held_differently`, in the words of the table's statuses."""
    left, found, sides = held_differently(reference.card, other.card), [], (reference, other)
    effect = "Other parameters may differ just because of that."
    by_reason, named = dict[str, list[str]](), list[str]()
    for name in _differing(reference.card, other.card):
        is_open = {side.letter: side.card.parameters[name].status == "undetermined" for side in sides}
        if reason := joined_reasons({one: "Undetermined" if yes else "" for one, yes in is_open.items()}):
            by_reason.setdefault(reason, []).append(name)
            named.append(name)
    if set(named) & set(left):
        lists = " ".join(f"{reason}: {listing(names)}." for reason, names in by_reason.items())
        found.append(
            f"{lists} These values are guesses, and differ between A and {other.letter}. "
            f"{effect}{_remedy(sides, [name for name in left if name in named])}"
        )
        left = [name for name in left if name not in named]
    for holder, mover in (sides, sides[::-1]):
        if names := [name for name in left if mover.card.parameters[name].adjusted]:
            causes = [
                f"{name} ({note})" if (note := holder.card.parameters[name].note) else name for name in names
            ]
            found.append(
                f"Fitted in {mover.letter}, but fixed in {holder.letter}: {listing(causes)}. "
                f"{effect}{_remedy(sides, names)}"
            )
            left = [name for name in left if name not in names]
    if left:
        found.append(f"A and {other.letter} do not hold the same values constant: {listing(left)}. {effect}")
    return found


def _remedy(sides: tuple[Contender, Contender], names: Sequence[str]) -> str:
    """How to give the fit that moved one of ``names`` the value at which the other fit held it."""
    steps = []
    for holder, mover in (sides, sides[::-1]):
        values = {
            n: f"{holder.card.parameters[n].value:.7g}" for n in names if mover.card.parameters[n].adjusted
        }
        if values and (device := mover.run_device):
            table = ", ".join(f"{name} = {value}" for name, value in values.items())
            steps.append(
                f"run {mover.letter} again with `fix.{mover.card.block} = {{ {table} }}` in the [[device]] "
                f"table of {device} in its project file"
            )
        elif values:
            options = " ".join(f"--fix {name}={value}" for name, value in values.items())
            steps.append(f"fit {mover.letter} again with {options}")
    return f" To rule that out, {', and '.join(steps)}." if steps else ""


def shown_names(first: Card, second: Card) -> list[str]:
    def is_shown(card: Card, name: str) -> bool:
        entry = card.parameters.get(name)
        return entry is not None and entry.kind != "auxiliary" and not is_idle_term(entry)

    return [n for n in first.parameters | second.parameters if is_shown(first, n) or is_shown(second, n)]


def _differing(first: Card, second: Card) -> list[str]:
    """The parameters and optional terms that both cards have, with different values."""
    pairs = ((n, first.parameters.get(n), second.parameters.get(n)) for n in shown_names(first, second))
    return [
        name
        for name, a, b in pairs
        if a and b and a.kind != "figure" and not math.isclose(a.value, b.value, rel_tol=_SAME_NUMBER)
    ]


def held_differently(first: Card, second: Card) -> list[str]:
    """Those that differ although one of the fits did not move them."""
    return [
        name
        for name in _differing(first, second)
        if any(
            one.status in ("fixed", "undetermined") and not one.adjusted
            for one in (first.parameters[name], second.parameters[name])
        )
    ]


def able_to_trade(first: Card, second: Card) -> set[str]:
    """The parameters whose change others may have made up for."""
    if held_differently(first, second):
        return set(first.parameters)
    return {name for card in (first, second) for a, b, _ in card.analysis.correlations for name in (a, b)}


def _files(card: Card) -> set[str]:
    return {one["sha256"] for one in card.provenance.get("data", []) if one.get("sha256")}


def _difference(name: str, reference: Contender, other: Contender) -> Difference:
    a, b = (side.card.parameters.get(name) for side in (reference, other))
    values = [entry.value if entry else math.nan for entry in (a, b)]
    unit = (a or other.card.parameters[name]).unit
    reason = joined_reasons({side.letter: _why_untested(side.card, name) for side in (reference, other)})
    if a and b and a.unit != b.unit:
        values[1], reason = math.nan, f"{other.letter} has it in another unit"
    shift = _shift(a, b) if a and b and not reason else None
    return Difference(other.letter, name, unit, values[0], values[1], shift, reason)


def joined_reasons(reasons: dict[str, str]) -> str:
    """Such as "fixed in both", from the reason of each of two letters."""
    first, second = reasons.values()
    if first and first == second:
        return f"{first} in both"
    return ", ".join(f"{why} in {letter}" for letter, why in reasons.items() if why)


def _why_untested(card: Card, name: str) -> str:
    if (entry := card.parameters.get(name)) is None:
        return "absent"
    if name in card.edited:
        return "edited"
    if entry.status not in ("fitted", "derived"):
        return entry.status
    return "" if entry.stderr and entry.interval else "no interval"


def _shift(a: Entry, b: Entry) -> Shift:
    log = all(map(_is_logarithmic, (a, b)))
    size = math.log(b.value / a.value) if log else b.value - a.value
    return Shift(size, math.hypot(_error_towards(a, size, log), _error_towards(b, -size, log)), log=log)


def _is_logarithmic(entry: Entry) -> bool:
    """Whether the interval lies evenly about the value as a ratio, better than as a difference."""
    low, high = entry.interval or (0.0, 0.0)
    if min(low, entry.value) <= 0:
        return False
    return abs(math.sqrt(low) * math.sqrt(high) - entry.value) < abs((low + high) / 2 - entry.value) / 2


def _error_towards(entry: Entry, direction: float, log: bool) -> float:
    """The standard error, or more where a lopsided interval reaches further in that direction."""
    end, stderr = (entry.interval or (entry.value, entry.value))[direction > 0], entry.stderr or 0.0
    if log:
        return max(stderr / entry.value, abs(math.log(end / entry.value)) / Z_95)
    return max(stderr, abs(end - entry.value) / Z_95)
