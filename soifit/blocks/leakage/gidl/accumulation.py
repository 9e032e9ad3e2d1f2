"""Tunnelling between the gate and an accumulated body, which flows against GIDL in the body's current.

    I = ACC_J W L Vbg u exp(ACC_SLOPE (u - 0.5 V)) (T/300 K)^ACC_T,    u = softplus(Vbg - flat band)

This has the shape of BSIM's Igbacc, but needs no process values. It is fitted only to keep it out of GIDL,
and is not exported: the `gate-tunnelling` card has that current.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from soifit.fitting.parameters import Parameter
from soifit.models.cmg import OperatingPoint
from soifit.models.physics import Array
from soifit.models.smooth import softplus

_term = partial(Parameter, kind="auxiliary")
PARAMETERS = (
    _term("ACC_J", "A/m2/V2", "tunnelling to the accumulated body", 1.0, 3.0, log=True, low=1e-12, high=1e12),
    _term("ACC_VFB", "V", "Vbg at which it starts", 0.8, 0.3, low=0.0, high=2.5),
    _term("ACC_SLOPE", "1/V", "its growth with the voltage", 1.0, 1.5, low=-2.0, high=12.0),
    _term("ACC_N", "", "softness of its start, in kT/q", 1.0, 0.5, log=True, low=0.3, high=10.0),
    _term("ACC_T", "", "its power of T", 2.0, 2.0),
    _term("ACC_VFB_T", "V/K", "drift of ACC_VFB", -1e-3, 1e-3),
)
BY_TEMPERATURE = ("ACC_T", "ACC_VFB_T")
_ROOM, _USUAL_DRIVE = 300.0, 0.5  # K; V


def accumulation_current(values: Mapping[str, float], at: OperatingPoint) -> Array | float:
    """Into the body [A], with n-type signs; 0 for a card that lacks it."""
    if "ACC_J" not in values:
        return 0.0
    vbg, flat_band = at.vbs - at.vgs, values["ACC_VFB"] + values["ACC_VFB_T"] * (at.kelvin - _ROOM)
    drive = softplus(vbg - flat_band, values["ACC_N"] * at.vt)
    growth = np.exp(values["ACC_SLOPE"] * (drive - _USUAL_DRIVE)) * (at.kelvin / _ROOM) ** values["ACC_T"]
    return np.asarray(values["ACC_J"] * at.w * at.l * np.maximum(vbg, 0.0) * drive * growth)
