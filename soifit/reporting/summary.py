"""A PDF of sections with tables and plots, which the reports of any cards follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import soifit
from soifit.blocks.plots import Plot
from soifit.cards.card import Card, Table
from soifit.cards.proof import Proof
from soifit.measurements.table import Measurements
from soifit.reporting import tables

_MOST_ROWS = 400
Banner = tuple[Literal["good", "bad", "caution", "faint"], str, str]  # the colour, one word, and a sentence


@dataclass(frozen=True)
class Part:
    """One section of a summary. The caption stays with what follows it, so plots get a part of their own."""

    title: str
    caption: str = ""
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()


@dataclass(frozen=True)
class Summary:
    title: str
    subtitle: str
    origin: str
    parts: Sequence[Part]
    banners: Sequence[Banner] = ()
    warnings: Sequence[str] = ()
    cards: Sequence[tuple[Card, Measurements, Proof | None]] = ()

    def pdf(self) -> bytes:
        from soifit.reporting.document import card_content, typst_equations
        from soifit.reporting.drawing import panel
        from soifit.reporting.typesetting import typeset

        sections = [
            {
                "title": part.title,
                "caption": part.caption,
                "tables": [
                    _snug(tables.block_table(table, _MOST_ROWS, "The output of --json"))
                    for table in part.tables
                ],
                "panels": [panel(plot) for plot in part.plots if plot.series],
            }
            for part in self.parts
            if part.tables or part.plots
        ]
        content = {
            name: getattr(self, name) for name in ("title", "subtitle", "origin", "banners", "warnings")
        }
        cards = [card_content(*one) for one in self.cards]
        equations = "".join(f"{typst_equations(card)}, " for card, _, _ in self.cards)
        content |= {"version": soifit.__version__, "sections": sections, "cards": cards}
        return typeset(f'#import "summary.typ": summary\n#summary(({equations}))', content)


def _snug(table: dict[str, Any]) -> dict[str, Any]:
    """Only the column with the longest text wraps, and takes the space that is left."""
    widths = [max(map(len, column)) for column in zip(*table["rows"], strict=True)]
    widest = max(
        (place for place, kind in enumerate(table["layout"]) if kind == "w"),
        key=widths.__getitem__,
        default=-1,
    )
    layout = "".join(
        "l" if kind == "w" and place != widest else kind for place, kind in enumerate(table["layout"])
    )
    return table | {"layout": layout}
