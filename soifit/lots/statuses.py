"""Changing the statuses of a card, so that its list of undetermined parameters and its warnings follow."""

from collections.abc import Mapping, Sequence

from soifit.cards.card import Card, Entry, OpenQuestion
from soifit.cards.compose import UNDETERMINED_PREFIX, undetermined_warning

# If more than this share of the groups lacks a parameter's value, the rest are no fair sample of the lot.
MOST_WITHOUT_VALUE = 0.25


def undetermined_warnings(card: Card) -> list[str]:
    return [words for words in card.warnings if words.startswith(UNDETERMINED_PREFIX)]


def with_statuses(card: Card, entries: Mapping[str, Entry], questions: Sequence[OpenQuestion]) -> Card:
    """``card`` with other ``entries``. Those that ``questions`` name are listed as undetermined."""
    by_reason: dict[str, OpenQuestion] = {}
    for source, is_new in ((card.analysis.open, False), (questions, True)):
        for one in source:
            if names := [name for name in one.parameters if (name in entries) == is_new]:
                known = by_reason.get(one.reason, OpenQuestion(parameters=[], reason=one.reason))
                remedy = known.remedy if one.remedy in known.remedy else f"{known.remedy} {one.remedy}"
                by_reason[one.reason] = OpenQuestion(
                    parameters=[*known.parameters, *names], reason=one.reason, remedy=remedy.strip()
                )
    warnings = [words for words in card.warnings if not words.startswith(UNDETERMINED_PREFIX)]
    warnings += map(undetermined_warning, by_reason.values())
    analysis = card.analysis.model_copy(update={"open": list(by_reason.values())})
    return card.model_copy(
        update={"parameters": card.parameters | dict(entries), "analysis": analysis, "warnings": warnings}
    )


def with_held_statuses(card: Card, start: Card) -> Card:
    """A group's ``card``, in which each value that it only took from ``start`` has its status there.

    A refit runs no stages, so it calls all of them fixed, even those that are guesses.
    """
    held = {
        name: entry.model_copy(update={"status": source.status, "note": source.note})
        for name, entry in card.parameters.items()
        if (source := start.parameters.get(name)) and source.status in ("fixed", "undetermined")
        if entry.status == "fixed" and entry.kind != "process" and entry.value == source.value
    }
    return with_statuses(card, held, start.analysis.open)
