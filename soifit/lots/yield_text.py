"""A lot's yield in words and tables, the same in the terminal and in the PDF."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from soifit.lots.capability import ALL_SPECS, IN_SPEC, NO_FIT, UNDETERMINED
from soifit.reporting.words import from_to, precise

YIELD_HEAD = ("Name", "Limits", "Pass", "Outside", "No value", "Yield, %", "Cpk")
YIELD_NOTE = (
    "The brackets are 95 % intervals. No value means that the fit failed or the value is undetermined."
)
_LIMIT_DIGITS = 6


def yield_percent(share: float) -> str:
    """A share in percent, never rounded to 100 or to 0 unless it is that."""
    nearest = min(share, 1 - share)
    return f"{100 * share:.{max(1, -math.floor(math.log10(100 * nearest))) if nearest else 0}f}"


def limit_words(low: float, high: float, unit: str) -> str:
    """A limit that is NaN or infinite is none."""
    ends = [precise(end, unit, _LIMIT_DIGITS) for end in (low, high) if math.isfinite(end)]
    return from_to(*ends) if ends[1:] else f"at {'least' if math.isfinite(low) else 'most'} {ends[0]}"


def yield_statement(yields: pd.DataFrame) -> str:
    """The yield of all specs together, and how the other groups were counted."""
    row = yields.iloc[-1]
    share, low, high = (yield_percent(row[name]) for name in ("yield", "yield_low", "yield_high"))
    kinds = {
        "outside": "outside a limit",
        UNDETERMINED: "with an undetermined value",
        NO_FIT: "with a failed fit",
    }
    others = ", ".join(f"{row[kind]:,} {words}" for kind, words in kinds.items() if row[kind])
    return (
        f"{row[IN_SPEC]:,} of {row['groups']:,} groups meet all spec limits. The yield is {share} % "
        f"(95 % interval: {low} to {high} %)." + (others and f" These count as not passing: {others}.")
    )


def yield_rows(yields: pd.DataFrame) -> list[list[str]]:
    """The rows under `YIELD_HEAD`. With one spec, the row for all of them would only repeat it."""
    return [_row(row) for row in yields.to_dict("records")[: None if len(yields) > 2 else 1]]


def _row(row: Mapping[Any, Any]) -> list[str]:
    share, low, high = (yield_percent(row[name]) for name in ("yield", "yield_low", "yield_high"))
    counts = (f"{count:,}" for count in (row[IN_SPEC], row["outside"], row[UNDETERMINED] + row[NO_FIT]))
    figures = [*counts, f"{share} ({low} to {high})"]
    if row["name"] == ALL_SPECS:
        return ["All", "", *figures, ""]
    cpk = "none" if math.isnan(row["cpk"]) else "{cpk:.2f} ({cpk_low:.2f} to {cpk_high:.2f})".format_map(row)
    return [row["name"], limit_words(row["low"], row["high"], row["unit"]), *figures, cpk]


def yield_remarks(yields: pd.DataFrame) -> list[str]:
    return [f"{name}: {text}" for name, text in zip(yields["name"], yields["remarks"], strict=True) if text]
