"""One group's sizes and biases, at which the curves of any card of the lot are compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from soifit.blocks import load_block
from soifit.blocks.common.comparison import spread_out
from soifit.blocks.common.series import runs
from soifit.cards.card import Card, card_values
from soifit.extraction.result import with_columns
from soifit.fitting.constraints import Choices
from soifit.fitting.problem import Mask, Vector
from soifit.lots.fits import FitSetup
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import numbers

MOST_CURVES, MOST_POINTS = 40, 16
_LARGEST_MISFIT = 0.3  # relative, of the second quantity
_FAINT, _STRONG_PERCENTILE = 0.05, 90  # a point is constrained from this share of a strong sensitivity on
_FEWEST_CONSTRAINED = 0.1  # if a smaller share of the points is constrained, all are used


@dataclass(frozen=True)
class GroupData:
    """All that a worker needs to set up a `ReferenceCurves`."""

    fitting: FitSetup
    pieces: list[bytes]
    card: str


class ReferenceCurves:
    """A card's curves are its ``quantities`` at ``rows``: a sample of the points in the group's fit."""

    def __init__(self, sample: GroupData) -> None:
        fitting, self.card = sample.fitting, Card.model_validate_json(sample.card)
        self._block, self.data = load_block(self.card.block), fitting.data(sample.pieces)[0]
        self.problem = fitting.problem(self.data)
        Choices(self.problem, fitting.recipe, fitting.label, fitting.overrides)  # applies the recipe's bounds
        self.problem.adopt(card_values(self.card))

        rows, (linked, points) = self.problem.rows, self.problem.links
        if fitting.recipe.window:
            linked = linked[Condition(fitting.recipe.window).evaluate(self.problem.points)[points]]
        order = rows.in_order(np.isin(np.arange(len(rows)), linked))
        curves = [order[run] for run in runs(rows.curves.index[order])]
        curves = [curves[place] for place in spread_out(len(curves), MOST_CURVES)]
        self.curves = [curve[spread_out(curve.size, MOST_POINTS)] for curve in curves]
        self.rows = np.concatenate(self.curves)
        # What the model itself stands for, such as Rb or the body's potential, comes before the currents.
        own = self._block.predict(self.card, self.data)
        self.quantities = sorted(own, key=lambda name: name.startswith("i"))[:2]
        # The rows suit the first quantity. A second is left out where it disagrees with the data.
        self._misfit = np.zeros(self.rows.size * len(self.quantities), bool)
        for name in self.quantities[1:]:
            model, measured = own[name][self.rows], numbers(self.data, name.removesuffix("_model"))[self.rows]
            self._misfit[self.rows.size :] = np.abs(measured - model) > _LARGEST_MISFIT * np.abs(model)

    def with_values(self, values: Mapping[str, float]) -> Card:
        entries = {
            name: entry.model_copy(update={"value": values[name]})
            for name, entry in self.card.parameters.items()
            if values.get(name, entry.value) != entry.value
        }
        return self.card.model_copy(update={"parameters": self.card.parameters | entries})

    def response(self, values: Mapping[str, float]) -> Vector:
        """Each quantity at each of the rows, one quantity after the other; NaN where it has none."""
        try:
            with np.errstate(all="ignore"):
                columns = self._block.predict(self.with_values(values), self.data)
        except (ValueError, ArithmeticError):  # values for which the model has no solution
            columns = {}
        nothing = np.full(len(self.data), np.nan)
        curves = np.concatenate([columns.get(name, nothing)[self.rows] for name in self.quantities])
        return np.where(self._misfit, np.nan, curves)

    def constrained_points(self, cards: Sequence[Mapping[str, float]]) -> Mask:
        """The points at which the fit error is sensitive to the differences between ``cards``.

        Far below the onset of a mechanism the model's value is an extrapolation, and its scatter is chance.
        """
        curves, errors, count = [], [], self.rows.size
        with np.errstate(all="ignore"):
            for values in cards:
                card = self.with_values(values)
                columns = self._block.predict(card, self.data)
                curves.append(np.log(np.abs(columns[self.quantities[0]][self.rows])))
                errors.append(self._block.errors(card, with_columns(self.data, columns))[self.rows])
            sensitivity = np.nan_to_num(np.std(errors, axis=0) / np.std(curves, axis=0), posinf=0.0)
        keep = np.ones(self._misfit.size, bool)
        keep[:count] = sensitivity >= _FAINT * np.percentile(sensitivity, _STRONG_PERCENTILE)
        return keep if keep[:count].mean() > _FEWEST_CONSTRAINED else np.ones_like(keep)


def responses(sample: GroupData, cards: Sequence[Mapping[str, float]]) -> Vector:
    reference = ReferenceCurves(sample)
    return np.array([reference.response(values) for values in cards])
