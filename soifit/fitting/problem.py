"""What a block hands to the engine: points, parameters with their states, and a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.fitting.parameters import Parameter, Values

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

_UNDEFINED = 1e3  # stands for a residual that the model could not give


class State(IntEnum):
    """What the data allows for a parameter. Where two states are set, the later one in this list wins."""

    FREE = 0  # the recipe decides
    UNIDENTIFIABLE = 1  # fitted or derived, but reported as undetermined whatever its error is
    INAPPLICABLE = 2  # has no meaning for this data: held at its default, and undetermined
    ASSUMED = 3  # held at a guess, and undetermined; its uncertainty passes into the others' intervals
    REDUNDANT = 4  # as ASSUMED, and it stays undetermined if the user frees it
    GIVEN = 5  # held at its default and reported as fixed; its prior sigma, a tolerance, widens the others'
    KNOWN = 6  # held at its default, which is taken as exact

    @property
    def is_held(self) -> bool:
        return self >= State.INAPPLICABLE


@dataclass(frozen=True)
class Objective:
    """The residuals of some points, and if the block has it, their Jacobian (a row for each name)."""

    residuals: Callable[[Values], Vector]
    jacobian: Callable[[Values, Sequence[str]], Vector] | None = None

    def finite_residuals(self, values: Values) -> Vector:
        """The residuals, with a large number wherever the model gives NaN or infinity."""
        with np.errstate(all="ignore"):
            residuals = self.residuals(values)
        return np.where(np.isfinite(residuals), residuals, _UNDEFINED)


@dataclass(frozen=True)
class DeviceFactor:
    """How the residuals of some points depend on a factor on the model, which each device has for itself.

    With ``logarithmic``, a residual is weight ln(model/data), and ``sensitivity`` is the weight.
    Otherwise it is (model - data)/scale, and ``sensitivity`` is data/scale.
    """

    sensitivity: Vector
    logarithmic: bool = True


class Problem(ABC):
    """Points to fit, and parameters to fit them with.

    ``points`` has the columns that a recipe's windows may name, and the whole numbers ``curve`` and
    ``specimen`` (the device); the points of a curve follow each other in the order of the sweep.
    Residuals are relative errors, weighted so that their noise is about equal.

    The engine works in this order. Only `objective` has to be written.

    1. The constructor declares ``parameters`` and ``derived``, and calls `set_state`.
    2. The recipe's bounds are put on ``parameters``.
    3. `start_values`, once. It is skipped when a fit starts from another card.
    4. `adopt`, once. After it, no parameter and no state may change.
    5. `objective`, `device_factor` and `violations`, for each stage of the recipe and for the global fit.
    6. `restarts`, during the global fit.
    7. `substitutes`, `derive`, `errors` and `errors_with_factors`, at the final values.
    """

    is_costly = False  # whether the model is too slow for the engine to follow profiles unasked
    is_measured = False  # whether the data is known to come from instruments
    model_error = 0.0  # rms; where the model is known to be rough, a closer fit means nothing

    def __init__(self, points: pd.DataFrame, parameters: Iterable[Parameter]) -> None:
        self.points = points
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.derived: dict[str, Parameter] = {}  # quantities that follow from the parameters
        self.absent: set[str] = set()  # names that a recipe may list, although this problem lacks them
        self._states: dict[str, tuple[State, str]] = {}

    def set_state(self, names: Iterable[str], state: State, reason: str) -> None:
        """Give parameters or derived quantities a state. The user reads the ``reason`` on the card."""
        self._states |= {name: (state, reason) for name in names if state >= self.state(name)}

    def state(self, name: str) -> State:
        return self._states.get(name, (State.FREE, ""))[0]

    def reasons(self, *states: State) -> dict[str, str]:
        """The names that are in one of ``states``, each with its reason."""
        return {name: reason for name, (state, reason) in self._states.items() if state in states}

    def start_values(self, held: Values, chosen: Index) -> Values:
        """Start values from the ``chosen`` points, given the ``held`` ones. The rest start at the default."""
        return {}

    def adopt(self, values: Values) -> None:
        """Adapt the defaults and prior sigmas that depend on the process to the start ``values``."""
        return

    @abstractmethod
    def objective(self, chosen: Index) -> Objective:
        """The objective for the ``chosen`` points."""

    def device_factor(self, chosen: Index) -> DeviceFactor | None:
        """With this, the engine tells scatter between devices from scaling, and finds broken devices."""
        return None

    def violations(self, values: Values) -> Vector:
        """How far ``values`` break each constraint that is not a plain bound, in prior sigmas; else 0."""
        return np.zeros(0)

    def restarts(self, values: Values) -> list[Values]:
        """Changes of ``values`` that may lead to a better minimum, where no gradient points to it."""
        return []

    def substitutes(self, values: Values) -> Iterator[tuple[str, Values]]:
        """Changes of ``values`` in which one mechanism replaces another, where no gradient shows that it can.

        They grow step by step, and each comes with the name to hold while the rest is refitted. The intervals
        reach those that fit as well.
        """
        return iter(())

    def derive(self, values: Values) -> Values:
        """The values of the ``derived`` quantities."""
        return {}

    def errors(self, values: Values, chosen: Index) -> Vector:
        """The errors that the quality limits judge, as fractions."""
        return self.objective(chosen).residuals(values)

    def errors_with_factors(self, values: Values, chosen: Index, factors: Vector) -> Vector:
        """`errors` if the model were multiplied by ``factors``, of which each point has one.

        As it stands, this holds for errors that are the sensitivity times (model/data - 1).
        """
        errors, factor = self.errors(values, chosen), self.device_factor(chosen)
        return errors if factor is None else (errors + factor.sensitivity) * factors - factor.sensitivity
