"""--json: one object on standard output, and nothing else."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from soifit.cli import main
from soifit.cli.results import plain


@pytest.fixture
def as_json(cli):
    def run(*words, exit_code=0):
        done = cli(*words, "--json")
        assert done.exit_code == exit_code, done.output
        return json.loads(done.stdout, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    return run


@pytest.fixture
def die(examples):
    return examples / "lot" / "wafer01" / "die01.csv"


@pytest.mark.parametrize("name", main.commands)
def test_every_command_prints_its_result(name):
    assert "print_json(" in inspect.getsource(main.commands[name].callback)


def test_a_card_from_its_data_to_its_prediction(as_json, die):
    assert as_json("show", die)["descriptions"][0]["recipes"] == ["rbody"]
    assert as_json("convert", die, "-o", "die.csv")["rows"] == len(pd.read_csv(die, comment="#"))
    for _ in range(2):  # the second run also says what it replaced
        found = as_json("extract", "rbody", die, "-o", "out", "--no-report", "--no-plan")
    assert found["passed"] is True and all(Path(path).is_file() for path in found["files"])
    assert found["card"]["parameters"] == json.loads(Path("out/card.json").read_bytes())["parameters"]
    predicted = as_json("simulate", "out", die, "-o", "predicted.csv")
    assert predicted["rms"] == pytest.approx(found["card"]["quality"]["rms"], rel=0.05, abs=0)


def test_init_names_its_files(as_json):
    assert "work/recipes/rbody.toml" in [Path(path).as_posix() for path in as_json("init", "work")["files"]]


def test_the_exit_codes_are_the_same(as_json, cli, die):
    words = ["extract", "rbody", die, "--no-report", "--no-plan", "--fix", "MUBO=1e-4"]
    assert as_json(*words, exit_code=3)["passed"] is False
    refused = cli("show", "missing.csv", "--json")
    assert (refused.exit_code, refused.stdout) == (2, "") and "missing.csv" in refused.stderr
    assert "Wrote" in cli("convert", die, "-o", "die.csv").stdout


def test_the_bench_commands(as_json):
    assert as_json("acquire", "pulsed-it", "--bench", "virtual", "--dry-run")["path"] is None
    checked = as_json("check-bench", "--bench", "virtual", "--ohms", "4.7k", "--terminal", "drain")
    assert checked["passed"] is checked["findings"][0]["passed"] is True


def test_what_json_lacks():
    table = pd.DataFrame({"a": [1.5, np.nan], "b": pd.array([None, 2], "Int64"), "c": ["x", None]})
    assert plain(table) == [{"a": 1.5, "b": None, "c": "x"}, {"a": None, "b": 2, "c": None}]
    found = plain({1: (np.float32("inf"), np.True_, np.array([-np.inf, 2]), Path("a"))})
    assert json.dumps(found) == '{"1": [null, true, [null, 2.0], "a"]}'
