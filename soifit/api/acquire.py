"""`soifit.acquire` and `soifit.check_bench`."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from soifit.bench import resistor_check
from soifit.bench.clock import Clock
from soifit.bench.drivers.catalogue import driver_for_model, families
from soifit.bench.plan import Plan
from soifit.bench.prober import Prober, Prompt, ask_on_terminal
from soifit.bench.resistor_check import Finding
from soifit.bench.run import Run, Station, skipped_devices
from soifit.bench.schedule import RunSchedule
from soifit.bench.wiring import Bench
from soifit.measurements.units import format_quantity
from soifit.support.display import Overview, Presentable
from soifit.support.errors import InputError, counted, suggest
from soifit.support.settings import read_settings
from soifit.support.shipped import find_toml, shipped

VIRTUAL = "virtual"
_LEAST_OHMS, _MOST_OHMS = 10, 1e7
_PLANS, _BENCHES = "instruments/plans", "instruments/benches"


@dataclass(frozen=True)
class Acquisition(Presentable):
    """What `acquire` did.

    ``path`` is the data file, or None after a dry run; ``rows`` are in it, ``flagged`` of them with a
    flag. ``outline`` is the text of a dry run, and ``seconds`` the estimated time on real instruments.
    ``skipped`` has a line for each device that could not be measured, with the cause.
    """

    path: Path | None
    rows: int
    flagged: int
    outline: str
    seconds: float
    warnings: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()

    def _overview(self) -> Overview:
        if self.path is None:
            return Overview(
                "a dry run", list(filter(None, self.outline.splitlines())), warnings=self.warnings
            )
        headline = f"{counted(self.rows, 'row')} in {self.path}, {self.flagged:,} of them flagged"
        return Overview(headline, self.skipped, warnings=self.warnings)


def acquire(
    plan: str | Path,
    *,
    bench: str | Path,
    output: str | Path | None = None,
    resume: bool = False,
    dry_run: bool = False,
    virtual: bool = False,
    progress: Callable[[str], None] | None = None,
    prompt: Callable[[str], None] | None = None,
    retake: str | Sequence[str] = (),
    display: Callable[[str], None] | None = None,
) -> Acquisition:
    """Run a measurement plan on a bench, and write the table ``output`` as the data comes in.

    ``plan`` is the name of an example, such as "pulsed-it", or a TOML file. ``bench`` is a bench file, or
    "virtual" for the example bench with simulated instruments; ``virtual`` simulates the instruments of a
    bench file, whose `chip` may name a SPICE model file for the devices. ``resume`` completes an unfinished
    ``output``. ``retake`` also measures these again: devices, dies, "DIE/DEVICE", or "skipped". ``dry_run``
    only checks the plan against the bench's limits.

    ``progress`` gets lines of text. ``display`` gets text pictures of the curve and the wafer, each in place
    of the last, and "" to remove it; ``progress`` then gets only the events. ``prompt`` gets a request to the
    operator and returns when it is done; by default that is asked on the terminal.

    Raises InputError for a file that cannot be used, and EquipmentError for an instrument's fault.
    On these and on Ctrl-C or SIGTERM (both KeyboardInterrupt) the outputs are switched off first.
    """
    say = progress or (lambda _: None)
    plan_path = find_toml(plan, _PLANS, "plan")
    wanted = read_settings(plan_path, Plan)
    wirings = {wanted.wiring(site) for site in wanted.sites}
    bench_path = _bench_path(bench, "matrix" if len(wirings) > 1 else wirings.pop())
    schedule = RunSchedule(wanted, _read_bench(bench_path), plan_path, bench_path)
    virtual = virtual or bench == VIRTUAL
    warnings = [
        f"{name} is a {connection.model}, driven as a {connection.driver} at your own risk. "
        "Run `soifit check-bench` before a wafer."
        for name in schedule.bench.roles
        if (connection := schedule.bench.instruments[name]).driver
    ]
    if plan_path.parent == shipped(_PLANS) and not virtual:
        warnings.append(
            f"The devices, sizes and process values of the plan {plan_path.stem} are examples, and are "
            "written into the data file unchanged. `soifit init` gives you a copy to edit."
        )
    warnings += schedule.doubts()
    if dry_run:
        return Acquisition(None, 0, 0, schedule.outline(), schedule.seconds, tuple(warnings))
    if output is None:
        raise InputError("There is no file for the data. Name one with -o, or use --dry-run.")
    with _station(schedule, virtual, prompt or ask_on_terminal) as station:
        for warning in warnings:
            say(warning)
        again = [retake] if isinstance(retake, str) else retake
        journal = Run(schedule, station, say, display).into(Path(output), resume=resume, retake=again)
    skipped = skipped_devices(schedule, journal)
    warnings += [*schedule.warnings, *(f"Skipped {reason}" for reason in skipped)]
    if journal.flagged:
        warnings.append(f"{journal.flagged} rows are not to be trusted; the column `flag` says why.")
    return Acquisition(
        journal.path,
        journal.rows,
        journal.flagged,
        schedule.outline(),
        schedule.seconds,
        tuple(warnings),
        tuple(skipped),
    )


def check_bench(
    bench: str | Path,
    *,
    ohms: float,
    terminals: Sequence[str] = (),
    virtual: bool = False,
    prompt: Callable[[str], None] | None = None,
) -> list[Finding]:
    """Check a bench's drivers, wiring and probes with a resistor of ``ohms`` [Ω] in place of a device.

    The operator is asked to put it between ground and each of ``terminals`` in turn; by default that is
    every terminal with an SMU. ``bench``, ``virtual`` and ``prompt`` are as for `acquire`. Each finding has
    ``name``, ``expected``, ``measured``, ``tolerance``, ``unit`` and ``passed``.
    """
    if not (math.isfinite(ohms) and _LEAST_OHMS <= ohms <= _MOST_OHMS):
        raise InputError(f"A resistor of {ohms:g} Ω cannot check a bench. Use 10 Ω to 10 MΩ; 10 kΩ is good.")
    path = _bench_path(bench, "pulsed")
    wiring = _read_bench(path)
    possible = resistor_check.terminals_to_check(wiring)
    for terminal in terminals:
        if terminal not in possible:
            raise InputError(f"{path}: has no SMU on {terminal!r}. {suggest(terminal, possible)}")
    chosen = list(terminals or possible)
    if virtual or bench == VIRTUAL:
        from soifit.bench.virtual.bench import VirtualBench

        with VirtualBench(wiring) as simulated:
            return resistor_check.check(
                simulated.bench,
                simulated.clock,
                ohms,
                chosen,
                lambda place: simulated.fit_resistor(place, ohms),
            )
    _require_addresses(wiring, path)
    ask, resistor = prompt or ask_on_terminal, format_quantity(ohms, "Ω")
    return resistor_check.check(
        wiring,
        Clock(),
        ohms,
        chosen,
        lambda place: ask(
            f"With no device on the needles, put the {resistor} resistor from the {_where(wiring, place)}."
        ),
    )


def _where(bench: Bench, name: str) -> str:
    wiring, terminal = resistor_check.place_of(bench, name)
    table = "terminals" if wiring is bench else "dc_terminals"
    return f"{terminal} to ground" + (f", with the cables as under [{table}]" if bench.dc_terminals else "")


def _read_bench(path: Path) -> Bench:
    bench = read_settings(path, Bench)
    for name, kind in bench.roles.items():
        if (relative := bench.instruments[name].driver) and getattr(
            driver_for_model(relative), "KIND", ""
        ) != kind:
            raise InputError(
                f"{path}: instruments {name} driver: {relative} is not a known {kind}. Name one "
                f"model of these families: {families(kind)}."
            )
    return bench


def _bench_path(bench: str | Path, example: str) -> Path:
    if bench == VIRTUAL:
        return shipped(_BENCHES) / f"{example}.toml"
    if not Path(bench).is_file():
        raise InputError(
            f"{bench}: there is no such bench file. `soifit init` gives you examples, or use `virtual`."
        )
    return Path(bench)


def _require_addresses(bench: Bench, path: Path) -> None:
    for name in bench.roles:
        if "<" in (address := bench.instruments[name].address):
            raise InputError(
                f"{path}: instruments {name} address: {address} is still the placeholder of the example. "
                "Enter the real address, or do a trial run with --virtual."
            )


@contextmanager
def _station(schedule: RunSchedule, virtual: bool, prompt: Prompt) -> Iterator[Station]:
    if virtual:
        from soifit.bench.virtual.bench import VirtualBench

        with ExitStack() as exits:
            chip = None
            if wanted := schedule.bench.virtual.chip:
                from soifit.bench.virtual.chip import open_chip

                chip = exits.enter_context(open_chip(wanted, schedule.plan, schedule.bench_path))
            yield exits.enter_context(VirtualBench(schedule.bench, chip)).station(schedule.plan)
    else:
        _require_addresses(schedule.bench, schedule.bench_path)
        clock = Clock()
        prober = Prober(schedule.plan, schedule.bench, prompt, clock)
        yield Station(bench=schedule.bench, clock=clock, go_to=prober.go_to, end=prober.end)
