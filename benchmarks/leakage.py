"""The leakage blocks against the standard model, and against reference fits of real silicon."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np

import soifit
from benchmarks import refsim_cmg
from benchmarks.figure import MEASURED, Figure
from soifit.cards.card import card_values
from soifit.models import gate_tunnelling

HOST_COLUMNS = {
    "gidl": ("gidl", {}),
    "gidl_soi": ("gidl", {}),
    "gate": ("gate-tunnelling", {"qia": "ref_qia", "vdseff": "ref_vdseff", "qi_acc": "ref_qiacc"}),
    "all_soi": ("gate-tunnelling", {"qia": "ref_qia", "vdseff": "ref_vdseff"}),
    "ii1": ("impact-ionization", {"vdseff": "ref_vdseff"}),
    "ii2": ("impact-ionization", {"vgsfbeff": "ref_vgsfbeff"}),
}
# What a script that was tuned for these sets leaves in the host with a fitted core: rms and worst, in %.
FITTED_CORE = {
    "gate": {
        "ig, Vg > 0": (4.7, 13),
        "ig, Vg < 0": (0.6, 1.7),
        "ib, Vg > 0": (14, 19),
        "ib, Vg < 0": (1.5, 2.6),
    },
    "ii1": {"ib, IIMOD 1": (8.9, 22)},
    "ii2": {"ib, IIMOD 2": (4.2, 13)},
}
RECIPES = {"gidl": "gidl", "igc": "gate-tunnelling", "igd": "gate-tunnelling", "ii": "impact-ionization"}
_OXIDES = {
    "SG13_pmos": 1.9704e-9,
    "SG13_nmosHV": 7.3e-9,
    "SG13_nmos": 2.2404e-9,
    "g5v0": 11.6e-9,
    "01v8": 4.1e-9,
}


def parameter_errors(name: str) -> dict[str, float]:
    """With host columns, how far each fitted parameter lies from the truth, as a fraction."""
    one, (recipe, columns) = refsim_cmg.load(name), HOST_COLUMNS[name]
    card = soifit.extract(recipe, one.path, columns=columns).card
    fitted = {n: entry.value for n, entry in card.parameters.items() if entry.status == "fitted"}
    return {n: abs(value / one.card[n] - 1) if one.card.get(n) else np.inf for n, value in fitted.items()}


def host_errors(name: str, with_transfer_curves: bool) -> dict[str, tuple[float, float]]:
    """With a fitted core, the rms and worst error [%] of the card back in the host."""
    one = refsim_cmg.load(name)
    files = [one.path] + [one.path.with_name("cmg_idvg_a.csv")] * with_transfer_curves
    ours = refsim_cmg.internals(
        one, one.card | card_values(soifit.extract(HOST_COLUMNS[name][0], files).card)
    )
    vg, vd, body = one.at.vgs, one.at.vds, one.column("ib")
    if name == "gate":
        model, outside = gate_tunnelling.terminal_currents(one.card, one.at, ours), ~((vg > 0) & (vg < vd))
        windows = [("ig", (vg > 0) & outside), ("ig", vg < 0), ("ib", vg > 0), ("ib", vg < 0)]
    else:
        model, windows = {"ib": -ours["iii"]}, [("ib", -body > 1e-6 * one.column("ref_ids"))]
    errors = {}
    for label, (terminal, window) in zip(FITTED_CORE[name], windows, strict=True):
        inside = window & (np.abs(one.column(terminal)) > 1e-12)
        error = 100 * np.abs(model[terminal][inside] / one.column(terminal)[inside] - 1)
        errors[label] = (float(np.sqrt(np.mean(error**2))), float(error.max()))
    return errors


def reference_fits(folder: Path, kind: str) -> list[dict]:
    fits = json.loads((folder / "baselines.json").read_text("utf-8"))["fits"]
    return [fit for fit in fits if fit["kind"] == kind]


def extract_measured(folder: Path, recipe: str, files: list[str], **settings):
    """Given only the files, the oxide, and the temperature where a file lacks it."""
    settings["tox"] = next(tox for word, tox in _OXIDES.items() if word in files[0])
    settings |= {"temp": 27} if "sky130" in files[0] else {}
    return soifit.extract(recipe, [folder / file for file in files], settings=settings)


def reference_window_error(folder: Path, fit: dict, **settings) -> tuple[float, int]:
    """Our rms error [%] over the points that a reference fit used, and their number."""
    result = extract_measured(folder, RECIPES[fit["kind"].removesuffix("_family")], fit["files"], **settings)
    table, sign = result.fit.to_frame(), 1 if result.card.type == "n" else -1
    vg, vd, vb, ig, ib, drain = (
        sign * table[name].to_numpy(float).round(18) for name in ("vg", "vd", "vb", "ig", "ib", "id")
    )
    vg, vd, vb = (volts.round(6) for volts in (vg, vd, vb))
    if fit["kind"] == "gidl":
        terminal, window = "ib", (vd == 1.2) & (vg <= -0.15) & (vb <= -0.4) & (-ib >= 1e-11)
    elif fit["kind"] == "igc":
        terminal, window = "ig", (vd == 0.05) & (vb == 0) & (vg - fit["vth"] >= 0.2) & (ig >= 1e-11)
    elif fit["kind"] == "igd":
        terminal, window = "ig", (vd >= 0.6) & (vg <= 0) & (vb <= -0.6) & (-ig >= 5e-12)
    else:
        counts = [source.rows for source in result.fit.sources]
        output = np.repeat(["idvd" in file.lower() for file in fit["files"]], counts)
        threshold = np.repeat(np.repeat(fit["vth"], 2), counts)
        window = (
            output
            & (vb == 0)
            & (vg >= threshold + 0.1)
            & (-ib >= fit["floor_A"])
            & (-ib >= 1e-7 * (drain + ib))
        )
        terminal = "ib"
    error = (table[terminal + "_model"] / table[terminal] - 1)[window].to_numpy()
    return 100 * float(np.sqrt(np.mean(error**2))), int(window.sum())


def figure_differences(folder: Path, fit: dict) -> dict[str, float]:
    """Our threshold, swing and DIBL less the table's, in mV; infinite if only one has a value."""
    values = card_values(extract_measured(folder, "subthreshold", fit["files"]).card)
    names = {"VTH": "vth_lin", "VTHSAT": "vth_sat", "SWING": "swing_lin_mV_dec", "DIBL": "dibl_mV_V"}
    differences = {}
    for ours, theirs in names.items():
        if fit[theirs] is None or ours not in values:
            differences[ours] = 0.0 if fit[theirs] is None and ours not in values else np.inf
        else:
            differences[ours] = abs(1e3 * values[ours] - fit[theirs] * (1 if "mV" in theirs else 1e3))
    return differences


def run() -> list[Figure]:
    worst = max(max(refsim_cmg.equation_errors(refsim_cmg.load(name)).values()) for name in refsim_cmg.SETS)
    figures = [Figure("equations against BSIM-CMG, worst relative difference", worst, at_most=1e-6)]
    for name in HOST_COLUMNS:
        errors = parameter_errors(name)
        label = f"host columns, {name}: worst of {len(errors)} fitted parameters"
        figures.append(Figure(label, 100 * max(errors.values()), "%", at_most=1))
    for name, limits in FITTED_CORE.items():
        for transfer, route in ((False, "a fitted core"), (True, "a fitted core with transfer curves")):
            for label, errors in host_errors(name, transfer).items():
                for word, error, limit in zip(("rms", "worst"), errors, limits[label], strict=True):
                    title = f"{route}, in the host: {label}, {word}"
                    figures.append(Figure(title, error, "%", at_most=limit))
    return figures


def run_on_silicon() -> list[Figure]:
    folder, figures = MEASURED, []
    for kind in (*RECIPES, "ii_family"):
        fits = reference_fits(folder, kind)
        ours = np.array([reference_window_error(folder, fit)[0] for fit in fits])
        theirs = np.array([fit["rms_rel_pct"] for fit in fits])
        label = f"silicon, {kind}, {len(fits)} fits"
        figures.append(
            Figure(f"{label}: median rms", float(np.median(ours)), "%", at_most=float(np.median(theirs)))
        )
        figures.append(
            Figure(
                f"{label}: worst against its reference fit", float(np.max(ours / theirs)), "times", at_most=2
            )
        )
    differences = defaultdict(list)
    for fit in reference_fits(folder, "subthreshold"):
        for name, difference in figure_differences(folder, fit).items():
            differences[name].append(difference)
    for name, unit, limit in (
        ("VTH", "mV", 2),
        ("VTHSAT", "mV", 2),
        ("SWING", "mV/decade", 1),
        ("DIBL", "mV/V", 2),
    ):
        label = f"silicon, {name}, {len(differences[name])} files: worst difference from the table"
        figures.append(Figure(label, max(differences[name]), unit, at_most=limit))
    return figures
