"""Turning a scope's channels into a pulsed record."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.measurements.table import Measurements, flagged, numbers, origin, remarked
from soifit.support.errors import InputError, listing

Floats = NDArray[np.float64]

_CHANNEL = re.compile(r"(?i).*\b(ch(an(nel)?)? ?\d+V?|c\d|ampl)\b.*")
_EDGE_BAND = 0.2  # of the gate's swing, about its middle: noise within it makes no edge
_FEWEST_CLIPPED = 10  # samples
_MISMATCH = 0.1  # of the swing or the off time, from which a given value is questioned
_LEAST_SWING = 0.1  # V
_MOST_IN_EDGES = 0.15  # the share of a pulsed gate's samples that may lie within that band


def channels(data: Measurements) -> list[str]:
    """The columns of a scope's export that have not been given a meaning."""
    return [name for name in data.rows.columns if _CHANNEL.fullmatch(name)] if "t" in data.rows else []


def as_pulsed_record(data: Measurements) -> Measurements:
    """Compute the current from a sense resistor's recorded voltage, and put t = 0 at the gate's edge."""
    if "t" not in data.rows or not {"r_sense", "t_off"} & {*data.header, *data.rows}:
        return data
    if "id" not in data:
        data = _with_current(data)
    # DC sweeps in the same file step the gate too, but have no time.
    recorded = "id" in data and "vg" in data.rows and "pulse" not in data
    if recorded and _is_waveform(numbers(data, "vg")[np.isfinite(numbers(data, "t"))]):
        return _from_the_edge(data)
    return data


def _with_current(data: Measurements) -> Measurements:
    spare, notes = channels(data), []
    probe = next((name for name in ("v_sense", "vd") if name in data.rows), None)
    if probe is None and len(spare) == 1:
        probe = spare.pop()
        guess = (
            f"""its only channel is taken as the drain's voltage. Confirm it with --column "vd={probe}"."""
        )
        data = remarked(data, warnings=[f"{origin(data)}: {guess}"])
    if probe is None:
        if spare:
            raise InputError(
                f"{origin(data)}: has the channels {listing(spare)}. Say which is the drain, and the gate if "
                f'it was recorded: --column "vd={spare[0]}" --column "vg={spare[1]}".'
            )
        return data
    resistor, supply = numbers(data, "r_sense"), numbers(data, "vdd")
    if not resistor.min() > 0 or np.isnan(supply.min()):
        raise InputError(
            f"{origin(data)}: the current follows from the drain's supply and the sense resistor. "
            "Give both, as in --set vdd=0.8 --set r_sense=1k."
        )
    voltage = numbers(data, probe)
    current = voltage.copy() if probe == "v_sense" else supply - voltage
    current /= resistor
    notes.append(f"id is {'v_sense' if probe == 'v_sense' else '(vdd - vd)'} / r_sense.")
    if "vg" not in data.rows:
        advice = "; name the gate's channel with --column vg=" if spare else ""
        notes.append(f"t = 0 is the scope's trigger{advice}.")
    rows = data.rows.rename(columns={"vd": "vd_scope"}).assign(
        id=pd.Series(current, data.rows.index, copy=False)
    )
    return _with_clipping_flagged(remarked(replace(data, rows=rows), notes=notes))


def _with_clipping_flagged(data: Measurements) -> Measurements:
    """Samples pile up in the last code of the screen when the overshoot runs off it."""
    current = numbers(data, "id")
    top = max(np.fmax.reduce(current), np.fmin.reduce(current), key=abs)
    if (count := np.count_nonzero(at_top := current == top)) < _FEWEST_CLIPPED:
        return data
    size = np.abs(current)
    next_count = np.count_nonzero(size == size.max(where=size < abs(top), initial=0))
    if count < 3 * next_count or count > np.count_nonzero(size > abs(top) / 2) / 2:
        return data
    warning = (
        f"{origin(data)}: {count} samples lie on the edge of the scope's screen, and are flagged as clipped."
    )
    return remarked(flagged(data, at_top, "clipped"), warnings=[warning])


def _is_waveform(gate: Floats) -> bool:
    """Whether the gate rests at two levels, rather than being swept or held."""
    low, high = np.fmin.reduce(gate), np.fmax.reduce(gate)
    between = np.abs(_subsample(gate) - (low + high) / 2) < _EDGE_BAND * (high - low)
    return bool(high - low > _LEAST_SWING and between.mean() < _MOST_IN_EDGES)


def _subsample(values: NDArray[Any]) -> NDArray[Any]:
    return values[:: len(values) // 100_000 + 1]


def _from_the_edge(data: Measurements) -> Measurements:
    time, gate, current = numbers(data, "t").copy(), numbers(data, "vg"), numbers(data, "id")
    middle = (np.fmin.reduce(gate) + np.fmax.reduce(gate)) / 2
    sides = (_subsample(np.flatnonzero(side)) for side in (gate < middle, gate > middle))
    off, on = sorted(sides, key=lambda side: np.nan_to_num(np.abs(current[side])).mean())
    levels = {"vg_off": float(np.median(gate[off])), "vg_on": float(np.median(gate[on]))}
    later, off_times = np.zeros(len(data), bool), []
    starts = np.append(0, np.flatnonzero(time[1:] < time[:-1]) + 1)  # of a scope's segments
    ends = np.append(starts[1:], len(time))
    for start, end in zip(starts, ends, strict=True):
        rises, falls = _edges(time[start:end], gate[start:end], *levels.values())
        if not rises.size:
            raise InputError(
                f"{origin(data)}: the gate never turns on in the record. "
                "Check --column vg=, or leave it out to take the scope's trigger as t = 0."
            )
        # Of several pulses, the one that the scope triggered on.
        edge = rises[np.abs(rises).argmin()]
        off_times.append(edge - max(falls[falls < edge], default=np.nan))
        later[start:end] = time[start:end] > falls[falls > edge].min(initial=np.inf)
        time[start:end] -= edge
    found = {name: round(level, 3) + 0.0 for name, level in levels.items()}
    if is_one_off_time := np.ptp(off_times) <= _MISMATCH * np.median(off_times):
        found["t_off"] = float(f"{np.median(off_times):.4g}")
    added = {name: value for name, value in found.items() if name not in data}
    rows = data.rows.rename(columns={"vg": "vg_scope"}).assign(t=pd.Series(time, data.rows.index, copy=False))
    names = ["t = 0", *added]
    if not (is_one_off_time or "t_off" in data or np.isnan(off_times).all()):
        rows = rows.assign(t_off=np.repeat([float(f"{one:.4g}") for one in off_times], ends - starts))
        names.append("t_off")

    swing = np.ptp(list(levels.values()))
    compared = [(name, found[name], numbers(data, name)[0], swing) for name in levels]
    stated = numbers(data, "t_off")[starts]
    compared += [("t_off", one, given, one) for one, given in zip(off_times, stated, strict=True)]
    warnings = {  # one for each name
        name: f"{origin(data)}: the recorded gate has {name} = {value:.4g}, not the {given:g} that was "
        "given. Check the value, the probe's attenuation and the generator's load setting."
        for name, value, given, scale in compared
        if abs(given - value) > _MISMATCH * scale
    }
    data = flagged(replace(data, rows=rows, header={**data.header, **added}), later, "after the pulse")
    return remarked(data, notes=[f"From the recorded gate: {listing(names)}."], warnings=warnings.values())


def _edges(time: Floats, gate: Floats, off: float, on: float) -> tuple[Floats, Floats]:
    """The times at which the gate passes half-way on, and half-way off."""
    middle, band = (off + on) / 2, _EDGE_BAND * abs(on - off)
    side = (gate > middle + band).view(np.int8) - (gate < middle - band).view(np.int8)
    changes = np.flatnonzero(side[1:] != side[:-1])
    ends = np.union1d(changes, changes + 1)
    settled = ends[side[ends] != 0]
    turns = np.flatnonzero(np.diff(side[settled]))
    before, after = settled[turns], settled[turns + 1]
    fraction = (middle - gate[before]) / (gate[after] - gate[before])
    times = time[before] + fraction * (time[after] - time[before])
    rising = side[after] == np.sign(on - off)
    return times[rising], times[~rising]
