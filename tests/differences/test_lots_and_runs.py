"""Populations against scipy's tests, and runs against delays with known errors."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import soifit
from soifit.cards.compose import percent
from soifit.differences import runs
from soifit.switching import sections

DIES = 10


@pytest.fixture(scope="module")
def lots(curves, tmp_path_factory):
    """The dies scatter by 10 %, and the stress adds 3 % to each."""
    folder, own = tmp_path_factory.mktemp("lots"), 1 + 0.1 * np.random.default_rng(0).standard_normal(DIES)
    found = []
    for name, stress, seed in (("before", 1.0, 0), ("after", 1.03, 50)):
        dies = [curves(seed + die, EBJTII=2 * stress * own[die]).assign(die=die) for die in range(DIES)]
        held = {"MBJTII": 0.4, "VBCI": 0.75, "ABJTII": 8.0}
        options = {"by": "die", "fix": held, "workers": 1, "report": False}
        found.append(soifit.lot("bjt-ii", pd.concat(dies), output=folder / name, **options))
    return found


def test_die_by_die_shows_what_the_scatter_hides(lots, tmp_path):
    found = soifit.compare(*lots)
    table = found.table.set_index(["part", "quantity"])
    before, after = (lot.table["EBJTII"] for lot in lots)
    whole, paired = table.loc["The populations", "EBJTII"], table.loc["Die by die", "EBJTII"]
    assert whole["p"] == pytest.approx(stats.ttest_ind(before, after, equal_var=False).pvalue, rel=1e-6)
    assert paired["p"] == pytest.approx(stats.ttest_rel(before, after).pvalue, rel=1e-6, abs=0)
    assert (whole["verdict"], paired["verdict"]) == ("no change seen", "changed")
    assert paired["low"] < 0.03 * before.mean() < paired["high"]
    assert table.loc["The populations", "VBCI"]["remark"] == "fixed in both"
    assert found.save(tmp_path / "lots.pdf").read_bytes().startswith(b"%PDF")


def test_a_lot_and_its_comparison_count_the_points_of_one_group(curves, cli):
    pd.concat([curves(die, EBJTII=2 + die / 10).assign(die=die) for die in range(3)]).to_csv(
        "all.csv", index=False
    )
    held = {"MBJTII": 0.4, "VBCI": 0.75, "ABJTII": 8.0}
    card = soifit.lot("bjt-ii", "all.csv", output="lot", by="die", fix=held, workers=1, report=False).card
    assert "of a group's 96 points" in card.analysis.notes[1]
    assert "the 96 points that one group of A was fitted to" in cli("compare", "lot", "lot").stdout
    mean = card.parameters["EBJTII"]
    assert mean.interval[1] - mean.value == pytest.approx(4.303 * mean.stderr, rel=1e-3, abs=0)  # Student's t


def test_the_yields_are_given_with_their_limits(lots, cli):
    for name, lot, low, passing in zip("ab", lots, (1.5, 1.9), (10, 7), strict=True):
        shutil.copytree(lot.files[0].parent, name)
        lot.table.assign(in_spec=(np.arange(DIES) < passing) * 1).to_csv(f"{name}/lot.csv", index=False)
        Path(name, "yield.csv").write_text(f"name,unit,low,high\nEBJTII,,{low},\nall,,,\n")
    said = cli("compare", "a", "b")
    text = " ".join(said.stdout.split())
    assert "10 of 10 100 (69.2 to 100) EBJTII at least 1.5" in text
    assert "7 of 10 70.0 (34.8 to 93.3) EBJTII at least 1.9" in text
    assert "different spec limits" in said.stderr


def test_the_fit_error_of_a_lot_is_that_of_all_its_groups(curves, tmp_path):
    dies = [curves(die, EBJTII=2 + die / 10).assign(die=die) for die in range(4)]
    for die, rows in enumerate(dies):
        rows["ib"] *= 1 + 0.004 * die * (-1) ** np.arange(len(rows))  # each die is noisier than the last
    pd.concat(dies).to_csv(tmp_path / "all.csv", index=False)
    options = {
        "by": "die",
        "fix": {"MBJTII": 0.4, "VBCI": 0.75, "ABJTII": 8.0},
        "workers": 1,
        "report": False,
    }
    lot = soifit.lot("bjt-ii", tmp_path / "all.csv", output=tmp_path / "lot", **options)
    topic = soifit.compare(lot, lot)._topics[0]
    assert topic.overview.rows[0][3] == percent(lot.table["max"].max())
    assert f"by {percent(lot.table['max'].median())} at its worst point" in topic.curve_remarks[1]


def write_run(folder, first, result, load="5e-15"):
    folder.mkdir()
    (folder / "run.json").write_text("{}")
    head = f"# soifit_table = 1\n# load = {load}\n"
    (folder / "history.csv").write_text(
        f"{head}vdd,temp,first,second,history,steady,steady_history\n"
        f"1,25,{first},2e-11,{first / 2e-11 - 1},2e-11,0.1\n1.2,25,1.8e-11,1.7e-11,0.06,1.7e-11,0.06\n"
    )
    (folder / "intervals.csv").write_text(
        f"{head}vdd,temp,quantity,stderr\n1,25,first,1e-13\n1,25,second,1e-13\n"
    )
    result.save(folder / "nfet" / "bjt-ii", report=False)


def test_runs(cli, fresh, fitted):
    write_run(Path("a"), 2.2e-11, fresh)
    write_run(Path("b"), 2.3e-11, fitted(1, CBJTII=1.5e-7))
    write_run(Path("c"), 3e-11, fresh, load="1e-14")
    found = soifit.compare("a", "b", "c")
    changed = found.table[found.table["verdict"] == "changed"]
    assert set(changed["result"]) == {"B"}
    assert set(changed["quantity"]) == {"first edge", "curves", "CBJTII", "C_OVER_E", "M_TOP"}
    assert changed["low"].iloc[0] == pytest.approx(1e-12 - 1.96 * 2**0.5 * 1e-13, rel=1e-3, abs=0)
    assert "The inverters of A and C differ in load" in found.warnings[0]
    assert "first edge" in cli("compare", "a", "b", "-o", "runs.pdf").stdout


def test_the_delays_have_the_names_of_the_runs_own_report():
    assert {name: words for name, (words, _) in runs._QUANTITIES.items()} == sections._WORDS


def test_the_remedy_for_a_run_is_an_entry_of_its_project_file(cli, fresh, fitted):
    write_run(Path("a"), 2.2e-11, fresh)
    write_run(Path("b"), 2.2e-11, fitted(1, {"fix": {"MBJTII": 0.4, "VBCI": 0.7}}))
    said = cli("compare", "a", "b").stderr
    assert "run A again with `fix.bjt-ii = { VBCI = 0.7 }` in the [[device]] table of nfet" in said
