"""The measurements that are worth trying next."""

import numpy as np

from soifit.blocks.body.device import device
from soifit.blocks.body.parameters import PARAMETERS
from soifit.blocks.candidates import Candidates
from soifit.blocks.common.rows import Rows
from soifit.cards.card import Card, card_values
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements
from soifit.models.floating_body import drain_current


def _twin_current(card: Card, data: Measurements) -> Vector:
    rows = Rows(data, card.type)
    voltages = (rows.signed(name) for name in ("vg", "vd", "vb"))
    return rows.sign * np.asarray(drain_current(device(card_values(card)), *voltages), np.float64)


def _typical(card: Card, open_names: set[str]) -> dict[str, float | None]:
    """Without the body's scale, the card is one of many that fit. Take that with a usual diode, which
    carries as much of the last decay as GD and GB together."""
    if not {"GB", "N", "GMB"} <= open_names:
        return {}
    values = card_values(card)
    gb = values["CB"] / (2 * values["TSETTLE"]) / (1 + values["SPLIT"])
    return {"GB": gb, "N": PARAMETERS["N"].default, "IS": None, "CGB": None, "GMB": None}


# A twin or a second drain voltage tells generation from recombination, and a twin gives the body's scale.
# The diode shows only in a large overshoot, after a long off-time.
_GIVES = {"t_off": ("IS", "N"), "vdd": ("GD", "GB"), "twin": ("GD", "GB", "GMB", "PGT")}
CANDIDATES = Candidates(
    ("t_off", "vdd"),
    ("id",),
    gives=_GIVES,
    typical=_typical,
    relative=("GB",),
    settling_time="TSETTLE",
    twin_current=_twin_current,
)
