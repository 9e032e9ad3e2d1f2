"""From a file's own names and units to soifit's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from soifit.measurements.formats.record import Record
from soifit.measurements.table import Measurements, Source, Value
from soifit.measurements.units import parse_quantity


def _value(value: Value) -> Value:
    try:
        return parse_quantity(value) if isinstance(value, str) else float(value)
    except ValueError:
        return value


@dataclass(frozen=True)
class Options:
    settings: dict[str, Value]
    columns: dict[str, str]

    @classmethod
    def parse(cls, settings: Mapping[str, Value] | None, columns: Mapping[str, str] | None) -> "Options":
        return cls(
            {name.lower(): _value(value) for name, value in (settings or {}).items()}, dict(columns or {})
        )


def interpret(record: Record, source: Source | None, options: Options) -> Measurements:
    rows = record.rows.rename(columns=str.lower).reset_index(drop=True)
    header = {name.lower(): _value(value) for name, value in record.header.items() if "soifit_" not in name}
    if "vc" in rows and "vg" not in rows:
        rows = rows.rename(columns={"vc": "vd", "ic": "id", "ve": "vs", "vs": "ve"})
        header |= {"structure": "bipolar", "type": "n"}
    if header.get("type") in (1, -1):
        header["type"] = "n" if header["type"] == 1 else "p"
    if source and (size := re.search(r"_w(\d+p?\d*)u_l(\d+p?\d*)u_m(\d+)", source.path)):
        w, l, m = (part.replace("p", ".") for part in size.groups())
        header |= {"w": float(w + "e-6"), "l": float(l + "e-6"), "m": float(m), "type": "n"}
    for name, other in options.columns.items():
        rows[name] = rows[other.lower()]
    for name in ("flag", "device"):
        if name in rows:
            rows[name] = rows[name].fillna("").astype(str)
    header = {name: value for name, value in (header | options.settings).items() if name not in rows}
    return Measurements(rows, header, (source,) if source else ())
