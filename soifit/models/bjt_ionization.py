"""Impact ionization of the parasitic bipolar transistor, as BSIMSOI has it with IIIMOD = 1.

Source: Xi et al., "An Improved Impact Ionization Model for SOI Circuit Simulation", eqs. (1) and (2).
"""

import numpy as np

from soifit.models.physics import Array, Real


def multiplication(
    vdb: Real,
    leff: Real,
    relative_temperature: Real,
    *,
    cbjtii: float,
    ebjtii: float,
    vbci: float,
    abjtii: float,
    mbjtii: float,
    tvbci: float,
) -> Array:
    """M = Iii/Ic: the ionization current over the collector current before multiplication.

        M = (cbjtii/leff + ebjtii) x exp(-abjtii x^(mbjtii - 1)),   x = vbci (1 + tvbci (T/TNOM - 1)) + vdb

    Inputs broadcast: drain-body voltage ``vdb`` [V] with n-type signs, ``leff`` [m], and T/TNOM in kelvin.
    Parameters: ``cbjtii`` [m/V], ``ebjtii`` [1/V], ``vbci`` [V], ``abjtii`` [V^(1 - mbjtii)].
    For x <= 0, where the paper is silent, BSIMSOI takes the exponential as 1, so that M is negative.
    """
    drop = vbci * (1 + tvbci * (np.asarray(relative_temperature) - 1)) + vdb
    depleted = drop > 0
    base = np.where(depleted, drop, 1.0)  # np.where evaluates both branches, so keep the power real
    exponent = np.where(depleted, np.clip(-abjtii * base ** (mbjtii - 1), -80, 80), 0.0)
    return np.asarray((cbjtii / np.asarray(leff) + ebjtii) * drop * np.exp(exponent))
