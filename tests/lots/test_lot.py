"""The command, bad dies and files, and resuming."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.synthetic import lot as synthetic
from soifit.cards.card import card_values
from soifit.lots import fits
from soifit.support.shipped import shipped


def pdf_text(path, program):
    words = subprocess.run([program("pdftotext"), path, "-"], capture_output=True, check=True).stdout.decode()
    return " ".join(words.split())


def test_the_example_lot(cli, examples, tmp_path, program):
    done = cli("lot", "rbody", examples / "lot" / "wafer02", "--by", "wafer,die", "-o", "out", "-j", 1)
    assert done.exit_code == 0
    assert "21 of 21 groups passed" in done.stdout
    assert "Fitting groups: 21 of 21" in done.stderr
    table = pd.read_csv(tmp_path / "out" / "lot.csv")
    assert list(table.columns[:6]) == ["wafer", "die", "passed", "reason", "rms", "max"]
    assert list(table["die"]) == list(range(1, 22))
    assert list(table.loc[table["outlier"] == 1, "die"]) == [19]
    text = pdf_text(tmp_path / "out" / "report.pdf", program)
    for words in ("PASSED", "Wafer maps", "Distributions", "Correlations", "wafer 2, die 19", "FACDEPCO -"):
        assert words in text
    # Each row's card is an ordinary one.
    row = table.iloc[4]
    assert soifit.simulate(tmp_path / "out" / row["card"], row["data"]).rms == pytest.approx(
        row["rms"], rel=0.02
    )


@pytest.mark.parametrize("place", [".", "card.json", "corners/low", "cards/wafer-1_die-1.json"])
def test_the_report_command_says_how_a_lot_gets_its_report(cli, run, dies, tmp_path, place):
    run([die.frame() for die in dies[:3]])
    done = cli("report", tmp_path / "out" / place)
    assert done.exit_code == 2 and "Repeat your `soifit lot` command" in done.stderr


def test_each_die_gets_its_own_values(dies, run):
    table = run(pd.concat(die.frame() for die in dies).sample(frac=1, random_state=0)).table
    for name in ("VFBO", "NEFFO", "MUBO"):
        truth = np.array([die.card[name] for die in dies])
        assert (np.abs(table[name] - truth) < 4.5 * table[f"{name}_stderr"]).all()
        assert table[f"{name}_stderr"].max() < truth.std()


def test_bad_dies_and_files_change_nothing_else(cli, dies, folder, run, tmp_path, program):
    clean = run(folder, output=tmp_path / "clean")
    rng, rows = np.random.default_rng(0), dies[0].frame()
    bad = {
        "open": rows.assign(ib1=1e-13 * rng.standard_normal(len(rows))),
        "short": rows.assign(ib1=1e-3),
        "noisy": rows.assign(ib1=rows["ib1"] * np.exp(0.3 * rng.standard_normal(len(rows)))),
        "p": rows.assign(type="p", **{name: -rows[name] for name in ("vg", "vd", "vb1", "vb2", "ib1")}),
        "=no current #panic()": rows.drop(columns="ib1"),
        "no oxide": rows.drop(columns="tox"),
    }
    for number, (name, frame) in enumerate(bad.items()):
        frame.assign(die=name).to_csv(folder / f"bad{number}.csv", index=False)
    rows.drop(columns="die").to_csv(folder / "nameless.csv", index=False)
    (folder / "torn.csv").write_bytes(bytes(range(256)) * 4)

    done = cli("lot", "rbody", folder, "-o", "out", "-j", 1)
    assert done.exit_code == 3
    table = pd.read_csv(tmp_path / "out" / "lot.csv", dtype={"die": str})
    failed = table[table["passed"] == 0]
    assert len(failed) == len(bad) + 2
    assert failed["reason"].notna().all()
    assert failed["MUBO"].isna().all()
    reasons = dict(zip(failed["die"], failed["reason"], strict=True))
    assert "the lot is n-type" in reasons["p"]
    assert "lacks tox" in reasons["no oxide"]
    assert "lacks ib1" in reasons["'=no current #panic()"]
    assert failed["reason"].str.contains("torn.csv").sum() == 1
    assert failed["reason"].str.contains("nameless.csv: has points with no die").sum() == 1
    assert np.allclose(table.loc[table["passed"] == 1, "MUBO"], clean.table["MUBO"], rtol=1e-13, atol=0)
    assert (tmp_path / "out" / "corners.lib").read_text().count(".endl") == 1 + len(clean.corners)
    high = soifit.simulate(tmp_path / "out" / "corners" / "high", rows).table["rb_model"]
    assert list(high) == list(soifit.simulate(clean.corners["high"], rows).table["rb_model"])
    text = pdf_text(tmp_path / "out" / "report.pdf", program)
    assert "8 of 18 groups failed" in text
    assert "=no current #panic()" in text


def test_a_lot_in_which_nothing_passes_has_no_card(cli, dies, tmp_path, program):
    pd.concat(die.frame().assign(ib1=1e-3) for die in dies[:2]).to_csv(tmp_path / "shorts.csv", index=False)
    assert cli("lot", "rbody", "shorts.csv", "-o", "out", "-j", 1).exit_code == 3
    assert list(pd.read_csv(tmp_path / "out" / "lot.csv")["passed"]) == [0, 0]
    assert not (tmp_path / "out" / "card.json").exists()
    assert "No group meets" in pdf_text(tmp_path / "out" / "report.pdf", program)


def test_resuming_fits_only_what_is_missing_or_changed(dies, folder, run, tmp_path, monkeypatch):
    fitted, fit = [], fits.FitSetup.fit
    monkeypatch.setattr(fits.FitSetup, "fit", lambda *given: fitted.append(1) or fit(*given))
    wafer = folder / "wafer01"

    def count(**options):
        fitted.clear()
        return run(wafer, **options), len(fitted)

    def interrupt(step, done, total):
        if (step, done) == ("Fitting groups", 3):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(wafer, progress=interrupt)
    assert not list((tmp_path / "out").glob("[!.]*"))
    resumed, number = count()
    assert (number, resumed.reused) == (2, 3)
    pd.testing.assert_frame_equal(
        resumed.table, run(wafer, output=tmp_path / "whole").table, check_exact=True
    )

    (tmp_path / "out" / resumed.table["card"][0]).write_text('{"block": "rb')
    assert count()[1] == 1
    dies[1].rows["ib1"] *= 1.01
    dies[1].write(folder)
    changed = count()[0].table
    assert changed["MUBO"][1] / resumed.table["MUBO"][1] == pytest.approx(1.01, abs=0.002)

    (wafer / "die05.csv").unlink()
    (wafer / "die04.csv").unlink()
    (wafer / "die03.csv").unlink()
    assert len(count()[0].table) == len(list((tmp_path / "out" / "cards").glob("*.json"))) == 2
    assert not list((tmp_path / "out" / "corners").iterdir())
    recipe = tmp_path / "mine.toml"
    recipe.write_text((shipped("recipes") / "rbody.toml").read_text().replace("rms = 0.03", "rms = 0.02"))
    options = {}
    for change in (
        {"fix": {"PEXP": 0.5}},
        {"where": "vg > -1.7"},
        {"settings": {"nch": 2e24}},
        {"recipe": recipe},
    ):
        options |= change
        assert count(**options)[0].reused == 0
    assert count(**options, sigma=2)[1] == 0


def test_groups_of_other_sizes_get_cards_but_no_corners(dies, run):
    found = run(dies[0].frame(), by="L")
    assert list(found.table["l"]) == ["2.5e-07", "1e-06"]
    assert found.passed
    assert not found.corners
    assert "differ in l" in found.warnings[0]


def test_a_die_in_two_files_is_one_group_and_the_result_may_lie_among_the_data(dies, run, tmp_path):
    for die in dies[:2]:
        for name, part in die.frame().groupby("temp"):
            part.to_csv(tmp_path / f"{die.die}_{name}.csv", index=False)
    pd.DataFrame({"vg": [0.0, 1.0], "vd": 1.0, "id": [1e-9, 1e-4]}).to_csv(tmp_path / "idvg.csv", index=False)
    for _ in range(2):
        found = run([tmp_path, tmp_path / "1_25.0.csv"])
        assert list(found.table["points_used"]) == [88, 88]
        assert found.passed
        assert "idvg.csv" in found.warnings[-1]


def test_a_far_die_fits_with_the_same_parameters_and_is_left_out(dies, run):
    table = dies[0].rows
    far = (
        dies[0].frame().assign(die=99, ib1=0.02 / synthetic.resistance(synthetic.card_at(25, 40, 20), table))
    )
    found = run([*(die.frame() for die in dies), far], fix={"PEXP": 0.5})
    assert list(found.table.loc[found.table["outlier"] == 1, "die"]) == ["99"]
    assert found.passed
    usual = np.exp(np.mean([np.log(die.card["NEFFO"]) for die in dies]))
    assert card_values(found.card)["NEFFO"] == pytest.approx(usual, rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--by", "wafr"], "Did you mean 'wafer'?"),
        (["--by", ","], "names no column"),
        (["--by", "passed"], "has its own"),
        (["--where", "vg >"], "not understood"),
        (["--where", "vgg > 0"], "no column 'vgg'"),
        (["--where", "vg > 99"], "leaves no rows"),
        (["--fix", "NOPE=1"], "no parameter 'NOPE'"),
        (["--sigma", "nan"], "out of range"),
        (["-j", "0"], "Give 1 or more"),
        (["-o", "data/wafer01"], "holds the data"),
        (["-o", "extracted"], "soifit extract"),
        (["-o", "notes"], "may hold measured data"),
    ],
)
def test_faults_of_the_command_stop_it(cli, folder, tmp_path, words, message):
    for name in ("extracted/fit.csv", "notes/lot.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("vg,id\n0,1\n")
    done = cli("lot", "rbody", folder, "-j", 1, "-o", "out", *words)
    assert done.exit_code == 2
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
