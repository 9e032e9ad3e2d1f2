"""The exact text of the files for simulators."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from soifit.cards.card import Card
from soifit.cards.dialects import comments, exported_files
from soifit.cards.export import (
    BSIM4,
    BSIMSOI,
    CompactModel,
    Export,
    Model,
    model_name,
    number,
    own_and_shared,
    verilog_parameter,
)
from soifit.support.errors import InputError

DIODE = CompactModel("a diode", "diode", (1,), spice_type="d")
MODULE = CompactModel("the module", "own_va")


def card(**changes):
    return Card(**{"block": "bjt-ii", "type": "p", "parameters": {}, "quality": {"passed": True}} | changes)


def code(text):
    return [line for line in text.splitlines() if line and not line.startswith(("*", "//"))]


def remarks(export=None, **changes):
    text = exported_files(card(**changes), export or Export())["bjt-ii.lib"]
    return [line[2:] for line in text.splitlines() if line]


@pytest.mark.parametrize(
    ("host", "spice", "spectre", "names"),
    [
        (BSIM4, "pmos level=54 version=4.8", "bsim4 type=p version=4.8", ("a", "tnom")),
        (BSIMSOI, "pmos level=10 version=4.4", "bsimsoi type=p version=4.4", ("a", "tnom")),
        (DIODE, "d level=1", "diode", ("a", "tnom")),
        (MODULE, "own_va", "own_va", ("A", "TNOM")),
    ],
)
def test_a_model_in_each_dialect(host, spice, spectre, names):
    files = exported_files(card(), Export((Model("m", host, {"A": 1.5e-9}, {"TNOM": 25.0}, remark="Mind."),)))
    assert set(files) == {"bjt-ii.lib", "bjt-ii.scs"}
    assert code(files["bjt-ii.lib"]) == [f".model m {spice}", "+ A=1.5e-09", "+ TNOM=25"]
    assert code(files["bjt-ii.scs"]) == [
        *["simulator lang=spectre", f"model m {spectre}", f"+ {names[0]}=1.5e-09", f"+ {names[1]}=25"]
    ]
    assert f"* For {host.title}. Mind. {host.remark}".strip() + "\n" in files["bjt-ii.lib"]
    assert all(text.endswith("25\n") for text in files.values())


def test_a_circuit_replaces_the_models_in_spice_only():
    models = (Model("m", MODULE, {"A": 1.0}),)
    files = exported_files(card(), Export(models, "module x;", ".subckt x\n", {"SS": 0.07}))
    assert code(files["bjt-ii.lib"]) == [".param SS=0.07", ".subckt x"]
    assert code(files["bjt-ii.va"]) == ["module x;"]
    assert code(files["bjt-ii.scs"])[1:4] == [
        'ahdl_include "bjt-ii.va"',
        "parameters SS=0.07",
        "model m own_va",
    ]


def test_the_heading_says_where_the_card_holds_and_came_from():
    assert remarks(
        Export(remarks=("Last.",)),
        quality={"passed": True, "rms": 0.012, "max": 0.05, "points_used": 40},
        valid_range={"temp": (25, 25), "vg": (-1, 0.5)},
        provenance={
            "versions": {"soifit": "1.0"},
            "data": [{"path": "a.csv", "sha256": "0123456789abcdef" * 4}],
            "header": {"source": "simulated"},
            "recipe": {"name": "mine"},
        },
    ) == [
        "soifit 1.0: bjt-ii card, p-type.",
        "Error: 1.2 % rms, 5 % at worst, over 40 points.",
        "Valid range (SI units, temp in degC): temp 25, vg -1 to 0.5.",
        "Data: a.csv (sha256 0123456789abcdef)",
        "Source of the data: simulated",
        "Recipe: mine.",
        "Last.",
    ]


@pytest.mark.parametrize("errors", [{}, {"rms": 0.1}, {"max": 0.1}])
def test_every_file_of_a_failed_card_says_so(errors):
    failed = card(quality={"passed": False, "failures": ["Too few points."], **errors})
    for text in exported_files(failed, Export(verilog="module x;")).values():
        assert "DO NOT DESIGN WITH IT" in text and "Too few points." in text and "degC): none." in text


def test_a_long_list_of_data_is_cut_short():
    data = [{"path": f"{n}.csv", "sha256": ""} for n in range(23)]
    assert remarks(provenance={"data": data})[-3:-1] == [
        *["Data: 19.csv (sha256 )", "Data: 3 more files, listed in card.json."]
    ]
    assert "more files" not in "".join(remarks(provenance={"data": data[:20]}))
    assert "".join(remarks(provenance={"header": {"source": "Z" * 999}})).count("Z") == 200


def test_doubtful_values_are_named_unless_they_are_idle_terms():
    parameters = {
        "A": {"value": 0, "status": "undetermined", "note": "one size"},
        "LA": {"value": 0, "status": "undetermined", "kind": "term"},
        "WA": {"value": 1, "status": "at-bound", "kind": "term"},
        "B": {"value": 1, "status": "fitted"},
        "F": {"value": 1, "status": "undetermined", "kind": "figure"},
    }
    assert remarks(parameters=parameters)[3:] == ["A is undetermined: one size", "WA is at-bound"]


def test_a_name_that_no_simulator_takes_is_refused():
    with pytest.raises(InputError, match="'A B'"):
        exported_files(card(parameters={"A B": {"value": 1}}), Export())


def test_comments_are_plain_and_wrapped():
    assert comments("*", ["é 5 µm; {x}\n.end\\"]) == ["* e 5 um, ?x??.end?"]
    assert comments("//", ["a" * 98 + " b", "a" * 99 + " b"]) == [
        f"// {'a' * 98} b",
        f"// {'a' * 99}",
        "//   b",
    ]


def test_comments_keep_apostrophes_but_no_quotes():
    text = "It uses the host's. The groups' 'vds' is='a+b' '"
    assert comments("*", [text]) == ["* It uses the host's. The groups' vds is=a+b"]


def test_only_model_term_and_process_values_go_to_the_simulator():
    kinds = ("model", "term", "process", "figure", "auxiliary")
    mixed = card(parameters={kind: {"value": n, "kind": kind} for n, kind in enumerate(kinds)})
    assert own_and_shared(mixed, ("process", "absent")) == ({"model": 0, "term": 1}, {"process": 2})
    assert (model_name(mixed), model_name(mixed, "x")) == ("bjt_ii_p", "bjt_ii_p_x")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_keeps_every_digit(value):
    assert float(number(value)) == value


def test_whole_numbers_suit_selectors_and_verilog():
    assert [number(v) for v in (2.0, -0.0, 999999.0, 1e6, -3e10)] == ["2", "0", "999999", "1e+06", "-3e+10"]
    assert verilog_parameter("A", 2.0, "V", "d") == '    (* units="V", desc="d" *) parameter real A = 2;'
    assert verilog_parameter("A", 2.0, "V", "d", "(0:inf)").endswith("A = 2 from (0:inf);")


def test_the_hosts_have_the_levels_and_defaults_of_their_manuals():
    shared = {"TNOM": 27, "LINT": 0, "WINT": 0, "XL": 0, "BINUNIT": 1}
    assert (BSIM4.levels, BSIM4.defaults) == ((54, 14), shared | {"TOXE": 3e-9})
    assert (BSIMSOI.levels, BSIMSOI.defaults) == ((10, 58, 70), shared | {"TOX": 1e-8})
