"""Setting a card's parameters in a user's model file."""

import re
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

import soifit
from soifit.cards.export import BSIMSOI, Model
from soifit.cards.merging import merged
from soifit.cards.netlist import statements

MODEL = (Model("x", BSIMSOI, {"VBCI": 0.75, "IIIMOD": 1.0}, {"TNOM": 27.0}),)
HOST = (
    b"* caf\xe9 process\r\n.MODEL other nmos level=10 vbci=1\r\n"
    b".model nfet nmos ( level = 10 tnom=25 lint=3n $ vbci=2\r\n* vbci=3\r\n"
    b"+ VBCI = '0.1 + 0.2'  lebjtii=0.06 vth0=0.4 ) ; the end\r\n"
)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (".model m nmos level=10\n", ".model m nmos level=10\n+ VBCI=0.75\n+ IIIMOD=1\n"),
        (".model m nmos(level=10 vbci={a*(b)})", ".model m nmos(level=10 vbci=0.75\n+ IIIMOD=1)"),
        (
            ".model m nmos level=70\n\n+ iiimod=1.0 vbci=max(a, b)",
            ".model m nmos level=70\n\n+ iiimod=1.0 vbci=0.75",
        ),
        (
            "model m bsimsoi type=n vbci=a + b \\\n k1=2 // c\n",
            "model m bsimsoi type=n vbci=0.75 \\\n k1=2\n+ iiimod=1 // c\n",
        ),
        (
            ".model m.1 nmos level=10 iiimod=0 vbci=1, pvbci=2\n.model m2 nmos level=10\n",
            ".model m.1 nmos level=10 iiimod=1 vbci=0.75, pvbci=0\n.model m2 nmos level=10\n",
        ),
    ],
)
def test_only_the_values_change(before, after):
    assert merged(before, "f", "M", MODEL, "n") == (after, [])


@given(
    st.lists(
        st.sampled_from([" k1=0.5", " vbci = 2", "\n+", "\n* vbci=9\n+", " $ a=1\n+", " u0='a+1'", "\n\n+"])
    )
)
def test_merging_sets_the_values_and_keeps_the_others(parts):
    before = f"* top\n.model m nmos level=10{''.join(parts)}\nr1 a b 1\n"
    after = merged(before, "f", "m", MODEL, "n")[0]
    old, new = (
        {name: one.text for name, one in statements(text)[0].values.items()} for text in (before, after)
    )
    assert new == old | {"VBCI": "0.75", "IIIMOD": "1"}
    assert after.replace("\n+ VBCI=0.75", "").replace("\n+ IIIMOD=1", "").replace("= 0.75", "= 2") == before


def test_ngspice_reads_the_cards_values_from_the_copy(cli, folder, tmp_path):
    path = folder("bjt-ii")
    (tmp_path / "host.lib").write_bytes(HOST)
    assert cli("merge", path, "host.lib", "--model", "nfet", "-o", "new.lib").exit_code == 0
    copy = (tmp_path / "new.lib").read_bytes()
    assert copy.startswith(HOST[: HOST.index(b"'0.1")])
    assert copy.endswith(b" ) ; the end\r\n")
    assert copy.count(b"\n") == copy.count(b"\r\n")

    deck = (
        "t\n.include {}\nm1 d 0 0 0 b {} w=10u l=45n\nvd d 0 2.5\nvb b 0 0.6\n.options "
        "temp=25\n.control\nop\nprint i(vb)\n.endc\n.end\n"
    )
    soifit.verify(path)
    (tmp_path / "own.lib").write_text((path / "bjt-ii.lib").read_text() + "+ vth0=0.4\n")
    logs = [
        subprocess.run(["ngspice", "-n", "-b"], input=deck.format(*pair).encode(), capture_output=True).stdout
        for pair in (("new.lib", "nfet"), ("own.lib", "bjt_ii_n"))
    ]
    currents = [float(re.search(rb"i\(vb\) = (\S+)", log)[1]) for log in logs]
    assert currents[0] == currents[1] > 0


@pytest.mark.parametrize(
    ("block", "host", "code", "words"),
    [
        (
            "bjt-ii",
            ".model m nmos level=10 lint=3n",
            3,
            "leaves TNOM at 27, and the card holds for TNOM = 25",
        ),
        ("bjt-ii", ".model m nmos level=10 lint=3n tnom=25 soimod=2", 3, "has SOIMOD = 2"),
        ("bjt-ii", ".model m pmos level=10", 2, "is not n-type"),
        ("bjt-ii", ".model m nmos level=54", 2, "only for BSIMSOI"),
        ("bjt-ii", ".model mm nmos level=10", 2, "Did you mean 'mm'"),
        (
            "gate-tunnelling",
            ".model m nmos level=54 tnom=25 toxe=1.3n lint=2n aigsd=0.01",
            3,
            "overrules the card",
        ),
        ("gidl", ".model m nmos level=54 tnom=25 toxe=2n lint=2n", 3, "Extract again with --set eot=2e-09"),
        ("subthreshold", ".model m nmos level=54", 2, "no model to merge"),
    ],
)
def test_a_host_that_does_not_suit_the_card(cli, folder, tmp_path, block, host, code, words):
    (tmp_path / "host.lib").write_text(host)
    result = cli("merge", folder(block), "host.lib", "--model", "m", "-o", "new.lib")
    assert (result.exit_code, words in result.stderr, (tmp_path / "new.lib").exists()) == (
        code,
        True,
        code == 3,
    )


def test_the_users_file_is_never_overwritten(cli, folder, tmp_path):
    (tmp_path / "host.lib").write_bytes(HOST)
    assert cli("merge", folder("bjt-ii"), "host.lib", "--model", "nfet", "-o", "host.lib").exit_code == 2
    assert (tmp_path / "host.lib").read_bytes() == HOST
