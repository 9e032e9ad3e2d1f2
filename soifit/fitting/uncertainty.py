"""Identifiability and standard errors. All are in the solver's variables, whose unit is one prior sigma."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import stdtrit

from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Vector
from soifit.fitting.residuals import AUTOCORRELATED_ABOVE
from soifit.fitting.solver import Linearisation

Z_95 = 1.959964
UNDETERMINED_ABOVE = 0.5  # prior sigmas: the 95 % interval would then span all that was plausible anyway
_FEWEST_GROUPS = 5
_MOST_LEVERAGE = 0.95
_FLAT_PRIOR = 1e-6  # only keeps the inverse finite


def _inverse(jacobian: Vector, variance: float, prior: float) -> Vector:
    """The posterior covariance (J Jᵀ/variance + prior)⁻¹, by an SVD, which survives idle rows."""
    count = jacobian.shape[0]
    if count == 0:
        return np.zeros((0, 0))
    triangle = np.linalg.qr(np.vstack([jacobian.T, np.zeros((count, count))]), mode="r")
    _, singular, axes = np.linalg.svd(triangle)
    return np.asarray((axes.T / (singular**2 / variance + prior)) @ axes)


def undetermined(linear: Linearisation, held: Collection[str]) -> list[str]:
    """Practical identifiability: the fewest parameters to hold, beside ``held``, to determine the others.

    The parameter with the largest posterior variance is held, and the covariance is conditioned on it,
    until no posterior sigma is over half its prior.
    """
    free = [place for place, name in enumerate(linear.names) if name not in held]
    covariance = _inverse(linear.jacobian[free], linear.effective_variance, 1.0)
    found = []
    while free and np.diag(covariance).max() > UNDETERMINED_ABOVE**2:
        worst = int(np.diag(covariance).argmax())
        found.append(linear.names[free[worst]])
        covariance = covariance - np.outer(covariance[worst], covariance[worst]) / covariance[worst, worst]
    return found


def standard_errors(linear: Linearisation, held: Collection[str]) -> Values:
    """The plain standard errors of the parameters that are not ``held``."""
    free = [place for place, name in enumerate(linear.names) if name not in held]
    variances = np.diag(_inverse(linear.jacobian[free], linear.effective_variance, _FLAT_PRIOR))
    return {
        linear.names[place]: float(np.sqrt(variance)) for place, variance in zip(free, variances, strict=True)
    }


class Uncertainty:
    """Standard errors of the free parameters, and of any function of them.

    Each is the largest of four: the least-squares error from the Jacobian; the HC3 error, for noise of
    uneven size; the reach of the profile likelihood along a bent ``valley``; and, where the residuals are
    autocorrelated, the jackknife over curves and over devices. To it is added the uncertainty of the held
    parameters, by linear propagation, and enough for the 95 % interval to reach the value under any rival
    choice of terms.
    """

    def __init__(
        self,
        linear: Linearisation,
        held: Collection[str],
        ignored: Collection[str],
        groupings: Sequence[Index],
        rivals: Sequence[Values],
        valley: Sequence[Values],
    ) -> None:
        """``ignored`` are the ``held`` parameters that keep their whole prior sigma, whatever the data."""
        self.names = linear.names
        self._free = np.array([name not in held for name in self.names], bool)
        jacobian, variance = linear.jacobian[self._free], linear.effective_variance
        plain = _inverse(jacobian, variance, _FLAT_PRIOR)
        inverse = plain / variance
        self._covariances = [plain, _hc3_covariance(jacobian, linear.residuals, inverse)]
        if linear.autocorrelation_length > AUTOCORRELATED_ABOVE:
            self._covariances += [
                _cluster_jackknife_covariance(jacobian, linear, group) for group in groupings
            ]

        # How the free parameters would follow the held ones, and how far off those may be.
        others = linear.jacobian[~self._free]
        self._follow = -inverse @ (jacobian @ others.T)
        evidence = others + self._follow.T @ jacobian
        evidence[[name in ignored for name in self.names if name in held]] = 0.0
        doubt = _inverse(evidence, variance, 1.0)
        offset = doubt @ (evidence @ linear.residuals) / variance
        self._doubt = doubt + np.outer(offset, offset)
        self._rivals = self._as_errors(rivals)
        self._covariances += [np.outer(end, end) for end in self._as_errors(valley)[:, self._free]]
        self._effect = np.linalg.norm(linear.jacobian, axis=1) / np.sqrt(linear.variance)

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
        """The correlation of each pair of ``names``, with the held ones varying by their uncertainty."""
        motion = np.zeros((len(self.names), self._doubt.shape[0]))
        motion[self._free], motion[~self._free] = self._follow, np.eye(self._doubt.shape[0])
        covariance = motion @ self._doubt @ motion.T
        covariance[np.ix_(self._free, self._free)] += self._covariances[0]
        deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        return np.asarray(np.clip(covariance / np.outer(deviation, deviation), -1, 1))


def _hc3_covariance(jacobian: Vector, residuals: Vector, inverse: Vector) -> Vector:
    """The heteroskedasticity-consistent covariance HC3, with the leverage h of each point.

        covariance = (J Jᵀ)⁻¹ J diag(r²/(1 - h)²) Jᵀ (J Jᵀ)⁻¹

    Source: MacKinnon and White, "Some Heteroskedasticity-Consistent Covariance Matrix Estimators with
    Improved Finite Sample Properties" (1985).
    """
    influence = inverse @ jacobian
    leverage = np.einsum("ij,ij->j", influence, jacobian)
    shifts = influence * (residuals / np.maximum(1 - leverage, 1 - _MOST_LEVERAGE))
    return np.asarray(shifts @ shifts.T)


def _cluster_jackknife_covariance(jacobian: Vector, linear: Linearisation, group: Index) -> Vector:
    """The delete-one-cluster jackknife over G groups of points. Each refit is one Gauss-Newton step.

    covariance = (G - 1)/G Σ shift shiftᵀ,  a shift being the change of the variables without one group

    A few groups give it only roughly, so it is widened by Student's t with G - 1 degrees of freedom.
    """
    count = jacobian.shape[0]
    edges = np.flatnonzero(np.diff(group)) + 1
    if edges.size + 1 < _FEWEST_GROUPS or count == 0:
        return np.zeros((count, count))
    gram = jacobian @ jacobian.T
    gram += np.diag(linear.effective_variance + 1e-12 * np.diag(gram))
    parts = zip(np.split(jacobian, edges, axis=1), np.split(linear.residuals, edges), strict=True)
    shifts = np.array([np.linalg.solve(gram - part @ part.T, part @ errors) for part, errors in parts])
    return np.asarray(
        shifts.T @ shifts * edges.size / (edges.size + 1) * (stdtrit(edges.size, 0.975) / Z_95) ** 2
    )
