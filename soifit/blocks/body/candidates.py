"""The measurements that are worth trying next."""

import numpy as np

from soifit.blocks.body.device import device
from soifit.blocks.body.parameters import PARAMETERS
from soifit.blocks.candidates import Candidates, Guess
from soifit.blocks.common.rows import Rows
from soifit.cards.card import Card, card_values
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements
from soifit.models.floating_body import drain_current


def _twin_current(card: Card, data: Measurements) -> Vector:
    rows = Rows(data, card.type)
    voltages = (rows.signed(name) for name in ("vg", "vd", "vb"))
    return rows.sign * np.asarray(drain_current(device(card_values(card)), *voltages), np.float64)


_COUPLING = 0.37  # CGB/CB, as in the 2-D device simulation of data/body
_OHMIC_SHARE = 0.35  # of GD + GB in the last decay's rate: 0.2 to 0.5 in simulations. The diode has the rest


def _typical(card: Card, open_names: set[str]) -> list[Guess]:
    """The card is one of many that fit. Take the one most like a usual device."""
    if not {"GB", "N"} <= open_names:
        return []
    values = card_values(card)
    diode: Guess = {"N": PARAMETERS["N"].default, "IS": None} | ({"GMB": None} if "GMB" in open_names else {})
    if "CDB" in open_names:  # the records do not show it, so a fit would send it anywhere
        diode["CDB"] = values["CDB"]
    split = values["SPLIT"] if "VBDC" in open_names else PARAMETERS["SPLIT"].default
    if "SPLIT" in open_names:  # halfway from the card's guess to the prior's centre
        split = diode["SPLIT"] = (split * PARAMETERS["SPLIT"].default) ** 0.5
    diode["GB"] = _OHMIC_SHARE * values["CB"] / values["TSETTLE"] / (1 + split)
    return [diode | {"CGB": _COUPLING * values["CB"]}, diode | {"CGB": None}]


def _is_likely(card: Card, trial: Card) -> bool:
    """A guess can also fit with a transistor that is off, whose twin would show nothing."""
    gate = max(map(abs, card.valid_range.get("vg_on", (np.inf,))))
    was_on, is_on = (abs(card_values(one).get("VTH", 0.0)) < gate for one in (card, trial))
    return is_on or not was_on


# A twin or a second drain voltage tells generation from recombination, and a twin gives the body's scale.
# The diode shows only in a large overshoot, after a long off-time.
_GIVES = {"t_off": ("IS", "N"), "vdd": ("GD", "GB"), "twin": ("GD", "GB", "GMB", "PGT")}
CANDIDATES = Candidates(
    ("t_off", "vdd"),
    ("id",),
    gives=_GIVES,
    typical=_typical,
    is_likely=_is_likely,
    relative=lambda _: ("GB",),
    unpromised=("VTH0", "VTH", "BETA", "VKNEE"),  # how well they come out depends on the unknown transistor
    settling_time="TSETTLE",
    twin_current=_twin_current,
)
