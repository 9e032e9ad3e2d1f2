"""Wafers as they are: devices that scatter, break, or were measured twice."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import soifit
from soifit.cards.card import Quality, card_values
from soifit.cards.compose import ranked_warnings

OFF = {"vg": np.linspace(-1.6, 0.0, 13), "vd": [0.5, 1.2], "vb": [0.0, -0.6]}
LENGTHS = [5e-8, 7e-8, 1e-7, 2e-7, 5e-7, 1e-6]
HELD = {"PGIDL": 1}


@pytest.fixture
def wafer(measure):
    """wafer(factors) has a device of each length, with GIDL alone."""

    def table(factors):
        rows = measure(["gidl"], l=LENGTHS, **OFF)[0].drop(columns=["id", "is", "ig"])
        device = np.searchsorted(LENGTHS, rows["l"] * 0.999)
        return rows.assign(ib=rows["ib"] * np.asarray(factors)[device], device=[f"T{n}" for n in device])

    return table


def test_scatter_is_reported_as_scatter_and_stays_out_of_the_predictions(wafer):
    factors = np.exp([0.35, -0.3, 0.25, -0.4, 0.3, -0.2])
    result = soifit.extract("gidl", wafer(factors), fix=HELD)
    quality, fit = result.card.quality, result.fit.to_frame().query("used == 1")
    assert quality.passed
    assert quality.scatter == pytest.approx(np.log(factors).std(ddof=1), rel=0.1)
    assert quality.misfit_rms < 0.03 < quality.limits["rms"] < quality.rms
    assert "devices scatter" in quality.reservations[0]
    assert not any(entry.value for entry in result.card.parameters.values() if entry.kind == "term")
    np.testing.assert_allclose(
        (fit["ib"] / fit["ib_model"]).groupby(fit["device"]).median(), factors, rtol=0.03
    )


def test_scatter_beyond_any_one_card_fails_with_that_cause(wafer):
    card = soifit.extract("gidl", wafer(np.exp([1, -1, 0.8, -0.9, 0.7, -0.6])), fix=HELD).card
    assert ["devices scatter" in failure for failure in card.quality.failures] == [True]


def test_a_broken_device_is_named_on_the_first_page_and_changes_nothing(wafer, cli, tmp_path, program):
    table = wafer([1, 1, 30, 1, 1, 1])
    (tmp_path / "data").mkdir()
    table.to_csv("data/wafer.csv", index=False)
    for number in range(14):
        (tmp_path / "data" / f"cv{number}.csv").write_text(f"vg,c\n0,{number}\n1,2\n")
    run = cli("extract", "gidl", "data", "--fix", "PGIDL=1", "--set", "tsi=40n", "-o", "out")
    assert run.exit_code == 0
    assert "PASSED WITH RESERVATIONS" in run.output
    card = soifit.read_card("out")
    without = soifit.extract("gidl", table[table["device"] != "T2"], fix=HELD).card
    assert card_values(card)["BGIDL"] == pytest.approx(card_values(without)["BGIDL"], rel=1e-3)
    fit = pd.read_csv("out/fit.csv", comment="#")
    assert set(fit.loc[fit["device"] == "T2", "reason"]) == {"flagged: broken device"}
    page = subprocess.check_output([program("pdftotext"), "-l", "1", "out/report.pdf", "-"], text=True)
    page = " ".join(page.split())
    assert page.index("T2:") < page.index("tsi has no effect") < page.index("no data of this kind")
    assert "measures 30" in page or "measures 29." in page


def test_files_of_one_size_are_separate_devices_with_their_other_files(measure, tmp_path):
    for name, factor in {"1_2": 1.1, "2_1": 0.9, "2_2": 1.05, "1_1": 0.95}.items():
        table = measure(["gidl"], **OFF)[0]
        for kind, rows in table.assign(ib=table["ib"] * factor).groupby(table["vb"] == 0):
            rows.drop(columns=["id", "is"]).to_csv(tmp_path / f"site_{name}_{'ab'[kind]}.csv", index=False)
    result = soifit.extract("gidl", tmp_path, fix=HELD)
    assert result.fit.rows["device"].value_counts().to_dict() == dict.fromkeys(
        ["1_1", "1_2", "2_1", "2_2"], 52
    )
    assert result.card.quality.scatter == pytest.approx(0.09, rel=0.15)


@pytest.mark.parametrize(
    ("second", "named"),
    [
        (lambda t: t.assign(stress_time=100), "several values of stress_time"),
        (lambda t: t.assign(ve=5.0), "several values of ve"),
        (lambda t: t[::-1], "both directions"),
        (lambda t: t, "repeats of one sweep"),
    ],
)
@pytest.mark.parametrize(("factor", "where"), [(1.01, "notes"), (1.15, "warnings"), (1.4, "reservations")])
def test_what_was_pooled_is_said_as_gravely_as_it_differs(measure, second, named, factor, where):
    first = measure(["gidl"], **OFF)[0].assign(stress_time=0, ve=0.0).sort_values(["vb", "vd", "vg"])
    table = pd.concat([first, second(first.assign(ib=first["ib"] * factor))]).drop(columns=["id", "is"])
    card = soifit.extract("gidl", table, fix=HELD).card
    lists = {
        "reservations": card.quality.reservations,
        "warnings": card.warnings,
        "notes": card.analysis.notes,
    }
    said = {name: [text for text in texts if "One card is fitted" in text] for name, texts in lists.items()}
    assert next(name for name, texts in said.items() if texts) == where
    assert [named in text for text in said[where]] == [True]


def test_two_files_that_disagree_at_one_bias_are_named(measure, tmp_path):
    transfer = measure(["ionization"], vg=np.linspace(0, 1.5, 16), vd=[0.1, 2.0])[0]
    output = measure(["ionization"], vg=[0.6, 0.9, 1.2, 1.5], vd=np.linspace(0.1, 2.0, 20))[0]
    transfer.to_csv(tmp_path / "idvg.csv", index=False)
    output.to_csv(tmp_path / "idvd.csv", index=False)
    assert soifit.extract("impact-ionization", tmp_path).passed
    output.loc[output["vd"].abs() < 0.15, ["id", "is"]] *= 0.01
    output.to_csv(tmp_path / "idvd.csv", index=False)
    failure = soifit.extract("impact-ionization", tmp_path).card.quality.failures[0]
    assert all(words in failure for words in ("disagree at 4 of 8", "idvg.csv", "idvd.csv"))


def test_warnings_are_ranked_and_a_guess_in_many_files_is_said_once():
    reading = [
        "Passed over a.txt: no data",
        *(f"{n}.csv: id is taken to be in mA." for n in range(40)),
        "Odd.",
    ]
    ranked = ranked_warnings(Quality(failures=["F"], reservations=["R"]), reading, ["fit"])
    assert ranked == [
        "F",
        "R",
        "0.csv, 1.csv and 38 more: id is taken to be in mA.",
        "Odd.",
        "fit",
        reading[0],
    ]


def test_a_device_that_shows_nothing_is_named(measure):
    parts = [measure(["gidl"] if n else [], **OFF)[0].assign(device=f"T{n}") for n in range(3)]
    (words,) = soifit.extract("gidl", pd.concat(parts), fix=HELD).card.quality.reservations
    assert words.startswith("Nothing could be fitted on 1 device: T0")


def test_a_device_with_pulsed_records_alone_is_not_taken_for_a_silent_one(measure):
    parts = [measure(["gidl"], **OFF)[0].assign(device=f"T{n}") for n in range(2)]
    record = parts[0].head(8).assign(device="floating", t=np.geomspace(1e-6, 1e-3, 8), t_off=1e-3, ib=np.nan)
    card = soifit.extract("gidl", pd.concat([*parts, record]), fix=HELD).card
    assert card.quality.passed and not any("floating" in text for text in card.warnings)
