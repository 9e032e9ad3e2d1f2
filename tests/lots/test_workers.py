"""Other processes and a Dask cluster give what one process gives, also when one of them dies."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

import soifit
from benchmarks.lot import on_cluster
from soifit.lots import cluster
from soifit.lots.workers import CRASHED, Failure, Processes


def test_processes_work_from_a_script_with_no_main_guard(folder, run, tmp_path):
    run(folder / "wafer01")
    script = tmp_path / "mine.py"
    script.write_text(
        "import sys, soifit\nprint('once')\n"
        "soifit.lot('rbody', sys.argv[1], output=sys.argv[2], workers=2, report=False)\n"
    )
    words = [sys.executable, script, folder / "wafer01", tmp_path / "two"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True)
    assert (done.stdout, done.stderr) == ("once\n", "")
    for name in ("lot.csv", "corners.lib"):
        assert (tmp_path / "two" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


def test_a_task_that_kills_its_process_fails_alone():
    def reciprocal(number):
        return os._exit(1) if number == 5 else 1 / number

    with Processes(2) as pool:
        answers = pool.all(reciprocal, [(number,) for number in range(12)])
    assert "ZeroDivisionError" in answers[0].reason
    assert answers[1:] == [Failure(CRASHED) if number == 5 else 1 / number for number in range(1, 12)]


def test_a_cluster_needs_no_files_and_survives_a_killed_worker(folder, run, tmp_path):
    run(folder)
    assert on_cluster(folder, tmp_path / "dask", kill_at=2, on_read=lambda: shutil.rmtree(folder))
    for name in ("lot.csv", "corners.lib"):
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


def test_a_scheduler_that_does_not_answer(folder, run, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(soifit.EquipmentError, match="no Dask scheduler answers"):
            run(folder, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_without_dask_the_extra_is_named(folder, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(soifit.InputError, match=r"soifit\[cluster\]"):
        run(folder, scheduler="unused")
