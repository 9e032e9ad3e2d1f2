"""A programming error is reported as soifit's own, and is never blamed on the data."""

import logging
import threading

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import soifit
from soifit.cli import main
from soifit.lots import groups, population, store
from soifit.lots.workers import Processes, Workers


@pytest.fixture(autouse=True)
def debug_log(caplog):
    caplog.set_level(logging.DEBUG, "soifit.lots")


def is_reported_as_bug(text):
    return "soifit has a bug" in text and "--debug" in text


def mistaken(*_):
    return {}["misspelt"]


def test_a_bug_in_one_fit_is_ours_and_the_other_dies_go_on(folder, tmp_path, monkeypatch, caplog):
    fit_group, calls = store.fit_group, []

    def third_fails(setup, pieces, start, fingerprint):
        calls.extend([start] if start else [])
        return mistaken() if len(calls) == 3 else fit_group(setup, pieces, start, fingerprint)

    monkeypatch.setattr(store, "fit_group", third_fails)
    words = ["lot", "rbody", folder / "wafer01", "-j", 1, "--no-report", "-o", tmp_path / "out"]
    done = CliRunner().invoke(main, list(map(str, words)))
    assert done.exit_code == 1 and is_reported_as_bug(done.stderr)
    table = pd.read_csv(tmp_path / "out/lot.csv", comment="#")
    assert table["passed"].tolist() == [1, 1, 0, 1, 1]
    assert is_reported_as_bug(table["reason"][2]) and "KeyError" in table["reason"][2]
    assert "in mistaken" in caplog.text
    assert {record.levelname for record in caplog.records} == {"DEBUG"}


def test_a_bug_in_every_fit_is_ours(folder, run, monkeypatch):
    monkeypatch.setattr(store, "fit_group", mistaken)
    with pytest.raises(soifit.SoifitError, match=r"soifit has a bug.*--debug") as caught:
        run(folder / "wafer01")
    assert caught.value.exit_code == 1


def test_a_bug_in_reading_is_ours(folder, run, monkeypatch):
    monkeypatch.setattr(groups, "split", mistaken)
    with pytest.raises(soifit.SoifitError, match="soifit has a bug") as caught:
        run(folder / "wafer01")
    assert caught.value.exit_code == 1


def test_a_bug_in_a_corner_is_not_blamed_on_the_model(folder, run, monkeypatch, caplog):
    monkeypatch.setattr(population, "fit_corner", mistaken)
    lot = run(folder / "wafer01")
    assert not lot.corners and any(map(is_reported_as_bug, lot.warnings)) and is_reported_as_bug(lot.bug)
    assert "in mistaken" in caplog.text


def test_a_bug_in_another_process_is_logged_here_and_is_no_crash(caplog):
    def task(kind):
        return threading.Lock() if kind == "unpicklable answer" else kind.misspelt

    with Processes(2) as pool:
        answers = pool.all(task, [("typo",), ("unpicklable answer",)])
    assert all(is_reported_as_bug(answer.reason) for answer in answers)
    assert "in task" in caplog.text and "pickle" in caplog.text


@pytest.mark.parametrize("error", [soifit.InputError, np.linalg.LinAlgError, OverflowError])
def test_bad_input_and_numerical_failures_are_no_bugs(error, caplog):
    def task():
        raise error("the cause")

    [answer] = Workers().all(task, [()])
    assert "the cause" in answer.reason and "bug" not in answer.reason
    assert not caplog.records
