"""Accuracy of the bipolar impact-ionization extraction, on BSIMSOI and on real transistors."""

import numpy as np

import soifit
from benchmarks.figure import MEASURED, ROOT, Figure
from soifit.blocks.bjt_ii.currents import card_multiplication

EXAMPLE = ROOT / "data" / "bjt-ii"
TRUTH = {
    "CBJTII": 6e-8,
    "EBJTII": 0.9,
    "VBCI": 0.78,
    "ABJTII": 7.5,
    "MBJTII": 0.35,
    "TVBCI": -0.6,
    "TNOM": 25.0,
}
REFERENCE_FITS = {"npn13g2_T01": 3.12, "npn13g2_T03": 2.53, "npn13g2l_T02": 2.51}  # rms, %


def multiplication_error(table):
    """The worst error in M, wherever M is above 0.01."""
    truth = card_multiplication(
        TRUTH, table["vd"] - table["vb"], table["l"] - 2 * table["lint"], table["temp"]
    )
    return float(
        np.abs(soifit.extract("bjt-ii", table).fit["multiplication_model"] / truth - 1)[truth > 0.01].max()
    )


def error_on_reference_window(fit):
    """The rms error in Iii at Vb = 0.7 and 0.75 V, where it is a fifth of the base current or more."""
    errors = []
    for base in (0.7, 0.75):
        curve = fit[np.isclose(fit["vb"], base)]
        background = np.interp(base, curve["vd"], curve["ib"])
        curve = curve[(curve["vd"] > base) & (curve["ib"] <= 0.8 * background)]
        errors += list((background - curve["ib_model"]) / (background - curve["ib"]) - 1)
    return float(np.sqrt(np.mean(np.square(errors))))


def run():
    table = soifit.read(EXAMPLE).to_frame()
    return [
        Figure(
            f"worst error in M, {name}",
            100 * multiplication_error(table.drop(columns=dropped)),
            "%",
            at_most=1,
        )
        for name, dropped in (("two runs", []), ("one run", ["id_off", "ib_off"]))
    ]


def run_on_silicon():
    figures = []
    for name, limit in REFERENCE_FITS.items():
        path = (MEASURED / "ihp-sg13g2/HBT" / name / "fo_vb_RF.mdm").resolve(strict=True)
        error = error_on_reference_window(soifit.extract("bjt-ii", path).fit.to_frame())
        figures.append(Figure(f"rms error on {name}", 100 * error, "%", at_most=limit))
    return figures
