"""PSP-style geometry scaling of a parameter P, with LEN = WEN = 1 µm.

    P = PO + PL (LEN/L)^PLEXP + PW (WEN/W)^PWEXP + PLW LEN WEN/(L W)

Source: Martinie et al., "Body resistance model for Partially Depleted SOI device", eq. (9).
"""

from collections.abc import Mapping

import numpy as np

from soifit.models.physics import Array, Real

REFERENCE_SIZE = 1e-6  # m
SUFFIXES = ("O", "L", "LEXP", "W", "WEXP", "LW")


def scaled(card: Mapping[str, float], name: str, l: Real, w: Real) -> Array:
    """The local value of ``name`` at length ``l`` and width ``w`` [m]. Absent terms are 0."""
    by_l, by_w = REFERENCE_SIZE / np.asarray(l), REFERENCE_SIZE / np.asarray(w)
    value: Array = np.full(np.broadcast(by_l, by_w).shape, card.get(name + "O", 0.0))
    if length_term := card.get(name + "L"):
        value += length_term * by_l ** card.get(name + "LEXP", 1.0)
    if width_term := card.get(name + "W"):
        value += width_term * by_w ** card.get(name + "WEXP", 1.0)
    if area_term := card.get(name + "LW"):
        value += area_term * by_l * by_w
    return value


def scaling_slope(card: Mapping[str, float], name: str, suffix: str, l: Array, w: Array) -> Array:
    """The derivative of the local value of ``name`` by its coefficient ``name + suffix``."""
    if suffix == "O":
        return np.ones_like(l)
    if suffix == "LW":
        return REFERENCE_SIZE**2 / (l * w)
    side = suffix[0]
    inverse = REFERENCE_SIZE / (l if side == "L" else w)
    power: Array = inverse ** card.get(f"{name}{side}EXP", 1.0)
    return power if suffix == side else card.get(name + side, 0.0) * power * np.log(inverse)
