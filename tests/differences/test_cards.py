"""Cards of data with known shifts, and of nothing but fresh noise."""

import math
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import soifit
from soifit.cards.card import Card, Entry
from soifit.differences.curves import compare_curves
from soifit.differences.significance import Difference, Topic, judge
from soifit.differences.sources import contender
from soifit.measurements.table import numbers, select

RELEASED = Path(__file__).parents[1] / "release" / "1b5f143" / "results"


def rows(found):
    return found.table.set_index("quantity")


def test_a_known_shift_is_found_and_the_rest_is_not(fresh, fitted):
    found = soifit.compare(fresh, fitted(1, CBJTII=1.5e-7))
    table = rows(found)
    assert set(table.index[table["verdict"] == "changed"]) == {"CBJTII", "C_OVER_E", "M_TOP", "curves"}
    assert table.loc["CBJTII", "low"] < 0.5e-7 < table.loc["CBJTII", "high"]
    assert (table.loc["MBJTII", "verdict"], table.loc["MBJTII", "remark"]) == ("not tested", "fixed in both")
    assert found.changed and len(repr(found)) < 600


def test_noise_alone_is_seldom_a_change(fitted):
    cards = [fitted(seed).card for seed in range(100, 140)]
    alarms = [soifit.compare(a, b).changed for a, b in zip(cards[::2], cards[1::2], strict=True)]
    assert sum(alarms) <= 3  # 5 % of 20 is exceeded by so much once in 60 samples


def test_parameters_that_only_trade_places_are_no_change(fitted):
    held = [{"fix": {"MBJTII": 0.4, "VBCI": value}} for value in (0.72, 0.78)]
    found = soifit.compare(fitted(2, held[0]), fitted(3, held[1]))
    assert rows(found).loc["ABJTII", "verdict"] == "moved, same curves"
    assert not found.changed
    assert "do not hold the same values constant: VBCI" in found.warnings[0]


def test_an_undetermined_value_is_never_tested_and_curves_stay_in_the_overlap(fresh, fitted):
    found = soifit.compare(fresh, fitted(4, temps=[27.0], TVBCI=-0.9))
    assert rows(found).loc["TVBCI", "remark"] == "undetermined in B"
    assert rows(found).loc["curves", "verdict"] == "no change seen"
    apart = soifit.compare(fitted(5, temps=[27.0]), fitted(6, temps=[110.0]))
    assert "curves" not in rows(apart).index
    assert any("do not overlap" in words for words in apart.warnings)


def test_a_value_that_only_one_fit_moved_gets_its_cause_and_remedy():
    def warning(status):
        entries = Entry(value=0.5, status=status), Entry(value=0.48, status="fitted", adjusted=True)
        cards = [Card(block="rbody", type="n", parameters={"PEXPO": entry}) for entry in entries]
        return next(words for words in soifit.compare(*cards).warnings if "PEXPO" in words)

    assert "fit B again with --fix PEXPO=0.5." in warning("fixed")
    assert warning("undetermined").startswith("Undetermined in A: PEXPO.")


def test_the_warning_names_the_same_undetermined_values_as_the_table():
    def card(value, **held):
        entries = {
            name: Entry(value=value, status="undetermined", adjusted=not is_held)
            for name, is_held in held.items()
        }
        known = {"R": Entry(value=value, status="fitted", adjusted=True, stderr=1, interval=(-1, 3))}
        return Card(block="rbody", type="n", parameters=known | entries)

    found = soifit.compare(card(1, P=True, Q=False), card(2, P=False, Q=False, R=True))
    assert list(rows(found).loc[["P", "Q", "R"], "remark"]) == [
        *["undetermined in both"] * 2,
        "undetermined in B",
    ]
    said = next(words for words in found.warnings if "Undetermined" in words)
    assert "Undetermined in both: P, Q." in said and "Undetermined in B: R." in said
    assert "fit B again with --fix P=1, and fit A again with --fix R=2." in said


def test_the_change_of_the_curves_is_a_share_of_a_as_in_the_plot():
    """Half the mobility is twice the resistance, whichever card owns the measured points."""
    first = soifit.read_card(RELEASED / "rbody")
    halved = {
        n: e.model_copy(update={"value": e.value / 2})
        for n, e in first.parameters.items()
        if n in ("MUBO", "MUBL", "MUBW", "MUBLW")
    }
    owner = contender("B", RELEASED / "rbody")
    other = replace(
        owner, letter="A", rows=None, card=first.model_copy(update={"parameters": first.parameters | halved})
    )
    topic = Topic("")
    compare_curves(topic, [other, owner], 1)
    assert topic.rows[0].value == pytest.approx(0.5, abs=0.005)
    assert topic.plots[1].series[1].y == pytest.approx(-0.5, abs=0.005)


def test_pulsed_cards_are_compared_by_their_current_at_the_off_times_of_both():
    whole = contender("B", RELEASED / "body")
    t_off, used = (numbers(whole.rows, name) for name in ("t_off", "used"))
    shortest = t_off == np.nanmin(t_off)
    topic = Topic("")
    compare_curves(topic, [replace(whole, letter="A", rows=select(whole.rows, shortest)), whole], 2)
    assert not shortest.all()
    assert f"at the {used[shortest].sum():,.0f} points that A was fitted to" in topic.curve_remarks[0]
    assert "difference in Id, as a share of the peak overshoot" in topic.curve_remarks[0]
    assert [plot.y.label for plot in topic.plots] == ["|Id|", "Change of |Id| from A"]


def logarithmic(value, sigma):
    interval = (value / math.exp(1.959964 * sigma), value * math.exp(1.959964 * sigma))
    entry = Entry(value=value, stderr=value * sigma, interval=interval, status="fitted")
    return Card(block="gidl", type="n", parameters={"AGIDL": entry})


def test_a_logarithmic_parameter_is_compared_as_a_ratio():
    # On a linear scale this is 1.9 standard errors, and as a ratio 4.2.
    row = rows(soifit.compare(logarithmic(1e-10, 0.5), logarithmic(2e-9, 0.5))).loc["AGIDL"]
    assert row["p"] == pytest.approx(math.erfc(math.log(20)), rel=1e-4, abs=0)
    assert row["low"] == pytest.approx(1e-10 * (20 / math.exp(1.96 * 0.5**0.5) - 1), rel=1e-3, abs=0)


def test_holms_steps():
    found = [Difference("B", "x", "", p=p) for p in (0.012, 0.016, 0.03, 0.04)]
    judge(found)
    assert [row.verdict for row in found] == ["changed", "changed", "possibly changed", "possibly changed"]


@pytest.mark.parametrize("block", ["rbody", "body", "subthreshold", "gate-tunnelling"])
def test_a_released_card_equals_itself(block):
    found = soifit.compare(RELEASED / block, RELEASED / block / "card.json")
    assert not found.changed
    assert rows(found).loc["curves", "difference"] == 0


def test_the_other_polarity_is_a_warning(fresh):
    found = soifit.compare(fresh, fresh.card.model_copy(update={"type": "p"}))
    assert "A is n-type and B is p-type" in found.warnings[0]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["gidl", "rbody"], "different equations"),
        (["rbody", "lot"], "is a lot"),
        (["rbody"], "nothing to compare"),
        (["rbody", "nowhere"], "no such file"),
        (["rbody", "rbody", "--by=wafer"], "splits lots"),
        (["lot", "--by=waver"], "Did you mean 'wafer'"),
        (["gidl", "gidl", "--output=out.csv"], "ends in .pdf"),
    ],
)
def test_refusals(cli, words, said):
    result = cli("compare", *(word if word[0] == "-" else RELEASED / word for word in words))
    assert result.exit_code == 2
    assert said in result.stderr


def test_the_command_writes_a_pdf_but_not_over_the_users(cli, fresh, fitted, program):
    fresh.save("a", report=False)
    fitted(1, CBJTII=1.5e-7).save("b", report=False)
    assert "B differs from A in: curves, " in cli("compare", "a", "b", "a", "-o", "c.pdf").stdout
    text = subprocess.run([program("pdftotext"), "c.pdf", "-"], capture_output=True, text=True).stdout
    assert "C shows no clear change" in text and "its change from A" in text
    shutil.copy("c.pdf", "mine.pdf")
    assert cli("compare", "a", "b", "-o", "mine.pdf").exit_code == 2


def test_the_currents_of_a_host_are_compared_one_by_one(fresh):
    """Id is 1 % too high and Ib 1 % too low, so a tiny change decides which error is the larger."""
    host = {"title": "", "measure": "", "family": "BSIMSOI", "simulator": "ngspice"}
    quality = fresh.card.quality.model_copy(
        update={"rms": 0.01, "max": 0.01, "misfit_rms": None, "misfit_max": None}
    )
    card = fresh.card.model_copy(update={"provenance": {"host": host}, "quality": quality})
    rows = fresh.fit.rows[["l", "temp", "vg", "vd", "vb", "id"]].assign(
        ib=-1e-6, used=1, used_currents="id ib"
    )
    sides = [
        soifit.Result(
            card, soifit.Measurements(rows.assign(id_model=1.01 * rows["id"], ib_model=ib), {"type": "n"})
        )
        for ib in (-0.9901e-6, -0.9899e-6)
    ]
    curves = soifit.compare(*sides).table.set_index("quantity").loc["curves"]
    assert curves["verdict"] == "no change seen" and 0 < curves["value"] < 2e-4
