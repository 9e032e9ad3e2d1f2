import numpy as np
import pytest

import soifit
from benchmarks.artefacts import bjt_ii as artefacts
from benchmarks.artefacts import frame
from benchmarks.bjt_ii import multiplication_error


@pytest.fixture
def table():
    return artefacts.load()


def warning(result, words):
    return next(one for one in result.card.warnings if words in one)


@pytest.mark.parametrize(("ohms", "worst"), [(300, 0.02), (5000, 0.05)])
def test_a_body_resistance_is_found_and_kept_out_of_m(table, ohms, worst):
    table = artefacts.body_resistance(table, ohms, None)
    result = soifit.extract("bjt-ii", table)
    assert result.passed and warning(result, "A body resistance of")
    assert result.card.parameters["RSERIES"].value == pytest.approx(ohms, rel=0.15)
    assert multiplication_error(table) < worst


@pytest.mark.parametrize("sign", [1, -1])
def test_gidl_is_named_and_kept_out_of_m(table, sign, tmp_path):
    table = artefacts.gidl(table, 2.1e-10, None)
    table[["vg", "vd", "vb", "id", "ib"]] *= sign
    result = soifit.extract("bjt-ii", table.assign(type="n" if sign > 0 else "p"))
    assert result.passed and "up to 300 pA" in warning(result, "GIDL of")  # at 125 °C
    assert result.card.parameters["M_TOP"].value == pytest.approx(0.3624, rel=1e-3)
    used = result.fit.rows.query("used == 1")
    assert (abs(used["ib_model"] - used["ib"]) < 1e-3 * abs(used["id"])).all()
    result.save(tmp_path, report=False)
    assert "IGIDL=" not in (tmp_path / "bjt-ii.lib").read_text()


def test_gidl_in_both_of_two_runs_is_taken_out_of_the_collector_current(examples):
    table = soifit.read(examples / "bjt-ii").to_frame().query("temp == 25")
    leak = artefacts.gidl(table, 2.1e-10, None)["id"] - table["id"]
    table[["id", "id_off"]] += leak.to_numpy()[:, None]
    table[["ib", "ib_off"]] -= leak.to_numpy()[:, None]
    assert multiplication_error(table) < 0.002


def test_noise_alone_gets_no_parasitic(table):
    table[["id", "ib"]] *= 1 + 0.005 * np.random.default_rng(1).standard_normal((len(table), 2))
    parameters = soifit.extract("bjt-ii", table).card.parameters
    assert not [name for name, entry in parameters.items() if entry.kind == "auxiliary" and entry.adjusted]


def test_one_curve_cannot_tell_gidl_from_ionization_and_says_so(table):
    result = soifit.extract("bjt-ii", table.query("temp == 25 and vb == 0.55 and device == 'L45'"))
    assert warning(result, "mistaken for ionization") and "IGIDL" not in result.card.parameters


def test_five_real_transistors_of_one_size_are_kept_apart(outside):
    result = soifit.extract("bjt-ii", sorted((outside / "cases" / "silicon").glob("npn13g2l_T0*")))
    assert result.passed and result.card.quality.rms < 0.04


def test_a_drift_along_the_curves_is_found(table):
    card = soifit.extract("bjt-ii", frame.drift("id", "ib")(table, 0.05, None)).card
    assert card.parameters["GAIN_DRIFT"].value == pytest.approx(0.05, rel=0.1)
