"""Timing, for ratios within one run."""

import json
import subprocess
import sys
import time

from benchmarks.figure import SHARED


def best_seconds(work, repeats=3):
    """The shortest of a few runs, which other load on the machine spoils least."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def baseline(script, data, repeats=1):
    """What a plain lmfit script reports of its quickest fit, imports and reading left out."""
    command = [sys.executable, str((SHARED / "baselines" / script).resolve(strict=True)), str(data)]
    runs = [
        json.loads(subprocess.run(command, capture_output=True, check=True).stdout) for _ in range(repeats)
    ]
    return min(runs, key=lambda run: run["fit_seconds"])
