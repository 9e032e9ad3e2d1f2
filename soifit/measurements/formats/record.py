"""What a format's reader hands on: a file's content, still in the file's own names and units."""

from dataclasses import dataclass, field

import pandas as pd

from soifit.measurements.table import Value


@dataclass
class Record:
    rows: pd.DataFrame
    format: str
    header: dict[str, Value] = field(default_factory=dict)
    # The current limit [A] of each column that has one.
    compliance: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
