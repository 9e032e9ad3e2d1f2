"""What a fit found: each parameter's value, standing and error."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from soifit.fitting.parameters import Parameter, Status, Values
from soifit.fitting.problem import Mask, Problem, State, Vector
from soifit.fitting.uncertainty import UNDETERMINED_ABOVE, Z_95, Uncertainty
from soifit.support.errors import listing

STRONG_CORRELATION = 0.9
_STEP = 1e-6  # of finite differences, in prior sigmas
_PARTNER_SHARE = 0.7  # of the strongest correlation
ALL_HELD = "its parameters are known or held"  # why a stage was skipped, where that is no news


@dataclass(frozen=True)
class Estimate:
    """One parameter after the fit. ``adjusted`` says whether the last fit moved it."""

    parameter: Parameter
    value: float
    status: Status
    note: str = ""
    stderr: float | None = None
    interval: tuple[float, float] | None = None
    adjusted: bool = False


@dataclass(frozen=True)
class StageRecord:
    """What a stage did, or why it was skipped."""

    name: str
    parameters: list[str]
    points: int = 0
    rms_before: float | None = None
    rms_after: float | None = None
    skipped: str = ""


@dataclass(frozen=True)
class Outcome:
    """The result of a recipe. The masks are over the problem's points; ``errors`` over the used ones.

    Where the devices scatter, ``scatter`` is the sigma of ln(data/model) between them, ``factors`` is
    data/model for each specimen, and ``errors_within`` are the errors once each device has its factor.
    """

    estimates: dict[str, Estimate]
    in_window: Mask
    outliers: Mask
    errors: Vector
    stages: list[StageRecord]
    autocorrelation_length: float
    converged: bool
    correlations: list[tuple[str, str, float]] = field(default_factory=list)
    scatter: float = 0.0
    factors: dict[int, float] = field(default_factory=dict)
    errors_within: Vector | None = None
    all_correlations: list[tuple[str, str, float]] = field(default_factory=list)  # the weak ones too

    @property
    def misfit(self) -> Vector:
        """The errors that are the model's: without the scatter between devices."""
        return self.errors if self.errors_within is None else self.errors_within

    @property
    def used(self) -> Mask:
        return self.in_window & ~self.outliers

    @property
    def values(self) -> Values:
        return {name: estimate.value for name, estimate in self.estimates.items()}


def unfitted(problem: Problem, reason: str) -> Outcome:
    """The outcome when there was nothing to fit: every parameter at its default."""
    known = problem.reasons(State.GIVEN, State.KNOWN)
    estimates = {
        name: Estimate(p, p.default, *(("fixed", known[name]) if name in known else ("undetermined", reason)))
        for name, p in problem.parameters.items()
    }
    derived = (
        problem.derive({name: estimate.value for name, estimate in estimates.items()})
        if problem.derived
        else {}
    )
    estimates |= {
        name: Estimate(p, derived[name], "undetermined", reason) for name, p in problem.derived.items()
    }
    nowhere = np.zeros(len(problem.points), bool)
    return Outcome(estimates, nowhere, nowhere, np.zeros(0), [], 1.0, True)


def with_error(parameter: Parameter, value: float, error: float, status: Status, doubt: str) -> Estimate:
    """An estimate with ``error`` in prior sigmas. It is undetermined if that is too wide, or in ``doubt``."""
    adjusted = status == "fitted"
    if doubt or not error <= UNDETERMINED_ABOVE:
        note = doubt or "the data leaves it open over its whole plausible range"
        return Estimate(parameter, value, "undetermined", note, adjusted=adjusted)
    low, high = (parameter.value(parameter.variable(value) + side * Z_95 * error) for side in (-1, 1))
    interval = (max(low, parameter.low), min(high, parameter.high))
    return Estimate(parameter, value, status, "", error * parameter.derivative(value), interval, adjusted)


class OtherFits(NamedTuple):
    """Fits that the data does not tell from the best one, beyond the reach of linear propagation.

    Every interval holds the ``substitutes``. The ``ends`` of priors are as unlikely as the end of an interval
    is, so they only show what is undetermined.
    """

    substitutes: list[Values]
    ends: list[Values]

    def widen(self, error: float, parameter: Parameter, value: float) -> float:
        """``error``, in prior sigmas, or the larger one that these fits call for."""

        def reach(fits: list[Values]) -> float:
            moves = [abs(parameter.variable(fit[parameter.name]) - parameter.variable(value)) for fit in fits]
            return max(moves, default=0.0) / Z_95

        far = reach(self.ends)
        return max(error, reach(self.substitutes), far if far > UNDETERMINED_ABOVE else 0.0)


def derived_estimates(
    problem: Problem, values: Values, uncertainty: Uncertainty, other_fits: OtherFits
) -> dict[str, Estimate]:
    """The derived quantities, with errors by linear propagation (the delta method)."""
    if not problem.derived:
        return {}
    centre, nudged = problem.derive(values), []
    for name in uncertainty.names:
        parameter = problem.parameters[name]
        nudged.append(
            problem.derive(values | {name: parameter.value(parameter.variable(values[name]) + _STEP)})
        )
    estimates, others = {}, OtherFits(*([problem.derive(fit) for fit in fits] for fits in other_fits))
    for name, quantity in problem.derived.items():
        gradient = np.array(
            [quantity.variable(moved[name]) - quantity.variable(centre[name]) for moved in nudged]
        )
        doubt = problem.reasons(State.UNIDENTIFIABLE).get(name, "")
        if gradient.any() or doubt:
            error = others.widen(uncertainty.of(gradient / _STEP), quantity, centre[name])
            estimates[name] = with_error(quantity, centre[name], error, "derived", doubt)
        else:
            estimates[name] = Estimate(quantity, centre[name], "derived")
    return estimates


def why_undetermined(name: str, uncertainty: Uncertainty, correlations: Vector) -> str:
    """In words, why the data leaves ``name`` open."""
    if not uncertainty.has_effect(name):
        return "it has no visible effect on this data"
    strength = np.abs(correlations[uncertainty.names.index(name)])
    ranked = [place for place in np.argsort(-strength) if uncertainty.names[place] != name]
    partners = [
        uncertainty.names[place]
        for place in ranked[:3]
        if strength[place] >= _PARTNER_SHARE * strength[ranked[0]]
    ]
    return f"this data cannot separate it from {listing(partners) or 'the other parameters'}"


def strong_pairs(
    names: list[str], correlations: Vector, least: float = STRONG_CORRELATION
) -> list[tuple[str, str, float]]:
    """The pairs that trade against each other, strongest first."""
    rows, columns = np.nonzero(np.triu(np.abs(correlations) >= least, 1))
    pairs = [(names[a], names[b], float(correlations[a, b])) for a, b in zip(rows, columns, strict=True)]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))
