"""What is compared: telling cards, runs and lots apart, and finding what belongs to a card."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from soifit.cards.card import Card, CardSource, card_path
from soifit.extraction.result import LOT_FILE
from soifit.extraction.stored import RUN_FILE, examined, fit_of, measured_rows
from soifit.lots.result import Lot
from soifit.measurements.table import Measurements
from soifit.projects.outcome import ProjectRun
from soifit.support.output import recover
from soifit.switching.files import TABLE_FILES

Comparable = CardSource | ProjectRun
ResultKind = Literal["card", "run", "lot"]
DELAYS_FILE, INTERVALS_FILE = TABLE_FILES[0], TABLE_FILES[-1]
_MARKERS: dict[str, ResultKind] = {LOT_FILE: "lot", RUN_FILE: "run", DELAYS_FILE: "run"}


def kind_of(source: Comparable) -> tuple[ResultKind, Path | None]:
    """What ``source`` is, and where it is stored."""
    if isinstance(source, Lot | ProjectRun):
        return "lot" if isinstance(source, Lot) else "run", source.files[0].parent
    if not isinstance(source, str | PathLike):
        return "card", None
    path = Path(source)
    recover(path)
    if path.name in _MARKERS and path.is_file():
        return _MARKERS[path.name], path.parent
    return next((kind for name, kind in _MARKERS.items() if (path / name).is_file()), "card"), path


@dataclass(frozen=True)
class Contender:
    """One side of a comparison, with the ``rows`` that it was fitted to and the card's ``source``.

    For a lot, ``card`` is one of its groups', and ``members`` are the cards of a sample of them, by group.
    """

    letter: str
    card: Card
    rows: Measurements | None = None
    source: CardSource | None = None
    members: tuple[tuple[str, Card], ...] = ()

    @property
    def run_device(self) -> str:
        """The card's device, if the card is a part of a run."""
        if not isinstance(self.source, str | PathLike):
            return ""
        folders = card_path(self.source).resolve().parents[1:3]
        return folders[0].name if folders[1:] and (folders[1] / RUN_FILE).is_file() else ""


def contender(letter: str, source: CardSource) -> Contender:
    card = examined(source)
    return Contender(letter, card, fit_of(source, card) or measured_rows(card), source)


def model_words(card: Card) -> str:
    """Cards can be compared if these words are the same."""
    host = card.provenance.get("host")
    return f"a {card.block} card" + (f" from a {host['family']} host" if host else "")
