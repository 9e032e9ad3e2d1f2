"""Pulsed records, simulated in a host as the bench took them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from soifit.blocks.body.stimulus import OnPhase, Stimulus, read_stimulus
from soifit.blocks.host.transistors import Transistors
from soifit.cards.export import number
from soifit.fitting.problem import Index, Vector
from soifit.measurements.table import numbers
from soifit.simulators.circuits import ModelValues, Pulses
from soifit.simulators.host import Placement
from soifit.simulators.ngspice import TRANSIENT_OPTIONS
from soifit.simulators.process import Rejected
from soifit.simulators.spice_host import SpiceHost

_USUAL_EDGE = 1e-8  # s, where the data gives no t_edge
_LEAD_IN = 100.0  # edges of steady state before the first pulse
_STEPS_A_DECADE = 20  # of time since the last edge; they hold a record to about 0.02 % of its overshoot
_FEWEST_STEPS = 200
MOST_PULSES = 500  # of a train; longer ones are not simulated


@dataclass(frozen=True)
class Transient:
    """One transient: a record, or a whole train. ``times`` are those of its ``places`` in the stimulus."""

    device: int
    pulses: Pulses
    rest: list[str]  # the sources that stand still
    places: Index
    times: Vector
    multiplier: float


def _logarithmic(shortest: float, longest: float) -> Vector:
    count = int(_STEPS_A_DECADE * np.log10(max(longest / shortest, 1.0)))
    return np.geomspace(shortest, longest, count + 2)[:-1] if longest > shortest else np.zeros(0)


def _timeline(phase: OnPhase, count: int, edge: float, last: float) -> tuple[Vector, Vector, Vector]:
    """The gate's corners, the forced steps, and the end of each rising edge, from which a record counts."""
    period = phase.t_off + phase.t_on
    falls = _LEAD_IN * edge + period * np.arange(count)
    rises = falls + phase.t_off + edge
    corners = np.column_stack([falls, falls + edge, rises - edge, rises]).ravel()
    lengths = np.append(np.full(count - 1, phase.t_on - 2 * edge), last)
    off = _logarithmic(2 * edge, phase.t_off - edge)
    marks = [
        part
        for f, r, on in zip(falls, rises, lengths, strict=True)
        for part in (f + off, r + _logarithmic(edge, on))
    ]
    return np.concatenate([[0.0], corners, [rises[-1] + 1.01 * last]]), np.concatenate(marks), rises


class Records:
    """The transients that give the drain current at the points of a ``stimulus``, whose rows are ``rows``."""

    def __init__(self, host: SpiceHost, transistors: Transistors, stimulus: Stimulus, rows: Index) -> None:
        self._host, self._transistors, self._size = host, transistors, rows.size
        self.shots = list(self._shots(stimulus, rows))

    @classmethod
    def of_all_rows(cls, host: SpiceHost, transistors: Transistors) -> tuple["Records", Index]:
        stimulus = read_stimulus(transistors.rows, {})
        rows = np.flatnonzero(transistors.pulsed & (stimulus.record >= 0))
        return cls(host, transistors, stimulus.some(rows), rows), rows

    def _shots(self, stimulus: Stimulus, rows: Index) -> Iterator[Transient]:
        data, sign = self._transistors.rows.data, self._transistors.rows.sign
        table = self._transistors.table.iloc[rows].assign(
            record=stimulus.record,
            edge=numbers(data, "t_edge", _USUAL_EDGE)[rows],
            m=self._transistors.multiplier[rows],
        )
        groups: dict[tuple[object, ...], list[Index]] = defaultdict(list)
        columns = ["record", "device", "m", "temp", "vs", "vb", "ve", "edge"]
        for key, places in table.groupby(columns).indices.items():
            assert isinstance(key, tuple)
            if (phase := stimulus.records[key[0]]).pulse <= MOST_PULSES:
                groups[phase._replace(pulse=min(phase.pulse, 1)), *key[1:]].append(np.asarray(places))
        numbers_of_pulses = np.array([max(one.pulse, 1) for one in stimulus.records])
        for parts in groups.values():
            places = np.concatenate(parts)
            first, phase = table.iloc[places[0]], stimulus.records[stimulus.record[places[0]]]
            pulse, elapsed = numbers_of_pulses[stimulus.record[places]], stimulus.elapsed[places]
            edge = min(first["edge"] or _USUAL_EDGE, max(phase.t_off, _USUAL_EDGE / 100) / 4)
            if phase.pulse:
                edge = min(edge, phase.t_on / 4)
                # A sample at the very end of a pulse was taken with the gate on, and not in its falling edge.
                elapsed = np.minimum(elapsed, phase.t_on - edge)
            phase = phase._replace(t_off=max(phase.t_off, 4 * edge))
            corners, marks, rises = _timeline(phase, int(pulse.max()), edge, max(elapsed.max(), 10 * edge))
            on, off, vdd = (sign * level + first["vs"] for level in phase.bias[:3])
            gate = np.array([on, *[on, off, off, on] * rises.size, on])
            if phase.pulse:  # a train starts from the steady state with the gate off
                gate[:2] = off
            multiplier, device = float(first["m"]), int(first["device"])
            # Devices in parallel share the resistor.
            r_sense, step = phase.bias.r_sense * multiplier, corners[-1] / _FEWEST_STEPS
            pulses = Pulses(corners, gate, marks, vdd, r_sense, first["temp"], step)
            rest = [f"v{t} {t}_{device} 0 {number(first['v' + t])}" for t in "sbe"]
            yield Transient(device, pulses, rest, places, rises[pulse - 1] + elapsed, multiplier)

    def currents(
        self, placement: Placement, values: ModelValues, shots: Sequence[Transient] | None = None
    ) -> Vector:
        """The drain current [A] at each point, with the sign as measured.

        It is NaN where the simulator stopped early; the session has its complaints.
        """
        found = np.full(self._size, np.nan)
        for shot in self.shots if shots is None else shots:
            lines = [*placement.shared, *placement.devices[shot.device].lines, *shot.rest]
            for options in TRANSIENT_OPTIONS:
                try:
                    result = self._host.ngspice.transient(
                        lines, shot.pulses, options, values, f"_{shot.device}"
                    )
                except Rejected as rejection:
                    self._host.session.complaints += rejection.args
                    continue
                current = -result["i(vdd)"] * shot.multiplier
                found[shot.places] = np.interp(shot.times, result["time"], current)
                break
        return found
