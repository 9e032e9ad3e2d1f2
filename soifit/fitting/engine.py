"""Running a recipe: the stages, the choice of terms, and the global fit."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from soifit.fitting.constraints import Choices
from soifit.fitting.final_fit import final_fit
from soifit.fitting.outcome import ALL_HELD, Outcome, StageRecord
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Mask, Problem, State, Vector
from soifit.fitting.recipe import Recipe, Stage
from soifit.fitting.residuals import spikes
from soifit.fitting.scatter import FEWEST_DEVICES, Scatter, estimate_scatter
from soifit.fitting.selection import Selection
from soifit.fitting.solver import COARSE, Linearisation, Solver
from soifit.measurements.curves import TEMPERATURE_JITTER, levels
from soifit.measurements.row_filter import Condition
from soifit.support.errors import InputError, suggest

_log = logging.getLogger(__name__)

_MOST_ROUNDS = 8
_MOST_SCATTER_ROUNDS = 4
_SCATTER_SETTLED = 1.5  # the factor within which the weight of the scatter has to repeat
_FEWEST_POINTS = 4
_NOUNS = {"temp": "temperature", "l": "length", "w": "width", "vds": "drain bias", "ve": "substrate bias"}
_CLEARLY_BETTER = 4.0  # in chi-square
_SETTLED_BELOW = 0.2  # of the cost, for the change that the next step would make
_VOLTAGE_JITTER = 0.005  # V


class Engine:
    """One run of a recipe on a problem."""

    def __init__(self, problem: Problem, recipe: Recipe, origin: str, choices: Choices) -> None:
        self._problem, self._recipe, self._origin, self._choices = problem, recipe, origin, choices
        self._in_window = self._window(recipe.window, "window")
        if self._in_window.sum() < _FEWEST_POINTS:
            raise InputError(
                f"{origin}: the window {recipe.window!r} leaves {self._in_window.sum()} of "
                f"{self._in_window.size} usable points. Measure inside it, or widen it in your own recipe."
            )
        self._outliers = np.zeros_like(self._in_window)
        self._curve = problem.points["curve"].to_numpy()
        self._values = {name: parameter.default for name, parameter in problem.parameters.items()}
        self._prior_means = dict(self._values)
        self._released: list[str] = []  # by a stage's `fit`, or by the user
        self._offered: list[str] = []  # by a stage's `select`
        self._terms: list[str] = []  # those offered that are in the model
        self._selection: Selection | None = None  # the latest
        self._skipped: dict[str, str] = {}
        self._records: list[StageRecord] = []
        self._scatter = Scatter()
        self._rms_before = 0.0  # the global fit

    def run_stages(
        self, progress: Callable[[str], None] = lambda _: None
    ) -> tuple[Values, list[StageRecord]]:
        """Only the stages, from start values that the data gives: rough values, and what each stage did."""
        choices = self._choices
        held = {name: value for name, value in (self._values | choices.values).items() if self._is_held(name)}
        started = self._problem.start_values(held, np.flatnonzero(self._in_window))
        guessed = self._problem.reasons(State.ASSUMED, State.REDUNDANT, State.GIVEN)
        self._values |= {name: value for name, value in started.items() if name not in guessed}
        self._values |= choices.start | choices.values
        self._problem.adopt(self._values)
        self._prior_means = dict(self._values)
        self._follow_recipe(progress)
        return self._values, self._records

    def run(self, progress: Callable[[str], None] = lambda _: None) -> Outcome:
        """The stages, then the global fit."""
        self.run_stages(progress)
        progress("Global fit and uncertainty")
        solver = self._join_stages()
        if (scatter := self._estimate_scatter(solver, self._offered)).significant:
            # The terms have taken up some of the scatter, and bent the other parameters to make room.
            progress("The devices scatter: fitting again, with a factor for each")
            self._scatter, self._values = scatter, dict(self._prior_means)
            self._released, self._terms, self._records = [], [], []
            self._outliers[:] = False
            self._follow_recipe(lambda _: None)
            solver = self._settle_scatter(self._join_stages(), self._offered)
        return self._finish(solver, self._offered, reconsider=True)

    def _earlier_values(self) -> Values:
        """Of an earlier card, only what this data will move. Any other value would stay, as if known."""
        choices, names = self._choices, list(self._choices.freed)
        for stage in self._recipe.stage if choices.earlier else ():
            if not self._lacking(stage, self._origin):
                names += choices.expand(stage.fit, self._origin, leading=True)
        return {
            name: choices.earlier[name]
            for name in names
            if name in choices.earlier and not self._is_held(name)
        }

    def _follow_recipe(self, progress: Callable[[str], None]) -> None:
        self._values |= self._earlier_values()  # the priors are set by now, and owe nothing to that card
        for number, stage in enumerate(self._recipe.stage, 1):
            self._records.append(self._run_stage(stage, f"{self._origin}: stage no. {number}"))
            _log.debug("%s, with the values %s", self._records[-1], self._values)
            skipped = self._records[-1].skipped
            progress(f"Stage {number}, {stage.name}" + (f": skipped, {skipped}" if skipped else ""))

    def _join_stages(self) -> Solver:
        self._released = list(dict.fromkeys(self._released + self._choices.freed))
        # A stage sees only its window, and may have spoilt the rest.
        solver = self._solver(self._in_window)
        scale = solver.robust_scale(self._values)
        if solver.cost(self._values, scale) > solver.cost(self._prior_means, scale):
            self._values, self._terms = dict(self._prior_means), []
        return self._fit_globally(self._offered, reconsider=True)

    def run_from(self, values: Values, adjusted: Sequence[str]) -> Outcome:
        """Only the global fit, of exactly ``adjusted``, from another fit's values: the two then compare."""
        parameters, given = self._problem.parameters, self._problem.reasons(State.GIVEN, State.KNOWN)
        self._values |= {
            name: value for name, value in values.items() if name in parameters and name not in given
        }
        self._problem.adopt(self._values)
        self._prior_means = dict(self._values)
        self._released = [name for name in adjusted if name in parameters and name not in given]
        solver = self._fit_globally([], reconsider=False)
        if (scatter := self._estimate_scatter(solver, [])).significant:
            self._scatter = scatter
            solver = self._settle_scatter(self._fit_globally([], reconsider=False), [])
        return self._finish(solver, [], reconsider=False)

    def _is_held(self, name: str) -> bool:
        held = name in self._choices.held or self._problem.state(name).is_held
        return held and name not in self._choices.freed

    def _window(self, text: str, place: str) -> Mask:
        try:
            points = self._problem.points
            return np.array(Condition(text).evaluate(points)) if text else np.ones(len(points), bool)
        except InputError as error:
            raise InputError(f"{self._origin}: {place}: {error}") from error

    def _solver(self, window: Mask) -> Solver:
        return self._solver_for(np.flatnonzero(window & ~self._outliers), self._scatter.ratio)

    def _solver_for(self, chosen: Index, scatter_ratio: float) -> Solver:
        return Solver(self._problem, chosen, self._recipe.residuals, self._prior_means, scatter_ratio)

    def _run_stage(self, stage: Stage, place: str) -> StageRecord:
        named = [
            self._choices.expand(patterns, place, leading=True) for patterns in (stage.fit, stage.select)
        ]
        fitted, offered = ([name for name in names if not self._is_held(name)] for names in named)
        window = self._in_window & self._window(stage.window, f"stage {stage.name!r}")
        if reason := self._lacking(stage, place):
            self._skipped |= dict.fromkeys(fitted + offered, reason)
        elif window.sum() < max(_FEWEST_POINTS, len(fitted) + 1):
            # Its parameters may still show in the rest of the data, which the global fit has.
            self._released = list(dict.fromkeys(self._released + fitted))
            reason = f"its window, {stage.window or 'all data'}, holds {window.sum()} usable points"
        elif not fitted and not offered:
            why = self._problem.reasons(State.INAPPLICABLE)
            reason = next((why[name] for name in named[0] + named[1] if name in why), ALL_HELD)
        if reason:
            return StageRecord(stage.name, [], skipped=reason)

        self._released = list(dict.fromkeys(self._released + fitted))
        offered = [name for name in offered if name not in self._released + self._choices.freed]
        idle = self._idle_families()
        offered = [name for name in offered if self._problem.parameters[name].family not in idle]
        self._offered = list(dict.fromkeys(self._offered + offered))
        solver, earlier = self._solver(window), set(self._terms)
        before = _rms(solver, self._values)
        for name in self._choices.expand(stage.search, place, leading=True):
            if name in fitted:
                self._values = solver.subsample.grid_search(self._values, name)
        self._values = solver.subsample.fit(self._values, fitted, COARSE)
        if offered:
            solver = self._select(solver, window, offered)
        moved = fitted + [name for name in self._terms if name not in earlier]
        return StageRecord(stage.name, moved, solver.chosen.size, before, _rms(solver, self._values))

    def _lacking(self, stage: Stage, place: str) -> str:
        points = self._problem.points
        for column in stage.needs:
            if column not in points:
                raise InputError(
                    f"{place}: needs: there is no column {column!r}. {suggest(column, points.columns)}"
                )
            if not _varies(points[column].to_numpy(float)[self._in_window], column):
                return f"the data has one {noun_of(column)}"
        return ""

    def _idle_families(self) -> dict[str, str]:
        """Families whose leading parameter was skipped: their terms share its fate."""
        parameters = self._problem.parameters
        skipped = {
            name: why
            for name, why in self._skipped.items()
            if name not in self._released + self._choices.freed
        }
        return {
            parameters[n].family: why
            for n, why in skipped.items()
            if parameters[n].family and parameters[n].kind != "term"
        }

    def _adjusted(self) -> list[str]:
        return list(dict.fromkeys(self._released + self._terms))

    def _without_spikes(self, solver: Solver, window: Mask) -> Solver:
        """Judge the window's points afresh; a new solver if that changes which are in."""
        inside = np.flatnonzero(window)
        whole = solver
        if solver.chosen.size < inside.size:
            whole = self._solver_for(inside, self._scatter.ratio)
        found = spikes(
            whole.residuals(self._values), self._curve[inside], self._recipe.residuals.robust_above
        )
        if np.array_equal(found, self._outliers[inside]):
            return solver
        self._outliers[inside] = found
        return self._solver(window)

    def _select(self, solver: Solver, window: Mask, offered: list[str]) -> Solver:
        """Settle which of ``offered`` belong in the model, refitting all that is released at each change."""
        parameters, resolution = self._problem.parameters, self._recipe.residuals.resolution
        seen: list[set[str]] = []
        for round_number in range(_MOST_ROUNDS + 1):
            solver = self._without_spikes(solver, window)
            if not offered or round_number == _MOST_ROUNDS:
                break
            # An exponent has no effect until its term is in.
            ready = [name for name in offered if self._values.get(parameters[name].requires, 1.0) != 0]
            linear = solver.linearise(self._values, list(dict.fromkeys(self._adjusted() + ready)))
            self._selection = Selection(
                linear, parameters, self._values, ready, self._terms, resolution, self._problem.model_error
            )
            kept, steps = self._selection.best()
            terms = [name for name in self._terms if name not in offered] + kept
            if set(terms) in seen or (set(terms) == set(self._terms) and self._settled(linear, steps)):
                break
            seen.append(set(terms))
            self._values |= {name: parameters[name].default for name in self._terms if name not in terms}
            self._terms = terms
            self._values = solver.subsample.fit(
                solver.subsample.ahead(self._values, steps), self._adjusted(), COARSE
            )
        return solver

    @staticmethod
    def _settled(linear: Linearisation, steps: Values) -> bool:
        """Whether the choice was made near enough to the optimum for the Jacobian to hold."""
        change = np.array([steps.get(name, 0.0) for name in linear.names]) @ linear.jacobian
        return bool(change @ change < _SETTLED_BELOW * (linear.residuals @ linear.residuals))

    def _restart(self, solver: Solver) -> None:
        """Take the problem's most promising restart, if it proves clearly better."""
        names, subsample = self._adjusted(), solver.subsample
        trials = [
            self._values | jump for jump in self._problem.restarts(self._values) if set(jump) <= set(names)
        ]
        if not trials:
            return
        here = solver.linearise(self._values, names)
        to_beat = here.reachable_cost() - _CLEARLY_BETTER * here.variance
        trial = min(trials, key=lambda values: subsample.linearise(values, names).reachable_cost())
        if solver.linearise(trial, names).reachable_cost() > to_beat:
            return
        trial = subsample.fit(trial, names, COARSE)
        if solver.linearise(trial, names).reachable_cost() < to_beat:
            self._values = trial

    def _fit_globally(self, offered: list[str], *, reconsider: bool) -> Solver:
        """A rough fit of all the data, with the terms that it supports."""
        solver = self._solver(self._in_window)
        self._rms_before = _rms(solver, self._values)
        self._values = solver.subsample.fit(self._values, self._adjusted(), COARSE)
        if reconsider:
            self._restart(solver)
        return self._select(solver, self._in_window, [name for name in offered if name not in self._released])

    def _estimate_scatter(self, solver: Solver, offered: list[str]) -> Scatter:
        """What is left between the devices, if the ``offered`` terms may explain all that they can."""
        if not solver.devices or solver.devices.specimens.size < FEWEST_DEVICES:
            return Scatter()
        values, parameters = self._values, self._problem.parameters
        ready = [name for name in offered if values.get(parameters[name].requires, 1.0) != 0]
        known = [parameters[name] for name in dict.fromkeys(self._adjusted() + ready)]
        shifts = [
            p.variable(values[p.name]) - p.variable(p.default) if p.name in self._terms else 0.0
            for p in known
        ]
        plain = self._solver_for(solver.chosen, 0.0) if solver.scatter_ratio else solver
        residuals, jacobian = plain.residuals(values), plain.jacobian(values, [p.name for p in known])
        scale, least = solver.robust_scale(values), self._recipe.residuals.resolution
        scatter = estimate_scatter(solver.devices, residuals, jacobian, np.array(shifts), scale, least)
        _log.debug("%s", scatter)
        return scatter

    def _settle_scatter(self, solver: Solver, offered: list[str]) -> Solver:
        """Estimate the scatter and choose the terms in turn, until neither changes."""
        for _ in range(_MOST_SCATTER_ROUNDS):
            before, self._scatter = self._scatter, self._estimate_scatter(solver, [])
            if abs(np.log(self._scatter.ratio / before.ratio)) < np.log(_SCATTER_SETTLED):
                break
            solver = self._fit_globally(offered, reconsider=False)
        return solver

    def _with_scatter(self, outcome: Outcome, solver: Solver) -> Outcome:
        if not solver.scatter_ratio or not (devices := solver.devices):
            return outcome
        values = {name: outcome.values[name] for name in self._problem.parameters}
        offset = devices.split(self._solver_for(solver.chosen, 0.0).residuals(values))[0]
        # The best linear unbiased predictor (BLUP): a device with few points keeps only part of its offset.
        factors = np.exp(offset * (1 - 1 / (1 + solver.scatter_ratio * devices.weight)))
        return replace(
            outcome,
            scatter=self._scatter.sigma,
            factors=dict(zip(devices.specimens.tolist(), factors.tolist(), strict=True)),
            errors_within=self._problem.errors_with_factors(values, solver.chosen, factors[devices.device]),
        )

    def _finish(self, solver: Solver, offered: list[str], *, reconsider: bool) -> Outcome:
        idle = self._idle_families()
        standing = {name: idle[p.family] for name, p in self._problem.parameters.items() if p.family in idle}
        standing |= self._skipped | dict.fromkeys(offered, "")
        standing |= self._problem.reasons(State.INAPPLICABLE)
        rivals = self._selection.rivals() if self._selection else []
        final = final_fit(solver, self._values, self._adjusted(), self._choices, standing, rivals, reconsider)
        values = {name: estimate.value for name, estimate in final.estimates.items()}
        values = {name: values[name] for name in self._problem.parameters}
        moved = [name for name in self._adjusted() if final.estimates[name].adjusted]
        record = StageRecord("global fit", moved, solver.chosen.size, self._rms_before, _rms(solver, values))
        outcome = Outcome(
            estimates=final.estimates,
            in_window=self._in_window,
            outliers=self._outliers,
            errors=self._problem.errors(values, solver.chosen),
            stages=[*self._records, record],
            autocorrelation_length=final.autocorrelation_length,
            converged=final.converged,
            correlations=final.correlations,
            all_correlations=final.all_correlations,
        )
        return self._with_scatter(outcome, solver)


def noun_of(column: str) -> str:
    return _NOUNS.get(column, f"value of {column}")


def _varies(values: Vector, column: str) -> bool:
    """Whether a column takes several settings, and not just jittering readings of one."""
    jitter = TEMPERATURE_JITTER if column == "temp" else _VOLTAGE_JITTER if column.startswith("v") else 0.0
    return bool(levels(values, jitter).any())


def _rms(solver: Solver, values: Values) -> float:
    return float(np.sqrt(np.mean(np.square(np.minimum(np.abs(solver.residuals(values)), 1e6)))))
