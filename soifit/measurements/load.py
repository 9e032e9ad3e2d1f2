"""Reading measurements from files, folders and DataFrames."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from soifit.measurements.combine import combine
from soifit.measurements.conditions import Condition
from soifit.measurements.formats import read_file
from soifit.measurements.formats.record import Record
from soifit.measurements.interpret import Options, interpret
from soifit.measurements.table import Measurements, origin, select
from soifit.support.errors import InputError

Location = str | PathLike[str]
Data = Location | pd.DataFrame | Measurements | Iterable[Location | pd.DataFrame | Measurements]


def read(
    data: Data,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
) -> Measurements:
    """Read measurements."""
    return load(data, settings=settings, columns=columns, where=where)


def load(
    data: Data,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    unsuitable: Callable[[Measurements], str | None] | None = None,
) -> Measurements:
    """`read`, passing over the files of a folder for which ``unsuitable`` gives a reason."""
    options = Options.parse(settings, columns)
    items = [data] if isinstance(data, str | PathLike | pd.DataFrame | Measurements) else list(data)
    parts, passed = [], []
    for item in items:
        if isinstance(item, pd.DataFrame):
            found = [interpret(Record(item, "DataFrame"), None, options)]
        elif isinstance(item, Measurements):
            again = interpret(Record(item.rows, "", dict(item.header)), None, options)
            found = [replace(item, rows=again.rows, header=again.header)]
        else:
            found = [interpret(*read_file(path), options) for path in find_files([item])]
        for part in found:
            if not (reason := unsuitable and unsuitable(part)):
                parts.append(part)
            elif isinstance(item, str | PathLike) and Path(item).is_dir():
                passed.append(f"Passed over {origin(part)}: {reason}")
            else:
                raise InputError(f"{origin(part)}: {reason}")
    if not parts:
        raise InputError("No usable data.\n" + "\n".join(passed))
    whole = combine(parts)
    whole = replace(whole, warnings=(*whole.warnings, *passed))
    return select(whole, Condition(where).evaluate(whole)) if where else whole


def find_files(paths: Location | Iterable[Location]) -> list[Path]:
    """The files named, and the data files in the folders named."""
    found = []
    for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
        if path.is_dir():
            files = sorted(file for file in path.rglob("*") if file.suffix in (".csv", ".mdm"))
            found += [file for file in files if not (file.parent / "card.json").exists()]
        elif path.exists():
            found.append(path)
        else:
            raise InputError(f"{path}: no such file or folder. Check the path.")
    return found
