"""The PDF, read back with poppler."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.synthetic import rbody as synthetic
from soifit.blocks import block_names
from soifit.blocks.plots import Axis
from soifit.reporting.scales import scale

SECTIONS = (
    "Parameters",
    "Data and model",
    "Stages of the fit",
    "Undetermined and correlated parameters",
    "Equations",
    "Provenance",
)


@pytest.fixture
def pages(program):
    def read(path):
        text = subprocess.run(
            [program("pdftotext"), "-layout", str(path), "-"], capture_output=True, check=True
        ).stdout
        return text.decode().split("\f")[:-1]

    return read


@pytest.mark.parametrize("block", block_names())
def test_a_report_has_its_parts_and_is_rebuilt_from_the_folder_alone(cli, examples, pages, program, block):
    cli("extract", block, examples / block, "-o", "out")
    first = pages("out/report.pdf")
    proof = "NO MODEL" if block == "subthreshold" else "NOT VERIFIED"
    assert all(word in first[0] for word in ("PASSED", "rms error", "Warnings", proof))
    assert all(word in first[0] for word in ("Key value", "Report of", "Approved by"))
    assert all(section in "".join(first) for section in SECTIONS)
    assert all(f"page {number} of {len(first)}" in page for number, page in enumerate(first, 1))
    pictures = subprocess.run(
        [program("pdfimages"), "-list", "out/report.pdf"], capture_output=True, check=True
    )
    assert len(pictures.stdout.splitlines()) == 2, "all figures are vectors, so the list has only its head"
    Path("out/report.pdf").unlink()
    assert cli("report", "out").exit_code == 0
    assert pages("out/report.pdf") == first


def test_a_report_needs_the_table_of_its_own_card(cli, examples):
    cli("extract", "body", examples / "body", "-o", "out", "--no-report")
    pd.read_csv("out/fit.csv").head(50).to_csv("out/fit.csv", index=False)
    run = cli("report", "out")
    assert run.exit_code == 2 and "not the table of this card" in run.stderr


@pytest.mark.parametrize(
    ("block", "change"),
    [
        ("body", lambda table: table.assign(id=table["id_dc"])),
        ("bjt-ii", lambda table: table.assign(id=table["id_off"], ib=table["ib_off"])),
    ],
)
def test_a_card_with_nothing_fitted_still_has_a_report(examples, pages, tmp_path, block, change):
    soifit.extract(block, change(soifit.read(examples / block).to_frame())).save(tmp_path)
    page = pages(tmp_path / "report.pdf")[0]
    assert "FAILED" in page and "visible" in page


def test_users_text_stays_text(examples, pages, tmp_path):
    name = '#panic() $x$ *b* <&">'
    soifit.extract("bjt-ii", soifit.read(examples / "bjt-ii").to_frame().assign(device=name)).save(tmp_path)
    assert name in "".join(pages(tmp_path / "report.pdf"))


def test_two_hundred_devices_take_a_bounded_number_of_pages(pages, tmp_path):
    truth, shortest = synthetic.random_card(np.random.default_rng(0))
    table = pd.concat([synthetic.sweeps(truth, shortest * (1 + step / 20), "n", 12) for step in range(25)])
    assert table.groupby(["l", "w"]).ngroups > 190
    soifit.extract("rbody", table).save(tmp_path)
    report = pages(tmp_path / "report.pdf")
    assert len(report) <= 12 and "worst of" in "".join(report)


@pytest.mark.parametrize(
    ("axis", "values", "labels", "title"),
    [
        (Axis("Id", "A"), [0, 3.1e-6], ["0", "1", "2", "3"], "Id (µA)"),
        (Axis("t", "s", log=True), [1e-7, 1e-3], ["100n", "1µ", "10µ", "100µ", "1m"], "t (s)"),
        (Axis("Rb", "Ω", log=True), [2e4, 2e5], ["20", "50", "100", "200"], "Rb (kΩ)"),
        (Axis("Error", "%"), [-0.03, 0.03], ["−2", "0", "2"], "Error (%)"),
    ],
)
def test_axes_are_in_engineering_units(axis, values, labels, title):
    found = scale(axis, [np.array(values, float)])
    assert (found.labels, found.title) == (labels, title)
