"""Finding the curves in a table: which rows belong together, and what was swept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.measurements.table import Measurements, numbers, source_index

Codes = NDArray[np.intp]

DEVICE_COLUMNS = ("device", "lot", "wafer", "die", "x", "y", "type", "w", "l", "m", "nf", "nfin")
_IDENTITY = (*DEVICE_COLUMNS, "file", "record")
TIMES = ("t", "t_pulse")  # of a record; a train may have only the second
_PULSE_SETTINGS = ("t_off", "t_on", "pulse", "segment", "vg_on", "vg_off", "vdd", "r_sense")
# Where two move together, the earlier one names the sweep.
_VOLTAGES = ("vg", "vd", "vb", "vb1", "vb2", "vs", "ve")
_VOLTAGE_JITTER = 1.5e-3
TEMPERATURE_JITTER = 0.5  # K
# Runs shorter than this, on average, mean that the order of the rows says little.
_SHORTEST_RUN = 5
_MOST_STEPS = 16  # a stepped source has fewer levels, or else long runs of samples at each
_SAMPLES_PER_STEP = 20
_FEWEST_RESPONSES = 20  # levels of a voltage that was measured, not set
_JITTER_DOUBLES_AT = 20.0  # V; a meter's error grows with its reading
_WIDEST_SETTING = 2.5  # jitters


@dataclass(frozen=True)
class Curves:
    """``index`` gives the curve of each row, numbered as they first appear; ``swept`` each one's column."""

    index: Codes
    swept: list[str]

    def __len__(self) -> int:
        return len(self.swept)


def find_curves(data: Measurements) -> Curves:
    """Split the rows into curves: one device, one column swept one way, the other settings constant."""
    if not len(data):
        return Curves(np.zeros(0, np.intp), [])
    present = set(data.rows.columns)
    settings = [pd.factorize(data.rows[n])[0] + 1 for n in _IDENTITY + _PULSE_SETTINGS if n in present]
    if "temp" in present:
        settings.append(levels(numbers(data, "temp"), TEMPERATURE_JITTER))
    sources, steps = _swept_and_stepped(data, present)
    group = _joint_codes([source_index(data), *settings, *steps])
    if not sources:
        return Curves(group, [""] * (group.max() + 1))
    curve, swept = _by_order(group, list(sources.values()))
    fragmented = _curves_per_group(group, curve) * _SHORTEST_RUN > np.bincount(group)
    if fragmented.any():
        regrouped, reswept = _by_value(group, list(sources.values()))
        better = (fragmented & (_curves_per_group(group, regrouped) < _curves_per_group(group, curve)))[group]
        curve = np.where(better, regrouped + len(data), curve)
        swept = np.where(better, reswept, swept)
    index = pd.factorize(curve)[0]
    of_curve = np.empty(index.max() + 1, np.intp)
    of_curve[index] = swept
    names = list(sources)
    return Curves(index, [names[place] for place in of_curve.tolist()])


def levels(values: NDArray[np.float64], jitter: float = 0.0) -> Codes:
    """Each value's rank among the settings, from 0. Readings within ``jitter`` are one setting."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    order = np.argsort(distinct)
    ranked = distinct[order]
    with np.errstate(invalid="ignore"):
        gaps = np.diff(ranked)
        tolerance = jitter * (1 + np.abs(ranked[1:]) / _JITTER_DOUBLES_AT) if jitter < 0.1 else jitter
        split = ~(gaps <= tolerance)
        if not split.all():
            # Close readings that reach far are a fine sweep, not one setting.
            cluster = np.concatenate(([0], np.cumsum(split)))[1:]
            width = np.bincount(cluster, np.where(split, 0.0, gaps))[cluster]
            split |= (width > _WIDEST_SETTING * tolerance) & (gaps > 1e-9 * jitter)
    rank = np.empty(len(distinct), np.intp)
    rank[order] = np.concatenate(([0], np.cumsum(split)))
    return rank[codes]


def _swept_and_stepped(data: Measurements, present: set[str]) -> tuple[dict[str, Codes], list[Codes]]:
    """The levels of the columns that may be swept, and of those that are only ever stepped."""
    biases = {name: levels(numbers(data, name), _VOLTAGE_JITTER) for name in _VOLTAGES if name in present}
    varied = {name: level for name, level in biases.items() if level.any()}
    time = next((name for name in TIMES if name in present), "")
    if time and ("t_off" in data or "pulse" in data or "r_sense" in data or not varied):
        if "vdd" in data:
            varied.pop("vd", None)
        # A recorded gate or drain waveform is a response, and changes from sample to sample.
        steps = [
            level
            for level in varied.values()
            if level.max() < _MOST_STEPS or np.count_nonzero(np.diff(level)) * _SAMPLES_PER_STEP < len(level)
        ]
        return {time: levels(numbers(data, time))}, steps
    steps = []
    for voltage, current in (("vb", "ib"), ("vb1", "ib1")):
        # Where a current was forced, its few values are the settings and the voltage is the response.
        if voltage in varied and current in present and varied[voltage].max() >= _FEWEST_RESPONSES:
            forced = pd.factorize(data.rows[current])[0] + 1
            if 1 < forced.max() < varied[voltage].max() / 4:
                del varied[voltage]
                steps.append(forced)
    if not varied:
        for name in ("freq", *data.rows.select_dtypes("number")):
            if name in present - {*_IDENTITY, "temp"} and (level := levels(numbers(data, name))).any():
                return {name: level}, steps
        return dict(list(biases.items())[:1]), steps
    return varied, steps


def _joint_codes(columns: list[Codes]) -> Codes:
    """One code for each combination of codes, from 0."""
    key, size = np.zeros(len(columns[0]), np.intp), 1
    for codes in columns:
        count = int(codes.max()) + 1
        if size * count > 2**62:
            key, size = pd.factorize(key)[0], len(key)
        key, size = key * count + codes, size * count
    return pd.factorize(key)[0]


def _curves_per_group(group: Codes, curve: Codes) -> Codes:
    """The number of curves in each group."""
    owner = np.full(curve.max() + 1, group.max() + 1)
    owner[curve] = group
    return np.bincount(owner, minlength=group.max() + 2)[:-1]


def _by_order(group: Codes, sources: list[Codes]) -> tuple[Codes, Codes]:
    """Curves as runs of rows in which the same columns move the same way."""
    order = np.argsort(group, kind="stable")
    signs = [np.sign(np.diff(level[order])) for level in sources]
    new_group = np.diff(group[order]) != 0
    move = np.where(new_group, -1, sum(sign % 3 * 3**place for place, sign in enumerate(signs)))
    moving = np.flatnonzero(move)  # a repeated reading stays with its curve
    kind = move[moving]
    repeats = (kind[1:] == kind[:-1]) & (kind[1:] > 0)
    continues, is_continued = np.append(False, repeats)[: len(kind)], np.append(repeats, False)[: len(kind)]
    in_run = continues | is_continued
    follows_run = np.append(False, in_run[:-1])[: len(kind)]
    # Where a sweep turns back with no step between, the turning point ends the first curve.
    starts = np.zeros(len(group), np.intp)
    starts[moving[~in_run | (~continues & follows_run)] + 1] = 1
    sorted_curve = np.cumsum(starts)
    of_curve = np.zeros(sorted_curve[-1] + 1, np.intp)
    inside = moving[in_run]
    for place in reversed(range(len(sources))):
        of_curve[sorted_curve[inside[signs[place][inside] != 0] + 1]] = place
    curve = np.empty_like(sorted_curve)
    curve[order] = sorted_curve
    return curve, of_curve[curve]


def _by_value(group: Codes, sources: list[Codes]) -> tuple[Codes, Codes]:
    """Curves whatever the order of the rows: each row joins the longest curve through it."""
    free: dict[int, Codes] = {}
    for place, level in enumerate(sources):
        if not any(level.max() == one.max() == _joint_codes([level, one]).max() for one in free.values()):
            free[place] = level
    keys = np.array([_joint_codes([group, *(free[n] for n in free if n != place)]) for place in free])
    points = np.unique(_joint_codes([group, *free.values()]), return_index=True)[1]
    lengths = np.array([np.bincount(key[points])[key] for key in keys])
    best = lengths.argmax(axis=0)
    return _joint_codes([best, keys[best, np.arange(len(group))]]), np.array(list(free))[best]
