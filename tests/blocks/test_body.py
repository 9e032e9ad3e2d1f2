import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import soifit
from benchmarks.synthetic import body as synthetic
from soifit.blocks.body.stimulus import read_stimulus
from soifit.blocks.common.rows import Rows
from soifit.lots.selection import selected
from soifit.measurements.row_filter import Condition
from soifit.models import floating_body as model
from soifit.models.body_transient import ConstantBias
from soifit.planning.plan_file import plan_text
from soifit.support.shipped import shipped

SPLIT = ("GD", "GB", "TAU")


def statuses(result, names):
    return {result.card.parameters[name].status for name in names}


def assert_recovers(result, device, names, rel):
    truth = synthetic.truth(device)
    assert result.passed
    assert {name: result.card.parameters[name].value for name in names} == {
        name: pytest.approx(truth[name], rel=rel, abs=0) for name in names
    }
    assert "undetermined" not in statuses(result, names)


@pytest.fixture(scope="module")
def example(examples):
    return soifit.extract("body", examples / "body")


@pytest.fixture
def device():
    """A device that settles in about 20 ms, with no load resistor; and its header."""
    rng = np.random.default_rng(4)
    body, header = synthetic.random_device(rng)
    speed = 30 / (body.gb / body.cb)
    body = replace(body, gb=body.gb * speed, gd=body.gd * speed, isat=body.isat * speed)
    return body, header | {"type": "n", "r_sense": 0.0}


def test_the_example_fits_and_its_body_potential_is_the_simulators(example):
    assert example.passed and example.card.quality.rms < 0.002
    np.testing.assert_allclose(example.fit["vbody_model"], example.fit["vbody"], atol=5e-3, rtol=0)
    assert "undetermined" not in statuses(example, SPLIT)


def test_the_answer_column_is_not_read(example, examples):
    blind = soifit.extract("body", soifit.read(examples / "body").to_frame().drop(columns="vbody"))
    assert blind.card.parameters == example.card.parameters


def test_a_train_that_was_not_fitted_is_predicted(example, examples):
    assert soifit.simulate(example.card, examples / "body-train").rms < 0.01


def test_a_train_alone_gives_a_card(examples):
    result = soifit.extract("body", examples / "body-train")
    assert result.passed and result.card.quality.rms < 0.003


def test_another_simulator_under_a_load_fits_with_the_split_left_open(simulated):
    result = soifit.extract("body", simulated / "body_spice_a.csv")
    assert result.passed and result.card.quality.rms < 0.002
    assert statuses(result, (*SPLIT, "N", "IS", "RATE")) == {"undetermined"}
    assert "PASSED WITH RESERVATIONS" in repr(result) and "no single parameter" in result.card.warnings[0]
    said = soifit.simulate(result.card, simulated / "body_spice_a.csv").warnings
    assert any("vbody_model is only one" in warning for warning in said)
    # The diode carries most of this decay. So RATE follows its open N, and TSETTLE does not.
    low, high = result.card.parameters["TSETTLE"].interval
    ideal, soft = (soifit.extract("body", simulated / "body_spice_a.csv", fix={"N": n}).card for n in (1, 2))
    assert all(low < card.parameters["TSETTLE"].value < high for card in (ideal, soft))
    assert soft.parameters["RATE"].value > 1.2 * ideal.parameters["RATE"].value
    assert all(any(remedy in warning for warning in result.card.warnings) for remedy in ("vbody_dc", "gmb"))


@pytest.mark.parametrize("seed", range(4))
def test_random_cards_fit_to_the_noise(seed):
    table, _ = synthetic.sample(np.random.default_rng(seed))
    result = soifit.extract("body", table)
    assert result.passed
    assert np.std(result.fit["id_model"] - table["ref_id"]) < 0.002 * synthetic.peak(table)


@pytest.mark.parametrize("lacking", ["gmb", "vbody_dc"])
def test_one_closer_alone_does_not_split_gd_from_gb(device, lacking):
    result = soifit.extract("body", synthetic.records(*device).drop(columns=lacking))
    assert result.passed and statuses(result, SPLIT) == {"undetermined"}
    assert result.card.parameters["RATE"].value == pytest.approx(
        (device[0].gd + device[0].gb) / device[0].cb, rel=0.1
    )


def test_two_drain_voltages_split_them_only_with_gmb(device):
    body, header = device
    table = pd.concat([synthetic.records(body, header | {"vdd": vdd}) for vdd in (0.4, 0.9)]).drop(
        columns=["vbody_dc", "gds"]
    )
    assert_recovers(soifit.extract("body", table), body, SPLIT, 0.01)
    assert statuses(soifit.extract("body", table.drop(columns="gmb")), SPLIT) == {"undetermined"}


def test_dc_curves_in_other_files_close_the_scale_and_the_split(device, tmp_path):
    body, header = device
    synthetic.records(body, header).drop(columns=["gmb", "vbody_dc"]).to_csv(
        tmp_path / "pulsed.csv", index=False
    )
    gate, drain, vd = np.arange(0, 2, 0.05), np.arange(0, 1.2, 0.05), header["vdd"]
    current = [float((bias := ConstantBias(body, vg, vd)).operating(bias.steady).id) for vg in gate]
    common = {"type": "n", "temp": header["temp"]}
    pd.DataFrame({"vg": gate, "vd": vd, "id": current, **common}).to_csv(tmp_path / "idvg.csv", index=False)
    pd.DataFrame({"vg": 0, "vb": 0, "vd": drain, "ib": -body.gd * drain, **common}).to_csv(
        tmp_path / "junction.csv", index=False
    )
    assert_recovers(soifit.extract("body", tmp_path), body, (*SPLIT, "N", "CGB"), 0.02)


@pytest.mark.parametrize("name", SPLIT)
def test_fixing_one_of_the_three_gives_the_others(device, name):
    table = synthetic.records(*device).drop(columns="vbody_dc")
    result = soifit.extract("body", table, fix={name: synthetic.truth(device[0])[name]})
    assert_recovers(result, device[0], SPLIT, 0.01)


def test_the_square_root_generation_is_an_option(device):
    body = replace(device[0], genmod=1, alpha=2 * device[0].gd)
    result = soifit.extract("body", synthetic.records(body, device[1]), settings={"genmod": 1})
    assert result.card.parameters["ALPHA"].value == pytest.approx(body.alpha, rel=1e-3, abs=0)


def test_records_as_a_scope_gives_them(device):
    """Even samples on three timebases, from before the edge, with an RC, noise, spikes and no id_dc."""
    body, header = device[0], device[1] | {"r_sense": 1e3}
    rng, t = (
        np.random.default_rng(1),
        np.concatenate([np.arange(1, 8001) * step for step in (1e-8, 1e-6, 1e-4)]),
    )
    table = synthetic.records(body, header, (1e-5, 1e-2, 1e-1), t)
    table["id"] *= -np.expm1(-table["t"] / 1.5e-7)
    table = pd.concat(
        [table.groupby("t_off").head(500).assign(t=lambda early: -early["t"], id=0.0), table],
        ignore_index=True,
    )
    table = synthetic.with_noise(table, rng, 0.05)
    table.loc[rng.integers(0, len(table), 20), "id"] *= 2
    result = soifit.extract("body", table.drop(columns="id_dc"))
    assert_recovers(result, body, (*SPLIT, "N", "CGB"), 0.1)
    assert not result.fit["used"][table["t"] < 1e-6].any()
    assert result.fit["used"][table["t"] > 3e-6].mean() > 0.99
    assert result.card.parameters["IDDC"].value == pytest.approx(table["id_dc"][0], rel=1e-4, abs=0)


def test_an_id_dc_that_the_records_contradict_is_not_believed(device):
    table = synthetic.with_noise(synthetic.records(*device), np.random.default_rng(0), 0.002)
    result = soifit.extract("body", table.assign(id_dc=table["id_dc"] - 0.1 * synthetic.peak(table)))
    assert_recovers(result, device[0], SPLIT, 0.05)
    assert any("not at id_dc" in warning for warning in result.card.warnings)


def test_noise_alone_gives_no_card(device):
    table = synthetic.records(*device)
    table["id"] = table["id_dc"] * (1 + 1e-3 * np.random.default_rng(0).standard_normal(len(table)))
    result = soifit.extract("body", table)
    assert not result.passed and "No overshoot" in result.card.warnings[0]
    assert statuses(result, (*SPLIT, "IS", "N")) == {"undetermined"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="t_off"), "--set t_off"),
        (lambda table: table.drop(columns="temp"), "--set temp"),
        (lambda table: table.drop(columns="r_sense"), "--set r_sense"),
        (lambda table: table.drop(columns="cb"), "--set cb"),
        (lambda table: table.assign(id=-table["id"]), "wrong sign"),
        (lambda table: table.assign(vbody_dc=-0.1), "Check its sign"),
        (lambda table: table.assign(r_sense=1e6), "leaves nothing of the supply"),
        (lambda table: pd.concat([table.assign(device="a"), table.assign(device="b")]), "several devices"),
    ],
)
def test_bad_records_name_the_remedy(device, change, message):
    with pytest.raises(soifit.InputError, match=message):
        soifit.extract("body", change(synthetic.records(*device)))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, ""),
        ({"t_off": 100}, "t_off in 100 points (fitted from 1e-05 to 0.1 s). There the result may depend on"),
        ({"vd": 0.8}, "vdd in 100 points (fitted at 0.5 V)"),
        ({"r_sense": "1k"}, "r_sense in 100 points (fitted at 0 Ω)"),
        ({"pulses": 3}, "fitted to single pulses only"),
    ],
)
def test_a_stimulus_beyond_the_measured_ones_draws_a_warning(example, settings, said):
    warnings = soifit.simulate(example.card, settings={"t_off": "1m"} | settings).warnings
    assert [said in warning for warning in warnings] == ([True] if said else [])


def test_rows_from_options_match_rows_from_a_file(example, examples):
    made = soifit.simulate(
        example.card, settings={"t_off": "1m", "t_on": "1m", "pulses": 20}
    ).table.to_frame()
    read = soifit.simulate(example.card, examples / "body-train").table.to_frame()
    np.testing.assert_allclose(made["id_model"], read["id_model"], rtol=1e-6, atol=0)
    assert set(soifit.simulate(example.card, settings={"t_off": "1m,10m"}).table["t_off"]) == {1e-3, 1e-2}


def test_a_p_type_waveform_agrees_with_a_stiff_solver(device):
    body, header = device
    card = soifit.extract("body", synthetic.records(body, header | {"type": "p"}), fix={"CDB": body.cdb}).card
    corners, vg, vd = (
        [0, 1e-3, 2e-2, 2.1e-2, 5e-2],
        np.array([1, 0, 0, 1.2, 1.2]),
        np.array([0.5, 0.5, 0.9, 0.9, 0.3]),
    )
    t, start = np.linspace(0, 0.06, 25), ConstantBias(body, 1, 0.5).steady

    def rate(now, state):
        return model.state_rate(body, state, np.interp(now, corners, vg), np.interp(now, corners, vd), 0.0)

    state = solve_ivp(rate, (0, 0.06), [start], "Radau", t, rtol=1e-8, atol=1e-10, max_step=5e-4).y[0]
    expected = model.operating_point(body, state, np.interp(t, corners, vg), np.interp(t, corners, vd))
    found = soifit.waveform(card, t, corners=corners, vg=-vg, vd=-vd)
    np.testing.assert_allclose(-found["vbody_model"], expected.vbody, atol=1e-4, rtol=0)
    np.testing.assert_allclose(-found["id_model"], expected.id, atol=1e-3 * expected.id.max(), rtol=0)


def test_records_and_a_train_in_separate_files_are_fitted_together(examples):
    result = soifit.extract("body", [examples / "body", examples / "body-train"])
    assert result.passed and result.fit["used"].all() and result.card.quality.rms < 0.004


@pytest.fixture(scope="module")
def train(examples):
    table = soifit.read(examples / "body-train", where="pulse <= 3").to_frame()
    return table[["pulse", "t_pulse", "id", "t_on", "t_off", "vg_on", "vg_off", "vd", "type"]]


@pytest.mark.parametrize("where", [None, "pulse > 1"])
@pytest.mark.parametrize("layout", ["two files", "one converted table", "a file for each pulse"])
def test_each_file_counts_its_pulses_in_its_own_way(train, layout, where, tmp_path):
    train = train.assign(place=train["pulse"])
    from_zero = train.assign(pulse=train["pulse"] - 1)
    data = {
        "two files": [from_zero, train],
        "one converted table": pd.concat([from_zero.assign(file="a"), train.assign(file="b")]),
        "a file for each pulse": [part for _, part in from_zero.groupby("pulse")],
    }[layout]
    soifit.read(data, where=where).to_frame().to_csv(tmp_path / "kept.csv", index=False)
    for kept in (soifit.read(data, where=where), soifit.read(tmp_path / "kept.csv")):
        assert read_stimulus(Rows(kept), {}).settings[2].tolist() == kept["place"].tolist()


def test_the_first_pulse_can_be_given(train):
    given = soifit.read(train, settings={"first_pulse": 0})
    assert read_stimulus(Rows(given), {}).settings[2].tolist() == (train["pulse"] + 1).tolist()
    with pytest.raises(soifit.InputError, match="has a pulse 1, but its train begins with pulse 2"):
        read_stimulus(Rows(soifit.read(train, settings={"first_pulse": 2})), {})


def test_a_lot_warns_if_it_loses_the_file_that_shows_how_pulses_count(train):
    kept, _ = selected(soifit.read(train.assign(pulse=0)), Condition("pulse > 0"))
    assert "--set first_pulse=0" in kept.warnings[-1]


def test_a_file_without_r_sense_is_refused_beside_one_that_needs_none(train):
    with pytest.raises(soifit.InputError, match="lacks r_sense"):
        read_stimulus(Rows(soifit.read([train, train.rename(columns={"vd": "vdd"})])), {})


def test_a_sweep_with_time_stamps_is_no_record_even_where_it_lacks_a_reading(train):
    sweep = pd.DataFrame({"t": [1.0, 2, 3], "vg": [0, np.nan, 1], "vd": 0.5, "id": 1e-6, "type": "n"})
    stimulus = read_stimulus(Rows(soifit.read([train, sweep])), {})
    assert (stimulus.record >= 0).tolist() == [True] * len(train) + [False] * 3
    with pytest.raises(soifit.InputError, match="lacks t_off"):
        read_stimulus(Rows(soifit.read([train, train.drop(columns="t_off")])), {})


@pytest.mark.parametrize("lacking", [[], ["gmb", "vbody_dc", "gds"]])
def test_the_diode_of_a_small_overshoot_is_not_taken_for_gb(lacking):
    rng = np.random.default_rng([20, 77])
    device, header = synthetic.random_device(rng)
    on = ConstantBias(device, header["vg_on"], header["vdd"], header["r_sense"])
    diode = float(model.diode(device, on.operating(on.steady).vbody) + device.isat) / (device.n * device.phit)
    assert diode > device.gd + device.gb
    off_time = device.cb / (diode + device.gd + device.gb) * 10 ** rng.uniform(-1.5, 0)
    table = synthetic.with_noise(synthetic.records(device, header, [off_time]), rng)
    result = soifit.extract("body", table.drop(columns=lacking))
    # The best fit has no diode, and so its RATE is far too high.
    assert result.card.parameters["RATE"].value > 2 * (device.gd + device.gb) / device.cb
    assert result.passed and statuses(result, ("GB", "TAU", "RATE")) == {"undetermined"}


def test_one_short_off_time_does_not_give_the_diode(tmp_path):
    """The record stays in the diode's linear range, where a conductance looks the same."""
    plan = tomllib.loads(shipped("instruments/plans/pulsed-it.toml").read_text())
    plan["pulsed"]["t_off"] = [1e-3]
    (tmp_path / "plan.toml").write_text(plan_text(plan, ""))
    soifit.acquire(tmp_path / "plan.toml", bench="virtual", output=tmp_path / "one.csv")
    found = soifit.extract("body", tmp_path / "one.csv").card.parameters
    assert found["IS"].status == "undetermined" and found["TSETTLE"].stderr < 0.1 * found["TSETTLE"].value
