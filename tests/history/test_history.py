import json
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import soifit
from soifit.cli import results
from soifit.simulators.host import open_host
from soifit.switching.curves import BODY_CURRENTS, output_curves
from soifit.switching.transistor import ChainTransistor
from soifit.switching.uncertainty import axes_text
from tests.history.conftest import HERE, PROCESS, process_text

ONE_CORNER = {"n": "nfet", "p": "pfet", "vdd": 1.2, "temp": 25}
FIGURES = ["first", "second", "steady"]
BULK = "".join(
    f".model {kind}fet.{k} {kind}mos level=54 toxe=4.1n {lengths} wmin=1.5u wmax=1m\n"
    for kind in "np"
    for k, lengths in enumerate(("lmin=0.15u lmax=1u", "lmin=1u lmax=10u"))
)


def table(path):
    return pd.read_csv(path, comment="#")


@pytest.fixture(scope="module")
def plain():
    return soifit.history(PROCESS, **ONE_CORNER)


def test_the_command_gives_the_reference_delays_and_its_report(cli, program, tmp_path):
    result = cli("history", PROCESS, "--n", "nfet", "--p", "pfet", "--temp", "25", "-o", "out")
    assert result.exit_code == 0
    assert "L = 120 nm is usual" in result.stdout and "around 1.2 V" in result.stdout
    both = table("out/history.csv").merge(table(HERE / "history.csv"), on=["vdd", "temp"])
    assert len(both) == 3
    for name in ("first", "second"):
        assert both[name + "_x"].to_numpy() == pytest.approx(both[name + "_y"], rel=1e-3, abs=0)
    assert both["history_x"].to_numpy() == pytest.approx(both["history_y"], abs=2e-4)
    text = subprocess.check_output([program("pdftotext"), "out/history.pdf", "-"], text=True)
    assert all(words in text for words in ("+9.08 %", "Output curves", "impact ionization"))

    (tmp_path / "out" / "history.csv").write_text("mine")
    refused = cli("history", PROCESS, "--n", "nfet", "--p", "pfet", "-o", "out")
    assert (refused.exit_code, "--force" in refused.stderr, "Corner" in refused.stderr) == (2, True, False)


@pytest.mark.parametrize("kind", "np")
def test_the_floating_curves_are_the_reference_and_their_body_currents_balance(kind, library):
    with open_host(PROCESS, kind + "fet") as host:
        curves = output_curves(ChainTransistor(host, 20e-6, 1.2e-7, 2), 1.2, [25])
    truth = table(HERE / "floating.csv").query("type == @kind")
    both = truth.merge(curves, on=["vg", "vd"])
    assert len(both) == len(truth)
    assert both["id_y"].to_numpy() == pytest.approx(both["id_x"], rel=1e-4, abs=0)
    assert (both["id_y"] / both["id_tied"]).max() > 2

    # The gate current now has parts that do not reach the body.
    with open_host(library(process_text(igcmod=1, aigc=0.43, bigc=0.054)), kind + "fet") as host:
        curves = output_curves(ChainTransistor(host, 20e-6, 1.2e-7, 2), 1.2, [25]).query("vd != 0")
    largest = curves[list(BODY_CURRENTS)].abs().max(axis=1)
    assert (curves["i_gate"].abs() > 0.3 * largest).any()
    assert (curves["i_other"].abs() < 1e-3 * largest + 1e-16).all()


def test_scaled_sub_circuits_without_a_body_pin_give_the_same(plain, library):
    models = re.split(r"(?m)^(?=\.model)", process_text(lmin=1.2e-7))[1:]
    lines = [".lib tt", ".option scale=1u"]
    for kind, model in zip("np", models, strict=True):
        inner = model.replace(f"{kind}fet", "core")
        lines += [f".subckt {kind}fet d g s e w=1 l=1", "m1 d g s e core w={w} l={l}", inner, ".ends"]
    path = library("\n".join([*lines, ".endl", ".lib ff", ".endl"]))
    found = soifit.history(path, section="tt", **ONE_CORNER)
    assert "L = 120 nm is the shortest" in found.summary[1]
    assert found.delays[FIGURES].to_numpy() == pytest.approx(
        plain.delays[FIGURES].to_numpy(), rel=1e-4, abs=0
    )
    assert found.curves["p"]["vbody"].to_numpy() == pytest.approx(plain.curves["p"]["vbody"], abs=1e-5)


def test_a_current_that_a_wrapper_adds_to_the_body_counts(plain, library):
    inside = "m1 d g s e b nfet w={w} l={l}\nrleak b s r='max(1e8,v(b))'"
    wrapper = f".subckt leaky d g s e b w=1u l=1u\n{inside}\n.ends\n"
    found = soifit.history(library(process_text() + wrapper), **ONE_CORNER | {"n": "leaky"})
    rows = found.curves["n"].query("vd > 0.5")
    assert rows["i_other"].to_numpy() == pytest.approx(-rows["vbody"] / 1e8, rel=1e-3, abs=0)
    # The resistor carries no net charge, so the body's mean over the two halves of a period is near 0.
    assert abs(found.bodies.query("type == 'n'")["vbs_steady"].mean()) < 0.02
    assert plain.bodies.query("type == 'n'")["vbs_steady"].mean() > 0.15


@pytest.mark.parametrize(
    ("text", "why"), [(BULK, "bulk model"), (process_text(soimod=2), "fully depleted")], ids=["bins", "fd"]
)
def test_without_a_floating_body_there_is_no_history(text, why, library, tmp_path):
    found = soifit.history(library(text), n="nfet", p="pfet", temp=25, output=tmp_path / "out")
    assert [why in warning and "no history" in warning for warning in found.warnings] == [True, True]
    assert found.delays["history"].abs().max() < 0.002
    assert (found.curves["p"]["id"] - found.curves["p"]["id_tied"]).abs().max() < 1e-12
    assert "bodies.csv" not in [path.name for path in found.files]


def test_a_slow_chain_gets_a_longer_period_unless_one_is_given(plain):
    found = soifit.history(PROCESS, **ONE_CORNER, load="2p")
    assert "period of 100 ns" in found.summary[0]
    assert 100 < found.delays["first"][0] / plain.delays["first"][0] < 400
    with pytest.raises(soifit.InputError, match="do not follow an input with a period of 4 ns"):
        soifit.history(PROCESS, **ONE_CORNER, load="2p", period="4n")


def test_the_intervals_add_the_axes_in_squares(plain, library):
    path = library(process_text())
    axes = [{("nfet", "ISREC"): 0.72, ("other", "U0"): 1.0}, {("PFET", "cjswg"): 1.2e-9, ("pfet", "NO"): 1.0}]
    library(axes_text(path.read_bytes(), axes), "uncertainty.json")
    found = soifit.history(path, **ONE_CORNER)
    edited = [
        soifit.history(library(process_text().replace(*change), "edited.lib"), **ONE_CORNER)
        for change in (("isrec=0.6", "isrec=0.72"), ("cjswg=1.1e-09", "cjswg=1.2e-09"))
    ]
    names = list(found.intervals["quantity"])
    expected = np.hypot(*((one.delays[names] - plain.delays[names]).to_numpy()[0] for one in edited))
    assert found.intervals["stderr"].to_numpy() == pytest.approx(expected, rel=0.05, abs=0)
    assert (found.intervals["high"] - found.intervals["value"]).to_numpy() == pytest.approx(
        1.96 * expected, rel=0.05, abs=0
    )
    assert found.warnings == ("The intervals leave out NO, which the model of pfet lacks.",)
    assert edited[0].intervals is None and "belongs to another model file" in edited[0].warnings[0]


@pytest.mark.parametrize("text", ["", "[1]", json.dumps({"format": 2, "sha256": "", "axes": []})])
def test_an_unreadable_uncertainty_file_is_a_warning(text, library):
    library(text, "uncertainty.json")
    found = soifit.history(library(BULK), **ONE_CORNER)
    assert found.intervals is None and "cannot be read" in found.warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": "pfet"}, "is p-type. Give --n the n-type"),
        ({"p": "pfat"}, "Did you mean 'pfet'"),
        ({"l": 0.12}, "--l 0.12: is not between"),
        ({"vdd": "1.2,-1"}, "--vdd -1: is not between"),
        ({"temp": "warm"}, "--temp: 'warm' is not a number"),
        ({"load": float("nan")}, "--load"),
        ({"uncertainty": [{("nfet", "u0; quit"): 1.0}]}, "is no parameter value"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(soifit.InputError, match=message):
        soifit.history(PROCESS, **ONE_CORNER | options)


def test_json_has_the_delays_and_only_the_size_of_the_curves(plain):
    found = results.plain(plain)
    assert found["delays"][0]["first"] == plain.delays["first"][0]
    assert found["curves"]["n"]["rows"] == len(plain.curves["n"])
