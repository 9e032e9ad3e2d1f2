"""Choosing the optional terms that the data supports.

Terms are added, dropped and exchanged in the linearised problem, where a trial costs microseconds; only
a whole new set is fitted in earnest. A term has to pay for itself twice: by the Bayesian information criterion,
so that noise buys none, and by Akaike's with a streak of model error counted as one point, so that it helps
to predict.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, Vector
from soifit.fitting.residuals import streak_length
from soifit.fitting.solver import Linearised

_LEAST_PRICE = 10.0  # chi-square; chance offers this to one term in 600
_AKAIKE_PRICE = 2.0
_LOYALTY = 0.3  # of the price: what another set has to win by, so that the choice settles
_MOST_MOVES = 200


def supported_terms(
    linear: Linearised,
    parameters: Mapping[str, Parameter],
    values: Values,
    offered: Sequence[str],
    present: Sequence[str],
    resolution: float,
) -> list[str]:
    """Those of ``offered`` to keep or add, ``present`` being in the model now. Other names always stay."""
    names, points = linear.names, linear.residuals.size
    known = [parameters[name] for name in names]
    optional = np.array([name in offered for name in names])
    now = ~optional | np.array([name in present for name in names])
    parent = np.array([names.index(p.requires) if p.requires in names else -1 for p in known])
    offset = optional * np.array([p.variable(values[p.name]) - p.variable(p.default) for p in known])

    # The residual that there would be with every optional term at its default.
    target = linear.residuals - offset @ linear.slopes
    gram, moment = linear.slopes @ linear.slopes.T, linear.slopes @ target

    # What all the terms together would leave: streaks that they can remove are no reason to distrust them.
    step = np.linalg.solve(gram + linear.variance * np.eye(len(names)), linear.slopes @ linear.residuals)
    least = linear.residuals - step @ linear.slopes
    streak = min(streak_length(least), linear.streak)
    variance = max(streak * float(least @ least) / max(points - len(names), points / 2), resolution**2)

    # One spread is each term's prior: large terms that cancel each other are implausible.
    gram += np.diag(variance * np.where(optional, 1.0, 1e-3) + 1e-12 * np.diag(gram))
    system = np.block([[gram, moment[:, None]], [moment, target @ target]])
    price = max(max(_LEAST_PRICE, float(np.log(points)) + 3) / streak, _AKAIKE_PRICE)
    search = _Search(system, optional, parent, points / streak, points * resolution**2 / streak, price)
    starts = [now, np.ones_like(now)] if 2 * len(names) < points else [now]
    best, score = now, search.score(now) - _LOYALTY * price
    for start in starts:
        found = search.descend(start, most=points // 3)
        if (better := search.score(found)) < score:
            best, score = found, better
    return [name for name, kept in zip(names, best & optional, strict=True) if kept]


class _Search:
    """Local search over subsets, on a normal matrix that is swept in and out a variable at a time."""

    def __init__(
        self, system: Vector, optional: Mask, parent: Index, worth: float, floor: float, price: float
    ) -> None:
        self._matrix, self._optional, self._parent = system, optional, parent
        self._inside = np.zeros_like(optional)
        self._worth, self._floor, self._price = worth, floor, price

    def score(self, inside: Mask) -> float:
        for place in np.flatnonzero(inside != self._inside):
            self._toggle(place)
        return float(self._misfit(self._matrix[-1, -1]) + self._price * inside.sum())

    def descend(self, start: Mask, most: int) -> Mask:
        """The set from which no single addition, removal or exchange improves the score."""
        self.score(start)
        for _ in range(_MOST_MOVES):
            matrix, inside = self._matrix, self._inside
            needed = np.zeros(inside.size + 1, bool)
            needed[self._parent[inside]] = True
            out = np.flatnonzero(inside & self._optional & ~needed[:-1])
            into = np.flatnonzero(~inside & ((self._parent < 0) | inside[self._parent]))
            left, pivot, pull = matrix[-1, -1], np.abs(matrix.diagonal()), matrix[-1]
            after_drop, after_add = left + pull[out] ** 2 / pivot[out], left - pull[into] ** 2 / pivot[into]
            here = self._misfit(left)
            if out.size and self._misfit(after_drop.min()) - self._price < here:
                self._toggle(out[after_drop.argmin()])
            elif into.size and inside.sum() < most and self._misfit(after_add.min()) + self._price < here:
                self._toggle(into[after_add.argmin()])
            elif out.size and into.size:
                link = matrix[np.ix_(out, into)]
                gain = (pull[into] + link * (pull[out] / pivot[out])[:, None]) ** 2
                after_swap = after_drop[:, None] - gain / (pivot[into] + link**2 / pivot[out, None])
                after_swap[out[:, None] == self._parent[into]] = np.inf
                leaving, entering = np.unravel_index(after_swap.argmin(), after_swap.shape)
                if not self._misfit(after_swap.min()) < here - 0.01:
                    break
                self._toggle(out[leaving])
                self._toggle(into[entering])
            else:
                break
        return self._inside.copy()

    def _misfit(self, squares: float) -> float:
        return self._worth * float(np.log(max(squares, 0.0) + self._floor))

    def _toggle(self, place: int | np.intp) -> None:
        """Goodnight's symmetric sweep, which is its own inverse but for a sign."""
        column, pivot = self._matrix[place].copy(), self._matrix[place, place]
        self._matrix -= np.outer(column, column / pivot)
        self._matrix[place] = self._matrix[:, place] = column / abs(pivot)
        self._matrix[place, place] = -1 / pivot
        self._inside[place] = not self._inside[place]
