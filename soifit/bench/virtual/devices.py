"""The simulated test chip: the structure that a plan measures, at any size and temperature."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from soifit.bench.plan import Dc, Plan, Site
from soifit.models import channel_core, cmg, floating_body, gate_tunnelling, gidl, impact_ionization, rbody
from soifit.models.bjt_ionization import multiplication
from soifit.models.body_transient import ConstantBias
from soifit.models.physics import (
    ZERO_CELSIUS,
    Array,
    body_factor,
    intrinsic_density,
    inversion_potential,
    thermal_voltage,
)

Terminals = Mapping[str, float]
DrainBias = tuple[float, float, float]  # the gate [V], and the supply [V] behind a resistance [Ω]
_NOMINAL = 25 + ZERO_CELSIUS
_PROCESS = {"tox": 2e-9, "tsi": 60e-9, "tbox": 145e-9, "nch": 2.5e24, "w": 1e-6}


class SimulatedDevice:
    """Nothing under the needles. Voltages and currents have real signs."""

    process: Mapping[str, float] = MappingProxyType({})  # what a foundry would tell, beyond the plan's values
    gate_ohms = math.inf  # of a short through the oxide
    has_body_contact = True

    def stress(self, vg: float) -> None:
        """Told of each voltage that the gate gets."""

    @property
    def truth(self) -> Mapping[str, float]:
        """The parameters that extraction should find, under their names on a card."""
        return {}

    def currents(self, volts: Terminals) -> Terminals:
        """Into the terminals that carry any [A]."""
        return {}

    def transient(
        self, state: float | None, vg: float, supply: float, ohms: float, t: Array
    ) -> tuple[Array, Array]:
        """The inner state and the drain voltage at times ``t`` after ``state``, which None makes steady."""
        return np.zeros(t.size), np.full(t.size, supply)

    def switched(self, state: float, before: DrainBias, after: DrainBias) -> float:
        """The inner state just after a step in the bias. A charge stays as it is."""
        return state


class Resistor(SimulatedDevice):
    """From one terminal to ground."""

    def __init__(self, terminal: str, ohms: float) -> None:
        self._terminal, self._ohms = terminal, ohms

    def currents(self, volts: Terminals) -> Terminals:
        return {self._terminal: volts[self._terminal] / self._ohms}

    def transient(
        self, state: float | None, vg: float, supply: float, ohms: float, t: Array
    ) -> tuple[Array, Array]:
        share = self._ohms / (self._ohms + ohms) if self._terminal == "drain" else 1.0
        return super().transient(state, vg, supply * share, ohms, t)


def die_factor(site: Site, scatter: float) -> float:
    """On all currents of a die. It is the same in every run."""
    if not (site.die and scatter):
        return 1.0
    return math.exp(scatter * np.random.default_rng(zlib.crc32(site.die.name.encode())).standard_normal())


class _Structure(SimulatedDevice):
    def __init__(self, plan: Plan, site: Site, scatter: float) -> None:
        self._given = {**plan.process, **site.labels}
        self.tox, self.tsi, self.tbox, self.nch, self.w = (self.given(*entry) for entry in _PROCESS.items())
        self.w *= die_factor(site, scatter)  # as a width that differs from the drawn one
        self.l, self.sign, self.kelvin = site.device.l, site.device.sign, site.temp + ZERO_CELSIUS
        self.phit = float(thermal_voltage(self.kelvin))
        self.ni_ratio = float(intrinsic_density(self.kelvin) / intrinsic_density(_NOMINAL))

    def given(self, name: str, usual: float) -> float:
        """A number from the plan, where that has it."""
        value = self._given.get(name, usual)
        return usual if isinstance(value, str) else float(value)


class _DcStructure(_Structure, ABC):
    def currents(self, volts: Terminals) -> Terminals:
        found = self._currents({terminal: self.sign * level for terminal, level in volts.items()})
        return {terminal: self.sign * amps for terminal, amps in found.items()}

    @abstractmethod
    def _currents(self, v: Terminals) -> Terminals:
        """With n-type signs."""

    def _junction(self, forward: float, per_width: float) -> float:
        saturation = per_width * self.w * self.ni_ratio**2
        return saturation * float(np.expm1(min(forward / self.phit, 60.0)))


class BodyResistor(_DcStructure):
    @property
    def truth(self) -> Mapping[str, float]:
        return {
            **{"VFBO": -0.95, "NEFFO": 0.95 * self.nch, "DPHIBO": 0.03, "CFO": 0.02, "MUBO": 0.0085},
            **{"PEXPO": 0.45, "CJORO": 5e-3, "VBIRO": 1.0, "FACDEPCO": 1.05, "FACDEPCL": -0.015},
            **{"FACBCO": 0.9, "FACXCO": 1.0, "FACDSO": 0.3, "STVFBO": 4e-4, "STMUBO": 0.6},
        }

    def _currents(self, v: Terminals) -> Terminals:
        body = (v["body"] + v["body2"]) / 2
        biases = [np.array([v[terminal] - body]) for terminal in ("gate", "drain", "source", "substrate")]
        vgb, vdb, vsb, veb = biases
        kelvin, w, l = np.array([[self.kelvin], [self.w], [self.l]])
        at = rbody.RbodyConditions(vgb, vdb, vsb, veb, kelvin, w, l, self.tox, self.tsi, self.tbox)
        through = (v["body"] - v["body2"]) / float(rbody.body_resistance(self.truth, at)[0])
        overdrive = 0.04 * float(np.logaddexp(0.0, (v["gate"] - v["source"] - 0.6) / 0.04))
        channel = 2e-4 * self.w / self.l * overdrive * float(np.tanh(v["drain"] - v["source"]))
        return {"body": through, "body2": -through, "drain": channel, "source": -channel}


class Bipolar(_DcStructure):
    """The transistor with its channel off: source, body and drain are emitter, base and collector."""

    @property
    def truth(self) -> Mapping[str, float]:
        return {"CBJTII": 5e-8, "EBJTII": 1.0, "VBCI": 0.75, "ABJTII": 7.0, "MBJTII": 0.4, "TVBCI": -0.5}

    def _currents(self, v: Terminals) -> Terminals:
        vbs, vbd = v["body"] - v["source"], v["body"] - v["drain"]
        transport = 4e-12 * 50e-9 / self.l
        injected = self._junction(vbs, transport) - self._junction(vbd, transport)
        collector = injected / (1 + abs(injected) / (100 * self.w)) ** 0.5
        parameters = {name.lower(): value for name, value in self.truth.items()}
        ionized = collector * float(multiplication(-vbd, self.l, self.kelvin / _NOMINAL, **parameters))
        to_source, to_drain = self._junction(vbs, 2e-13), self._junction(vbd, 2e-13)
        return {
            "drain": collector + ionized - to_drain,
            "body": to_source + to_drain - ionized,
            "source": -collector - to_source,
        }


class Transistor(_DcStructure):
    """With a body contact, and BSIM-CMG's GIDL, gate tunnelling and impact ionization."""

    @property
    def truth(self) -> Mapping[str, float]:
        return {
            **{"AGIDL": 4e-11, "BGIDL": 1.3e9, "CGIDL": 0.25, "EGIDL": 0.3, "PGIDL": 1.15, "TGIDL": -1.2e-3},
            **{"AIGC": 0.0130, "BIGC": 0.0016, "CIGC": 0.06, "PIGCD": 1.2, "IGT": 1.6},
            **{"AIGS": 0.0132, "BIGS": 0.0015, "CIGS": 0.05},
            **{"AIGBACC": 0.0135, "BIGBACC": 0.0016, "CIGBACC": 0.06},
            **{"ALPHA0": 2.5e-8, "ALPHA1": 0.6, "BETA0": 7.5, "IIT": 0.35},
        }

    def __init__(self, plan: Plan, site: Site, scatter: float) -> None:
        super().__init__(plan, site, scatter)
        usual = {"phig": 4.25 if self.sign > 0 else 4.95, "nbody": self.nch, "k1": 0.01, "dlcigs": 3e-9}
        self.process = {name: self.given(name, value) for name, value in (usual | {"tnom": 25.0}).items()}
        card = {name.upper(): value for name, value in self.process.items()}
        self._card = {**card, "BULKMOD": 1, "EOT": self.tox, "TOXG": self.tox, **self.truth}
        inverse_length, t_ratio = 100e-9 / max(self.l, 20e-9), self.kelvin / _NOMINAL
        self._core = channel_core.Core(
            v0=0.42 - 0.04 * inverse_length - 0.2 * (t_ratio - 1),
            eta=0.01 + 0.04 * inverse_length,
            gamma=0.25,
            n=1.2 + 0.05 * inverse_length,
            k=3e-4 * t_ratio**-1.3,
            vsat=0.9 / inverse_length,
            series=0.3 * inverse_length,
        )

    def _currents(self, v: Terminals) -> Terminals:
        card, source = self._card, v["source"]
        vgs, vds, vbs = (v[terminal] - source for terminal in ("gate", "drain", "body"))
        a, b, c, kelvin, w, l = map(np.asarray, (vgs, vds, vbs, self.kelvin, self.w, self.l))
        at = cmg.OperatingPoint(a, b, c, kelvin, w, l, self.sign > 0)
        channel = channel_core.channel(card, at, self._core)
        accumulated = channel_core.accumulation_charge(card, at)
        parts = gate_tunnelling.components(card, at, channel.qia, channel.vdseff, accumulated)
        leaks = (gate_tunnelling.terminal_currents(card, at, parts), gidl.terminal_currents(card, at))
        total = {
            terminal: sum(float(leak.get(f"i{terminal[0]}", 0.0)) for leak in leaks)
            for terminal in ("gate", "drain", "source", "body")
        }
        high, low = ("drain", "source") if vds >= 0 else ("source", "drain")
        for amps, into, out_of in (
            (float(channel.ids), high, low),
            (float(channel.ids * impact_ionization.field_rate(card, at, channel.vdseff)), high, "body"),
            (self._junction(vbs, 2e-13), "body", "source"),
            (self._junction(vbs - vds, 2e-13), "body", "drain"),
        ):
            total[into] += amps
            total[out_of] -= amps
        return total


_bias = lru_cache(maxsize=256)(ConstantBias)


class FloatingBodyTransistor(_Structure):
    def __init__(self, plan: Plan, site: Site, scatter: float) -> None:
        super().__init__(plan, site, scatter)
        stack = {"tox": self.tox, "tsi": self.tsi, "tbox": self.tbox, "nch": self.nch}
        c = floating_body.capacitances(w=self.w, l=self.l, kelvin=self.kelvin, **stack)
        # Generation follows ni in a real body; a gentler law keeps the decay on the screen when it is hot.
        generation_factor = self.ni_ratio**0.3
        self._body = floating_body.FloatingBody(
            phit=self.phit,
            cb=c.total,
            cgb=0.35 * c.total,
            cdb=c.junction,
            gd=8.0 * generation_factor * c.total,
            gb=14.0 * generation_factor * c.total,
            isat=1e-2 * self.ni_ratio * c.total,
            n=1.25,
            vth0=0.5,
            gamma=float(body_factor(self.nch, self.tox)),
            phi=float(inversion_potential(self.nch, self.kelvin)),
            beta=5.5e-5 * self.w / self.l,
            vknee=0.3,
        )

    @property
    def truth(self) -> Mapping[str, float]:
        body = self._body
        rates = {"GD": body.gd, "GB": body.gb, "IS": body.isat, "N": body.n, "TAU": body.cb / body.gb}
        return {"CB": body.cb, "CGB": body.cgb, **rates}

    def transient(
        self, state: float | None, vg: float, supply: float, ohms: float, t: Array
    ) -> tuple[Array, Array]:
        bias = _bias(self._body, self.sign * vg, self.sign * supply, ohms)
        states = np.full(t.size, bias.steady) if state is None else bias.after(state, t)
        return states, self.sign * bias.operating(states).vd + np.zeros(t.size)

    def twin(self, vg: float, supply: float, ohms: float) -> dict[str, float]:
        """What a body-tied copy would show at this steady bias, which is given with n-type signs."""
        bias = _bias(self._body, vg, supply, ohms)
        vbody, vd, _ = map(float, bias.operating(bias.steady))
        step = np.array([-1e-4, 1e-4])
        by_body = np.diff(floating_body.drain_current(self._body, vg, vd, vbody + step))[0] / 2e-4
        by_drain = np.diff(floating_body.drain_current(self._body, vg, vd + step, vbody))[0] / 2e-4
        return {"gmb": float(by_body), "gds": float(by_drain), "vbody_dc": self.sign * vbody}


class TiedTwin(FloatingBodyTransistor, _DcStructure):
    """The floating-body transistor with a contact to its body."""

    def _currents(self, v: Terminals) -> Terminals:
        vgs, vds, vbs = (v[terminal] - v["source"] for terminal in ("gate", "drain", "body"))
        channel = float(floating_body.drain_current(self._body, vgs, vds, vbs))
        generated = float(floating_body.generation(self._body, vds - vbs))
        to_drain = float(floating_body.diode(self._body, vbs - vds))
        drain = channel + generated - to_drain
        body = to_drain - float(floating_body.charging_current(self._body, vbs, vds))
        return {"drain": drain, "body": body, "source": -drain - body}


def structure_for(plan: Plan, site: Site, scatter: float = 0.0) -> SimulatedDevice:
    """Chosen by how the plan biases the body. ``scatter`` is that of the currents, from die to die."""
    if site.labels.get("twin_of"):
        return TiedTwin(plan, site, scatter)
    tables = [plan.table(name) for name in site.device.measurements or ("",)]
    sweeps = [sweep for table in tables if isinstance(table, Dc) for sweep in table.sweep]
    if not all(isinstance(table, Dc) for table in tables):
        # The circuit finds the voltage of a body that floats.
        return (TiedTwin if plan.wiring(site) == "dc" else FloatingBodyTransistor)(plan, site, scatter)
    if any(sweep.vb2 for sweep in sweeps):
        return BodyResistor(plan, site, scatter)
    forward = all(min(sweep.vb or (0.0,)) > 0.2 and max(sweep.vg) <= 0.1 for sweep in sweeps)
    return (Bipolar if forward else Transistor)(plan, site, scatter)
