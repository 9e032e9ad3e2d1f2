"""Taking the steps of a schedule, from wherever its file stands."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import soifit
from soifit.bench.clock import Clock
from soifit.bench.journal import TIMESTAMP, Itinerary, Journal, line, opened
from soifit.bench.monitor import Monitor, Progress
from soifit.bench.plan import Site
from soifit.bench.procedure import DeviceError, Procedure, Row, SetupError
from soifit.bench.rig import Rig, UnsafeError, connected
from soifit.bench.schedule import SKIPPED, RunSchedule
from soifit.bench.wiring import Bench
from soifit.measurements.table import Value
from soifit.support.errors import EquipmentError, InputError, SoifitError

_BAD_DIES_IN_A_ROW = 2  # that a run passes by default; one more device stops it
_REMEDY = f"Check the needles and the cables. `--retake {SKIPPED}` then measures them again."


@dataclass(frozen=True, kw_only=True)
class Station:
    """Where a run takes place: the lab, or the virtual bench."""

    bench: Bench  # with the addresses to open
    clock: Clock
    go_to: Callable[[Site], None]
    end: Callable[[str, str], None] = lambda _status, _file: None
    source: str = "measured"
    known: Callable[[Site], Mapping[str, Value]] = lambda _: {}


class Run:
    def __init__(
        self, schedule: RunSchedule, station: Station, progress: Progress, display: Progress | None = None
    ) -> None:
        self._schedule, self._station, self._progress, self._display = schedule, station, progress, display
        self._common, labels = schedule.labels(station.known)
        self._site_cells = [line(own.values()) for own in labels]
        self._columns = [*labels[0], *schedule.setting_names, *schedule.measured_names]
        self._columns += [TIMESTAMP, "flag"] if schedule.has_times else ["flag"]
        self._has_started = False

    def into(self, path: Path, *, resume: bool, retake: Sequence[str] = ()) -> Journal:
        schedule = self._schedule
        if retake and not path.is_file():
            raise InputError(f"{path}: does not exist, so nothing can be retaken. Give -o the run's file.")
        itinerary = Itinerary(
            [len(schedule.steps(site)) for site in schedule.sites],
            [schedule.procedure(site).one_row_a_step for site in schedule.sites],
            self._key,
        )
        with opened(path, itinerary, resume=resume or bool(retake)) as journal:
            journal.load(self._unchanging(), self._columns)
            chosen = {number for word in retake for number in schedule.chosen(word, journal.skipped)}
            again = {number for number in chosen if journal.pending.get(number) != 0}
            if journal.complete and not again:
                self._progress(f"{path} is already complete.")
                return journal
            try:
                self._measure(journal, again)
            except UnsafeError as error:
                not_run = "\nThe plan's end command was not run." if schedule.plan.commands.end else ""
                raise UnsafeError(f"{error}{not_run}{_saved(journal)}") from error
            except KeyboardInterrupt:
                self._progress(f"All outputs are off.{_saved(journal)}{self._end('interrupted', path)}")
                raise
            except SoifitError as error:
                raise type(error)(f"{error}{_saved(journal)}{self._end('failed', path)}") from error
            journal.finish()
        if len(journal.skipped) == len(schedule.sites):
            lines = ["No device could be measured.", *skipped_devices(schedule, journal), _REMEDY]
            raise EquipmentError("\n".join(lines) + self._end("failed", path))
        self._station.end("complete", str(path))
        return journal

    def _end(self, status: str, path: Path) -> str:
        """After a failure, which a failing command must not hide. Returns what to add to its message."""
        try:
            if self._has_started:
                self._station.end(status, str(path))
        except SoifitError as error:
            return f"\n{error}"
        return ""

    def _unchanging(self) -> dict[str, tuple[Value, str]]:
        same: dict[str, tuple[Value, str]] = {
            "plan_checksum": (self._schedule.plan.fingerprint, "the plan has changed since it was started"),
            "source": (self._station.source, "it would mix two chips, or virtual and real measurements"),
        }
        for procedure in self._schedule.procedures.values():
            for name in filter(self._common.__contains__, procedure.header):
                same[name] = (self._common[name], f"its {name} is not the one that the bench file now gives")
        return same

    def _measure(self, journal: Journal, again: set[int]) -> None:
        schedule, station = self._schedule, self._station
        # Signals are caught first, so that no interrupt is reported before the outputs have been checked.
        with station.clock.catching_signals(), ExitStack() as stack:
            monitor = Monitor(schedule, journal, self._progress, self._display)
            stack.callback(monitor.clear)
            with connected(station.bench, station.clock, monitor.say) as rig:
                for procedure in schedule.procedures.values():
                    procedure.show = monitor.show
                    rig.use(procedure.bench)
                    procedure.prepare(rig)
                now = station.clock.timestamp()
                journal.start(
                    self._header(rig, now), self._columns, " | ".join([now, *rig.identities.values()])
                )
                self._has_started = True
                known_bad = set(journal.skipped)
                if again:
                    journal.retake(again)
                self._visit_sites(rig, journal, monitor, known_bad)

    def _visit_sites(self, rig: Rig, journal: Journal, monitor: Monitor, known_bad: set[int]) -> None:
        schedule, plan = self._schedule, self._schedule.plan
        on_a_die = sum(len(device.measurements or [""]) for device in plan.device) if plan.wafer else 1
        most = plan.checks.stop_after or _BAD_DIES_IN_A_ROW * on_a_die + 1
        in_a_row: list[int] = []
        while journal.pending:
            number = next(iter(journal.pending))
            site = schedule.sites[number]
            procedure = schedule.procedure(site)
            monitor.clear()
            self._station.go_to(site)
            rig.use(procedure.bench)
            rig.reset()
            try:
                self._take_steps(rig, journal, monitor, number)
            except (DeviceError, SetupError) as error:
                rig.verify()  # an instrument that was reset looks much like a bad device
                if not isinstance(error, DeviceError):
                    raise
                rig.power_down()
                rows = [(*row[:-1], error.FLAG) for row in error.rows or [[""] * len(procedure.columns)]]
                journal.skip(
                    [self._row(procedure, row, journal) for row in rows], error.FLAG, f"{site}: {error}"
                )
                monitor.say(f"Skipped {site}: {error}")
                if number not in known_bad:
                    in_a_row.append(number)
            else:
                rig.power_down()
                in_a_row.clear()
            journal.sync()
            if len(in_a_row) >= most and journal.pending:
                lines = [f"{most} devices in a row could not be measured, so the run stops."]
                raise EquipmentError(
                    "\n".join([*lines, *(journal.skipped[n].reason for n in in_a_row), _REMEDY])
                )

    def _take_steps(self, rig: Rig, journal: Journal, monitor: Monitor, number: int) -> None:
        site, first = self._schedule.sites[number], journal.pending[number]
        procedure, steps = self._schedule.procedure(site), self._schedule.steps(site)
        monitor.at_site(number)
        monitor.before(steps[first])
        procedure.begin(rig, site, resumed=first > 0)
        for step in steps[first:]:
            monitor.before(step)
            rows = procedure.take(rig, step)
            rig.verify()
            cells = [self._row(procedure, row, journal) for row in rows]
            # Before the last step is saved, or a crash just here would leave the device unchecked.
            if step is steps[-1]:
                try:
                    procedure.finish()
                except DeviceError as error:
                    error.rows = rows
                    raise
            journal.add(cells)
            monitor.after(step)
            while procedure.notes:
                name, text = procedure.notes.pop(0)
                journal.note(name, f"{site}: {text}")

    def _row(self, procedure: Procedure, row: Row, journal: Journal) -> Row:
        """With the file's columns in place of the procedure's."""
        values = dict(zip(procedure.columns, row, strict=True))
        when = [self._station.clock.timestamp()] if journal.has_times and self._schedule.has_times else []
        return (*(values.get(name, "") for name in self._schedule.measured_names), *when, values["flag"])

    def _key(self, number: int, step: int) -> str:
        settings = self._schedule.steps(self._schedule.sites[number])[step].settings
        cells = line(settings.get(name, "") for name in self._schedule.setting_names)
        return f"{self._site_cells[number]},{cells}"

    def _header(self, rig: Rig, now: str) -> dict[str, Value]:
        schedule, bench = self._schedule, self._station.bench
        header: dict[str, Value] = {
            "source": self._station.source,
            "started": now,
            "software": f"soifit {soifit.__version__}",
            "plan": schedule.plan_path.name,
            "plan_checksum": schedule.plan.fingerprint,
            "bench": schedule.bench_path.name,
        }
        for key, wiring in zip(("wiring", "dc_wiring"), bench.wirings, strict=False):
            wires = wiring.driven.items()
            header[key] = " | ".join(f"{name}: {wire.instrument} {wire.channel}" for name, wire in wires)
        for name, identity in rig.identities.items():
            relative = bench.instruments[name].driver
            header[f"instrument_{name}"] = f"{identity} (driven as a {relative})" if relative else identity
        return header | self._common


def skipped_devices(schedule: RunSchedule, journal: Journal) -> list[str]:
    """A line for each device that was skipped, with the first reason."""
    first: dict[object, str] = {}
    for number, skip in sorted(journal.skipped.items()):
        site = schedule.sites[number]
        first.setdefault((site.die, site.device.name), f"{skip.reason} Its rows are flagged `{skip.flag}`.")
    return list(first.values())


def _saved(journal: Journal) -> str:
    saved = f"\n{journal.rows} rows are safe in {journal.path}."
    return f"{saved} To continue, run the same command with --resume." if journal.path.stat().st_size else ""
