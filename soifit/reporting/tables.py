"""The report's tables, as rows of text. Each is bounded in length, whatever the data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soifit.blocks.common.comparison import used_rows
from soifit.blocks.common.rows import Rows
from soifit.blocks.plots import KeyValue
from soifit.cards.card import Card, Entry, Table
from soifit.cards.compose import percent
from soifit.cards.views import is_idle_term
from soifit.measurements.table import Measurements, texts
from soifit.reporting.words import parameter_row, pretty_unit, quantity, undetermined_terms
from soifit.support.errors import listing

_FIGURE = re.compile(r"[-+]?[\d.,]+( \S+)?$|none$")  # a number with its unit, as text
_UNBROKEN_SLASH = "/\N{WORD JOINER}"
_MOST_ROWS = 40
_MOST_CHARACTERS = 600
_FEWEST_KEY_VALUES, _MOST_KEY_VALUES = 5, 6
_PARAMETER_HEAD = ("Name", "Value", "95 % interval", "Status", "Meaning")


def table(
    title: str,
    head: Sequence[str],
    rows: Iterable[Sequence[str]],
    layout: str,
    most: int = _MOST_ROWS,
    rest: str = "card.json",
) -> dict[str, Any]:
    """``layout`` has a letter a column: l and r align a snug column, and w wraps in the space left.

    n and W wrap too, in a narrower and a wider share of that space.
    """
    cells = [[_breakable(cell) for cell in row] for row in rows]
    note = f"{rest} has {len(cells) - most} more." if len(cells) > most else ""
    return {"title": title, "head": list(head), "rows": cells[:most], "layout": layout, "note": note}


def _breakable(text: str) -> str:
    """Users' text, cut to a length that a cell can hold."""
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"


def key_values(card: Card, wanted: Sequence[KeyValue | str]) -> dict[str, Any]:
    """The first page's values: those ``wanted`` that the card has, and then the first fitted parameters."""
    entries = {name: entry for name, entry in card.parameters.items() if entry.status != "fixed"}
    chosen = [one for one in wanted if (one in entries if isinstance(one, str) else np.isfinite(one.value))]
    fitted = [n for n, e in entries.items() if e.kind == "model" and e.status == "fitted" and n not in chosen]
    chosen += fitted[: max(_FEWEST_KEY_VALUES - len(chosen), 0)]
    rows = [
        [*parameter_row(one, entries[one]), entries[one].description]
        if isinstance(one, str)
        else [one.name, quantity(one.value, one.unit), "", "computed", one.meaning]
        for one in chosen[:_MOST_KEY_VALUES]
    ]
    head = ("Key value", *_PARAMETER_HEAD[1:])
    return table("", head, rows if card.quality.points_used else [], "lrrsw")


def parameter_tables(card: Card) -> list[dict[str, Any]]:
    """A status is printed only for the parameters that the first page counts."""
    groups = {
        "": ("model", "term"),
        "Process values and model selectors": ("process",),
        "Figures of merit, which are not model parameters": ("figure",),
    }
    tables = []
    for title, kinds in groups.items():
        rows = [
            [*parameter_row(name, entry), _meaning(entry)]
            for name, entry in card.parameters.items()
            if entry.kind in kinds and not is_idle_term(entry)
        ]
        tables.append(table(title, _PARAMETER_HEAD, rows, "lrrsw", 120 if "model" in kinds else _MOST_ROWS))
    if idle := sum(map(is_idle_term, card.parameters.values())):
        tables[0]["note"] += (
            f" Only card.json lists the optional terms that keep their default values ({idle})."
        )
        if untested := undetermined_terms(card):
            tables[0]["note"] += f" The data cannot determine {untested} of them."
    rows = [
        [*parameter_row(name, entry)[:3], _meaning(entry)]
        for name, entry in card.parameters.items()
        if entry.kind == "auxiliary"
    ]
    title = "Auxiliary values, which the fit uses and which are not parameters of the model"
    return [*tables, table(title, ("Name", "Value", "95 % interval", "Meaning"), rows, "lrrw")]


def _meaning(entry: Entry) -> str:
    remark = "" if entry.note == "given" else entry.note
    if entry.status == "undetermined":  # for a parameter, the reason has a section of its own
        remark = "this data does not show its value" if entry.kind == "auxiliary" else ""
    return "; ".join(filter(None, [entry.description, remark]))


def block_table(own: Table, most: int = _MOST_ROWS, rest: str = "card.json") -> dict[str, Any]:
    # A compound unit goes over its column: in the cells of a wide table it would wrap.
    raised = [len(own.units) > 8 and bool({"/", "^"} & set(unit)) for unit in own.units]
    head = [
        f"{name} ({pretty_unit(unit).replace('/', _UNBROKEN_SLASH)})" if up else name
        for name, unit, up in zip(own.columns, own.units, raised, strict=False)
    ]
    units = ["" if up else unit for unit, up in zip(own.units, raised, strict=True)]
    rows = [
        [
            "" if cell is None else cell if isinstance(cell, str) else quantity(cell, unit, 4)
            for cell, unit in zip(row, units, strict=False)
        ]
        for row in own.rows
    ]
    first = own.rows[0] if own.rows else []
    is_text = [
        isinstance(cell, str) and not (place and all(_FIGURE.match(row[place]) for row in rows))
        for place, cell in enumerate(first)
    ]
    layout = "".join("w" if one else "r" for one in is_text)
    return table(own.title, head, rows, layout, most, rest)


def device_errors(card: Card, fit: Measurements, errors: Sequence[ArrayLike]) -> dict[str, Any]:
    """``errors`` has those of each fitted current. A point is a row, however many currents it has."""
    rows, every = Rows(fit, card.type), np.array(errors)
    is_fitted = used_rows(rows) & np.isfinite(every)
    places, sizes = np.flatnonzero(is_fitted.any(axis=0)), np.where(is_fitted, np.abs(every), 0.0)
    devices, firsts, which = np.unique(rows.specimen[places], return_index=True, return_inverse=True)
    points, sizes = np.bincount(which), np.minimum(sizes[:, places], 1e12)
    rms = np.sqrt(
        np.bincount(which, (sizes**2).sum(axis=0)) / np.bincount(which, is_fitted.sum(axis=0)[places])
    )
    worst = np.zeros(devices.size)
    np.maximum.at(worst, which, sizes.max(axis=0))
    crowded = devices.size > _MOST_ROWS
    order = np.argsort(-rms)[:_MOST_ROWS] if crowded else np.arange(devices.size if devices.size > 1 else 0)
    cells = [
        [rows.device_label(places[firsts[at]]), f"{points[at]:,}", percent(rms[at]), percent(worst[at])]
        for at in order
    ]
    title = f"The {_MOST_ROWS} worst of {devices.size} devices" if crowded else "Error by device"
    return table(title, ("Device", "Points used", "rms error", "Worst error"), cells, "wrrr")


def left_out(fit: Measurements) -> dict[str, Any]:
    reasons = Counter(texts(fit, "reason").tolist())
    # A reason such as "gives the twin's body effect" marks points that were used, outside the main fit.
    rows = [
        [f"used in a separate step, which {reason}" if reason.startswith("gives ") else reason, f"{count:,}"]
        for reason, count in reasons.most_common()
        if reason
    ]
    return table("Points that are not in the main fit", ("Reason", "Points"), rows, "wr", 12, "fit.csv")


def stages(card: Card) -> dict[str, Any]:
    rows = []
    for stage in card.analysis.stages:
        if stage.skipped or stage.rms_before is None or stage.rms_after is None:
            rows.append([stage.name, f"Skipped: {stage.skipped}.", "", "", ""])
        else:
            moved = listing(stage.parameters, most=16) or "No further parameter was added."
            rows.append(
                [stage.name, moved, f"{stage.points:,}", percent(stage.rms_before), percent(stage.rms_after)]
            )
    head = ("Stage", "Parameters", "Residuals", "rms before", "rms after")
    note = (
        "The fit minimises residuals, which are errors after weighting. A point gives one residual for each "
        "current that is fitted in it, and samples in time may be averaged into one. So these counts and rms "
        "values can differ from the points and the rms error in the summary. A stage that tries optional "
        "terms fits the earlier parameters again, and a later stage may take a term out."
    )
    listed = table("", head, rows, "wwrrr")
    return listed | {"note": f"{listed['note']} {note}"}


def open_questions(card: Card) -> dict[str, Any]:
    rows = [
        [listing(q.parameters, most=8), q.reason[:1].upper() + q.reason[1:] + ".", q.remedy]
        for q in card.analysis.open
    ]
    count = 3 if any(question.remedy for question in card.analysis.open) else 2
    head = ("Undetermined", "Reason", "What to measure")
    return table("", head[:count], [row[:count] for row in rows], "nwW" if count == 3 else "ww")


def correlations(card: Card) -> dict[str, Any]:
    """The same pairs as in the card's warning, which leaves out auxiliary values."""
    auxiliary = {name for name, entry in card.parameters.items() if entry.kind == "auxiliary"}
    rows = [
        [first, second, f"{value:+.3f}"]
        for first, second, value in card.analysis.correlations
        if not {first, second} & auxiliary
    ]
    head = ("Parameter", "Second parameter", "Correlation")
    return table("Strongly correlated parameters", head, rows, "wwr", 10)


def provenance(card: Card) -> list[dict[str, Any]]:
    record = card.provenance
    files = [
        [str(f.get("path")), str(f.get("format")), f"{f.get('rows', 0):,}", str(f.get("sha256"))[:16]]
        for f in record.get("data", [])
    ]
    facts = [["Recipe", str(record.get("recipe", {}).get("name", ""))]]
    if host := record.get("host"):
        facts.append(
            [
                "Host",
                _pairs({name: host[name] for name in ("file", "section", "model", "sha256") if host[name]}),
            ]
        )
    facts += [[f"--{name}", _pairs(value)] for name, value in record.get("options", {}).items()]
    facts += [
        [name.capitalize(), _pairs(record[name])] for name in ("header", "versions") if record.get(name)
    ]
    facts += [["Note", note] for note in card.analysis.notes]
    return [
        table("", ("Data file", "Format", "Points", "Start of SHA-256"), files, "wlrl", 15),
        table("", (), facts, "lw", 25),
    ]


def _pairs(value: Any) -> str:
    if isinstance(value, dict):
        shown = (f"{v:g}" if isinstance(v, float) else v for v in value.values())
        return "; ".join(name if v is None else f"{name} = {v}" for name, v in zip(value, shown, strict=True))
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
