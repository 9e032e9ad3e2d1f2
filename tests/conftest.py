import logging
import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from soifit.cli import main
from soifit.support.errors import EXIT_BUG

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE = ROOT.parent / "shared"
NO_MEASUREMENTS = "the measured data, which belongs to others, is not beside this checkout"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI a skip is a failure, except for measured data in a clone that has no such folder beside it."""
    report = yield
    excused = not OUTSIDE.is_dir() and NO_MEASUREMENTS in str(report.longrepr)
    if report.skipped and os.environ.get("CI") and not excused:
        report.outcome, report.longrepr = "failed", f"This test may not skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def examples():
    return ROOT / "data"


@pytest.fixture(scope="session")
def simulated():
    """The folder of reference tables from other simulators."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def outside():
    """The folder beside the checkout with other people's measurements. Without it, the test skips."""
    if not (OUTSIDE / "reference" / "measured").is_dir():
        pytest.skip(NO_MEASUREMENTS)
    return OUTSIDE


@pytest.fixture(scope="session")
def measured(outside):
    return outside / "reference" / "measured"


@pytest.fixture(scope="session")
def program():
    """program("ngspice") gives its path, or skips the test."""
    return lambda name: shutil.which(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture
def cli(tmp_path, monkeypatch, caplog):
    """cli("show", path) runs a command in an empty folder. A bug fails the test, with its traceback."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)  # readline sets it for pytest's workers

    def run(*words):
        with caplog.at_level(logging.DEBUG, "soifit"):
            result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        if result.exit_code == EXIT_BUG:
            errors = [caplog.handler.format(record) for record in caplog.records if record.exc_info]
            pytest.fail("\n".join([result.output, *errors]), pytrace=False)
        return result

    return run
