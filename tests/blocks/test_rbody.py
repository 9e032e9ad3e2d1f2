import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.rbody import random_card_error, unseen_length_error
from benchmarks.synthetic import rbody as synthetic


@pytest.fixture
def table(examples):
    return soifit.read(examples / "rbody").to_frame()


@pytest.fixture(scope="module")
def example(examples):
    return soifit.extract("rbody", examples / "rbody")


def test_the_example_is_fitted_on_all_its_points(example):
    error = example.fit["ib1"] / example.fit["ib1_model"] - 1
    assert example.passed and example.fit["used"].all()
    assert np.sqrt(np.mean(error**2)) == pytest.approx(example.card.quality.rms, rel=1e-9)
    assert example.card.quality.rms <= 0.0042 and np.abs(error).max() <= 0.025


def test_one_width_leaves_the_width_terms_at_zero_and_says_so(example):
    entry = example.card.parameters["MUBW"]
    assert (entry.value, entry.status, entry.stderr) == (0, "undetermined", None)
    assert any("one width" in warning for warning in example.card.warnings)


def test_the_intervals_from_one_hot_temperature_reach_the_values_at_25_degrees():
    truth, shortest = synthetic.random_card(np.random.default_rng(3))
    hot = soifit.extract("rbody", synthetic.sweeps(truth, shortest, "n"), where="temp == 125").card.parameters
    assert hot["MUBO"].value < 0.9 * truth["MUBO"]
    for name in ("VFBO", "MUBO"):
        assert hot[name].interval[0] < truth[name] < hot[name].interval[1]


def test_the_card_is_monotonic_in_length_between_the_measured_ones(example):
    axes = {"vg": [-1.5, 0.5, 2], "vd": [0, 1.2], "temp": [-40, 125], "l": np.geomspace(80e-9, 1e-6, 60)}
    grid = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    rb = soifit.simulate(example.card, grid.assign(w=5e-6, vb1=0.01, vb2=-0.01)).table["rb_model"]
    assert (np.diff((rb * grid["l"]).to_numpy().reshape(-1, 60)) < 0).all()


@pytest.mark.parametrize("length", ["0.1u", "0.15u", "0.25u", "0.5u"])
def test_a_length_that_was_left_out_is_predicted(length):
    assert unseen_length_error(length) <= 0.015


@pytest.mark.parametrize("seed", range(5))
def test_random_cards_with_noise_and_outliers(seed):
    assert random_card_error(seed) < 0.002


def test_clean_data_gives_back_the_card_with_just_its_terms():
    truth, shortest = synthetic.random_card(np.random.default_rng(3))
    card = soifit.extract("rbody", synthetic.sweeps(truth, shortest, "p")).card
    terms = {
        name for name, entry in card.parameters.items() if entry.kind == "term" and entry.value not in (0, 1)
    }
    assert terms == {name for name in truth if name.endswith(("L", "W"))}
    for name in (*terms, "NEFFO", "MUBO", "VFBO", "STMUBO"):
        assert card.parameters[name].value == pytest.approx(truth[name], rel=0.02, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_stages_find_a_curve_where_none_has_both_drain_and_substrate_at_0_v(seed):
    truth, shortest = synthetic.random_card(np.random.default_rng(seed))
    table = synthetic.sweeps(truth, shortest, "n").query("not (vd == 0 and ve == 0)")
    card = soifit.extract("rbody", table).card
    assert not card.analysis.stages[0].skipped and card.quality.rms < 5e-4
    assert card.parameters["NEFFO"].value == pytest.approx(truth["NEFFO"], rel=0.02, abs=0)


def test_a_single_sweep_gives_a_card_and_names_the_skipped_stages(table):
    card = soifit.extract("rbody", table, where="l == 1u and vd == 0 and temp == 25 and ve == 0").card
    assert card.quality.passed and card.quality.rms < 0.003
    assert {card.parameters[name].status for name in ("STMUBO", "FACBCO", "CFO", "MUBL")} == {"undetermined"}
    assert sum(bool(stage.skipped) for stage in card.analysis.stages) == 4


def test_each_row_that_is_left_out_has_its_reason(table):
    table["flag"] = np.where(table.index == 5, "compliance", "")
    table.loc[100, "ib1"], table.loc[200, "ib1"], table.loc[300, "vb1"] = np.nan, 3 * table["ib1"][200], -0.01
    rows = soifit.extract("rbody", table).fit.rows
    assert rows.loc[rows["used"] == 0, "reason"].to_dict() == {
        5: "flagged: compliance",
        100: "no value for ib1",
        200: "outlier",
        300: "no voltage between the body contacts",
    }


def test_the_order_of_the_rows_does_not_matter(table, example):
    result = soifit.extract("rbody", table.sample(frac=1, random_state=0))
    assert result.card.quality.rms == pytest.approx(example.card.quality.rms, rel=0.05)


@pytest.mark.parametrize("scatter", [0.002, 0.3])
def test_a_plain_resistor_never_passes(table, scatter):
    table = table.query("l == 1e-6")
    current = 1e-6 * np.exp(scatter * np.random.default_rng(0).standard_normal(len(table)))
    assert not soifit.extract("rbody", table.assign(ib1=current)).passed


def test_the_models_own_error_on_a_few_curves_is_no_drift(table):
    card = soifit.extract("rbody", table, where="vd == 0 and temp == 25 and ve == 0").card
    assert card.parameters["GAIN_DRIFT"].value == 0 and card.quality.rms < 0.005
