"""What was done to the device in each row of a pulsed table, and how the model responds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import Rows
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.completion.pulse_numbers import first_pulses
from soifit.measurements.table import Measurements, Value, any_in_group, numbers, origin, source_index
from soifit.models.body_transient import ConstantBias, coolness, train_starts
from soifit.models.floating_body import FloatingBody
from soifit.support.errors import InputError

MOST_PULSES = 100_000
_GRID = 3000  # a longer record is solved at this many times, and interpolated
_MOST_EXACT, _ROUNDING = 10 * _GRID, 1e-6  # rows that are all solved exactly; relative rounding of a time


class PulseBias(NamedTuple):
    """The bias of a record [V, Ω], with n-type signs and against the source."""

    vg_on: float
    vg_off: float
    vdd: float
    r_sense: float


class OnPhase(NamedTuple):
    """One on-phase. ``pulse`` is 0 for a record that left the steady on state, else its place in a train."""

    bias: PulseBias
    t_off: float
    t_on: float
    pulse: int


class BodyResponse(NamedTuple):
    """With n-type signs: the body potential [V], the drain current [A], and the steady current [A]."""

    vbody: Vector
    id: Vector
    steady: Vector

    def scaled_to(self, stated: Vector) -> "BodyResponse":
        """With the drain current scaled to settle at ``stated`` [A], where that is a number."""
        factor = np.where(np.isnan(stated), 1.0, stated / self.steady)
        return BodyResponse(self.vbody, self.id * factor, self.steady * factor)


@dataclass(frozen=True)
class Stimulus:
    """For each row its place in ``records`` (-1 if it has none), and the time since the gate came on."""

    records: list[OnPhase]
    record: Index
    elapsed: Vector

    def some(self, places: Index | Mask) -> "Stimulus":
        return replace(self, record=self.record[places], elapsed=self.elapsed[places])

    def at_bias(self, bias: PulseBias) -> Mask:
        return np.asarray(np.array([one.bias == bias for one in self.records] + [False])[self.record])

    @property
    def biases(self) -> list[PulseBias]:
        return list(dict.fromkeys(one.bias for one in self.records))

    @cached_property
    def settings(self) -> Vector:
        """Each row's t_off, t_on, pulse, vdd and r_sense, as five rows; NaN where it has no record."""
        table = [(*one[1:], *one.bias[2:]) for one in self.records]
        return np.asarray(np.array([*table, np.full(5, np.nan)])[self.record].T)

    def coolness(self, tau: float) -> Vector:
        """Each row's share of the steady self-heating that has yet to come; 0 before turn-on."""
        t_off, t_on, pulse = self.settings[:3]
        return np.where(self.elapsed >= 0, coolness(np.abs(self.elapsed), t_off, t_on, pulse, tau), 0.0)

    def power(self, current: Vector) -> Vector:
        """Each row's power in the device [W] at the drain ``current`` [A]."""
        vdd, r_sense = self.settings[3:]
        return np.asarray(current * (vdd - r_sense * current))

    def response(self, body: FloatingBody) -> BodyResponse:
        """NaN where a row has no record, or lies in the off phase of a train."""
        result = BodyResponse(*np.full((3, self.record.size), np.nan))
        for bias in self.biases:
            on, off = (ConstantBias(body, gate, bias.vdd, bias.r_sense) for gate in bias[:2])
            starts, here = self._starts(bias, on, off)[self.record], self.at_bias(bias)
            result.steady[here] = on.operating(on.steady).id
            after = here & (self.elapsed >= 0)
            result.vbody[after], result.id[after] = _on_phase(on, starts[after], self.elapsed[after])
            if (before := here & (self.elapsed < 0)).any():
                t_off = np.array([np.nan if one.pulse else one.t_off for one in self.records])[self.record]
                since = self.elapsed + t_off
                for which, held, state in (
                    (before & (since < 0), on, on.steady),
                    (before & (since >= 0), off, off.after(on.steady, since[before & (since >= 0)])),
                ):
                    result.vbody[which], _, result.id[which] = held.operating(state)
        return result

    def _starts(self, bias: PulseBias, on: ConstantBias, off: ConstantBias) -> Vector:
        """The state at the turn-on of each of the records at ``bias``."""
        starts = np.array(off.after(on.steady, np.array([one.t_off for one in self.records])), float)
        trains: dict[tuple[float, float], list[int]] = {}
        for place, one in enumerate(self.records):
            if one.pulse and one.bias == bias:
                trains.setdefault((one.t_on, one.t_off), []).append(place)
        for timing, places in trains.items():
            pulses = np.array([self.records[place].pulse for place in places])
            starts[places] = train_starts(on, off, *timing, int(pulses.max()))[pulses - 1]
        return starts


def _on_phase(on: ConstantBias, starts: Vector, elapsed: Vector) -> tuple[Vector, Vector]:
    if elapsed.size <= _MOST_EXACT:
        vbody, _, current = on.operating(on.after(starts, elapsed))
        return np.asarray(vbody, float), np.asarray(current, float)
    result = np.empty((2, elapsed.size))
    for start, places in pd.Series(starts).groupby(starts).indices.items():
        t = elapsed[places]
        coarse = t.size > _GRID and t.max() > 0
        grid = np.append(0.0, np.geomspace(t[t > 0].min(), t.max(), _GRID)) if coarse else t
        vbody, _, current = on.operating(on.after(np.asarray(start, float), grid))
        result[:, places] = [np.interp(t, grid, part) if coarse else part for part in (vbody, current)]
    return result[0], result[1]


def is_pulsed(data: Measurements) -> Mask:
    """The rows of pulsed records. The time stamps of a DC sweep beside them do not count."""
    return np.asarray(_is_timed(data) & np.isfinite(numbers(data, "t_off")))


def pulsed_rows(rows: Rows) -> Mask:
    """`is_pulsed`, and an InputError for a file that can only be a record, but lacks its off-time."""
    pulsed, file = is_pulsed(rows.data), source_index(rows.data)
    swept = np.isfinite(numbers(rows.data, "vg")) & pulsed.any()
    if (lacking := _is_timed(rows.data) & ~any_in_group(file, pulsed | swept)).any():
        raise rows.lacking("t_off", lacking)
    return pulsed


def _is_timed(data: Measurements) -> Mask:
    return np.asarray(np.isfinite(numbers(data, "t")) | np.isfinite(numbers(data, "t_pulse")))


def read_stimulus(rows: Rows, defaults: Mapping[str, Value]) -> Stimulus:
    """``defaults``, in the data's signs, stand in for a bias that the rows do not give."""
    data = rows.data

    def column(*names: str, default: float = np.nan) -> Vector:
        values = np.full(len(rows), default)
        for name in reversed(names):
            values = np.where(np.isfinite(given := numbers(data, name)), given, values)
        return values

    def setting(name: str, *others: str, rows_of: Mask | None = None) -> Vector:
        """A value that each file with pulsed rows, or with ``rows_of``, has to give."""
        needed = timed if rows_of is None else timed & rows_of
        values = column(name, *others, default=float(defaults.get(name, np.nan)))
        if (absent := needed & ~any_in_group(source_index(data), timed & np.isfinite(values))).any():
            raise rows.lacking(name, absent)
        return values

    t, t_pulse, pulse = column("t"), column("t_pulse"), column("pulse")
    timed, in_train = pulsed_rows(rows), np.isfinite(pulse)
    t_off = column("t_off")
    t_on = np.where(in_train, setting("t_on", rows_of=in_train), 0.0)

    # `vd` is the drain's own voltage, and stands for the supply only where there is no resistor.
    direct = np.isnan(column("vdd")) & np.isfinite(column("vd"))
    if (direct & timed & (column("r_sense") > 0)).any():
        raise rows.lacking("vdd")
    source = column("vs", default=0.0)
    levels = [rows.sign * (setting(*names) - source) for names in (("vg_on",), ("vg_off",), ("vdd", "vd"))]
    resistor = np.where(direct, 0.0, setting("r_sense", rows_of=~direct))
    table = pd.DataFrame(dict(enumerate([*levels, resistor, t_off, t_on])))

    first = first_pulses(data)
    if (early := pulse < first).any():
        raise InputError(
            f"{origin(data, early)}: has a pulse {pulse[early][0]:g}, but its train begins with pulse "
            f"{first[early][0]:g}. Give the number of the first pulse with --set first_pulse=NUMBER."
        )
    pulse = np.where(in_train, pulse - first + 1, 0.0)
    elapsed = np.where(in_train, np.where(np.isfinite(t_pulse), t_pulse, t - (pulse - 1) * (t_on + t_off)), t)
    elapsed[in_train & (elapsed > t_on * (1 + _ROUNDING))] = np.nan

    table = table.assign(pulse=pulse)
    whole = timed & np.isfinite(elapsed) & table.notna().all(axis=1).to_numpy()

    record = np.full(len(rows), -1, np.intp)
    groups = table[whole].groupby(list(table.columns))
    record[whole] = groups.ngroup().to_numpy()
    keys = [[float(value) for value in key] for key in groups.size().index.to_list()]
    records = [OnPhase(PulseBias(*levels), off, on, int(number)) for *levels, off, on, number in keys]
    for one in records:
        if fault := _fault(one, rows.type):
            raise InputError(f"{origin(data)}: {fault}")
    return Stimulus(records, record, elapsed)


def _fault(record: OnPhase, polarity: str) -> str:
    bias = record.bias
    if bias.vg_on <= bias.vg_off:
        side = "above" if polarity == "n" else "below"
        return f"for type {polarity}, vg_on has to be {side} vg_off. Check their signs, and the type."
    if bias.vdd == 0:
        return "the drain's supply equals the source's voltage, so no current flows. Check vdd, or vd."
    if min(record.t_off, record.t_on, bias.r_sense) < 0:
        return "t_off, t_on and r_sense cannot be negative. Correct them."
    if record.pulse > MOST_PULSES:
        return f"pulse {record.pulse} is outside 1 to {MOST_PULSES:,}. Use a shorter train."
    return ""
