"""`soifit run` on the example process, judged in circuits."""

import shutil

import numpy as np
import pytest

import soifit
from benchmarks.synthetic import process_decks as decks
from benchmarks.synthetic.process import model_text
from tests.hosts.support import error_of, loading, pdf_words, read_table
from tests.writing.faults import content

ONE_CORNER = "\n[history]\nvdd = [1.2]\ntemp = [25]\n"  # of the report's own history, to save time
FITS = {f"{model}/{recipe}" for model in ("nfet", "pfet") for recipe in ("body-currents", "body")}


@pytest.fixture(scope="module")
def project(ngspice, examples, tmp_path_factory):
    path = shutil.copytree(examples / "process", tmp_path_factory.mktemp("run") / "mine") / "project.toml"
    path.write_text(path.read_text() + ONE_CORNER)
    return path


@pytest.fixture(scope="module")
def run(project):
    before = content(project.parent, hidden=True)
    found = soifit.run(project, output=project.parent.with_name("out"), workers=1)
    assert content(project.parent, hidden=True) == before, "the user's files were changed"
    return found


def test_every_fit_passes_and_the_report_says_so(run, program):
    assert run.passed and set(run.cards) == FITS and not run.reused
    words = pdf_words(run.model.with_name("report.pdf"), program)
    assert "PASSED" in words and "VERIFIED" in words and "RESERVATIONS" not in words
    assert "the usual cause is a negative KETA" in words


def test_the_delays_and_their_history(run, process, simulated):
    true = read_table(simulated / "process" / "history.csv").iloc[[3, 2, 6, 7]]
    found = process.delays(loading(run.model), list(zip(true["vdd"], true["temp"], strict=True)))
    np.testing.assert_allclose(found["history"], true["history"], rtol=0, atol=0.003)
    np.testing.assert_allclose(found[["first", "second"]], true[["first", "second"]], rtol=0.005, atol=0)
    assert run.history.delays["history"].item() == pytest.approx(true["history"].iloc[0], rel=0, abs=0.003)


@pytest.mark.parametrize("polarity", "np")
def test_the_floating_curves(run, process, simulated, polarity):
    true = read_table(simulated / "process" / f"floating_{polarity}.csv")
    found, host = (
        decks.floating_curves(one, f"{polarity}fet", true) for one in (loading(run.model), process.host)
    )
    assert error_of("id", found, true) < 0.01 < error_of("id", host, true)


def pass_gate_current(library, pins):
    """An off transistor rests with both sides high. Then one side falls, and the bipolar conducts."""
    circuit = [
        library,
        f"m1 {pins} 0 nfet w=20u l=120n",
        "vhigh high 0 1.2",
        "vfalling falling 0 pwl(0 1.2 1n 1.2 1.1n 0)",
        ".options temp=85 reltol=1e-4 abstol=1e-14 gmin=1e-20 itl1=500 method=gear",
    ]
    t, current = decks.analyse(circuit, "tran 10p 5n 0 10p", ["i(vhigh)"])
    return np.interp([1.5e-9, 5e-9], t, -current)


def test_an_off_pass_gate_either_way_round(run, process):
    true = pass_gate_current(process.truth, "high 0 falling")
    found, swapped = (
        pass_gate_current(loading(run.model), one) for one in ("high 0 falling", "falling 0 high")
    )
    assert true.min() > 1e-9
    np.testing.assert_allclose(found, true, rtol=0.1, atol=0)
    np.testing.assert_allclose(swapped, found, rtol=1e-3, atol=0)


def test_a_second_run_reuses_every_fit(run, project, tmp_path, monkeypatch):
    monkeypatch.setattr("soifit.api.run.gate_delay", lambda *_: None)
    output = shutil.copytree(run.model.parent, tmp_path / "out")
    again = soifit.run(project, output=output, workers=1, report=False)
    assert set(again.reused) == FITS and again.model.read_bytes() == run.model.read_bytes()


def test_a_channel_that_is_off_is_reported_and_mended(process, examples, tmp_path, program):
    core = process.core["n"]
    (tmp_path / "host.lib").write_text(
        model_text("nfet", "n", core | {"vth0": core["vth0"] + 0.02, "u0": 1.05 * core["u0"]})
    )
    shutil.copytree(examples / "process" / "n", tmp_path / "n")
    one_device = "temp < 30 and l > 2e-7 and l < 3e-7"
    project = f'format = 1\nhost = "host.lib"\nwhere = "{one_device}"\n'
    project += '[[device]]\ndata = ["n"]\nskip = ["body"]\n'

    (tmp_path / "project.toml").write_text(project)
    soifit.run(tmp_path / "project.toml", output=tmp_path / "out")
    words = pdf_words(tmp_path / "out" / "report.pdf", program)
    assert "RESERVATIONS" in words and 'recipes = ["channel"]' in words
    shift = float(words.partition("its threshold is about ")[2].partition(" mV too high")[0])
    assert shift == pytest.approx(20, abs=3)

    (tmp_path / "project.toml").write_text(project + 'recipes = ["channel"]\n')
    run = soifit.run(tmp_path / "project.toml", output=tmp_path / "out", report=False)
    assert run.passed and not any("drain current" in text for text in run.warnings)
    values = {name: run.cards["device1/channel"].parameters[name].value for name in ("VTH0", "U0")}
    assert values == pytest.approx({"VTH0": core["vth0"], "U0": core["u0"]}, rel=0.003, abs=0)
    fitted = process.varied(setup={"l": [2.5e-7], "temp": [25]})
    found, true = (fitted.floating_curves(one, "n") for one in (loading(run.model), process.truth))
    assert error_of("id", found, true) < 0.01
