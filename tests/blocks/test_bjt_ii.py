import numpy as np
import pytest

import soifit
from benchmarks.bjt_ii import REFERENCE_FITS, TRUTH, error_on_reference_window, multiplication_error

CURRENTS = ["id", "ib", "id_off", "ib_off"]


@pytest.fixture
def table(examples):
    return soifit.read(examples / "bjt-ii").to_frame()


def noisy(table):
    table[CURRENTS] *= 1 + 0.005 * np.random.default_rng(0).standard_normal((len(table), 4))
    return table


@pytest.mark.parametrize("dropped", [[], ["id_off", "ib_off"], ["ib", "ib_off"]])
def test_bsimsoi_multiplication_is_recovered(table, dropped):
    assert multiplication_error(table.drop(columns=dropped)) < 0.001


def test_the_card_is_bsimsois_own_and_predicts_both_currents(table):
    result = soifit.extract("bjt-ii", table)
    found = {name: result.card.parameters[name].value for name in (*TRUTH, "IIIMOD")}
    assert found == pytest.approx(TRUTH | {"IIIMOD": 1}, rel=0.01, abs=0)
    used = result.fit.rows.query("used == 1")
    for name in ("id", "ib"):
        assert (abs(used[f"{name}_model"] - used[name]) < 1e-4 * used["id"]).all()


def test_p_type_mirrors_n_type(table):
    mirrored = table.assign(type="p", **{name: -table[name] for name in ["vg", "vd", "vb", "is", *CURRENTS]})
    n, p = (soifit.extract("bjt-ii", one) for one in (table, mirrored))
    assert p.card.parameters == n.card.parameters
    np.testing.assert_array_equal(p.fit["ib_model"], -n.fit["ib_model"])


def test_with_noise_the_card_says_what_trades(table):
    card = soifit.extract("bjt-ii", noisy(table)).card
    assert card.quality.passed
    assert {"VBCI", "MBJTII"} in [{first, second} for first, second, _ in card.analysis.correlations]
    assert any("Strongly correlated" in warning for warning in card.warnings)
    low, high = card.parameters["C_OVER_E"].interval
    assert low < TRUTH["CBJTII"] / TRUTH["EBJTII"] < high < 1.03 * low


def test_one_length_and_temperature_leave_their_parameters_open(table):
    card = soifit.extract("bjt-ii", table, where="l == 45n and temp == 25").card
    assert card.quality.passed
    assert [(card.parameters[n].value, card.parameters[n].status) for n in ("CBJTII", "TVBCI")] == [
        (0, "undetermined")
    ] * 2


@pytest.mark.parametrize("temp", [85, 125])
def test_one_temperature_far_from_tnom_does_not_give_vbci(table, temp):
    """The fit sees VBCI·(1 + TVBCI·ΔT/T) alone, and the card states VBCI at TNOM."""
    card = soifit.extract("bjt-ii", table, where=f"temp == {temp}").card
    assert abs(card.parameters["VBCI"].value - TRUTH["VBCI"]) > 0.05
    assert card.quality.passed and card.parameters["VBCI"].status == "undetermined"
    assert card.parameters["ABJTII"].value == pytest.approx(TRUTH["ABJTII"], rel=1e-3, abs=0)


def test_spoilt_points_do_not_move_the_multiplication(table):
    table = table.drop(columns=["id_off", "ib_off"])
    table.loc[np.random.default_rng(0).choice(len(table), 15), "ib"] *= 5
    assert multiplication_error(table) < 0.005


def test_data_without_ionization_gives_no_card(table):
    table = noisy(table.assign(id=table["id_off"], ib=table["ib_off"]))
    for one in (table, table.drop(columns=["id_off", "ib_off"])):
        card = soifit.extract("bjt-ii", one).card
        assert not card.quality.passed and "not visible" in card.warnings[0]


def test_a_card_gives_the_multiplication_from_biases_alone(table):
    result = soifit.extract("bjt-ii", table)
    prediction = soifit.simulate(result.card, table[["l", "temp", "vd", "vb"]])
    assert prediction.rms is None
    np.testing.assert_array_equal(
        prediction.table["multiplication_model"], result.fit["multiplication_model"]
    )


@pytest.mark.parametrize("name", REFERENCE_FITS)
def test_real_bipolar_transistors_fit_as_well_as_by_hand(measured, name, tmp_path):
    result = soifit.extract("bjt-ii", measured / "ihp-sg13g2/HBT" / name / "fo_vb_RF.mdm")
    assert result.passed
    assert 100 * error_on_reference_window(result.fit.to_frame()) <= REFERENCE_FITS[name]
    result.save(tmp_path)
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")
