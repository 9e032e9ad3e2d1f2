"""The figures of invented transistor curves, whose threshold is 370 mV unless the test says otherwise."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soifit
from soifit.blocks import load_block
from soifit.blocks.leakage.subthreshold.summary import odd_devices
from soifit.blocks.leakage.subthreshold.transconductance import steepest_tangent
from soifit.cards.card import card_values

CURVES = Path(__file__).parent / "curves"


def extracted(name, **options):
    result = soifit.extract("subthreshold", CURVES / f"{name}.csv", **options)
    assert result.passed
    return result, card_values(result.card), " ".join(result.card.warnings)


def devices(result, folder):
    result.save(folder, report=False)
    return pd.read_csv(folder / "devices.csv")


def millivolts(volts):
    return np.round(1e3 * np.asarray(volts)).tolist()


def test_the_two_directions_of_a_sweep_are_kept_apart():
    _, values, warnings = extracted("hysteresis_10mV")
    assert millivolts([values[name] for name in ("VTH", "VTHDOWN", "HYSTERESIS")]) == [370, 380, 10]
    assert "370 mV on the way up" in warnings


@pytest.mark.parametrize(
    ("name", "column", "thresholds"),
    [("stress", "stress_time", {0: 370, 1000: 400}), ("backgate", "ve", {-2: 410, 0: 370, 2: 330})],
)
def test_each_value_of_another_column_has_its_own_result(tmp_path, name, column, thresholds):
    result, values, warnings = extracted(name)
    table = devices(result, tmp_path)
    assert dict(zip(table[column], millivolts(table["vth"]), strict=True)) == thresholds
    assert millivolts(values["VTH"]) == 370
    assert f"several values of {column}" in warnings
    assert soifit.simulate(result.card, CURVES / f"{name}.csv").rms < 0.02
    assert values.get("DVTHDVE", -0.02) == pytest.approx(-0.02, rel=0.01)
    assert ("DVTHDVE" in values) == (column == "ve")


def test_the_device_of_the_figures_is_named_and_plotted_beside_the_trend_with_width():
    result, values, warnings = extracted("widths")
    assert millivolts([values["VTH"], values["ROLLOFFW"]]) == [370, -100]
    assert "figures are for W10 " in warnings
    curve, trend = load_block("subthreshold").figures(result.card, result.fit).main
    assert (curve.title.split(":")[0], trend.title) == ("W10", "Threshold against W")


def test_one_bad_device_is_named_and_left_out_of_the_mean(tmp_path):
    result, values, _ = extracted("one_bad")
    assert ["D77" in words for words in result.card.quality.reservations] == [True]
    table = devices(result, tmp_path).set_index("device")
    assert list(table.index[table["unlike"] == 1]) == ["D77"]
    assert values["VTH"] == pytest.approx(table["vth"].drop("D77").mean(), abs=1e-9)


def test_the_median_of_the_others_is_without_the_odd_device():
    frame = pd.DataFrame(
        {"L": 1e-6, "W": 1e-6, "T": 25.0, "Vth": [0.36, 0.38, 0.9], "Swing": 0.07, "Ion": 1e-4}
    )
    assert odd_devices(frame, []).to_dict("index") == {2: {"figure": "Vth", "median": 0.37, "count": 2}}


def test_the_criterion_is_the_users_and_a_setting_that_nothing_reads_is_named():
    _, values, warnings = extracted("plain", settings={"icc": "300n", "ic_c": "1u", "tox": "2n"})
    curve = pd.read_csv(CURVES / "plain.csv", comment="#").query("vd < 0.1")
    assert values["VTH"] == pytest.approx(np.interp(np.log(3e-6), np.log(curve["id"]), curve["vg"]), abs=1e-6)
    assert "--set tox has no effect" in warnings
    assert "--set ic_c" in warnings
    assert "--set icc" not in warnings


@pytest.mark.parametrize("icc", [0, 300, "plenty"])
def test_a_criterion_that_cannot_be_is_refused(icc):
    with pytest.raises(soifit.InputError, match="--set icc=300n"):
        extracted("plain", settings={"icc": icc})


def test_a_repeated_sweep_is_said_to_be_pooled():
    table = soifit.read(CURVES / "plain.csv").to_frame()
    card = soifit.extract("subthreshold", pd.concat([table, table.assign(vg=table["vg"] + 0.025)])).card
    assert "differ by up to 25 mV" in card.quality.reservations[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_on_state_figures_of_a_textbook_transistor(sign):
    def current(gate, vd):
        source, drain = (np.logaddexp(0, (gate - 0.4 - v) / 0.07) * 0.07 for v in (0, vd))
        return 1e-3 * (source**2 - drain**2) / (1 + 0.3 * source)

    gate, fine = np.linspace(-0.2, 1.5, 69), np.linspace(0, 1.5, 15001)
    curves = [pd.DataFrame({"vg": gate, "vd": vd, "id": current(gate, vd)}) * sign for vd in (0.05, 1.5)]
    table = pd.concat(curves).assign(w=1e-5, l=1e-6, temp=27, type="n" if sign > 0 else "p")
    values, gm = (
        card_values(soifit.extract("subthreshold", table).card),
        np.gradient(current(fine, 0.05), fine),
    )
    peak = fine[gm.argmax()]
    assert values["VTHGM"] == pytest.approx(peak - current(peak, 0.05) / gm.max() - 0.025, abs=1e-3)
    assert values["GMMAX"] == pytest.approx(gm.max(), rel=5e-3)
    assert values["GMMAXSAT"] == pytest.approx(np.gradient(current(fine, 1.5), fine).max(), rel=0.02)
    assert values["ION"] == pytest.approx(current(1.5, 1.5), rel=1e-9)


def test_noise_does_not_lift_the_peak_of_gm():
    gate, rng = np.linspace(0, 1.5, 151), np.random.default_rng(1)
    clean = 1 + np.tanh((gate - 0.7) / 0.5)
    peaks = [steepest_tangent(gate, clean * rng.normal(1, 0.01, 151), 0.01 * clean).gm for _ in range(20)]
    assert np.mean(peaks) == pytest.approx(2, rel=0.03)
    assert not steepest_tangent(gate, gate**2, 1e-6 + 0 * gate).is_peak


def test_output_curves_beside_the_gate_sweeps_change_no_figure(measure):
    transfer = measure([], vg=np.linspace(-0.2, 0.8, 41), vd=[0.05, 1.0], temp=[25, 100])[0]
    output = measure([], vg=np.linspace(0, 1, 6), vd=np.linspace(0.1, 1.4, 14), temp=[100])[0]
    alone, both = (
        card_values(soifit.extract("subthreshold", t).card) for t in (transfer, [transfer, output])
    )
    for name in ("EAIOFF", "DIBL", "IOFF", "DVTHDT"):
        assert both[name] == pytest.approx(alone[name], rel=1e-9, abs=0)


def test_a_card_that_fails_on_other_leakage_says_so(measure):
    table = measure([], vg=np.linspace(0, 0.8, 33), vd=[0.8])[0]
    leak = 0.008 * 1e-7 * table["w"] / table["l"]
    card = soifit.extract("subthreshold", table.assign(id=table["id"] + leak, ig=-leak)).card
    assert "Other leakage adds to the drain current" in card.quality.failures[0]
