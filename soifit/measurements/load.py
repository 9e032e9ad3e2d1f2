"""Reading measurements from files, folders and DataFrames."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from io import IOBase
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soifit.measurements.checks.compliance import with_compliance_flagged, with_plateaus_flagged
from soifit.measurements.checks.unread import unread_values
from soifit.measurements.combine import combine, merged_warnings
from soifit.measurements.completion.file_names import name_values, name_warnings, with_values
from soifit.measurements.completion.manifest import manifest_values
from soifit.measurements.completion.polarity import with_bipolar_polarity, with_polarity_of_its_device
from soifit.measurements.completion.pulse_numbers import with_first_pulses
from soifit.measurements.completion.pulsed import as_pulsed_record
from soifit.measurements.completion.released_fit import released_fit_values
from soifit.measurements.completion.settings import apply_settings
from soifit.measurements.conversion.si_table import convert_table
from soifit.measurements.folders import MOST_NAMED, files_in
from soifit.measurements.mapping.column_mapping import map_columns
from soifit.measurements.options import Options
from soifit.measurements.parsing import read_file
from soifit.measurements.parsing.raw_table import NotDataError, RawTable
from soifit.measurements.plausibility import doubts
from soifit.measurements.quantities import distinct
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import Measurements, Source, Value, origin, remarked, select
from soifit.support.arguments import wrong_type
from soifit.support.errors import InputError, listing, suggest

Location = str | PathLike[str]
Item = Location | pd.DataFrame | Measurements
_ITEM_TYPES = (str, PathLike, pd.DataFrame, Measurements)
Data = Item | Iterable[Item]

_MOST_LISTED = 10
_BIPOLAR_NOTE = "A bipolar transistor: its collector, base and emitter are read as drain, body and source."


def read(
    data: Data,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
) -> Measurements:
    """Read files, folders or DataFrames as one table in soifit's names, SI units and °C.

    ``settings`` gives process values, or columns that the files lack: ``{"tox": "2n", "temp": 27}``.
    ``columns`` says which of the files' columns is which: ``{"id": "Current1 (nA)"}``. ``where`` keeps
    only some rows: ``"vd > 1 and temp == 27"``.

    Raises InputError if the data cannot be read. Values that cannot be right are among the result's
    ``warnings``; `extract` refuses them.
    """
    whole = load(data, settings=settings, columns=columns, where=where)
    return remarked(whole, warnings=[doubt for doubt in doubts(whole) if doubt not in whole.warnings])


def load(
    data: Data,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    unsuitable: Callable[[Measurements], str | None] | None = None,
) -> Measurements:
    """All of ``data`` as one table, without the files of a folder for which ``unsuitable`` gives a reason."""
    condition = Condition(where) if where else None
    parts, passed_over = load_each(data, Options.parse(settings, columns), unsuitable)
    (whole,), unmatched = kept_by(condition, [combine(parts)])
    return replace(whole, warnings=(*unmatched, *merged_warnings(whole), *passed_over))


def as_items(data: Data) -> list[Item]:
    """``data`` as a list. InputError if it, or anything in it, is of another type."""
    expected = "a path, a pandas DataFrame, Measurements, or a list of these"
    items: list[Any] = [data]
    is_single = isinstance(data, (*_ITEM_TYPES, bytes, Mapping, IOBase)) or getattr(data, "ndim", 1) != 1
    if isinstance(data, Iterable) and not is_single:
        items = list(data)
    for item in items:
        text = fspath(item) if isinstance(item, str | PathLike) else ""
        if not isinstance(item, _ITEM_TYPES) or not isinstance(text, str) or "\0" in text:
            raise wrong_type("data", expected, item)
    return items


def load_each(
    data: Data, options: Options, unsuitable: Callable[[Measurements], str | None] | None = None
) -> tuple[list[Measurements], list[str]]:
    """A table for each file, and warnings that list what was passed over."""
    loader, items = _Loader(options), as_items(data)
    for item in items:
        loader.add(item)
    loader.require_columns()
    parts = []
    settled = apply_settings(loader.parts, options.settings)
    for part, named, guessed in zip(settled, loader.named, loader.from_names, strict=True):
        part = replace(part, warnings=(*name_warnings(part, guessed, options.settings), *part.warnings))
        part = with_plateaus_flagged(with_bipolar_polarity(as_pulsed_record(part)))
        # A converted table carries the warnings of its first reading.
        earlier, prefix = " ".join(part.warnings), f"{origin(part)}: "
        part = remarked(
            part, warnings=[w for w in unread_values(part) if w.removeprefix(prefix) not in earlier]
        )
        if not (reason := unsuitable and unsuitable(part)):
            parts.append(part)
        elif named:
            raise InputError(f"{origin(part)}: {reason}")
        else:
            loader.passed_over.append(f"{origin(part)}: {reason}")
    reasons = loader.passed_over
    if not parts:
        places = listing(item for item in items if isinstance(item, str | PathLike)) or "DATA"
        lines = [
            f"{places}: holds no usable data. Name other files.",
            *reasons[:_MOST_LISTED],
            *loader.skipped,
        ]
        raise InputError("\n".join(lines))
    warnings = [f"Passed over {reason}" for reason in reasons[:_MOST_LISTED]]
    if rest := [reason.split(": ")[0] for reason in reasons[_MOST_LISTED:]]:
        warnings.append(f"Passed over, for similar reasons: {listing(rest, MOST_NAMED)}.")
    return with_first_pulses(with_polarity_of_its_device(parts)), warnings + loader.skipped


def kept_by(condition: Condition | None, parts: list[Measurements]) -> tuple[list[Measurements], list[str]]:
    """The rows that --where keeps of each table, and its warnings."""
    if condition is None:
        return parts, []
    whole = combine(parts)
    keep, warnings = condition.evaluate(whole), condition.unmatched(whole)
    if not keep.any():
        raise InputError(
            " ".join([f"{origin(whole)}: --where {condition.text!r} leaves no rows. Widen it.", *warnings])
        )
    masks = np.split(keep, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    return [select(part, mask) for part, mask in zip(parts, masks, strict=True) if mask.any()], warnings


@dataclass
class _Loader:
    """The tables read so far. ``named`` says of each whether the user named it, rather than its folder."""

    options: Options
    parts: list[Measurements] = field(default_factory=list)
    named: list[bool] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    from_names: list[dict[str, Value]] = field(default_factory=list)  # the values that each file's name gave
    skipped: list[str] = field(default_factory=list)
    _chosen: set[str] = field(default_factory=set)
    _labels: dict[str, None] = field(default_factory=dict)
    _seen: dict[tuple[str, str], str] = field(default_factory=dict)

    def add(self, item: Item) -> None:
        if isinstance(item, Measurements):
            if self.options.columns:
                again = self._map_and_convert(RawTable(item.rows.copy(), "", dict(item.header)), origin(item))
                item = remarked(replace(item, rows=again.rows, header=again.header), notes=again.notes)
            self._keep(item, True)
        elif isinstance(item, pd.DataFrame):
            rows = item.copy().set_axis(distinct(list(map(str, item.columns))), axis="columns")
            self._keep(self._map_and_convert(RawTable(rows, "DataFrame"), "the DataFrame"), True)
        else:
            files, skipped = files_in(Path(item))
            self.skipped += skipped
            for path in files:
                self._add_file(path, named=path == Path(item))

    def _add_file(self, path: Path, named: bool) -> None:
        try:
            tables, checksum = read_file(path, self.options.decimal)
        except NotDataError as error:
            if named:
                raise
            self.passed_over.append(str(error))
            return
        for number, raw in enumerate(tables, 1):
            marks: dict[str, Value] = {"record": float(number), "sheet": raw.place}
            raw.header = (marks if len(tables) > 1 else {}) | raw.header
        listed, manifests, warnings = manifest_values(path)
        kind = tables[0].format
        # Each raw table is let go as soon as it is converted.
        whole = combine([self._map_and_convert(tables.pop(0), str(path), listed) for _ in range(len(tables))])
        source = Source(str(path), kind, checksum, len(whole))
        whole = remarked(replace(whole, sources=(source,), _source_of_row=None), warnings=warnings)
        whole, _ = with_values(whole, released_fit_values(whole, path), "the card beside it")
        whole, _ = with_values(whole, listed, listing(manifest.name for manifest in manifests))
        whole, from_name = with_values(whole, name_values(path), "the file's name")
        # The same rows twice would only make the error bars too small.
        identity = checksum, repr(whole.header)
        if identity in self._seen:
            self.passed_over.append(f"{path}: it is the same as {self._seen[identity]}.")
        else:
            self._seen[identity] = str(path)
            self._keep(whole, named, from_name)

    def _map_and_convert(
        self, raw: RawTable, file: str, listed: Mapping[str, Value] | None = None
    ) -> Measurements:
        place = f"{file}, sheet {raw.place!r}" if raw.place else file
        mappings, bipolar = map_columns(raw, place, self.options.columns)
        self._chosen |= {one.quantity.name for one in mappings if one.chosen}
        self._labels |= dict.fromkeys(raw.rows.columns)
        given_vs = {**self.options.settings, **(listed or {})}.get("vs", 0.0)
        part = convert_table(raw, mappings, place, self.options, float(given_vs))
        header = {**part.header, "structure": "bipolar"} if bipolar else part.header
        notes = [*raw.notes, _BIPOLAR_NOTE] if bipolar else raw.notes
        part = replace(part, header=header, notes=(*notes, *part.notes))
        limits = {m.quantity.name: raw.compliance[m.label] for m in mappings if m.label in raw.compliance}
        return with_compliance_flagged(part, limits)

    def _keep(self, part: Measurements, named: bool, from_name: dict[str, Value] | None = None) -> None:
        if not len(part):
            raise InputError(f"{origin(part)}: has no rows. Give data with at least one row.")
        self.parts.append(part)
        self.named.append(named)
        self.from_names.append(from_name or {})

    def require_columns(self) -> None:
        for name, source in self.options.columns.items():
            if self.parts and name not in self._chosen:
                raise InputError(
                    f"--column {name}={source}: {listing(map(origin, self.parts), 2)} has no such column. "
                    f"{suggest(source, self._labels)}"
                )
