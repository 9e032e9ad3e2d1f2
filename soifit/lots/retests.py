"""Finding the sweeps that were measured twice on one die, and keeping one of each."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from soifit.lots.groups import natural_sort_key
from soifit.measurements.curves import find_curves, levels
from soifit.measurements.quantities import CURRENTS, UNITS
from soifit.measurements.table import Measurements, is_unflagged, numbers, origin, select, source_index, texts
from soifit.support.errors import counted

RetestRule = Literal["last", "first", "all"]

_VOLTAGES = ("vg", "vd", "vs", "vb", "ve", "vb1", "vb2")
_JITTER = {**dict.fromkeys(_VOLTAGES, 5e-3), "temp": 3.0}  # V and K: readings this close are one setting
_OVERLAP = 0.5  # of the longer sweep's span
_FEWEST_POINTS = 3
_RETEST = re.compile(r"(?i)re[-_ ]?(test|meas|run|probe|take|do)|repeat")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|\d\d:\d\d")
# Columns and header values that tell of the act of measuring, and not of the device or its conditions.
_BOOKKEEPING = re.compile(
    r"(?i)t|time(stamp)?|date.*|operator|user|notes?|comments?|remarks?|source|file(name)?|record|sheet|flag"
    r"|(re)?test|run|attempt|pass|repeat|step|index|noise_floor|warning|soifit_.*|converted_.*"
)


def without_retests(data: Measurements, rule: RetestRule) -> tuple[Measurements, str]:
    """``data`` with one of each repeated sweep, and a sentence that says so; it is empty if there is none."""
    if (superseded := texts(data, "flag") == "superseded").any() and not superseded.all():
        data = select(data, ~superseded)
    # With no die, two like sweeps may as well be those of two devices.
    if "die" not in data and not ("x" in data and "y" in data):
        return data, ""
    curves = find_curves(data)
    rows_of = pd.Series(curves.index).groupby(curves.index).indices
    sound = np.bincount(curves.index, is_unflagged(data)) >= _FEWEST_POINTS
    sweeps = {n: numbers(data, name)[rows_of[n]] for n, name in enumerate(curves.swept) if name in _VOLTAGES}
    alike = defaultdict(list)
    for number, conditions in enumerate(_conditions(data, curves.index)):
        if sound[number] and number in sweeps:
            alike[curves.swept[number], sweeps[number][-1] > sweeps[number][0], *conditions].append(number)

    kept, dropped = [], []
    for members in (members for members in alike.values() if members[1:]):
        members.sort(key=lambda number: _age(data, int(rows_of[number][0])), reverse=rule != "first")
        chosen: list[int] = []
        for number in members:
            if twin := [other for other in chosen if _overlap(sweeps[number], sweeps[other])]:
                kept.append(twin[0])
                dropped.append(number)
            else:
                chosen.append(number)
    if not dropped:
        return data, ""
    unwanted = np.isin(curves.index, dropped)
    used, others = origin(data, np.isin(curves.index, kept)), origin(data, unwanted)
    sweeps_again = f"{counted(len(set(kept)), 'sweep')} measured twice"
    if rule == "all":
        return data, f"{sweeps_again}; all are fitted together"
    place = f"in {used}" if used == others else f"from {used}, and not that of {others}"
    return select(data, ~unwanted), f"{sweeps_again}; the {rule} is used, {place}"


def _conditions(data: Measurements, curve: Any) -> list[tuple[int, ...]]:
    """For each curve, a code for each column: its constant value there, or -2 if it varies."""
    first = np.unique(curve, return_index=True)[1]
    columns = [np.zeros(first.size, np.intp)]
    for name in map(str, data.rows.columns):
        if name in CURRENTS:  # only whether it was read
            codes = (np.bincount(curve, np.isfinite(numbers(data, name))) > 0)[curve].astype(np.intp)
        elif name in _JITTER:
            codes = levels(np.nan_to_num(numbers(data, name)), _JITTER[name])
        elif _BOOKKEEPING.fullmatch(name) or (name not in UNITS and _tells_of_the_run(data, name, first)):
            continue
        else:
            codes = pd.factorize(data.rows[name])[0]
        varies = np.bincount(curve, codes != codes[first][curve]) > 0
        columns.append(np.where(varies, -2, codes[first]))
    return list(map(tuple, np.transpose(columns).tolist()))


def _tells_of_the_run(data: Measurements, name: str, rows: Any) -> bool:
    if name in ("device", "lot", "wafer", "die"):
        return False
    values = (value for value in data[name][rows].tolist() if isinstance(value, str))
    return any(_DATE.search(value) or _RETEST.search(value) for value in values)


def _overlap(one: Any, other: Any) -> bool:
    shared = min(np.nanmax(one), np.nanmax(other)) - max(np.nanmin(one), np.nanmin(other))
    return bool(shared >= _OVERLAP * max(np.nanmax(sweep) - np.nanmin(sweep) for sweep in (one, other)))


def _age(data: Measurements, row: int) -> tuple[Any, ...]:
    """Sorts the later sweep last: by its timestamp, a name such as "retest", its file's name, and its row."""
    stamps = (texts(data, name) for name in ("timestamp", "date") if name in data)
    iso = [column[row] for column in stamps if all(re.match(r"\d{4}-\d\d-\d\d", one) for one in set(column))]
    path = Path(data.sources[source_index(data)[row]].path if data.sources else "data")
    return iso, len(_RETEST.findall(str(path))), natural_sort_key((str(path.with_suffix("")),)), row
