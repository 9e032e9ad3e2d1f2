"""The cables between the virtual instruments and the device, as the bench file describes them."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from soifit.bench.clock import Clock
from soifit.bench.virtual.devices import DrainBias, SimulatedDevice
from soifit.bench.wiring import TERMINALS, Bench, PulsedWiring
from soifit.models.physics import Array

_CABLE = 100e-12  # F, charged through an SMU's finite speed after each step
_SMU_RESPONSE = 1.5e-3  # s
_SUPPLY_RECOVERY = 70e-6  # s
_GENERATOR_OHMS = 50.0
_LEAST_OHMS = 0.1  # stands in for an amplifier's input of 0 Ω
_FORGOTTEN = 20  # time constants
_KEPT_SEGMENTS = 4000
_TIMES = np.concatenate([[0.0], np.geomspace(1e-9, 1e3, 1201)])


class Drive(NamedTuple):
    """An output: the voltage that it forces, or None if it is open, and the most current it gives [A]."""

    volts: float | None = None
    limit: float = math.inf
    on: bool = False


class Change(NamedTuple):
    terminal: str
    volts: float


@dataclass
class _Segment:
    """A stretch of time in which the gate and the supply stand still."""

    start: float
    gate: float
    supply: float
    entry: tuple[float, float] | None = None  # the device's state and the drain's voltage, once worked out
    high_pass: dict[float, float] = field(default_factory=dict)  # at its end, for each time constant


@lru_cache(maxsize=256)
def _response(
    device: SimulatedDevice, state: float | None, vg: float, supply: float, ohms: float
) -> tuple[Array, Array]:
    return device.transient(state, vg, supply, ohms, _TIMES)


@lru_cache(maxsize=4)
def _fading(tau: float) -> Array:
    """How much of a step between two of `_TIMES` is left at each later one, in a high-pass filter."""
    age = _TIMES[:, None] - (_TIMES[1:] + _TIMES[:-1]) / 2
    return np.where(age > 0, np.exp(-np.abs(age) / tau), 0.0)


class BenchCircuit:
    wiring: PulsedWiring | None  # replace it to make the cables differ from the bench file

    def __init__(self, bench: Bench, clock: Clock) -> None:
        self.clock, self.line_frequency = clock, bench.line_frequency
        self.imperfections = bench.virtual
        self.history: list[Change] = []  # every voltage that a terminal has been given
        self.hazards: list[str] = []
        self.excesses: list[str] = []  # each time that a terminal was powered beyond the bench's limits
        self.drives: dict[str, Drive] = {}
        self._outputs: dict[tuple[str, int], Drive] = {}  # of all instruments, connected or not
        self._stepped = dict.fromkeys(TERMINALS, (0.0, 0.0))  # when, and by how much
        self._device, self._bench = SimulatedDevice(), bench
        self._connect(bench)

    def rewire(self, bench: Bench) -> None:
        """As a switch matrix would, to another of the bench's wirings."""
        if bench.terminals != self._bench.terminals:
            self._connect(bench)

    def _connect(self, bench: Bench) -> None:
        if any(drive.on for drive in self._outputs.values()):
            self.hazards.append("the matrix switched with an output on")
        self._bench, self.wiring = bench, bench.pulsed
        self._terminals = {(wire.instrument, wire.channel): name for name, wire in bench.driven.items()}
        self._grounded = set(bench.terminals) - set(bench.driven)
        self.drives = {name: self._outputs.get(output, Drive()) for output, name in self._terminals.items()}
        self.mount(self._device)

    @property
    def live(self) -> list[str]:
        """The terminals whose output is on."""
        return [terminal for terminal, drive in self.drives.items() if drive.on]

    def mount(self, device: SimulatedDevice) -> None:
        if self.live:
            self.hazards.append("the needles moved with an output on")
        self._device = device
        self._solution: dict[str, tuple[float, float, bool]] | None = None
        self._segments = [_Segment(-math.inf, self._volts("gate"), self._volts("drain"))]

    def is_biased(self, instrument: str) -> bool:
        return any(self._volts(name) for (owner, _), name in self._terminals.items() if owner == instrument)

    def apply(self, instrument: str, channel: int, drive: Drive) -> None:
        self._outputs[instrument, channel] = drive
        terminal = self._terminals.get((instrument, channel))
        if terminal is None or drive == self.drives[terminal]:
            return
        before, now = self._volts(terminal), self.clock.now()
        self.drives[terminal], self._solution = drive, None
        self._note_stress(terminal, self._volts(terminal), drive.limit)
        if (volts := self._volts(terminal)) != before:
            self.history.append(Change(terminal, volts))
            self._stepped[terminal] = (now, volts - before)
            if self.wiring and terminal in ("gate", "drain"):
                self._append_edges([(now, self._volts("gate"))])

    def pulse(self, instrument: str, channel: int, edges: Sequence[tuple[float, float]]) -> None:
        """A generator's edges: the seconds from now, and the voltage after each."""
        if self._terminals.get((instrument, channel)) == "gate":
            self.history += [Change("gate", volts) for _, volts in edges[:2]]
            for _, volts in edges[:2]:
                self._note_stress("gate", volts, math.inf)
            self._append_edges([(self.clock.now() + delay, volts) for delay, volts in edges])

    def read(self, instrument: str, channel: int) -> tuple[float, float, bool]:
        """An SMU's voltage, its current, and whether that is limited."""
        terminal = self._terminals.get((instrument, channel))
        if terminal is None:
            return 0.0, 0.0, False
        if self.wiring and terminal == "drain":
            supply, limit = self._volts("drain"), self.drives["drain"].limit
            drain = float(self.sample("drain", np.array([self.clock.now()]))[0])
            amps = (supply - drain) / self._series_ohms
            if self.wiring.supply_probe:
                amps += supply / self.wiring.supply_probe.resistance
            return supply, min(max(amps, -limit), limit), abs(amps) > limit
        self._solution = self._solution or self._solve()
        volts, amps, limited = self._solution[terminal]
        if terminal == "body" and not self._device.has_body_contact:
            volts, amps = self._volts("body"), 0.0
        when, step = self._stepped[terminal]
        charging = _CABLE * step / _SMU_RESPONSE * math.exp((when - self.clock.now()) / _SMU_RESPONSE)
        return volts, amps + charging, limited

    def hum_current(self, nplc: float) -> float:
        """What is left of the hum in a reading that begins now [A]. Whole cycles cancel."""
        phase, cycles = 2 * math.pi * self.line_frequency * self.clock.now(), 2 * math.pi * nplc
        return self.imperfections.hum_current * (math.cos(phase) - math.cos(phase + cycles)) / cycles

    def seen(self, node: str, t: Array) -> Array:
        """What the probe on a node passes to the scope, before its attenuation."""
        volts, added, gain = self.sample(node, t), self.imperfections, 1.0
        if node == "drain" and self.wiring and self.wiring.amplifier:
            gain, most = -self.wiring.amplifier.gain / self._series_ohms, self.wiring.amplifier.most_volts
            volts = np.clip(gain * (volts - self.sample("supply", t)), -most, most)
        if node == "drain" and (added.probe_trim or added.ringing):
            volts = volts + gain * self._in_segments(t, self._probe_error)
        return volts + added.hum * np.sin(2 * math.pi * self.line_frequency * t) if added.hum else volts

    def probed(self, channel: int) -> tuple[str, float] | None:
        """The node on a scope's channel, and its probe's attenuation."""
        probes = self.wiring.probes if self.wiring else {}
        return next(
            ((node, probe.attenuation) for node, probe in probes.items() if probe.channel == channel), None
        )

    def gate_edge(self, since: float, level: float, rising: bool) -> float | None:
        """When the gate first crosses ``level`` after ``since``, as far as is known yet."""
        for place in range(self._segment_at(since) + 1, len(self._segments)):
            before, after = self._segments[place - 1].gate, self._segments[place].gate
            if (before < level <= after) if rising else (before > level >= after):
                return self._segments[place].start
        return None

    def sample(self, node: str, t: Array) -> Array:
        """The voltage of "gate", "drain" or "supply" at rising times."""
        return self._in_segments(t, partial(self._node, node))

    @property
    def _series_ohms(self) -> float:
        assert self.wiring
        return max(self.wiring.series_ohms, _LEAST_OHMS)

    def _note_stress(self, terminal: str, volts: float, amps: float) -> None:
        if terminal == "gate":
            self._device.stress(volts)
        limit = self._bench.limits[terminal]
        most = limit.amps if limit.amps and self._bench.has_smu(terminal) else math.inf
        if volts and not (limit.volts[0] <= round(volts, 9) <= limit.volts[1] and amps <= most):
            self.excesses.append(f"{terminal}: {volts:g} V within {amps:g} A")

    def _in_segments(self, t: Array, signal: Callable[[int, Array], Array]) -> Array:
        """``signal`` gets a segment's place, and the times into it."""
        volts = np.empty(t.size)
        for place in range(self._segment_at(t[0]), self._segment_at(t[-1]) + 1):
            segment, later = self._segments[place], self._segments[place + 1 : place + 2]
            inside = slice(t.searchsorted(segment.start), t.searchsorted(later[0].start) if later else None)
            volts[inside] = signal(place, t[inside] - segment.start)
        return volts

    def _volts(self, terminal: str) -> float:
        return self.drives.get(terminal, Drive()).volts or 0.0

    def _segment_at(self, time: float) -> int:
        return max(bisect_right(self._segments, time, key=lambda segment: segment.start) - 1, 0)

    def _append_edges(self, edges: list[tuple[float, float]]) -> None:
        kept = self._segments[: self._segment_at(self.clock.now()) + 1]
        if len(kept) > _KEPT_SEGMENTS:
            kept = kept[-_KEPT_SEGMENTS // 2 :]
            kept[0] = _Segment(-math.inf, kept[0].gate, kept[0].supply)
        kept[-1].high_pass.clear()  # it ends at another time now
        share = 1 / (1 + _GENERATOR_OHMS / self._device.gate_ohms)
        self._segments = kept + [_Segment(time, share * gate, self._volts("drain")) for time, gate in edges]

    def _bias(self, place: int) -> DrainBias:
        """What the device gets in a segment, with the probe's load."""
        assert self.wiring
        segment, ohms = self._segments[place], self._series_ohms
        share = 1.0 if self.wiring.amplifier else 1 / (1 + ohms / self.wiring.drain_probe.resistance)
        return segment.gate, share * segment.supply, share * ohms

    def _waveform(self, place: int) -> tuple[Array, Array]:
        """The state and the drain's voltage at `_TIMES` into a segment, but for the drain's capacitance."""
        entry = self._segments[place].entry
        return _response(self._device, entry[0] if entry else None, *self._bias(place))

    def _drain(self, place: int) -> tuple[Array, float]:
        """The drain's waveform in a segment, and the step with which that begins."""
        known = next(
            earlier for earlier in range(place, -1, -1) if not earlier or self._segments[earlier].entry
        )
        for earlier in range(known, place):
            length = self._segments[earlier + 1].start - self._segments[earlier].start
            state, drain = (
                float(np.interp(length, _TIMES, waveform)) for waveform in self._waveform(earlier)
            )
            state = self._device.switched(state, self._bias(earlier), self._bias(earlier + 1))
            self._segments[earlier + 1].entry = (round(state, 7), drain)
        entry, waveform = self._segments[place].entry, self._waveform(place)[1]
        return waveform, float(waveform[0] - entry[1]) if entry else 0.0

    def _high_pass(self, place: int, elapsed: Array, tau: float) -> Array:
        """The drain's voltage behind a high-pass filter with this time constant."""
        waveform, step = self._drain(place)
        if place:
            before = self._segments[place].start - self._segments[place - 1].start
            # An earlier segment is forgotten along with all before it, which bounds the recursion.
            step += self._remembered(place - 1, before, tau) if before < _FORGOTTEN * tau else 0.0
        return np.asarray(
            step * np.exp(-elapsed / tau) + np.interp(elapsed, _TIMES, _fading(tau) @ np.diff(waveform))
        )

    def _remembered(self, place: int, length: float, tau: float) -> float:
        memory = self._segments[place].high_pass
        if tau not in memory:
            memory[tau] = float(self._high_pass(place, np.array([length]), tau)[0])
        return memory[tau]

    def _probe_error(self, place: int, elapsed: Array) -> Array:
        added, error = self.imperfections, np.zeros(elapsed.size)
        if added.probe_trim:
            error += added.probe_trim * self._high_pass(place, elapsed, added.probe_tail)
        if added.ringing and place:
            envelope = (
                added.ringing.amplitude * self._drain(place)[1] * np.exp(-elapsed / added.ringing.decay)
            )
            error += envelope * np.cos(2 * math.pi * added.ringing.frequency * elapsed)
        return error

    def _node(self, node: str, place: int, elapsed: Array) -> Array:
        assert self.wiring
        segment, lag = self._segments[place], self.wiring.time_constant
        if node == "gate":
            return np.full(elapsed.size, segment.gate)
        sag = np.zeros(elapsed.size)
        if self.imperfections.supply_sag and not self.wiring.amplifier:
            share = self.imperfections.supply_sag / self._series_ohms
            sag += share * self._high_pass(place, elapsed, _SUPPLY_RECOVERY)
        if node == "supply":
            return segment.supply + sag
        waveform, step = self._drain(place)
        return np.asarray(np.interp(elapsed - lag, _TIMES, waveform) - step * np.exp(-elapsed / lag) + sag)

    def _solve(self) -> dict[str, tuple[float, float, bool]]:
        """An open body, and an SMU in compliance, each take the voltage at which their current is met."""
        volts = {terminal: self._volts(terminal) for terminal in TERMINALS}
        span = (min(volts.values()) - 0.01, max(volts.values()) + 0.01)

        def settle(terminal: str, amps: float) -> None:
            def excess(level: float) -> float:
                return self._device.currents({**volts, terminal: level}).get(terminal, 0.0) - amps

            if excess(span[0]) * excess(span[1]) < 0:
                volts[terminal] = brentq(excess, *span, xtol=1e-9)

        is_held = "body" in self._grounded or self.drives.get("body", Drive()).volts is not None
        if not (is_held and self._device.has_body_contact):
            settle("body", 0.0)
        currents, limited = self._device.currents(volts), {}
        for terminal, drive in reversed(self.drives.items()):
            if abs(amps := currents.get(terminal, 0.0)) > drive.limit:
                limited[terminal] = math.copysign(drive.limit, amps)
                settle(terminal, limited[terminal])
                currents = self._device.currents(volts)
        currents = {**currents, **limited}
        return {name: (volts[name], currents.get(name, 0.0), name in limited) for name in TERMINALS}
