"""From the virtual bench to a card, by the commands: how long it takes, and how near the truth it comes."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import soifit
from benchmarks.figure import Figure
from soifit.bench.plan import Plan, Site
from soifit.bench.virtual.devices import structure_for
from soifit.bench.wiring import TERMINALS
from soifit.support.settings import read_settings
from soifit.support.shipped import find_toml

DETERMINED = ("fitted", "derived")


def _commands(plan: str, recipe: str, folder: Path) -> tuple[Path, list[Figure]]:
    data, began = folder / f"{plan}.csv", time.perf_counter()
    codes = [
        subprocess.run(
            [sys.executable, "-m", "soifit", *map(str, words)], capture_output=True, check=False
        ).returncode
        for words in (
            ("acquire", plan, "--bench", "virtual", "-o", data),
            ("extract", recipe, data, "-o", folder / recipe),
        )
    ]
    return data, [
        Figure(f"{plan}: acquire and extract, with the report", time.perf_counter() - began, "s", at_most=30),
        Figure(f"{plan}: highest exit code", max(codes), at_most=0),
    ]


def _parameter_errors(parameters: dict, truth: dict) -> dict[str, float]:
    return {
        name: 100 * abs(entry["value"] / truth[name] - 1)
        for name, entry in parameters.items()
        if name in truth and entry["status"] in DETERMINED
    }


def _truth(data: Path) -> dict[str, float]:
    header = soifit.read(data).header
    return {name[4:].upper(): value for name, value in header.items() if name.startswith("ref_")}


def _body(folder: Path) -> list[Figure]:
    data, figures = _commands("pulsed-it", "body", folder)
    card, truth = json.loads((folder / "body" / "card.json").read_text("utf-8")), _truth(data)
    truth["RATE"] = (truth["GD"] + truth["GB"]) / truth["CB"]
    figures.append(Figure("pulsed-it: rms error over the peak", 100 * card["quality"]["rms"], "%"))
    errors = _parameter_errors(card["parameters"], truth)
    figures.append(Figure(f"pulsed-it: worst of {', '.join(errors)}", max(errors.values()), "%", at_most=5))

    alone = folder / "no-twin.csv"
    alone.write_text(re.sub(r"(?m)^# (gmb|gds|vbody_dc) = .*\n", "", data.read_text("utf-8")), "utf-8")
    parameters = {
        name: entry.model_dump() for name, entry in soifit.extract("body", [alone]).card.parameters.items()
    }
    errors = _parameter_errors(parameters, truth)
    name = f"pulsed-it without a twin: worst of {', '.join(errors) or 'none'}"
    return [*figures, Figure(name, max(errors.values(), default=0.0), "%")]


def _curves(plan: str, column: str, folder: Path) -> list[Figure]:
    """The card's prediction against the device itself, without the instruments' noise."""
    _, figures = _commands(plan, plan, folder)
    wanted = read_settings(find_toml(plan, "instruments/plans", "plan"), Plan)
    rows = soifit.read(folder / plan / "fit.csv").to_frame().query("used == 1")
    errors = []
    for row in rows.rename(columns={"vb1": "vb"}).to_dict("records"):
        device = next(device for device in wanted.device if device.name == row["device"])
        volts = {name: row.get(f"v{letters}", 0.0) for name, letters in TERMINALS.items()}
        true = structure_for(wanted, Site(device, row["temp"])).currents(volts)
        # A bipolar transistor's body current passes through zero, where a thousandth of id stands in for it.
        scale = np.hypot(true["body"], 1e-3 * true["drain"] * (plan == "bjt-ii"))
        errors.append(abs(row[f"{column}_model"] - true["body"]) / scale)
    return [
        *figures,
        Figure(f"{plan}: worst error of {column} against the true curves", 100 * max(errors), "%", at_most=5),
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [*_body(folder), *_curves("rbody", "ib1", folder), *_curves("bjt-ii", "ib", folder)]
