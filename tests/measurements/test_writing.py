"""What is written reads back the same, and a cut never changes a number."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import soifit
from soifit.measurements.row_filter import Condition
from soifit.measurements.units import parse_quantity
from tests.measurements.test_formats import EASYEXPERT, MDM, SCOPES

in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
FLOATS = st.floats(-1e20, 1e20)
WORDS = st.text("ab µ#=+-@'\",;\t\n01.|`", max_size=8).map(str.strip)
ROWS = st.lists(st.tuples(WORDS, FLOATS, FLOATS | st.just(np.nan)), min_size=1, max_size=8)


@in_one_folder
@given(ROWS, WORDS.filter(lambda word: "\n" not in word), FLOATS)
@example(rows=[("a=", 0.0, np.nan)], note="", level=0.0)
@example(rows=[("W=10u", 0.1, 1e-9), ("W=20u", 0.2, 2e-9)], note="", level=0.0)
def test_a_table_reads_back_the_same(tmp_path, rows, note, level):
    path = tmp_path / "table.csv"
    path.unlink(missing_ok=True)
    frame = pd.DataFrame(rows, columns=["device", "vg", "id"])
    soifit.convert(soifit.Measurements(frame, {"note": f"a{note}b", "vd": level}), path)
    again = soifit.read(path)
    assert again.header == {"note": f"a{note}b", "vd": level}
    assert again["device"].tolist() == frame["device"].tolist()
    np.testing.assert_array_equal(again.rows[["vg", "id"]], frame[["vg", "id"]])


@pytest.mark.parametrize("kind", ["converted", "example", "prediction"])
def test_a_table_cut_at_any_byte_never_changes_a_number(tmp_path, saved, examples, kind):
    path = saved("".join((examples / "rbody" / "rbody_a.csv").read_text().splitlines(True)[:11]))
    if kind == "converted":
        soifit.convert(path, path := tmp_path / "converted.csv")
    if kind == "prediction":
        path = saved(
            "vg,ib1_model\n0,0.00012345678901234567\n1,1.2345678901234567e-05\n2,0.000125\n3,1.5e-07\n"
        )
    content, whole, kept = path.read_bytes(), soifit.read(path), 0
    for size in range(len(content)):
        try:
            data = soifit.read(saved(content[:size], "cut.csv"))
        except soifit.InputError:
            continue
        kept += 1
        assert data.header == whole.header
        assert data.rows.equals(whole.rows[: len(data)])
        # Only a row count can show a cut between two lines.
        assert data.warnings or (kind != "converted" and b"\n" in content[size - 1 : size + 1])
    assert kept > 40


@in_one_folder
@given(st.sampled_from([MDM, EASYEXPERT, *SCOPES.values(), "# l = 1u\nT (K);Vg;Id\n300;0,5;1n\n"]), st.data())
def test_no_damage_gives_anything_but_a_clear_error(saved, content, data):
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        patch = data.draw(st.text('\n\r\t\0 ,;"#=(e-.9µ', max_size=3))
        content = content[:start] + patch + content[start + data.draw(st.integers(0, 30)) :]
    try:
        assert len(soifit.show(saved(content))[0].data)
    except soifit.InputError as error:
        assert "file.csv" in str(error)


def test_text_never_becomes_a_formula(tmp_path):
    frame = pd.DataFrame({"device": ["=1+1", "@x", "-a", "+b"], "=name": "=A1", "vg": -1.0})
    soifit.convert(soifit.Measurements(frame, {"note": "a,=1;@2"}), tmp_path / "out.csv")
    for delimiter in ",;":
        cells = [
            cell for row in csv.reader((tmp_path / "out.csv").open(), delimiter=delimiter) for cell in row
        ]
        assert {cell for cell in cells if cell[:1] in tuple("=+-@")} <= {"-1"}
    assert soifit.read(tmp_path / "out.csv").rows.to_dict() == frame.to_dict()


def test_convert_replaces_only_its_own_conversion_of_the_same_files(cli, saved):
    first, second = saved("Vg,Id\n0,1\n", "a.csv"), saved("Vg,Ig\n0,2\n", "b.csv")
    assert [cli("convert", first, second, "-o", "out.csv").exit_code for _ in range(2)] == [0, 0]
    assert soifit.read("out.csv")["file"].tolist() == [str(first), str(second)]
    for output in ("out.csv", first, second):
        assert cli("convert", first, "-o", output).exit_code == 2
    assert [cli("convert", first, "-o", output, "--force").exit_code for output in ("out.csv", first)] == [
        0,
        2,
    ]
    assert second.read_text() == "Vg,Ig\n0,2\n"


def test_a_converted_table_keeps_each_guess_once(saved, tmp_path):
    soifit.convert(saved("vg,id,V3\n0,1,0.3\n", "L2u.csv"), tmp_path / "out.csv")
    name, bias = soifit.read(tmp_path / "out.csv").warnings
    assert ("only source of l" in name, "'V3' may be a bias" in bias) == (True, True)


def test_show_tells_what_was_understood(cli, examples):
    shown = cli("show", examples / "rbody").stdout
    assert all(words in shown for words in ("2,911 points", "L 80 nm", "tox = 2 nm", "41 along vg", "rbody"))


def test_show_finds_a_known_noise_floor():
    vg = np.linspace(-1, 1, 2001)
    noise = np.random.default_rng(0).normal(0, 2e-12, vg.size)
    shown = soifit.show(pd.DataFrame({"vg": vg, "vd": 1.0, "id": 1e-12 * np.exp(20 * vg) + noise}))[0]
    assert shown.noise["id"] == pytest.approx(2e-12, rel=0.15, abs=0)


@given(
    st.floats(1e-3, 1e3), st.sampled_from([("f", -15), ("n", -9), ("u", -6), ("m", -3), ("k", 3), ("meg", 6)])
)
def test_a_suffix_is_a_power_of_ten(value, suffix):
    assert parse_quantity(f"{value:f}{suffix[0]}") == float(f"{value:f}e{suffix[1]}")


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("vd > 1 and l == 0.13u", [0, 1, 0]),
        ("not type = 'n' or is < -1n", [0, 1, 1]),
        ("abs(vd - 1) <= 0.5", [1, 0, 0]),
    ],
)
def test_conditions(condition, kept):
    rows = {"vd": [0.5, 2, 2], "l": [1e-6, 1.3e-7, 1e-6], "type": ["n", "p", "n"], "is": [0, 0, -1e-6]}
    assert Condition(condition).evaluate(rows).tolist() == kept


@pytest.mark.parametrize(
    "condition", ["__import__('os').getcwd()", "vd.real > 0", "vd", "vd >", "2 ** vd > 1"]
)
def test_a_condition_is_never_run_as_code(condition):
    with pytest.raises(soifit.InputError, match="not understood"):
        Condition(condition)


def test_a_plot_replaces_only_an_earlier_plot(cli, saved):
    data, mine = saved("vg,id\n0,1e-9\n1,1e-6\n2,1e-5\n"), saved("mine", "report.svg")
    assert (cli("show", data, "--plot", mine).exit_code, mine.read_text()) == (2, "mine")
    assert [cli("show", data, "--plot", mine, *force).exit_code for force in (["--force"], [])] == [0, 0]


def test_a_released_fit_table_gets_the_process_values_of_its_card(saved):
    path = saved("vg,id,used,reason,id_model\n0,1,1,,1\n", "fit.csv")
    for points, expected in ((1, {"lint": 3e-9}), (2, {})):
        card = {"quality": {"points_total": points}, "provenance": {"header": {"lint": 3e-9, "vg": 5.0}}}
        saved(json.dumps(card), "card.json")
        assert soifit.read(path).header == expected
