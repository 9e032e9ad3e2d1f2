"""Lots: memory, two workers against one, a Dask cluster, and what the corners bracket.

The speed-up needs two idle cores.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

import soifit
from benchmarks.figure import Figure
from benchmarks.synthetic import lot as synthetic
from soifit.cards.card import card_values, read_card

WAFERS, DIES, STEPS = 25, 40, 65  # 520 points a die
UNSEEN = 4000


def command(data, output, workers):
    """The seconds that the whole command takes, and the most memory [MB] that any of its processes holds."""
    words = [sys.executable, "-m", "soifit", "lot", "rbody", str(data), "-o", str(output), "-j", str(workers)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            peak = max(peak, *map(_peak_memory, [process, *process.children(recursive=True)]))
        time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"soifit lot ended with exit code {process.returncode}")
    return time.perf_counter() - began, peak / 1e6


def _peak_memory(process):
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss
    # Linux keeps the high-water mark, which sampling could miss.
    marks = [line.split()[1] for line in status.read_text().splitlines() if line.startswith("VmHWM")]
    return 1024 * int(marks[0]) if marks else 0


def on_cluster(data, output, *, kill_at=None, on_read=lambda: None):
    """Run a lot on two local Dask workers, killing one after ``kill_at`` fits. Says whether it did."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victim = psutil.Process(min(client.run(os.getpid).values()))

        def progress(step, done, total):
            if step == "Reading files" and done == total:
                on_read()
            if step == "Fitting groups" and done == kill_at:
                victim.kill()

        address = cluster.scheduler_address
        soifit.lot(
            "rbody", data, output=output, scheduler=address, workers=1, report=False, progress=progress
        )
        return not victim.is_running() or victim.status() == psutil.STATUS_ZOMBIE


def bracketing(cards, count, rng):
    """Against fresh, noise-free dies: where low and high lie [sigma], and the share held at each bias."""
    table = synthetic.biases(17)
    dies = np.log(
        [synthetic.resistance(synthetic.card_at(*rng.standard_normal(3)), table) for _ in range(count)]
    )
    curves = {name: np.log(synthetic.resistance(card_values(card), table)) for name, card in cards.items()}
    levels = dies.mean(axis=1)
    places = {name: (curve.mean() - levels.mean()) / levels.std() for name, curve in curves.items()}
    every = np.array(list(curves.values()))
    return places, ((dies >= every.min(axis=0)) & (dies <= every.max(axis=0))).mean(axis=0)


def run():
    with tempfile.TemporaryDirectory() as scratch:
        folder, rng = Path(scratch), np.random.default_rng(1000)
        for die in synthetic.dies(WAFERS, DIES, rng, STEPS):
            die.write(folder / "data")
        (one, alone), (two, shared) = (command(folder / "data", folder / f"j{n}", n) for n in (1, 2))
        resumed = command(folder / "data", folder / "j2", 2)[0]
        same = len({(folder / name / "lot.csv").read_bytes() for name in ("j1", "j2")}) == 1

        few = [folder / "data" / f"wafer{number:02}" for number in (1, 2, 3)]
        soifit.lot("rbody", few, output=folder / "here", report=False)
        on_cluster(few, folder / "dask")
        killed = on_cluster(few, folder / "killed", kill_at=30)
        here, dask, after = ((folder / name / "lot.csv").read_bytes() for name in ("here", "dask", "killed"))

        cards = {path.name: read_card(path) for path in (folder / "j2" / "corners").iterdir()}
        places, held = bracketing(cards | {"typical": read_card(folder / "j2")}, UNSEEN, rng)
    size = f"{WAFERS * DIES:,} dies"
    return [
        Figure(f"{size}, one worker, the whole command", one, "s"),
        Figure(f"{size}, two workers against one", one / two, "times as fast", at_least=1.7),
        Figure(f"{size}, the largest process", max(alone, shared), "MB", at_most=1000),
        Figure(f"{size}, a run that only resumes, against the first", resumed / two, "of the time"),
        Figure("lot.csv is the same with one worker and two", same, "(1: yes)", at_least=1),
        Figure("lot.csv is the same on a Dask cluster", dask == here, "(1: yes)", at_least=1),
        Figure("and when a worker is killed", killed and after == here, "(1: yes)", at_least=1),
        Figure("the typical card, from the true mean", places["typical"], "sigma", -0.15, 0.15),
        Figure("the low corner, which claims -3", places["low"], "sigma", -3.3, -2.7),
        Figure("the high corner, which claims +3", places["high"], "sigma", 2.7, 3.3),
        Figure(f"of {UNSEEN:,} unseen dies, inside the corners at the worst bias", 100 * held.min(), "%", 99),
    ]
