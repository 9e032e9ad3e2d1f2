"""How often the 95 % intervals of the parameters marked `fitted` hold the truth.

`python -m benchmarks.coverage BLOCK [SETS]` shows one block, parameter by parameter.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

import numpy as np
import pandas as pd

import soifit
from benchmarks.figure import Figure
from soifit.blocks import block_names

SETS = 200


def trial(block, seed):
    """A row for each fitted parameter of one noisy data set."""
    synthetic = import_module(f"benchmarks.synthetic.{block.replace('-', '_')}")
    table, truth = synthetic.sample(np.random.default_rng([seed, 95]))
    card = soifit.extract(block, table).card
    return [
        {
            "seed": seed,
            "name": name,
            "held": entry.interval[0] <= truth[name] <= entry.interval[1],
            "passed": card.quality.passed,
        }
        for name, entry in card.parameters.items()
        if entry.status == "fitted" and name in truth
    ]


def trials(block, sets):
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(
            [row for rows in pool.map(trial, [block] * sets, range(sets), chunksize=10) for row in rows]
        )


def run():
    return [
        Figure(
            f"{block}: intervals that hold the truth", 100 * trials(block, SETS)["held"].mean(), "%", 90, 98
        )
        for block in block_names()
    ]


if __name__ == "__main__":
    found = trials(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else SETS)
    print(found.groupby("name")["held"].agg(["size", "mean"]).to_string())
    print(
        f"All: {found['held'].mean():.1%}; cards that passed: "
        f"{found.groupby('seed')['passed'].first().mean():.1%}"
    )
