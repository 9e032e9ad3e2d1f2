"""Trying measurements on a fitted card: a likely truth, its simulated rows, and extractions from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from soifit.blocks import load_block
from soifit.blocks.base import Extraction
from soifit.blocks.candidates import Candidates, Guess
from soifit.blocks.common.series import METER_PRECISION
from soifit.cards.card import Card
from soifit.extraction.fit import fit_recipe
from soifit.extraction.result import Result
from soifit.fitting.constraints import Overrides
from soifit.fitting.problem import Index
from soifit.fitting.recipe import Recipe
from soifit.measurements.table import Measurements, flagged
from soifit.planning.simulation import with_simulated
from soifit.planning.space import DesignSpace

_AS_CLOSE = 1.5  # times the rms error: a guess that fits worse than this is not likely


@dataclass(frozen=True)
class Rehearsal:
    """The card of ``result`` stands for the truth. ``wanted`` are the names to be determined."""

    result: Result
    recipe: Recipe
    label: str
    overrides: Overrides
    candidates: Candidates
    wanted: list[str]

    @property
    def data(self) -> Measurements:
        """The table without the fit's own columns. A device that the fit found broken stays left out."""
        fit = self.result.fit
        own = [name for name in fit.rows if name in ("used", "reason") or str(name).endswith("_model")]
        left_out = fit.rows["reason"].str.startswith("flagged").to_numpy(bool)
        return flagged(replace(fit, rows=fit.rows.drop(columns=own)), left_out, "left out")

    def simulate(self, space: DesignSpace, cells: list[tuple[int, int]]) -> tuple[Measurements, Index]:
        return with_simulated(self.result.card, self.data, self.candidates, space, cells)

    def problem(self, data: Measurements) -> Extraction:
        fixed = {name.upper(): value for name, value in self.recipe.hold.items()} | dict(self.overrides.fix)
        return load_block(self.result.card.block).extraction(data, fixed)

    def extract(self, data: Measurements, like: Card | None = None) -> Result:
        options = self.result.card.provenance.get("options", {})
        return fit_recipe(self.recipe, self.label, data, self.overrides, options, like=like)

    def refitted(self, data: Measurements, guess: Guess) -> Self:
        """The same for ``data``, with a fit that stays near the card and ``guess``."""
        card = self.result.card
        entries = dict(card.parameters)
        for name, value in guess.items():
            change = {"adjusted": True} if value is None else {"adjusted": False, "value": value}
            entries[name] = entries[name].model_copy(update=change)
        return replace(self, result=self.extract(data, card.model_copy(update={"parameters": entries})))

    def with_likely_truth(self) -> Self:
        """The same for a likelier truth than the card, whose open parameters sit at their defaults.

        Those get the block's typical values, or are fitted: the misfit that they leave will be gone once
        they are measured, and must not be copied as if it were noise.
        """
        card, typical = self.result.card, self.candidates.typical
        entries = {name: card.parameters[name] for name in self.wanted if name in card.parameters}
        freed: Guess = {
            n: None for n, entry in entries.items() if entry.kind == "model" and not entry.adjusted
        }
        most = max(_AS_CLOSE * (card.quality.rms or 0.0), METER_PRECISION)
        for guess in typical(card, set(self.wanted)) if typical else [{}]:
            if freed or guess:
                trial = self.refitted(self.data, freed | guess)
                guessed = trial.result.card
                if (guessed.quality.rms or np.inf) < most and self.candidates.is_likely(card, guessed):
                    return trial
        return self
