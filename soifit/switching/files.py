"""The files of a `History`: its tables as CSV, and its PDF."""

from typing import Any

import pandas as pd

from soifit.measurements.table import Measurements
from soifit.measurements.writer import table_content
from soifit.reporting.summary import Summary
from soifit.support.swap import Content
from soifit.switching.result import History
from soifit.switching.sections import sections

REPORT_FILE = "history.pdf"
TABLE_FILES = ("history.csv", "floating_n.csv", "floating_p.csv", "bodies.csv", "intervals.csv")
_DIGITS = 6


def result_files(found: History, *, report: bool = True) -> dict[str, Content]:
    """By name, with history.csv first."""
    inverter, about = found._inverter, found._provenance
    source = {"source": f"simulated in {about['simulator']}, from {about['file']}"}
    chain = {**source, **vars(inverter)}
    tables: list[tuple[pd.DataFrame | None, dict[str, Any]]] = [
        (found.delays, chain),
        (found.curves["n"], {**source, "model": inverter.n, "type": "n", "w": inverter.wn, "l": inverter.l}),
        (found.curves["p"], {**source, "model": inverter.p, "type": "p", "w": inverter.wp, "l": inverter.l}),
        (found.bodies, chain),
        (found.intervals, chain),
    ]
    files: dict[str, Content] = {
        name: table_content(Measurements(table.map(_rounded), header))
        for name, (table, header) in zip(TABLE_FILES, tables, strict=True)
        if table is not None and len(table)
    }
    return {**files, REPORT_FILE: _pdf(found)} if report else files


def _rounded(value: object) -> object:
    return float(f"{value:.{_DIGITS}g}") + 0.0 if isinstance(value, float) else value


def _pdf(found: History) -> bytes:
    about = found._provenance
    section = f", section {about['section']}" if about["section"] else ""
    return Summary(
        "Floating-body history",
        f"{found._inverter.n} and {found._inverter.p}",
        f"{about['file']}{section} (SHA-256 {about['sha256'][:16]}), in {about['simulator']}",
        sections(found),
        [
            ("bad", "FAILED", text) if text in found.failures else ("caution", "WARNING", text)
            for text in found.warnings
        ],
    ).pdf()
