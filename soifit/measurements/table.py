"""The measurement table in memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.support.display import Overview, Presentable
from soifit.support.errors import counted, listing

Value = float | str


@dataclass(frozen=True)
class Source:
    """A file that was read."""

    path: str
    format: str
    sha256: str
    rows: int


@dataclass(frozen=True, eq=False)
class Measurements(Presentable):
    """Measured points in soifit's names: SI units, ``temp`` in °C, signs as measured.

    ``rows`` has a row a point, in the files' order. ``header`` holds what is the same for all rows; a
    name is in one or the other. ``data[name]`` gives either as an array, and ``to_frame()`` both as one
    DataFrame. ``notes`` says what was guessed while reading, and ``warnings`` what looked wrong.
    """

    rows: pd.DataFrame
    header: Mapping[str, Value] = field(default_factory=dict)
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # For each row, its place in `sources`; None where there is at most one.
    _source_of_row: NDArray[np.intp] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self.rows.columns or name in self.header

    def __getitem__(self, name: str) -> NDArray[np.generic]:
        if name in self.rows.columns:
            return self.rows[name].to_numpy()
        return np.broadcast_to(np.asarray(self.header[name]), len(self))

    def to_frame(self) -> pd.DataFrame:
        """The rows, with each header value as a column of its own."""
        constants = pd.DataFrame(dict(self.header), index=self.rows.index)
        return pd.concat([self.rows, constants], axis="columns")

    def _overview(self) -> Overview:
        headline = f"{counted(len(self), 'row')} of {listing(map(str, self.rows.columns), 12)}"
        constants = pd.DataFrame(list(self.header.items()), columns=["name", "value"])
        tables = {"The first rows": self.rows.head(), "The same for all rows": constants}
        return Overview(
            headline + (f", from {origin(self)}" if self.sources else ""), self.notes, tables, self.warnings
        )


def numbers(data: Measurements, name: str, default: float = np.nan) -> NDArray[np.float64]:
    """A column or header value as floats (read-only), with ``default`` where there is no number."""
    if name in data.rows.columns:
        column = data.rows[name]
        if column.dtype == np.float64:
            values = column.to_numpy()
        else:
            values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)
    value = data.header.get(name, default)
    return np.broadcast_to(np.float64(default if isinstance(value, str) else value), len(data))


def texts(data: Measurements, name: str) -> NDArray[np.object_]:
    """A column or header value as strings, empty where there is none."""
    if name in data.rows.columns:
        codes, values = pd.factorize(data.rows[name])
        return np.array([*map(_as_text, values), ""], dtype=object)[codes]
    return np.full(len(data), _as_text(data.header.get(name, "")), dtype=object)


def _as_text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def source_index(data: Measurements) -> NDArray[np.intp]:
    """For each row, the place of its file in ``data.sources``."""
    return np.zeros(len(data), np.intp) if data._source_of_row is None else data._source_of_row


def any_in_group(group: NDArray[np.intp], which: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each row, whether any row of its group is one of ``which``."""
    return np.asarray((np.bincount(group, which) > 0)[group])


def select(data: Measurements, keep: NDArray[np.bool_] | NDArray[np.intp]) -> Measurements:
    """Some of the rows, numbered afresh."""
    rows = data.rows.iloc[keep].reset_index(drop=True)
    places = None if data._source_of_row is None else data._source_of_row[keep]
    return replace(data, rows=rows, _source_of_row=places)


def origin(data: Measurements, rows: NDArray[np.bool_] | None = None) -> str:
    """The files that ``rows`` (default: all) came from, to begin a message with."""
    if len(data.sources) == 1:  # spares a search through millions of rows
        return data.sources[0].path
    if not data.sources:
        return "the data"
    places = np.unique(source_index(data) if rows is None else source_index(data)[rows])
    return listing((data.sources[place].path for place in (places if places.size else [0])), most=3)


def flagged(data: Measurements, rows: NDArray[np.bool_], why: str) -> Measurements:
    """``data`` with ``why`` as the flag of those ``rows`` that have none yet."""
    if not rows.any():
        return data
    given = texts(data, "flag")
    flags = pd.Series(np.where(rows & (given == ""), why, given), data.rows.index, object)
    header = {name: value for name, value in data.header.items() if name != "flag"}
    return replace(data, rows=data.rows.assign(flag=flags), header=header)


def remarked(data: Measurements, *, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Measurements:
    return replace(data, notes=(*data.notes, *notes), warnings=(*data.warnings, *warnings))


def is_unflagged(data: Measurements) -> NDArray[np.bool_]:
    return np.isin(texts(data, "flag"), ("", "0"))
