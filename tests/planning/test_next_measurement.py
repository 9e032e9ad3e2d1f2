import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import soifit
from benchmarks import planning
from benchmarks.synthetic import rbody as synthetic
from soifit.bench.plan import Plan
from soifit.blocks.common.repeats import condition_columns
from soifit.blocks.common.rows import Rows
from soifit.blocks.rbody.candidates import CANDIDATES
from soifit.fitting.solver import Linearisation
from soifit.planning.optimal_design import Information
from soifit.planning.plan_file import plan_text
from soifit.planning.rehearsal import Rehearsal
from soifit.planning.sweeps import SweepSpace


@pytest.fixture
def one_length(examples):
    return soifit.read(examples / "bjt-ii", where="l == 45n and temp == 25").to_frame()


def planned(block, table, **options):
    return soifit.extract(block, table, next_measurement=True, **options).card.analysis.next_measurement


@pytest.mark.filterwarnings("ignore:GPIB")
@pytest.mark.parametrize(("block", "case"), [("bjt-ii", 0), ("rbody", 3), ("body", 3), ("body", 68)])
def test_the_plan_closes_what_it_promised_on_the_virtual_bench(block, case):
    loop = planning.close_the_loop(block, case)
    assert loop.ratios and loop.kept, loop


def test_the_records_of_two_acquisitions_are_no_conditions_of_the_device(one_length):
    first = one_length.assign(started="Monday", plan="first.toml", compliance_id=0.01, stress=0.0)
    second = one_length.assign(started="Friday", plan="second.toml", compliance_id=0.02, stress=1.0)
    assert list(condition_columns(Rows(soifit.read(pd.concat([first, second]))))) == ["stress"]


def test_information_is_that_of_a_straight_line():
    x = np.array([0.0, 0.0, 0.0, 0.0, 2.0])
    linear = Linearisation(["level", "slope"], np.zeros(5), np.array([np.ones(5), x]), 1e-6, 1.0)
    information = Information(linear, np.array([-1, -1, -1, -1, 0]), [(0, 0)])
    np.testing.assert_allclose(information.sigmas([]), [1e-3 / 2, 1], rtol=1e-5)
    np.testing.assert_allclose(information.sigmas([(0, 0)]), [1e-3 / 2, 1e-3 * np.sqrt(1.25) / 2], rtol=1e-5)


def test_each_open_parameter_gets_the_measurement_that_it_needs(one_length):
    for held, name, lengths, temperatures in (
        ("CBJTII", "TVBCI", 1, {85, 125}),
        ("TVBCI", "CBJTII", 1, {25}),
    ):
        found = planned("bjt-ii", one_length, fix={held: 0.0})
        plan = Plan.model_validate(tomllib.loads(found.plan))
        assert found.forecasts[0].name == name
        assert len(plan.device) == lengths and set(plan.temperatures) <= temperatures
        assert (plan.device[0].l > 45e-9) == (name == "CBJTII")
        assert plan.process["lint"] == 3e-9


def test_the_chucks_noise_does_not_become_the_floor_of_the_new_data(one_length):
    assert (
        "ie" not in tomllib.loads(planned("bjt-ii", one_length.assign(ve=0.0, ie=0.0)).plan)["dc"]["measure"]
    )


def test_terms_alone_are_promised_without_a_trial_fit(examples, monkeypatch):
    monkeypatch.delattr(Rehearsal, "extract")
    found = planned("rbody", examples / "rbody")
    assert "MUBW" in [one.name for one in found.forecasts] and all(one.optional for one in found.forecasts)


def test_with_nothing_open_or_a_failed_card_nothing_is_planned(one_length):
    assert planned("bjt-ii", one_length, fix={"CBJTII": 0.0, "TVBCI": 0.0}) is None
    assert planned("bjt-ii", one_length.assign(id=one_length["id_off"], ib=one_length["ib_off"])) is None


def test_it_says_so_if_only_a_new_voltage_would_help(tmp_path):
    table = synthetic.sweeps(*synthetic.random_card(np.random.default_rng(4)), "n", steps=13).query("ve == 0")
    held = dict.fromkeys(("*L", "*W", "*EXP", "FACXC"))
    result = soifit.extract("rbody", table, fix=held, free=(), next_measurement=True)
    found = result.card.analysis.next_measurement
    assert "No measurement" in found.advice and "FACBCO" in found.advice and not found.plan
    assert "next-plan.toml" not in [path.name for path in result.save(tmp_path, report=False)]


@pytest.mark.parametrize("sign", [1, -1])
def test_no_candidate_goes_beyond_what_the_shortest_device_has_had(sign):
    def sweep(vd, ve, low, high, l=1e-7, flag=""):
        return pd.DataFrame({"vg": np.linspace(low, high, 13), "vd": vd, "ve": ve, "l": l, "flag": flag})

    applied = pd.concat([sweep(2.0, 0.0, 0.0, 1.2), sweep(1.0, 8.0, -1.2, 0.0)])
    table = pd.concat([applied, sweep(3.0, 0.0, -2, 2, flag="compliance"), sweep(4.0, -9.0, -2, 2, l=1e-6)])
    table[["vg", "vd", "ve"]] *= sign
    table = table.assign(
        type="n" if sign > 0 else "p", vs=0.0, vb1=0.01, vb2=-0.01, w=1e-6, temp=25.0, ib1=1e-7
    )
    space = SweepSpace(Rows(soifit.read(table.assign(used=1))), CANDIDATES)
    plan = Plan.model_validate(tomllib.loads(plan_text(space.plan(space.whole()), "")))
    assert len(plan.dc.sweep) > 4 and min(device.l for device in plan.device) == 1e-7
    for one in plan.dc.sweep:
        vg, (vd,), (ve,) = np.array(one.vg), one.vd, one.ve
        assert 0 <= vd <= 2 and 0 <= ve <= 8 and np.abs(vg).max() <= 1.2 + 1e-9
        assert (vd - vg).max() <= 2.2 + 1e-9 and (vg - ve).max() <= 1.2 + 1e-9


@given(st.text("a #=[]{}\"'\\µ😀", min_size=1), st.text("a #\n\r\x00\x7f="))
def test_a_name_or_a_comment_stays_text_in_the_plan(name, comment):
    content = planning.first_plan("bjt-ii", 0)
    content["device"][0] |= {"name": name, "values": {"die": name}}
    assert tomllib.loads(plan_text(content, comment)) == content


def test_the_command_prints_the_advice_and_writes_a_plan_that_runs(cli, one_length, tmp_path):
    one_length.to_csv(tmp_path / "first.csv", index=False)
    run = cli("extract", "bjt-ii", tmp_path / "first.csv", "-o", tmp_path / "card", "--no-report")
    analysis = json.loads((tmp_path / "card" / "card.json").read_text())["analysis"]
    assert analysis["next_measurement"]["advice"] in run.stdout and "TVBCI to ±" in run.stdout
    assert all("next-plan.toml should give" in question["remedy"] for question in analysis["open"])
    assert (
        cli("acquire", tmp_path / "card" / "next-plan.toml", "--bench", "virtual", "--dry-run").exit_code == 0
    )
    cli("extract", "bjt-ii", tmp_path / "first.csv", "-o", tmp_path / "card", "--no-report", "--no-plan")
    assert not (tmp_path / "card" / "next-plan.toml").exists()
