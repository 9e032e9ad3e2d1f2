"""Threshold, swing, DIBL and off current, read from each device's gate sweeps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from soifit.blocks.common.series import METER_PRECISION
from soifit.blocks.leakage.common.device_table import device_names
from soifit.blocks.leakage.common.terminal_currents import LOW_DRAIN, TerminalCurrents
from soifit.blocks.leakage.subthreshold.transconductance import steepest_tangent
from soifit.fitting.problem import Index, Vector
from soifit.fitting.uncertainty import Z_95
from soifit.measurements.table import numbers
from soifit.support.statistics import robust_sigma

_USUAL_SAG = 30**-0.5  # the rms of x (1 - x), for a crossing anywhere between two points
_WIDEST_STEP = 0.21  # V; no subthreshold slope can be read over more
_FEWEST_POINTS = 5
_SAME_BIAS = 5e-3  # V
_ABOVE_NOISE = 3.0
TABLES = {
    "Each device, with n-type signs": {"Vth": "V", "Swing": "V/dec", "DIBL": "V/V", "Ioff": "A"},
    "Each device's biases, and its figures at the highest drain voltage": {
        **{"Vd low": "V", "Vd high": "V", "Vth high": "V", "Swing high": "V/dec"},
        **{"Vb": "V", "dVth/dVb": "V/V"},
    },
}
COLUMNS = [name for columns in TABLES.values() for name in columns]  # what predictions need
ON_STATE = {
    "Each device in the on state": {
        "Vth gm": "V",
        "gm max": "S",
        "gm max high": "S",
        "Ion": "A",
        "Vg on": "V",
    }
}
BOTH_WAYS = {"Each device on the way from on to off": {"Vth down": "V", "Hysteresis": "V"}}
UNITS = {name: unit for columns in (TABLES | ON_STATE | BOTH_WAYS).values() for name, unit in columns.items()}
CONDITIONS_TABLE = "Each device's conditions"
DEVICES_FILE = "devices.csv"
_LINEAR_DRAIN = 0.3  # V: the most at which the extrapolation from the peak of gm gives a threshold


class Measurand(NamedTuple):
    """A value and its standard error; NaN where the data does not give it."""

    value: float = np.nan
    error: float = np.nan


@dataclass(frozen=True)
class DeviceFigures:
    """One device at one temperature: its readings with n-type signs, and the rows of its two sweeps."""

    row: int
    readings: dict[str, Measurand]
    low: Index
    high: Index
    repeat_range: float  # V, of the thresholds of repeated sweeps; NaN without any


def drain_current(terminals: TerminalCurrents) -> tuple[Vector, str]:
    """The current that the definitions speak of, in the direction of Vds, and whose it is."""
    terminal = "id" if terminals.has("id") else "is"
    return terminals.current[terminal] * np.sign(terminals.at.vds) * (1 if terminal == "id" else -1), terminal


class SweepAnalysis:
    def __init__(self, terminals: TerminalCurrents) -> None:
        self._terminals = terminals
        self._current, terminal = drain_current(terminals)
        self._noise = terminals.noise(terminal)
        sweeps = (sweep[np.isfinite(self._current[sweep])] for sweep in terminals.gate_sweeps)
        self._sweeps = [
            sweep
            for sweep in sweeps
            if sweep.size >= _FEWEST_POINTS
            and terminals.drop[sweep[0]] > _SAME_BIAS
            and 0 < np.ptp(terminals.gate[sweep]) < _WIDEST_STEP * (sweep.size - 1)
        ]
        self._precision = self._gain_noise()

    def devices(self) -> list[DeviceFigures]:
        terminals, sweeps = self._terminals, dict[int, list[Index]]()
        for sweep in self._sweeps:
            sweeps.setdefault(int(terminals.device[sweep[0]]), []).append(sweep)
        # Output curves also cross the gate voltages, but too coarsely to stand beside true gate sweeps.
        curves = terminals.rows.curves
        true = {d: [s for s in own if curves.swept[curves.index[s[0]]] == "vg"] for d, own in sweeps.items()}
        return [self._device(true[device] or sweeps[device]) for device in sorted(sweeps)]

    def _gain_noise(self) -> float:
        """The relative scatter of readings far above the floor, from the roughness of their logarithm."""
        scatter = [
            np.diff(np.log(current), 4) / np.sqrt(70)
            for sweep in self._sweeps
            if (current := self._current[sweep][self._current[sweep] > 1000 * self._noise]).size > 4
        ]
        return robust_sigma(np.concatenate(scatter)) if scatter else 0.01

    def _device(self, sweeps: list[Index]) -> DeviceFigures:
        at, drop = self._terminals.at, self._terminals.drop
        firsts = np.array([sweep[0] for sweep in sweeps])
        body, drain = at.vbs[firsts], drop[firsts]
        rest = body[np.abs(body).argmin()]
        plain = np.abs(body - rest) < _SAME_BIAS

        upwards = np.array([sweep[0] < sweep[-1] for sweep in sweeps])

        def at_bias(among: np.ndarray, volts: float) -> list[Index]:
            """The sweeps from off to on, or if there are none, those from on to off."""
            among = among & (np.abs(drain - volts) < _SAME_BIAS)
            return [
                sweeps[place]
                for place in np.flatnonzero(among & upwards if (among & upwards).any() else among)
            ]

        lowest, highest = float(drain[plain].min()), float(drain[plain].max())
        low = at_bias(plain, lowest)
        high = at_bias(plain, highest) if highest - lowest > LOW_DRAIN / 2 else []
        found = {
            "Vd low": Measurand(lowest),
            "Vb": Measurand(float(rest)),
            "Ioff": average(map(self._off, high or low)),
        }
        for suffix, repeats in (("", low), (" high", high)):
            found["Vth" + suffix] = average(self._crossing(sweep, 1.0) for sweep in repeats)
            found["Swing" + suffix] = average(
                difference(self._crossing(sweep, 0.1), self._crossing(sweep, 0.01), 1.0) for sweep in repeats
            )
        if high:
            found["Vd high"] = Measurand(highest)
            found["DIBL"] = difference(found["Vth"], found["Vth high"], highest - lowest)
        if low[0][0] < low[0][-1] and (down := at_bias(plain & ~upwards, lowest)):
            found["Vth down"] = average(self._crossing(sweep, 1.0) for sweep in down)
            found["Hysteresis"] = difference(found["Vth down"], found["Vth"], 1.0)
        found |= self._on_state(low, high, lowest)
        if (stepped := ~plain & (np.abs(drain - lowest) < _SAME_BIAS)).any():
            step = body[stepped][np.abs(body[stepped] - rest).argmin()]
            moved = average(
                self._crossing(sweep, 1.0) for sweep in at_bias(np.abs(body - step) < _SAME_BIAS, lowest)
            )
            found["dVth/dVb"] = difference(moved, found["Vth"], float(step - rest))
        readings = {name: found.get(name, Measurand()) for name in UNITS}
        thresholds = [vth for sweep in low if np.isfinite(vth := self._crossing(sweep, 1.0).value)]
        rows = (np.concatenate([firsts[:0], *one]) for one in (low, high))
        return DeviceFigures(
            int(firsts[0]),
            readings,
            next(rows),
            next(rows),
            max(thresholds) - min(thresholds) if thresholds[1:] else np.nan,
        )

    def _on_state(self, low: list[Index], high: list[Index], lowest: float) -> dict[str, Measurand]:
        """The peak transconductances, the threshold that the linear one gives, and Ion."""
        gate, current, found = self._terminals.gate, self._current, {}
        sigma = np.hypot(self._precision * current, self._noise)
        for suffix, sweeps in (("", low), (" high", high)):
            tangents = [t for one in sweeps if (t := steepest_tangent(gate[one], current[one], sigma[one]))]
            peaks = [t for t in tangents if t.is_peak or suffix]
            found["gm max" + suffix] = average(Measurand(t.gm, t.gm_error) for t in peaks)
            if not suffix and lowest <= _LINEAR_DRAIN:
                found["Vth gm"] = average(
                    Measurand(t.intercept - lowest / 2, t.intercept_error) for t in peaks
                )
        top = max(gate[sweep[-1]] for sweep in high or low)
        ends = [sweep[-1] for sweep in high or low if gate[sweep[-1]] > top - _SAME_BIAS]
        conducting = [end for end in ends if current[end] > self._terminals.threshold_current[end]]
        found["Ion"] = average(Measurand(current[end], sigma[end]) for end in conducting)
        return found | {"Vg on": Measurand(float(top))}

    def _crossing(self, sweep: Index, share: float) -> Measurand:
        """Where the current last rises through ``share`` of Icc, interpolated in its log."""
        gate, current = self._terminals.gate[sweep], self._current[sweep]
        level = share * self._terminals.threshold_current[sweep[0]]
        under = current < level
        # One dropped reading on a conducting device is no crossing.
        under[1:-1] &= under[:-2] | (current[:-2] < 2 * level)
        rises = np.flatnonzero(under[:-1] & (current[1:] >= level))
        if not rises.size or level < _ABOVE_NOISE * self._noise:
            return Measurand()
        pair = rises[-1] + np.arange(2)
        if current[pair[0]] <= 0 or np.ptp(gate[pair]) > _WIDEST_STEP:
            return Measurand()
        logs = np.log(current[pair] / level)
        part = -logs[0] / (logs[1] - logs[0])
        volts = float(gate[pair[0]] + part * np.ptp(gate[pair]))
        # On a fine grid two neighbours would give the slope of the noise.
        near = (np.abs(gate - volts) < 0.02) & (current > 0)
        near[pair] = True
        slope = np.ptp(np.log(current[near])) / max(np.ptp(gate[near]), 1e-9)
        # What a straight line misses of the curve between the two, from the bend at the upper one.
        three = np.arange(pair[0], min(pair[0] + 3, gate.size))
        bend = 0.0
        if three.size == 3 and current[three].min() > 0 and np.diff(gate[three]).min() > 0:
            slopes = np.diff(np.log(current[three])) / np.diff(gate[three])
            bend = (slopes[1] - slopes[0]) / np.ptp(gate[three]) * _USUAL_SAG * np.ptp(gate[pair]) ** 2
        return Measurand(volts, float(np.hypot(self._scatter(current[pair], part), bend)) / slope)

    def _off(self, sweep: Index) -> Measurand:
        """The current at Vgs = 0, if it stands above the noise."""
        gate, current = self._terminals.gate[sweep], np.abs(self._current[sweep])
        pair = np.clip(np.searchsorted(gate, 0.0) + np.arange(-1, 1), 0, gate.size - 1)
        if abs(gate[nearest := np.abs(gate).argmin()]) < 1e-3:
            pair[:] = nearest
        elif pair[0] == pair[1]:
            return Measurand()
        if current[pair].min() < _ABOVE_NOISE * self._noise:
            return Measurand()
        part = float(-gate[pair[0]] / np.ptp(gate[pair])) if pair[0] != pair[1] else 0.0
        size = float(current[pair[0]] ** (1 - part) * current[pair[1]] ** part)
        return Measurand(size, size * self._scatter(current[pair], part))

    def _scatter(self, pair: Vector, part: float) -> float:
        """Of the logarithm, ``part`` of the way from one reading to the other."""
        noise = np.hypot(self._precision, self._noise / pair)
        return max(float(np.linalg.norm(noise * [1 - part, part])), METER_PRECISION)


def difference(a: Measurand, b: Measurand, over: float) -> Measurand:
    return Measurand((a.value - b.value) / over, float(np.hypot(a.error, b.error)) / abs(over))


def average(readings: Iterable[Measurand]) -> Measurand:
    known = np.array([reading for reading in readings if np.isfinite(reading.value)]).reshape(-1, 2)
    if not known.size:
        return Measurand()
    # Student's t, since a few readings give their own scatter only roughly.
    scatter = known[:, 0].std(ddof=1) * stdtrit(len(known) - 1, 0.975) / Z_95 if len(known) > 1 else 0.0
    return Measurand(
        float(known[:, 0].mean()), float(max(np.sqrt(np.mean(known[:, 1] ** 2)), scatter) / len(known) ** 0.5)
    )


def as_frame(terminals: TerminalCurrents, devices: list[DeviceFigures]) -> pd.DataFrame:
    """A row a device and temperature."""
    rows = [device.row for device in devices]
    places = {
        "Device": device_names(terminals.rows)[rows],
        "L": numbers(terminals.rows.data, "l")[rows],
        "W": terminals.at.w[rows],
        "T": numbers(terminals.rows.data, "temp")[rows],
    }
    figures = {name: [device.readings[name].value for device in devices] for name in UNITS}
    others = {
        "First row": rows,
        "Hysteresis error": [device.readings["Hysteresis"].error for device in devices],
        "Repeat range": [device.repeat_range for device in devices],
    }
    return pd.DataFrame(places | figures | others)
