"""`soifit simulate` with a model file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.synthetic.process import NOISE, NOISE_FLOOR, PULSED_NOISE
from tests.hosts.support import bulk_currents, bulk_models, output_rows, pdf_words, rms

pytestmark = pytest.mark.usefixtures("ngspice")
PULSED = {"w": 2e-5, "l": 2.5e-7, "temp": 25, "vdd": 0.6, "r_sense": 0, "vg_on": 0.7, "vg_off": 0}


@pytest.fixture
def true_file(process, tmp_path):
    (tmp_path / "true.lib").write_text(process.truth)
    return tmp_path / "true.lib"


@pytest.mark.parametrize("polarity", "np")
def test_the_true_cards_give_the_data_to_its_noise(true_file, examples, polarity):
    found = soifit.simulate(true_file, examples / "process" / polarity, model=f"{polarity}fet")
    table = found.table.rows
    dc, pulsed = table[table["t"].isna()], table[table["t"].notna()]
    for name in ("id", "ig", "ib"):
        sigmas = (dc[f"{name}_model"] - dc[name]) / np.hypot(NOISE * dc[name], NOISE_FLOOR)
        assert rms(sigmas) < 1.1 and sigmas.abs().max() < 5, name
    terminals = dc[["id_model", "ig_model", "is_model", "ib_model"]].to_numpy()
    assert (np.abs(terminals.sum(axis=1)) < 1e-4 * np.abs(terminals).max(axis=1) + 1e-15).all()
    assert rms((pulsed["id_model"] - pulsed["id"]) / pulsed["id_dc"]) < 1.2 * PULSED_NOISE
    assert found.rms < 2 * NOISE and set(found.errors) == {"current", "region", "device"}


@pytest.mark.parametrize("polarity", "np")
def test_rows_without_vb_are_a_floating_device(true_file, simulated, polarity):
    curves = simulated / "process" / f"floating_{polarity}.csv"
    table = soifit.simulate(true_file, curves, model=f"{polarity}fet").table.rows.query("vd != 0")
    np.testing.assert_allclose(table["id_model"], table["id"], rtol=1e-4, atol=0)


def test_a_pulsed_device_with_its_body_tied_has_no_overshoot(true_file, examples):
    records = examples / "process" / "n" / "pulsed.csv"
    table = soifit.simulate(
        true_file, records, model="nfet", settings={"vb": 0}, where="vdd < 0.7"
    ).table.rows
    assert np.ptp(table["id_model"]) < 0.01 * np.ptp(table["id"])


def test_the_rows_set_the_temperature_and_not_the_file(tmp_path):
    (tmp_path / "host.lib").write_text(".temp 100\n.options gmin=1e-9\n" + bulk_models())
    rows = pd.concat([output_rows().assign(temp=-40), output_rows().assign(temp=60, vg=0.2)])
    table = soifit.simulate(tmp_path / "host.lib", rows, model="nfet").table.rows
    true = bulk_currents(bulk_models(), "nfet", rows)
    np.testing.assert_allclose(table["id_model"], true["id"], rtol=1e-4, atol=0)


def test_named_pins_are_followed_in_any_order(tmp_path):
    inside = "rs source s 1k\nm1 drain gate s b nfet w={w} l={l}"
    library = f"{bulk_models()}.subckt turned source gate drain b w=1u l=1u\n{inside}\n.ends\n"
    (tmp_path / "turned.lib").write_text(library)
    (tmp_path / "plain.lib").write_text(library.replace("source gate drain b", "drain gate source b"))
    turned, plain = (
        soifit.simulate(tmp_path / name, output_rows(), model="turned").table.rows["id_model"]
        for name in ("turned.lib", "plain.lib")
    )
    np.testing.assert_allclose(turned, plain, rtol=1e-6, atol=1e-15)


def test_the_command_writes_the_currents_and_a_report(cli, program):
    Path("host.lib").write_text(bulk_models(u0=0.044))
    rows = output_rows()
    true, expected = (bulk_currents(text, "nfet", rows) for text in (bulk_models(), bulk_models(u0=0.044)))
    rows.assign(id=true["id"]).to_csv("data.csv", index=False)
    done = cli("simulate", "host.lib", "data.csv", "--model", "nfet", "-o", "out.csv")
    assert done.exit_code == 0, done.output
    table = pd.read_csv("out.csv", comment="#")
    for name in ("id", "ig", "is", "ib"):
        np.testing.assert_allclose(table[f"{name}_model"], expected[name], rtol=1e-4, atol=1e-15)
    words = pdf_words("out.pdf", program)
    assert "Noise-weighted error by region" in words and "The model is in host.lib" in words


def test_a_train_starts_from_the_steady_state_with_the_gate_off(true_file):
    times = [1e-7, 1e-6, 1e-5]
    first_pulse = pd.DataFrame({"t_pulse": times, "pulse": 1, "t_on": 2e-5, "t_off": 1e-6, **PULSED})
    records = [pd.DataFrame({"t": times, "t_off": t_off, **PULSED}) for t_off in (1e-6, 100.0)]
    found = soifit.simulate(true_file, [first_pulse, *records], model="nfet").table["id_model"]
    train, after_short, after_long = found.reshape(3, -1)
    np.testing.assert_allclose(train, after_long, rtol=0, atol=0.02 * np.abs(after_long - after_short).min())


def test_records_of_one_size_keep_their_own_count_of_parallel_devices(true_file):
    found = soifit.simulate(
        true_file, pd.DataFrame({"m": [1, 4], "t": 1e-6, "t_off": 1e-6, **PULSED}), model="nfet"
    ).table["id_model"]
    assert found[1] / found[0] == pytest.approx(4, rel=1e-6, abs=0)
