"""Measure too little on the virtual bench, extract, run the plan that was written, and extract again.

`python -m benchmarks.planning BLOCK [CASE...]` shows one block's cases.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import soifit
from benchmarks.figure import Figure
from soifit.cards.card import PLAN_FILE
from soifit.planning.plan_file import plan_text

CASES = range(20, 80)  # with 20 cases, the share that holds changed by a fifth from one set to the next
FACTOR = 1.5


def steps(start, stop, step):
    return {"start": start, "stop": stop, "step": step}


def rbody(pick):
    body = {"along": "vg", "vg": steps(-1.6, 1.8, 0.2), "vb1": 0.01, "vb2": -0.01}
    sweeps = [body | {"vd": pick([1.0], [0.0, 1.0], [0.0, 0.6, 1.2])}]
    sweeps += pick([], [body | {"vd": 0.0, "ve": [-10.0, 10.0]}])
    process = {"tox": 2e-9, "tsi": pick(40e-9, 50e-9), "tbox": 100e-9, "nch": 5e24}
    return process, pick([0.1e-6, 1e-6], [0.15e-6, 0.5e-6]), {"dc": {"measure": ["ib1"], "sweep": sweeps}}


def bjt_ii(pick):
    sweep = {"along": "vd", "vd": steps(1.0, pick(2.6, 2.8, 3.0), 0.1), "vb": [0.6, 0.7], "vg": -1.0}
    return (
        {"lint": 0.0},
        pick([45e-9], [65e-9], [45e-9, 90e-9]),
        {"dc": {"measure": ["id", "ib"], "sweep": [sweep]}},
    )


def _leakage(pick, sweeps):
    dc = {"measure": ["ig", "id", "is", "ib"], "nplc": 2.0, "sweep": sweeps}
    return {"tox": 1.3e-9, "nch": 2.5e24}, pick([100e-9], [150e-9], [100e-9, 250e-9]), {"dc": dc}


def gidl(pick):
    sweep = {
        "along": "vg",
        "vg": steps(-1.5, 0.2, 0.05),
        "vd": pick([1.8], [1.4, 1.8]),
        "vb": pick([0.0], [-0.5]),
    }
    return _leakage(pick, [sweep])


def gate_tunnelling(pick):
    sweep = {"along": "vg", "vg": steps(-1.5, 1.5, 0.1), "vd": [0.05, pick(0.8, 1.0)], "vb": 0.0}
    return _leakage(pick, [sweep])


def impact_ionization(pick):
    transfer = {"along": "vg", "vg": steps(0.0, 1.4, 0.1), "vd": [0.05, 1.5], "vb": 0.0}
    output = {"along": "vd", "vd": steps(0.0, pick(1.8, 2.0), 0.1), "vg": [0.7, 1.0], "vb": 0.0}
    return _leakage(pick, [transfer, output])


def subthreshold(pick):
    return _leakage(
        pick, [{"along": "vg", "vg": steps(0.0, 0.8, 0.025), "vd": pick([0.8], [0.05, 1.0]), "vb": 0.0}]
    )


def body(pick):
    pulsed = {"vdd": pick(0.7, 0.8, 0.9), "vg_on": 1.0, "vg_off": 0.0, "hold": 1.0}
    pulsed |= pick(
        {"t_off": [1e-3], "t_stop": 0.4}, {"t_off": [3e-3], "t_stop": 0.4}, {"t_off": [0.1], "t_stop": 1e-3}
    )
    return {"tox": 5.7e-9, "tsi": 150e-9, "tbox": 400e-9, "nch": 3.5e23}, [1e-6], {"pulsed": pulsed}


TOO_LITTLE = {
    one.__name__.replace("_", "-"): one
    for one in (rbody, bjt_ii, body, gidl, gate_tunnelling, impact_ionization, subthreshold)
}


class Loop(NamedTuple):
    """``ratios`` are the intervals that came out, over those that were forecast."""

    advice: str
    promised: list[str]
    still_open: list[str]
    ratios: dict[str, float]

    @property
    def kept(self):
        within = all(1 / FACTOR <= ratio <= FACTOR for ratio in self.ratios.values())
        return bool(self.promised) and not self.still_open and within


def first_plan(block, case):
    rng = np.random.default_rng([case, len(block)])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    process, lengths, measurement = TOO_LITTLE[block](pick)
    kind, width = pick("n", "p"), pick(5e-6, 10e-6)
    devices = [{"name": f"L{1e9 * l:.0f}", "type": kind, "w": width, "l": l} for l in lengths]
    return {"format": 1, "temperatures": [pick(25, 40)], "process": process, "device": devices, **measurement}


def _forget_the_twin(path):
    """The virtual bench notes what a body-tied twin would give, which nobody has measured here."""
    lines = path.read_text("utf-8").splitlines(keepends=True)
    notes = ("# gmb =", "# gds =", "# vbody_dc =")
    path.write_text("".join(line for line in lines if not line.startswith(notes)), "utf-8")


def close_the_loop(block, case):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "first.toml").write_text(plan_text(first_plan(block, case), "Too little."), "utf-8")
        files = [folder / "first.csv", folder / "second.csv"]
        soifit.acquire(folder / "first.toml", bench="virtual", output=files[0])
        _forget_the_twin(files[0])
        first = soifit.extract(block, files[0], next_measurement=True)
        planned = first.card.analysis.next_measurement
        if not planned or not planned.plan:
            return Loop(planned.advice if planned else " ".join(first.card.quality.failures), [], [], {})
        (folder / PLAN_FILE).write_text(planned.plan, "utf-8")
        soifit.acquire(folder / PLAN_FILE, bench="virtual", output=files[1])
        _forget_the_twin(files[1])
        found = soifit.extract(block, files).card.parameters
    promised = {one.name: one for one in planned.forecasts}
    still_open = [name for name in promised if name not in found or found[name].status == "undetermined"]
    ratios = {
        name: np.ptp(entry.interval) / 2 / (one.half_width * (abs(entry.value) if one.relative else 1))
        for name, one in promised.items()
        if one.half_width and (entry := found.get(name)) and entry.interval
    }
    return Loop(planned.advice, list(promised), still_open, ratios)


def figures(name, loops, least=None):
    tried, loops = len(loops), [loop for loop in loops if loop.promised]
    promised = sum(len(loop.promised) for loop in loops)
    ratios = np.array([ratio for loop in loops for ratio in loop.ratios.values()])
    closed = 1 - sum(len(loop.still_open) for loop in loops) / promised
    return [
        Figure(f"{name}: cases that got a plan, of {tried}", len(loops)),
        Figure(f"{name}: promised parameters that were closed, of {promised}", 100 * closed, "%", least),
        Figure(
            f"{name}: intervals within a factor of {FACTOR} of the forecast, of {ratios.size}",
            100 * np.mean(np.abs(np.log(ratios)) <= np.log(FACTOR)),
            "%",
            least,
        ),
        Figure(
            f"{name}: plans of which all of that held", 100 * np.mean([one.kept for one in loops]), "%", least
        ),
    ]


def run():
    with ProcessPoolExecutor() as pool:
        loops = {block: list(pool.map(close_the_loop, [block] * len(CASES), CASES)) for block in TOO_LITTLE}
    return [figure for block, own in loops.items() for figure in figures(block, own, 90)]


if __name__ == "__main__":
    loops = []
    for case in [int(word) for word in sys.argv[2:]] or CASES:
        loops.append(loop := close_the_loop(sys.argv[1], case))
        ratios = ", ".join(f"{name} {ratio:.2f}" for name, ratio in loop.ratios.items())
        verdict = "kept" if loop.kept else "NOT KEPT"
        print(f"{case} {verdict}: {loop.advice}\n  still open: {loop.still_open}; {ratios}", flush=True)
    for figure in figures(sys.argv[1], loops):
        print(f"{figure.name}: {figure.value:.3g} {figure.unit}")
