import numpy as np
import pytest

import soifit
from benchmarks.artefacts import frame
from benchmarks.artefacts import rbody as artefacts
from benchmarks.synthetic import rbody as synthetic


@pytest.fixture
def truth():
    return synthetic.random_card(np.random.default_rng(4))


@pytest.fixture
def table(truth):
    table = synthetic.sweeps(*truth, "n", steps=13)
    table["ib1"] *= 1 + 1e-3 * np.random.default_rng(0).standard_normal(len(table))
    return table.assign(ib2=-table["ib1"])


def body_error(result):
    """The worst error of the exported Rb."""
    return np.abs(result.fit["rb_model"] * result.fit["ref_ib1"] / 0.02 - 1).max()


def said(result, words):
    return any(words in warning for warning in result.card.warnings)


def test_clean_data_gets_no_parasitic(table):
    result = soifit.extract("rbody", table)
    assert [result.card.parameters[name].value for name in ("RCONTACT", "IOFFSET")] == [0, 0]
    assert not said(result, "contact resistance") and not said(result, "balance")


@pytest.mark.parametrize("m", [1, 4])
def test_a_contact_resistance_is_named_and_kept_out_of_the_card(table, m, tmp_path):
    ohms = 0.2 * 0.02 / table["ib1"].max() / m
    result = soifit.extract("rbody", artefacts.contact(table.assign(ib1=m * table["ib1"], m=m), ohms, None))
    assert result.passed and said(result, "A contact resistance of")
    assert result.card.parameters["RCONTACT"].value == pytest.approx(ohms, rel=0.03)
    assert body_error(result) < 0.01
    result.save(tmp_path, report=False)
    assert "RCONTACT=" not in (tmp_path / "rbody.lib").read_text()


def test_an_offset_is_named_and_kept_out_of_the_card(table):
    amperes = 0.05 * table["ib1"].min()
    result = soifit.extract("rbody", table.drop(columns="ib2").assign(ib1=table["ib1"] + amperes))
    assert result.card.parameters["IOFFSET"].value == pytest.approx(amperes, rel=0.1, abs=0)
    assert said(result, "offset") and body_error(result) < 0.005


def test_ib2_cancels_leakage_into_the_body(table):
    leak = 0.2 * table["ib1"] * (table["vg"] / 2) ** 3
    result = soifit.extract("rbody", table.assign(ib1=table["ib1"] - leak, ib2=table["ib2"] - leak))
    assert result.passed and said(result, "ib1 and ib2 do not balance")
    assert body_error(result) < 0.005


@pytest.mark.parametrize("factor", [0, 1])
def test_an_ib2_that_is_not_the_other_end_is_not_used(table, factor):
    result = soifit.extract("rbody", table.assign(ib2=factor * table["ib1"]))
    assert said(result, "ib2 is not the opposite") and body_error(result) < 0.005


def test_without_ib2_a_large_gate_current_is_named(table):
    assert said(
        soifit.extract("rbody", table.drop(columns="ib2").assign(ig=0.1 * table["ib1"])), "Record ib2"
    )


@pytest.mark.filterwarnings("error")
def test_temperatures_outside_the_model_are_refused_or_left_out(table):
    with pytest.raises(soifit.InputError, match="model's range, which is -200 to 400 °C"):
        soifit.extract("rbody", table.assign(temp=-268.95))
    result = soifit.extract("rbody", table.assign(temp=table["temp"].replace(-40.0, -268.95)))
    assert result.passed and said(result, "26 points outside the model's range")
    assert np.isnan(result.fit["rb_model"][result.fit["temp"] < -200]).all()


def test_scatter_does_not_become_scaling_and_a_short_is_named():
    table = artefacts.load()
    table = table[np.isclose(table["vg"] * 5, np.round(table["vg"] * 5))]
    device = table["device"].factorize()[0]
    factor = np.array([1.0, 1.06, 0.95, 1.04, 0.94, 1.02])[device]
    card = soifit.extract("rbody", table.assign(ib1=table["ib1"] * factor, ib2=table["ib2"] * factor)).card
    assert card.quality.passed and 0.03 < card.quality.scatter < 0.08
    assert card.parameters["NEFFO"].interval[0] < 5e24 < card.parameters["NEFFO"].interval[1]
    result = soifit.extract("rbody", artefacts.short(table, 3, np.random.default_rng(0)))
    assert result.passed and said(result, "w5_l0.25")


def test_a_drifting_gain_is_named_and_kept_out_of_the_card(table):
    result = soifit.extract("rbody", frame.drift("ib1", "ib2")(table, 0.04, None))
    assert result.card.parameters["GAIN_DRIFT"].value == pytest.approx(0.04, rel=0.05)
    assert said(result, "the readings rise by 4") and body_error(result) < 0.005
