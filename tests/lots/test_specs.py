"""Spec limits, yield and Cpk, against closed forms."""

import math
import subprocess
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import soifit
from soifit.cards.card import Card, Entry, Quality
from soifit.lots.capability import check_spec, cpk_with_interval, spec_columns, yield_interval, yield_table
from soifit.lots.groups import Group
from soifit.lots.orientation import Orientation
from soifit.lots.plots import GroupValues, histogram
from soifit.lots.spec_report import _misses
from soifit.lots.specs import Spec, spec_texts, specs_for
from soifit.lots.store import CardStore, GroupFit, _summary
from soifit.lots.wafer_maps import WaferMap
from soifit.lots.yield_text import yield_percent
from tests.lots.test_groups import sweep

BELL = np.array([NormalDist().inv_cdf((n + 0.5) / 50) for n in range(50)])
BELL /= BELL.std(ddof=1)


def card(value=1.0, unit="", status="fitted"):
    entry = Entry(value=value, unit=unit, status=status)
    return Card(block="rbody", type="n", parameters={"P": entry}, quality=Quality(passed=True))


def read(limits, unit=""):
    [spec] = specs_for(spec_texts({"p": limits}), card(unit=unit))
    return spec.low, spec.high


def lot_of(values, error=0.0):
    return [GroupFit("" if np.isfinite(v) else "open", values={"P": v}, errors={"P": error}) for v in values]


@pytest.mark.parametrize(
    ("limits", "unit", "expected"),
    [
        ("7m..9m", "m2/V/s", (7e-3, 9e-3)),
        ("70cm2/V/s..", "m2/V/s", (7e-3, math.inf)),
        ("-1.1 .. −900 mV", "V", (-1.1, -0.9)),
        ("..80mV/dec", "V/dec", (-math.inf, 0.08)),
        ("..1nA/um", "A/m", (-math.inf, 1e-3)),
        ("1e18/cm3..2e18cm-3", "m-3", (1e24, 2e24)),
        ("10/s..2k/s", "1/s", (10, 2000)),
        ("0..5%", "", (0, 0.05)),
        ((None, "5fF"), "F", (-math.inf, 5e-15)),
        ((1e-12, 1e-6), "A", (1e-12, 1e-6)),
    ],
)
def test_limits_are_read_in_the_parameters_unit(limits, unit, expected):
    assert read(limits, unit) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "limits",
    [
        "0.3",
        "..",
        "1..2..3",
        "1...2",
        "a..b",
        "nan..",
        "2..1",
        "1..1",
        "1mA..",
        "5A..",
        "1V/K..",
        "-5..5m",
        (1,),
    ],
)
def test_doubtful_limits_are_refused(limits):
    with pytest.raises(soifit.InputError, match="--spec"):
        read(limits, "V")


@settings(derandomize=True, max_examples=40)
@given(st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=2, unique=True).map(sorted))
def test_plain_numbers_come_back_as_given(ends):
    assert list(read(f"{ends[0]!r}..{ends[1]!r}")) == ends


@pytest.mark.parametrize(("passed", "total"), [(1, 2), (46, 63), (3, 200)])
def test_each_end_of_the_yields_interval_leaves_its_binomial_tail(passed, total):
    def chance(p, counts):
        return sum(math.comb(total, k) * p**k * (1 - p) ** (total - k) for k in counts)

    low, high = yield_interval(passed, total)
    tails = chance(low, range(passed, total + 1)), chance(high, range(passed + 1))
    assert tails == pytest.approx((0.025, 0.025), abs=1e-10)
    assert yield_interval(total, total) == pytest.approx((0.025 ** (1 / total), 1), abs=1e-12)
    assert yield_interval(0, total) == pytest.approx((0, 1 - 0.025 ** (1 / total)), abs=1e-12)


def test_a_yield_is_never_rounded_to_all_or_none():
    assert [yield_percent(share) for share in (0, 1e-4, 0.73, 0.9996, 1)] == [
        "0",
        "0.01",
        "73.0",
        "99.96",
        "100",
    ]


@pytest.mark.parametrize(("low", "high", "cpk"), [(4, 19, 1), (-math.inf, 19, 1.5), (13, math.inf, -0.5)])
def test_cpk_is_the_distance_to_the_nearer_limit(low, high, cpk):
    row = yield_table([check_spec(Spec("P", "", low, high), lot_of(10 + 2 * BELL))], []).iloc[0]
    assert (row["mean"], row["sigma"], row["cpk"]) == pytest.approx((10, 2, cpk), abs=1e-12)


@pytest.mark.parametrize("count", [10, 60])
def test_the_interval_of_cpk_holds_the_truth_in_95_of_100_lots(count):
    lots = np.random.default_rng(count).standard_normal((2000, count))
    _, low, high = np.transpose([cpk_with_interval(one, Spec("P", "", -4, 7)) for one in lots])
    assert np.mean((low < 4 / 3) & (high > 4 / 3)) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("groups", "unlike", "reason"),
    [
        (lot_of(BELL[::6]), [], "at least 10"),
        (lot_of(np.ones(20)), [], "same value"),
        (lot_of(np.exp(BELL)), [], "not normally"),
        (lot_of([*BELL, 12]), [], "not normally"),
        (lot_of([*BELL, *(BELL + 8)]), [], "not normally"),
        (lot_of([*BELL, *[np.nan] * 8]), [], "have no value"),
        (lot_of(BELL, error=0.9), [], "uncertainty of the fits"),
        (lot_of(BELL), ["l"], "differ in l"),
    ],
)
def test_no_cpk_where_it_would_mislead(groups, unlike, reason):
    row = yield_table([check_spec(Spec("P", "", high=20), groups)], unlike).iloc[0]
    assert row[["cpk", "cpk_low", "cpk_high"]].isna().all() and reason in row["remarks"]


def test_only_a_measured_value_inside_its_limits_passes():
    cards = [card(value) for value in (0.5, 1, 2, 2.5)]
    cards += [card(1.5, status=status) for status in ("undetermined", "at-bound", "fixed")]
    groups = [
        *(_summary(one, "") for one in cards),
        GroupFit("", values={}),
        GroupFit("open", values={"P": 1.5}),
    ]
    checks = [check_spec(Spec("P", "", 1, 2), groups)]
    columns = spec_columns(checks)
    assert list(columns["P_spec"]) == ["below", "pass", "pass", "above", *["undetermined"] * 4, "no_fit"]
    assert list(columns["in_spec"]) == [0, 1, 1, 0, 0, 0, 0, 0, 0]
    row = yield_table(checks, []).iloc[-1]
    assert list(row[["groups", "in_spec", "outside", "undetermined", "no_fit", "yield"]]) == [
        9,
        2,
        2,
        4,
        1,
        2 / 9,
    ]


def test_no_bar_straddles_a_limit():
    chart = histogram(GroupValues("P", "", BELL), np.arange(50), {}, Spec("P", "", -0.77, 1e3))
    assert sum(chart["bars"][: chart["edges"].index(chart["limits"][0])]) == (BELL < -0.77).sum()
    assert chart["limits"][1] is None and "beyond the axis" in chart["caption"]


def test_the_maps_ticks_are_round():
    groups = [Group((str(n),), place=(8000.0 * n + 0.4, 0.0)) for n in range(-3, 4)]
    none, values = np.zeros(7, bool), GroupValues("V", "V", np.linspace(0.3123, 0.3877, 7))
    chart = WaferMap(("die",), groups, Orientation("left")).chart(values, none, none)
    assert [label for _, label in chart["key"]] == ["0.32", "0.34", "0.36", "0.38"]
    assert chart["ticks"][0][chart["origin"][0]] == (3, "0") and chart["ticks"][0][0] == (0, "24000")


def test_specs_add_to_a_lot_and_reuse_its_fits(cli, tmp_path, program):
    thresholds = [0.30, 0.34, 0.35, 0.42, 0.35]
    dies = [sweep(vth, die=n, x=n, y=0, flag="open" if n == 4 else "") for n, vth in enumerate(thresholds)]
    pd.concat(dies).to_csv(tmp_path / "dies.csv", index=False)
    command, out = ("lot", "subthreshold", "dies.csv", "-o", "out", "-j", 1), tmp_path / "out"
    cli(*command, "--no-report")
    plain = (out / "lot.csv").read_text()

    done = cli(*command, "--spec", "vth=320m..0.4V", "--spec", "SWING=..1", "--x-direction", "left")
    table = pd.read_csv(out / "lot.csv")
    assert list(table["VTH_spec"]) == ["below", "pass", "pass", "above", "no_fit"]
    assert list(table.columns) == [*plain.split("\n")[0].split(","), "in_spec", "VTH_spec", "SWING_spec"]
    assert list(pd.read_csv(out / "yield.csv")["yield"]) == [0.4, 0.8, 0.4]
    assert "4 fits were reused" in done.stdout  # the open die has no card, and is tried again
    assert "! X o o X" in done.stdout
    pdf = subprocess.run([program("pdftotext"), out / "report.pdf", "-"], capture_output=True, check=True)
    for text in (done.stdout, " ".join(pdf.stdout.decode().split())):
        assert (
            "2 of 5 groups meet all spec limits" in text and "2 outside a limit, 1 with a failed fit" in text
        )

    cli(*command, "--no-report")
    assert (out / "lot.csv").read_text() == plain and not (out / "yield.csv").exists()


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        (["MUB0=7m..9m"], "Did you mean 'MUBO'?"),
        (["MUB=7m..9m"], "Did you mean 'MUBO'?"),
        (["MUBO=7m..", "MUBO=..9m"], "twice"),
        (["MUBO=7m"], "LOW..HIGH"),
    ],
)
def test_a_bad_spec_stops_the_lot_before_any_fit(cli, folder, tmp_path, monkeypatch, specs, message):
    monkeypatch.setattr(CardStore, "start", lambda *_: pytest.fail("fitted"))
    done = cli(
        "lot",
        "rbody",
        folder / "wafer01" / "die01.csv",
        "-j",
        1,
        "-o",
        "out",
        *(f"--spec={one}" for one in specs),
    )
    assert done.exit_code == 2 and message in done.stderr
    assert not (tmp_path / "out" / "lot.csv").exists()


def test_a_limit_on_a_curve_is_refused_with_the_names_that_the_lot_fits(run, dies):
    with pytest.raises(soifit.InputError, match=r"not to a curve.* This lot fits: VFBO, NEFFO, ") as refusal:
        run(dies[0].frame(), specs={"Rb": "50k..300k"})
    assert "MUBO" in str(refusal.value) and "VFBW" not in str(refusal.value)


def test_figures_that_only_a_fit_names_are_not_refused_before_it(run, examples):
    found = run(examples / "subthreshold", "subthreshold", by="file", specs={"VTH": "0..1"})
    assert found.table["VTH_spec"].tolist() == ["pass"]


def test_a_limit_on_a_fixed_parameter_is_refused():
    with pytest.raises(soifit.InputError, match="--free P"):
        specs_for(spec_texts({"P": "0..2"}), card(status="fixed"))


@pytest.mark.parametrize(
    ("unit", "value", "said"),
    [
        ("m2/V/s", 0.0116996, "P = 0.0116996 m²/V/s is below its limit of 0.0117 m²/V/s."),
        ("%", 0.013001, "P = 1.3001 % is above its limit of 1.3 %."),
    ],
)
def test_a_near_miss_has_the_digits_to_show_it(unit, value, said):
    assert _misses([check_spec(Spec("P", unit, 0.0117, 0.013), lot_of([value]))], 0) == said
