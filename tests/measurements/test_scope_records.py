"""From a scope's channels to a pulsed record."""

import numpy as np
import pandas as pd
import pytest

import soifit

TIME = np.linspace(-2e-3, 8e-3, 5001)
BOTH = {"columns": {"vd": "CH1", "vg": "CH2"}}


def export(time, *channels):
    names = ",".join(str(number + 1) for number in range(len(channels)))
    rows = "\n".join(",".join(map(repr, row)) for row in np.column_stack([time, *channels]).tolist())
    return f"x-axis,{names}\nsecond{',Volt' * len(channels)}\n{rows}\n"


def waveforms(sign=1):
    """A gate that is off from -0.7 ms to 0.3 ms of the scope's time, and again after 7 ms."""
    on = ((TIME < -0.701e-3) | (TIME > 0.301e-3)) & (TIME < 7.001e-3)
    current = on * 1e-4 * (1 + 0.3 * np.exp(-np.abs(TIME - 0.301e-3) / 1e-3))
    gate = 1.2 * on + np.random.default_rng(1).normal(0, 0.02, TIME.size)
    return sign * current, sign * (0.8 - 1e3 * current), sign * gate


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gates_edge_gives_time_zero_the_levels_and_the_off_time(read, sign):
    current, drain, gate = waveforms(sign)
    data = read(export(TIME, drain, gate), settings={"vdd": sign * 0.8, "r_sense": "1k"}, **BOTH)
    np.testing.assert_allclose(data["id"], current, rtol=0, atol=1e-15)
    np.testing.assert_allclose(data["t"], TIME - 0.301e-3, rtol=0, atol=1e-7)
    found = [data.header[name] for name in ("vg_on", "vg_off", "t_off")]
    assert found == pytest.approx([sign * 1.2, 0, 1.002e-3], rel=0.003, abs=3e-6 + 0.002 * (found[1] != 0))
    assert data.header["t_off"] == pytest.approx(1.002e-3, rel=1e-3, abs=0)
    assert ((data["flag"] == "after the pulse") == (TIME > 7.001e-3)).all()


def test_settings_that_the_gate_contradicts_are_questioned(read):
    data = read(export(TIME, *waveforms()[1:]), settings={"vdd": 0.8, "r_sense": 1e3, "vg_on": 0.6}, **BOTH)
    assert "load setting" in data.warnings[0]


def test_clipped_samples_are_flagged(read):
    drain = waveforms()[1]
    data = read(export(TIME, np.maximum(drain, 0.68)), settings={"vdd": 0.8, "r_sense": 1e3, "t_off": 1e-3})
    assert ((data["flag"] == "clipped") == (drain <= 0.68)).all()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"settings": {"vdd": 0.8, "r_sense": 1e3}}, '--column "vd=CH1"'),
        ({"settings": {"t_off": 1e-3}, **BOTH}, "--set vdd="),
        ({"columns": {"vd": "CH3"}}, "has no such column"),
    ],
)
def test_what_is_lacking_is_named(read, options, remedy):
    with pytest.raises(soifit.InputError, match=remedy):
        read(export(TIME, *waveforms()[1:]), **options)


def test_exports_with_a_manifest_give_a_card_that_follows_them(saved, simulated):
    known = soifit.read(simulated / "body_spice_a.csv")
    manifest = "file,t_off\n"
    for t_off, rows in known.rows.groupby("t_off"):
        lead = np.linspace(-1e-6, -1e-9, 20)
        time = np.append(lead, [1e-9, *rows["t"]]) + 5e-6
        drain = known.header["vdd"] - 1e3 * np.append(0 * lead, [rows["id"].iloc[0], *rows["id"]])
        gate = np.where(time > 5e-6, known.header["vg_on"], known.header["vg_off"])
        saved(export(time, drain, gate), f"scope/{t_off}.csv")
        manifest += f"{t_off}.csv,{t_off}\n"
    folder = saved(manifest, "scope/manifest.csv").parent
    given = {
        name: known.header[name]
        for name in ("type", "w", "l", "temp", "vdd", "r_sense", "t_edge", "tox", "tsi", "tbox")
    }
    card = soifit.extract("body", folder, settings=given, **BOTH).card
    assert card.quality.passed
    assert soifit.simulate(card, known).rms < 0.002


def test_segments_keep_their_own_off_times(read):
    on = [(-t_off > TIME) | (TIME > 0) for t_off in (0.501e-3, 1.501e-3, 3e-3)]
    text = export(np.tile(TIME, 3), 0.8 - 0.1 * np.concatenate(on), 1.2 * np.concatenate(on))
    data = read(text, settings={"vdd": 0.8, "r_sense": 1e3}, **BOTH)
    off_times = np.repeat([0.5e-3, 1.5e-3, np.nan], TIME.size)  # the last fall is before the record
    np.testing.assert_allclose(data["t_off"], off_times, rtol=0.01, atol=0)
    data = read(text, settings={"vdd": 0.8, "r_sense": 1e3, "t_off": "0.5m"}, **BOTH)
    assert "t_off = 0.0015" in data.warnings[0]


def test_a_twins_gate_steps_beside_the_records_are_no_recorded_gate():
    sweep = pd.DataFrame({"vg": [0.85, 1.0] * 2, "vd": 0.5, "id": 1e-4})
    record = pd.DataFrame({"t": np.geomspace(1e-6, 1, 40), "t_off": 0.1, "id": 1e-4})
    read = soifit.read(pd.concat([sweep, record]))
    np.testing.assert_array_equal(read["vg"][:4], sweep["vg"])
