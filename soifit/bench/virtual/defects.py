"""The bad devices of a virtual wafer."""

import math

import numpy as np

from soifit.bench.virtual.devices import DrainBias, SimulatedDevice, Terminals
from soifit.bench.wiring import BadDevice
from soifit.models.physics import Array

_GATE_SHORT, _DRAIN_SHORT = 20.0, 3.0  # Ω, to the source


class Defective(SimulatedDevice):
    """A sound device with one fault. An oxide that has broken stays broken."""

    def __init__(self, sound: SimulatedDevice, defect: BadDevice) -> None:
        self._sound, self._fault, self._breaks_at = sound, defect.fault, defect.volts
        self.gate_ohms = _GATE_SHORT if defect.fault == "shorted gate" else math.inf
        self.has_body_contact = defect.fault != "open body"

    def stress(self, vg: float) -> None:
        if self._fault == "breakdown" and abs(vg) >= self._breaks_at:
            self.gate_ohms = _GATE_SHORT

    def currents(self, volts: Terminals) -> Terminals:
        if self._fault == "open":
            return {}
        found = dict(self._sound.currents({**volts, "gate": 0.0} if self._fault == "open gate" else volts))
        if self._fault == "open gate":
            found["gate"] = 0.0
        drain_ohms = _DRAIN_SHORT if self._fault == "shorted drain" else math.inf
        for terminal, ohms in (("gate", self.gate_ohms), ("drain", drain_ohms)):
            amps = (volts[terminal] - volts["source"]) / ohms
            found[terminal], found["source"] = (
                found.get(terminal, 0.0) + amps,
                found.get("source", 0.0) - amps,
            )
        return found

    def transient(
        self, state: float | None, vg: float, supply: float, ohms: float, t: Array
    ) -> tuple[Array, Array]:
        if self._fault in ("open", "shorted drain"):
            share = 1.0 if self._fault == "open" else _DRAIN_SHORT / (_DRAIN_SHORT + ohms)
            return np.zeros(t.size), np.full(t.size, share * supply)
        return self._sound.transient(state, 0.0 if self._fault == "open gate" else vg, supply, ohms, t)

    def switched(self, state: float, before: DrainBias, after: DrainBias) -> float:
        if self._fault == "open gate":
            before, after = (0.0, *before[1:]), (0.0, *after[1:])
        return self._sound.switched(state, before, after)
