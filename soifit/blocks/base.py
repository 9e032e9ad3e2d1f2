"""What every block provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import Rows
from soifit.blocks.plots import Figures
from soifit.blocks.verification import VerificationCase
from soifit.cards.card import Card, Table
from soifit.cards.export import Export
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import Problem, State, Vector
from soifit.fitting.recipe import Recipe
from soifit.measurements.curves import TEMPERATURE_JITTER, levels
from soifit.measurements.table import Measurements, Value
from soifit.support.errors import listing

_NEAR_NOMINAL = 5.0  # K


@dataclass
class Findings:
    """What a block has to add to the card. Any failure fails it.

    A ``serious`` warning is one that could lead to a wrong design. It is never cut from the terminal or the
    report's first page, and the card passes only with reservations.
    """

    failures: list[str] = field(default_factory=list)
    serious: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    misfit_cause: str = ""  # the likely one, with its remedy, in case the errors are over their limits
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    conditions: dict[str, Value] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)  # of fit.csv, in place of the block's `predict`
    files: dict[str, bytes] = field(default_factory=dict)  # for the result folder


class Extraction(Problem):
    """A block's problem for one set of data, and the way back from its points to the data's rows.

    `Problem` gives the order of the hooks, and `review` comes after them all. If the constructor sets a
    ``refusal``, no hook is called, and the card fails with that text.
    """

    pools_repeats = True  # whether readings that repeat a bias are fitted as one, which the card then says
    ignored_biases: tuple[str, ...] = ()  # those that the model lacks, such as "ve"

    def __init__(self, rows: Rows, points: pd.DataFrame, parameters: Iterable[Parameter]) -> None:
        """``points`` has a column ``row``. Where a point stands for many rows, replace ``links``."""
        super().__init__(points, parameters)
        self.rows, self.is_measured = rows, "nplc" in rows.data
        self.links = (points["row"].to_numpy(), np.arange(len(points)))  # rows, and the point of each
        self.findings = Findings()
        self.order: list[str] = []  # of the card's entries, where the derived ones are not to come last
        self.alternative: dict[str, Value] = {}  # --set values for another form of the model, worth a trial
        self.refusal = ""  # why nothing may be fitted: the data does not show the mechanism
        self.set_state(
            [name for name, p in self.parameters.items() if p.kind == "process"], State.KNOWN, "given"
        )

    def hold_without_temperatures(self, *names: str, nominal: float | None = None) -> None:
        """With one temperature, the coefficients ``names`` keep their defaults.

        The other parameters stand for the ``nominal`` temperature [°C], which is TNOM unless it is given.
        Away from it, the unknown coefficients widen their intervals.
        """
        temp = self.points["temp"].to_numpy(float)
        if temp.size and levels(temp, TEMPERATURE_JITTER).max() == 0:
            nominal = self.parameters["TNOM"].default if nominal is None else nominal
            state = State.ASSUMED if abs(temp[0] - nominal) > _NEAR_NOMINAL else State.INAPPLICABLE
            self.set_state(names, state, "the data has one temperature")

    def adapt(self, recipe: Recipe) -> Recipe:
        """The recipe as it is run on this data. It is called before all other hooks."""
        return recipe

    def review(self, outcome: Outcome) -> None:
        """Add to ``findings`` what only the finished fit can show."""
        return


class Block(ABC):
    """One model block. It keeps no state, and the commands call it in this order:

    - `extract`: `unsuitable` and `accompanies` for each file, `extraction`, `predict`, `export`, `figures`.
    - `simulate`: `rows_from_settings` if there is no data, `predict`, `errors`, `valid_range`, `cautions`.
    - `verify`: `export`, `verification_cases`.
    """

    name: str
    title: str
    measure: str  # what the error is an error in: "Rb, as model/data - 1"
    needs: ClassVar[tuple[tuple[str, ...], ...]]  # of each tuple, the data has to have one column
    equations: tuple[str, ...]  # Typst math
    source: str
    ranged: ClassVar[tuple[str, ...]] = ("w", "l", "temp", "vg", "vd", "vs", "vb", "ve")  # the valid range

    def unsuitable(self, data: Measurements) -> str | None:
        """Why ``data`` is not of the kind that this block takes, or None if it is."""
        return self.lacking(data, self.needs)

    def lacking(self, data: Measurements, needs: Iterable[tuple[str, ...]]) -> str | None:
        if missing := [" or ".join(names) for names in needs if not any(name in data for name in names)]:
            return (
                f"is not data for {self.name}: it lacks {', '.join(missing)} (it has "
                f"{listing(data.rows, 14)}). "
                "Name a column with --column NAME=SOURCE, or give a constant with --set NAME=VALUE."
            )
        return None

    def accompanies(self, data: Measurements) -> bool:
        """Whether ``data``, though unsuitable alone, is of use beside suitable data."""
        return False

    @abstractmethod
    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> Extraction:
        """The problem that ``data`` poses. ``fixed`` is what the user holds."""

    @abstractmethod
    def predict(self, card: Card, data: Measurements) -> dict[str, Vector]:
        """The ``_model`` columns for every row, in the data's signs; NaN where a row lacks an input."""

    @abstractmethod
    def errors(self, card: Card, table: Measurements) -> Vector:
        """Each row's error, from a table with predictions; NaN where there is nothing to compare."""

    def valid_range(self, card: Card, data: Measurements) -> Mapping[str, tuple[float, float]]:
        """The card's valid range, under the names that ``data`` has for its conditions."""
        return card.valid_range

    def cautions(self, card: Card, data: Measurements) -> list[str]:
        """What makes the predictions for ``data`` doubtful, even inside the valid range."""
        return []

    @abstractmethod
    def figures(self, card: Card, fit: Measurements) -> Figures:
        """The report's figures, from the card and the table of fit.csv alone."""

    def export(self, card: Card) -> Export:
        """The card for simulators. A block that has no model gives its figures as plain parameters."""
        figures = {name: entry.value for name, entry in card.parameters.items() if entry.kind == "figure"}
        return Export(
            figures=figures, remarks=("These are figures of the devices, and no simulator's model.",)
        )

    def verification_cases(self, card: Card, exported: Export) -> list[VerificationCase]:
        """What a simulator has to reproduce to prove the export. Without any, it cannot be verified."""
        return []

    def rows_from_settings(self, card: Card, settings: Mapping[str, Sequence[float]]) -> pd.DataFrame | None:
        """Rows to simulate when the user gives values instead of a file, if the block can make them up."""
        return None
