"""The part of a lot's PDF on the spec limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from soifit.lots import plots
from soifit.lots.capability import (
    ABOVE,
    BELOW,
    PASS,
    UNDETERMINED,
    SpecCheck,
    overall_verdicts,
    yield_interval,
)
from soifit.lots.wafer_maps import WaferMap
from soifit.lots.yield_text import (
    YIELD_HEAD,
    YIELD_NOTE,
    limit_words,
    yield_percent,
    yield_remarks,
    yield_rows,
    yield_statement,
)
from soifit.reporting import tables
from soifit.reporting.words import told_apart

_MOST_MAPS, _MOST_HISTOGRAMS, _MOST_WAFERS, _MOST_LISTED = 6, 30, 50, 30


def spec_section(
    checks: Sequence[SpecCheck], yields: pd.DataFrame, wafer_map: WaferMap, labels: list[str]
) -> dict[str, Any]:
    overall = overall_verdicts([check.verdicts for check in checks])
    # Every title has two lines, so that the maps of one row are level.
    maps = [wafer_map.verdict_chart("All spec limits\ntogether", overall)] if checks[1:] else []
    for check in checks[:_MOST_MAPS]:
        title = f"{check.spec.name}\n{limit_words(check.spec.low, check.spec.high, check.spec.unit)}"
        maps.append(wafer_map.verdict_chart(title, check.verdicts))
    wafers = []
    for name, members in wafer_map.wafers.items() if len(wafer_map.wafers) > 1 else ():
        passed, total = int((overall[members] == PASS).sum()), len(members)
        share, low, high = map(yield_percent, (passed / total, *yield_interval(passed, total)))
        wafers.append([name, f"{passed:,} of {total:,}", f"{share} ({low} to {high})"])
    misses = [[label, words] for place, label in enumerate(labels) if (words := _misses(checks, place))]
    return {
        "statement": yield_statement(yields),
        "all_pass": bool((overall == PASS).all()),
        "table": tables.table("", YIELD_HEAD, yield_rows(yields), "lwrrrrr", rest="yield.csv"),
        "note": YIELD_NOTE,
        "remarks": yield_remarks(yields),
        "histograms": [_histogram(one) for one in checks[:_MOST_HISTOGRAMS] if np.isfinite(one.values).any()],
        "maps": maps if wafer_map.shown else [],
        "wafers": tables.table(
            "The yield of each wafer", ("Wafer", "Pass", "Yield, %"), wafers, "wrr", _MOST_WAFERS, "lot.csv"
        ),
        "misses": tables.table(
            "Groups that were fitted but do not pass", ("Group", "Why"), misses, "ww", _MOST_LISTED, "lot.csv"
        ),
    }


def _histogram(check: SpecCheck) -> dict[str, Any]:
    values = plots.GroupValues(check.spec.name, check.spec.unit, check.values)
    return plots.histogram(values, np.flatnonzero(np.isfinite(check.values)), {}, check.spec)


def _misses(checks: Sequence[SpecCheck], place: int) -> str:
    found = []
    for check in checks:
        spec, verdict = check.spec, check.verdicts[place]
        if verdict in (BELOW, ABOVE):
            limit = spec.low if verdict == BELOW else spec.high
            value, end = told_apart(check.values[place], limit, spec.unit)
            found.append(f"{spec.name} = {value} is {verdict} its limit of {end}.")
        elif verdict == UNDETERMINED:
            found.append(f"{spec.name} is undetermined.")
    return " ".join(found)
