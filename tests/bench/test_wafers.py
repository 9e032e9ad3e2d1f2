"""A wafer: its map, its bad devices, retakes, two wirings, and what is shown meanwhile."""

import subprocess
import sys
import time
from datetime import datetime

import pandas as pd
import pytest

import soifit
from soifit.bench.clock import Clock
from soifit.bench.monitor import plot
from soifit.bench.procedure import LiveCurve
from soifit.bench.virtual.server import Fault
from soifit.support.errors import InputError
from soifit.support.shipped import shipped
from tests.bench.support import (
    DEVICE,
    SMUS,
    UNCHECKED,
    data_lines,
    dc_bench,
    dc_plan,
    instruments,
    lab,
    logging_to,
    plan,
    pulsed_bench,
    pulsed_plan,
    run,
    schedule_of,
    tell,
    write_toml,
)

ROW = {"name": "W1", "map": "XXX"}
UP = {"vg": [0.2, 0.6, 1.0, 1.2, 1.4], "vd": 0.1}
TIED = dc_plan({**UP, "vb": 0}, wafer=ROW)
PULSED = pulsed_plan({"t_stop": 8e-5}, wafer=ROW)


def with_bad(bench, *faults, **by_die):
    bad = [{"fault": fault} for fault in faults] + [
        {"die": die, "fault": fault} for die, fault in by_die.items()
    ]
    return {**bench, "virtual": {"bad": bad}}


def flags(outcome):
    return outcome.rows.groupby("die", sort=False).flag.agg(set).tolist()


def test_a_wafer_with_three_bad_dies_is_killed_resumed_and_goes_through_lot(cli, tmp_path):
    example = (shipped("instruments/plans") / "wafer.toml").read_text("utf-8")
    (tmp_path / "plan.toml").write_text(example.replace("vd = [0.05, 1.0]", "vd = 0.05"), "utf-8")
    bad = {"x3y2": "open", "x2y4": "shorted gate", "x5y3": "breakdown"}
    bench = with_bad(dc_bench(body="2636B", ramp={"step": 0.5}), **bad)
    bench["virtual"]["scatter"] = 0.03
    path = tmp_path / "wafer.csv"
    words = [
        "acquire",
        tmp_path / "plan.toml",
        "--bench",
        write_toml(tmp_path / "lab.toml", bench),
        "--virtual",
        "-o",
        path,
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "soifit", *words], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while len(data_lines(path)) < 200 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    before = data_lines(path)[:-1]
    assert 199 <= len(before) < 17 * 29
    result = cli(*words, "--resume")
    assert result.exit_code == 0 and data_lines(path)[: len(before)] == before
    causes = {"x2y4": "short", "x5y3": "breakdown", "x3y2": "open"}
    skipped = [line for line in result.stderr.splitlines() if line.startswith("Warning: Skipped")]
    for line, (die, cause) in zip(skipped, causes.items(), strict=True):
        assert f"on die {die} " in line and f"`{cause}`" in line
    assert cli("lot", "subthreshold", path, "-o", "lot", "--no-report", "-j", "1").exit_code == 3
    lot = pd.read_csv(tmp_path / "lot" / "lot.csv").set_index("die")
    assert len(lot) == 20 and set(lot.index[lot.passed == 0]) == set(causes)
    assert all(cause in lot.reason[die] for die, cause in causes.items())


@pytest.mark.parametrize(
    ("model", "fault", "flag", "said"),
    [
        *((model, "open", "open", "no contact") for model in SMUS),
        *((model, "shorted gate", "short", "gate is shorted") for model in SMUS),
        *((model, "breakdown", "breakdown", "broke down") for model in SMUS),
        ("2636B", "shorted drain", "short", "drain is shorted"),
        ("2636B", "open gate", "open", "gate has no contact"),
        ("2636B", "open body", "open", "the body carries"),
    ],
)
def test_a_bad_device_is_noted_and_skipped_in_a_dc_run(model, fault, flag, said, tmp_path):
    bench = with_bad(dc_bench(model, model, "2636B", ramp={"step": 1.0}), x1y1=fault)
    tables = {**TIED, "wafer": {**ROW, "map": "XX"}, "device": [{**DEVICE, "l": 1e-7}]}
    outcome = run(tables, bench, tmp_path / "out.csv")
    assert (outcome.exit_code, flags(outcome)) == (0, [{flag}, {""}])
    assert any("Skipped a on die x1y1" in line and said in line for line in outcome.said), outcome.said
    # An oxide that breaks at 0.9 V sees no later point.
    assert (outcome.rows.flag == flag).sum() == (3 if fault == "breakdown" else 1)
    assert not outcome.virtual.circuit.hazards and not outcome.virtual.circuit.excesses


@pytest.mark.parametrize(
    ("fault", "flag", "kind"),
    [
        ("open", "open", "n"),
        ("shorted gate", "short", "p"),
        ("breakdown", "breakdown", "n"),
        ("shorted drain", "short", "n"),
        ("open gate", "open", "p"),
    ],
)
def test_a_bad_device_is_noted_and_skipped_in_a_pulsed_run(fault, flag, kind, tmp_path):
    tables = {**PULSED, "wafer": {**ROW, "map": "XX"}, "device": [{**DEVICE, "type": kind}]}
    outcome = run(tables, with_bad(pulsed_bench(), x1y1=fault), tmp_path / "out.csv")
    assert (outcome.exit_code, flags(outcome)) == (0, [{flag}, {""}])


@pytest.mark.parametrize(("tables", "bench"), [(TIED, dc_bench(body="2400")), (PULSED, pulsed_bench())])
def test_needles_that_lift_during_the_last_step_flag_the_whole_device(tables, bench, tmp_path):
    def lift(virtual):
        read, levels = virtual.circuit.read, []

        def lifted(name, channel):
            levels.append(virtual.circuit.drives["gate"].volts)
            # The supply is read 8 times with the gate off, and 8 with it on, before the record.
            if 1.4 in levels or (name == "supply" and len(levels) > 32):
                return 0.0, 0.0, False
            return read(name, channel)

        virtual.circuit.read = lifted

    outcome = run({**tables, "wafer": {**ROW, "map": "X"}}, bench, tmp_path / "out.csv", before=lift)
    assert outcome.exit_code == 4 and set(outcome.rows.flag) == {"open"} and outcome.rows.id.count() >= 5


@pytest.mark.parametrize(
    "sweep", [{"vg": [0.1, 0.2]}, {"vg": -1.0, "vb": 0.6, "vd": 1.0}, {"vb1": 0.01, "vb2": -0.01}]
)
def test_an_open_is_found_whatever_the_structure(sweep, tmp_path):
    bench = dc_bench(body="2636B")
    bench["terminals"]["body2"], bench["limits"]["body2"] = (
        {"instrument": "body", "channel": 2},
        bench["limits"]["body"],
    )
    outcome = run(
        dc_plan(sweep, {"noise_readings": 8}, wafer=ROW), with_bad(bench, x2y1="open"), tmp_path / "out.csv"
    )
    assert flags(outcome) == [{""}, {"open"}, {""}]


def test_a_gate_in_compliance_is_no_breakdown_and_a_thin_oxide_no_short(tmp_path):
    leaky = {"process": {"tox": 1.0e-9}, "device": [{**DEVICE, "w": 50e-6, "l": 50e-6}]}
    outcome = run(dc_plan(UP, {"compliance": {"ig": 3e-3}}, **leaky), dc_bench(), tmp_path / "out.csv")
    assert outcome.exit_code == 0 and set(outcome.rows.flag) == {"", "compliance"}


def test_the_contact_check_keeps_to_the_limits_and_can_be_switched_off(tmp_path):
    bench = dc_bench(body="2400")
    assert schedule_of(TIED, bench).extremes["body"] == (0, 0.7)
    bench["limits"]["body"]["volts"] = [-1, 0.2]
    assert schedule_of(TIED, bench).extremes["body"] == (0, 0)
    outcome = run({**TIED, "checks": UNCHECKED}, with_bad(bench, "open"), tmp_path / "out.csv")
    assert flags(outcome) == [{""}] * 3


def test_several_bad_devices_in_a_row_stop_the_run_and_are_retaken(tmp_path):
    tables, path = dc_plan(UP, wafer={**ROW, "map": "XXXXXX"}), tmp_path / "out.csv"
    lifted = with_bad(dc_bench(), **dict.fromkeys(("x1y1", "x3y1", "x4y1", "x5y1"), "open"))
    outcome = run(tables, lifted, path)
    assert outcome.exit_code == 4 and "3 devices in a row" in outcome.message and len(flags(outcome)) == 5
    assert run({**tables, "checks": {"stop_after": 4}}, lifted, tmp_path / "other.csv").exit_code == 0
    assert run(tables, lifted, tmp_path / "other.csv", retake=["skipped"]).exit_code == 0
    rows = run(tables, dc_bench(), path, retake=["skipped"]).rows
    assert (
        rows[rows.flag == ""].groupby("die").size().tolist() == [5] * 6 and (rows.flag == "open").sum() == 4
    )


@pytest.mark.parametrize(
    ("tables", "bench"), [(dc_plan(UP, wafer=ROW), dc_bench()), (PULSED, pulsed_bench())]
)
def test_a_retake_drops_nothing(tables, bench, tmp_path):
    path = tmp_path / "out.csv"
    first = run(tables, bench, path).rows
    again = run(tables, bench, path, retake=["x2y1/a"]).rows
    old, new = again[: len(first)], again[len(first) :]
    assert old.drop(columns="flag").equals(first.drop(columns="flag"))
    assert ((old.flag == "superseded") == (old.die == "x2y1")).all()
    assert (set(new.die), set(new.flag), 3 * len(new)) == ({"x2y1"}, {""}, len(first))
    assert not any("unfinished" in warning for warning in soifit.read(path).warnings)
    assert "Did you mean 'x2y1" in run(tables, bench, path, retake=["x2y11"]).message
    assert "nothing can be retaken" in run(tables, bench, tmp_path / "none.csv", retake=["a"]).message


def test_a_file_with_a_skip_and_a_retake_can_be_cut_at_any_line(tmp_path):
    tables, path = dc_plan({**UP, "vg": [0.6, 1.0]}, wafer={**ROW, "map": "XX"}), tmp_path / "whole.csv"
    bench = with_bad(dc_bench(ramp={"step": 1.0}), x1y1="breakdown")
    run(tables, bench, path)
    run(tables, bench, path, retake=["x2y1"])
    lines = path.read_bytes().splitlines(keepends=True)
    for cut in range(next(place for place, line in enumerate(lines) if line.startswith(b"die,")), len(lines)):
        content = b"".join(lines[:cut])
        # As the file was then: the flags follow the line that gives their reason.
        if b"# retake" not in b"".join(lines[: cut - 1]):
            content = content.replace(b",superseded\n", b",\n")
        if b"# skipped" not in b"".join(lines[: cut - 1]):
            content = content.replace(b",breakdown\n", b",\n", 1)
        path.write_bytes(content + lines[cut][:7])
        if content.endswith(b",breakdown\n"):
            continue  # that row and its reason are written as one
        rows = run(tables, bench, path, resume=True).rows
        assert rows[rows.flag == ""][["die", "vg"]].to_numpy().tolist() == [["x2y1", 0.6], ["x2y1", 1.0]]


def test_the_map_is_walked_in_a_serpentine():
    wafer = {"name": 7, "lot": "A", "origin": [-1, 0], "map": "\n. X X\nX X .\nx . X\n"}
    sites = schedule_of(dc_plan(wafer=wafer), dc_bench()).sites
    assert [site.die.name for site in sites] == ["x0y2", "x1y2", "x0y1", "x-1y1", "x-1y0", "x1y0"]
    listed = {"name": "7", "dies": [[2, 1], {"x": 0, "y": 0, "name": "007"}]}
    assert [tuple(site.die) for site in schedule_of(dc_plan(wafer=listed), dc_bench()).sites] == [
        ("x2y1", 2, 1),
        ("007", 0, 0),
    ]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"wafer": {"name": "W"}}, "either a `map` or a list"),
        ({"wafer": {"name": "W", "map": "XX\nX"}}, "row 2 must have 2 marks"),
        ({"wafer": {"name": "W", "map": "XO"}}, "X for a die"),
        ({"wafer": {"name": "W", "map": ".."}}, "has 0 dies"),
        ({"wafer": {"name": "W", "dies": [[1, 1], [1, 1]]}}, "x1y1 is listed twice"),
        ({"wafer": ROW, "device": [{**DEVICE, "values": {"x": 3}}]}, "writes 'x' itself"),
        ({"device": [{**DEVICE, "measurements": ["idvg"]}]}, "lacks it"),
        ({"device": [{**DEVICE, "twin_of": "a"}]}, "names no other device"),
        ({"device": [DEVICE, {**DEVICE, "name": "b", "twin_of": "a"}]}, "sweeps that have vb"),
        ({"measurements": {"idvg": {}}}, "exactly one of"),
        ({"commands": {"die": ["go"]}}, r"needs a \[wafer\]"),
        ({"commands": {"end": ["mail", "{device}"]}}, "not {device}"),
    ],
)
def test_a_faulty_wafer_plan(changes, said):
    with pytest.raises(InputError, match=said):
        schedule_of(dc_plan(**changes), dc_bench())


def matrix_bench():
    bench = pulsed_bench()
    bench["instruments"] |= instruments(box="B1500A")
    slots = {name: {"instrument": "box", "channel": slot} for slot, name in enumerate(("gate", "body"), 1)}
    bench["dc_terminals"] = {**slots, "drain": "supply", "source": "ground"}
    bench["limits"] |= {name: {"volts": [-1.2, 1.2], "amps": 1e-4} for name in slots}
    return bench


def twins(**changes):
    measurements = {
        "pulses": {"pulsed": pulsed_plan({"t_off": [1e-3, 0.1]})["pulsed"]},
        "curves": {"dc": dc_plan({"along": "vb", "vb": [0.0, 0.1, 0.2], "vg": 1.0, "vd": 0.5})["dc"]},
    }
    tied = {**DEVICE, "name": "tied", "twin_of": "a", "measurements": ["curves"]}
    devices = [{**DEVICE, "measurements": ["pulses"]}, tied]
    return plan(device=devices, measurements=measurements, wafer={**ROW, "map": "XX"}, **changes)


def test_a_floating_device_and_its_twin_share_a_file_that_lot_takes(tmp_path):
    outcome = run(twins(), matrix_bench(), tmp_path / "out.csv")
    assert (outcome.exit_code, outcome.virtual.circuit.hazards, set(outcome.rows.flag)) == (0, [], {""})
    tied, floating = (outcome.rows[outcome.rows.device == name] for name in ("tied", "a"))
    assert tied.t.isna().all() and floating.vb.isna().all() and set(tied.twin_of) == {"a"}
    # The floating body rests between 0.1 and 0.2 V, with the drain near 0.5 V.
    assert tied.id.iloc[1] < floating.id_dc.iloc[0] < tied.id.iloc[2]
    lot = soifit.lot("body", [outcome.path], output=tmp_path / "lot", workers=1, report=False)
    assert lot.passed
    findings = soifit.check_bench(write_toml(tmp_path / "lab.toml", matrix_bench()), ohms=1e4, virtual=True)
    assert all(finding.passed for finding in findings) and "dc-body: resistance" in {
        one.name for one in findings
    }


@pytest.mark.parametrize("fault", ["interrupt", "error", "no such channel", "dead"])
def test_a_failure_at_the_start_leaves_no_output_of_the_second_wiring_on_unsaid(fault, tmp_path):
    def left_on(virtual):
        virtual.circuit.rewire(virtual.bench.for_sweeps)
        tell(virtual.instruments["box"], "CN 1", "DV 1,0,0.5,1e-4")
        assert virtual.circuit.live == ["gate"]

    bench, at = matrix_bench(), 1
    if fault == "no such channel":
        bench["dc_terminals"]["drain"] = {"instrument": "supply", "channel": 2}
    elif fault == "dead":
        bench["instruments"]["box"]["timeout"] = 0.05
        stopped = run(twins(), matrix_bench(), tmp_path / "first.csv", fault=Fault("error", 40))
        at = stopped.virtual.server.messages.index(("box", "*IDN?"))
    injected = None if fault == "no such channel" else Fault(fault, at)
    outcome = run(twins(), bench, tmp_path / "out.csv", fault=injected, before=left_on)
    said = "\n".join([*outcome.said, outcome.message])
    if fault == "dead":
        assert "DANGER" in said and "gate: channel 1 of box" in said and "All outputs are off" not in said
    else:
        assert "All outputs are off" in said and outcome.virtual.circuit.live == []


@pytest.mark.parametrize("fails", [False, True])
def test_the_commands_for_die_matrix_and_end(fails, tmp_path, monkeypatch):
    log, tables = (
        tmp_path / "log",
        dc_plan(device=[DEVICE, {**DEVICE, "name": "b"}], wafer={**ROW, "map": "XX"}),
    )
    words = {"die": "{wafer} {x},{y}", "matrix": "{device} {wiring}", "end": "{status}"}
    tables["commands"] = {purpose: logging_to(log, word) for purpose, word in words.items()}
    tables["checks"] = {"stop_after": 1}
    with lab(dc_bench(), tmp_path / "lab.toml") as virtual:
        monkeypatch.setattr(Clock, "sleep", lambda _, seconds: virtual.clock.advance(seconds))
        virtual.fit_resistor("drain", 1e20 if fails else 1e6)
        try:
            soifit.acquire(
                write_toml(tmp_path / "plan.toml", tables),
                bench=tmp_path / "lab.toml",
                output=tmp_path / "x.csv",
            )
        except soifit.EquipmentError:
            assert fails
    assert log.read_text() == (
        "W1 1,1|a dc|failed|" if fails else "W1 1,1|a dc|b dc|W1 2,1|a dc|b dc|complete|"
    )


def test_rows_carry_their_time_and_the_display_follows_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("soifit.bench.monitor._FRAME_INTERVAL", 0.0)
    pictures, events = [], []
    done = soifit.acquire(
        write_toml(tmp_path / "plan.toml", dc_plan(UP, {"settle": 2.0}, wafer=ROW)),
        bench=write_toml(tmp_path / "lab.toml", with_bad(dc_bench(), x1y1="open")),
        virtual=True,
        output=tmp_path / "out.csv",
        display=pictures.append,
        progress=events.append,
    )
    assert len(done.skipped) == len(events) == 1 and pictures[-1] == ""
    last = [picture for picture in pictures if picture][-1]
    assert all(text in last for text in ("a on die x3y1", "X o @", "o 1 done  X 1 bad", "vg [V]", "id [A]"))
    data = soifit.read(done.path)
    times = [datetime.fromisoformat(text) for text in (data.header["started"], *data["timestamp"])]
    assert times == sorted(times) and 2 <= (times[-1] - times[-2]).total_seconds() <= 3 and times[0].tzinfo


def test_the_plot_puts_a_rising_curve_from_corner_to_corner():
    lines = plot(
        LiveCurve("vg [V]", "id [A]", [(0.0, -1e-12), (0.5, -1e-8), (1.0, -1e-4), (2.0, float("nan"))]), 20, 5
    )
    dots = [
        (row, column)
        for row, line in enumerate(lines[1:-1])
        for column, mark in enumerate(line[11:])
        if mark != "\u2800"
    ]
    assert dots == [(0, 19), (2, 10), (4, 0)] and len(set(map(len, lines[1:]))) == 1
    assert "log" in lines[0] and "0.0001" in lines[1] and "1e-12" in lines[-2]
    assert len(plot(LiveCurve("t", "id", [(1e-6, 0.0)], log_x=True), 20, 5)) == 7
