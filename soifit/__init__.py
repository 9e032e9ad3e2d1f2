"""Parameter extraction for partially depleted SOI MOSFETs.

The names in ``__all__`` are the public API; everything in the sub-packages is private.
They load on first use, so that ``soifit --help`` does not wait for the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from soifit.measurements.load import read
    from soifit.measurements.table import Measurements
    from soifit.support.errors import EquipmentError, InputError, SoifitError

__version__ = "0.1.0"

_HOMES = {
    "EquipmentError": "support.errors",
    "InputError": "support.errors",
    "Measurements": "measurements.table",
    "SoifitError": "support.errors",
    "acquire": "jobs.acquire",
    "check_bench": "jobs.acquire",
    "convert": "jobs.convert",
    "extract": "jobs.extract",
    "init": "jobs.init",
    "lot": "lots.job",
    "merge": "jobs.merge",
    "read": "measurements.load",
    "report": "jobs.report",
    "show": "jobs.show",
    "simulate": "jobs.simulate",
    "verify": "jobs.verify",
    "waveform": "jobs.waveform",
}

__all__ = [
    "EquipmentError",
    "InputError",
    "Measurements",
    "SoifitError",
    "read",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'soifit' has no attribute {name!r}")
    return getattr(import_module(f"soifit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
