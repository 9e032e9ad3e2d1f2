"""One model.lib from the fits of all devices, and its proof in the simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import soifit
from soifit.blocks.body.stimulus import is_pulsed
from soifit.blocks.common.comparison import spread_out
from soifit.blocks.rbody.contacted import contacted_subcircuit
from soifit.blocks.rbody.contacted_check import check_contacted
from soifit.cards.compose import percent
from soifit.cards.dialects import comments
from soifit.cards.editing import StoredChanges, with_changes
from soifit.cards.library import MODEL_FILE, Library
from soifit.cards.proof import Check
from soifit.extraction.host_fit import repeated_in_simulator
from soifit.extraction.score import Score, score
from soifit.measurements.combine import combine
from soifit.measurements.curves import levels
from soifit.measurements.table import numbers
from soifit.projects.project import HistoryChoices
from soifit.projects.steps import DeviceJob, RecipeStep, changes_of
from soifit.simulators.host import open_host
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import InputError, SoifitError
from soifit.switching.result import History
from soifit.switching.setup import Request, supplies_around
from soifit.switching.study import study
from soifit.switching.uncertainty import ParameterSet

_MOST_TEMPERATURES = 3


@dataclass
class Assembly:
    """model.lib, which lies at ``path`` while the run lasts, and what a simulator made of it."""

    path: Path
    section: str
    timeout: float
    names: dict[str, list[str]] = field(default_factory=dict)  # of each device's transistor, and its wrapper
    floating: dict[str, str] = field(default_factory=dict)  # of the first floating device of each polarity
    added: list[str] = field(default_factory=list)  # sentences on the sub-circuits that it gained
    checks: list[Check] = field(default_factory=list)
    scores: dict[str, Score] = field(default_factory=dict)
    axes: list[ParameterSet] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def change(self, changes: StoredChanges) -> None:
        text = with_changes(Library(self.path, self.section), changes)[0]
        self.path.write_bytes(text.encode("latin-1"))


def assemble(
    host: Path,
    path: Path,
    jobs: Sequence[DeviceJob],
    steps: Sequence[RecipeStep],
    progress: Callable[[str], None],
) -> Assembly:
    """Write model.lib to ``path``, and run it on every device's data."""
    model = Assembly(path, jobs[0].section, jobs[0].timeout)
    path.write_bytes(Library(host, model.section).copy_text({}).encode("latin-1"))
    cards = [(step, step.result.card) for step in steps if step.result]
    for _, card in cards:
        if changes := changes_of(card):
            model.change(changes)
    for job in jobs:
        own = [step for step, _ in cards if step.device == job.name]
        progress(f"{job.name}: running model.lib")
        _verify(model, job, own)
        _add_body_contact(model, job, own)
    _draw_axes(model, [step for step, _ in cards])
    lines = [f"soifit {soifit.__version__}: {host.name}, with these fits in it."]
    for step, card in cards:
        verdict = "passed" if card.quality.passed else "FAILED ITS QUALITY LIMITS. DO NOT DESIGN WITH IT"
        lines += [
            f"{step.folder}: {percent(card.quality.rms or 0.0)} rms, {verdict}.",
            *(f"Reservation on {step.folder}: {text}" for text in card.quality.reservations),
        ]
    path.write_bytes(
        "\n".join([*comments("*", [*lines, *model.added]), ""]).encode("ascii") + path.read_bytes()
    )
    return model


def _verify(model: Assembly, job: DeviceJob, steps: Sequence[RecipeStep]) -> None:
    """The last fit of each kind of data has to hold in the whole file."""
    fits = {
        bool(is_pulsed(step.result.fit).any()): step.result
        for step in steps
        if step.result and changes_of(step.result.card)
    }
    for result in fits.values():
        check = repeated_in_simulator(result.card, result.fit, model.path, model.timeout)
        model.checks.append(check.model_copy(update={"quantity": f"{job.name}/{result.card.block}"}))
    parts = [one for one in job.parts if "id" in one and "vb1" not in one and ("vg" in one or "t_off" in one)]
    with open_host(model.path, job.model, model.section, model.timeout) as host:
        written = fits[True].card.provenance["host"]["written"] if True in fits else host.name
        model.names[job.name] = list(dict.fromkeys([host.name, written]))
        if written != host.name:
            model.added.append(
                f"{written} is the floating {host.name} with GD and GB. Use it in place of {host.name}."
            )
        if host.is_soi:
            model.floating.setdefault(host.polarity, written)
        if parts:
            model.scores[job.name] = score(host, combine(parts))


def _add_body_contact(model: Assembly, job: DeviceJob, steps: Sequence[RecipeStep]) -> None:
    for card in (step.result.card for step in steps if step.result and step.recipe == "rbody"):
        with open_host(model.path, job.model, model.section, model.timeout) as host:
            try:
                if not card.quality.passed or not isinstance(host, SpiceHost):
                    raise InputError("It needs an rbody card that passed, and a host that ngspice runs.")
                contacted = contacted_subcircuit(card, host)
            except InputError as error:
                model.warnings.append(f"{job.name}: there is no body-contacted transistor. {error}")
                continue
            model.checks.append(check_contacted(card, host, contacted))
        model.change(StoredChanges(appended=contacted.text))
        model.warnings += contacted.warnings
        model.added.append(
            f"{contacted.name} is {host.name} with the body resistance, on the pins d g s e b."
        )


def _draw_axes(model: Assembly, steps: Sequence[RecipeStep]) -> None:
    """The fits are independent of each other, so their random draws can share the axes."""
    for step in steps:
        for place, draw in enumerate(step.result.card.provenance.get("draws", []) if step.result else ()):
            model.axes += [{}] * (place + 1 - len(model.axes))
            model.axes[place] = {
                **model.axes[place],
                **{(device, n): v for device in model.names[step.device] for n, v in draw.items()},
            }


def gate_delay(model: Assembly, choices: HistoryChoices, progress: Callable[[str], None]) -> History | None:
    """The history of the first floating n and p device, at the data's supply, length and temperatures."""
    if len(model.floating) < 2:
        return None
    tables = [one.rows.data for one in model.scores.values()]
    length, temp = (
        np.concatenate([[np.nan], *(numbers(one, name) for one in tables)]) for name in ("l", "temp")
    )
    # The supply is the gate voltage that turns a device on most: a GIDL sweep may go further the other way.
    signed = (
        one.rows.sign * (numbers(one.rows.data, "vg") - numbers(one.rows.data, "vs", 0.0))
        for one in model.scores.values()
    )
    supply = float(np.nanmax(np.concatenate([[0.0], *signed])))
    temps = np.sort(
        [temp[levels(temp, 0.5) == level].mean() for level in np.unique(levels(temp, 0.5)[np.isfinite(temp)])]
    )
    request = Request(
        vdd=choices.vdd or (supplies_around(supply) if supply else ()),
        temp=choices.temp or np.round(temps[spread_out(temps.size, _MOST_TEMPERATURES)]).tolist(),
        l=float(np.nanmin(length)) if np.isfinite(length).any() else None,
    )
    request = replace(request, **choices.model_dump(exclude={"vdd", "temp"}, exclude_none=True))
    try:
        found = study(
            model.path,
            model.floating["n"],
            model.floating["p"],
            model.section,
            request,
            model.axes,
            progress,
            model.timeout,
        )
    except SoifitError as error:
        model.warnings.append(f"There is no history of the gate delay: {error}")
        return None
    return replace(found, _provenance={**found._provenance, "file": MODEL_FILE})
