"""Fitting one group, and choosing the card that all groups start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from soifit.blocks import load_block
from soifit.blocks.base import Extraction
from soifit.blocks.common.repeats import with_devices_apart
from soifit.cards.card import Card, card_text, card_values
from soifit.extraction.fit import fit_recipe
from soifit.fitting.constraints import Overrides
from soifit.fitting.recipe import Recipe
from soifit.lots.groups import joined
from soifit.lots.retests import RetestRule, without_retests
from soifit.lots.statuses import with_held_statuses
from soifit.measurements.table import Measurements, origin, texts
from soifit.support.errors import InputError, listing

_OFFSET_CAP, _VALUE_WEIGHT = 20, 0.5  # in median offsets, and in differing parameters per median offset


@dataclass(frozen=True)
class FitSetup:
    """What is the same for every group's fit."""

    recipe: Recipe
    label: str
    overrides: Overrides
    options: Mapping[str, Any]
    retest: RetestRule = "last"

    def data(self, pieces: list[bytes]) -> tuple[Measurements, str]:
        """A group's rows, and what is to be said of its retests."""
        return without_retests(joined(pieces), self.retest)

    def fit(self, data: Measurements, like: Card | None = None) -> Card:
        return fit_recipe(self.recipe, self.label, data, self.overrides, self.options, like=like).card

    def problem(self, data: Measurements) -> Extraction:
        held = {name.upper(): value for name, value in self.recipe.hold.items()} | dict(self.overrides.fix)
        return load_block(self.recipe.block).extraction(data, held)


def parameter_names(fitting: FitSetup, pieces: list[bytes]) -> list[str]:
    """The parameters and figures that a group's card may have, in any form of the model.

    Empty for a block that names them only after its fit.
    """
    problem = fitting.problem(with_devices_apart(fitting.data(pieces)[0]))
    declared = [
        name for name, one in (problem.parameters | problem.derived).items() if one.kind != "auxiliary"
    ]
    return [] if problem.refusal else [*declared, *sorted(problem.absent)]


def fit_group(fitting: FitSetup, pieces: list[bytes], start: str | None, fingerprint: str) -> str:
    """The text of a group's card: by the whole recipe, or with the parameters of the card ``start``.

    Cards travel as text, which is cheaper than pickling them, and the same whether fitted now or resumed.
    """
    data, retest = fitting.data(pieces)
    if reason := load_block(fitting.recipe.block).unsuitable(data):
        raise InputError(f"{origin(data)}: {reason}")
    if start is None:
        card = fitting.fit(data)
    else:
        like = Card.model_validate_json(start)
        card = with_held_statuses(_refit(fitting, data, like), like)
    marks = {"fingerprint": fingerprint} | ({"retest": retest} if retest else {})
    return card_text(card.model_copy(update={"provenance": card.provenance | marks}))


def _refit(fitting: FitSetup, data: Measurements, start: Card) -> Card:
    if (other := "p" if start.type == "n" else "n") in texts(data, "type"):
        raise InputError(
            f"{origin(data)}: holds {other}-type devices, and the lot is {start.type}-type. "
            f"Run each polarity as a lot of its own, with --where \"type == '{other}'\"."
        )
    card = fitting.fit(data, _freed(start, {}))
    if card.quality.passed or card.quality.rms is None:
        return card
    # The start may be too far away for a local fit, so try the whole recipe.
    own = fitting.fit(data)
    if not own.quality.passed:
        return card
    moved = {name: value for name, value in card_values(own).items() if name in adjusted(start)}
    card = fitting.fit(data, _freed(start, moved))
    if not card.quality.passed and (extra := [name for name in adjusted(own) if name not in adjusted(start)]):
        hint = f"This group passes if {listing(extra)} is fitted too. --free does that for all groups."
        failures = [*card.quality.failures, hint]
        card = card.model_copy(update={"quality": card.quality.model_copy(update={"failures": failures})})
    return card


def _freed(start: Card, values: Mapping[str, float]) -> Card:
    """``start`` with ``values``. What it derives, such as a twin, is fitted where a group has it free."""
    entries = {}
    for name, entry in start.parameters.items():
        follows = entry.status == "derived" and entry.kind in ("model", "term") and entry.value != 0
        change = {"value": values.get(name, entry.value), "adjusted": entry.adjusted or follows}
        entries[name] = entry.model_copy(update=change) if follows or name in values else entry
    return start.model_copy(update={"parameters": entries})


def adjusted(card: Card) -> list[str]:
    return [name for name, entry in card.parameters.items() if entry.adjusted]


def most_typical(cards: Sequence[Card]) -> int:
    """The place of the card that differs least from the others: in polarity, then parameters, then values."""
    sets, every = [set(adjusted(card)) for card in cards], [card_values(card) for card in cards]
    shared = [name for name in every[0] if all(name in values for values in every)]
    table = np.array([[values[name] for name in shared] for values in every])
    offsets = np.abs(table - np.median(table, axis=0))
    typical = np.median(offsets, axis=0)
    # A card that is far out in many values loses even to one with an unusual term.
    scaled = np.minimum(offsets[:, typical > 0] / typical[typical > 0], _OFFSET_CAP)
    remoteness = _VALUE_WEIGHT * scaled.sum(axis=1) / max(np.count_nonzero(typical), 1)

    def distance(place: int) -> tuple[int, float]:
        opposed = sum(card.type != cards[place].type for card in cards)
        return opposed, float(np.mean([len(sets[place] ^ other) for other in sets]) + remoteness[place])

    return min(range(len(cards)), key=distance)
