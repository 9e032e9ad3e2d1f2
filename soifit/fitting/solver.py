"""One bounded, robust least-squares fit, on lmfit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from scipy.linalg import lapack

from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Problem, Vector
from soifit.fitting.recipe import Residuals
from soifit.fitting.residuals import robust_sigma, softened, streak_length

SKETCHY, ROUGH, FINE = 3e-2, 2e-3, 1e-6  # a fit ends when a step improves its cost by less than this share
_TETHER = 0.3  # the pull towards the start, against a prior of one spread
_WALL = 30.0  # overstepping a physical limit by 1/_WALL spreads doubles the cost
_INSIDE = 1e-3  # spreads; the solver sticks when it starts on a bound
_UNDEFINED = 1e3  # stands for a residual that the model could not give
_MOST_EVALUATIONS = 400
_SKETCH, _SKETCH_OF_CURVE = 400, 10  # the fewest points of a sample: in all, and on a curve


@dataclass(frozen=True)
class Linearised:
    """The softened residuals at some values, and their slopes (a row a name) by the solver's variables."""

    names: list[str]
    residuals: Vector
    slopes: Vector
    variance: float  # of one point
    streak: float  # see `streak_length`

    @property
    def effective_variance(self) -> float:
        """The variance that independent points would need, to be worth as little as these."""
        return self.variance * self.streak

    def reachable_cost(self) -> float:
        """The sum of squares that one Gauss-Newton step promises."""
        gram, moment = self.slopes @ self.slopes.T, self.slopes @ self.residuals
        step = np.linalg.solve(gram + self.variance * np.eye(len(self.names)), moment)
        return float(self.residuals @ self.residuals - moment @ step)


class Solver:
    """Fits to one set of points."""

    def __init__(self, problem: Problem, chosen: Index, scales: Residuals, anchors: Values) -> None:
        self.problem, self.chosen, self.scales, self.anchors = problem, chosen, scales, anchors
        self._objective = problem.objective(chosen)
        self._latest: tuple[Values, Vector] | None = None
        self.converged = True

    @cached_property
    def sketch(self) -> "Solver":
        """A solver on an even sample of each curve, which is enough to get near the optimum."""
        curve = self.problem.points["curve"].to_numpy()[self.chosen]
        _, first, which, size = np.unique(curve, return_index=True, return_inverse=True, return_counts=True)
        stride = np.maximum(np.minimum(curve.size // _SKETCH, size // _SKETCH_OF_CURVE), 1)[which]
        # Staggered, so that the curves together still cover the whole sweep.
        kept = (np.arange(curve.size) - first[which] + which) % stride == 0
        return self if kept.all() else Solver(self.problem, self.chosen[kept], self.scales, self.anchors)

    def residuals(self, values: Values) -> Vector:
        if self._latest is None or self._latest[0] != values:
            self._latest = (dict(values), self._evaluate(values))
        return self._latest[1]

    def robust_scale(self, values: Values) -> float:
        """Where the loss turns logarithmic: wide while the fit is poor, and tighter as it improves."""
        return max(self.scales.robust_above, 4 * robust_sigma(self.residuals(values)))

    def cost(self, values: Values, scale: float) -> float:
        soft = softened(self.residuals(values), scale)[0]
        return float(soft @ soft)

    def linearise(self, values: Values, names: Sequence[str], *, precise: bool = False) -> Linearised:
        scale = self.robust_scale(values)
        soft, slopes = self._softened_slopes(values, names, scale, precise)
        variance = float(soft @ soft) / max(soft.size - min(len(names), soft.size // 2), 1)
        floor = self.scales.resolution**2
        streak = streak_length(soft) if variance > floor / 100 else 1.0
        return Linearised(list(names), soft, slopes, max(variance, floor / streak), streak)

    def fit(self, values: Values, names: Sequence[str], tolerance: float, *, tethered: bool = True) -> Values:
        """The best ``names``, the other values held.

        A tether pulls gently towards the anchors, so that what the data does not determine stays put.
        """
        for _ in range(4 if names else 0):
            sigma, scale = robust_sigma(self.residuals(values)), self.robust_scale(values)
            pull = _TETHER * max(sigma, self.scales.resolution) * tethered
            values = self._minimise(values, names, tolerance, scale, pull)
            after, tighter = self.residuals(values), self.robust_scale(values)
            loss_was_loose = tighter < scale / 2 and np.abs(after).max() > tighter
            pull_was_hard = pull > 3 * max(robust_sigma(after), self.scales.resolution)
            if not loss_was_loose and not pull_was_hard:
                break
        return values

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

    def _evaluate(self, values: Values) -> Vector:
        with np.errstate(all="ignore"):
            residuals = self._objective.residuals(values)
        return np.where(np.isfinite(residuals), residuals, _UNDEFINED)

    def _moved(self, values: Values, name: str, step: float) -> Values:
        parameter = self.problem.parameters[name]
        return values | {name: parameter.value(parameter.variable(values[name]) + step)}

    def _softened_slopes(
        self, values: Values, names: Sequence[str], scale: float, precise: bool
    ) -> tuple[Vector, Vector]:
        residuals = self.residuals(values)
        if self._objective.slopes:
            with np.errstate(all="ignore"):
                slopes = self._objective.slopes(values, names)
            slopes *= np.array([self.problem.parameters[name].slope(values[name]) for name in names])[:, None]
        else:
            slopes = np.empty((len(names), residuals.size))
            for row, name in zip(slopes, names, strict=True):
                step = 1e-5 if precise else 1e-6
                behind = self._evaluate(self._moved(values, name, -step)) if precise else residuals
                row[:] = (self._evaluate(self._moved(values, name, step)) - behind) / (step * (1 + precise))
        if not np.isfinite(slopes.sum()):
            slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        soft, weight = softened(residuals, scale)
        return soft, slopes if weight is None else slopes * weight

    def _minimise(
        self, values: Values, names: Sequence[str], tolerance: float, scale: float, pull: float
    ) -> Values:
        parameters = [self.problem.parameters[name] for name in names]
        low, high = np.array([parameter.variable_bounds() for parameter in parameters]).T
        margin = np.minimum(_INSIDE, (high - low) / 4)
        origin = np.clip([p.variable(values[p.name]) for p in parameters], low + margin, high - margin)
        slack = origin - np.clip([p.variable(self.anchors[p.name]) for p in parameters], low, high)
        size = np.sqrt(self.cost(values, scale) + self.chosen.size * (self.scales.resolution / 100) ** 2)

        def unpack(variables: Any) -> tuple[Values, Vector]:
            steps = np.array([variable.value for variable in variables.values()])
            moved = zip(parameters, (origin + steps).tolist(), strict=True)
            return values | {p.name: p.value(variable) for p, variable in moved}, pull * (slack + steps)

        # The solver sees the system turned so that all of the residual lies along the first axis. Its steps
        # are the same, and its own algebra no longer grows with the number of points.
        def residual(variables: Any) -> Vector:
            trial, tether = unpack(variables)
            wall = _WALL * size * self.problem.violations(trial)
            turned = np.zeros(len(names) + 1)
            turned[0] = np.sqrt(self.cost(trial, scale) + tether @ tether + wall @ wall) / size
            return turned

        def jacobian(variables: Any) -> Vector:
            trial, tether = unpack(variables)
            soft, slopes = self._softened_slopes(trial, names, scale, False)
            blocks = [np.vstack([soft, slopes]), np.vstack([tether, pull * np.eye(len(names))])]
            if (overstep := self.problem.violations(trial)).any():
                nudged = [self.problem.violations(self._moved(trial, name, 1e-7)) for name in names]
                blocks.append(_WALL * size * np.vstack([overstep, (nudged - overstep) / 1e-7]))
            return np.asarray(_triangle(np.hstack(blocks))[:, 1:] / size)

        variables = _Variables()
        for place, (least, most) in enumerate(
            zip((low - origin).tolist(), (high - origin).tolist(), strict=True)
        ):
            variables.add(f"x{place}", 0.0, min=least, max=most)
        minimiser = _Minimiser(residual, variables)
        result = minimiser.least_squares(
            jac=jacobian, ftol=tolerance, xtol=1e-10, gtol=1e-12, max_nfev=_MOST_EVALUATIONS
        )
        self.converged = not result.aborted
        return unpack(result.params)[0]


class _Variables(lmfit.Parameters):  # type: ignore[misc]
    def __deepcopy__(self, memo: Any) -> "_Variables":
        """They serve one fit only, and lmfit's copy takes as long as a step of it."""
        return self


class _Minimiser(lmfit.Minimizer):  # type: ignore[misc]
    def _calculate_uncertainties_correlations(self) -> None:
        """Left to `uncertainty`: lmfit's plain inverse loses every error bar to one idle parameter."""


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
