"""The bench file: instruments, how they are wired to the device, and what the device tolerates."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from soifit.support.errors import suggest
from soifit.support.settings import Section, SettingsFile

# In the order of power-up, each with the letters that follow v or i in its columns.
TERMINALS = {"substrate": "e", "source": "s", "body": "b", "body2": "b2", "gate": "g", "drain": "d"}
GROUND = "ground"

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
    termination: Literal["LF", "CR", "CRLF"] = "LF"
    baud_rate: Count | None = None


class Wire(Section):
    """What drives a terminal. A bare name stands for channel 1 of that instrument."""

    instrument: str
    channel: Count = 1
    four_wire: Switch = False
    high_capacitance: Switch = False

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


class PulsedWiring(Section):
    r_sense: Positive
    drain_capacitance: Positive = Field(le=1e-7)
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
        """Of the drain node [s]."""
        return self.r_sense * self.drain_capacitance


class Ramp(Section):
    step: Number = Field(default=0.1, ge=1e-3)  # V
    rate: Number = Field(default=5.0, ge=1e-2)  # V/s


class Bench(SettingsFile):
    line_frequency: Literal[50, 60] = 50
    visa: str = "@py"
    instruments: dict[Name, Connection]
    terminals: dict[str, Wire]
    pulsed: PulsedWiring | None = None
    limits: dict[str, Limit]
    ramp: Ramp = Ramp()

    @property
    def driven(self) -> dict[str, Wire]:
        """The terminals that have an instrument, in the order of power-up."""
        wires = {terminal: self.terminals[terminal] for terminal in TERMINALS if terminal in self.terminals}
        return {terminal: wire for terminal, wire in wires.items() if wire.instrument != GROUND}

    @property
    def roles(self) -> dict[str, str]:
        """For each instrument in use, whether it serves as "SMU", "generator" or "scope"."""
        roles = {wire.instrument: "SMU" for wire in self.driven.values()}
        if self.pulsed:
            roles |= {self.terminals["gate"].instrument: "generator", self.pulsed.scope: "scope"}
        return roles

    def has_smu(self, terminal: str) -> bool:
        return terminal in self.driven and not (self.pulsed and terminal == "gate")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        self._check_pulsed()
        self._check_limits()
        outputs = Counter(f"channel {wire.channel} of {wire.instrument!r}" for wire in self.driven.values())
        for output, uses in outputs.items():
            if uses > 1:
                raise ValueError(f"terminals: {output} is wired to {uses} terminals. Give each its own.")
        addresses = Counter(self.instruments[name].address.strip().upper() for name in self.roles)
        for address, uses in addresses.items():
            if uses > 1 and "<" not in address:
                raise ValueError(
                    f"instruments: {uses} have the address {address}. List an instrument once, "
                    "and tell its outputs apart by `channel`."
                )
        return self

    def _check_names(self) -> None:
        if GROUND in self.instruments:
            raise ValueError(f"instruments: the name {GROUND!r} is reserved. Choose another.")
        for terminal, wire in self.terminals.items():
            if terminal not in TERMINALS:
                raise ValueError(f"terminals: unknown terminal {terminal!r}. {suggest(terminal, TERMINALS)}")
            if wire.instrument not in (known := [*self.instruments, GROUND]):
                raise ValueError(
                    f"terminals {terminal}: there is no instrument {wire.instrument!r}. "
                    + suggest(wire.instrument, known)
                )
        for terminal in ("gate", "drain", "source"):
            if terminal not in self.terminals:
                raise ValueError(f'terminals: {terminal} is missing. Name its instrument, or "ground".')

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
                raise ValueError(f"limits {terminal}: amps is missing. Add the most that it tolerates.")
