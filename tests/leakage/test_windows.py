"""Each recipe finds its own mechanism among the others, and nothing where there is none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import soifit
from soifit.blocks.leakage.common.sweeps import plateau, valley
from soifit.cards.card import card_values

ALL = ("gidl", "gate", "ionization")
GATE = np.linspace(-1.6, 1.6, 65)
FULL = {"vg": GATE, "vd": [0.0, 0.05, 0.6, 1.0, 1.5], "vb": [0.0, -0.5]}
HOST_COLUMNS = {"qia": "host_qia", "vdseff": "host_vdseff"}
RECIPES = ("gidl", "gate-tunnelling", "impact-ionization", "subthreshold")


def assert_recovered(card, truth, names):
    assert card.quality.passed, card.warnings
    for name in names:
        entry = card.parameters[name]
        assert entry.status == "fitted", name
        assert abs(entry.value - truth[name]) < 4 * entry.stderr < 0.3 * abs(truth[name]), name


@pytest.mark.parametrize(
    ("recipe", "names"),
    [
        ("gidl", ["BGIDL", "CGIDL", "EGIDL"]),
        ("gate-tunnelling", ["AIGS", "BIGS", "AIGC", "BIGC"]),
        ("impact-ionization", ["ALPHA1", "BETA0"]),
    ],
)
def test_each_mechanism_is_found_among_all_three(measure, recipe, names):
    table, truth = measure(ALL, **FULL)
    result = soifit.extract(recipe, table, columns=HOST_COLUMNS)
    assert_recovered(result.card, truth, names)
    fit = result.fit.to_frame()
    assert ((fit["used"] == 1) == (fit["reason"] == "")).all()


@pytest.mark.parametrize(("recipe", "absent"), list(zip(RECIPES, ALL, strict=False)))
def test_the_other_two_do_not_pass_for_an_absent_mechanism(measure, recipe, absent):
    result = soifit.extract(recipe, measure(set(ALL) - {absent}, **FULL)[0])
    assert not result.passed
    assert "not visible" in result.card.quality.failures[0]
    assert not any(entry.status == "fitted" for entry in result.card.parameters.values())
    assert result.fit.rows.filter(like="_model").isna().all(axis=None)


@pytest.mark.parametrize("recipe", RECIPES)
def test_noise_offsets_and_ohmic_leaks_are_not_fitted(measure, recipe):
    table, rng = measure([], **FULL)[0], np.random.default_rng(0)
    leaks = {
        "ig": table["vg"] * 1e-9,
        "ib": (table["vb"] - table["vd"]) * 1e-9,
        "id": table["vd"] * 1e-9,
        "is": 0,
    }
    table = table.assign(
        **{n: leak + 2e-11 + 1e-12 * rng.normal(size=len(table)) for n, leak in leaks.items()}
    )
    assert "not visible" in soifit.extract(recipe, table).card.quality.failures[0]


def test_a_diode_from_body_to_gate_spoils_neither_card(measure):
    table, truth = measure(
        ALL, card={"IGBMOD": 0}, vg=np.linspace(-0.7, 1.6, 47), vd=[0.05, 1, 1.5], vb=[0, -0.5]
    )
    diode = 1e-17 * np.exp((table["vb"] - table["vg"]) / 0.03)
    table = table.assign(ig=table["ig"] - diode, ib=table["ib"] + diode)
    gate = soifit.extract("gate-tunnelling", table, columns=HOST_COLUMNS).card
    assert_recovered(gate, truth, ["AIGS", "AIGC"])
    assert card_values(gate)["IGBMOD"] == 0
    assert_recovered(soifit.extract("gidl", table, fix={"PGIDL": 1}).card, truth, ["BGIDL", "EGIDL"])


@pytest.mark.parametrize("crossing", [-0.905, -0.92, -0.945])
def test_tunnelling_that_just_outgrows_gidl_is_no_diode(measure, crossing):
    """The body's current is their difference, which rises as steeply as a diode's where it crosses zero."""
    table = measure([], vg=np.linspace(-1.0, 0.2, 25), vd=[0.05], vb=[0.0])[0]
    tunnelling, gidl = (5e-8 * np.exp((crossing - table["vg"]) / volts) for volts in (0.1, 0.2))
    table = table.assign(ig=-3 * tunnelling, ib=tunnelling - gidl, id=table["id"] + gidl + 2 * tunnelling)
    result = soifit.extract("gidl", table)
    assert (table["ib"] > 0).sum() == 2
    assert not any("diode" in text for text in (*result.card.warnings, *result.fit.to_frame()["reason"]))


def test_gidl_is_the_largest_leakage_at_the_end_of_a_sweep_too(measure):
    table = measure(["gidl"], card={"AGIDL": 1e-6}, vg=np.linspace(-1.4, 0.0, 15), vd=[0.9, 1.2])[0]
    assert (table["ib"].abs() > 10 * table["is"].abs()).all() and table["is"].abs().max() > 1e-11
    (found,) = (one for one in soifit.extract("gidl", table).card.analysis.tables if "largest" in one.title)
    assert [row[:2] for row in found.rows] == [["GIDL", len(table)]]


def test_junction_leakage_is_kept_out_of_gidl(measure):
    table, truth = measure(["gidl"], vg=np.linspace(-1.6, 1.0, 53), vd=[0.05, 0.5, 1.0], vb=[0.0, -0.5])
    result = soifit.extract("gidl", table.assign(ib=table["ib"] - 2e-10, id=table["id"] + 2e-10))
    assert_recovered(result.card, truth, ["BGIDL", "CGIDL", "EGIDL"])
    fit = result.fit.to_frame()
    assert table.loc[fit["used"] == 1, "ib"].max() < -2 * 0.95 * 2e-10
    assert "within the offset or junction leakage" in set(fit["reason"])


def test_gidl_from_the_drain_alone_warns_of_the_overlap(measure):
    table, truth = measure(["gidl"], vg=GATE, vd=[0.4, 0.8, 1.2])
    card = soifit.extract("gidl", table.drop(columns=["ib", "ig", "is"])).card
    assert_recovered(card, truth, ["BGIDL", "CGIDL"])
    assert any("mistaken for GIDL" in warning for warning in card.warnings)


def test_a_path_that_was_not_measured_is_switched_off_and_said_to_be(measure):
    table, truth = measure(["gate"], vg=np.linspace(-1.6, 0, 33), vd=[0.0, 0.5, 1.0])
    card = soifit.extract("gate-tunnelling", table).card
    assert_recovered(card, truth, ["AIGS"])
    assert any("no tunnelling to the channel" in warning for warning in card.warnings)
    on = measure(["gate"], vg=[1.0, 1.2, 1.4], vd=[0.0])[0]
    assert (soifit.simulate(card, on, columns=HOST_COLUMNS).table["ig_model"] < on["ig"] / 2).all()


def test_a_hump_fails_the_subthreshold_card(measure):
    table = measure([], vg=np.linspace(-0.4, 0.8, 61), vd=[0.05, 1.0])[0].drop(columns=["is", "ig", "ib"])
    assert soifit.extract("subthreshold", table).passed
    edge = 5e-3 * 1e-7 * table["w"] / table["l"] / (1 + np.exp(-(table["vg"] + 0.1) / 0.03))
    assert not soifit.extract("subthreshold", table.assign(id=table["id"] + edge)).passed


@given(st.floats(-0.6, 0.6), st.floats(1e-12, 1e-8))
def test_the_valley_lies_where_two_branches_cross_and_is_no_plateau(crossing, size):
    volts = np.linspace(-1, 1, 81)
    current = size * np.cosh((volts - crossing) / 0.05)
    place, rises = valley(current, 1e-14)
    assert rises
    assert abs(volts[place] - crossing) < 0.04
    assert np.isnan(plateau(volts, current, 1e-14))
