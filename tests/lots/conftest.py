import numpy as np
import pytest

import soifit
from benchmarks.synthetic import lot as synthetic


@pytest.fixture
def dies():
    """Two wafers of five dies."""
    return list(synthetic.dies(2, 5, np.random.default_rng(4), steps=11))


@pytest.fixture
def folder(dies, tmp_path):
    for die in dies:
        die.write(tmp_path / "data")
    return tmp_path / "data"


@pytest.fixture
def run(tmp_path):
    """run(data) is a lot in this process, with no report, in tmp_path/out."""

    def run(data, recipe="rbody", **options):
        return soifit.lot(
            recipe, data, **{"output": tmp_path / "out", "workers": 1, "report": False} | options
        )

    return run
