"""The typical and the corner cards of a population.

A corner is a direction in which the groups' curves vary. Every parameter moves along it by its regression
on that variation, which keeps the correlations, and leaves out scatter that does not show in the curves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from soifit.fitting.parameters import Values
from soifit.fitting.problem import Mask, Vector
from soifit.lots.reference import Reference, Sample
from soifit.lots.statistics import varies

MOST_PAIRS = 4
_ENOUGH = 0.9  # of the corners' distance: how far they should reach at each point
_TOLERANCE = (
    0.03  # standard deviations of the curves, worth a move of one standard deviation in the parameters
)
_WALL = 300.0


@dataclass(frozen=True)
class Aim:
    """Where one card should lie. The parameters are in the solver's variables, and the curves in logarithms."""

    names: list[str]
    variables: Vector
    leeway: Vector  # a row for each principal axis of the parameters, one standard deviation long
    points: Mask
    curves: Vector
    scatter: Vector


class Spread:
    """The groups' ``responses`` (a row each) as logarithms, at the ``points`` where that makes sense."""

    def __init__(self, responses: Vector, rows: int, counted: Mask) -> None:
        """The first ``rows`` columns hold the leading quantity. Only the ``counted`` groups set the scales."""
        own = responses[counted]
        self.points: Mask = ((own > 0).all(axis=0) | (own < 0).all(axis=0)) & np.isfinite(own).all(axis=0)
        self.points &= varies(own).astype(bool)
        if responses.shape[1] > rows:
            # A second quantity that only restates the first, as a current does a resistance, adds nothing.
            first, second = (np.argsort(part, axis=0) for part in (own[:, :rows], own[:, rows:]))
            restated = (first == second).all(axis=0) | (first == second[::-1]).all(axis=0)
            self.points[rows:] &= ~(restated & self.points[:rows])
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(responses[:, self.points]))
        self.centre, self.scatter = logs[counted].mean(axis=0), logs[counted].std(axis=0, ddof=1)
        self._offsets = logs[counted] - self.centre
        self._leading = np.flatnonzero(self.points) < rows
        if not self._leading.any():
            self._leading[:] = True
        self.levels: Vector = self._level(logs)

    def _level(self, logs: Vector) -> Vector:
        return np.asarray((logs - self.centre)[..., self._leading].sum(axis=-1) / max(self._leading.sum(), 1))

    def level(self, response: Vector) -> float:
        """The mean over the points of ln(leading quantity), from that of the typical group."""
        return float(self._level(np.log(np.abs(response[self.points]))))

    def directions(self) -> list[Vector]:
        """Unit vectors over the groups: the level first, then whatever the pairs so far leave uncovered."""
        columns = self._offsets / np.linalg.norm(self._offsets, axis=0)
        level = self._offsets[:, self._leading].mean(axis=1)
        found = [level / (np.linalg.norm(level) or 1.0)]
        reach, alike = np.abs(found[0] @ columns), np.abs(columns.T @ columns)
        while len(found) < MOST_PAIRS and reach.min() < _ENOUGH:
            # Each point offers its own worst case. The fourth power attends to the points that fare worst.
            shortfall = np.maximum(_ENOUGH - np.maximum(alike, reach), 0.0) ** 4
            best = int(shortfall.sum(axis=1).argmin())
            found.append(columns[:, best])
            reach = np.maximum(reach, alike[best])
        return found

    def aims(self, names: list[str], variables: Vector, sigmas: float) -> dict[str, Aim]:
        """By corner name. ``variables`` has a row for each counted group, and a column for each of ``names``."""
        centre, root = variables.mean(axis=0), np.sqrt(len(variables) - 1)
        _, lengths, axes = np.linalg.svd((variables - centre) / root, full_matrices=False)
        leeway = (lengths[:, None] * axes)[lengths > 1e-9 * lengths[0]]
        moves = {"typical": np.zeros(len(variables))}
        for number, direction in enumerate(self.directions(), 1):
            for word, side in (("low", -1), ("high", 1)):
                moves[f"{word}{number if number > 1 else ''}"] = side * sigmas * direction / root
        return {
            name: Aim(
                names,
                centre + move @ (variables - centre),
                leeway,
                self.points,
                self.centre + move @ self._offsets,
                self.scatter,
            )
            for name, move in moves.items()
        }


@dataclass(frozen=True)
class Corner:
    """``miss`` is the rms distance of its curves from their aim, in the groups' standard deviations."""

    values: Values
    response: Vector
    miss: float
    physical: bool


def settle(sample: Sample, aim: Aim) -> Corner:
    """The card whose curves meet ``aim``, with the least departure from the regression.

    Parameters that trade against each other lie along a bent valley, and a straight move leaves it.
    """
    reference = Reference(sample)
    problem = reference.problem
    own = {name: reference.card.parameters[name].value for name in problem.parameters}
    parameters = [problem.parameters[name] for name in aim.names]
    low, high = np.array([parameter.variable_bounds() for parameter in parameters]).T

    def values_at(steps: Vector) -> Values:
        moved = np.clip(aim.variables + steps @ aim.leeway, low, high).tolist()
        return own | {p.name: p.value(variable) for p, variable in zip(parameters, moved, strict=True)}

    def whole(values: Values) -> Values:
        derived = problem.derive(values) if problem.derived else {}
        return values | {name: float(derived[name]) for name in problem.derived}

    def misses(values: Values) -> Vector:
        try:
            curves = np.log(np.abs(reference.response(whole(values))[aim.points]))
        except (ValueError, ArithmeticError):
            curves = np.full(aim.curves.size, np.nan)
        return np.asarray(
            np.nan_to_num((curves - aim.curves) / aim.scatter, nan=1e3, posinf=1e3, neginf=-1e3)
        )

    def residuals(steps: Vector) -> Vector:
        values = values_at(steps)
        weighted = misses(values) / (_TOLERANCE * np.sqrt(aim.curves.size))
        return np.concatenate([weighted, steps, _WALL * problem.violations(values)])

    with threadpool_limits(1), np.errstate(all="ignore"):
        steps = np.zeros(len(aim.leeway))
        if np.linalg.norm(residuals(steps)) > 1:
            steps = least_squares(residuals, steps, ftol=0.03, max_nfev=12).x
        values = values_at(steps)
        miss = float(np.sqrt(np.mean(misses(values) ** 2)))
        physical = bool(problem.violations(values).max(initial=0.0) < 0.01)
        return Corner(whole(values), reference.response(whole(values)), miss, physical)
