"""A model parameter, and the variable that the solver moves in its place."""

import math
from dataclasses import dataclass
from typing import Literal

Values = dict[str, float]
Status = Literal["fitted", "fixed", "derived", "at-bound", "undetermined"]
# model, term and process parameters go to the simulator; a term is a model parameter that most cards
# leave at its default. A figure is for the reader, and an auxiliary only for soifit's own predictions.
Kind = Literal["model", "term", "process", "figure", "auxiliary"]

_WIDEST = 60.0  # prior sigmas from the default, and at most this many e-folds: the solver wants finite bounds
_LARGEST_EXPONENT = 700.0  # exp overflows beyond


@dataclass(frozen=True)
class Parameter:
    """What is known of a parameter before any fit: its prior, and its bounds.

    ``default`` is the sensible value to hold if the data says nothing, and ``prior_sigma`` how far from it
    the truth may plausibly lie. The solver's variable counts prior sigmas, so that all are of one size, and
    a parameter is undetermined when the data cannot narrow it to less than half a prior sigma.

        variable = f(value) / prior_sigma

    f is ln(value) with ``log``, and otherwise the value itself. With a ``knee`` it is asinh(value/knee):
    logarithmic for large values, but able to pass through zero.
    """

    name: str
    unit: str
    description: str
    default: float = 0.0
    prior_sigma: float = 1.0
    log: bool = False
    knee: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    kind: Kind = "model"
    family: str = ""  # the name that stands for it and its scaling terms together
    requires: str = ""  # a term that has to be in the model before this one means anything
    least_evidence: float = 0.0  # chi-square; for an optional term that easily stands in for a model's error
    remedy: str = ""  # the measurement that determines it

    def variable(self, value: float) -> float:
        """The solver's variable for ``value``."""
        if self.log:
            return math.log(max(value, 1e-300)) / self.prior_sigma
        return (math.asinh(value / self.knee) if self.knee else value) / self.prior_sigma

    def value(self, variable: float) -> float:
        """The inverse of `variable`."""
        stretched = variable * self.prior_sigma
        limited = min(stretched, _LARGEST_EXPONENT)
        if self.log:
            return math.exp(limited)
        return self.knee * math.sinh(max(limited, -_LARGEST_EXPONENT)) if self.knee else stretched

    def derivative(self, value: float) -> float:
        """d value / d variable."""
        if self.log:
            return value * self.prior_sigma
        return self.prior_sigma * (math.hypot(value, self.knee) if self.knee else 1.0)

    def variable_bounds(self) -> tuple[float, float]:
        """Finite bounds on the variable."""
        low, high = self.variable(self.low), self.variable(self.high)
        centre = min(max(self.variable(self.default), low), high)
        reach = min(_WIDEST, _WIDEST / self.prior_sigma) if self.log or self.knee else _WIDEST
        open_below = math.isinf(self.low) or (self.log and self.low <= 0)
        return centre - reach if open_below else low, centre + reach if math.isinf(self.high) else high
