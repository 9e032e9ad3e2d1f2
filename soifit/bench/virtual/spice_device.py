"""A transistor of a SPICE model file under the needles, run by ngspice."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from soifit.bench.virtual.clock import SkippingClock
from soifit.bench.virtual.devices import DrainBias, SimulatedDevice, Terminals
from soifit.cards.export import number
from soifit.models.physics import Array
from soifit.simulators.circuits import PlacedDevice
from soifit.simulators.ngspice import DC_OPTIONS, TRANSIENT_OPTIONS
from soifit.simulators.process import Rejected
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import SoifitError

_Result = TypeVar("_Result")
_TERMINALS = {"d": "drain", "g": "gate", "s": "source", "e": "substrate", "b": "body"}
_BODY_DIGITS = 5  # of a volt: shots that start from nearly the same potential share one simulation
# One transient cannot span twelve decades: ngspice's shortest step is a fixed share of its longest.
_SPANS = ((1e-9, 1e-3), (1e-5, 1e3))  # s: the first forced step and the end of each
_LULL = 0.1  # of an edge, after it: the charging current has to leave the sense resistor
_STEPS_A_DECADE, _FEWEST_STEPS = 20, 50


class SpiceDevice(SimulatedDevice):
    """The state of its transients is the body's potential [V], which the body pin shows and can preset.

    ``place`` is the device's number in its deck lines, and ``copies`` multiplies its currents. In pulsed
    records the substrate is at ``ve`` [V], and each step takes ``edge`` [s]. ``is_bulk`` puts the body on
    the substrate. ``clock`` gets the simulator's errors, since these methods run inside an instrument.
    """

    def __init__(
        self,
        host: SpiceHost,
        shared: Sequence[str],
        placed: PlacedDevice,
        place: int,
        *,
        temp: float,
        copies: float,
        ve: float,
        edge: float,
        is_bulk: bool,
        clock: SkippingClock,
    ) -> None:
        self._host, self._lines, self._temp = host, [*shared, *placed.lines], temp
        self._copies, self._ve, self._edge, self._clock = copies, ve, edge, clock
        self._nodes = {pin: f"{pin}_{place}" for pin in placed.terminals}
        self._terminals = _TERMINALS | ({"b": "substrate"} if is_bulk else {})
        self._decay = lru_cache(maxsize=256)(self._decay_from)
        self._step = lru_cache(maxsize=256)(self._step_from)

    def currents(self, volts: Terminals) -> Terminals:
        levels = {pin: volts[self._terminals[pin]] for pin in self._nodes}
        bias = ", ".join(f"v{pin} = {level:g} V" for pin, level in levels.items())
        return self._guarded(f"find the currents at {bias}", lambda: self._operating_point(levels), {})

    def transient(
        self, state: float | None, vg: float, supply: float, ohms: float, t: Array
    ) -> tuple[Array, Array]:
        def follow() -> tuple[Array, Array]:
            times, body, drain = self._decay(round(state or 0.0, _BODY_DIGITS), (vg, supply, ohms))
            at = np.full(t.size, times[-1]) if state is None else t
            return np.interp(at, times, body), np.interp(at, times, drain)

        task = f"follow the floating body at vg = {vg:g} V, vdd = {supply:g} V"
        return self._guarded(task, follow, super().transient(state, vg, supply, ohms, t))

    def switched(self, state: float, before: DrainBias, after: DrainBias) -> float:
        task = f"follow the floating body through a step to vg = {after[0]:g} V, vdd = {after[1]:g} V"
        return self._guarded(task, lambda: self._step(round(state, _BODY_DIGITS), before, after), state)

    def _guarded(self, task: str, work: Callable[[], _Result], otherwise: _Result) -> _Result:
        """After a failure or Ctrl-C the instruments answer at once, so that the run can switch them off."""
        if not self._clock.is_stopping:
            try:
                with self._host.explaining(f"{task} and {self._temp:g} °C"):
                    return work()
            except SoifitError as error:
                self._clock.fail(error)
        return otherwise

    def _operating_point(self, levels: dict[str, float]) -> Terminals:
        ngspice, nodes = self._host.ngspice, self._nodes
        if ngspice.owner is not self:
            ngspice.load([*self._lines, *(f"v{node} {node} 0 0" for node in nodes.values())], owner=self)
        biasing = [f"alter v{nodes[pin]} = {number(level)}" for pin, level in levels.items()]
        for options in DC_OPTIONS:
            found = self._analyse([*biasing, f"set temp={number(self._temp)} {options}", "op"])
            if f"i(v{nodes['d']})" in found:
                return {
                    self._terminals[pin]: -self._copies * float(found[f"i(v{node})"][0])
                    for pin, node in nodes.items()
                }
        raise Rejected(*self._host.session.complaints or ["It found no operating point."])

    def _step_from(self, body: float, before: DrainBias, after: DrainBias) -> float:
        edge = self._edge
        gate, supply = (
            f"pwl({' '.join(map(number, (0, before[k], edge, before[k], 2 * edge, after[k])))})"
            for k in (0, 1)
        )
        return float(self._follow(body, gate, supply, after[2], np.array([(2 + _LULL) * edge]))[1][-1])

    def _decay_from(self, body: float, bias: DrainBias) -> tuple[Array, Array, Array]:
        parts, began = list[Array](), 0.0
        for first, end in _SPANS:
            marks = np.geomspace(first, end, round(_STEPS_A_DECADE * np.log10(end / first)) + 1)
            times, bodies, drains = self._follow(body, number(bias[0]), number(bias[1]), bias[2], marks)
            parts.append(np.array([began + times, bodies, drains]))
            body, began = float(bodies[-1]), began + end
        times, bodies, drains = np.hstack(parts)
        return times, bodies, drains

    def _follow(
        self, body: float, gate: str, supply: str, ohms: float, marks: Array
    ) -> tuple[Array, Array, Array]:
        """Time, the body's and the drain's voltage, from ``body`` [V] until the last of the forced steps."""
        nodes, end = self._nodes, float(marks[-1])
        sources = {"g": gate, "s": "0", "e": number(self._ve)}
        circuit = [
            *(f"v{nodes[pin]} {nodes[pin]} 0 {level}" for pin, level in sources.items() if pin in nodes),
            f"vdd top 0 {supply}",
            f"rsense top {nodes['d']} {number(ohms * self._copies)}",
            "vmarks marks 0 pwl(0 0",
            *(f"+ {number(mark)} 0" for mark in marks),
            "+ )",
            f".ic v({nodes['b']})={number(body)}",
        ]
        self._host.ngspice.load([*self._lines, *circuit])
        longest = end / _FEWEST_STEPS
        analysis = f"tran {number(min(marks[0], longest))} {number(end)} 0 {number(longest)}"
        for options in TRANSIENT_OPTIONS:
            found = self._analyse([f"set temp={number(self._temp)} {options}", analysis])
            if "time" in found and found["time"][-1] > 0.999 * end:
                return found["time"], found[f"v({nodes['b']})"], found[f"v({nodes['d']})"]
        raise Rejected(*self._host.session.complaints or ["The transient stopped early."])

    def _analyse(self, commands: list[str]) -> Mapping[str, Array]:
        self._host.session.complaints.clear()
        self._host.ngspice.send([*commands, "write out.raw all", "destroy all"])
        return self._host.session.results("out.raw")
