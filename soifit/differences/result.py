"""What `soifit compare` found: as a table for programs, as sentences, and as a PDF."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.blocks.plots import FigureSection
from soifit.cards.card import Table
from soifit.differences import significance
from soifit.differences.significance import CHANGED, CURVES, POSSIBLY, TRADED, UNTESTED, Difference, Topic
from soifit.reporting.plottable import Plottable
from soifit.reporting.words import from_to, precise, quantity
from soifit.support.arguments import checked
from soifit.support.display import Overview
from soifit.support.errors import InputError, counted, listing
from soifit.support.output import write_output

_COLUMNS = ("part", "result", "quantity", "unit", "reference", "value", "difference", "low", "high", "p")
_SAME_NUMBER = 1e-9
METHOD = (
    '"Changed" means that the difference is too large to be noise, even among so many quantities. If the '
    'results are really the same, only about 1 report in 20 has any "changed" row. "Possibly changed" is a '
    "weaker sign: the 95 % interval of the change does not include zero. Noise alone does that to about 1 "
    "row in 20."
)
_CHANGES = (
    'The column "Change" is the difference from A. For a parameter, a percentage there is a share of its '
    "value in A."
)
_OVERVIEW = "The worst fit error is the largest error at any point of any group whose fit passed."


@dataclass(frozen=True, eq=False)
class Differences(Plottable):
    """What `compare` found. ``names`` says which result has which letter; "A" is the reference.

    ``table`` has a row for each ``quantity`` of each ``result`` but A, in SI units: the ``reference`` value,
    the ``value``, their ``difference``, its 95 % interval from ``low`` to ``high``, the probability ``p`` of
    so large a difference by chance, the ``verdict`` and a ``remark``. ``part`` names the card or the section.
    ``summary`` and ``warnings`` are sentences.
    """

    names: Mapping[str, str]
    table: pd.DataFrame
    summary: tuple[str, ...]
    warnings: tuple[str, ...]
    _topics: tuple[Topic, ...]

    @property
    def changed(self) -> bool:
        """Whether anything has the verdict "changed"."""
        return bool((self.table["verdict"] == CHANGED).any())

    def _overview(self) -> Overview:
        changed = int((self.table["verdict"] == CHANGED).sum())
        headline = f"{len(self.names)} results; {changed} of {len(self.table)} quantities changed"
        key = [f"{letter}: {name}" for letter, name in self.names.items()]
        return Overview(headline, [*key, *self.summary], {"Differences": self.table}, self.warnings)

    def _sections(self) -> list[FigureSection]:
        return [
            section
            for topic in self._topics
            for section in (FigureSection(topic.title, topic.plot_caption, topic.plots), *topic.further)
        ]

    @checked
    def save(self, path: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the PDF. A file that soifit did not write is an InputError unless ``force`` is set."""
        if Path(path).suffix.lower() != ".pdf":
            raise InputError(f"{path}: a comparison is written as a PDF. Give a name that ends in .pdf.")
        write_output(Path(path), _pdf(self), command="compare", force=force)
        return Path(path)


def concluded(names: Mapping[str, str], topics: Sequence[Topic]) -> Differences:
    significance.judge([row for topic in topics for row in topic.rows])
    records = [
        (
            *(topic.title, row.other, row.quantity, "" if row.unit == "%" else row.unit),
            *(row.reference, row.value, row.value - row.reference, *_interval(row), row.p),
            *(row.verdict, row.remark),
        )
        for topic in topics
        for row in topic.rows
    ]
    shown = [topic for topic in topics if topic.rows]
    named = len(topics) > 1
    return Differences(
        dict(names),
        pd.DataFrame(records, columns=[*_COLUMNS, "verdict", "remark"]),
        tuple(_conclusion(letter, shown) for letter in list(names)[1:]),
        tuple(f"{one.title}: {words}" if named else words for one in topics for words in one.warnings),
        tuple(shown),
    )


def _interval(row: Difference) -> tuple[float, float]:
    return row.shift.interval(row.reference) if row.shift else (math.nan, math.nan)


def _conclusion(letter: str, topics: Sequence[Topic]) -> str:
    def having(verdict: str) -> str:
        found = {
            topic.title: [r.quantity for r in topic.rows if (r.other, r.verdict) == (letter, verdict)]
            for topic in topics
        }
        return "; ".join(
            f"{listing(names)} ({title[0].lower()}{title[1:]})" if topics[1:] else listing(names)
            for title, names in found.items()
            if names
        )

    tested = sum(r.other == letter and r.verdict != UNTESTED for topic in topics for r in topic.rows)
    if not tested:
        return f"Nothing of {letter} could be tested against A."
    changed, traded, possibly = map(having, (CHANGED, TRADED, POSSIBLY))
    sentences = [
        f"{letter} differs from A in: {changed}."
        if changed
        else f"{letter} shows no clear change from A, in {counted(tested, 'comparison')}."
    ]
    if traded:
        sentences.append(
            f"These moved, but the curves agree within the fits' own error: {traded}. Such parameters make "
            "up for each other, so this is no evidence that the device has changed."
        )
    if possibly:
        sentences.append(f"Possibly changed: {possibly}.")
    return " ".join(sentences)


def sections(found: Differences) -> list[tuple[Topic, list[Table]]]:
    """Each topic with a table of text for each result. Equal values that were not tested have no row."""
    return [
        (topic, [_table(topic, letter) for letter in dict.fromkeys(row.other for row in topic.rows)])
        for topic in found._topics
    ]


def _table(topic: Topic, letter: str) -> Table:
    rows = [
        row
        for row in topic.rows
        if row.other == letter
        if row.verdict != UNTESTED or not math.isclose(row.reference, row.value, rel_tol=_SAME_NUMBER)
    ]
    columns = ["Quantity", "A", letter, "Change", "95 % interval", "Verdict"]
    return Table(title="", columns=columns, units=[""] * len(columns), rows=[[*_cells(row)] for row in rows])


def _cells(row: Difference) -> list[str]:
    if row.quantity == CURVES:
        return [CURVES, "", "", f"{quantity(row.value, '%')} rms", "", row.verdict]
    change, (low, high) = row.value - row.reference, _interval(row)
    # A percentage means little for a voltage, or for a value near zero.
    is_relative = row.unit not in ("V", "%") and abs(row.reference) > np.fmax(high - low, abs(change))
    scale, unit = (
        (abs(row.reference), "%") if is_relative or (row.shift and row.shift.log) else (1.0, row.unit)
    )

    def signed(size: float) -> str:
        return "" if math.isnan(size) else ("+" if size > 0 else "") + quantity(size / scale, unit, 2)

    values = ["" if math.isnan(one) else precise(one, row.unit, 4) for one in (row.reference, row.value)]
    interval = from_to(signed(low), signed(high))
    verdict = f"{row.verdict} ({row.remark})" if row.remark else row.verdict
    return [row.quantity, *values, signed(change), interval if row.shift else "", verdict]


def _pdf(found: Differences) -> bytes:
    from soifit.reporting.summary import Banner, Part, Summary

    banners: list[Banner] = []
    for letter, sentence in zip(list(found.names)[1:], found.summary, strict=True):
        verdicts = set(found.table["verdict"][found.table["result"] == letter])
        if CHANGED in verdicts:
            banners.append(("caution", "CHANGED", sentence))
        else:
            banners.append(("faint", "NO CLEAR CHANGE" if verdicts - {UNTESTED} else "NOT TESTED", sentence))
    key = Table(
        title="", columns=["Letter", "Result"], units=["", ""], rows=[[*one] for one in found.names.items()]
    )
    parts = [Part("What is compared", f"A is the reference. {_CHANGES} {METHOD}", [key])]
    for topic, tables in sections(found):
        if topic.overview:
            parts.append(Part("The lots", _OVERVIEW, [topic.overview]))
        above, below = [*topic.remarks, topic.caption], [topic.plot_caption]
        # The remarks on the curves go with their plots, so that they are not read as about the parameters.
        (below if topic.plots else above)[:0] = topic.curve_remarks
        parts.append(Part(topic.title, " ".join(above), tables))
        parts.append(Part(f"{topic.title}: plots", " ".join(below), plots=topic.plots))
        parts += [Part(one.title, one.caption, plots=one.plots) for one in topic.further]
    subtitle = f"{', '.join(list(found.names)[1:])} against A"
    return Summary("Comparison", subtitle, "", parts, banners, found.warnings).pdf()
