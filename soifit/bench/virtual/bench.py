"""A virtual copy of a bench file: its instruments, its cables, and a clock that skips every wait."""

import re
from types import TracebackType
from typing import TYPE_CHECKING, Self

from soifit.bench.plan import GatePulses, Plan, Site
from soifit.bench.resistor_check import place_of
from soifit.bench.run import Station
from soifit.bench.virtual.circuit import BenchCircuit
from soifit.bench.virtual.clock import SkippingClock
from soifit.bench.virtual.defects import Defective
from soifit.bench.virtual.devices import FloatingBodyTransistor, Resistor, SimulatedDevice, structure_for
from soifit.bench.virtual.flex import B1500, Model4156
from soifit.bench.virtual.generators import Afg, Trueform
from soifit.bench.virtual.instrument import VirtualInstrument
from soifit.bench.virtual.kxci import Model4200
from soifit.bench.virtual.scopes import DS1000Z, Dho, VirtualInfiniiVision
from soifit.bench.virtual.scpi_smus import B2900, Model2400, Model2450
from soifit.bench.virtual.server import HOST, Server
from soifit.bench.virtual.tektronix import Mdo, Series5
from soifit.bench.virtual.tsp import Series2600
from soifit.bench.wiring import Bench
from soifit.measurements.table import Value
from soifit.support.errors import InputError

if TYPE_CHECKING:
    from soifit.bench.virtual.chip import Chip

SOURCE = "simulated by soifit's virtual bench"
_CHIP_TIMEOUT = 600.0  # s: an instrument answers only when ngspice has, and a long train takes minutes
_KINDS: tuple[type[VirtualInstrument], ...] = (
    *(Model2400, Model2450, Series2600, Model4200, B2900, B1500, Model4156),
    *(Mdo, Series5, DS1000Z, Dho, VirtualInfiniiVision),
    *(Trueform, Afg),
)


class VirtualBench:
    """Serves from when it is made until its ``with`` block ends. ``bench`` has the addresses to open."""

    def __init__(self, wiring: Bench, chip: "Chip | None" = None) -> None:
        self.clock, self._chip = SkippingClock(), chip
        self.circuit = BenchCircuit(wiring, self.clock)
        self.instruments = {name: self._build(wiring, name, role) for name, role in wiring.roles.items()}
        self._defective: dict[object, SimulatedDevice] = {}  # as last mounted: a broken oxide stays broken
        self.server = Server(self.instruments, self.clock)
        connections = {
            name: wiring.instruments[name].model_copy(
                update={
                    "address": f"TCPIP::{HOST}::{port}::SOCKET",
                    "termination": self.instruments[name].TERMINATION,
                    "baud_rate": None,
                    "timeout": _CHIP_TIMEOUT if chip else wiring.instruments[name].timeout,
                }
            )
            for name, port in self.server.ports.items()
        }
        self.bench = wiring.model_copy(update={"instruments": connections, "visa": "@py"})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.server.close()

    def station(self, plan: Plan) -> Station:
        """The lab's commands are not run here: they would move a real prober."""
        return Station(
            bench=self.bench,
            clock=self.clock,
            go_to=lambda site: self._go_to(plan, site),
            source=f"{SOURCE}, with {self._chip.description}" if self._chip else SOURCE,
            known=lambda site: {} if self._chip else self._known(plan, site),
        )

    def fit_resistor(self, terminal: str, ohms: float) -> None:
        wiring, terminal = place_of(self.bench, terminal)
        self.circuit.rewire(wiring)
        self.circuit.mount(Resistor(terminal, ohms))

    def _go_to(self, plan: Plan, site: Site) -> None:
        self.circuit.rewire(self.bench.for_sweeps if plan.wiring(site) == "dc" else self.bench)
        chip, scatter = self._chip, self.bench.virtual.scatter
        device = chip.device(site, scatter, self.clock) if chip else structure_for(plan, site, scatter)
        for defect in self.circuit.imperfections.bad:
            if defect.die in (None, site.die and site.die.name) and defect.device in (None, site.device.name):
                device = Defective(device, defect)
                place = (site.die, site.device.name)
                if (earlier := self._defective.get(place)) and earlier.gate_ohms < device.gate_ohms:
                    device.stress(defect.volts)
                self._defective[place] = device
        self.circuit.mount(device)

    def _known(self, plan: Plan, site: Site) -> dict[str, Value]:
        """The device's true parameters; and for pulses at one supply, what a missing twin would show."""
        device = structure_for(plan, site, self.bench.virtual.scatter)
        values = {**device.process, **{f"ref_{name.lower()}": value for name, value in device.truth.items()}}
        pulses, wiring = plan.table(site.measurement), self.bench.pulsed
        has_twin = any(
            site.device.name in (other.twin_of, other.values.get("twin_of")) for other in plan.device
        )
        if isinstance(pulses, GatePulses) and wiring and len(pulses.vdd) == 1 and not has_twin:
            assert isinstance(device, FloatingBodyTransistor)
            values = device.twin(pulses.vg_on, pulses.vdd[0], wiring.series_ohms) | values
        known: dict[str, Value] = {name: float(f"{value:.6g}") for name, value in values.items()}
        return known | ({"twin": "computed from the simulated device"} if "gmb" in known else {})

    def _build(self, wiring: Bench, name: str, role: str) -> VirtualInstrument:
        wires = [wire for view in wiring.wirings for wire in view.driven.values() if wire.instrument == name]
        channels = max((wire.channel for wire in wires), default=1)
        usual = {"SMU": "B1500A" if channels > 2 else "2636B", "generator": "33522B", "scope": "DSO-X 3034A"}
        connection = wiring.instruments[name]
        own, model = (
            (given or usual[role]).upper().removeprefix("MODEL").strip()
            for given in (connection.model, connection.driver or connection.model)
        )
        for kind in _KINDS:
            if re.fullmatch(kind.MODELS, re.sub(r"[\s-]", "", model)):
                instrument = kind(name, model, self.circuit)
                if connection.driver:  # the relative's twin, under the instrument's own name
                    maker, _, *rest = instrument.identity.split(",")
                    instrument.identity = ",".join([maker, own, *rest])
                return instrument
        raise InputError(
            f"instruments {name} model: soifit has no virtual {model}. The manual lists the models."
        )
