"""The bench file: instruments, how they are wired to the device, and what the device tolerates."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from soifit.support.errors import suggest
from soifit.support.settings import Section, SettingsFile

# In the order of power-up, each with the letters that follow v or i in its columns.
TERMINALS = {"substrate": "e", "source": "s", "body": "b", "body2": "b2", "gate": "g", "drain": "d"}
GROUND = "ground"
Bias = Mapping[str, float]  # volts for each terminal, with real signs

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
Switch = Annotated[bool, Field(strict=True)]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")]


class Connection(Section):
    """How to reach one instrument."""

    address: str = Field(min_length=1)
    model: str | None = Field(None, coerce_numbers_to_str=True)
    timeout: Positive = Field(10.0, le=600)  # s
    panel: Literal["front", "rear"] = "front"
    termination: Literal["LF", "CR", "CRLF", "NUL"] = "LF"
    baud_rate: Count | None = None
    driver: str | None = Field(None, coerce_numbers_to_str=True)  # a known model that this one is close to
    at_my_own_risk: Switch = False

    @model_validator(mode="before")
    @classmethod
    def _kxci_socket(cls, given: Any) -> Any:
        """The socket of a 4200A-SCS answers nothing, not even *IDN?, unless it ends with NUL."""
        if not isinstance(given, dict) or not str(given.get("address")).strip().upper().endswith("SOCKET"):
            return given
        return (
            {"termination": "NUL", **given}
            if "4200" in str(given.get("driver") or given.get("model"))
            else given
        )

    @model_validator(mode="after")
    def _risk_is_stated(self) -> Self:
        if self.driver and not (self.model and self.at_my_own_risk):
            raise ValueError(
                f"the driver of a {self.driver} was not written for this instrument, and may set a wrong "
                "voltage or limit. To use it, give the true `model`, and add `at_my_own_risk = true`."
            )
        return self


class Wire(Section):
    """What drives a terminal. A bare name stands for channel 1 of that instrument."""

    instrument: str
    channel: Count = 1
    four_wire: Switch = False
    high_capacitance: Switch = False
    open_when_off: Switch = False  # the user has seen to that, where the driver cannot

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"instrument": given} if isinstance(given, str) else given


class Limit(Section):
    volts: tuple[Number, Number]
    amps: Positive | None = None

    @model_validator(mode="after")
    def _holds_zero(self) -> Self:
        if not self.volts[0] <= 0 <= self.volts[1]:
            raise ValueError("volts must be [lowest, highest] and include 0 V, where every ramp starts.")
        return self


class Probe(Section):
    channel: Count
    attenuation: Positive
    ohms: Positive | None = None

    @property
    def resistance(self) -> float:
        """What the probe loads its node with [Ω]."""
        return self.ohms or 1e6 * self.attenuation


class Amplifier(Section):
    """A current amplifier in place of the sense resistor. The drain probe is on its output."""

    gain: Number  # V/A: negative if the output falls as more current flows into the drain
    bandwidth: Positive  # Hz
    ohms: Number = Field(default=0.0, ge=0)  # of its input
    most_volts: Positive = 5.0  # up to which its output is linear

    @model_validator(mode="after")
    def _amplifies(self) -> Self:
        if not 1 <= abs(self.gain) <= 1e12:
            raise ValueError("gain must be in V/A, between 1 and 1e12, with either sign.")
        return self


class PulsedWiring(Section):
    r_sense: Positive | None = None
    drain_capacitance: Positive | None = Field(None, le=1e-7)
    amplifier: Amplifier | None = None
    gate_terminator: Switch = False
    scope: str
    drain_probe: Probe
    gate_probe: Probe
    supply_probe: Probe | None = None

    @property
    def probes(self) -> dict[str, Probe]:
        nodes = {"drain": self.drain_probe, "gate": self.gate_probe, "supply": self.supply_probe}
        return {node: probe for node, probe in nodes.items() if probe}

    @property
    def time_constant(self) -> float:
        """Of the drain node, and of the amplifier [s]."""
        own = 1 / (2 * math.pi * self.amplifier.bandwidth) if self.amplifier else 0.0
        return own + self.series_ohms * (self.drain_capacitance or 0.0)

    @property
    def series_ohms(self) -> float:
        """Between the supply and the drain."""
        return self.amplifier.ohms if self.amplifier else self.r_sense or 0.0

    @property
    def transimpedance(self) -> float:
        """The volts at the drain probe for each ampere into the drain."""
        if self.amplifier:
            return self.amplifier.gain
        return -1 / (1 / self.series_ohms + 1 / self.drain_probe.resistance)

    def probed_volts(self, supply: float, amps: float) -> float:
        """What the drain probe sees at this supply [V] and drain current [A]."""
        share = 0.0 if self.amplifier else -self.transimpedance / self.series_ohms
        return share * supply + self.transimpedance * amps

    @model_validator(mode="after")
    def _senses(self) -> Self:
        if (self.r_sense is None) == (self.amplifier is None):
            raise ValueError("give either r_sense or an amplifier.")
        if self.r_sense and not self.drain_capacitance:
            raise ValueError("drain_capacitance is missing. Add it.")
        if self.amplifier and self.supply_probe:
            raise ValueError("an amplifier does not show the supply's sag, so take out supply_probe.")
        return self


class Ramp(Section):
    step: Number = Field(default=0.1, ge=1e-3)  # V
    rate: Number = Field(default=5.0, ge=1e-2)  # V/s


class Ringing(Section):
    amplitude: Number  # a share of each step at the drain probe
    frequency: Positive  # Hz
    decay: Positive  # s


class BadDevice(Section):
    """Without ``die`` or ``device``, it is every one."""

    fault: Literal["open", "open gate", "open body", "shorted gate", "shorted drain", "breakdown"]
    die: str | None = Field(None, coerce_numbers_to_str=True)
    device: str | None = None
    volts: Positive = 0.9  # on the gate, at which the oxide breaks


class ChipFile(Section):
    """The transistors of a SPICE model file, in place of soifit's own devices."""

    file: str = Field(min_length=1)  # relative to the bench file
    n: str = ""
    p: str = ""
    section: str = ""


class Imperfections(Section):
    """What the virtual bench adds. A real run ignores this table."""

    hum: Number = Field(default=0.0, ge=0)  # V at each probe, at the line frequency
    hum_current: Number = Field(default=0.0, ge=0)  # A into each SMU
    ringing: Ringing | None = None
    probe_trim: Number = Field(default=0.0, gt=-1, lt=1)  # the drain probe's overshoot, a share of each step
    probe_tail: Positive = 100e-6  # s, in which that fades
    supply_sag: Number = Field(default=0.0, ge=0)  # Ω: the supply's brief drop for a step in its load
    scatter: Number = Field(default=0.0, ge=0, le=0.3)  # of the currents, from die to die
    bad: tuple[BadDevice, ...] = ()
    chip: ChipFile | None = None


class Bench(SettingsFile):
    line_frequency: Literal[50, 60] = 50
    visa: str = "@py"
    instruments: dict[Name, Connection]
    terminals: dict[str, Wire]
    pulsed: PulsedWiring | None = None
    limits: dict[str, Limit]
    ramp: Ramp = Ramp()
    dc_terminals: dict[str, Wire] | None = None  # the wiring for sweeps, on a pulsed bench
    shutdown_timeout: Number = Field(60.0, ge=0, le=3600)  # s
    virtual: Imperfections = Imperfections()

    @property
    def for_sweeps(self) -> "Bench":
        """The bench as it is wired for DC sweeps."""
        if self.dc_terminals is None:
            return self
        return self.model_copy(update={"terminals": self.dc_terminals, "dc_terminals": None, "pulsed": None})

    @property
    def wirings(self) -> list["Bench"]:
        return [self] if self.dc_terminals is None else [self, self.for_sweeps]

    @property
    def driven(self) -> dict[str, Wire]:
        """The terminals that have an instrument, in the order of power-up."""
        wires = {terminal: self.terminals[terminal] for terminal in TERMINALS if terminal in self.terminals}
        return {terminal: wire for terminal, wire in wires.items() if wire.instrument != GROUND}

    @property
    def roles(self) -> dict[str, str]:
        """For each instrument in use, whether it serves as "SMU", "generator" or "scope"."""
        roles = {wire.instrument: "SMU" for wiring in self.wirings for wire in wiring.driven.values()}
        if self.pulsed:
            roles |= {self.terminals["gate"].instrument: "generator", self.pulsed.scope: "scope"}
        return roles

    def has_smu(self, terminal: str) -> bool:
        return terminal in self.driven and not (self.pulsed and terminal == "gate")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dc_terminals is not None and not self.pulsed:
            raise ValueError("dc_terminals: is for a bench that also has [pulsed]. Use [terminals].")
        for table, wiring in zip(("terminals", "dc_terminals"), self.wirings, strict=False):
            wiring._check_names(table)
        self._check_pulsed()
        for table, wiring in zip(("terminals", "dc_terminals"), self.wirings, strict=False):
            wiring._check_limits()
            wires = wiring.driven.values()
            for output, uses in Counter(
                f"channel {wire.channel} of {wire.instrument!r}" for wire in wires
            ).items():
                if uses > 1:
                    raise ValueError(f"{table}: {output} is wired to {uses} terminals. Give each its own.")
        addresses = Counter(self.instruments[name].address.strip().upper() for name in self.roles)
        for address, uses in addresses.items():
            if uses > 1 and "<" not in address:
                raise ValueError(
                    f"instruments: {uses} of them have the address {address}. "
                    "List an instrument once, and tell its outputs apart by `channel`."
                )
        return self

    def _check_names(self, table: str) -> None:
        if GROUND in self.instruments:
            raise ValueError(f"instruments: the name {GROUND!r} is reserved. Choose another.")
        for terminal, wire in self.terminals.items():
            if terminal not in TERMINALS:
                raise ValueError(f"{table}: unknown terminal {terminal!r}. {suggest(terminal, TERMINALS)}")
            if wire.instrument not in (known := [*self.instruments, GROUND]):
                raise ValueError(
                    f"{table} {terminal}: there is no instrument {wire.instrument!r}. "
                    + suggest(wire.instrument, known)
                )
        for terminal in ("gate", "drain", "source"):
            if terminal not in self.terminals:
                raise ValueError(f'{table}: {terminal} is missing. Name its instrument, or "ground".')

    def _check_pulsed(self) -> None:
        if not self.pulsed:
            return
        if (scope := self.pulsed.scope) not in self.instruments:
            raise ValueError(
                f"pulsed scope: there is no instrument {scope!r}. {suggest(scope, self.instruments)}"
            )
        if not {"gate", "drain"} <= set(self.driven):
            raise ValueError(
                "terminals: a pulsed bench needs a generator on the gate and an SMU on the drain."
            )
        smus = {wire.instrument for terminal, wire in self.driven.items() if terminal != "gate"}
        smus |= {wire.instrument for wire in (self.dc_terminals or {}).values()}
        if len(smus | {scope, self.terminals["gate"].instrument}) < len(smus) + 2:
            raise ValueError("pulsed: the scope, the generator and the SMUs must be different instruments.")
        if len({probe.channel for probe in self.pulsed.probes.values()}) < len(self.pulsed.probes):
            raise ValueError("pulsed: two probes share a channel. Give each its own.")

    def _check_limits(self) -> None:
        for key, limit in self.limits.items():
            names = key.split("-", 1)
            for name in names:
                if name not in TERMINALS:
                    raise ValueError(f"limits: unknown terminal {name!r}. {suggest(name, TERMINALS)}")
            if len(names) == 2 and (limit.amps or names[0] == names[1]):
                raise ValueError(
                    f"limits {key}: a difference is between two terminals, and has only `volts`."
                )
        for terminal in self.driven:
            if terminal not in self.limits:
                raise ValueError(f"limits: {terminal} is missing. Add its `volts = [low, high]` and `amps`.")
            if self.has_smu(terminal) and self.limits[terminal].amps is None:
                raise ValueError(
                    f"limits {terminal}: amps is missing. Add the largest current that it tolerates."
                )
