"""Bench files and plans: what is refused, before any instrument is touched."""

import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

import soifit
from soifit.support.errors import InputError
from tests.bench.support import (
    DEVICE,
    dc_bench,
    dc_plan,
    plan,
    pulsed_bench,
    pulsed_plan,
    schedule_of,
    write_toml,
)


def changed(tables, place, value):
    """A copy with ``value`` at a dotted place; None removes the key."""
    tables = inner = copy.deepcopy(tables)
    *way, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in way:
        inner = inner[key]
    if value is None:
        del inner[last]
    else:
        inner[last] = value
    return tables


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("dc.sweep.0.vg", [0, 2.6], "gate to 2.6 V, outside its limits of -2.5 to 2.5 V"),
        ("dc.sweep.0.vs", 0.1, "source to 0.1 V, but that is wired to ground"),
        ("dc.sweep.0.ve", 5, "needs the substrate"),
        ("dc.sweep.0.vb", 0, "needs the body"),
        ("dc.sweep.0.vb1", 0.1, "vb1 and vb2 for two"),
        ("dc.sweep.0.vd", None, "vd: is missing"),
        ("dc.sweep.0.vd", "0.5 V", "not a number"),
        ("dc.sweep.0.vd", True, "not a number"),
        ("dc.sweep.0.vd", float("nan"), "not a number"),
        ("dc.sweep.0.vg", {"start": 0, "stop": 1, "step": 0.3}, "do not end at 1"),
        ("dc.sweep.0.vg", {"start": 0, "stop": 1, "step": 0}, "step not 0"),
        ("dc.sweep.0.vg", {"start": 0, "stop": 1, "step": 1e-9}, "larger step"),
        ("dc.sweep.0.along", "vgs", "Did you mean 'v"),
        ("dc.compliance", {"id": 0.1}, "over the limit of 0.01 A"),
        ("dc.measure", ["is"], "the source has no SMU"),
        ("dc.setle", 1, "Did you mean 'settle'"),
        ("device.0.l", 0.13, "l = 0.13 is not plausible"),
        ("device.0.w", None, "w is missing"),
        ("device.0.name", "a\nb", "name"),
        ("device.0.values", {"id": 1}, "writes 'id' itself"),
        ("device", [DEVICE, DEVICE], "two are named 'a'"),
        ("process.nch", 3.5e17, "1/m³"),
        ("temperatures", [25, 25], "twice"),
        ("commands", {"device": ["go", "{die}"]}, "has no 'die'"),
        ("commands", {"device": "go {device}"}, "word by word"),
        ("device", [], "is empty"),
        ("dc", None, "exactly one of"),
        ("format", 2, "Upgrade soifit"),
    ],
)
def test_a_faulty_plan(place, value, said):
    with pytest.raises(InputError) as caught:
        schedule_of(changed(dc_plan(), place, value), dc_bench())
    assert said in str(caught.value) and str(caught.value).startswith("plan")


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("terminals.gate", "generater", "Did you mean 'generator'"),
        ("terminals.gate", "supply", "different instruments"),
        ("terminals.substrate", "supply", "substrate is missing"),
        ("terminals.bulk", "ground", "unknown terminal"),
        ("terminals.source", None, "source is missing"),
        ("terminals.body", "ground", "leaves the body floating"),
        ("limits.drain.amps", None, "amps is missing"),
        ("limits.drain.amps", 5e-4, "needs a compliance of 0.00088 A"),
        ("limits.gate.volts", [0.5, 2], "include 0 V"),
        ("limits.gate.volts", [0, 0.9], "gate to 1 V"),
        ("limits.drain-gate", {"volts": [-1, 0.5]}, "drain-gate to 0.8 V"),
        ("limits.gate-drain", {"volts": [-1, 0.5]}, "gate-drain to 1 V"),
        ("pulsed.gate_probe.channel", 1, "share a channel"),
        ("pulsed.r_sense", "1k", "valid number"),
        ("pulsed.drain_capacitance", 1e-7, None),
    ],
)
def test_a_bench_that_is_faulty_or_too_tight(place, value, said):
    with pytest.raises(InputError) as caught:
        schedule_of(pulsed_plan({"t_stop": 1e-3}), changed(pulsed_bench(), place, value))
    assert (said or "t_stop is too short") in str(caught.value)


def test_limits_see_the_mirrored_voltages_of_a_p_type_device():
    bench = changed(dc_bench(), "limits.gate.volts", [0, 1])
    assert schedule_of(dc_plan(), bench).extremes["gate"] == (0, 0.3)
    with pytest.raises(InputError, match=r"gate to -0\.3 V"):
        schedule_of(dc_plan(device=[DEVICE, {**DEVICE, "name": "b", "type": "p"}]), bench)


def test_a_plan_needs_its_kind_of_bench():
    with pytest.raises(InputError, match=r"no \[pulsed\] table"):
        schedule_of(pulsed_plan(), dc_bench())
    with pytest.raises(InputError, match="resistor in the drain"):
        schedule_of(dc_plan(), pulsed_bench())
    probed = changed(pulsed_bench(), "terminals.body", {"instrument": "supply", "channel": 2})
    with pytest.raises(InputError, match="floating body"):
        schedule_of(pulsed_plan(), changed(probed, "limits.body", {"volts": [0, 1], "amps": 1e-3}))
    with pytest.raises(InputError, match="n-type signs"):
        schedule_of(pulsed_plan({"vdd": -0.8, "vg_on": -1}), pulsed_bench())
    with pytest.raises(InputError, match="one vdd and one temperature"):
        schedule_of(
            pulsed_plan({"vdd": [0.5, 0.8]}, device=[{**DEVICE, "values": {"gmb": 1e-4}}]), pulsed_bench()
        )


def test_one_output_cannot_serve_two_terminals():
    with pytest.raises(InputError, match="wired to 2 terminals"):
        schedule_of(dc_plan(), changed(dc_bench(), "terminals.gate", "drain"))
    same = {name: {"address": "GPIB0::5::INSTR"} for name in ("gate", "drain")}
    with pytest.raises(InputError, match="2 of them have the address"):
        schedule_of(dc_plan(), changed(dc_bench(), "instruments", same))


def test_each_temperature_is_visited_once():
    devices = [{**DEVICE, "temperatures": [85, 25]}, {**DEVICE, "name": "b"}]
    sites = schedule_of(dc_plan(device=devices), dc_bench()).sites
    assert list(map(str, sites)) == ["a at 25 °C", "b at 25 °C", "a at 85 °C"]


def test_the_checksum_of_a_stored_plan_stays_the_same_in_later_releases():
    assert schedule_of(dc_plan(), dc_bench()).plan.fingerprint.startswith("sha256:a1f8297b0bbfc0df")


def places(tables, prefix=""):
    for key, value in tables.items() if isinstance(tables, dict) else enumerate(tables):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from places(value, f"{prefix}{key}.")


TRAIN = plan(train={"vdd": 0.8, "vg_on": 1, "vg_off": 0, "t_on": 1e-3, "t_off": 1e-3, "pulses": 3})
PAIRS = [[dc_plan(), dc_bench()], [pulsed_plan(), pulsed_bench()], [TRAIN, pulsed_bench()]]
ODD = [
    None,
    0,
    -1,
    1e-320,
    1e308,
    10**400,
    float("inf"),
    "",
    "ground",
    True,
    [],
    [[]],
    {},
    [0, 0],
    {"start": 1},
]


@given(st.sampled_from(PAIRS), st.data())
def test_any_value_anywhere_is_taken_or_explained(pair, data):
    place = data.draw(st.sampled_from([place for place in places(pair) if "." in place]))
    for value in ODD:
        try:
            schedule = schedule_of(*changed(pair, place, value))
        except InputError as error:
            assert str(error).startswith(("plan", "bench"))
        else:
            assert "Extremes" in schedule.outline()


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("process.tox", 5e-6, ["tox = 5e-06 m cannot be right"]),
        ("process.eot", 1.2, ["eot = 1.2 m cannot be right"]),
        ("device.0.values", {"m": 1.5, "nsd": 1e19}, ["nsd = 1e+19", "m = 1.5"]),
        ("temperatures", [25, 298], ["room temperature in kelvin"]),
        ("process.eot", "1.2n", []),
    ],
)
def test_values_that_extract_would_refuse_are_named_before_any_measurement(tmp_path, place, value, said):
    path = write_toml(tmp_path / "plan.toml", changed(dc_plan(), place, value))
    bench = write_toml(tmp_path / "bench.toml", dc_bench())
    warnings = soifit.acquire(path, bench=bench, dry_run=True).warnings
    for words, warning in zip(said, warnings, strict=True):
        assert words in warning and warning.startswith(str(path)) and "Correct the plan" in warning
