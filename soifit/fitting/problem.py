"""What a block hands to the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.fitting.parameters import Parameter, Values

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


@dataclass(frozen=True)
class Objective:
    """The residuals of some points, and if the block knows them, their derivatives (a row a name)."""

    residuals: Callable[[Values], Vector]
    slopes: Callable[[Values, Sequence[str]], Vector] | None = None


class Problem(ABC):
    """Points to fit, and parameters to fit them with.

    ``points`` has the columns that a recipe's windows may name, and the whole numbers ``curve`` and
    ``specimen`` (the device); the points of a curve follow each other in the order of the sweep.
    Residuals are relative errors, weighted so that their noise is about equal.
    """

    def __init__(self, points: pd.DataFrame, parameters: Iterable[Parameter]) -> None:
        self.points = points
        self.parameters = {parameter.name: parameter for parameter in parameters}
        # Each of these maps a parameter's name to the reason, in words for the user.
        self.given: dict[str, str] = {}  # known beforehand, and held at its default
        self.unsupported: dict[str, str] = {}  # has no meaning for this data, and is held at its default
        self.open: dict[str, str] = {}  # held too, but its doubt passes into the others' error bars
        self.unresolved: dict[str, str] = {}  # fitted or derived, but undetermined whatever the errors say
        self.derived: dict[str, Parameter] = {}

    @abstractmethod
    def objective(self, chosen: Index) -> Objective:
        """The objective for the ``chosen`` points."""

    def start(self, held: Values, chosen: Index) -> Values:
        """Start values from the ``chosen`` points, given the ``held`` ones. The rest start at the default."""
        return {}

    def adopt(self, values: Values) -> None:
        """Fit the defaults and spreads that depend on the process to the values that a fit starts from."""
        return

    def alternatives(self, values: Values) -> list[Values]:
        """Changes worth trying near the end, which no slope would lead to."""
        return []

    def errors(self, values: Values, chosen: Index) -> Vector:
        """The errors that the quality limits judge, as fractions."""
        return self.objective(chosen).residuals(values)

    def violations(self, values: Values) -> Vector:
        """How far ``values`` overstep each physical limit that is not a plain bound, in spreads; else 0."""
        return np.zeros(0)

    def derive(self, values: Values) -> Values:
        """The values of the ``derived`` quantities."""
        return {}
