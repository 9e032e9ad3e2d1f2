"""GIDL and GISL of one device at two temperatures; the two sides are alike, or clearly not."""

import numpy as np
import pandas as pd

from benchmarks.synthetic.transistor import Transistor
from soifit.models import gidl


def sample(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
    device, power = Transistor(rng), rng.uniform(0.9, 1.3)
    truth = {
        "AGIDL": 10 ** rng.uniform(-9.7, -8.7) * 5e8 ** (1 - power),
        "BGIDL": rng.uniform(1e9, 1.8e9),
        "CGIDL": rng.uniform(0.15, 0.8),
        "EGIDL": rng.uniform(0.15, 0.45),
        "PGIDL": power,
        "TGIDL": rng.uniform(-2e-3, -5e-4),
    }
    if rng.integers(2):
        truth |= {name.replace("GIDL", "GISL"): value for name, value in truth.items() if name != "TGIDL"}
        truth["AGISL"] *= rng.uniform(0.3, 0.7)
    gate = np.linspace(-1.6, 0.2, 19)
    at = device.conditions(l=[1e-7], temp=[25, 100], vg=gate, vd=[0.0, 0.5, 1.2], vb=[0.0, -0.5, -1.0])
    return device.table(at, gidl.terminal_currents(device.card | truth, at)), truth
