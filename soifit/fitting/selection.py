"""Choosing the optional terms that the data supports, by stepwise regression.

Terms are added, dropped and exchanged in the linearised problem, where a trial costs microseconds; only
a whole new set gets a nonlinear fit. With n points, k terms and the autocorrelation length tau,

    score = (n/tau) ln(sum of squares) + price k,    price = max(max(10, ln(n) + 3)/tau, 2)

So a term has to pass a strict Bayesian information criterion (BIC; Schwarz, "Estimating the Dimension of
a Model", 1978), so that no term is added just to fit noise, and also Akaike's (AIC) on the independent
points, so that it helps to predict.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, Vector
from soifit.fitting.residuals import autocorrelation_length
from soifit.fitting.solver import Linearisation

_LEAST_PRICE = 10.0  # chi-square; chance offers this to one term in 600
_AKAIKE_PRICE = 2.0
_PARASITIC_PRICE, _PARASITIC_SHARE = 16.0, 0.2  # four sigmas, or else this share of the sum of squares
_BARRED = 1e9  # the price of a term that would have to go below its bound
_LOYALTY = 0.3  # of the price: what another set has to win by, so that the choice settles
_MOST_MOVES = 200
_PLAUSIBLE = 6.0  # in chi-square: a rival set that is this much worse is still one twentieth as likely
_MOST_RIVALS = 24


class Selection:
    """Chooses among the ``offered`` terms, of which ``present`` are in the model. Other names stay in."""

    def __init__(
        self,
        linear: Linearisation,
        parameters: Mapping[str, Parameter],
        values: Values,
        offered: Sequence[str],
        present: Sequence[str],
        resolution: float,
        model_error: float = 0.0,
    ) -> None:
        """No term is added to bring the rms error under ``model_error``."""
        self._names, self._points = names, points = linear.names, linear.residuals.size
        known = [parameters[name] for name in names]
        self._optional = optional = np.array([name in offered for name in names])
        self._now = ~optional | np.array([name in present for name in names])
        parent = np.array([names.index(p.requires) if p.requires in names else -1 for p in known])
        offset = optional * np.array([p.variable(values[p.name]) - p.variable(p.default) for p in known])

        # The residual that there would be with every optional term at its default.
        target = linear.residuals - offset @ linear.jacobian
        gram, moment = linear.jacobian @ linear.jacobian.T, linear.jacobian @ target

        # What all the terms together would leave: autocorrelation that they can remove does not count.
        least = linear.after_gauss_newton_step()
        tau = min(autocorrelation_length(least), linear.autocorrelation_length)
        variance = max(tau * float(least @ least) / max(points - len(names), points / 2), resolution**2)

        # One prior sigma is each term's plausible size: large terms that cancel each other are implausible.
        gram += np.diag(variance * np.where(optional, 1.0, 1e-3) + 1e-12 * np.diag(gram))
        self._gram, self._moment, self._offset = gram + np.diag(variance * ~optional), moment, offset
        self._price = max(max(_LEAST_PRICE, float(np.log(points)) + 3) / tau, _AKAIKE_PRICE)
        system = np.block([[gram, moment[:, None]], [moment, target @ target]])
        # A parasitic is taken out of the card, so it must not be a mere stand-in for the model's own error.
        strict = min(_PARASITIC_PRICE, _PARASITIC_SHARE * points / tau)
        parasitic = np.array([p.kind == "auxiliary" and not p.requires for p in known])
        prices = np.where(parasitic, max(self._price, strict), self._price)
        self._prices = prices = np.maximum(prices, [p.least_evidence for p in known])
        self._one_sided = optional & np.array([p.default == p.low for p in known])
        floor, enough = points * resolution**2 / tau, points * model_error**2
        self._search = _Search(system, optional, parent, points / tau, floor, prices, enough)

    def best(self) -> tuple[list[str], Values]:
        """The terms to keep or add, and the step of each variable that is then in the model."""
        best = self._cheapest()
        while (negative := best & self._one_sided & (self._solution(best) < 0)).any():
            self._prices[negative] = _BARRED
            if np.array_equal(best, best := self._cheapest()):
                break
        steps = self._solution(best) - self._offset
        inside = {self._names[place]: float(steps[place]) for place in np.flatnonzero(best)}
        return [self._names[place] for place in np.flatnonzero(best & self._optional)], inside

    def _cheapest(self) -> Mask:
        search, now = self._search, self._now
        starts = [now, np.ones_like(now)] if 2 * now.size < self._points else [now]
        best, score = now, search.score(now) - _LOYALTY * self._price
        for start in starts:
            found = search.descend(start, most=self._points // 3)
            if (better := search.score(found)) < score:
                best, score = found, better
        return np.asarray(best)

    def _solution(self, inside: Mask) -> Vector:
        """The variables with these terms in: optional ones from their defaults, the others from now."""
        found = np.zeros(inside.size)
        found[inside] = -np.linalg.solve(self._gram[np.ix_(inside, inside)], self._moment[inside])
        return found

    def rivals(self) -> list[Values]:
        """How far each variable would move under each neighbouring set of terms that fits about as well.

        A move is scaled down as its set becomes implausible.
        """
        here = self._search.score(self._now)

        scores, moves = self._search.neighbours(most=self._points // 3)
        own, rivals = self._solution(self._now), []
        for place in np.argsort(scores)[:_MOST_RIVALS]:
            if (worse := scores[place] - here) < 2 * _PLAUSIBLE:
                inside = self._now.copy()
                inside[[toggled for toggled in moves[place] if toggled >= 0]] ^= True
                shift = (self._solution(inside) - own) * np.exp(min(_PLAUSIBLE - worse, 0.0) / 4)
                rivals.append(dict(zip(self._names, shift.tolist(), strict=True)))
        return rivals


class _Search:
    """Local search over subsets, on a normal matrix that is swept in and out a variable at a time."""

    def __init__(
        self,
        system: Vector,
        optional: Mask,
        parent: Index,
        worth: float,
        floor: float,
        price: Vector | float,
        enough: float = 0.0,
    ) -> None:
        self._matrix, self._optional, self._parent, self._enough = system, optional, parent, enough
        self._inside = np.zeros_like(optional)
        self._worth, self._floor, self._price = worth, floor, np.broadcast_to(price, optional.shape)

    def score(self, inside: Mask) -> float:
        """Moves to the set ``inside``. Lower is better."""
        for place in np.flatnonzero(inside != self._inside):
            self._toggle(place)
        return float(self._misfit(self._matrix[-1, -1]) + self._price @ inside)

    def neighbours(self, most: int) -> tuple[Vector, Index]:
        """The score after each removal, addition and exchange, and the places that it toggles (-1: none)."""
        matrix, inside = self._matrix, self._inside
        needed = np.zeros(inside.size + 1, bool)
        needed[self._parent[inside]] = True
        out = np.flatnonzero(inside & self._optional & ~needed[:-1])
        into = np.flatnonzero(~inside & ((self._parent < 0) | inside[self._parent]))
        left, pivot, pull = matrix[-1, -1], np.abs(matrix.diagonal()), matrix[-1]
        link = matrix[np.ix_(out, into)]

        # A row for each term that leaves and a column for each that enters; the last of each is for none.
        squares = np.full((out.size + 1, into.size + 1), np.inf)
        squares[:-1, -1] = left + pull[out] ** 2 / pivot[out]
        if inside.sum() < most:
            squares[-1, :-1] = left - pull[into] ** 2 / pivot[into]
        gain = (pull[into] + link * (pull[out] / pivot[out])[:, None]) ** 2
        exchanged = squares[:-1, -1:] - gain / (pivot[into] + link**2 / pivot[out, None])
        squares[:-1, :-1] = np.where(out[:, None] == self._parent[into], np.inf, exchanged)
        leaving, entering = np.meshgrid(np.append(out, -1), np.append(into, -1), indexing="ij")
        price = np.append(self._price, 0.0)
        scores = self._misfit(squares) + self._price @ inside - price[leaving] + price[entering]
        return scores.ravel(), np.column_stack([leaving.ravel(), entering.ravel()])

    def descend(self, start: Mask, most: int) -> Mask:
        """The set from which no single addition, removal or exchange improves the score."""
        here = self.score(start)
        for _ in range(_MOST_MOVES):
            scores, moves = self.neighbours(most)
            if not scores.min() < here - 0.01:
                break
            here = scores.min()
            for place in moves[scores.argmin()]:
                if place >= 0:
                    self._toggle(place)
        return self._inside.copy()

    def _misfit(self, squares: Vector) -> Vector:
        return self._worth * np.log(np.maximum(squares, self._enough) + self._floor)

    def _toggle(self, place: int | np.intp) -> None:
        """The sweep operator (Goodnight, "A Tutorial on the SWEEP Operator", 1979), in its symmetric form."""
        column, pivot = self._matrix[place].copy(), self._matrix[place, place]
        self._matrix -= np.outer(column, column / pivot)
        self._matrix[place] = self._matrix[:, place] = column / abs(pivot)
        self._matrix[place, place] = -1 / pivot
        self._inside[place] = not self._inside[place]
