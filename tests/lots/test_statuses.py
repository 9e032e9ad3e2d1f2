"""A lot's cards say what its data leaves undetermined."""

import pandas as pd
import pytest

import soifit
from soifit.lots import store


def open_names(card):
    return {name for question in card.analysis.open for name in question.parameters}


def test_a_held_guess_is_undetermined_as_in_a_single_fit(dies, run, tmp_path):
    single, found = soifit.extract("rbody", dies[0].frame()).card, run([die.frame() for die in dies[:4]])
    for card in (
        found.card,
        found.corners["low"],
        soifit.read_card(tmp_path / "out" / found.table["card"][0]),
    ):
        for name in ("FACBCO", "FACXCO", "FACBCL", "FACXCL"):
            assert card.parameters[name].status == "undetermined" and name in open_names(card)
            assert card.parameters[name].note == single.parameters[name].note
    assert "Undetermined: FACBCO, FACXCO, FACBCL, FACXCL; the data has one substrate bias." in found.warnings
    assert "FACBCO is undetermined" in (tmp_path / "out" / "rbody.lib").read_text()
    assert found.table["undetermined"].str.contains("FACBCO").all()


@pytest.mark.parametrize(
    ("doubt", "count", "status"),
    [("undetermined", 2, "fitted"), ("undetermined", 3, "undetermined"), ("at-bound", 3, "at-bound")],
)
def test_all_groups_decide_a_status(dies, run, monkeypatch, doubt, count, status):
    data, fits = pd.concat(die.frame() for die in dies), store.CardStore.fits
    for first in range(0, len(dies), count):

        def with_doubts(*given, first=first):
            found = fits(*given)
            for fit in (found * 2)[first : first + count]:
                fit.statuses["MUBO"] = doubt, "why"
            return found

        monkeypatch.setattr(store.CardStore, "fits", with_doubts)
        card = run(data).card
        entry = card.parameters["MUBO"]
        assert (entry.status, entry.interval is None) == (status, status != "fitted")
        assert ("MUBO" in open_names(card)) == (status == "undetermined")
        assert entry.note == ("" if status == "fitted" else f"why ({doubt} in 3 of 10 groups)")


def test_the_example_lot_does_not_determine_pexpo(cli, examples, tmp_path):
    done = cli("lot", "rbody", examples / "lot", "-o", "out", "-j", 1, "--no-report")
    card = soifit.read_card(tmp_path / "out")
    assert card.parameters["PEXPO"].status == "undetermined" and "PEXPO" in open_names(card)
    row = next(line for line in done.stdout.splitlines() if line.split()[:1] == ["PEXPO"])
    assert "undetermined in" in row and "fitted" not in row
