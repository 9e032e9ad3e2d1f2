"""Width terms, offsets, and the choice between the two forms of ionization."""

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks import refsim_cmg
from benchmarks.artefacts import frame
from benchmarks.artefacts import leakage as artefacts
from soifit.blocks import load_block
from soifit.blocks.common.drift import elapsed
from soifit.cards.card import card_values
from soifit.models import cmg

OFF = {"vg": np.linspace(-1.6, 0.2, 19), "vd": [0.05, 0.5, 1.2], "vb": [0.0, -0.6]}
HOST_COLUMNS = {"qia": "host_qia", "vdseff": "host_vdseff"}


def test_a_width_term_is_found_and_written_for_each_host(device, measure):
    parts = []
    for width in (2e-6, 4e-6, 2e-5):
        device.size["w"] = width
        parts.append(measure(["gidl"], card={"BGIDL": 1.3e9 + 4e8 * 1e-6 / width}, **OFF)[0])
    card = soifit.extract("gidl", pd.concat(parts), fix={"PGIDL": 1}).card
    values = card_values(card)
    assert values["WBGISL"] == values["WBGIDL"] == pytest.approx(4e8, rel=0.03)
    fins, planar, _ = (model.values for model in load_block("gidl").export(card).models)
    assert "WBGIDL" not in fins
    assert fins["NBGIDL"] / 100 == pytest.approx(
        values["WBGIDL"] / 6, rel=1e-12
    )  # 100 fins of 60 nm are 6 µm
    assert planar["WBGIDL"] / planar["BGIDL"] == pytest.approx(values["WBGIDL"] / values["BGIDL"], rel=1e-12)


def test_a_term_in_the_number_of_fins_counts_those_of_one_finger():
    card, one = {"HFIN": 4e-8, "BGIDL": 1e9, "NBGIDL": 6e8}, np.ones(1)
    at = cmg.OperatingPoint(one, one, one, one, 12 * 8e-8 * one, one, finger=3 * 8e-8 * one)
    assert cmg.local(card, "BGISL", at) == pytest.approx(1.2e9, rel=1e-12)


@pytest.mark.parametrize(
    ("recipe", "mechanism", "terminal", "name"),
    [("gidl", "gidl", "ib", "BGIDL"), ("gate-tunnelling", "gate", "ig", "AIGS")],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_is_taken_off_and_named(measure, recipe, mechanism, terminal, name, sign):
    table, truth = measure([mechanism], vg=np.linspace(-1.6, 1.0, 53), vd=[0.0, 0.5, 1.0], vb=[0.0, -0.5])
    offset = sign * table[terminal].abs().max() / 100
    table[terminal] += offset
    result = soifit.extract(recipe, table, columns=HOST_COLUMNS, fix={"PGIDL": 1} if recipe == "gidl" else {})
    entry, fit = result.card.parameters[name], result.fit.to_frame().query("used == 1")
    assert abs(entry.value - truth[name]) < 3 * entry.stderr < 0.3 * truth[name]
    assert any("does not change with the gate" in warning for warning in result.card.warnings)
    assert fit[terminal].abs().min() < 5 * abs(offset)
    assert ((fit[terminal + "_model"] - fit[terminal]) / (fit[terminal] - offset)).abs().max() < 0.1
    assert soifit.simulate(result.card, table, columns=HOST_COLUMNS).rms < 0.05


def test_the_second_form_of_ionization_is_taken_where_it_fits_better_unless_the_user_chooses():
    table = soifit.read(refsim_cmg.load("ii2").path).to_frame().drop(columns="iimod", errors="ignore")
    table = table[(table["temp"] == 25) & (table["l"] == table["l"].min())]
    own, first = (soifit.extract("impact-ionization", table, settings=s).card for s in ({}, {"iimod": 1}))
    assert (card_values(own)["IIMOD"], card_values(first)["IIMOD"]) == (2, 1)
    assert own.quality.rms < first.quality.rms / 2
    assert any("Two forms" in note for note in own.analysis.notes)


def said(card, words):
    return any(words in warning for warning in card.warnings)


@pytest.mark.parametrize("drift", [0.0, 0.06, -0.12])
def test_a_drifting_gain_is_named_and_does_not_become_scaling(measure, drift):
    table, truth = measure(["gidl"], l=(1e-7, 3e-7), temp=(25, 100), **OFF)
    card = soifit.extract("gidl", frame.drift("ib", "id", "is")(table, drift, None), fix={"PGIDL": 1}).card
    values = card_values(card)
    assert values["GAIN_DRIFT"] == pytest.approx(drift, abs=0.015) and values["LBGIDL"] == 0
    assert values["TGIDL"] == pytest.approx(truth["TGIDL"], rel=0.02)
    assert said(card, "The gain seems to drift") == bool(drift)
    assert bool(card.quality.reservations) == (abs(drift) > 0.1)


def test_the_order_of_the_files_is_no_drift(measure, tmp_path):
    for name, l in (("a", 1e-7), ("b", 3e-7)):
        measure(["gidl"], l=(l,), **OFF)[0].to_csv(tmp_path / f"{name}.csv", index=False)
    since = elapsed(soifit.read(tmp_path)).reshape(2, -1)
    np.testing.assert_allclose(since[0], since[1], atol=1e-12)
    assert np.ptp(since) == pytest.approx(0.5, abs=0.01)


def test_tunnelling_in_accumulation_is_kept_out_of_gidl(device, measure):
    """It is strong enough to turn the body's current round."""
    strong = {"AGIDL": 2e-9, "AIGBACC": 0.0125, "BIGBACC": 1.6e-3}
    table, truth = measure(["gidl", "gate"], card=strong, vg=np.linspace(-1.6, 0.2, 37), vd=[0.8, 1.2, 1.6])
    clean = measure(["gidl"], card=strong, vg=np.linspace(-1.6, 0.2, 37), vd=[0.8, 1.2, 1.6])[0]
    assert (table["ib"] > 0.5 * clean["ib"])[clean["ib"] < -1e-9].any()
    card = soifit.extract("gidl", table, fix={"PGIDL": 1}).card
    assert card.quality.rms < 0.03 and said(card, "flows against GIDL")
    assert card_values(card)["BGIDL"] == pytest.approx(truth["BGIDL"], rel=0.03)
    assert "ACC_J" not in load_block("gidl").export(card).models[0].values
    assert "ACC_J" not in soifit.extract("gidl", clean).card.parameters


def test_junction_leakage_is_taken_off_the_sweeps_that_have_no_flat_part():
    data = artefacts.DATA_SETS[0]
    clean = card_values(soifit.extract("gidl", data.load(), **data.options).card)
    card = soifit.extract("gidl", artefacts.junction_leakage(data.load(), 3e-11, None), **data.options).card
    assert card.quality.rms < 0.01
    assert card_values(card)["CGISL"] == pytest.approx(clean["CGISL"], rel=0.03)


def test_a_steep_curve_on_a_coarse_grid_is_not_taken_for_noise():
    assert soifit.show(artefacts.measured("gidl"))[0].noise["ib"] < 1e-12  # 2e-14 A was added
