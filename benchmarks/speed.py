"""The time of the main job, and how it grows with the data."""

import subprocess
import sys
import tempfile

import numpy as np

import soifit
from benchmarks.figure import ROOT, Figure
from benchmarks.synthetic import body, rbody
from benchmarks.timing import best_seconds

LIBRARIES = "click, lmfit, matplotlib.ticker, pandas, pydantic, rich.table, typst"


def python_seconds(*arguments):
    return best_seconds(
        lambda: subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, check=True), 5
    )


def growth(recipe, table_of_size, size):
    """How many times as long ten times the points take."""
    small, large = (soifit.read(table_of_size(count)) for count in (size, 10 * size))
    return best_seconds(lambda: soifit.extract(recipe, large), 2) / best_seconds(
        lambda: soifit.extract(recipe, small)
    )


def run():
    with tempfile.TemporaryDirectory() as folder:
        whole = python_seconds("-m", "soifit", "extract", "rbody", "data/rbody", "-o", folder)
    own = whole - python_seconds("-c", f"import {LIBRARIES}")
    rng = np.random.default_rng(0)
    card, device = rbody.random_card(rng), body.random_device(rng)

    def sweeps(steps):
        table = rbody.sweeps(*card, "n", steps)
        return table.assign(ib1=table["ib1"] * (1 + 0.005 * rng.standard_normal(len(table))))

    def records(samples):
        return body.with_noise(body.records(*device, times=np.linspace(1e-6, 1, samples)), rng)

    return [
        Figure("the main job, with its PDF", whole, "s"),
        Figure(
            "that less its libraries' imports",
            own / python_seconds("-c", "import lmfit"),
            "imports of lmfit",
            at_most=2,
        ),
        Figure(
            "rbody, from 10,400 to 104,000 points", growth("rbody", sweeps, 400), "times the time", at_most=12
        ),
        Figure(
            "body, from 100,000 to a million samples",
            growth("body", records, 20_000),
            "times the time",
            at_most=12,
        ),
    ]
