"""Transfer curves of two lengths at two temperatures. The truth is read from a grid of 0.5 mV."""

import numpy as np
import pandas as pd

from benchmarks.synthetic.transistor import Transistor

_LOW, _HIGH = 0.05, 1.0  # V
_SHORT, _LONG = 5e-8, 5e-7  # m


def sample(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
    device, fine = Transistor(rng), np.linspace(-0.3, 0.7, 2001)

    def figures(l: float, temp: float, vd: float) -> np.ndarray:
        at = device.conditions(l=[l], temp=[temp], vg=fine, vd=[vd])
        current = device.channel(at).ids
        threshold, upper, lower = np.interp([0, -1, -2], np.log10(current / (1e-7 * at.w / l)), fine)
        return np.array([threshold, upper - lower, np.interp(0.0, fine, current)])

    low, high = figures(_SHORT, 25, _LOW), figures(_SHORT, 25, _HIGH)
    drift = (figures(_SHORT, 100, _LOW) - low) / 75
    truth = {"VTH": low[0], "SWING": low[1], "VTHSAT": high[0], "SWINGSAT": high[1], "IOFF": high[2]}
    truth |= {"DIBL": (low[0] - high[0]) / (_HIGH - _LOW), "ROLLOFF": figures(_LONG, 25, _LOW)[0] - low[0]}
    truth |= {"DVTHDT": drift[0], "DSWINGDT": drift[1]}
    at = device.conditions(l=[_SHORT, _LONG], temp=[25, 100], vg=np.linspace(-0.2, 0.8, 41), vd=[_LOW, _HIGH])
    return device.table(at, {}), {name: float(value) for name, value in truth.items()}
