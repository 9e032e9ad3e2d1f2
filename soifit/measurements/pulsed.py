"""Making a pulsed record of a scope's channels."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from soifit.measurements.table import Measurements, flagged, numbers, origin, remarked
from soifit.support.errors import InputError, listing

Floats = NDArray[np.float64]

_CHANNEL = re.compile(r"(?i).*\b(ch(an(nel)?)? ?\d+V?|c\d|ampl)\b.*")
_EDGE_BAND = 0.2  # of the gate's swing, about its middle: noise within it makes no edge


def channels(data: Measurements) -> list[str]:
    """The columns of a scope's export that have not been given a meaning."""
    return [name for name in data.rows if _CHANNEL.fullmatch(name)] if "t" in data.rows else []


def as_pulsed_record(data: Measurements) -> Measurements:
    """Where a voltage was recorded against time across a sense resistor: its current, from the gate's edge on."""
    if "t" not in data.rows or not {"r_sense", "t_off"} & {*data.header, *data.rows}:
        return data
    if "id" not in data:
        data = _with_current(data)
    if "id" in data and "vg" in data.rows and "pulse" not in data and _is_waveform(numbers(data, "vg")):
        return _from_the_edge(data)
    return data


def _with_current(data: Measurements) -> Measurements:
    spare, notes = channels(data), []
    probe = next((name for name in ("v_sense", "vd") if name in data.rows), None)
    if probe is None and len(spare) == 1:
        probe = spare.pop()
        notes.append(f"The only channel, {probe}, is taken as the drain's voltage.")
    if probe is None:
        if spare:
            raise InputError(
                f"{origin(data)}: has the channels {listing(spare)}. Say which is the drain, and the gate if it "
                f'was recorded: --column "vd={spare[0]}" --column "vg={spare[1]}".'
            )
        return data
    resistor, supply = numbers(data, "r_sense"), numbers(data, "vdd")
    if not (resistor > 0).all() or np.isnan(supply).any():
        raise InputError(
            f"{origin(data)}: the current follows from the drain's supply and the sense resistor. "
            "Give both, as in --set vdd=0.8 --set r_sense=1k."
        )
    voltage = numbers(data, probe)
    current = (voltage if probe == "v_sense" else supply - voltage) / resistor
    notes.append(f"id is {'v_sense' if probe == 'v_sense' else '(vdd - vd)'} / r_sense.")
    if "vg" not in data.rows:
        notes.append(
            "t = 0 is the scope's trigger" + "; name the gate's channel with --column vg=." * bool(spare)
        )
    rows = data.rows.rename(columns={"vd": "vd_scope"}).assign(id=current)
    return _with_clipping_flagged(
        remarked(replace(data, rows=rows), notes=[n.removesuffix(".") + "." for n in notes])
    )


def _with_clipping_flagged(data: Measurements) -> Measurements:
    """Samples pile up in the last code of the screen when the overshoot runs off it."""
    size = np.abs(np.nan_to_num(numbers(data, "id")))
    at_top = size == size.max()
    count, next_count = at_top.sum(), np.count_nonzero(size == size.max(where=~at_top, initial=0))
    if count < max(10, 3 * next_count) or count > np.count_nonzero(size > size.max() / 2) / 2:
        return data
    warning = (
        f"{origin(data)}: {count} samples lie on the edge of the scope's screen, and are flagged as clipped."
    )
    return remarked(flagged(data, at_top, "clipped"), warnings=[warning])


def _is_waveform(gate: Floats) -> bool:
    """Whether the gate rests at two levels, rather than being swept or held."""
    low, high = np.nanmin(gate, initial=np.inf), np.nanmax(gate, initial=-np.inf)
    between = np.abs(gate - (low + high) / 2) < _EDGE_BAND * (high - low)
    return bool(high - low > 0.1 and between.mean() < 0.15)


def _from_the_edge(data: Measurements) -> Measurements:
    time, gate, current = numbers(data, "t").copy(), numbers(data, "vg"), np.abs(numbers(data, "id"))
    middle = (np.nanmin(gate) + np.nanmax(gate)) / 2
    sides = (gate < middle, gate > middle)
    off, on = sorted(sides, key=lambda side: float(np.nanmean(current[side])))
    levels = {"vg_off": float(np.median(gate[off])), "vg_on": float(np.median(gate[on]))}
    progress = (gate - levels["vg_off"]) / (levels["vg_on"] - levels["vg_off"])
    later, off_times = np.zeros(len(data), bool), []
    starts = np.flatnonzero(np.diff(time, prepend=np.inf) < 0)  # of a scope's segments
    for start, end in zip(starts, [*starts[1:], len(time)], strict=True):
        rises, falls = _edges(time[start:end], progress[start:end])
        if not rises.size:
            raise InputError(
                f"{origin(data)}: the gate never comes on in the record. Check --column vg=, or leave it out "
                "to take the scope's trigger as t = 0."
            )
        # Of several pulses, the one that the scope triggered on.
        edge = rises[np.abs(rises).argmin()]
        off_times += [edge - fall for fall in falls[falls < edge][-1:]]
        later[start:end] = time[start:end] > falls[falls > edge].min(initial=np.inf)
        time[start:end] -= edge
    found = {name: round(level, 3) + 0.0 for name, level in levels.items()}
    found |= {"t_off": float(f"{np.median(off_times):.4g}")} if off_times else {}
    added = {name: value for name, value in found.items() if name not in data}
    warnings = [
        f"{origin(data)}: the recorded gate has {name} = {value:g}, not the {given:g} that was given. Check the "
        "value, the probe's attenuation and the generator's load setting."
        for name, value in found.items()
        if abs((given := numbers(data, name)[0]) - value)
        > 0.1 * (value if name == "t_off" else np.ptp(list(levels.values())))
    ]
    rows = data.rows.rename(columns={"vg": "vg_scope"}).assign(t=time)
    data = flagged(replace(data, rows=rows, header={**data.header, **added}), later, "after the pulse")
    return remarked(data, notes=[f"From the recorded gate: {listing(['t = 0', *added])}."], warnings=warnings)


def _edges(time: Floats, progress: Floats) -> tuple[Floats, Floats]:
    """The times at which the gate passes half-way on, and half-way off."""
    settled = np.flatnonzero(np.abs(progress - 0.5) > _EDGE_BAND)
    turns = np.flatnonzero(np.diff(progress[settled] > 0.5))
    before, after = settled[turns], settled[turns + 1]
    share = (0.5 - progress[before]) / (progress[after] - progress[before])
    times = time[before] + share * (time[after] - time[before])
    return times[progress[after] > 0.5], times[progress[after] < 0.5]
