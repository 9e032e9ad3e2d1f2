"""What the data determines, and how well. All in the solver's variables, whose unit is one spread."""

from collections.abc import Collection, Sequence

import numpy as np

from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Vector
from soifit.fitting.solver import Linearised

Z_95 = 1.959964
UNDETERMINED_ABOVE = 0.5  # spreads: the 95 % interval would then span all that was plausible anyway
STREAKY_ABOVE = 2.0  # points
_FEWEST_GROUPS = 5


def _inverse(slopes: Vector, variance: float, prior: float) -> Vector:
    """(JᵀJ/variance + prior)⁻¹, through the SVD of J, which survives idle and duplicate columns."""
    count = slopes.shape[0]
    if count == 0:
        return np.zeros((0, 0))
    triangle = np.linalg.qr(np.vstack([slopes.T, np.zeros((count, count))]), mode="r")
    _, singular, axes = np.linalg.svd(triangle)
    return np.asarray((axes.T / (singular**2 / variance + prior)) @ axes)


def undetermined(linear: Linearised, held: Collection[str]) -> list[str]:
    """The fewest parameters to hold, beside ``held``, so that the data determines the others.

    Of those that the data fixes only in combination, it picks the one that it says least about.
    """
    free = [place for place, name in enumerate(linear.names) if name not in held]
    covariance = _inverse(linear.slopes[free], linear.effective_variance, 1.0)
    found = []
    while free and np.diag(covariance).max() > UNDETERMINED_ABOVE**2:
        worst = int(np.diag(covariance).argmax())
        found.append(linear.names[free[worst]])
        covariance = covariance - np.outer(covariance[worst], covariance[worst]) / covariance[worst, worst]
    return found


def textbook_errors(linear: Linearised, held: Collection[str]) -> Values:
    """The plain standard errors of the parameters that are not ``held``."""
    free = [place for place, name in enumerate(linear.names) if name not in held]
    variances = np.diag(_inverse(linear.slopes[free], linear.effective_variance, 1e-6))
    return {
        linear.names[place]: float(np.sqrt(variance)) for place, variance in zip(free, variances, strict=True)
    }


class Uncertainty:
    """Standard errors of the free parameters, and of any function of them.

    Each is the largest of the textbook error, the error from leaving out each point (for noise of
    uneven size), the reach of a bent ``valley`` and, where residuals run in streaks, the error from leaving
    out each curve and each device. To it is added what the doubt about the held parameters passes on, and
    enough for the 95 % interval to reach the value under any rival choice of terms.
    """

    def __init__(
        self,
        linear: Linearised,
        held: Collection[str],
        ignored: Collection[str],
        groupings: Sequence[Index],
        rivals: Sequence[Values],
        valley: Sequence[Values],
    ) -> None:
        """``ignored`` are those of ``held`` about which the data's slight evidence is not to be believed."""
        self.names = linear.names
        self._free = np.array([name not in held for name in self.names], bool)
        slopes, variance = linear.slopes[self._free], linear.effective_variance
        textbook = _inverse(slopes, variance, 1e-6)
        inverse = textbook / variance
        self._covariances = [textbook, _without_each_point(slopes, linear.residuals, inverse)]
        self.streaky = linear.streak > STREAKY_ABOVE
        if self.streaky:
            self._covariances += [_without_each_group(slopes, linear, group) for group in groupings]

        # How the free parameters would follow the held ones, and how far off those may be.
        others = linear.slopes[~self._free]
        self._follow = -inverse @ (slopes @ others.T)
        evidence = others + self._follow.T @ slopes
        evidence[[name in ignored for name in self.names if name in held]] = 0.0
        doubt = _inverse(evidence, variance, 1.0)
        offset = doubt @ (evidence @ linear.residuals) / variance
        self._doubt = doubt + np.outer(offset, offset)
        self._rivals = self._as_errors(rivals)
        self._covariances += [np.outer(end, end) for end in self._as_errors(valley)[:, self._free]]
        self._effect = np.linalg.norm(linear.slopes, axis=1) / np.sqrt(linear.variance)

    def _as_errors(self, moves: Sequence[Values]) -> Vector:
        """A row for each move: the standard error whose 95 % interval just reaches that far."""
        rows = [[move.get(name, 0.0) / Z_95 for name in self.names] for move in moves]
        return np.reshape(rows, (len(moves), len(self.names)))

    def of(self, gradient: Vector) -> float:
        """The standard error of a function with this gradient by ``names``."""
        free = gradient[self._free]
        passed_on = gradient[~self._free] + free @ self._follow
        own = max(float(free @ covariance @ free) for covariance in self._covariances)
        rival = np.max((self._rivals @ gradient) ** 2, initial=0.0)
        return float(np.sqrt(max(own + passed_on @ self._doubt @ passed_on, 0.0) + rival))

    def of_parameter(self, name: str) -> float:
        return self.of(np.array([float(name == other) for other in self.names]))

    def has_effect(self, name: str) -> bool:
        """Whether the data would determine ``name`` if all the others were known."""
        return bool(self._effect[self.names.index(name)] * UNDETERMINED_ABOVE > 1)

    def correlations(self) -> Vector:
        """The correlation of each pair of ``names``, the held ones moving within their doubt."""
        motion = np.zeros((len(self.names), self._doubt.shape[0]))
        motion[self._free], motion[~self._free] = self._follow, np.eye(self._doubt.shape[0])
        covariance = motion @ self._doubt @ motion.T
        covariance[np.ix_(self._free, self._free)] += self._covariances[0]
        deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        return np.asarray(np.clip(covariance / np.outer(deviation, deviation), -1, 1))


def _without_each_point(slopes: Vector, residuals: Vector, inverse: Vector) -> Vector:
    influence = inverse @ slopes
    leverage = np.einsum("ij,ij->j", influence, slopes)
    shifts = influence * (residuals / np.maximum(1 - leverage, 0.05))
    return np.asarray(shifts @ shifts.T)


def _without_each_group(slopes: Vector, linear: Linearised, group: Index) -> Vector:
    """The jackknife over whole groups of points, each refit taken as one Gauss-Newton step."""
    count = slopes.shape[0]
    edges = np.flatnonzero(np.diff(group)) + 1
    if edges.size + 1 < _FEWEST_GROUPS or count == 0:
        return np.zeros((count, count))
    gram = slopes @ slopes.T
    gram += np.diag(linear.effective_variance + 1e-12 * np.diag(gram))
    parts = zip(np.split(slopes, edges, axis=1), np.split(linear.residuals, edges), strict=True)
    shifts = np.array([np.linalg.solve(gram - part @ part.T, part @ errors) for part, errors in parts])
    return np.asarray(shifts.T @ shifts * edges.size / (edges.size + 1))
