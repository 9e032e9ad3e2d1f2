"""Which current flows where, judged from all terminals and from no model.

Each estimate bounds a current that would spoil the fit of another mechanism. A block keeps the rows where its
own window stands well above those bounds, and trusts each row as far as it does.
"""

from functools import cached_property

import numpy as np

from soifit.blocks.common.repeats import combined_codes
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common.sweeps import grouped, plateau, smooth, valley
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import levels
from soifit.measurements.table import source_index
from soifit.models.cmg import OperatingPoint

TERMINALS = ("id", "ig", "is", "ib")
THRESHOLD_CURRENT = 1e-7  # A for each square
LOW_DRAIN = 0.15  # V: up to here a junction neither ionizes nor leaks by its field
_LEAST_NOISE = 1e-14  # A; simulated data have none, and no meter is better
_JITTER = 2e-3  # V
_WIDE_RANGE = 1.2  # of the root of a junction's voltage: enough to see whether a current grows with it
_CLEAR_OFFSET = 4.0  # times the noise
_CLEAR_FALL = 0.03  # of a current
_OFFSET_ERROR = 0.25  # the share of an offset that may be left after it is taken off
_SLOWEST_SWING = 2.0  # in ideal swings
_HOLE_MARGIN = 100.0  # in the on state of a p device holes tunnel, up to this many times less than electrons
_HIDDEN_GIDL = 3.0  # GIDL goes on growing under the current that opposes it, to about this many times
_DIODE_SLOPE = 2.5  # kT/q for a factor of e: a forward diode is steeper than this


class TerminalCurrents:
    """The terminal currents of ``rows`` [A] with n-type signs, NaN where not measured, and their parts."""

    def __init__(self, rows: Rows, at: OperatingPoint, criterion: float = THRESHOLD_CURRENT) -> None:
        self.rows, self.at = rows, at
        rows.leave_out_flagged()
        self.valid: Mask = rows.usable.copy()
        self.current = {name: np.where(self.valid, rows.optional(name), np.nan) for name in TERMINALS}
        self.drop = np.abs(at.vds)
        self.gate = at.vgs - np.minimum(at.vds, 0.0)  # over the channel's low end
        self.oxide_volts = np.maximum(np.abs(at.vgs), np.abs(at.vgs - at.vds))  # at the end that has more
        self.threshold_current = criterion * at.w / rows.number("l")
        self.device = combined_codes(rows.specimen, rows.temperature_level)
        self._noise: dict[str, float] = {}
        self._floor: dict[str, Vector] = {}
        self._measured = self.current
        self.offset: dict[str, Vector] = {}  # what was taken off each current
        self._offset_error: dict[str, Vector] = {}

    def less_offset(self, terminal: str) -> "TerminalCurrents":
        """These currents, less the part of one that the gate does not move, where it is over the noise."""
        offset, growth = (self._gate_offset(), 0.0) if terminal == "ig" else self._junction_offset(terminal)
        # All of a device's sweeps lose theirs, or none: a step between them would bend the fit.
        offset, largest = np.nan_to_num(offset), np.zeros(self.device.max() + 1)
        np.maximum.at(largest, self.device, np.abs(offset))
        offset = np.where(largest[self.device] >= _CLEAR_OFFSET * self.noise(terminal), offset, 0.0)
        if not offset.any():
            return self
        corrected = TerminalCurrents(self.rows, self.at)
        corrected.current = self.current | {terminal: self.current[terminal] - offset}
        corrected.offset, corrected._noise = {terminal: offset}, self._noise
        corrected._offset_error = {terminal: np.abs(offset) * np.maximum(growth, _OFFSET_ERROR)}
        return corrected

    def _junction_offset(self, terminal: str) -> tuple[Vector, Vector]:
        """The level of each gate sweep, and the share by which it may have grown from where it was seen.

        A sweep that has no flat stretch takes its level from the other drain voltages, or else from other
        reverse body biases. A meter's offset is the same there, and a junction's generation current goes
        with the root of its voltage.
        """
        offset, growth = self._plateaus(terminal), np.zeros(len(self.rows))
        root = np.sqrt(np.maximum(np.maximum(self.at.vds, 0.0) - self.at.vbs, _JITTER))
        is_seen = np.isfinite(offset)
        for alike in [
            *grouped(combined_codes(self.device, self.body_level), self.drop, self.valid),
            *grouped(self.device, self.drop, self.valid & (self.at.vbs < _JITTER)),
        ]:
            known, unknown = alike[is_seen[alike]], alike[np.isnan(offset[alike])]
            if known.size and root[known].max() > _WIDE_RANGE * root[known].min():
                offset[unknown] = np.polyval(np.polyfit(root[known], offset[known], 1), root[unknown])
            elif known.size:
                offset[unknown] = level = np.median(offset[known])
                if (level < 0) == (terminal == "ib") and root[known].max() ** 2 > 2 * _JITTER:
                    growth[unknown] = root[unknown] / root[known].max() - 1
        return offset, growth

    def _gate_offset(self) -> Vector:
        """The gate current of each device with next to no voltage across its oxide, if that is level."""
        volts, gate = self.oxide_volts, self.current["ig"]
        code = combined_codes(self.device, self.body_level)
        offset = np.zeros(code.max() + 1)
        for rows in grouped(code, volts, (volts <= LOW_DRAIN) & np.isfinite(gate)):
            level = float(np.median(gate[rows[volts[rows] < volts[rows[0]] + _JITTER]]))
            if volts[rows[0]] < _JITTER or (rows.size > 1 and np.ptp(gate[rows]) < abs(level)):
                offset[code[rows[0]]] = level
        return np.asarray(offset[code])

    def offset_error(self, terminal: str) -> Vector:
        return self._offset_error.get(terminal, np.zeros(len(self.rows)))

    def has(self, terminal: str) -> bool:
        return bool(np.isfinite(self.current[terminal]).any())

    def size(self, terminal: str) -> Vector:
        """The magnitude of a current; 0 where it was not measured."""
        return np.asarray(np.abs(np.nan_to_num(self.current[terminal])))

    def noise(self, terminal: str) -> float:
        if terminal not in self._noise:
            measured = self.rows.noise(terminal) if self.has(terminal) else 0.0
            given = "noise_floor" in self.rows.data
            self._noise[terminal] = max(measured, 1e-30 if given else _LEAST_NOISE)
        return self._noise[terminal]

    @cached_property
    def body_level(self) -> Index:
        return levels(self.at.vbs, _JITTER)

    def body_step(self, among: Mask) -> Vector:
        """How far [V] each row's body bias is from its device's one nearest 0 V, ``among`` these rows."""
        step = np.full(len(self.rows), np.nan)
        for device in grouped(self.device, np.abs(self.at.vbs), among):
            nearest = self.body_level[device] == self.body_level[device[0]]
            step[device] = np.where(nearest, 0.0, np.abs(self.at.vbs[device] - self.at.vbs[device[0]]))
        return step

    @cached_property
    def gate_sweeps(self) -> list[Index]:
        """Rows that differ in the gate's voltage alone, in rising order; also across output curves."""
        curves = self.rows.curves
        swept = (np.array(curves.swept) == "vg")[curves.index]
        record = np.where(swept, curves.index, -1 - source_index(self.rows.data))
        code = combined_codes(self.device, levels(self.at.vds, _JITTER), self.body_level, record)
        return grouped(code, self.at.vgs, self.valid)

    @cached_property
    def channel(self) -> Vector:
        """The current through the channel's low end, free of what flows into a body contact."""
        source, drain = -self.current["is"], self.current["id"]
        body = np.nan_to_num(self.current["ib"])
        forward, backward = np.where(np.isnan(source), drain + body, source), -drain
        return np.where(self.at.vds >= 0, forward, np.where(np.isnan(drain), body - source, backward))

    @cached_property
    def channel_noise(self) -> float:
        return self.noise("is") if self.has("is") else float(np.hypot(self.noise("id"), self.noise("ib")))

    @cached_property
    def channel_background(self) -> Vector:
        return self.channel_leak + self.channel_noise

    @cached_property
    def channel_leak(self) -> Vector:
        """How much of `channel` may be another current; all of it where the gate has switched it off."""
        background = np.maximum(self.size("ig") - 2 * self.noise("ig"), 0.0)
        for sweep in self.gate_sweeps:
            if (sweep := sweep[np.isfinite(self.channel[sweep])]).size:
                current = np.abs(self.channel[sweep])
                bottom, _ = valley(current, self.channel_noise)
                # Neither noise on a saturated current nor its fall under a high gate field is a leak.
                if bottom and (self.gate[sweep[0]] < 0 or current[bottom] < self.threshold_current[sweep[0]]):
                    background[sweep] += np.where(np.arange(sweep.size) <= bottom, current, current[bottom])
        return np.where(self.drop < 5 * _JITTER, background + np.abs(self.channel), background)

    @cached_property
    def conducting(self) -> Mask:
        """Where the channel's current is near threshold or above it."""
        return np.asarray(
            self.channel > np.maximum(0.1 * self.threshold_current, 5 * self.channel_background)
        )

    def floor(self, terminal: str) -> Vector:
        """A bound on the part of a current that the gate does not move: an offset, or junction leakage."""
        if terminal not in self._floor:
            floor = self._plateaus(terminal)
            # With both junctions in reverse, a steady current into the body can only be the meter's.
            reverse = (
                (terminal == "ib") & (self.at.vbs <= np.minimum(self.at.vds, 0.0) + _JITTER) & (floor > 0)
            )
            # With no voltage on them, so can one of either sign.
            reverse |= (terminal == "ib") & (self.drop + np.abs(self.at.vbs) < _JITTER) & (floor < 0)
            offset = np.zeros(self.device.max() + 1)
            np.maximum.at(offset, self.device[reverse], np.abs(floor[reverse]))
            floor = np.fmax(self._filled(np.abs(floor)), offset[self.device] / 3)  # it differs between sweeps
            self._floor[terminal] = np.fmax(floor, self.offset_error(terminal))
        return self._floor[terminal]

    def _plateaus(self, terminal: str) -> Vector:
        """The level at which a current is flat along each gate sweep; NaN where it is not."""
        current, floor = self.current[terminal], np.full(len(self.rows), np.nan)
        # Ionization levels off too, and so does the channel.
        quiet = np.isfinite(current) & ~(self.conducting & ((self.drop > LOW_DRAIN) | (terminal != "ib")))
        for sweep in self.gate_sweeps:
            seen = sweep[quiet[sweep]]
            floor[sweep] = plateau(self.at.vgs[seen], current[seen], self.noise(terminal))
        return floor

    def _filled(self, floor: Vector) -> Vector:
        """A sweep that never gets down to its floor has that of the other drain voltages."""
        for alike in grouped(combined_codes(self.device, self.body_level), self.drop, self.valid):
            if (known := np.isfinite(floor[alike])).any():
                floor[alike[~known]] = np.median(floor[alike[known]])
        return floor

    def imbalance(self) -> Vector:
        """By how much the four currents miss summing to zero; 0 unless all were measured.

        A meter's offset unbalances them as measured, and junction leakage once it is taken off one of them.
        """
        sums = [np.abs(np.nan_to_num(sum(currents.values()))) for currents in (self._measured, self.current)]
        return np.asarray(np.minimum(*sums))

    @cached_property
    def _gate_body_curves(self) -> list[tuple[Index, Vector, Vector, float]]:
        """For each device: its rows, the current from body to gate against Vgb, and what GIDL takes from it.

        GIDL opposes that current in the body, so the largest reading at each Vgb is the truest.
        """
        vgb, body, gate = self.at.vgs - self.at.vbs, self.current["ib"], -self.current["ig"]
        paired, level, curves = np.maximum(np.fmin(body, gate), 0.0), levels(vgb, _JITTER), []
        for device in grouped(self.device, vgb, np.isfinite(body) & (vgb < 0)):
            firsts = np.flatnonzero(np.diff(level[device], prepend=-1))
            current, net = (np.maximum.reduceat(one[device], firsts) for one in (paired, body))
            opposed = _HIDDEN_GIDL * max(-float(net.min()) - 3 * self.noise("ib"), 0.0)
            curves.append((device, vgb[device][firsts], current, opposed))
        return curves

    @cached_property
    def gate_body(self) -> Vector:
        """The current from body to gate in the off state: tunnelling in accumulation, or a diode."""
        found = np.zeros(len(self.rows))
        for device, volts, current, _ in self._gate_body_curves:
            # It can only grow as the gate goes further down.
            growing = np.maximum.accumulate(np.maximum(current - 3 * self.noise("ib"), 0.0)[::-1])[::-1]
            found[device] = np.interp((self.at.vgs - self.at.vbs)[device], volts, growing)
        return np.asarray(np.fmin(found, np.abs(self.current["ig"])))

    @cached_property
    def diode(self) -> Vector:
        """The part of `gate_body` that rises like a forward diode.

        Tunnelling starts as steeply, but bends over near flat band and long before it outgrows the gate
        current of the on state.
        """
        found, margin = np.zeros(len(self.rows)), 1.0 if self.at.n_type else _HOLE_MARGIN
        for device, volts, current, opposed in self._gate_body_curves:
            seen = current > 5 * max(self.noise("ib"), self.noise("ig"))
            # The difference of two currents is steep where it crosses zero, though neither of them is.
            slopes = -np.diff(np.log(np.maximum(current + opposed, self.noise("ib")))) / np.diff(volts)
            steep = np.flatnonzero(seen[:-1] & (slopes * self.at.vt[device[0]] * _DIODE_SLOPE > 1))
            if steep.size:
                top, same = steep[0], self.device == self.device[device[0]]
                on_state = self.size("ig")[same & (self.at.vgs > 0.8)]
                if top == 0 or (on_state.size and current[top] > margin * on_state.max()):
                    beyond = (self.at.vgs - self.at.vbs)[device] - volts[top]
                    tail = current[top] * np.exp(-slopes[top] * np.maximum(beyond, 0.0))
                    found[device] = np.where(beyond < 0, self.gate_body[device], tail)
        return found

    def turned_over(self, window: Vector, noise: float) -> Mask:
        """The rows of a gate sweep in which the body's current ``window`` falls as the gate goes further off.

        GIDL never does that. Tunnelling in accumulation opposes it, and the gate then carries the difference.
        """
        found = np.zeros(len(self.rows), bool)
        for sweep in self.gate_sweeps:
            off = sweep[np.isfinite(window[sweep]) & (self.gate[sweep] < 0) & ~self.conducting[sweep]]
            if off.size and (peak := int((level := smooth(window[off])).argmax())):
                fall, top = level[peak] - level[0], off[peak]
                is_clear = fall > _CLEAR_FALL * level[peak] + _CLEAR_OFFSET * noise
                if is_clear and level[peak] > self.channel[top] and self.size("ig")[off[0]] > fall / 3:
                    found[off[:peak]] = True
        return found

    def channel_driven(self, window: Vector, noise: float, spoilt: Mask) -> Vector:
        """A bound on the part of the current ``window`` that the channel drives.

        Along a gate sweep, that is all of it after the current's minimum. Before the minimum, the bound falls
        with a slow subthreshold swing. The ``spoilt`` rows are not used to find the minimum.
        """
        found = np.abs(window)
        for sweep in self.gate_sweeps:
            if (seen := sweep[np.isfinite(window[sweep]) & ~spoilt[sweep]]).size:
                place, rises = valley(window[seen], noise)
                bottom = seen[place]
                # Where the sweep ends before the channel shows, that may still be all of it at 0 V.
                edge = self.gate[bottom] if rises else max(self.gate[bottom], 0.0)
                before = sweep[self.gate[sweep] <= self.gate[bottom]]
                distance = (edge - self.gate[before]) / (_SLOWEST_SWING * self.at.vt[before])
                found[before] = max(window[bottom], 0.0) * np.exp(-distance)
        return found

    @cached_property
    def off_state_body(self) -> Vector:
        """A bound on GIDL under ionization: the least body current at any lower gate voltage, if the sweep
        starts where the body's current is no mere fraction of the channel's."""
        found, body = np.zeros(len(self.rows)), -self.current["ib"] + self.gate_body
        for sweep in self.gate_sweeps:
            sweep = sweep[np.isfinite(body[sweep])]
            if (off := (self.channel[sweep] < 3 * body[sweep]) & ~self.conducting[sweep]).any():
                sweep = sweep[np.flatnonzero(off)[-1] :]
                found[sweep] = np.minimum.accumulate(np.maximum(smooth(body[sweep]), 0.0))
        return found

    @cached_property
    def body_at_rest(self) -> Vector:
        """The body's current at the same gate and body voltages with the drain low: tunnelling and offset."""
        found, body = np.zeros(len(self.rows)), self.current["ib"]
        code = combined_codes(self.device, levels(self.at.vgs, _JITTER), self.body_level)
        for sweep in grouped(code, self.drop, np.isfinite(body)):
            if (low := sweep[self.drop[sweep] <= LOW_DRAIN]).size:
                found[sweep] = max(abs(float(np.median(body[low]))) - self.noise("ib"), 0.0)
        return found
