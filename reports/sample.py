"""Make the sample report and its picture afresh: python -m reports.sample, in the repository's root."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import soifit


def make(folder):
    """The README's main job, verified."""
    soifit.extract("rbody", "data/rbody").save(folder)
    soifit.verify(folder)
    return Path(folder, "report.pdf")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(make(scratch), "reports/sample.pdf")
    subprocess.run(
        ["pdftoppm", "-png", "-singlefile", "-r", "100", "reports/sample.pdf", "reports/sample"], check=True
    )
