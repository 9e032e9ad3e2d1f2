"""The connected instruments as one bench: set up before each power-up, checked after each reading."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import cast

from soifit.bench.clock import Clock
from soifit.bench.drivers.catalogue import connect
from soifit.bench.drivers.generator import Generator
from soifit.bench.drivers.instrument import Instrument
from soifit.bench.drivers.scope import Scope
from soifit.bench.drivers.smu import CurrentReading, Smu, SmuSetup
from soifit.bench.limits import nearest_to_zero
from soifit.bench.link import Link
from soifit.bench.locks import InstrumentBusyError, address_key, identity_key, instrument_lock
from soifit.bench.wiring import Bench
from soifit.support.errors import EquipmentError, InputError, SoifitError, listing

_IDLE_VOLTS, _IDLE_AMPS = 0.1, 1e-6
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # s between two tries to reach an instrument
_MOST_ERRORS_SHOWN = 3
_Output = tuple[str, int]  # an instrument and its channel; two wirings may share one


class UnsafeError(EquipmentError):
    """Some output was not confirmed off."""


class Rig:
    """``bench`` is the wiring in use; a bench with a switch matrix has two."""

    def __init__(self, bench: Bench, clock: Clock, say: Callable[[str], None]) -> None:
        self.bench, self.clock, self._whole, self._say = bench, clock, bench, say
        self._links = {name: Link(name, bench.instruments[name], bench.visa, clock) for name in bench.roles}
        self._instruments: dict[str, Instrument] = {}
        self._locks, self._locked = ExitStack(), set[str]()
        self._wires = bench.driven
        self._setups: dict[str, SmuSetup] = {}
        self._used: list[str] = []
        self._levels: dict[str, float] = {}  # of the SMUs that are known to be on
        self._stepped_at: dict[str, float] = {}
        self._gate_levels: tuple[float, ...] = ()  # of the generator, while it is on
        # An earlier program may have left any output on.
        self._not_known_off = set(self._wires)

    @property
    def identities(self) -> dict[str, str]:
        return {name: instrument.identity for name, instrument in self._instruments.items()}

    @property
    def scope(self) -> Scope:
        assert self.bench.pulsed
        return cast(Scope, self._instruments[self.bench.pulsed.scope])

    @property
    def generator(self) -> tuple[Generator, int]:
        """The generator, and its channel."""
        wire = self._wires["gate"]
        return cast(Generator, self._instruments[wire.instrument]), wire.channel

    def take_over(self) -> None:
        """Lock and connect the instruments, and ramp down whatever was left on."""
        for name, link in self._links.items():
            self._lock(address_key(link.connection.address), name)
        for name in self._links:
            self._connect(name)
        for table, wiring in zip(("terminals", "dc_terminals"), self._whole.wirings, strict=False):
            self._doubt(wiring)
            for terminal in list(filter(wiring.has_smu, self._wires)):
                smu, channel = self._smu(terminal)
                if channel not in smu.channels:
                    del self._wires[terminal]
                    raise InputError(
                        f"{smu.link.name} ({smu.FAMILY}) has no channel {channel} for the {terminal}, "
                        f"only {listing(smu.channels)}. Correct [{table}] in the bench file."
                    )
            self.power_down()

    def use(self, wiring: Bench) -> None:
        """Change to one of the bench's wirings, with all outputs off."""
        self.bench, self._wires = wiring, wiring.driven

    def reset(self) -> None:
        """Bring the instruments from any state to their defaults. Outputs found on are ramped down first."""
        for instrument in self._instruments.values():
            instrument.take_over()
        self._not_known_off = set(self._wires)
        self.power_down()
        for instrument in self._instruments.values():
            instrument.reset()

    def choose_setups(self, setups: Mapping[str, SmuSetup], *, others_float: bool = True) -> None:
        """For the SMUs of these terminals, from the next `power_up` on. The others will open their relays."""
        self._used = [terminal for terminal in self._wires if terminal in setups]
        # The idle ones come first, so that a setting that channels share ends as the run needs it.
        self._setups = {}
        for terminal in sorted(filter(self.bench.has_smu, self._wires), key=setups.__contains__):
            smu, channel = self._smu(terminal)
            amps = min(_IDLE_AMPS, self.bench.limits[terminal].amps or _IDLE_AMPS)
            idle = SmuSetup(
                volts=_IDLE_VOLTS,
                compliance=max(amps, smu.ratings(channel).compliance[0]),
                line_frequency=self.bench.line_frequency,
                open_when_off=smu.ratings(channel).opens_when_off
                or (others_float and not self._wires[terminal].open_when_off),
            )
            self._setups[terminal] = smu.adapted(channel, setups.get(terminal, idle))

    def power_up(self) -> None:
        """Set up every SMU and read it back, then switch those in use on, at 0 V."""
        for terminal, setup in self._setups.items():
            smu, channel = self._smu(terminal)
            self._not_known_off.add(terminal)
            smu.configure(channel, setup)
        for terminal in self._used:
            smu, channel = self._smu(terminal)
            self._levels[terminal] = 0.0
            smu.switch_on(channel)
        self.verify()

    def start_generator(self) -> None:
        generator, channel = self.generator
        generator.verify()
        self._not_known_off.add("gate")
        self._gate_levels = generator.levels
        generator.switch_on(channel)
        generator.verify()

    def verify(self) -> None:
        """Raise unless every instrument is still as it was set. Readings count only after this."""
        for instrument in self._instruments.values():
            instrument.verify()

    def move(self, levels: Mapping[str, float]) -> None:
        """Ramp the SMUs to these voltages, and the others to 0 V.

        One terminal moves by itself. If several move, those that power up later first go to 0 V, so
        that the device only passes through biases that `limits.check_limits` has seen.
        """
        moving = [terminal for terminal in self._used if levels.get(terminal, 0.0) != self._levels[terminal]]
        if len(moving) > 1:
            moving = self._used[self._used.index(moving[0]) :]
            for terminal in reversed(moving[1:]):
                self._ramp(terminal, 0.0)
        for terminal in moving:
            self._ramp(terminal, levels.get(terminal, 0.0))

    def measure(self, terminal: str) -> CurrentReading:
        smu, channel = self._smu(terminal)
        return smu.measure(channel)

    def power_down(self) -> None:
        for action, terminal in self._shutdown_sequence():
            action(terminal)

    def make_safe(self) -> tuple[list[str], list[str]]:
        """Power down, even if instruments fail. Returns the outputs not confirmed off, and other remarks."""
        lost: set[str] = set()  # instruments
        stuck: dict[_Output, tuple[float, ...]] = {}  # with the voltages that they may be at
        held: dict[_Output, str] = {}
        doubtful: dict[_Output, str] = {}
        remarks: list[str] = []
        patience = _Patience(self.clock, self.bench.shutdown_timeout, self._say)
        with self.clock.interrupts("shielded"):
            for outputs in self._each_wiring():
                for action, terminal in self._shutdown_sequence():
                    name, channel = output = outputs[terminal]
                    if output in held:
                        continue
                    others = {other: stuck[own] for other, own in outputs.items() if own in stuck}
                    if name not in lost and (reason := self._hold(terminal, others)):
                        held[output], stuck[output] = reason, self._possible_levels(terminal)
                    elif name in lost or not self._insist(action, terminal, patience, remarks):
                        stuck.setdefault(output, (0.0, *self._possible_levels(terminal)))
                        if self._links[name].broken:
                            lost.add(name)
                        # It may still obey, though it does not answer.
                        with suppress(Exception):
                            cast(Smu | Generator, self._instruments[name]).force_off(channel)
                for terminal, output in reversed(outputs.items()):
                    if terminal in self._not_known_off:
                        where = f"channel {output[1]} of {self._links[output[0]]}"
                        doubtful.setdefault(output, f"{terminal}: {where}{held.get(output, '')}")
            # A rejected query gets no reply; the reason is in the error queue.
            for name in set(self._instruments) - lost:
                with suppress(Exception):
                    remarks += self._recover(name, afresh=False)
        return list(doubtful.values()), remarks

    def close(self) -> None:
        for link in self._links.values():
            link.close()
        self._locks.close()

    def _doubt(self, wiring: Bench) -> None:
        """Change to a wiring of which any output may be on."""
        self.use(wiring)
        self._not_known_off, self._levels = set(self._wires), {}

    def _each_wiring(self) -> Iterator[dict[str, _Output]]:
        """The outputs of the wiring in use; then those of the other, which nothing has been watching."""
        others = [wiring for wiring in self._whole.wirings if wiring.terminals != self.bench.terminals]
        for wiring in (None, *others):
            if wiring:
                self._doubt(wiring)
            yield {terminal: (wire.instrument, wire.channel) for terminal, wire in self._wires.items()}

    def _insist(
        self, action: Callable[[str], None], terminal: str, patience: "_Patience", remarks: list[str]
    ) -> bool:
        """Try twice. If a biased output cannot be reached, keep trying until the shutdown timeout."""
        name, afresh = self._wires[terminal].instrument, False
        while True:
            try:
                remarks += self._recover(name, afresh=afresh)
                action(terminal)
            except Exception:
                is_on, link = bool(self._possible_levels(terminal)), self._links[name]
                if afresh and not (is_on and link.broken and patience.wait_for(link)):
                    return False
                afresh = True
            else:
                return True

    def _possible_levels(self, terminal: str) -> tuple[float, ...]:
        if not self.bench.has_smu(terminal):
            return self._gate_levels
        return (self._levels[terminal],) if terminal in self._levels else ()

    def _hold(self, terminal: str, stuck: Mapping[str, tuple[float, ...]]) -> str:
        """If 0 V would break a limit against a stuck terminal: go only as far as it allows, and say so."""
        target, limit = nearest_to_zero(self.bench, terminal, stuck)
        if target and self.bench.has_smu(terminal) and terminal not in self._levels:
            with suppress(Exception):  # an earlier program's level
                smu, channel = self._smu(terminal)
                if found := smu.level(channel):
                    self._levels[terminal] = found
        if not (target and self._possible_levels(terminal)):
            return ""
        if self.bench.has_smu(terminal) and abs(target) < abs(self._levels[terminal]):
            with suppress(Exception):
                self._recover(self._wires[terminal].instrument, afresh=False)
                self._ramp(terminal, target)
        level = " and ".join(f"{volts:g}" for volts in self._possible_levels(terminal))
        return f", left at {level} V on purpose, since 0 V would exceed the {limit} limit"

    def _lock(self, key: str | None, name: str) -> None:
        if key and key not in self._locked:
            self._locks.enter_context(instrument_lock(key, str(self._links[name])))
            self._locked.add(key)

    def _connect(self, name: str) -> None:
        identity = self._links[name].open()
        self._lock(identity_key(identity), name)
        self._instruments[name] = connect(self._links[name], identity, self._whole.roles[name])

    def _recover(self, name: str, *, afresh: bool) -> list[str]:
        link = self._links[name]
        if name not in self._instruments:
            self._connect(name)
        elif link.broken or afresh:
            link.open()
            self._instruments[name].start_session()
            logged = self._instruments[name].errors()[:_MOST_ERRORS_SHOWN]
            return [f"{name} had logged {entry.text}." for entry in logged]
        return []

    def _smu(self, terminal: str) -> tuple[Smu, int]:
        wire = self._wires[terminal]
        return cast(Smu, self._instruments[wire.instrument]), wire.channel

    def _shutdown_sequence(self) -> list[tuple[Callable[[str], None], str]]:
        terminals = [terminal for terminal in reversed(self._wires) if terminal in self._not_known_off]
        return [(action, terminal) for action in (self._zero, self._switch_off) for terminal in terminals]

    def _zero(self, terminal: str) -> None:
        """From the level that the instrument reports, and confirmed before the next terminal moves."""
        if not self.bench.has_smu(terminal):
            # The scope's probe then holds the gate at 0 V.
            generator, channel = self.generator
            generator.switch_off(channel)
            self._gate_levels = ()
            return
        smu, channel = self._smu(terminal)
        found = smu.level(channel)
        if found and abs(found) <= smu.ratings(channel).volts:
            self._levels[terminal] = found
            self._ramp(terminal, 0.0)
            if found := smu.level(channel):
                self._levels[terminal] = found
        if found != 0:
            self._switch_off(terminal)

    def _switch_off(self, terminal: str) -> None:
        if terminal not in self._not_known_off:
            return
        if self.bench.has_smu(terminal):
            smu, channel = self._smu(terminal)
            smu.switch_off(channel)
            self._levels.pop(terminal, None)
        else:
            generator, channel = self.generator
            generator.reset()  # so that no level waits behind the output key
            generator.switch_off(channel)
        self._not_known_off.remove(terminal)

    def _ramp(self, terminal: str, target: float) -> None:
        smu, channel = self._smu(terminal)
        start, ramp = self._levels[terminal], self.bench.ramp
        if start == target:
            return
        steps = max(math.ceil(round(abs(target - start) / ramp.step, 6)), 1)
        for left in reversed(range(steps)):
            volts = target + (start - target) * left / steps
            since = self.clock.now() - self._stepped_at.get(terminal, -math.inf)
            self.clock.sleep(max(abs(target - start) / steps / ramp.rate - since, 0.0))
            smu.set_voltage(channel, volts)
            self._levels[terminal], self._stepped_at[terminal] = volts, self.clock.now()


class _Patience:
    """The time for which one power-down waits for instruments that do not answer."""

    def __init__(self, clock: Clock, seconds: float, say: Callable[[str], None]) -> None:
        self._clock, self._seconds, self._say = clock, seconds, say
        self._began: tuple[float, float] | None = None
        self._pause = _FIRST_PAUSE

    def wait_for(self, link: Link) -> bool:
        """Pause before the next try. False once the time is up."""
        if self._began is None:
            self._began = self._clock.now(), time.monotonic()
            with suppress(Exception):  # a closed terminal must not end the power-down
                self._say(f"{link} does not answer. Trying to switch it off for {self._seconds:g} s.")
        # The virtual bench's clock stands still while a reply is awaited.
        spent = max(self._clock.now() - self._began[0], time.monotonic() - self._began[1])
        if spent >= self._seconds:
            return False
        self._clock.sleep(min(self._pause, self._seconds - spent))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return True


@contextmanager
def connected(bench: Bench, clock: Clock, say: Callable[[str], None] = lambda _: None) -> Iterator[Rig]:
    """A rig whose outputs are off at the start and, however the block ends, at the end."""
    rig = Rig(bench, clock, say)
    try:
        rig.take_over()
        yield rig
        rig.power_down()
    except InstrumentBusyError:
        raise
    except BaseException as error:
        doubtful, remarks = rig.make_safe()
        lines = [str(error) or "Interrupted.", *remarks]
        if doubtful:
            lines.append("DANGER: these outputs may still be on. Switch them off by hand, in this order:")
            raise UnsafeError("\n".join([*lines, *(f"  {output}" for output in doubtful)])) from error
        if isinstance(error, SoifitError):
            raise type(error)("\n".join([*lines, "All outputs are off."])) from error
        raise
    finally:
        rig.close()
