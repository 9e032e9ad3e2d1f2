"""Runs against the first one: the gate delay, and then card by card."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from soifit.blocks.plots import Axis, Plot, Series
from soifit.cards.card import CARD_FILE
from soifit.differences.parameters import card_topic
from soifit.differences.significance import Difference, Shift, Topic
from soifit.differences.sources import DELAYS_FILE, INTERVALS_FILE, contender, model_words
from soifit.differences.tables import as_numbers, read_stored
from soifit.support.errors import InputError, listing

_QUANTITIES = {
    "first": ("first edge", "s"),
    "second": ("second edge", "s"),
    "steady": ("steady state", "s"),
    "history": ("history", "%"),
    "steady_history": ("steady history", "%"),
}
_CHAIN = ("l", "wn", "wp", "load", "period", "edge")
_CORNER = ["vdd", "temp"]
_CURVES_A_CARD = 2


@dataclass(frozen=True)
class StoredDelays:
    """``delays`` by supply and temperature, and ``errors`` by those and the quantity."""

    delays: pd.DataFrame
    errors: dict[tuple[float, float, str], float]
    chain: dict[str, str]


def run_topics(folders: Mapping[str, Path]) -> list[Topic]:
    """``folders`` are by letter."""
    cards = {
        letter: {path.parent.relative_to(folder).as_posix() for path in folder.glob(f"*/*/{CARD_FILE}")}
        for letter, folder in folders.items()
    }
    topics = [_delay_topic(folders)]
    for name in sorted(set[str]().union(*cards.values())):
        sides = [contender(one, folders[one] / name) for one in folders if name in cards[one]]
        like = [side for side in sides if model_words(side.card) == model_words(sides[0].card)]
        present = [side.letter for side in like] if like[0].letter == "A" else []
        topic = card_topic(name, like, _CURVES_A_CARD) if present[1:] else Topic(name)
        if missing := [one for one in folders if one not in present] if present else ["A"]:
            topic.warnings.append(f"There is no card of this name and model in {listing(missing)}.")
        topics.append(topic)
    if not any(topic.rows for topic in topics):
        raise InputError(
            f"{listing(folders.values())}: these runs have no card and no gate delay in common. "
            "Compare two of their cards by their folders, such as RUN/DEVICE/RECIPE."
        )
    return topics


def _read(folder: Path) -> StoredDelays:
    rows, header = read_stored(folder / DELAYS_FILE, [*_CORNER, *_QUANTITIES])
    errors = {}
    if (folder / INTERVALS_FILE).is_file():
        table = read_stored(folder / INTERVALS_FILE, [*_CORNER, "quantity", "stderr"])[0]
        numeric = as_numbers(table, [*_CORNER, "stderr"]).to_numpy()
        errors = {(v, t, name): e for (v, t, e), name in zip(numeric, table["quantity"], strict=True)}
    delays = as_numbers(rows, [*_CORNER, *_QUANTITIES]).drop_duplicates(_CORNER).set_index(_CORNER)
    return StoredDelays(delays.sort_index(), errors, {name: header.get(name, "") for name in _CHAIN})


def _delay_topic(folders: Mapping[str, Path]) -> Topic:
    topic = Topic(
        "Gate delay",
        "The first three rows are delays. History = first/second − 1, and steady history = first/steady − 1. "
        "The changes of these two are in percentage points. The intervals include only the uncertainty of "
        "the fits, and the host's other parameters count as exact.",
        plot_caption="The first edge comes after a long rest, and the second half a period later. "
        "History = first/second − 1.",
    )
    found = {letter: _read(folder) for letter, folder in folders.items() if (folder / DELAYS_FILE).is_file()}
    if found and (missing := [letter for letter in folders if letter not in found]):
        topic.warnings.append(f"There is no gate delay in {listing(missing)}.")
    if (reference := found.pop("A", None)) is None:
        return topic
    shown = {"A": reference}
    for letter, other in found.items():
        corners = [corner for corner in reference.delays.index if corner in other.delays.index]
        if unlike := [name for name in _CHAIN if other.chain[name] != reference.chain[name]]:
            topic.warnings.append(
                f"The inverters of A and {letter} differ in {listing(unlike)}, so their delays are not "
                "compared. Give both projects the same [history] table."
            )
        elif not corners:
            topic.warnings.append(
                f"A and {letter} have no supply and temperature in common, so their delays are not compared. "
                "Give both projects the same [history] table."
            )
        else:
            nominal = [one for one in corners if (*one, "first") in reference.errors]
            vdd, temp = corner = (nominal or corners[len(corners) // 2 :])[0]
            topic.remarks.append(f"The figures of {letter} and A are at {vdd:g} V and {temp:g} °C.")
            topic.rows += [_difference(letter, name, corner, reference, other) for name in _QUANTITIES]
            shown[letter] = other
    topic.plots += _plots(shown, list(folders)) if len(shown) > 1 else []
    return topic


def _difference(
    letter: str, name: str, corner: tuple[float, float], reference: StoredDelays, other: StoredDelays
) -> Difference:
    a, b = (float(one.delays[name][corner]) for one in (reference, other))
    errors = [one.errors.get((*corner, name), math.nan) for one in (reference, other)]
    shift = (
        Shift(b - a, math.hypot(*errors)) if min(errors) > 0 and math.isfinite(sum(errors) + a + b) else None
    )
    return Difference(letter, *_QUANTITIES[name], a, b, shift, "" if shift else "no interval")


def _plots(found: Mapping[str, StoredDelays], letters: list[str]) -> list[Plot]:
    plots = []
    for temp in found["A"].delays.index.unique("temp"):
        present = {letter: one for letter, one in found.items() if temp in one.delays.index.unique("temp")}
        for name in ("first", "history") if len(present) > 1 else ():
            series = []
            for letter, one in present.items():
                values, place = one.delays[name], letters.index(letter)
                values = values[values.index.get_level_values("temp") == temp]
                x, y = values.index.get_level_values("vdd").to_numpy(), values.to_numpy()
                series += [Series(x, y, "points", place, letter), Series(x, y, "line", place)]
            words, unit = _QUANTITIES[name][0].capitalize(), _QUANTITIES[name][1]
            up = Axis("Delay" if unit == "s" else words, unit)
            plots.append(Plot(f"{words} at {temp:g} °C", Axis("Supply", "V"), up, series))
    return plots
