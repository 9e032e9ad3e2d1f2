"""The result of a lot, and its folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.blocks.plots import FigureSection
from soifit.cards.card import CARD_FILE, Card, card_text
from soifit.extraction.exports import simulator_files
from soifit.extraction.result import FIT_FILE, LOT_FILE, REPORT_FILE
from soifit.lots.groups import Group
from soifit.lots.population import Population
from soifit.lots.store import CARDS, GroupFit, damaged_cards
from soifit.measurements.table import Measurements
from soifit.measurements.writer import table_content
from soifit.reporting.plottable import Plottable, TypstChart
from soifit.support.display import Overview
from soifit.support.errors import InputError
from soifit.support.output import ResultFolder
from soifit.support.swap import Content

LIBRARY_FILE, YIELD_FILE, CORNERS = "corners.lib", "yield.csv", "corners"
OWN_COLUMNS = ("passed", "reason", "rms", "max", "points_used", "outlier", "undetermined", "data", "card")
LotFigures = tuple[list[FigureSection], list[TypstChart]]


@dataclass(frozen=True, eq=False)
class Lot(Plottable):
    """What `lot` found and wrote.

    ``table`` is lot.csv, with a row per group, keys as text and parameters in SI units. ``card`` is
    the typical card, or None if no group passed. ``corners`` holds the corner cards by name ("low",
    "high", "low2" ...), and is empty where ``warnings`` says why. ``reused`` counts the groups whose fits
    came from an earlier run. ``yields`` is yield.csv, with a row for each spec and a last row for all of
    them together. It is None if no specs were given. ``bug`` tells of a bug in soifit that the lot met, and
    is otherwise empty.
    """

    table: pd.DataFrame
    card: Card | None
    corners: Mapping[str, Card]
    warnings: tuple[str, ...]
    reused: int
    files: tuple[Path, ...]
    yields: pd.DataFrame | None = None
    bug: str = ""
    _figures: Callable[[], LotFigures] | None = None

    @property
    def passed(self) -> bool:
        """Whether every group's fit, and every card made from them, passed. Spec limits play no part."""
        cards = filter(None, [self.card, *self.corners.values()])
        return bool(self.table["passed"].all()) and all(card.quality.passed for card in cards)

    def _overview(self) -> Overview:
        passed, verdict = int(self.table["passed"].sum()), "PASSED" if self.passed else "FAILED"
        tables = {} if self.yields is None else {"Yield against the spec limits": self.yields}
        for title, table in self.card._overview().tables.items() if self.card else ():
            tables[f"The typical card. {title}"] = table
        headline = f"fits {verdict}, {passed:,} of {len(self.table):,} groups passed"
        return Overview(headline, (), tables | {"Groups": self.table}, self.warnings)

    def _sections(self) -> list[FigureSection]:
        return self._figures()[0] if self._figures else []

    def _charts(self) -> list[TypstChart]:
        return self._figures()[1] if self._figures else []


def lot_table(
    by: Sequence[str], groups: list[Group], fits: list[GroupFit], population: Population
) -> pd.DataFrame:
    keys = {name: [group.key[place] for group in groups] for place, name in enumerate(by)}
    verdict = {
        "passed": [int(fit.passed) for fit in fits],
        "reason": [fit.reason for fit in fits],
        "rms": np.array([fit.rms for fit in fits], float),
        "max": np.array([fit.max for fit in fits], float),
    }
    values = dict(zip(population.names, population.values.T, strict=True))
    errors = zip(population.names, population.errors.T, strict=True)
    places = zip("xy", np.array([group.place or (np.nan, np.nan) for group in groups]).T, strict=True)
    remarks = [" | ".join(filter(None, [fit.retest, *fit.remarks])) for fit in fits]
    details = {
        "outlier": [int(place in population.outliers) for place in range(len(fits))],
        "undetermined": [" ".join(n for n in fit.undetermined if fit.passed and n in values) for fit in fits],
        "points_used": [fit.points for fit in fits],
        **{name: one for name, one in places if name not in by and np.isfinite(one).any()},
        **{f"{name}_stderr": column for name, column in errors if np.isfinite(column).any()},
        **({"remarks": remarks} if any(remarks) and "remarks" not in by else {}),
        "data": [" | ".join(dict.fromkeys(group.files)) for group in groups],
        "card": [fit.card for fit in fits],
    }
    return pd.DataFrame(keys | verdict | values | details)


def is_output(folder: Path, path: Path) -> bool:
    """Whether a lot in ``folder`` wrote ``path``: the folder may lie among the data."""
    folder, path = folder.resolve(), path.resolve()
    return any(path.is_relative_to(folder / name) for name in (LOT_FILE, YIELD_FILE, CARDS, CORNERS))


def check_folder(output: ResultFolder, block: str, report: bool, has_specs: bool) -> None:
    """Refuse a folder in which a lot would destroy, or hide, anything but an earlier lot."""
    home = output.path.resolve()
    if inside := next((path for path in map(Path, output.inputs) if path.resolve().parent == home), None):
        raise InputError(
            f"{output.path}: holds the data, such as {inside.name}. Give the lot a folder of its own with -o."
        )
    if (output.path / FIT_FILE).exists() and not output.force:
        raise InputError(
            f"{output.path}: holds {FIT_FILE}, as a result of `soifit extract` does. "
            "Give the lot a folder of its own with -o, or add --force."
        )
    names = [
        LOT_FILE,
        CARD_FILE,
        LIBRARY_FILE,
        f"{block}.lib",
        f"{block}.scs",
        *([REPORT_FILE] if report else []),
        *([YIELD_FILE] if has_specs else []),
    ]
    output.check(names, expendable=damaged_cards(output.path))


def _card_files(card: Card) -> dict[str, str]:
    return {**simulator_files(card), CARD_FILE: card_text(card)}


def library(cards: Mapping[str, Card]) -> str:
    """The cards as `.lib` sections."""
    lines = [f'* soifit corners. Choose one with: .lib "{LIBRARY_FILE}" typical']
    lines.append(f"* {cards['typical'].analysis.notes[1]}")
    for name, card in cards.items():
        words = card.provenance["lot"]["meaning"]
        section = simulator_files(card)[f"{card.block}.lib"].rstrip("\n")
        lines += ["", f"* {name}: {words}", f".lib {name}", section, f".endl {name}"]
    return "\n".join(lines) + "\n"


def summary_files(
    table: pd.DataFrame, yields: pd.DataFrame | None, cards: Mapping[str, Card], report: bytes | None
) -> dict[str, Content]:
    """All but the groups' cards. lot.csv comes first, as it marks the folder as complete."""
    files: dict[str, Content] = {LOT_FILE: table_content(Measurements(table))}
    if yields is not None:
        files[YIELD_FILE] = table_content(Measurements(yields))
    for name, card in cards.items():
        home = "" if name == "typical" else f"{CORNERS}/{name}/"
        files |= {home + file: text for file, text in _card_files(card).items()}
    if len(cards) > 1:
        files[LIBRARY_FILE] = library(cards)
    if report:
        files[REPORT_FILE] = report
    return files
