"""`soifit extract`, `simulate`, `report` and `init`, as a user runs them."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soifit
from soifit.blocks import block_names
from soifit.cli import main

ONE_DEVICE = ("--where", "l == 1u and temp == 25 and ve == 0", "--no-report")


@pytest.fixture
def example(examples):
    return examples / "rbody" / "rbody_a.csv"


@pytest.fixture
def recipe(examples, tmp_path):
    """recipe(old, new) is a copy of the rbody recipe with one change."""

    def changed(old, new):
        text = (examples.parent / "recipes" / "rbody.toml").read_text("utf-8")
        assert old in text
        (tmp_path / "own.toml").write_text(text.replace(old, new, 1), "utf-8")
        return "own.toml"

    return changed


def card(folder="results/rbody"):
    return json.loads(Path(folder, "card.json").read_text("utf-8"))


def test_the_main_job_writes_the_result_folder_of_the_contract(cli, example):
    run = cli("extract", "rbody", example.parent)
    assert run.exit_code == 0
    assert run.stdout.startswith("PASSED") and "MUBO" in run.stdout
    assert "Stage 1" in run.stderr and "Warning" in run.stderr and "Warning" not in run.stdout
    assert {"card.json", "fit.csv", "rbody.lib", "report.pdf"} <= {
        path.name for path in Path("results/rbody").iterdir()
    }
    written = card()
    assert (written["format"], written["block"], written["type"]) == (1, "rbody", "n")
    assert written["parameters"]["MUBO"]["unit"] == "m2/V/s" and written["parameters"]["MUBO"]["stderr"] > 0
    assert written["quality"]["points_used"] == written["quality"]["points_total"] == 2911
    assert written["provenance"]["data"][0]["sha256"] == hashlib.sha256(example.read_bytes()).hexdigest()
    fit, given = pd.read_csv("results/rbody/fit.csv"), pd.read_csv(example, comment="#")
    np.testing.assert_allclose(fit[["vg", "ib1"]], given[["vg", "ib1"]], rtol=1e-14, atol=0)
    np.testing.assert_allclose(fit["ib1_model"], given["ib1"], rtol=0.025, atol=0)


@pytest.mark.parametrize("block", block_names())
def test_every_example_passes_and_simulate_repeats_its_fit(cli, examples, block):
    assert cli("extract", block, examples / block, "-o", "out", "--no-report").exit_code == 0
    Path("out/card.json").rename("alone.json")
    run = cli("simulate", "alone.json", examples / block, "-o", "again.csv")
    assert run.exit_code == 0 and "rms" in run.stdout
    fit, again = (pd.read_csv(name).filter(like="_model") for name in ("out/fit.csv", "again.csv"))
    assert not fit.empty
    pd.testing.assert_frame_equal(fit, again, rtol=1e-12, atol=0)


def test_the_same_input_gives_the_same_card_and_the_library_writes_nothing(cli, example):
    assert soifit.extract("rbody", example).card == soifit.extract("rbody", example).card
    assert not list(Path().iterdir())


def test_fix_free_and_profile(cli, example):
    options = ("--fix", "pexp=400m", "--fix", "CJORO=3m", "--free", "VBIR", "--fix", "CF", "--profile", "VFB")
    assert cli("extract", "rbody", example, *ONE_DEVICE, *options).exit_code == 0
    found = card()["parameters"]
    assert [(found[name]["value"], found[name]["status"]) for name in ("PEXPO", "CFO")] == [
        (0.4, "fixed"),
        (0, "fixed"),
    ]
    assert found["VBIRO"]["status"] != "fixed" and "profile" in found["VFBO"]["note"]


def test_a_card_outside_its_limits_is_written_and_exits_3(cli, example, recipe):
    run = cli("extract", recipe("rms = 0.03", "rms = 0.0001"), example, *ONE_DEVICE)
    assert run.exit_code == 3 and run.stdout.startswith("FAILED")
    assert not card()["quality"]["passed"] and "over the limit" in card()["warnings"][0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("window =", "windw =", "Did you mean 'window'"),
        ('"FACDEPC"', '"FACDPC"', "Did you mean 'FACDEPC'"),
        ('block = "rbody"', 'block = "rbdy"', "Did you mean 'rbody'"),
        ("largest == 1", "largst == 1", "largest"),
        ("largest == 1", "__import__('os').getcwd()", "own.toml"),
        ("VFB = [-2.5, 1.5]", "VFB = [1, -1]", "leaves no room"),
        ("format = 1", "format = 2", "Upgrade"),
        ("[hold]", "[hold", "line"),
    ],
)
def test_a_faulty_recipe_names_the_file_and_the_remedy(cli, example, recipe, old, new, said):
    run = cli("extract", recipe(old, new), example)
    assert run.exit_code == 2 and "own.toml" in run.stderr and said in run.stderr


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda table: table.iloc[:0], "bad.csv"),
        (lambda table: table.drop(columns="ib1"), "--column"),
        (lambda table: table.drop(columns="tsi"), "--set tsi="),
        (lambda table: table.drop(columns="temp"), "--set temp="),
        (lambda table: table.drop(columns="type"), "--set type="),
        (lambda table: table.assign(ib1=np.nan), "ib1"),
        (lambda table: table.assign(ib1=-table["ib1"]), "sign"),
        (lambda table: table.assign(type=np.where(table.index < 100, "p", "n")), "--where"),
        (
            lambda table: table.assign(ib1=1e-12 * np.random.default_rng(0).standard_normal(len(table))),
            "noise floor",
        ),
    ],
)
def test_bad_data_exits_2_with_the_remedy_and_writes_nothing(cli, example, change, said):
    change(soifit.read(example).to_frame()).to_csv("bad.csv", index=False)
    run = cli("extract", "rbody", "bad.csv")
    assert run.exit_code == 2 and "bad.csv" in run.stderr and said in run.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("block", block_names())
def test_the_wrong_kind_of_data_never_gives_a_passing_card(cli, examples, block):
    other = "body" if block == "rbody" else "rbody"
    assert cli("extract", block, examples / other, "--no-report").exit_code in (2, 3)


def test_measured_data_is_never_overwritten(cli, example):
    Path("out").mkdir()
    Path("out/fit.csv").write_bytes(measured := example.read_bytes())
    assert cli("extract", "rbody", example, "-o", "out", *ONE_DEVICE).exit_code == 2
    assert cli("extract", "rbody", example, *ONE_DEVICE).exit_code == 0
    assert cli("simulate", "results/rbody", example, "-o", "out/fit.csv").exit_code == 2
    assert Path("out/fit.csv").read_bytes() == measured


def test_simulate_warns_outside_the_valid_range(cli, example):
    cli("extract", "rbody", example, *ONE_DEVICE)
    run = cli("simulate", "results/rbody", example, "-o", "all.csv")
    assert run.exit_code == 0 and "extrapolated" in run.stderr and "temp in" in run.stderr


@pytest.mark.parametrize(
    "content", ["", "[]", '{"block": "rbody"}', '{"block": "rbody", "type": "n", "parameters": {}}']
)
def test_a_broken_card_is_explained(cli, example, content):
    Path("card.json").write_text(content)
    run = cli("simulate", "card.json", example, "-o", "out.csv")
    assert run.exit_code == 2 and "card.json" in run.stderr


def test_init_copies_the_shipped_files_and_keeps_edits(cli):
    assert cli("init", "work").exit_code == 0
    Path("work/recipes/rbody.toml").write_text("edited")
    Path("work/data/rbody/rbody_a.csv").unlink()
    assert soifit.init("work") == [Path("work/data/rbody/rbody_a.csv")]
    assert Path("work/recipes/rbody.toml").read_text() == "edited"
    assert list(Path("work/instruments").rglob("pulsed-it.toml"))


@pytest.mark.parametrize("command", main.commands)
def test_every_help_has_an_example(cli, command):
    assert f"  soifit {command}" in cli(command, "--help").stdout.partition("Example")[2]


def test_help_imports_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "soifit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in imported and not imported & {"lmfit", "pandas", "matplotlib", "numpy", "pyvisa"}
