"""What comes from outside a file's rows: options, manifests, names and folders."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import soifit
from soifit.measurements.completion.file_names import name_values
from soifit.support.settings import read_toml

ROWS = "vg,vd,id\n" + "".join(f"{n / 10},0.5,{n + 1}e-6\n" for n in range(12))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a_nmos~W10u0_L0u13_S5~dc~233K.mdm", {"w": 1e-5, "l": 1.3e-7, "temp": -40.15, "type": "n"}),
        ("pfet_w0p36u_l0p15u_m20(1).mdm", {"w": 3.6e-7, "l": 1.5e-7, "m": 20, "type": "p"}),
        ("W5um_L130nm_-40C.csv", {"w": 5e-6, "l": 1.3e-7, "temp": -40}),
        ("w5_l0.08_m40C.csv", {"w": 5e-6, "l": 8e-8, "temp": -40}),
        ("W10L2-85C.csv", {"w": 1e-5, "l": 2e-6, "temp": 85}),
        ("w3_die7_1K.csv", {}),
        ("25C_to_125C_nmos_pmos.csv", {}),
        ("W2,5um_L1,5um_27,5C.csv", {"w": 2.5e-6, "l": 1.5e-6, "temp": 27.5}),
        ("w3_W10um_L1um_T4.2K.csv", {"w": 1e-5, "l": 1e-6, "temp": -268.95}),
        ("W2_5um_L1um.csv", {"l": 1e-6}),
        ("L1u_L2u.csv", {}),
        *((f"{name}.csv", {}) for name in ("a_7C", "B_12C_run", "die_25C", "Rs_100K", "die3,25C")),
        *((f"{name}.csv", {}) for name in ("150C-30min", "200C_1h", "annealed_250C", "PMA_200C", "x_450C")),
    ],
)
def test_a_files_name(name, expected):
    assert name_values(Path(name)) == expected


def test_a_name_only_fills_in_and_a_clash_is_reported(read):
    data = read("# temp = 125\n" + ROWS, "L2u_300K.csv")
    assert (data.header["l"], data.header["temp"]) == (2e-6, 125)
    assert "says 26.85" in data.warnings[1]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("manifest.csv", "File;L (µm);T (K);type\n*;;300;n\nsub\\b.csv;0,5;;\nA;0,13;;\n".encode("cp1252")),
        (
            "manifest.toml",
            'temp = "300K"\ntype = "n"\n[files."a.csv"]\nl = "130n"\n[files."sub/*"]\nl = 5e-7\n',
        ),
    ],
)
def test_a_manifest_serves_a_folder_and_each_file_alone(saved, name, content):
    first, folder = saved(ROWS, "a.csv"), saved(content, name).parent
    saved(ROWS, "sub/b.csv")
    data = soifit.read(folder)
    assert (data.header, data["l"][[0, -1]].tolist(), data.warnings) == (
        {"temp": 26.85, "type": "n"},
        [1.3e-7, 5e-7],
        (),
    )
    assert soifit.read(first).header["l"] == 1.3e-7


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("manifest.csv", "name,l\na,1u\n", "no column `file`"),
        ("manifest.csv", "file,l\na.csv,short\n", "line 2, l: 'short' is not a number"),
        ("manifest.csv", "file,Vsb\n*,1\n", "give vb itself"),
        ("manifest.toml", '["a.csv"]\nl = 1e-6\n', r"\[files"),
    ],
)
def test_a_faulty_manifest_is_named(saved, name, content, cause):
    saved(content, name)
    with pytest.raises(soifit.InputError, match=f"{name}.*{cause}"):
        soifit.read(saved(ROWS, "a.csv"))


def test_a_setting_replaces_one_value_but_does_not_relabel_a_mixed_folder(saved):
    hot, bare = saved("# temp = 125\n" + ROWS, "hot.csv"), saved(ROWS, "bare.csv")
    alone = soifit.read(hot, settings={"TEMP": "300K", "tnon": 25})
    assert alone.header["temp"] == 26.85
    assert ["replaces" in alone.warnings[0], "Did you mean tnom" in alone.warnings[1]] == [True, True]
    assert soifit.read([hot, bare], settings={"temp": 27})["temp"][[0, -1]].tolist() == [125, 27]
    assert "is not used" in soifit.read(hot, settings={"vg": 1}).warnings[0]


def test_columns_can_be_swapped(read):
    data = read(ROWS, columns={"vg": "vd", "vd": "vg"})
    assert (data["vg"][3], data["vd"][3]) == (0.5, 0.3)


def test_a_folders_other_files_are_passed_over_and_listed(cli, saved, examples):
    content = (examples / "gidl" / "gidl_a.csv").read_bytes()
    for name, other in {
        "a.csv": content,
        "copy.csv": content,
        "cv.csv": "v,c\n0,1e-12\n",
        "notes.txt": "Probed on 3 May",
        "map.png": "x",
    }.items():
        folder = saved(other, f"folder/{name}").parent
    result = cli("extract", "gidl", folder, "--no-report", "-o", folder / "out")
    assert result.exit_code == 0
    assert all(name in result.stderr for name in ("copy.csv", "cv.csv", "notes.txt", "map.png"))
    assert [Path(source.path).name for source in soifit.read(folder).sources] == ["a.csv", "cv.csv"]
    assert len(soifit.read(folder / "a*")) == 540


@pytest.mark.parametrize(
    ("header", "name", "options", "cause"),
    [
        ("l = 0.13", "a.csv", [], "l = 0.13 m cannot be right.*--set l=0.13um"),
        ("nch = 5e18", "a.csv", [], "--set nch=5e\\+18cm-3"),
        ("temp = 300", "a_300K.csv", [], "kelvin.*--set temp=300K"),
        ("cb = 20", "a.csv", [], "--set cb=20fF"),
        ("tnom = 300", "a.csv", [], "--set tnom=300K"),
        ("type = p", "a.csv", [], "contradict type = p"),
        ("type = n", "a.csv", ["--column", "id=-id"], "id has the wrong sign"),
    ],
)
def test_values_that_cannot_be_right_are_questioned_not_fitted(cli, saved, header, name, options, cause):
    path = saved(f"# w = 1u\n# l = 1u\n# type = n\n# temp = 27\n# {header}\n{ROWS}", name)
    refused, shown = cli("extract", "subthreshold", path, *options), cli("show", path, *options)
    assert (refused.exit_code, shown.exit_code) == (2, 0)
    for result in (refused, shown):
        assert re.search(cause, result.stderr)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_toml_saved_on_windows(saved, encoding):
    assert read_toml(saved('# at 25 °C\r\nl = "1 µm"\r\n'.encode(encoding))) == {"l": "1 µm"}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ('a = "C:\\Users"', "single quotes"),
        ("a = “x”", "straight"),
        ("a = 0,5", "decimal point"),
        ("a = 2n", "in quotes"),
    ],
)
def test_slips_in_toml_get_their_remedy(saved, line, remedy):
    with pytest.raises(soifit.InputError, match=f"line 1.*{remedy}"):
        read_toml(saved(line + "\n"))


@pytest.mark.parametrize(
    "rows",
    ["vg,vd,vs,id\n" + "1,0,0.5,-1e-6\n" * 12, "vg,vd,ig,id\n" + "2,0.05,2e-9,-1e-9\n" * 12],
    ids=["turned round", "fed by the gate"],
)
def test_a_drain_current_that_is_negative_for_a_reason_is_not_questioned(read, rows):
    assert read("# type = n\n" + rows).warnings == ()


def test_a_manifests_misspelt_name_is_reported(saved):
    saved("file,l\n*,1u\nshrot.csv,0.13u\n", "manifest.csv")
    assert "Did you mean 'short.csv'" in soifit.read(saved(ROWS, "short.csv")).warnings[0]


def test_a_setting_with_the_opposite_sign_is_refused_and_a_selector_is_known(read):
    with pytest.raises(soifit.InputError, match="give vb itself"):
        read(ROWS, settings={"vsb": 1})
    assert read(ROWS, settings={"genmod": 1}).warnings == ()


def test_a_users_table_with_the_name_of_a_result_is_data(saved):
    folder = saved(ROWS, "all/lot.csv").parent
    saved(ROWS + "2,0.5,1e-4\n", "all/fit.csv")
    saved("{}", "all/card.json")
    assert len(soifit.read(folder).sources) == 2


def test_a_value_from_a_name_is_a_warning_until_it_is_confirmed(read):
    assert "(l = 2 µm, temp = 85 °C)" in read(ROWS, "L2u_85C.csv").warnings[0]
    assert read(ROWS, "L2u_85C.csv", settings={"l": "2u", "temp": 85}).warnings == ()
    assert "--set vb=" in read(ROWS, "sweep_Vbs-1.5.csv").warnings[0]


def test_all_that_is_skipped_in_a_folder_is_named_and_data_beside_a_result_is_read(cli, saved, examples):
    path = saved((examples / "gidl" / "gidl_a.csv").read_bytes(), "all/w1/d1.csv")
    folder = path.parents[1]
    assert cli("extract", "gidl", path, "--no-report", "-o", path.parent).exit_code == 0
    skipped = [".hidden.csv", "~$open.xlsx", "__old", "card.json", "fit.csv", "link"]
    for name in (".hidden.csv", "~$open.xlsx", "__old/a.csv", "../else/b.csv"):
        saved("vg,id\n0,1\n", f"all/{name}")
    (folder / "link").symlink_to(folder.parent / "else")
    data = soifit.read(folder)
    assert [Path(source.path).name for source in data.sources] == ["d1.csv"]
    assert [name for name in skipped if name not in " ".join(data.warnings)] == []


@pytest.mark.parametrize(
    ("where", "rows", "warning"),
    [
        ("device != 'L42'", 24, "no row has device = 'L42'. The nearest is 'L24'"),
        ("device not in ('L24', 'l100')", 12, "The nearest is 'L100'"),
        ("temp != 58", 24, "The nearest value is 85"),
        ("file != 'die01.csv'", 12, ""),
        ("file == 'w1/die02'", 12, ""),
        ("file != '01.csv'", 24, "The nearest is 'die01.csv'"),
        ("die == 7", 12, ""),
        ("wafer == 2", 12, ""),
        ("die == '007' and temp == 85", 12, ""),
        ("die == 007 and temp == 85", 12, ""),
    ],
)
def test_where_knows_files_and_names_and_warns_of_a_value_that_no_row_has(saved, where, rows, warning):
    saved("# device = L24\n# die = 007\n# wafer = 02\n# temp = 85\n" + ROWS, "w1/die01.csv")
    folder = saved("# device = L100\n# die = 7\n# temp = 25\n" + ROWS, "w1/die02.csv").parent
    data = soifit.read(folder, where=where)
    assert (len(data), len(data.warnings)) == (rows, bool(warning))
    assert warning in " ".join(data.warnings)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        *(
            ({"data": data}, "data: expected a path")
            for data in (None, 5, b"a.csv", {"vg": [1]}, [["a.csv"]])
        ),
        ({"data": np.zeros((2, 2))}, "but got ndarray"),
        ({"data": io.StringIO(ROWS)}, "but got StringIO"),
        ({"settings": "tox=2n"}, "settings: expected a dictionary"),
        ({"settings": {"tox": [2e-9]}}, r"settings\['tox'\]: expected"),
        ({"settings": {1: 2}}, "a key of settings"),
        ({"columns": ["id"]}, "columns: expected a dictionary"),
        ({"columns": {"id": None}}, "but got NoneType"),
        ({"where": len}, "where: expected text"),
        ({"where": np.array([True, False])}, "where: expected"),
    ],
)
def test_wrong_python_types_are_refused_with_what_was_expected(saved, tmp_path, arguments, expected):
    arguments = {"data": saved(ROWS), **arguments}
    for function in (soifit.read, soifit.show, partial(soifit.convert, output=tmp_path / "out.csv")):
        with pytest.raises(soifit.InputError, match=expected):
            function(**arguments)


def test_an_output_that_is_no_path_is_refused(saved):
    for call in (partial(soifit.show, plot=True), partial(soifit.convert, output=None)):
        with pytest.raises(soifit.InputError, match="expected a path"):
            call(saved(ROWS))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bipolars_polarity_is_not_that_of_its_saturation_current(read, sign):
    rows = sign * np.array([[0, 0.9, -9e-3, 1e-2], [1, 0.9, 2e-4, 1e-5], [2, 0.9, 3e-4, -1e-6]])
    content = "vc,vb,ic,ib\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert read(content).header["type"] == ("n" if sign > 0 else "p")


def test_a_reverse_sweep_takes_the_polarity_of_its_devices_other_files(tmp_path):
    forward, reverse = (
        "vc,vb,ic,ib\n1,0.9,2e-4,1e-5\n2,0.9,3e-4,1e-5\n",
        "vc,vb,ic,ib\n0,-1,1e-9,-1e-8\n0,-2,2e-9,-1e-7\n",
    )
    for name, device, rows in (("a", "Q1", forward), ("b", "Q1", reverse), ("c", "Q2", reverse)):
        (tmp_path / f"{name}.csv").write_text(f"# device = {device}\n{rows}")
    table = soifit.read(tmp_path).to_frame()
    assert list(table["type"].fillna("")) == ["n"] * 4 + [""] * 2


def test_a_parasitic_substrate_transistor_does_not_decide_the_polarity(read):
    rows = "vc,vb,ic,ib\n-1.5,-1,-0.06,-5e-4\n0.5,1,0.03,3e-4\n"
    assert read("# vsub = 0\n" + rows).header["type"] == "n"
    assert "type" not in read(rows)
