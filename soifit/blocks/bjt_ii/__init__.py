"""Impact ionization of the parasitic bipolar transistor, for BSIMSOI with IIIMOD = 1."""

from collections.abc import Mapping

import numpy as np

from soifit.blocks.base import Block, Extraction
from soifit.blocks.bjt_ii import export, plots
from soifit.blocks.bjt_ii.currents import BjtConditions, Currents, values_with_references
from soifit.blocks.bjt_ii.extraction import BjtExtraction
from soifit.blocks.common.rows import Rows
from soifit.blocks.plots import Figures
from soifit.blocks.verification import VerificationCase
from soifit.cards.card import Card, card_values
from soifit.cards.export import Export
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements


class BjtIi(Block):
    name = "bjt-ii"
    title = "Bipolar impact ionization"
    measure = "the ionization current, over the size of the measured currents that give it"
    needs = (("vd",), ("vb",), ("id",), ("ib", "id_off"))
    source = "Xi et al., “An Improved Impact Ionization Model for SOI Circuit Simulation”, as BSIMSOI has it."
    equations = (
        'I_"ii" = M I_c, quad I_d = I_c + I_"ii", quad I_b = I_(b 0) - I_"ii"',
        'M = ("CBJTII" / L_"eff" + "EBJTII") dot x dot exp(-"ABJTII" dot x^("MBJTII" - 1))',
        'x = "VBCI" (1 + "TVBCI" (T \\/ "TNOM" - 1)) + V_(d b), quad L_"eff" = L - 2 dot "LINT"',
    )

    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> Extraction:
        return BjtExtraction(data)

    def predict(self, card: Card, data: Measurements) -> dict[str, Vector]:
        """The card gives M. Currents follow where the rows hold the collector current to multiply."""
        rows, bias = _rows_and_conditions(card, data)
        m = bias.multiplication(card_values(card))
        columns = {"multiplication_model": m}
        if "id" in data:
            currents = Currents(rows, bias)
            model, measured, drain = currents.against(values_with_references(card))
            with np.errstate(all="ignore"):
                columns["id_model"] = rows.sign * (currents.id + (model - measured) * drain / (drain - model))
            columns["ib_model"] = rows.sign * (currents.ib + measured - model)
        return {name: values for name, values in columns.items() if values is m or np.isfinite(values).any()}

    def errors(self, card: Card, table: Measurements) -> Vector:
        rows, bias = _rows_and_conditions(card, table)
        currents = Currents(rows, bias)
        model, measured, _ = currents.against(values_with_references(card))
        return np.where(currents.comparable, (model - measured) / currents.scale, np.nan)

    def figures(self, card: Card, fit: Measurements) -> Figures:
        return plots.figures(*_rows_and_conditions(card, fit), values_with_references(card))

    def export(self, card: Card) -> Export:
        return export.export(card)

    def verification_cases(self, card: Card, exported: Export) -> list[VerificationCase]:
        return export.verification_cases(card, exported)


def _rows_and_conditions(card: Card, data: Measurements) -> tuple[Rows, BjtConditions]:
    rows, values = Rows(data, card.type), card_values(card)
    return rows, BjtConditions(rows, values["LINT"], needs_length=values["CBJTII"] != 0 or "l" in data)


BLOCK = BjtIi()
