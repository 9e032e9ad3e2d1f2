"""A plan laid out on a bench: every step, checked, with its labels and its time."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain, groupby
from pathlib import Path

import pandas as pd

from soifit.bench.journal import TIMESTAMP
from soifit.bench.limits import Extremes, check_limits, extremes
from soifit.bench.plan import Dc, Plan, Pulsed, Site
from soifit.bench.procedure import Procedure, Step
from soifit.bench.pulse_trains import PulseTrains
from soifit.bench.single_pulses import SinglePulses
from soifit.bench.sweeps import Sweeps
from soifit.bench.wiring import Bench
from soifit.measurements.plausibility import doubtful_values
from soifit.measurements.table import Measurements, Value
from soifit.measurements.units import format_quantity
from soifit.support.errors import InputError, counted, suggest

SKIPPED = "skipped"  # for --retake: all the devices that were skipped
_OWN_NAMES = {"device", "type", "w", "l", "temp", "source", "acquisition", "plan", "bench", "started"}
_MOST_LISTED = 40
_MOST_OF_A_UNIT = 90  # seconds or minutes, before a duration is given in the next larger unit


def duration(seconds: float) -> str:
    if seconds < _MOST_OF_A_UNIT:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < _MOST_OF_A_UNIT else f"{minutes // 60} h {minutes % 60} min"


def _procedure(plan: Plan, name: str, bench: Bench) -> Procedure:
    table = plan.table(name)
    if isinstance(table, Dc):
        return Sweeps(table, bench.for_sweeps, plan.checks)
    return (
        SinglePulses(table, bench, plan.checks)
        if isinstance(table, Pulsed)
        else PulseTrains(table, bench, plan.checks)
    )


class RunSchedule:
    """Making one touches no instrument, and raises an InputError for a plan that the bench must not run."""

    def __init__(self, plan: Plan, bench: Bench, plan_path: Path, bench_path: Path) -> None:
        self.plan, self.bench, self.plan_path, self.bench_path = plan, bench, plan_path, bench_path
        self.sites = plan.sites
        self.procedures: dict[str, Procedure] = {}  # by the measurement's name
        self.extremes: Extremes = {}
        self._steps: dict[tuple[str, int], list[Step]] = {}  # by that name and the sign
        for name in dict.fromkeys(site.measurement for site in self.sites):
            try:
                self._lay_out(name)
            except InputError as error:
                raise InputError(
                    f"{plan_path} cannot run on {bench_path}: {f'in {name}, ' if name else ''}{error} "
                    "Change the plan or the bench file. No instrument was touched."
                ) from None
        procedures = self.procedures.values()
        self.setting_names = _union(steps[0].settings for steps in self._steps.values())
        self.measured_names = _union(procedure.columns[:-1] for procedure in procedures)
        taken = {*_OWN_NAMES, *self.setting_names, *self.measured_names, "flag"}
        taken |= set(_union(procedure.header for procedure in procedures))
        given = [*plan.process, *(name for device in plan.device for name in device.values)]
        if plan.wafer:
            taken |= {*plan.wafer.labels, "die", "x", "y"}
        if plan.measurements:
            taken.add("measurement")
        for name in filter(taken.__contains__, given):
            raise InputError(
                f"{plan_path}: soifit writes {name!r} itself. Take it out of [process] or `values`."
            )
        self.has_times = TIMESTAMP not in given

    def _lay_out(self, name: str) -> None:
        procedure = self.procedures[name] = _procedure(self.plan, name, self.bench)
        kinds = {(site.device.sign, site.temp): site for site in self.sites if site.measurement == name}
        biases = [bias for site in kinds.values() for bias in procedure.check_biases(site)]
        for sign in sorted({sign for sign, _ in kinds}, reverse=True):
            steps = self._steps[name, sign] = procedure.steps(sign)
            biases += [bias for step in steps for bias in step.biases]
        reached = extremes(procedure.bench, biases)
        check_limits(procedure.bench, reached)
        for key, span in reached.items():
            both = (*span, *self.extremes.get(key, ()))
            self.extremes[key] = min(both), max(both)

    def procedure(self, site: Site) -> Procedure:
        return self.procedures[site.measurement]

    def steps(self, site: Site) -> list[Step]:
        return self._steps[site.measurement, site.device.sign]

    @property
    def warnings(self) -> list[str]:
        return _union(procedure.warnings for procedure in self.procedures.values())

    def doubts(self) -> list[str]:
        """The plan's values that `extract` will refuse. Such plans were valid once, so they still run."""
        kinds = {(site.device.name, site.temp): site for site in self.sites}.values()
        values = pd.DataFrame([self.plan.process | site.labels for site in kinds])
        return [
            f"{self.plan_path}: {doubt.cause}. `soifit extract` will refuse the data. "
            "Correct the plan before you measure: its values are in SI units and °C."
            for doubt in doubtful_values(Measurements(values))
        ]

    def site_seconds(self) -> list[float]:
        """An estimate for each site, without the prober and the chuck."""
        each = {
            key: self.procedures[key[0]].check_seconds + sum(step.seconds for step in steps)
            for key, steps in self._steps.items()
        }
        return [each[site.measurement, site.device.sign] for site in self.sites]

    @property
    def seconds(self) -> float:
        return sum(self.site_seconds())

    def labels(
        self, known: Callable[[Site], Mapping[str, Value]]
    ) -> tuple[dict[str, Value], list[dict[str, Value]]]:
        """What describes all sites alike, and the rest for each site. ``known`` adds to the plan's values."""
        shared = {**self.plan.process, **(self.plan.wafer.labels if self.plan.wafer else {})}
        each = [
            {**site.labels, **shared, **site.device.values, **known(site), **self.procedure(site).header}
            for site in self.sites
        ]
        names = _union(each)
        common = {
            name: each[0][name]
            for name in names
            if name != "device" and len({labels.get(name) for labels in each}) == 1
        }
        return common, [
            {name: labels.get(name, "") for name in names if name not in common} for labels in each
        ]

    def chosen(self, word: str, skipped: Iterable[int]) -> set[int]:
        """The numbers of the sites that `--retake` means by a device, a die, DIE/DEVICE or "skipped"."""
        names = [
            (site.device.name, site.die.name, f"{site.die.name}/{site.device.name}")
            if site.die
            else (site.device.name,)
            for site in self.sites
        ]
        if found := {number for number, own in enumerate(names) if word in own}:
            return found
        if word != SKIPPED:
            choices = suggest(word, [SKIPPED, *_union(names)])
            raise InputError(f"--retake: {self.plan_path} has no device or die {word!r}. {choices}")
        return set(skipped)

    def outline(self) -> str:
        """What `--dry-run` shows."""
        lines, first = [], self.sites[0].die
        if self.plan.wafer:
            route = self.plan.wafer.route
            dies = counted(len(route), "die")
            lines += [f"Wafer {self.plan.wafer.name} has {dies}, from {route[0].name} to {route[-1].name}."]
        lines.append("Devices on each die, in this order:" if first else "Devices, in this order:")
        lines += _listed([describe(site, with_die=False) for site in self.sites if site.die == first])
        totals = {"point": 0, "record": 0}
        for site in self.sites:
            totals["point" if self.procedure(site).one_row_a_step else "record"] += len(self.steps(site))
        for (name, sign), steps in self._steps.items():
            curves = [(curve, len(list(group))) for curve, group in groupby(step.curve for step in steps)]
            lines.append(
                f"{f'For {name}, on' if name else 'On'} each {'n' if sign > 0 else 'p'}-type device:"
            )
            lines += _listed([curve + (f": {count} points" if count > 1 else "") for curve, count in curves])
        lines.append("Extremes, with the contact check:" if self.plan.checks.contact else "Extremes:")
        driven = _union(wiring.driven for wiring in self.bench.wirings)
        for key, (low, high) in self.extremes.items():
            if (limit := self.bench.limits.get(key)) and (key in driven or "-" in key):
                amps = f", {format_quantity(limit.amps, 'A')}" if limit.amps else ""
                allowed = f"{limit.volts[0]:g} to {limit.volts[1]:g} V{amps}"
                lines.append(f"  {key:<14} {f'{low:g} to {high:g} V':<18} within {allowed}")
        for purpose, command in self.plan.commands.given.items():
            when = {"matrix": "For each measurement", "end": "At the end"}.get(purpose, f"For each {purpose}")
            lines.append(f"{when} it runs: {' '.join(command)}")
        amount = " and ".join(counted(count, unit) for unit, count in totals.items() if count)
        lines.append(f"{amount} in about {duration(self.seconds)}, without the prober and the chuck.")
        return "\n".join(lines)


def describe(site: Site, *, with_die: bool = True) -> str:
    device = site.device
    size = ", ".join(
        f"{name.upper()} = {format_quantity(metres, 'm')}" for name, metres in device.size.items()
    )
    die = f" on die {site.die.name}" if site.die and with_die else ""
    purpose = f", for {site.measurement}" if site.measurement else ""
    return f"{device.name} ({device.type}-type, {size}){die} at {site.temp:g} °C{purpose}"


def _union(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(groups)))


def _listed(lines: list[str]) -> list[str]:
    rest = [f"and {len(lines) - _MOST_LISTED} more"] if len(lines) > _MOST_LISTED else []
    return [f"  {line}" for line in (*lines[:_MOST_LISTED], *rest)]
