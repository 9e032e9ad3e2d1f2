"""The typical and the corner cards of a population.

A corner is a direction in which the groups' curves vary. Its card is the likeliest that has those curves,
given the parameters' covariance. That keeps the correlations, and leaves out scatter that no curve shows.
"""

from collections.abc import Sequence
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
_SLACK = 1e-3  # no corner is spent on a smaller share of a curve, unless the whole lot is that tight
# The misses, in sigmas, that are worth moving the parameters by one: of the curves, and of the gauge.
_TOLERANCE, _GAUGE_TOLERANCE = 0.05, 0.02
_PLAY = 0.2  # of each parameter's own scatter
_WALL = 300.0


@dataclass(frozen=True)
class Aim:
    """Where one card should lie: its parameters in the solver's variables, and its curves in logarithms."""

    names: list[str]
    centre: Vector
    leeway: Vector  # a row for each principal axis of the parameters, one standard deviation long
    points: Mask
    signs: Vector
    scatter: Vector
    curves: Vector
    gauge: Vector  # weighs the curves into the figure, in standard deviations, that the card is named for


class Spread:
    """The groups' ``responses`` (a row each) as logarithms, at the ``points`` where that makes sense."""

    def __init__(self, responses: Vector, rows: int, counted: Mask, sigmas: float) -> None:
        """The first ``rows`` columns hold the leading quantity. The ``counted`` groups set the scales."""
        own = responses[counted]
        one_sign = (own > 0).all(axis=0) | (own < 0).all(axis=0)
        self.points: Mask = np.asarray(one_sign & np.isfinite(own).all(axis=0) & varies(own))
        if responses.shape[1] > rows:
            # A second quantity that only restates the first, as a current does a resistance, adds nothing.
            first, second = (np.argsort(part, axis=0) for part in (own[:, :rows], own[:, rows:]))
            restated = (first == second).all(axis=0) | (first == second[::-1]).all(axis=0)
            self.points[rows:] &= ~(restated & self.points[:rows])
        self.signs = np.sign(own[0, self.points])
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(responses[:, self.points]))
        self.centre, self.scatter = logs[counted].mean(axis=0), logs[counted].std(axis=0, ddof=1)
        self._offsets, self._sigmas = logs[counted] - self.centre, sigmas
        self.slack = min(_SLACK, 0.01 * sigmas * float(self.scatter.max(initial=0.0)))
        self._leading = np.flatnonzero(self.points) < rows
        if not self._leading.any():
            self._leading[:] = True
        self.levels: Vector = self._level(logs)

    def _level(self, logs: Vector) -> Vector:
        return np.asarray((logs - self.centre)[..., self._leading].sum(axis=-1) / max(self._leading.sum(), 1))

    def level(self, response: Vector) -> float:
        """The mean over the points of ln(leading quantity), from that of the typical group."""
        return float(self._level(np.log(np.abs(response[self.points]))))

    def held(self, cards: Sequence[Vector]) -> Vector:
        """At each point, the share of the counted groups that lie between the responses of the ``cards``."""
        offsets = np.log(np.abs(np.array(cards)[:, self.points])) - self.centre
        low, high = offsets.min(axis=0) - self.slack, offsets.max(axis=0) + self.slack
        return np.asarray(((self._offsets >= low) & (self._offsets <= high)).mean(axis=0))

    def _gauges(self) -> list[Vector]:
        """For each pair, the weights of the points that it is the extreme of.

        The first is the level. Each further one is the point that best mends what the pairs so far miss.
        """
        gauges = [self._leading / self._leading.sum()]
        columns, level = self._offsets / np.linalg.norm(self._offsets, axis=0), self._offsets @ gauges[0]
        reach, alike = np.abs(level @ columns) / np.linalg.norm(level), np.abs(columns.T @ columns)
        needed = _ENOUGH - self.slack / (self._sigmas * self.scatter)
        while len(gauges) < MOST_PAIRS and (reach < needed).any():
            # The fourth power attends to the points that fare worst.
            shortfall = np.maximum(needed - np.maximum(alike, reach), 0.0) ** 4
            best = int(shortfall.sum(axis=1).argmin())
            gauges.append(1.0 * (np.arange(reach.size) == best))
            reach = np.maximum(reach, alike[best])
        return gauges

    def aims(self, names: list[str], variables: Vector) -> dict[str, Aim]:
        """By corner. ``variables`` has a row for each counted group, and a column for each of ``names``."""
        centre, freedom = variables.mean(axis=0), len(variables) - 1
        # A few groups span few axes, and a bent valley needs some play across them.
        play = _PLAY * np.diag(variables.std(axis=0, ddof=1))
        spans = np.vstack([(variables - centre) / np.sqrt(freedom), play])
        _, lengths, axes = np.linalg.svd(spans, full_matrices=False)
        common = (
            names,
            centre,
            lengths[:, None] * axes,
            self.points,
            self.signs,
            np.hypot(self.scatter, self.slack),
        )
        aims: dict[str, Aim] = {}
        for number, weights in enumerate(self._gauges(), 1):
            gauge = weights / np.std(self._offsets @ weights, ddof=1)
            regression = (self._offsets @ gauge) @ self._offsets / freedom
            sides = {f"low{number}": -1, f"high{number}": 1} if aims else {"typical": 0, "low": -1, "high": 1}
            for name, side in sides.items():
                aims[name] = Aim(*common, self.centre + side * self._sigmas * regression, gauge)
        return aims


@dataclass(frozen=True)
class Corner:
    """``miss`` is the rms distance of its curves from their aim, in the groups' standard deviations."""

    values: Values
    response: Vector
    miss: float
    physical: bool


def settle(sample: Sample, aim: Aim) -> Corner:
    """The card whose curves meet ``aim``, and whose parameters lie nearest the centre of the groups'.

    It is a fit, since parameters that trade against each other lie in a bent valley, not on a line.
    """
    reference = Reference(sample)
    problem = reference.problem
    own = {name: reference.card.parameters[name].value for name in problem.parameters}
    parameters = [problem.parameters[name] for name in aim.names]
    low, high = np.array([parameter.variable_bounds() for parameter in parameters]).T

    def values_at(steps: Vector) -> Values:
        moved = np.clip(aim.centre + steps @ aim.leeway, low, high).tolist()
        return own | {p.name: p.value(variable) for p, variable in zip(parameters, moved, strict=True)}

    def whole(values: Values) -> Values:
        derived = problem.derive(values) if problem.derived else {}
        return values | {name: float(derived[name]) for name in problem.derived}

    def misses(values: Values) -> Vector:
        try:
            curves = np.log(reference.response(whole(values))[aim.points] * aim.signs)
        except (ValueError, ArithmeticError):
            curves = np.full(aim.curves.size, np.nan)
        return np.asarray(
            np.nan_to_num((curves - aim.curves) / aim.scatter, nan=1e3, posinf=1e3, neginf=-1e3)
        )

    def residuals(steps: Vector) -> Vector:
        values = values_at(steps)
        off = misses(values)
        weighted = (
            off / (_TOLERANCE * np.sqrt(off.size)),
            [(off * aim.scatter) @ aim.gauge / _GAUGE_TOLERANCE],
        )
        return np.concatenate([*weighted, steps, _WALL * problem.violations(values)])

    with threadpool_limits(1), np.errstate(all="ignore"):
        steps = np.zeros(len(aim.leeway))
        if np.linalg.norm(residuals(steps)) > 1:
            steps = least_squares(residuals, steps, ftol=0.03, max_nfev=30).x
        values = values_at(steps)
        miss = float(np.sqrt(np.mean(misses(values) ** 2)))
        physical = bool(problem.violations(values).max(initial=0.0) < 0.01)
        return Corner(whole(values), reference.response(whole(values)), miss, physical)
