"""`soifit run`: from a project's measurements and host to one model file and one report."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from soifit.api.extract import parse_overrides
from soifit.blocks import block_names
from soifit.cards.library import MODEL_FILE
from soifit.extraction.stored import RUN_FILE
from soifit.fitting.recipe import HOST_RECIPES
from soifit.measurements.load import kept_by, load_each
from soifit.measurements.options import Options
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import remarked
from soifit.projects.assembly import assemble, gate_delay
from soifit.projects.outcome import ProjectRun, RunFindings
from soifit.projects.project import Project, ProjectDevice, resolved
from soifit.projects.steps import DeviceJob, RecipeStep, of_polarity, run_device
from soifit.simulators.host import open_host
from soifit.support.errors import InputError, suggest
from soifit.support.output import ResultFolder
from soifit.support.settings import read_settings, read_toml
from soifit.support.shipped import shipped_names


def run(
    project: str | PathLike[str],
    *,
    output: str | PathLike[str],
    workers: int | None = None,
    report: bool = True,
    timeout: float = 300.0,
    force: bool = False,
    progress: Callable[[str], None] | None = None,
) -> ProjectRun:
    """Fit all that the data of the ``project`` file can feed, and write the folder ``output``.

    With a host, the folder gets one model.lib, which a simulator has run, and the history of the gate delay.
    Fits that an earlier run left there are reused if nothing that they depend on has changed. ``workers`` is
    the number of devices that are fitted at once (default: one a core), and ``timeout`` [s] bounds each run
    of a simulator. Without ``report`` there is no PDF. ``force`` also replaces files that are not ours.

    A poor fit raises nothing: see `ProjectRun.passed`. Raises InputError if nothing can be fitted at all.
    """
    path, folder, tell = Path(project), Path(output), progress or (lambda _: None)
    plan = read_settings(path, Project)
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} processes can do nothing. Give 1 or more.")
    host, jobs, notices = path.parent / plan.host if plan.host else None, [], list[str]()
    for name, device in plan.devices.items():
        tell(f"{name}: reading the data")
        jobs.append(_job(name, device, path, host, plan.section, timeout, folder, notices))
    inputs = [
        path,
        *filter(None, [host]),
        *(Path(s.path) for job in jobs for one in job.parts for s in one.sources),
    ]
    result = ResultFolder(folder, "run", force, inputs)
    result.check([RUN_FILE, *([MODEL_FILE] if host else [])])
    steps = _steps(jobs, workers, tell)
    if not any(step.result for step in steps):
        reasons = "\n".join(f"{step.folder}: {step.why_not}" for step in steps)
        raise InputError(f"{path}: no recipe could be fitted to its data.\n{reasons}")
    with tempfile.TemporaryDirectory(prefix="soifit-") as scratch:
        model = assemble(host, Path(scratch, MODEL_FILE), jobs, steps, tell) if host else None
        history = gate_delay(model, plan.history, tell) if model else None
        found = RunFindings(
            plan, f"{path}, with the host {host}" if host else str(path), steps, model, history, notices
        )
        written = result.replace(found.files(jobs, folder, report=report))
    return ProjectRun(
        not found.failures,
        found.verdict,
        found.cards,
        tuple(f"{device}/{recipe}: {verdict}. {remark}" for device, recipe, verdict, remark in found.lines),
        tuple(step.folder for step in steps if step.is_reused),
        found.warnings,
        folder / MODEL_FILE if host else None,
        history,
        tuple(written),
        {step.folder: step.result for step in steps if step.result},
    )


def _job(
    name: str,
    device: ProjectDevice,
    project: Path,
    host: Path | None,
    section: str,
    timeout: float,
    folder: Path,
    notices: list[str],
) -> DeviceJob:
    """Read a device's data. What the readers passed over is added to ``notices``."""
    recipes = [resolved(one, project) for one in device.recipes]
    named = {str(read_toml(one).get("block")) if isinstance(one, Path) else one for one in recipes}
    known = {*block_names(), *shipped_names(HOST_RECIPES)} | (named - set(recipes))
    for recipe in (
        *(one for one in recipes if isinstance(one, str)),
        *device.skip,
        *device.fix,
        *device.free,
    ):
        if recipe not in known:
            raise InputError(
                f"{project}: {name}: there is no recipe {recipe!r}. {suggest(recipe, sorted(known))}"
            )
    idle = {*device.fix, *device.free} - {*block_names(), "junction", "body-currents"} - named
    if idle:
        raise InputError(
            f"{project}: {name}: holds or frees parameters of {idle.pop()}, which is not among its "
            "`recipes`. Add it there."
        )
    parts, skipped = load_each(
        [project.parent / one for one in device.data], Options.parse(device.set, device.column)
    )
    parts, unmatched = kept_by(Condition(device.where) if device.where else None, parts)
    notices += skipped
    if host:
        with open_host(host, device.model or None, section, timeout) as opened:
            parts, device = of_polarity(parts, opened), device.model_copy(update={"model": opened.name})
    overrides = {
        one: parse_overrides(device.fix.get(one), device.free.get(one, ()))
        for one in {*device.fix, *device.free}
    }
    parts[0] = remarked(parts[0], warnings=unmatched)
    return DeviceJob(
        name, device.model, parts, recipes, device.skip, overrides, host, section, timeout, folder
    )


def _steps(jobs: Sequence[DeviceJob], workers: int | None, tell: Callable[[str], None]) -> list[RecipeStep]:
    import loky

    count = min(workers or loky.cpu_count(), len(jobs))
    # The log of another process would be lost.
    if count == 1 or logging.getLogger("soifit").isEnabledFor(logging.DEBUG):
        return [step for job in jobs for step in run_device(job, tell)]
    tell(f"Fitting {' and '.join(job.name for job in jobs)}, side by side")
    pool = loky.ProcessPoolExecutor(count)
    try:
        return [step for steps in pool.map(run_device, jobs) for step in steps]
    finally:
        pool.shutdown(kill_workers=True)
