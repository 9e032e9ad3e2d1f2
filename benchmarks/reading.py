"""A scope's export of ten million samples, against pandas."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure

SAMPLES = 10_000_000
_CHILD = """
import resource, sys, time, pandas, soifit
read, path = soifit.read, sys.argv[1]
began = time.perf_counter()
{}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""
_PANDAS = "pandas.read_csv(path, skiprows=2, header=None)"  # its quickest way, on all cores
_SOIFIT = "read(path)"
_RECORD = (
    "read(path, columns={'vd': 'CH1', 'vg': 'CH2'}, settings={'vdd': 0.8, 'r_sense': 1e3, 't_off': 0.01})"
)


def write_export(path, samples):
    random = np.random.default_rng(0)
    with path.open("w") as stream:
        stream.write("x-axis,1,2\nsecond,Volt,Volt\n")
        for start in range(0, samples, 100_000):
            t = (np.arange(start, start + 100_000) - samples // 10) * 1e-8
            drain, gate = random.normal([0.8 - 0.3 * (t > 0), 1.0 * (t > 0)], 0.002)
            rows = zip(t.tolist(), drain.tolist(), gate.tolist(), strict=True)
            stream.writelines(f"{a:+.8E},{b:+.5E},{c:+.5E}\n" for a, b, c in rows)


def cost(statement, path):
    """The least seconds and bytes of five runs, each in a process of its own."""
    command = [sys.executable, "-c", _CHILD.format(statement), path]
    runs = [subprocess.run(command, capture_output=True, check=True).stdout.split() for _ in range(5)]
    return np.array(runs).astype(float).min(axis=0)


def run():
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        write_export(large, SAMPLES)
        write_export(small, SAMPLES // 10)
        plain, ours, record, tenth = (
            cost(*pair) for pair in ((_PANDAS, large), (_SOIFIT, large), (_RECORD, large), (_SOIFIT, small))
        )
    return [
        Figure(
            "ten million samples, two channels: time over pandas.read_csv's",
            ours[0] / plain[0],
            "x",
            at_most=2,
        ),
        Figure("memory", ours[1] / 1e9, "GB", at_most=1),
        Figure("time over that of a tenth of the samples", ours[0] / tenth[0], "x", at_most=12),
        Figure("made into a pulsed record: time over pandas.read_csv's", record[0] / plain[0], "x"),
        Figure("made into a pulsed record: memory", record[1] / 1e9, "GB", at_most=1),
    ]
