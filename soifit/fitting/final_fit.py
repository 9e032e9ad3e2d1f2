"""The end of a fit: holding what the data leaves open, polishing the rest, and judging each parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from soifit.fitting.constraints import Choices
from soifit.fitting.outcome import (
    Estimate,
    OtherFits,
    derived_estimates,
    strong_pairs,
    why_undetermined,
    with_error,
)
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import State
from soifit.fitting.profile import profile_ends
from soifit.fitting.residuals import AUTOCORRELATED_ABOVE
from soifit.fitting.solver import FINE, ROUGH, Linearisation, Solver
from soifit.fitting.uncertainty import (
    UNDETERMINED_ABOVE,
    Z_95,
    Uncertainty,
    standard_errors,
    undetermined,
)
from soifit.support.errors import InputError

_NEGLIGIBLE = 2e-3  # in chi-square: a step of a twentieth of a standard error
_NEGLIGIBLE_IF_COSTLY = 0.3  # the same for a slow model: half a standard error
_LONG_VALLEY = 0.25  # prior sigmas, of standard error
_TOLERATED_RISE = 9.0  # in chi-square, for holding a parameter at its default
_TOLERATED_SHARE = 0.002  # the same as a share of the cost, where the error is the model's
_OPEN_SHAPE = "the fit needs this scaling term, but its value depends on its exponent, which is not known"
_MOST_MOVED, _MOST_TRIALS = 2, 5  # undetermined parameters, and fits on the way to the end of a prior
_ON_BOUND = 0.05  # standard errors


@dataclass(frozen=True)
class FinalFit:
    estimates: dict[str, Estimate]
    correlations: list[tuple[str, str, float]]
    autocorrelation_length: float
    converged: bool
    all_correlations: list[tuple[str, str, float]]


def final_fit(
    solver: Solver,
    values: Values,
    adjusted: list[str],
    choices: Choices,
    idle: Mapping[str, str],
    rivals: list[Values],
    reconsider: bool,
) -> FinalFit:
    """Finish a rough fit of ``adjusted``.

    ``idle`` says why a parameter was never fitted: "" if the data was asked and had no need of it.
    ``rivals`` are as `Selection.rivals` gives them. Without ``reconsider``, nothing goes back to its default.
    """
    problem = solver.problem
    guessed = problem.reasons(State.ASSUMED, State.REDUNDANT, State.GIVEN)
    unidentifiable = problem.reasons(State.UNIDENTIFIABLE, State.REDUNDANT)
    assumed = [n for n in guessed if n in problem.parameters and n not in adjusted and n not in choices.held]
    given = {name for name in assumed if problem.state(name) == State.GIVEN}
    names = adjusted + assumed
    values = solver.fit(values, adjusted, ROUGH)
    linear = solver.linearise(values, names, precise=True)
    weak = undetermined(linear, assumed)
    values = _polish(
        solver, values, linear, [n for n in adjusted if n not in weak], weak if reconsider else []
    )
    converged = solver.converged

    linear = solver.linearise(values, names, precise=True)
    weak += undetermined(linear, assumed + weak)
    is_profiled = reconsider and not problem.is_costly
    name, valley = _valley(solver, values, linear, assumed + weak) if is_profiled else ("", [])
    if any(abs(end[name]) > Z_95 * UNDETERMINED_ABOVE for end in valley):
        weak, valley = [*weak, name], []
        values = _polish(solver, values, linear, [n for n in adjusted if n not in weak], [name])
        linear = solver.linearise(values, names, precise=True)
    is_noise = linear.autocorrelation_length <= AUTOCORRELATED_ABOVE
    moved = weak[:_MOST_MOVED] if is_profiled and is_noise else []
    other_fits = OtherFits(
        _substitutes(solver, values, linear, adjusted) if is_profiled else [],
        [end for name in moved for end in _plausible_ends(solver, values, linear, adjusted, name)],
    )
    shapes = _unfitted_shapes(solver, adjusted, idle, linear)
    if shapes:
        linear = solver.linearise(values, names + shapes, precise=True)
    groupings = [problem.points[column].to_numpy()[solver.chosen] for column in ("curve", "specimen")]
    uncertainty = Uncertainty(linear, assumed + weak + shapes, assumed, groupings, rivals, valley)
    correlations = uncertainty.correlations()[: len(names), : len(names)]

    estimates = {}
    for name, parameter in problem.parameters.items():
        value = values[name]
        if name in choices.held:
            estimates[name] = Estimate(parameter, value, "fixed", choices.held[name])
        elif name in assumed:
            estimates[name] = Estimate(
                parameter, value, "fixed" if name in given else "undetermined", guessed[name]
            )
        elif name not in adjusted:
            why = idle.get(name, "")
            note = why or ("not fitted, since that gains nothing" if name in idle else "no stage fits it")
            estimates[name] = Estimate(parameter, value, "undetermined" if why else "fixed", note)
        else:
            error = other_fits.widen(uncertainty.of_parameter(name), parameter, value)
            doubt = unidentifiable.get(name, "")
            if not doubt and (name in weak or error > UNDETERMINED_ABOVE):
                has_open_shape = any(problem.parameters[shape].requires == name for shape in shapes)
                doubt = _OPEN_SHAPE if has_open_shape else why_undetermined(name, uncertainty, correlations)
            estimate = with_error(parameter, value, error, "fitted", doubt)
            if not doubt and _at_bound(parameter, value, error):
                estimate = replace(estimate, status="at-bound", stderr=None, note="it ended on a bound")
            estimates[name] = replace(estimate, adjusted=name not in weak)

    for name in choices.profiled:
        if name not in adjusted:
            raise InputError(f"--profile: {name} was not fitted ({estimates[name].note}). Add --free {name}.")
        error = uncertainty.of_parameter(name)
        low, high = profile_ends(solver, values, adjusted, name, error, linear.effective_variance)
        interval = (low[name], high[name])
        note = "; ".join(filter(None, [estimates[name].note, "interval by profile likelihood"]))
        estimates[name] = replace(estimates[name], interval=interval, note=note)

    estimates |= derived_estimates(problem, values, uncertainty, other_fits)
    pairs = [pair for pair in strong_pairs(names, correlations) if given.isdisjoint(pair)]
    return FinalFit(
        estimates, pairs, linear.autocorrelation_length, converged, strong_pairs(names, correlations, 0.0)
    )


def _unfitted_shapes(
    solver: Solver, adjusted: list[str], idle: Mapping[str, str], linear: Linearisation
) -> list[str]:
    """Exponents and the like of the terms that are in the model, which were left at their defaults.

    Such a default is only a guess if its term is a parasitic, or if the model misses the data anyway.
    """
    is_rough = linear.autocorrelation_length > AUTOCORRELATED_ABOVE
    return [
        name
        for name, parameter in solver.problem.parameters.items()
        if idle.get(name) == "" and name not in linear.names and parameter.requires in adjusted
        if is_rough or parameter.kind == "auxiliary"
    ]


def _valley(
    solver: Solver, values: Values, linear: Linearisation, held: list[str]
) -> tuple[str, list[Values]]:
    """The least determined parameter, and the moves to both ends of its profile if it is long.

    A long valley bends, and can look narrow just where noise has put the optimum.
    """
    errors = standard_errors(linear, held)
    name = max(errors, key=errors.__getitem__, default="")
    if not name or errors[name] < _LONG_VALLEY or linear.autocorrelation_length > AUTOCORRELATED_ABOVE:
        return name, []
    free = [solver.problem.parameters[other] for other in errors]
    ends = profile_ends(solver, values, list(errors), name, errors[name], linear.effective_variance)
    return name, [
        {p.name: p.variable(end[p.name]) - p.variable(values[p.name]) for p in free} for end in ends
    ]


def _equal_fit(solver: Solver, best: Values, linear: Linearisation, start: Values, free: list[str]) -> Values:
    """The fit of ``free`` from ``start``, if the data does not tell it from ``best`` at 95 %; else empty."""
    scale = solver.robust_scale(best)
    least, room = solver.cost(best, scale), Z_95**2 * linear.effective_variance
    trial = solver.fit(start, free, ROUGH)
    if solver.cost(trial, scale) > least + room:
        trial = solver.fit(trial, free, ROUGH / 10, regularised=False)
    return trial if solver.cost(trial, scale) <= least + room else {}


def _substitutes(solver: Solver, values: Values, linear: Linearisation, adjusted: list[str]) -> list[Values]:
    """The problem's substitutes, for as long as they fit as well once the other parameters have followed."""
    found = []
    for name, change in solver.problem.substitutes(values):
        others = [other for other in linear.names if other != name and (other in adjusted or other in change)]
        if not set(change) <= set(linear.names) or not (
            trial := _equal_fit(solver, values, linear, values | change, others)
        ):
            break
        found.append(trial)
    return found


def _plausible_ends(
    solver: Solver, values: Values, linear: Linearisation, adjusted: list[str], name: str
) -> list[Values]:
    """The fits with the undetermined ``name`` towards each end of its prior, as far as the data allows.

    Linear propagation misses them where the valley bends, as between a diode and a conductance beside it.
    """
    parameter, others = solver.problem.parameters[name], [other for other in adjusted if other != name]
    here, centre = parameter.variable(values[name]), parameter.variable(parameter.default)
    reach, ends = [min(here, centre) - Z_95, max(here, centre) + Z_95], []
    for end in np.clip(reach, *parameter.variable_bounds()).tolist():
        reached, share, step = values, 0.0, 0.5
        for _ in range(_MOST_TRIALS):
            moved = reached | {name: parameter.value(here + (share + step) * (end - here))}
            if not (trial := _equal_fit(solver, values, linear, moved, others)):
                step /= 2
                continue
            reached, share = trial, share + step
            if share >= 1:
                break
        ends.append(reached)
    return ends


def _polish(
    solver: Solver, values: Values, linear: Linearisation, free: list[str], weak: list[str]
) -> Values:
    """The final values, with ``weak`` at their defaults unless the data objects to that."""
    parameters, scale = solver.problem.parameters, solver.robust_scale(values)
    cost = solver.cost(values, scale)
    negligible = _NEGLIGIBLE_IF_COSTLY if solver.problem.is_costly else _NEGLIGIBLE
    tolerance = max(FINE, negligible * linear.autocorrelation_length / linear.residuals.size)
    # Where the error is the model's, any rise in it shows in the curves, significant or not.
    allowed = cost + (
        _TOLERATED_SHARE * cost
        if linear.autocorrelation_length > AUTOCORRELATED_ABOVE
        else _TOLERATED_RISE * linear.variance
    )
    allowed = max(allowed, cost + linear.least_variance)
    # The weakest come first: if not all can go back to their defaults, perhaps the first one can.
    for reset in dict.fromkeys([tuple(weak), tuple(weak[:1])]):
        if reset:
            trial = values | {name: parameters[name].default for name in reset}
            trial = solver.subsample.fit(trial, free, ROUGH)
            if free and solver.linearise(trial, free).reachable_cost() > 2 * allowed - cost:
                continue
            trial = solver.fit(trial, free, tolerance, regularised=False)
            if solver.cost(trial, scale) <= allowed:
                return trial
    return solver.fit(values, free, tolerance, regularised=False)


def _at_bound(parameter: Parameter, value: float, error: float) -> bool:
    distance = min(abs(parameter.variable(value) - bound) for bound in parameter.variable_bounds())
    return distance < max(_ON_BOUND * error, 1e-6)
