"""Parameter extraction for partially depleted SOI MOSFETs.

The names in ``__all__`` are the public API; everything in the sub-packages is private.
They load on first use, so that ``soifit --help`` does not wait for the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from soifit.bench.resistor_check import Finding
    from soifit.cards.card import Card, read_card
    from soifit.cards.proof import Proof
    from soifit.jobs.acquire import Acquisition, acquire, check_bench
    from soifit.jobs.convert import convert
    from soifit.jobs.extract import extract
    from soifit.jobs.init import init
    from soifit.jobs.merge import merge
    from soifit.jobs.report import report
    from soifit.jobs.result import Result
    from soifit.jobs.show import Description, show
    from soifit.jobs.simulate import Prediction, simulate
    from soifit.jobs.verify import verify
    from soifit.jobs.waveform import waveform
    from soifit.lots.job import lot
    from soifit.lots.result import Lot
    from soifit.measurements.load import read
    from soifit.measurements.table import Measurements
    from soifit.support.errors import EquipmentError, InputError, SoifitError

__version__ = "0.1.0"

_HOMES = {
    "Acquisition": "jobs.acquire",
    "Card": "cards.card",
    "Description": "jobs.show",
    "EquipmentError": "support.errors",
    "Finding": "bench.resistor_check",
    "InputError": "support.errors",
    "Lot": "lots.result",
    "Measurements": "measurements.table",
    "Prediction": "jobs.simulate",
    "Proof": "cards.proof",
    "Result": "jobs.result",
    "SoifitError": "support.errors",
    "acquire": "jobs.acquire",
    "check_bench": "jobs.acquire",
    "convert": "jobs.convert",
    "extract": "jobs.extract",
    "init": "jobs.init",
    "lot": "lots.job",
    "merge": "jobs.merge",
    "read": "measurements.load",
    "read_card": "cards.card",
    "report": "jobs.report",
    "show": "jobs.show",
    "simulate": "jobs.simulate",
    "verify": "jobs.verify",
    "waveform": "jobs.waveform",
}
__all__ = [
    "Acquisition",
    "Card",
    "Description",
    "EquipmentError",
    "Finding",
    "InputError",
    "Lot",
    "Measurements",
    "Prediction",
    "Proof",
    "Result",
    "SoifitError",
    "acquire",
    "check_bench",
    "convert",
    "extract",
    "init",
    "lot",
    "merge",
    "read",
    "read_card",
    "report",
    "show",
    "simulate",
    "verify",
    "waveform",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'soifit' has no attribute {name!r}")
    return getattr(import_module(f"soifit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
