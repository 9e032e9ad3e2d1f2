"""Views of a card: its verdict, its overview, and its parameters in lmfit's form."""

import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from soifit.cards.card import Card, Entry
from soifit.cards.compose import percent
from soifit.support.display import Overview
from soifit.support.errors import listing

if TYPE_CHECKING:
    import lmfit

_COLUMNS = ("name", "value", "unit", "stderr", "95 % from", "95 % to", "status", "description")


def verdict_word(passed: bool, reservations: Collection[str]) -> str:
    return "FAILED" if not passed else "PASSED WITH RESERVATIONS" if reservations else "PASSED"


def card_verdict(card: Card) -> str:
    return verdict_word(card.quality.passed, card.quality.reservations)


def is_idle_term(entry: Entry) -> bool:
    """Whether an optional term was left at its default, which makes it not worth a row."""
    return (
        entry.kind == "term"
        and not entry.adjusted
        and (entry.value == 0 or (entry.value == 1 and not entry.unit))
    )


def card_overview(card: Card) -> Overview:
    quality = card.quality
    headline = f"{card.block}, {card.type}-type, {card_verdict(card)}"
    if quality.rms is not None:
        headline += (
            f", {percent(quality.rms)} rms on {quality.points_used:,} of {quality.points_total:,} points"
        )
    if card.edited:
        headline += f", before it was edited by hand ({listing(card.edited)})"
    rows = [
        (name, one.value, one.unit, one.stderr, *(one.interval or (None, None)), one.status, one.description)
        for name, one in card.parameters.items()
        if one.kind != "auxiliary" and not is_idle_term(one)
    ]
    rows.sort(key=lambda row: row[_COLUMNS.index("status")] == "fixed")
    tables = {"Parameters, in SI units and °C": pd.DataFrame(rows, columns=_COLUMNS)}
    return Overview(headline, (), tables, card.warnings)


def as_lmfit(card: Card, correlations: Iterable[tuple[str, str, float]]) -> "lmfit.Parameters":
    """Only a value that the data determined, and that nobody has edited since, has an error."""
    import lmfit

    parameters, by_name = lmfit.Parameters(), {}
    for name, entry in card.parameters.items():
        symbol = re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)
        while symbol in parameters or not lmfit.parameter.valid_symbol_name(symbol):
            symbol += "_"
        about = {"name": name, **entry.model_dump(include={"unit", "status", "interval", "kind", "note"})}
        is_free = entry.status in ("fitted", "at-bound")
        parameters.add(one := lmfit.Parameter(symbol, entry.value, vary=is_free, user_data=about))
        if entry.status in ("fitted", "derived") and entry.stderr is not None and name not in card.edited:
            one.stderr, by_name[name] = entry.stderr, one
    for first, second, value in correlations:
        if first in by_name and second in by_name:
            for one, other in ((by_name[first], by_name[second]), (by_name[second], by_name[first])):
                one.correl = (one.correl or {}) | {other.name: value}
    return parameters
