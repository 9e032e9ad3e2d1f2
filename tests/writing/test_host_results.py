"""Verifying, editing and replacing a result that was fitted inside a host."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soifit
from soifit.blocks.host.plots import figures
from soifit.blocks.host.scoring import row_errors
from soifit.blocks.host.transistors import HostRows

HOST = ".model m nmos level=54 version=4.8 toxe=2n tnom=25 vth0=0.5\n"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, program):
    program("ngspice")
    folder = tmp_path_factory.mktemp("host")
    (folder / "true.lib").write_text(HOST + "+ agidl=1e-9 bgidl=1e9 egidl=0.4 cgidl=0.4\n")
    (folder / "model.lib").write_text(HOST)
    biases = itertools.product((0.8, 1.0, 1.2), np.linspace(-1.4, -0.5, 10))
    rows = pd.DataFrame(biases, columns=["vd", "vg"]).assign(
        type="n", w=1e-5, l=1e-6, temp=25, vs=0.0, vb=0.0
    )
    true = soifit.simulate(folder / "true.lib", rows).table
    data = rows.assign(ib=true["ib_model"], id=true["id_model"])
    return soifit.extract("gidl", data, host=folder / "model.lib")


def test_verify_runs_the_model_file_as_it_is(cli, fitted):
    assert soifit.verify(fitted).passed
    with pytest.raises(soifit.InputError, match=r"needs its model\.lib"):
        soifit.verify(fitted.card)
    fitted.save("out", report=False)
    assert cli("verify", "out").stdout.startswith("VERIFIED")
    Path("out/model.lib").write_text(Path("out/model.lib").read_text().replace("toxe=2n", "toxe=2.1n"))
    assert cli("verify", "out").stdout.startswith("MISMATCH")


def test_an_edit_of_the_card_is_not_in_the_model_file(cli, fitted):
    fitted.save("out", report=False)
    card, value = Path("out/card.json"), fitted.card.parameters["EGIDL"].value
    card.write_text(card.read_text().replace(f'"value": {value!r}', '"value": 0.9'))
    for command in ("verify", "report"):
        done = cli(command, "out")
        assert done.exit_code == 2 and "edited by hand (EGIDL)" in done.stderr
    assert "Use its model.lib" in cli("merge", "out", "out/model.lib", "--model", "m", "-o", "x.lib").stderr


def test_not_even_force_replaces_the_host(fitted):
    host = Path(fitted.card.provenance["host"]["file"])
    with pytest.raises(soifit.InputError, match="input files"):
        fitted.save(host.parent, report=False, force=True)
    with pytest.raises(soifit.InputError, match="input files"):
        soifit.simulate(host, fitted.fit).save(host, force=True)
    assert host.read_text() == HOST


def test_verify_finds_the_model_file_of_a_run(cli, fitted):
    fitted.save("run/m/gidl", report=False)
    Path("run/m/gidl/model.lib").rename("run/model.lib")
    Path("run/run.json").write_text("{}")
    assert cli("verify", "run/m/gidl").stdout.startswith("VERIFIED")


def test_the_error_is_what_the_card_and_the_captions_say(fitted):
    assert "(model - data)/sqrt(data² + floor²), with a floor of 200 times" in fitted.card.quality.measure
    data = np.array([1e-11, 2e-10, 1e-6])
    table = fitted.fit.rows.iloc[:3].assign(ib=data, ib_model=1.1 * data)
    rows = HostRows(replace(fitted.fit, rows=table), "n")
    rows.noise = lambda _: 1e-12
    assert row_errors(rows, "ib") == pytest.approx(0.1 * data / np.hypot(data, 2e-10), rel=1e-9, abs=0)
    assert "For Ib it is 200 pA." in figures(rows, {"ib": np.ones(3, bool)}).sections[0].caption
