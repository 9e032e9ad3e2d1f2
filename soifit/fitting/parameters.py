"""A model parameter, and the variable that the solver moves in its place."""

import math
from dataclasses import dataclass
from typing import Literal

Values = dict[str, float]
Status = Literal["fitted", "fixed", "derived", "at-bound", "undetermined"]
# model, term and process parameters go to the simulator; a term is a model parameter that most cards
# leave at its default. A figure is for the reader, and an auxiliary only for soifit's own predictions.
Kind = Literal["model", "term", "process", "figure", "auxiliary"]

_WIDEST = 60.0  # spreads from the default: the solver wants finite bounds


@dataclass(frozen=True)
class Parameter:
    """What is known of a parameter before any fit.

    ``default`` is the sensible value to hold where the data is silent, and ``spread`` how far from it
    the truth may plausibly lie. The solver's variable counts spreads, so that all are of one size, and
    a parameter is undetermined when the data cannot narrow it to less than half its spread.

    With ``log`` the spread is in ln(value). With a ``knee`` it is in asinh(value/knee): logarithmic for
    large values, but able to pass through zero.
    """

    name: str
    unit: str
    description: str
    default: float = 0.0
    spread: float = 1.0
    log: bool = False
    knee: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    kind: Kind = "model"
    family: str = ""  # the name that stands for it and its scaling terms together
    requires: str = ""  # a term that has to be in the model before this one means anything
    remedy: str = ""  # the measurement that determines it

    def variable(self, value: float) -> float:
        """The solver's variable for ``value``."""
        if self.log:
            return math.log(max(value, 1e-300)) / self.spread
        return (math.asinh(value / self.knee) if self.knee else value) / self.spread

    def value(self, variable: float) -> float:
        """The inverse of `variable`."""
        stretched = variable * self.spread
        if self.log:
            return math.exp(min(stretched, 700.0))
        return self.knee * math.sinh(max(min(stretched, 700.0), -700.0)) if self.knee else stretched

    def slope(self, value: float) -> float:
        """d value / d variable."""
        if self.log:
            return value * self.spread
        return self.spread * (math.hypot(value, self.knee) if self.knee else 1.0)

    def variable_bounds(self) -> tuple[float, float]:
        """Finite bounds on the variable."""
        low, high = self.variable(self.low), self.variable(self.high)
        centre = min(max(self.variable(self.default), low), high)
        reach = min(_WIDEST, 60 / self.spread) if self.log or self.knee else _WIDEST
        open_below = math.isinf(self.low) or (self.log and self.low <= 0)
        return centre - reach if open_below else low, centre + reach if math.isinf(self.high) else high
