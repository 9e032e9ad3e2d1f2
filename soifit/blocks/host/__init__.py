"""Fits inside the user's own model. A host recipe is data, so this one block serves them all."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from soifit.blocks.base import Block, Extraction
from soifit.blocks.common.comparison import used_rows
from soifit.blocks.common.rows import Rows
from soifit.blocks.host import plots
from soifit.blocks.host.base import USED_CURRENTS, HostExtraction
from soifit.blocks.host.extraction import DcExtraction
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.pulsed import PulsedExtraction
from soifit.blocks.host.recipe import HostRecipe
from soifit.blocks.host.scoring import AS_ERROR, row_errors
from soifit.blocks.host.transistors import CURRENTS, HostRows, Transistors
from soifit.blocks.plots import Figures
from soifit.cards.card import Card
from soifit.cards.export import Export
from soifit.fitting.problem import Mask, Vector
from soifit.measurements.table import Measurements, texts
from soifit.simulators.host import Host
from soifit.support.errors import InputError, listing


class HostCard(Block):
    """What a stored card of a host fit needs: its errors and figures. Its predictions are model.lib's."""

    needs = (("vd", "vdd"), CURRENTS)
    equations = ()
    ranged = (*Block.ranged, "vg_on", "vg_off", "vdd", "t_off", "t_on")

    def __init__(self, name: str, host: Mapping[str, Any]) -> None:
        """``host`` is the card's record of the host."""
        self.name, self.title, self.measure = name, str(host["title"]), str(host["measure"])
        self.source = f"The equations are those of {host['family']}, as {host['simulator']} has them."

    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> Extraction:
        raise InputError(f"The {self.name} card was fitted inside a host. Fit it again with --host.")

    def predict(self, card: Card, data: Measurements) -> dict[str, Vector]:
        raise InputError(f"The {self.name} card was fitted inside a host. Simulate the model.lib beside it.")

    def _compared(self, rows: Rows) -> dict[str, Mask]:
        listed = texts(rows.data, USED_CURRENTS).astype(str)
        found = {
            name: used_rows(rows) & (np.char.find(listed, name) >= 0) for name in ("ib", "ig", "id", "is")
        }
        return {name: used for name, used in found.items() if used.any()}

    def errors(self, card: Card, table: Measurements) -> Vector:
        """Of each row's fitted currents, the error that is largest."""
        rows, worst = HostRows(table, card.type), np.full(len(table), np.nan)
        for name, used in self._compared(rows).items():
            errors = np.where(used, row_errors(rows, name), np.nan)
            worst = np.where(np.isnan(worst) | (np.abs(errors) > np.abs(worst)), errors, worst)
        return worst

    def figures(self, card: Card, fit: Measurements) -> Figures:
        rows = HostRows(fit, card.type)
        return plots.figures(rows, self._compared(rows) or {"ib": np.ones(len(fit), bool)})

    def export(self, card: Card) -> Export:
        return Export(remarks=("This card was fitted inside a host. Its model is the model.lib beside it.",))


class HostBlock(HostCard):
    """A recipe in a running host."""

    def __init__(self, host: Host, recipe: HostRecipe, progress: Callable[[str], None]) -> None:
        if not recipe.own:
            raise InputError(
                f"{recipe.label}: names no parameters for {host.title}, which {host.origin} is. That model "
                "may lack the mechanism. If it has it, add a [[host]] table to a copy of the recipe."
            )
        currents = dict.fromkeys(name for one in recipe.own.values() for name in one.currents)
        is_pulsed = recipe.file.data == "pulsed"
        self.record = {
            "title": recipe.file.title or recipe.file.block,
            "measure": "Id, over the largest overshoot"
            if is_pulsed
            else f"{listing(map(str.capitalize, currents))}, {AS_ERROR}",
            "file": str(host.library.top.path),
            "sha256": host.library.top.sha256,
            "section": host.library.section,
            "model": host.name,
            "family": host.title,
            "simulator": host.simulator,
        }
        super().__init__(recipe.file.block, self.record)
        self._needs = (
            [("t", "t_pulse"), ("t_off",), ("id",)] if is_pulsed else [("vg",), ("vd",), tuple(currents)]
        )
        if host.is_soi and not is_pulsed:
            self._needs.append(("vb",))  # without it the body floats, and its currents do not show
        self._host, self.recipe, self._progress = host, recipe, progress

    def unsuitable(self, data: Measurements) -> str | None:
        return self.lacking(data, self._needs)

    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> HostExtraction:
        transistors = Transistors(self._host, data)
        problem: HostExtraction
        if self.recipe.file.data == "pulsed":
            problem = PulsedExtraction(HostModel(self._host, transistors, self.recipe))
        else:
            problem = DcExtraction(self._host, transistors, self.recipe, fixed, self._progress)
        problem.findings.provenance["host"] = self.record | {
            "written": problem.written_name(),
            "unseen": list(problem.unseen),
        }
        return problem
