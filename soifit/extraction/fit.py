"""Running a recipe on data that has been read, and making a card of the outcome."""

import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import soifit
from soifit.blocks import load_block
from soifit.blocks.base import Block, Extraction
from soifit.blocks.common.repeats import with_devices_apart
from soifit.cards import compose
from soifit.cards.card import Analysis, Card, card_values
from soifit.extraction.devices import Fit, fit_sound_devices, log_errors, review, worst_device
from soifit.extraction.result import Result, with_columns
from soifit.extraction.start_card import StartCard
from soifit.extraction.unread_settings import WatchedHeader
from soifit.fitting.constraints import Choices, Overrides
from soifit.fitting.engine import Engine
from soifit.fitting.outcome import Outcome, unfitted
from soifit.fitting.problem import Mask
from soifit.fitting.recipe import Recipe
from soifit.measurements.plausibility import require_plausible
from soifit.measurements.table import Measurements, Value, numbers
from soifit.support.errors import InputError

# The share of the first form's error under which another is taken: as a rule, and with fewer reservations.
_BETTER, _BETTER_IF_SAFER = 0.9, 1.1


def fit_recipe(
    recipe: Recipe,
    label: str,
    data: Measurements,
    overrides: Overrides,
    options: Mapping[str, Any],
    *,
    like: Card | None = None,
    block: Block | None = None,
    start: StartCard | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Run a recipe on data that has been read. With ``like``, refit just the parameters that it fitted."""
    block = block or load_block(recipe.block)
    require_plausible(data)
    data, progress = with_devices_apart(data), progress or (lambda _: None)
    header, chosen = WatchedHeader(data.header), dict(like.provenance.get("chosen", {}) if like else {})
    header.update(chosen)

    def fit(sound: Measurements) -> Fit:
        fixed = {name.upper(): value for name, value in recipe.hold.items()} | dict(overrides.fix)
        problem = block.extraction(header.watching(sound), fixed)
        choices = Choices(problem, recipe, label, overrides, start.values_for(problem) if start else None)
        if problem.refusal:
            problem.findings.failures.append(problem.refusal)
            return Fit(problem, unfitted(problem, "nothing was fitted"))
        engine = Engine(problem, problem.adapt(recipe), label, choices)
        if like is None:
            return Fit(problem, engine.run(progress))
        adjusted = [name for name, entry in like.parameters.items() if entry.adjusted]
        return Fit(problem, engine.run_from(card_values(like), adjusted))

    # The matrices are small, and threads would only make their sums slower and less repeatable.
    with threadpool_limits(1):
        best, faults = fit_sound_devices(fit, data, recipe.quality, progress)
        review(best, recipe.quality)
        if (settings := best.problem.alternative) and not (like or overrides.free or overrides.profile):
            progress(f"Fitting again with {_as_options(settings)}")
            header.update(settings)
            with suppress(InputError):  # the data or the recipe does not serve that form
                other = fit(best.problem.rows.data)
                review(other, recipe.quality)
                best, chosen = _better(best, other, recipe, settings)
            for name in settings.keys() - chosen.keys():
                del header[name]
    problem, outcome = best.problem, best.outcome
    faults.report(data, problem.findings)
    if not problem.refusal:
        problem.findings.warnings[:0] = header.unread(options.get("set", ()), block.name, data.warnings)

    used, reasons = _row_verdicts(problem, outcome, recipe)
    options = {**options, "start": start.record["card"]} if start else options
    provenance = _provenance(data, recipe, label, {**options, **asdict(overrides)})
    provenance |= problem.findings.provenance | ({"chosen": chosen} if chosen else {})
    provenance |= {"start": start.record} if start else {}
    card = _card(block, best, recipe, used, provenance)
    predicted = problem.findings.columns or block.predict(card, data)
    columns = {"used": used.astype(np.int8), "reason": reasons, **predicted}
    return Result(card, with_columns(data, columns), problem.findings.files, outcome.all_correlations)


def _as_options(settings: Mapping[str, Value]) -> str:
    return " ".join(f"--set {name}={value}".removesuffix(".0") for name, value in settings.items())


def _better(
    first: Fit, other: Fit, recipe: Recipe, settings: dict[str, Value]
) -> tuple[Fit, dict[str, Value]]:
    """The better of two forms of a model, and the ``settings`` if they lead to it."""
    if other.problem.refusal:
        return first, {}
    fits = (first, other)
    passed = [
        compose.quality(one.outcome, recipe.quality, "", (0, 0), one.problem.findings.failures).passed
        for one in fits
    ]
    errors = [float(np.sqrt(np.mean(log_errors(one.outcome.errors) ** 2))) for one in fits]
    is_safer = len(other.problem.findings.serious) < len(first.problem.findings.serious)
    is_close = errors[1] < (_BETTER_IF_SAFER if is_safer else _BETTER) * errors[0]
    is_better = is_close if passed[0] == passed[1] else passed[1]
    best = other if is_better else first
    best.problem.findings.notes.append(
        f"Two forms of the model were fitted. The usual one leaves {compose.percent(errors[0])} rms in the "
        f"logarithm, and that of {_as_options(settings)} leaves {compose.percent(errors[1])}. "
        f"The card has the {'second' if is_better else 'first'}."
    )
    return best, settings if is_better else {}


def _row_verdicts(problem: Extraction, outcome: Outcome, recipe: Recipe) -> tuple[Mask, Any]:
    """Which rows were used, and why each of the others was not."""
    rows, points = problem.links
    reasons = problem.rows.reasons.copy()
    reasons[rows] = (
        "nothing was fitted" if problem.refusal else f"outside the recipe's window: {recipe.window}"
    )
    reasons[rows[outcome.outliers[points]]] = "outlier"
    used = np.zeros(len(reasons), bool)
    used[rows[outcome.used[points]]] = True
    reasons[used] = ""
    return used, reasons


def _card(block: Block, fit: Fit, recipe: Recipe, used: Mask, provenance: dict[str, Any]) -> Card:
    problem, outcome = fit.problem, fit.outcome
    data, findings = problem.rows.data, problem.findings
    counts = (int(used.sum()), len(data))
    quality = compose.quality(
        outcome,
        recipe.quality,
        block.measure,
        counts,
        findings.failures,
        worst_device(fit),
        findings.misfit_cause,
    )
    unfounded = compose.nothing_determined(outcome) if quality.passed else []
    quality = quality.model_copy(update={"reservations": [*findings.serious, *unfounded]})
    fit_warnings = [] if problem.refusal else compose.fit_warnings(outcome)
    known = {name: numbers(data, name)[used] for name in block.ranged if name in data}
    known = {name: values[np.isfinite(values)] for name, values in known.items()}
    entries = compose.entries(outcome)
    analysis = Analysis(
        stages=compose.stage_summaries(outcome),
        open=compose.open_questions(outcome),
        correlations=outcome.correlations,
        error_method=compose.error_method(outcome),
        notes=[*findings.notes, *data.notes],
        tables=findings.tables,
    )
    return Card(
        block=block.name,
        type=problem.rows.type,
        parameters={name: entries[name] for name in [*problem.order, *entries] if name in entries},
        quality=quality,
        warnings=compose.ranked_warnings(quality, data.warnings, [*findings.warnings, *fit_warnings]),
        valid_range={name: (values.min(), values.max()) for name, values in known.items() if values.size},
        conditions=findings.conditions,
        analysis=analysis,
        provenance=provenance,
    )


def _provenance(data: Measurements, recipe: Recipe, label: str, options: Mapping[str, Any]) -> dict[str, Any]:
    libraries = {name: import_module(name).__version__ for name in ("lmfit", "numpy", "scipy", "pandas")}
    return {
        "data": [asdict(source) for source in data.sources],
        "header": dict(data.header),
        "recipe": {
            "name": label.removeprefix("recipe "),
            **recipe.model_dump(mode="json", exclude_defaults=True),
        },
        "options": {name: value for name, value in options.items() if value},
        "versions": {"soifit": soifit.__version__, "python": platform.python_version(), **libraries},
    }
