"""Drain current after single gate pulses, and during a train of them.

A scope's offset error can exceed the overshoot, so it only measures the change from the steady state,
at unchanged settings. The steady current itself comes from the SMU.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from soifit.bench.drivers.generator import Burst
from soifit.bench.drivers.scope import Trace
from soifit.bench.plan import GatePulses, Pulsed, Train
from soifit.bench.procedure import Procedure, Row, Step
from soifit.bench.rig import Rig
from soifit.bench.shots import SUPPLY_HEADROOM, Shots, before_trigger, between, level, mean_of
from soifit.bench.wiring import Bench
from soifit.measurements.table import Value
from soifit.measurements.units import format_quantity
from soifit.support.errors import InputError

_SETTLING = 8  # time constants of the drain node, after which its step is 1 % of a small overshoot
_FIRST_RECORD = 40  # its end over its start
_WIDEST_RATIO = 80  # of the ends of neighbouring records
_TRANSFER = 0.3  # s a shot, with arming
_WIDENINGS = 3


class Record(NamedTuple):
    """Averaged shots at one timebase."""

    excess: Trace  # the drain current over its steady value [A], in place of volts
    gate: Trace
    noise: float  # A, of one sample of one shot


class _Pulses(Procedure):
    one_row_a_step = False
    POINTS = 10_000
    _shots: Shots

    def __init__(self, plan: GatePulses, bench: Bench) -> None:
        super().__init__(bench)
        if not bench.pulsed:
            raise InputError(
                "it pulses the gate, and this bench has no [pulsed] table with a scope and a resistor."
            )
        self._common, self._wiring = plan, bench.pulsed
        self._t_start = max(plan.t_start, _SETTLING * bench.pulsed.time_constant, 4 * plan.t_edge)
        self._drain_nodes = [node for node in bench.pulsed.probes if node != "gate"]
        self._baseline_shots = math.ceil(plan.averages / 2)
        self._gate_tried = False
        needed = SUPPLY_HEADROOM * max(plan.vdd) / bench.pulsed.r_sense
        if needed > (most := bench.limits["drain"].amps or 0.0):
            raise InputError(
                f"vdd = {max(plan.vdd):g} V through r_sense needs a compliance of {needed:.3g} A, "
                f"over the drain's limit of {most:g} A."
            )

    @property
    def header(self) -> dict[str, Value]:
        plan = self._common
        return {"t_edge": plan.t_edge, "hold": plan.hold, "averages": float(plan.averages)}

    def begin(self, rig: Rig) -> None:
        self._gate_tried = False

    def _step(self, curve: str, sign: int, vdd: float, times: dict[str, float], seconds: float) -> Step:
        plan = self._common
        on, off, vdd, ve = (sign * volts + 0.0 for volts in (plan.vg_on, plan.vg_off, vdd, plan.ve))
        settings = {
            "vg_on": on,
            "vg_off": off,
            "vdd": vdd,
            "r_sense": self._wiring.r_sense,
            "ve": ve,
            **times,
        }
        biases = tuple({"substrate": ve, "source": 0.0, "gate": gate, "drain": vdd} for gate in (on, off))
        return Step(f"{curve} at vdd = {vdd:g} V", settings, biases, seconds)

    def _prepare(self, rig: Rig, bursts: list[Burst]) -> None:
        plan = self._common
        self._shots = Shots(rig, edge=plan.t_edge, hold=plan.hold)
        self._shots.prepare({"substrate": abs(plan.ve), "source": 0.0, "drain": max(plan.vdd)}, self.POINTS)
        # Learn now, with the outputs off, whether the generator can do it all.
        self._shots.program(plan.vg_on, plan.vg_off, *bursts)
        rig.generator[0].reset()

    def _start(self, step: Step, burst: Burst, *, resting_on: bool) -> None:
        idle, active = (step.settings[name] for name in ("vg_on", "vg_off")[:: 1 if resting_on else -1])
        if not self._gate_tried:
            self._shots.try_gate(idle, active)
            self._gate_tried = True
        self._shots.start(idle, active, burst, step.biases[0])

    def _survey(self, burst: Burst, vd: float) -> float:
        """With the gate resting on: check the pulse and the drain. Returns the drain's level on the scope."""
        self._shots.aim(burst.period, at_start=True)
        traces = self._shots.shoot("gate", "drain")
        self._shots.check_gate(traces["gate"])
        self._shots.check_drain(traces["drain"], vd)
        return float(before_trigger(traces["drain"]).mean())

    def _zoom(self, levels: list[float], supply: float, widening: int) -> None:
        """Onto levels that a coarse shot found; they are uncertain by that scale's offset error."""
        low, high = min(levels), max(levels)
        margin = (0.15 * (high - low) + 0.03 * abs(supply)) * 2.5**widening
        self._shots.show("drain", low - margin, high + margin)
        if "supply" in self._drain_nodes:
            self._shots.show("supply", supply - margin, supply + margin)

    def _drop(self, traces: dict[str, Trace]) -> Trace:
        """The drain current [A], short of a constant. The node's capacitance delays it by its RC."""
        wiring, drain = self._wiring, traces["drain"]
        amps = -drain.volts * (1 / wiring.r_sense + 1 / wiring.drain_probe.resistance)
        if "supply" in traces:
            amps = amps + np.interp(drain.t, *traces["supply"]) / wiring.r_sense
        return Trace(drain.t - wiring.time_constant, amps)

    def _baseline(self, seconds: float) -> tuple[float, float]:
        """The steady on state's `_drop` and its noise [A], from the samples before the gate turns off."""
        self._shots.aim(seconds, at_start=True)
        shots = (self._drop(self._shots.shoot(*self._drain_nodes)) for _ in range(self._baseline_shots))
        samples = np.concatenate([before_trigger(shot) for shot in shots])
        return float(samples.mean()), float(samples.std())

    def _average(self) -> tuple[Trace, Trace]:
        """The mean `_drop` of the plan's shots, and the gate in the first."""
        first = self._shots.shoot("gate", *self._drain_nodes)
        others = (self._drop(self._shots.shoot(*self._drain_nodes)) for _ in range(self._common.averages - 1))
        return mean_of([self._drop(first), *others]), first["gate"]

    def _bins(self, record: Record, origin: float, start: float, stop: float) -> Iterator[tuple[float, ...]]:
        """Time after ``origin``, excess current, gate voltage and samples, in equal steps of log time."""
        count = max(round(math.log10(stop / start) * self._common.points_per_decade), 1)
        t, amps = record.excess
        for first, last in pairwise(t.searchsorted(origin + np.geomspace(start, stop, count + 1))):
            if last > first:
                gate = np.interp(t[first:last] + self._wiring.time_constant, *record.gate).mean()
                samples = (last - first) * self._common.averages
                yield (
                    float(t[first:last].mean() - origin),
                    float(amps[first:last].mean()),
                    float(gate),
                    float(samples),
                )

    def _cells(
        self, record: Record, id_dc: float, excess: float, gate: float, samples: float, flag: str
    ) -> Row:
        flag = "clipped" if math.isnan(excess) else flag
        return (
            *_rounded(8, id_dc + excess, id_dc),
            *_rounded(4, gate),
            samples,
            *_rounded(3, record.noise),
            flag,
        )

    def _overdriven(self, coarse: float, fine: float, coarse_scale: float) -> bool:
        """Whether two scales disagree on a current [A], as when an amplifier is slow to recover."""
        return abs(fine - coarse) > 0.05 * abs(coarse) + 0.04 * coarse_scale / self._wiring.r_sense

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def _rounded(digits: int, *values: float) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


_MEASURED = ("id", "id_dc", "vg_scope", "samples", "noise_floor", "flag")
_OVERDRIVE = (
    "The zoomed and the coarse shot disagree soon after the edge; those rows are flagged `overdrive`. "
    "The scope may recover slowly from the off level: raise t_start."
)


class SinglePulses(_Pulses):
    columns = ("t", *_MEASURED)

    def __init__(self, plan: Pulsed, bench: Bench) -> None:
        super().__init__(plan, bench)
        if plan.t_stop < 2 * self._t_start:
            raise InputError(f"t_stop is too short: the drain node needs {self._t_start:.3g} s to settle.")
        self._plan = plan
        first = min(_FIRST_RECORD * self._t_start, plan.t_stop)
        later = math.ceil(math.log(plan.t_stop / first, _WIDEST_RATIO) - 1e-9)
        self._ends: list[float] = np.geomspace(first, plan.t_stop, later + 1).tolist()
        self._supply: float | None = None
        self._id_dc = self._vd = 0.0

    def steps(self, sign: int) -> list[Step]:
        plan, shots = self._plan, self._plan.averages + self._baseline_shots
        return [
            self._step(
                f"t_off = {format_quantity(t_off, 's')}",
                sign,
                vdd,
                {"t_off": t_off},
                (2 + shots * len(self._ends)) * (plan.hold + 2 * t_off + _TRANSFER)
                + 2 * shots * sum(self._ends),
            )
            for vdd in plan.vdd
            for t_off in plan.t_off
        ]

    def prepare(self, rig: Rig) -> None:
        self._prepare(rig, [Burst(width=t_off, period=2 * t_off) for t_off in self._plan.t_off])

    def begin(self, rig: Rig) -> None:
        super().begin(rig)
        self._supply = None

    def take(self, rig: Rig, step: Step) -> list[Row]:
        shots, supply = self._shots, step.settings["vdd"]
        burst = Burst(width=step.settings["t_off"], period=2 * step.settings["t_off"])
        if supply != self._supply:
            self._start(step, burst, resting_on=True)
            self._supply, (self._id_dc, self._vd) = supply, shots.steady(supply)
        else:
            shots.set_burst(burst)
            shots.show_whole_drain(supply)
        steady = self._survey(burst, self._vd)
        shots.aim(self._ends[0], at_start=False)
        coarse, coarse_scale = shots.shoot("drain")["drain"], shots.scales["drain"]
        early = (self._t_start, 2 * self._t_start)
        peak = level(coarse, *early)
        for widening in range(_WIDENINGS):
            self._zoom([steady, steady if math.isnan(peak) else peak], supply, widening)
            records = [self._record(end, step.settings["vg_on"]) for end in self._ends]
            spans = list(zip(records, [self._t_start, *self._ends], self._ends, strict=False))
            if all(math.isfinite(level(record.excess, start, stop)) for record, start, stop in spans):
                break

        overdriven = "supply" not in self._drain_nodes and self._overdriven(
            (steady - peak) / self._wiring.r_sense, level(records[0].excess, *early), coarse_scale
        )
        flags = self._join(records, "overdrive" if overdriven else "")
        return [
            (*_rounded(6, t), *self._cells(record, self._id_dc, excess, gate, samples, flag))
            for (record, start, stop), flag in zip(spans, flags, strict=True)
            for t, excess, gate, samples in self._bins(record, 0.0, start, stop)
        ]

    def _record(self, end: float, vg_on: float) -> Record:
        reach = end + self._wiring.time_constant
        baseline, noise = self._baseline(reach)
        self._shots.aim(reach, at_start=False)
        drop, gate = self._average()
        self._shots.expect_gate("after the pulse", level(gate, end / 4, end), vg_on)
        return Record(Trace(drop.t, drop.volts - baseline), gate, noise)

    def _join(self, records: list[Record], first_flag: str) -> list[str]:
        """A flag for each record, from how it agrees with the next and whether the last has settled."""
        flags = [first_flag, *[""] * (len(records) - 1)]
        if first_flag:
            self._warn(_OVERDRIVE)
        peak = abs(level(records[0].excess, self._t_start, 2 * self._t_start))
        tolerance = 0.02 * peak + 0.02 * self._shots.scales["drain"] / self._wiring.r_sense
        for place, ((fast, slow), end) in enumerate(zip(pairwise(records), self._ends, strict=False)):
            shared = between(slow.excess, end / 2, end)
            if not shared.size:
                continue
            scatter = 5 * slow.noise / math.sqrt(shared.size * self._plan.averages)
            if abs(level(fast.excess, end / 2, end) - shared.mean()) > tolerance + scatter:
                flags[place] = flags[place] or "mismatch"
                self._warn(
                    "Two timebases disagree where they overlap; the faster one's rows are flagged `mismatch`. "
                    "Raise `hold`, or look for drift and hum."
                )
        if abs(level(records[-1].excess, 0.8 * self._ends[-1], self._ends[-1])) > tolerance:
            self._warn("The current has not settled by t_stop. Raise t_stop, and `hold` with it.")
        return flags


class PulseTrains(_Pulses):
    columns = ("pulse", "t", "t_pulse", *_MEASURED)
    POINTS = 100_000

    def __init__(self, plan: Train, bench: Bench) -> None:
        super().__init__(plan, bench)
        self._plan = plan
        self._burst = Burst(width=plan.t_on, period=plan.t_on + plan.t_off, count=plan.pulses)
        self._duration = plan.pulses * self._burst.period
        if min(plan.t_on, plan.t_off) < max(2 * self._t_start, 2e-3 * self._duration):
            raise InputError(
                f"t_on and t_off must be at least {2 * self._t_start:.3g} s for the drain to settle, "
                "and 1/500 of the train to show in one record."
            )

    def steps(self, sign: int) -> list[Step]:
        plan = self._plan
        curve = f"{plan.pulses} pulses of {format_quantity(plan.t_on, 's')}"
        seconds = (4 + plan.averages + self._baseline_shots) * (
            plan.hold + 2 * self._duration + 3 * _TRANSFER
        )
        return [
            self._step(curve, sign, vdd, {"t_on": plan.t_on, "t_off": plan.t_off}, seconds)
            for vdd in plan.vdd
        ]

    def prepare(self, rig: Rig) -> None:
        self._prepare(rig, [self._burst])

    def take(self, rig: Rig, step: Step) -> list[Row]:
        shots, plan, supply = self._shots, self._plan, step.settings["vdd"]
        blink = Burst(width=1e-4, period=2e-4)
        self._start(step, blink, resting_on=True)
        id_dc, vd = shots.steady(supply)
        steady = self._survey(blink, vd)

        self._start(step, self._burst, resting_on=False)
        shots.aim(self._duration, at_start=True)
        traces, coarse_scale = shots.shoot("gate", "drain"), shots.scales["drain"]
        shots.check_gate(traces["gate"])
        origins = [pulse * self._burst.period for pulse in range(plan.pulses)]
        # Keep clear of the edges by ten samples, and by what the two instruments' clocks may differ.
        clearance = max(10 * float(np.diff(traces["drain"].t[:2])[0]), 1e-4 * self._duration)
        start = min(max(self._t_start, clearance), plan.t_on / 2)
        stop = plan.t_on - min(max(clearance, 2 * plan.t_edge), plan.t_on / 4) - self._wiring.time_constant
        seen = [
            level(traces["drain"], origin + first, origin + last)
            for origin in origins
            for first, last in ((start, min(2 * start, stop)), ((start + stop) / 2, stop))
        ]
        for widening in range(_WIDENINGS):
            levels = [steady, *filter(math.isfinite, seen)]
            self._zoom(levels, supply, widening)
            drop, gate = self._average()
            if all(math.isfinite(level(drop, origin + start, origin + stop)) for origin in origins):
                break
        self._start(step, blink, resting_on=True)
        self._zoom(levels, supply, widening)
        baseline, noise = self._baseline(self._duration)
        record = Record(Trace(drop.t, drop.volts - baseline), gate, noise)

        fine = level(record.excess, start, min(2 * start, stop))
        overdriven = "supply" not in self._drain_nodes and self._overdriven(
            (steady - seen[0]) / self._wiring.r_sense, fine, coarse_scale
        )
        if overdriven:
            self._warn(_OVERDRIVE)
        return [
            (
                float(pulse),
                *_rounded(9, origin + t),
                *_rounded(6, t),
                *self._cells(record, id_dc, excess, vg, samples, "overdrive" if overdriven else ""),
            )
            for pulse, origin in enumerate(origins, 1)
            for t, excess, vg, samples in self._bins(record, origin, start, stop)
        ]
