"""Gate-induced drain and source leakage."""

from collections.abc import Mapping

from soifit.blocks.base import Extraction
from soifit.blocks.leakage.common.block import LeakageBlock
from soifit.blocks.leakage.common.fit_windows import FitWindow, gidl_window
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.blocks.leakage.gidl import export
from soifit.blocks.leakage.gidl.accumulation import accumulation_current
from soifit.blocks.leakage.gidl.extraction import GidlExtraction
from soifit.blocks.verification import VerificationCase
from soifit.cards.card import Card, card_values
from soifit.cards.export import Export
from soifit.measurements.table import Measurements
from soifit.models.gidl import terminal_currents
from soifit.models.physics import Array


class Gidl(LeakageBlock):
    name = "gidl"
    title = "Gate-induced drain leakage"
    measure = "the current where GIDL dominates, as model/data - 1"
    needs = (("vg",), ("vd",), ("ib", "id"))
    equations = (
        'I_"gidl" = "AGIDL" dot W f^"PGIDL" exp(-("BGIDL" (1 + "TGIDL" (T - "TNOM"))) / f) G',
        'f = (V_(d g) - "EGIDL" + V_"fbsd") / ("EOT" dot "EPSRSUB" \\/ "EPSROX")',
        'G = V_(d b)^3 / ("CGIDL" + abs(V_(d b))^3) "with a body contact,"  quad G = V_(d s) "without one"',
        'X = X_0 + "LX" (1 "µm") / L_"eff", quad I_"gisl" "exchanges source and drain"',
    )

    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> Extraction:
        return GidlExtraction(data, fixed)

    def currents(self, card: Card, terminals: TerminalCurrents) -> Mapping[str, Array]:
        values = card_values(card)
        currents = terminal_currents(values, terminals.at)
        currents["ib"] = currents["ib"] + accumulation_current(values, terminals.at)
        return {name: currents[name] for name in (("ib", "id") if _is_bulk(card) else ("id",))}

    def windows(self, card: Card, terminals: TerminalCurrents) -> list[FitWindow]:
        return [gidl_window(terminals, _is_bulk(card))]

    def export(self, card: Card) -> Export:
        return export.export(card)

    def verification_cases(self, card: Card, exported: Export) -> list[VerificationCase]:
        return export.verification_cases(card, exported)


def _is_bulk(card: Card) -> bool:
    return bool(card_values(card)["BULKMOD"])


BLOCK = Gidl()
