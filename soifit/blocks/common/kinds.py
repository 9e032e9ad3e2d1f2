"""A table may hold DC sweeps and pulsed records side by side. Each kind has its own curves and noise."""

from dataclasses import replace

from soifit.blocks.body.stimulus import is_pulsed
from soifit.fitting.problem import Mask
from soifit.measurements.table import Measurements, select


def by_kind(data: Measurements) -> list[tuple[Mask, Measurements]]:
    """The rows of each kind that is there, the DC ones first, and their table without its empty columns."""
    pulsed = is_pulsed(data)
    parts = ((which, select(data, which)) for which in (~pulsed, pulsed) if which.any())
    return [(which, replace(part, rows=part.rows.dropna(axis="columns", how="all"))) for which, part in parts]
