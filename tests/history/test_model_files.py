"""What `history` says of the file that it is given."""

import subprocess
from pathlib import Path

import pytest

from soifit.cards.dialects import comments
from soifit.switching.verdicts import partly_fitted, stated_verdicts
from tests.history.conftest import process_text

FAILED = "FAILED ITS QUALITY LIMITS. DO NOT DESIGN WITH IT."
DOUBT = (
    "The data says tox = 5.7 nm, and the host has TOX = 2 nm. " * 2 + "Check that this is the right model."
)


def header(*paragraphs):
    return "\n".join([*comments("*", paragraphs), ""])


def test_a_failed_card_is_named_in_the_terminal_and_the_report(cli, library, program):
    failed = header("soifit 0.1.0: body card, n-type.", f"THIS CARD {FAILED}", "Error: 36 % rms.")
    folder = library(failed + process_text()).parent
    done = cli("history", folder, "--n", "nfet", "--p", "pfet", "--vdd", "1.2", "--temp", "25", "-o", "out")
    words = "The header of model.lib says that its n-type body card failed"
    assert done.exit_code == 0 and f"Warning (serious): {words}" in done.stderr
    page = subprocess.check_output([program("pdftotext"), "-l", "1", "out/history.pdf", "-"], text=True)
    assert "FAILED" in page and words in " ".join(page.split())


def test_the_headers_of_earlier_fits_and_of_a_run_are_read(library):
    text = header(
        *("soifit 0.1.0: gidl card, p-type.", DOUBT, "Error: 1 % rms.", "Recipe: gidl."),
        *("soifit 0.1.0: host.lib, with these fits in it.", f"nfet/body: 36 % rms, {FAILED}"),
        *("pfet/body: 0.1 % rms, passed.", f"Reservation on pfet/body: {DOUBT}", "The user's own comment."),
    )
    (failure,), reservations = stated_verdicts([library(text + process_text())])
    assert "its card nfet/body failed" in failure
    assert reservations == [
        f"The header of model.lib says that its {fit} has a reservation: {DOUBT}"
        for fit in ("p-type gidl card", "card pfet/body")
    ]
    assert stated_verdicts([library(process_text())]) == ([], [])


@pytest.mark.parametrize(
    ("firsts", "named"),
    [
        (["junction card, n-type.", "gidl card, p-type."], "n-type junction, p-type gidl."),
        (["body-currents card, n-type."], "n-type body-currents."),
        (["body-currents card, n-type.", "body-currents card, p-type."], ""),
        (["junction card, n-type.", "host.lib, with these fits in it."], ""),
        ([], ""),
    ],
)
def test_a_model_of_which_only_a_part_was_fitted_is_said_to_be(library, firsts, named):
    text = header(*(f"soifit 0.1.0: {first}" for first in firsts)) if firsts else ""
    said = partly_fitted([library(text + process_text())])
    assert [named in one for one in said] == [True] * bool(named)


@pytest.mark.parametrize(
    ("file", "name", "words"),
    [("body", "body_n", "no model.lib"), ("body/body.lib", "body_n", "--n"), ("body/body.lib", "x", "--n")],
)
def test_a_card_without_a_host_is_refused_with_what_is_needed(cli, file, name, words):
    Path("body").mkdir()
    Path("body/body.lib").write_text(".subckt body_n d g s b\nr1 d s 1k\n.ends\n")
    done = cli("history", file, "--n", name, "--p", name)
    assert done.exit_code == 2 and words in done.stderr and "--model" not in done.stderr
    assert "needs a library with BSIMSOI transistors" in done.stderr
