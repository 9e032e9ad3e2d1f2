"""Readings that repeat one bias: of another device, under another condition, or in conflict."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import runs
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import TIMES, levels
from soifit.measurements.quantities import CURRENTS, TEXTS, UNITS
from soifit.measurements.table import Measurements, numbers, remarked, source_index, texts
from soifit.measurements.units import format_quantity
from soifit.support.errors import counted

BIASES = ("vg", "vd", "vs", "vb", "vb1", "vb2", "ve")
_BOOKKEEPING = (
    *("file", "sheet", "timestamp", "measurement", "twin_of"),
    # The header of `soifit acquire`, which becomes columns when two of its files are read together.
    *("started", "software", "source", "plan", "plan_checksum", "bench", "wiring", "nplc", "settle"),
)
_BOOKKEEPING_PREFIXES = ("ref_", "instrument_", "compliance_")
_SAME_BIAS = 1.5e-3  # V
_WORD = re.compile(r"[A-Za-z0-9]+")
_FEWEST_AT_A_SETTING = 5  # rows; a column with fewer for each value is a reading, such as a time stamp
_MOST_VALUES_ON_A_CURVE = 1.5  # on average
_STRONG = 1e-3  # of a device's largest current: under it, a small drift of the threshold is a large factor
_ABOVE_NOISE = 100.0
_CONFLICT = 2.5  # the factor between two files that no drift explains
_FEWEST_APART, _LEAST_SHARE_APART = 2, 0.05  # of the shared biases; fewer may be spikes


def combined_codes(*keys: Index) -> Index:
    """One number for each combination of ``keys``, in their order."""
    code = np.zeros(keys[0].size, np.intp)
    for key in keys:
        code = np.unique(code * (np.ptp(key) + 1) + key - key.min(), return_inverse=True)[1]
    return code


def bias_codes(rows: Rows, biases: Iterable[str] = BIASES) -> Index:
    """One number for each device, temperature and bias."""
    volts = [levels(numbers(rows.data, name, 0.0), _SAME_BIAS) for name in biases if name in rows.data.rows]
    return combined_codes(rows.specimen, rows.temperature_level, *volts)


def condition_columns(rows: Rows, ignored: Iterable[str] = ()) -> dict[str, Index]:
    """The columns that tell repeats of one bias apart, such as a stress time, with the code of each row.

    They are the user's own columns that stay the same along a sweep, and the ``ignored`` biases.
    """
    data, ignored = rows.data, tuple(ignored)
    own = [name for name in map(str, data.rows) if name not in UNITS and name not in TEXTS]
    names = [name for name in (*ignored, *own) if name in data.rows and not _is_derived(name)]
    found, bias = {}, None
    for name in names:
        if name in ignored:
            code = levels(numbers(data, name, 0.0), _SAME_BIAS)
        else:
            code = pd.factorize(data.rows[name], sort=True, use_na_sentinel=False)[0]
        if not 0 < code.max() < len(data) / _FEWEST_AT_A_SETTING:
            continue
        if combined_codes(rows.curves.index, code).max() < _MOST_VALUES_ON_A_CURVE * len(rows.curves):
            bias = bias_codes(rows, [b for b in BIASES if b not in ignored]) if bias is None else bias
            # It has to repeat whole sweeps, and not just the points at which two sweeps cross.
            repeated = pd.Series(code).groupby(bias).transform("nunique").to_numpy() > 1
            if (np.bincount(rows.curves.index, repeated) > np.bincount(rows.curves.index) / 2).any():
                found[name] = code
    return found


def _is_derived(name: str) -> bool:
    """Whether a column is soifit's own or the instrument's record, and so no condition of the device."""
    return name.endswith("_model") or name.startswith(_BOOKKEEPING_PREFIXES) or name in _BOOKKEEPING


def _has_times(data: Measurements) -> bool:
    return any(name in data for name in TIMES)


def with_devices_apart(data: Measurements) -> Measurements:
    """``data`` with a ``device`` name wherever several files repeat one measurement on one size.

    The name is the words in which the paths of those files differ. It also pairs a device's other files.
    """
    if len(data.sources) < 2 or _has_times(data):
        return data
    rows, file, names = Rows(data), source_index(data), texts(data, "device")
    words = [_WORD.findall(str(PurePath(source.path).with_suffix(""))) for source in data.sources]
    files_of: dict[int, dict[int, Index]] = defaultdict(dict)
    part = combined_codes(rows.specimen, file)
    order = np.argsort(part, kind="stable")
    for places in (order[run] for run in runs(part[order])):
        if not names[places[0]]:
            files_of[rows.specimen[places[0]]][file[places[0]]] = places
    added = set()
    for size, files in files_of.items():
        kinds = defaultdict(list)
        for one, places in files.items():
            kinds[_kind_of_sweep(rows, places)].append(words[one])
        if repeated := [paths for paths in kinds.values() if len(paths) > 1]:
            telling = set().union(*map(_differing_words, repeated))
            for one, places in files.items():
                names[places] = name = "_".join(word for word in words[one] if word in telling)
                added.add((size, name))
    if not any(name for _, name in added):
        return data
    header = {name: value for name, value in data.header.items() if name != "device"}
    note = (
        f"Files that repeat one measurement on one size are taken as {counted(len(added), 'device')}, named "
        "after the files. If they are of one device, give them one name with --set device=NAME."
    )
    return remarked(replace(data, rows=data.rows.assign(device=names), header=header), notes=[note])


def file_name(data: Measurements, place: int) -> str:
    return PurePath(data.sources[place].path).name


def _differing_words(paths: list[list[str]]) -> set[str]:
    """The words that not all ``paths`` have."""
    shared = set.intersection(*map(set, paths))
    differing = set().union(*paths) - shared
    # The same words in another order, such as row 1, column 2 and row 2, column 1.
    return differing | {
        word for place in zip(*paths, strict=False) if len(set(place)) > 1 for word in place if word.isdigit()
    }


def _kind_of_sweep(rows: Rows, places: Index) -> tuple[object, ...]:
    """What is alike in two files of one measurement: the temperature, the ranges and the currents."""
    data = rows.data
    volts = [numbers(data, name)[places] for name in BIASES if name in data.rows]
    ranges = [round(float(end.reduce(v)), 2) + 0.0 for v in volts for end in (np.fmin, np.fmax)]
    currents = [
        bool(np.isfinite(numbers(data, name)[places]).any()) for name in CURRENTS if name in data.rows
    ]
    temperatures = np.unique(rows.temperature_level[places]).tolist()
    return str(ranges), *currents, *temperatures, rows.curves.swept[rows.curves.index[places[0]]]


@dataclass(frozen=True)
class Conflict:
    """Two files of one ``specimen`` that cannot both be right, and the ``evidence`` in words."""

    specimen: int
    evidence: str
    decisive: bool  # whether it is more than a spike


def conflicts(data: Measurements) -> Iterator[Conflict]:
    """The devices whose files give main currents that differ severalfold at the same bias."""
    current = next((name for name in ("ib1", "id") if name in data.rows), None)
    if len(data.sources) < 2 or _has_times(data) or current is None:
        return
    rows, file = Rows(data), source_index(data)
    rows.leave_out_flagged()
    size = np.where(rows.usable, np.abs(numbers(data, current)), np.nan)
    stated = [
        code for name, code in condition_columns(rows).items() if np.isfinite(numbers(data, name)).all()
    ]
    bias = combined_codes(bias_codes(rows), *stated)
    table = pd.DataFrame({"specimen": rows.specimen, "bias": bias, "file": file, "size": size}).dropna()
    largest = table.groupby("specimen")["size"].transform("max")
    shared = table.groupby("bias")
    strong = shared["size"].transform("max") > np.maximum(
        _STRONG * largest, _ABOVE_NOISE * rows.noise(current)
    )
    for specimen, own in table[strong & (shared["file"].transform("nunique") > 1)].groupby("specimen"):
        by_file = own.groupby(["bias", "file"])["size"].median().unstack()
        for first, second in combinations(by_file.columns, 2):
            pairs = by_file[[first, second]].dropna()
            factor = pairs.max(axis=1) / pairs.min(axis=1).clip(lower=np.finfo(float).eps * pairs.max(axis=1))
            if (apart := factor[factor > _CONFLICT]).size:
                typical = apart.sort_values().index[(apart.size - 1) // 2]
                row = int((bias == typical).argmax())
                place = ", ".join(f"{n} = {numbers(data, n)[row]:g} V" for n in BIASES if n in data.rows)
                readings = (
                    f"{format_quantity(pairs[one][typical], 'A')} in {file_name(data, int(one))}"
                    for one in (first, second)
                )
                evidence = f"two files disagree at {apart.size} of {len(pairs)} shared biases. At {place}, "
                decisive = apart.size >= max(_FEWEST_APART, _LEAST_SHARE_APART * len(pairs))
                yield Conflict(
                    int(str(specimen)), f"{evidence}|{current}| is " + " and ".join(readings), decisive
                )


@dataclass(frozen=True)
class Pooling:
    """Repeats that were fitted as one: ``what`` tells them apart, and the share by which they differ."""

    what: str
    difference: float
    remedy: str


def poolings(
    rows: Rows, row: Index, errors: Vector, quantity: Index, ignored: Iterable[str]
) -> list[Pooling]:
    """What was pooled among the fitted points, which have a ``row``, an error and a code of their quantity.

    The repeats are compared by their errors, since the model is the same for them.
    """
    ignored = tuple(ignored)
    bias = combined_codes(bias_codes(rows, [name for name in BIASES if name not in ignored])[row], quantity)
    if _has_times(rows.data) or bias.max() + 1 == bias.size:
        return []
    curve, logs = rows.curves.index, np.log(np.maximum(1 + errors, np.finfo(float).eps))
    causes = [
        (
            f"several values of {name}",
            code,
            f"Keep one with --where, or fit each with `soifit lot --by {name}`.",
        )
        for name, code in condition_columns(rows, ignored).items()
    ]
    rising = (
        pd.Series(rows.sweep).groupby(curve).agg(lambda v: v.iloc[-1] > v.iloc[0]).to_numpy(np.intp)[curve]
    )
    swept = pd.factorize(np.array(rows.curves.swept))[0][curve]
    causes += [
        ("both directions of a sweep", rising, "Sweep more slowly, and look for charge trapping or heating."),
        ("repeats of one sweep", curve, "If they are of several devices, name those in a column `device`."),
    ]
    found = []
    for place, (what, code, remedy) in enumerate(causes):
        # A cause is judged among points that are alike in the earlier ones; the last two, in one sweep.
        alike = bias if place < len(causes) - 2 else combined_codes(bias, swept[row])
        if (difference := _difference(alike, code[row], logs, rows.specimen[row])) is not None:
            found.append(Pooling(what, difference, remedy))
        bias = combined_codes(bias, code[row])
    return found


def _difference(alike: Index, code: Index, logs: Vector, specimen: Index) -> float | None:
    """The typical gap between the highest and the lowest ``code``, for the device where it is largest."""
    table = pd.DataFrame({"specimen": specimen, "alike": alike, "code": code, "log": logs}).sort_values(
        "code"
    )
    groups = table.groupby(["specimen", "alike"])
    repeated: Mask = (groups["code"].nunique() > 1).to_numpy()
    gaps = (
        (groups["log"].last() - groups["log"].first())[repeated].groupby("specimen").agg(["median", "size"])
    )
    gaps = gaps[gaps["size"] >= _FEWEST_AT_A_SETTING]
    return float(np.expm1(gaps["median"].abs().max())) if len(gaps) else None
