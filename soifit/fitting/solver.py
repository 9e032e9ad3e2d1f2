"""One bounded, robust least-squares fit, by lmfit's trust-region reflective method.

    cost = Σ loss(residual) + Σ prior_penalty² + Σ constraint_penalty²

The loss is that of `robust_residuals`. The prior penalty is a weak Tikhonov regularisation, which keeps
in place what the data does not determine. The constraint penalty holds the problem's physical limits.
"""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from scipy.linalg import lapack

from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Problem, Vector
from soifit.fitting.recipe import Residuals
from soifit.fitting.residuals import (
    AUTOCORRELATED_ABOVE,
    autocorrelation_length,
    robust_residuals,
)
from soifit.fitting.scatter import DeviceOffsets
from soifit.support.statistics import robust_sigma

COARSE, ROUGH, FINE = 3e-2, 2e-3, 1e-6  # a fit ends when a step improves its cost by less than this share
_PRIOR_WEIGHT = 0.3  # of a true Gaussian prior
_CONSTRAINT_WEIGHT = 30.0  # breaking a constraint by the inverse of this, in prior sigmas, doubles the cost
_INSIDE = 1e-3  # prior sigmas; the solver sticks when it starts on a bound
# As a share of the way gone so far. Under it, further runs of a simulator would only sample its rounding.
_LEAST_STEP, _LEAST_COSTLY_STEP = 1e-10, 2e-3
_MOST_EVALUATIONS = 400
_MOST_REWEIGHTINGS = 4
_SIMULATED_BELOW = 0.1  # of the accuracy: data that a model follows this closely is taken for a simulation
_GRID_POINTS = 11
_ROBUST_FROM = 4.0  # robust sigmas
_SUBSAMPLE, _SUBSAMPLE_OF_CURVE = 400, 10  # the fewest points of a subsample: in all, and on a curve
_CENTRAL_STEP, _FORWARD_STEP, _CONSTRAINT_STEP = 1e-5, 1e-6, 1e-7  # of finite differences, in prior sigmas


@dataclass(frozen=True)
class Linearisation:
    """The robust residuals at some values, and their Jacobian (a row a name) by the solver's variables."""

    names: list[str]
    residuals: Vector
    jacobian: Vector
    variance: float  # of one point
    autocorrelation_length: float
    least_variance: float = 0.0  # for the errors that no residual shows

    @property
    def effective_variance(self) -> float:
        """The variance of a point, raised to allow for the autocorrelation of the residuals."""
        return max(self.variance * self.autocorrelation_length, self.least_variance)

    def after_gauss_newton_step(self, free: Collection[str] | None = None) -> Vector:
        """The residuals r - Jᵀ step after one damped Gauss-Newton step in ``free`` (default: all names).

            step = (J Jᵀ + variance I)⁻¹ J r

        The damping is that of Levenberg and Marquardt, at the strength of the parameters' priors.
        """
        jacobian = self.jacobian if free is None else self.jacobian[[name in free for name in self.names]]
        gram = jacobian @ jacobian.T + self.variance * np.eye(len(jacobian))
        return np.asarray(self.residuals - np.linalg.solve(gram, jacobian @ self.residuals) @ jacobian)

    def reachable_cost(self) -> float:
        """The sum of squares, with the prior's share, that one Gauss-Newton step promises."""
        return float(self.residuals @ self.after_gauss_newton_step())


class Solver:
    """Fits to one set of points. With a ``scatter_ratio``, each device has a random factor: see `scatter`."""

    def __init__(
        self,
        problem: Problem,
        chosen: Index,
        scales: Residuals,
        prior_means: Values,
        scatter_ratio: float = 0.0,
    ) -> None:
        self.problem, self.chosen, self.scales, self.prior_means = problem, chosen, scales, prior_means
        self._objective, self.scatter_ratio = problem.objective(chosen), scatter_ratio
        if scatter_ratio and self.devices:
            self._objective = self.devices.whitened(self._objective, scatter_ratio)
        self._latest: tuple[Values, Vector] | None = None
        self.converged = True

    @cached_property
    def devices(self) -> DeviceOffsets | None:
        factor = self.problem.device_factor(self.chosen)
        specimen = self.problem.points["specimen"].to_numpy()[self.chosen]
        return None if factor is None else DeviceOffsets(factor, specimen)

    @cached_property
    def subsample(self) -> "Solver":
        """A solver on an even sample of each curve, which is enough to get near the optimum."""
        curve = self.problem.points["curve"].to_numpy()[self.chosen]
        _, first, which, size = np.unique(curve, return_index=True, return_inverse=True, return_counts=True)
        stride = np.maximum(np.minimum(curve.size // _SUBSAMPLE, size // _SUBSAMPLE_OF_CURVE), 1)[which]
        # Staggered, so that the curves together still cover the whole sweep.
        kept = (np.arange(curve.size) - first[which] + which) % stride == 0
        if kept.all():
            return self
        ratio = self.scatter_ratio / kept.mean()
        return Solver(self.problem, self.chosen[kept], self.scales, self.prior_means, ratio)

    def residuals(self, values: Values) -> Vector:
        if self._latest is None or self._latest[0] != values:
            self._latest = (dict(values), self._objective.finite_residuals(values))
        return self._latest[1]

    def robust_scale(self, values: Values) -> float:
        """Where the loss turns logarithmic: wide while the fit is poor, and tighter as it improves."""
        return max(self.scales.robust_above, _ROBUST_FROM * robust_sigma(self.residuals(values)))

    def cost(self, values: Values, scale: float) -> float:
        robust = robust_residuals(self.residuals(values), scale)[0]
        return float(robust @ robust)

    def linearise(self, values: Values, names: Sequence[str], *, precise: bool = False) -> Linearisation:
        scale = self.robust_scale(values)
        robust, jacobian = self._robust_jacobian(values, names, scale, precise)
        variance = float(robust @ robust) / max(robust.size - min(len(names), robust.size // 2), 1)
        floor = self.scales.resolution**2
        tau = autocorrelation_length(robust) if variance > floor / 100 else 1.0
        # Readings are no better than the bench's accuracy, however smooth they are. And a systematic error
        # as small as the resolution does not average out.
        accuracy = self.scales.accuracy
        is_measured = self.problem.is_measured or variance > (_SIMULATED_BELOW * accuracy) ** 2
        least = max(accuracy * is_measured, self.problem.model_error) ** 2
        least = max(least, robust.size * floor if tau > AUTOCORRELATED_ABOVE else 0.0)
        return Linearisation(list(names), robust, jacobian, max(variance, floor / tau), tau, least)

    def fit(
        self, values: Values, names: Sequence[str], tolerance: float, *, regularised: bool = True
    ) -> Values:
        """``values`` with ``names`` fitted, and all others held.

        The fit is repeated while it tightens the scale of the robust loss, as in iterative reweighting.
        """
        for _ in range(_MOST_REWEIGHTINGS if names else 0):
            sigma, scale = robust_sigma(self.residuals(values)), self.robust_scale(values)
            pull = _PRIOR_WEIGHT * max(sigma, self.scales.resolution) * regularised
            values = self._minimise(values, names, tolerance, scale, pull)
            after, tighter = self.residuals(values), self.robust_scale(values)
            loss_was_loose = tighter < scale / 2 and np.abs(after).max() > tighter
            pull_was_hard = pull > 3 * max(robust_sigma(after), self.scales.resolution)
            if not loss_was_loose and not pull_was_hard:
                break
        return values

    def grid_search(self, values: Values, name: str) -> Values:
        """``values`` with ``name`` at the best place of an even grid over its bounds, if any is better."""
        parameter, scale = self.problem.parameters[name], self.robust_scale(values)
        grid = np.linspace(*parameter.variable_bounds(), _GRID_POINTS + 2)[1:-1]
        trials = [values, *(values | {name: parameter.value(variable)} for variable in grid.tolist())]
        return min(trials, key=lambda trial: self.cost(trial, scale))

    def ahead(self, values: Values, steps: Values) -> Values:
        """``values`` moved by ``steps`` of their variables, within the bounds, if that fits better."""
        moved = dict(values)
        for name, step in steps.items():
            parameter = self.problem.parameters[name]
            low, high = parameter.variable_bounds()
            moved[name] = parameter.value(min(max(parameter.variable(values[name]) + step, low), high))
        scale = self.robust_scale(values)
        before = self.cost(values, scale)
        return (
            moved if self.cost(moved, scale) < before and not self.problem.violations(moved).any() else values
        )

    def _moved(self, values: Values, name: str, step: float) -> Values:
        parameter = self.problem.parameters[name]
        return values | {name: parameter.value(parameter.variable(values[name]) + step)}

    def jacobian(self, values: Values, names: Sequence[str], *, precise: bool = False) -> Vector:
        """The derivatives of the plain residuals by the solver's variables, with a row for each name."""
        residuals = self.residuals(values)
        if self._objective.jacobian:
            with np.errstate(all="ignore"):
                jacobian = self._objective.jacobian(values, names)
            by_variable = [self.problem.parameters[name].derivative(values[name]) for name in names]
            jacobian *= np.array(by_variable)[:, None]
        else:
            jacobian = np.empty((len(names), residuals.size))
            evaluate, step = self._objective.finite_residuals, _CENTRAL_STEP if precise else _FORWARD_STEP
            for row, name in zip(jacobian, names, strict=True):
                behind = evaluate(self._moved(values, name, -step)) if precise else residuals
                row[:] = (evaluate(self._moved(values, name, step)) - behind) / (step * (1 + precise))
        return jacobian if np.isfinite(jacobian.sum()) else np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _robust_jacobian(
        self, values: Values, names: Sequence[str], scale: float, precise: bool
    ) -> tuple[Vector, Vector]:
        jacobian = self.jacobian(values, names, precise=precise)
        robust, weight = robust_residuals(self.residuals(values), scale)
        return robust, jacobian if weight is None else jacobian * weight

    def _minimise(
        self, values: Values, names: Sequence[str], tolerance: float, scale: float, pull: float
    ) -> Values:
        parameters = [self.problem.parameters[name] for name in names]
        low, high = np.array([parameter.variable_bounds() for parameter in parameters]).T
        margin = np.minimum(_INSIDE, (high - low) / 4)
        origin = np.clip([p.variable(values[p.name]) for p in parameters], low + margin, high - margin)
        slack = origin - np.clip([p.variable(self.prior_means[p.name]) for p in parameters], low, high)
        size = np.sqrt(self.cost(values, scale) + self.chosen.size * (self.scales.resolution / 100) ** 2)

        def unpack(variables: Any) -> tuple[Values, Vector]:
            steps = np.array([variable.value for variable in variables.values()])
            moved = zip(parameters, (origin + steps).tolist(), strict=True)
            return values | {p.name: p.value(variable) for p, variable in moved}, pull * (slack + steps)

        # A QR decomposition turns the system so that all of the residual lies along the first axis. The
        # steps are the same, and the solver's algebra no longer grows with the number of points.
        def residual(variables: Any) -> Vector:
            trial, prior_penalty = unpack(variables)
            constraint_penalty = _CONSTRAINT_WEIGHT * size * self.problem.violations(trial)
            turned = np.zeros(len(names) + 1)
            turned[0] = (
                np.sqrt(
                    self.cost(trial, scale)
                    + prior_penalty @ prior_penalty
                    + constraint_penalty @ constraint_penalty
                )
                / size
            )
            return turned

        def turned_jacobian(variables: Any) -> Vector:
            trial, prior_penalty = unpack(variables)
            robust, jacobian = self._robust_jacobian(trial, names, scale, False)
            blocks = [np.vstack([robust, jacobian]), np.vstack([prior_penalty, pull * np.eye(len(names))])]
            if (overstep := self.problem.violations(trial)).any():
                nudged = [
                    self.problem.violations(self._moved(trial, name, _CONSTRAINT_STEP)) for name in names
                ]
                blocks.append(
                    _CONSTRAINT_WEIGHT * size * np.vstack([overstep, (nudged - overstep) / _CONSTRAINT_STEP])
                )
            return np.asarray(_triangle(np.hstack(blocks))[:, 1:] / size)

        variables = lmfit.Parameters()
        for place, (least, most) in enumerate(
            zip((low - origin).tolist(), (high - origin).tolist(), strict=True)
        ):
            variables.add(f"x{place}", 0.0, min=least, max=most)
        least_step = _LEAST_COSTLY_STEP if self.problem.is_costly else _LEAST_STEP
        # lmfit also makes error bars, and warns when one idle parameter spoils them. Ours do not use them.
        with warnings.catch_warnings(action="ignore"):
            result = lmfit.Minimizer(residual, variables).least_squares(
                jac=turned_jacobian, ftol=tolerance, xtol=least_step, gtol=1e-12, max_nfev=_MOST_EVALUATIONS
            )
        self.converged = not result.aborted
        return unpack(result.params)[0]


def _triangle(rows: Vector) -> Vector:
    """R of the QR decomposition of ``rows``ᵀ, with R[0, 0] >= 0."""
    count = rows.shape[0]
    triangle, failed = lapack.dpotrf(rows @ rows.T)
    # Cholesky is several times quicker, and as good unless the columns nearly depend on each other.
    if failed or np.any(np.diag(triangle) < 1e-5 * np.linalg.norm(triangle, axis=0)):
        triangle = np.zeros((count, count))
        upper = np.asarray(np.linalg.qr(rows.T, mode="r"))
        triangle[: upper.shape[0]] = upper
    return np.asarray(triangle if triangle[0, 0] >= 0 else -triangle)
