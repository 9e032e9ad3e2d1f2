"""The failures and reservations that soifit wrote into the comments of a model file."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from soifit.cards.library import ModelFile
from soifit.support.errors import listing

_HEADER = re.compile(r"(?m)^\* soifit \S*: .*\n(?:\*(?! soifit \S*: ).*\n)*")
_CARD = re.compile(r"soifit \S*: (.+) card, ([np])-type\.")
_FIT_OF_RUN = re.compile(r"(?!Reservation on )(.+): .+ rms, (passed|FAILED).*")
_FAILED = "FAILED ITS QUALITY LIMITS"


def stated_verdicts(paths: Iterable[Path]) -> tuple[list[str], list[str]]:
    """The failures and the reservations, as sentences. A file has a header for each fit, the newest first."""
    failures, reservations = [], []
    for path in paths:
        later = set()
        for paragraphs in _headers(path):
            for fit, remarks in _fits(paragraphs):
                start = f"The header of {path.name} says that {fit}"
                # The header does not name the transistor, so a later fit may be that of another one.
                end = " A later fit of the same recipe may have replaced it." if fit in later else ""
                later.add(fit)
                others = [text for text in remarks if _FAILED not in text]
                if others != remarks:
                    words = [f"{start} failed its quality limits.{end} Do not design with these delays."]
                    failures.append(" ".join(words + others))
                else:
                    reservations += [f"{start} has a reservation: {text}{end}" for text in others]
    return failures, reservations


def partly_fitted(paths: Iterable[Path]) -> list[str]:
    """A warning if single fits went into the file, which leave out some of the body currents."""
    cards = [_CARD.fullmatch(paragraphs[0]) for path in paths for paragraphs in _headers(path)]
    fits = dict.fromkeys(f"{card[2]}-type {card[1]}" for card in cards if card)
    if not cards or not all(cards) or {"n-type body-currents", "p-type body-currents"} <= fits.keys():
        return []
    return [
        f"soifit has fitted only these parts of the model: {listing(fits)}. The history depends on all body "
        "currents of both transistors, and the others are as your file had them. `soifit run` fits them all."
    ]


def _headers(path: Path) -> Iterator[list[str]]:
    """The paragraphs of each header."""
    for header in _HEADER.findall(ModelFile(path).text.replace("\r", "")):
        yield [line[2:] for line in re.sub(r"\n\* {3}", " ", header).splitlines()]


def _fits(paragraphs: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Each fit of one header, with what is said against it."""
    if card := _CARD.fullmatch(paragraphs[0]):
        ends = (place for place, text in enumerate(paragraphs) if text.startswith(("Error:", "Valid range")))
        yield f"its {card[2]}-type {card[1]} card", paragraphs[1 : next(ends, 2)]
        return
    for fit in filter(None, map(_FIT_OF_RUN.fullmatch, paragraphs)):
        mark = f"Reservation on {fit[1]}: "
        remarks = [text.removeprefix(mark) for text in paragraphs if text.startswith(mark)]
        yield f"its card {fit[1]}", remarks if fit[2] == "passed" else [_FAILED, *remarks]
