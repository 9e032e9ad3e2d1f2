"""The body resistance for simulators, and the cases that verify it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from soifit.blocks.common.rows import Rows
from soifit.blocks.rbody.parameters import LOCALS, coefficients, complete_values
from soifit.blocks.rbody.structure import STACK, conditions
from soifit.blocks.verification import DcCase, Readings, Variant, VerificationCase, relative_errors, spanning
from soifit.cards.card import Card, card_sign
from soifit.cards.export import CompactModel, Export, Model, model_name, number, verilog_parameter
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements
from soifit.models import physics, rbody

_HOST = CompactModel("the Verilog-A module soifit_rbody", "soifit_rbody")
_CONSTANTS = {
    **{name: getattr(physics, name) for name in ("CHARGE", "BOLTZMANN", "EPS_SI", "EPS_OX")},
    **{name: getattr(rbody, name) for name in ("JUNCTION_KNEE", "RESIDUAL_CHARGE", "LEAST_PHIB")},
    "TKR": rbody.REFERENCE_KELVIN,
}
_USAGE = "Nodes: b1 b2 g d s e. Instance values: W, L, and for a transistor's body IMPLEMENTED=1 and NBCON."
_DRIVE = 0.01  # V, on each contact


def export(card: Card) -> Export:
    """The module's defaults are the card, so it also runs with no model card."""
    given, sign = complete_values(card), card_sign(card)
    values: dict[str, float] = {"TYPE": sign}
    attributes = '(* units="", desc="1: n-type, -1: p-type" *)'
    lines = [f"    {attributes} parameter integer TYPE = {sign} from [-1:1] exclude 0;"]
    for name, meaning in STACK.items():
        values[name] = given[name]
        lines.append(verilog_parameter(name, given[name], "m", meaning, "(0:inf)"))
    for local in LOCALS:
        for one in coefficients(local, 0.0, 1.0, 1.0):
            values[one.name] = given.get(one.name, one.default)
            limits = "[0:10]" if one.name.endswith(("LEXP", "WEXP")) else ""
            description = one.description.split(",")[0]
            lines.append(verilog_parameter(one.name, values[one.name], one.unit, description, limits))
    constants = [f"    localparam real {name} = {value!r};" for name, value in _CONSTANTS.items()]
    parts = {
        "PARAMETERS": "\n".join(lines),
        "CONSTANTS": "\n".join(constants),
        "LOCALS": ", ".join(LOCALS).lower(),
        "SCALING": "\n".join(map(_scaling, LOCALS)),
    }
    source = Path(__file__).with_name("rbody.va").read_text("ascii")
    for mark, text in parts.items():
        source = source.replace(f"@{mark}@", text)
    tnom = rbody.REFERENCE_KELVIN - physics.ZERO_CELSIUS
    reference = f"Parameters hold as written at TNOM = {tnom:g} degC."
    return Export((Model(model_name(card), _HOST, values),), source, remarks=(reference, _USAGE))


def _scaling(name: str) -> str:
    terms = f"{name}L * pow(by_l, {name}LEXP) + {name}W * pow(by_w, {name}WEXP)"
    lines = [f"{name.lower()} = {name}O + {terms}", f"    + {name}LW * by_l * by_w;"]
    if name in rbody.HARD_LIMITS:
        low, high = map(number, rbody.HARD_LIMITS[name])
        lines.append(f"{name.lower()} = min(max({name.lower()}, {low}), {high});")
    return "\n".join(" " * 8 + line for line in lines)


def verification_cases(card: Card, exported: Export) -> list[VerificationCase]:
    rest = dict.fromkeys(("vg", "vd", "vs", "ve", "vb1", "vb2"), (0.0, 0.0))
    table = spanning(card, {"w": (1e-6, 1e-6), "l": (1e-6, 1e-6), "temp": (25.0, 25.0), **rest})
    body = (table["vb1"] + table["vb2"]) / 2
    table = table.assign(vb1=body + _DRIVE, vb2=body - _DRIVE)
    values = complete_values(card)
    at = conditions(Rows(Measurements(table), card.type), values)
    current = np.asarray(2 * _DRIVE / rbody.body_resistance(values, at), np.float64)

    def errors(readings: Sequence[Readings]) -> Vector:
        pairs = zip(readings, (current, 3 * 2**2 * current), strict=True)  # 3 NBCON²
        return np.asarray(np.max([relative_errors(one["b1"], ours, 0.0) for one, ours in pairs], axis=0))

    passes = (Variant(), Variant(instance={"implemented": 1, "nbcon": 2}))
    nodes, model = ("b1", "b2", "g", "d", "s", "e"), exported.models[0]
    return [
        DcCase(
            "Rb, with the instance parameter `implemented` at 0 and at 1",
            model,
            nodes,
            ("w", "l"),
            table,
            errors,
            1e-6,
            passes,
        )
    ]
