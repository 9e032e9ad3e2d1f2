"""Single recipes inside BSIMSOI, with `extract --host`."""

from pathlib import Path

import numpy as np
import pytest

import soifit
from benchmarks.synthetic import process_decks as decks
from benchmarks.synthetic.process import PULSED_NOISE, model_text
from tests.hosts.support import error_of, loading, read_table, rms

CHAIN = ("junction", "gate-tunnelling", "gidl", "impact-ionization")
TWO_DEVICES = "temp < 30 and l < 3e-7"
# The transistor of data/bjt-ii, without the bipolar's ionization.
BIPOLAR_HOST = """.model nfet nmos level=10 version=4.4 soimod=0 shmod=0 igcmod=0 igbmod=0 alpha0=0 agidl=0
+ tnom=25 tox=1.6n toxm=1.6n tsi=60n xj=60n tbox=145n nch=2.5e18 vth0=0.42 k1=0.45 k2=0 dvt0=0.3 dvt1=0.9
+ eta0=0.01 dsub=0.9 cdsc=1e-4 u0=0.025 rdsw=150 lint=3n isbjt=4e-5 isdif=6e-6 isrec=0.05 istun=0 ndiode=1.05
+ nrecf0=2 nrecr0=10 vrec0=0.05 ln=150n lbjt0=200n nbjt=0.8 vabjt=12 aely=0 ahli=1e-15 xbjt=1 xdif=1 xrec=1
"""


@pytest.fixture(scope="module")
def chain(ngspice, examples, tmp_path_factory):
    """The result of each recipe, fitted in the model.lib of the one before; and the last model.lib."""
    folder, host, results = tmp_path_factory.mktemp("chain"), examples / "process" / "host.lib", {}
    for recipe in CHAIN:
        results[recipe] = soifit.extract(
            recipe, examples / "process" / "p", host=host, model="pfet", where=TWO_DEVICES
        )
        results[recipe].save(folder / recipe, report=False)
        host = folder / recipe / "model.lib"
    return results, host


@pytest.mark.parametrize("recipe", CHAIN)
def test_each_recipe_of_a_chain_passes(chain, recipe):
    quality = chain[0][recipe].card.quality
    assert quality.passed and quality.rms < 0.02


def test_together_they_give_the_body_current(chain, process):
    fitted = process.varied(setup={"temp": [25], "l": [1.2e-7, 2.5e-7]})
    found, true = (fitted.dc_tables(library, "p") for library in (loading(chain[1]), process.truth))
    for name in true:
        assert error_of("ib", found[name], true[name]) < 0.015, name
    assert error_of("ig", found["idvg"], true["idvg"]) < 0.015


def test_the_other_transistor_stays_as_it_was(chain, examples):
    nfet = (examples / "process" / "host.lib").read_text().partition(".model pfet")[0]
    assert f"{nfet}.model pfet" in chain[1].read_text()


def test_bjt_ii_says_that_its_mechanism_is_not_there(chain, examples, cli):
    data, options = examples / "process" / "p", ("--model", "pfet", "--where", TWO_DEVICES)
    done = cli("extract", "bjt-ii", data, "--host", chain[1], *options, "-o", "out")
    assert done.exit_code == 3 and "not visible in this data" in " ".join(done.output.split())
    before, after = (path.read_text().partition(".model")[2] for path in (chain[1], Path("out/model.lib")))
    assert before and after == before


def test_bjt_ii_gives_the_multiplication(ngspice, examples, tmp_path):
    (tmp_path / "host.lib").write_text(BIPOLAR_HOST)
    path = examples / "bjt-ii" / "bjt_ii_a.csv"
    data = read_table(path)
    seen = data.drop(columns=["id_off", "ib_off"]).iloc[::3].assign(type="n")
    result = soifit.extract("bjt-ii", seen, host=tmp_path / "host.lib")
    result.save(tmp_path / "out", report=False)
    on, off = (
        decks.currents(one, "nfet", data) for one in (loading(tmp_path / "out/model.lib"), BIPOLAR_HOST)
    )
    true = data["id"] / data["id_off"]
    assert result.passed and true.max() > 1.2
    np.testing.assert_allclose(on["id"] / off["id"], true, rtol=0.01, atol=0)


def test_gd_and_gb_are_added_where_the_hosts_currents_cannot_give_the_records(process, tmp_path):
    plan = process.varied(pulsed={"t_off": [2e-5, 1e-3], "log10_t": [-7, -2, 31]})
    host, width = model_text("nfet", "n", plan.core["n"] | plan.body["n"]), plan.setup["w"]
    generation, recombination = 2.5e-5, 5e-5  # S/m
    leaky = f"""{host}.subckt leaky d g s e w=1u l=1u
        m1 d g s e b nfet w={{w}} l={{l}}
        rgeneration d b {1 / (generation * width)}
        rrecombination b s {1 / (recombination * width)}
        .ends"""
    true = plan.pulsed_records(leaky, "n", "x1 d g 0 0 leaky")
    noise = true["id_dc"] * np.random.default_rng(1).normal(0, PULSED_NOISE, len(true))
    (tmp_path / "host.lib").write_text(host)
    result = soifit.extract("body", true.assign(type="n", id=true["id"] + noise), host=tmp_path / "host.lib")
    result.save(tmp_path / "out", report=False)

    values = {name: result.card.parameters[name].value for name in ("GD", "GB")}
    assert values == pytest.approx({"GD": generation, "GB": recombination}, rel=0.05, abs=0)
    assert result.passed and any("nfet_fb" in text for text in result.card.quality.reservations)
    found, swapped = (
        plan.pulsed_records(loading(tmp_path / "out/model.lib"), "n", f"x1 {pins} 0 nfet_fb")["id"]
        for pins in ("d g 0", "0 g d")
    )
    overshoot = (true["id"] - true["id_dc"]).abs().max()
    assert rms(found - true["id"]) < 0.01 * overshoot
    assert (swapped - found).abs().max() < 0.005 * overshoot


def test_records_in_a_host_without_fitted_body_currents_ask_for_those_first(ngspice, examples, monkeypatch):
    monkeypatch.setattr("soifit.blocks.host.pulsed._NEEDS_MORE", np.inf)  # trying GD and GB takes seconds
    folder = examples / "process"
    records = read_table(folder / "n" / "pulsed.csv").assign(type="n")
    one = records.query("vdd == vdd.max() and t_off == t_off.max()")
    card = soifit.extract("body", one, host=folder / "host.lib", model="nfet").card
    assert "almost no overshoot. Fit the recipe body-currents" in card.quality.failures[0]
    assert not any("first microseconds" in text for text in card.warnings)
    assert "uses only pulsed records" in card.conditions["drain_current"]
