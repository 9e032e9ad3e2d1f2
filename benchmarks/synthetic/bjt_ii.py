"""Output curves of a random parasitic bipolar transistor with impact ionization."""

import numpy as np
import pandas as pd

from soifit.models.bjt_ionization import multiplication
from soifit.models.physics import ZERO_CELSIUS, thermal_voltage


def sample(rng):
    truth = {"VBCI": rng.uniform(0.55, 0.95), "ABJTII": rng.uniform(6, 10), "MBJTII": rng.uniform(0.25, 0.5)}
    truth["TVBCI"] = rng.uniform(-0.9, -0.2)
    top = 3.2  # V across the junction, where M is to be about 0.3
    prefactor = rng.uniform(0.15, 0.4) / (top * np.exp(-truth["ABJTII"] * top ** (truth["MBJTII"] - 1)))
    share = rng.uniform(0.2, 0.8)
    truth |= {"CBJTII": share * prefactor * 50e-9, "EBJTII": (1 - share) * prefactor}

    axes = {
        "l": [40e-9, 65e-9, 120e-9],
        "temp": [27.0, 110.0],
        "vb": [0.5, 0.65],
        "vd": np.arange(8, 31) / 10,
    }
    table = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    kelvin = table["temp"] + ZERO_CELSIUS
    parameters = {name.lower(): value for name, value in truth.items()}
    m = multiplication(table["vd"] - table["vb"], table["l"], kelvin / 300.15, **parameters)
    collector = 1e-5 * np.exp((table["vb"] - 0.7) / thermal_voltage(kelvin)) * (1 + table["vd"] / 12)
    base = 1e-5 * np.exp((table["vb"] - 0.7) / thermal_voltage(kelvin)) / rng.uniform(4, 40)
    currents = {"id": collector * (1 + m), "ib": base - m * collector}
    if rng.integers(2):
        currents |= {"id_off": collector, "ib_off": base}
    table = table.assign(
        vg=-0.5, **{name: i * (1 + 0.005 * rng.standard_normal(len(i))) for name, i in currents.items()}
    )
    polarity = "np"[rng.integers(2)]
    table[["vg", "vd", "vb", *currents]] *= 1 if polarity == "n" else -1
    return table.assign(type=polarity, lint=0.0, ref_m=m), truth
