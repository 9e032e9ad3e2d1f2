"""The examples' cards in ngspice and VACASK."""

import tempfile

import soifit
from benchmarks.figure import ROOT, Figure

FIXED = {"rbody": {}, "body": {}, "bjt-ii": {}, "gidl": {"PGIDL": 1, "PGISL": 1}, "gate-tunnelling": {}}


def run():
    figures = []
    for block, fix in FIXED.items():
        with tempfile.TemporaryDirectory() as folder:
            soifit.extract(block, ROOT / "data" / block, fix=fix).save(folder, report=False)
            for check in soifit.verify(folder).checks:
                worst = float("inf") if check.worst is None or check.complaints else check.worst
                figures.append(Figure(f"{block}: {check.simulator}", worst, at_most=check.limit))
    return figures
