"""Sorting files' rows into groups. The rows wait in a temporary file, which keeps memory small."""

import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from soifit.blocks import load_block
from soifit.lots.selection import FilterMatch, selected, unmatched
from soifit.lots.workers import Failure, Workers
from soifit.measurements.combine import combine, merged_warnings
from soifit.measurements.curves import TEMPERATURE_JITTER, levels
from soifit.measurements.folders import files_in
from soifit.measurements.load import Data, as_items, load
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import Measurements, Source, is_unflagged, numbers, origin, select, texts
from soifit.support.errors import InputError, listing, suggest

Key = tuple[str, ...]
FILE_KEY = "file"  # groups by the file's name, where the data has no such column
_MOST_NAMED, _MOST_GUESSES = 40, 8
_BENCH_FLAGS = {
    "open": "open (no contact)",
    "short": "short (a shorted device)",
    "breakdown": "breakdown (the oxide broke)",
    "settling": "settling (the readings did not settle)",
}
_SORT_DIGITS = 30  # the width to which numbers in names are padded


@dataclass(frozen=True)
class GroupingOptions:
    """How each file is read and split."""

    block: str
    by: tuple[str, ...]
    settings: Mapping[str, float | str]
    columns: Mapping[str, str]
    where: str

    @property
    def keys(self) -> tuple[str, ...]:
        """``by``, after `lot` if that may be needed: the numbers of wafers and dies repeat in every lot."""
        return ("lot", *self.by) if {"wafer", "die"} & set(self.by) and "lot" not in self.by else self.by


@dataclass(frozen=True)
class GroupRows:
    """One file's rows of one group, pickled."""

    key: Key
    place: tuple[float, float] | None  # x and y on the wafer
    digest: str
    rows: bytes
    flagged: tuple[tuple[str, str], ...]  # what the bench flagged, and on which device
    sound_rows: int


@dataclass(frozen=True)
class FileGroups:
    """What one file holds. ``unsuitable`` is why the block has no use for it."""

    pieces: list[GroupRows]
    names: list[str]
    sources: tuple[Source, ...]
    unsuitable: str
    warnings: tuple[str, ...]
    selection: FilterMatch | None


@dataclass
class Group:
    """Where the data of one row of lot.csv is. If there is none, ``fault`` says why."""

    key: Key
    files: list[str] = field(default_factory=list)
    place: tuple[float, float] | None = None
    digest: str = ""
    spans: list[tuple[int, int]] = field(default_factory=list)
    fault: str = ""
    flagged: tuple[tuple[str, str], ...] = ()
    sound_rows: int = 0

    @property
    def bench_cause(self) -> str:
        """What the bench flagged, in words; empty if nothing."""
        causes = (
            " as ".join(
                [listing(dict.fromkeys(d or "points" for f, d in self.flagged if f == flag), 4), words]
            )
            for flag, words in _BENCH_FLAGS.items()
            if flag in dict(self.flagged)
        )
        return f"the bench flagged {'; '.join(causes)}" if self.flagged else ""


def group_label(by: Sequence[str], group: Group) -> str:
    """ "wafer 3, die 17", or the files where the group is not known."""
    known = [f"{name} {value}" for name, value in zip(by, group.key, strict=True) if value]
    return ", ".join(known if all(group.key) else [*known, listing(group.files, most=2)])


def natural_sort_key(key: Key) -> list[tuple[bool, float, list[Any]]]:
    """Sorts die 9 before die 10, and unknown values last."""
    return [
        (
            not value,
            float(value) if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", value) else np.inf,
            [part.zfill(_SORT_DIGITS) if part.isdigit() else part for part in re.split(r"(\d+)", value)],
        )
        for value in key
    ]


def split(item: Path | pd.DataFrame | Measurements, reading: GroupingOptions) -> FileGroups:
    data, block = load(item, settings=reading.settings, columns=reading.columns), load_block(reading.block)
    reason = None if block.accompanies(data) else block.unsuitable(data)
    names, sources = [*map(str, data.rows.columns), *data.header], data.sources
    selection = None
    if reading.where:
        data, selection = selected(data, Condition(reading.where))
    keys = pd.DataFrame({name: _key_values(data, name) for name in reading.keys})
    pieces = []
    for rows in keys.groupby(list(reading.keys), sort=False).indices.values():
        part = select(data, np.asarray(rows))
        flags = texts(part, "flag")
        bad = np.isin(flags, list(_BENCH_FLAGS)) if "flag" in part else np.zeros(len(part), bool)
        flagged = tuple(dict.fromkeys(zip(flags[bad], texts(part, "device")[bad], strict=True)))
        sound = int(is_unflagged(part).sum())
        key = tuple(keys.iloc[rows[0]])
        pieces.append(GroupRows(key, _place(part), _digest(part), pickle.dumps(part), flagged, sound))
    return FileGroups(
        pieces, names, sources, f"{origin(data)}: {reason}" if reason else "", data.warnings, selection
    )


def _key_values(data: Measurements, name: str) -> Any:
    if name == FILE_KEY and name not in data and data.sources:
        return np.full(len(data), Path(data.sources[0].path).stem, object)
    if name == "temp" and len(data):  # a chuck's readings jitter about its setting
        temp = pd.Series(numbers(data, name))
        settings = (
            temp.groupby(levels(numbers(data, name), TEMPERATURE_JITTER)).transform("median").round() + 0.0
        )
        return texts(Measurements(settings.to_frame(name)), name)
    return texts(data, name)


def _place(part: Measurements) -> tuple[float, float] | None:
    x, y = numbers(part, "x"), numbers(part, "y")
    return (float(x[0]), float(y[0])) if np.ptp(x) == 0 and np.ptp(y) == 0 else None


def _digest(part: Measurements) -> str:
    """A hash of the values, not of the file: if one die in a large file changes, only it is refitted."""
    digest = hashlib.sha256(repr((list(part.rows.columns), sorted(part.header.items()))).encode())
    for _, column in part.rows.items():
        values = column.to_numpy()
        digest.update(values.tobytes() if values.dtype.kind in "fiub" else ascii(values.tolist()).encode())
    return digest.hexdigest()


def joined(pieces: Iterable[bytes]) -> Measurements:
    """A group's data, from what `Inventory.rows` gave."""
    return combine([pickle.loads(piece) for piece in pieces])


def items_of(data: Data, is_output: Callable[[Path], bool]) -> tuple[list[tuple[Any, bool]], list[str]]:
    """Each file or table once, with whether it was named rather than its folder; and what was skipped."""
    given = as_items(data)
    items: dict[object, tuple[Any, bool]] = {}
    skipped: list[str] = []
    for item in given:
        if isinstance(item, pd.DataFrame | Measurements):
            items[id(item)] = item, True
        else:
            files, passed_over = files_in(Path(item))
            skipped += passed_over
            for path in files:
                if (named := path == Path(item)) or not is_output(path):
                    items.setdefault(path.resolve(), (path, named))
    if not items:
        raise InputError(f"{listing(given) or 'DATA'}: holds no data files. Name the lot's files or folders.")
    return list(items.values()), skipped


class Inventory:
    """The lot's ``groups``, in the order of their keys. ``by`` names those, with `lot` if needed."""

    def __init__(
        self,
        items: list[tuple[Any, bool]],
        reading: GroupingOptions,
        workers: Workers,
        spool: IO[bytes],
        tick: Callable[[int], None],
    ) -> None:
        self._spool, self._reading = spool, reading
        self.sources: list[Source] = []
        self.warnings: list[str] = []
        found: dict[int, tuple[FileGroups | Failure, list[Group]]] = {}
        tasks = ((place, (item, reading)) for place, (item, _) in enumerate(items))
        for place, answer in workers.each(split, tasks):
            item = items[place][0]
            found[place] = self._spool_rows(answer, str(item) if isinstance(item, Path) else "the data")
            tick(len(found))
        self._check([found[place][0] for place in sorted(found)])
        self.by = self._settle_keys([group for _, groups in found.values() for group in groups])
        self.groups = self._merge([(*found[place], items[place][1]) for place in sorted(found)])
        self._add_warnings([found[place][0] for place in sorted(found)])
        self.groups.sort(key=lambda group: natural_sort_key(group.key))

    def rows(self, group: Group) -> list[bytes]:
        pieces = []
        for start, size in group.spans:
            self._spool.seek(start)
            pieces.append(self._spool.read(size))
        return pieces

    def _spool_rows(
        self, answer: FileGroups | Failure, file: str
    ) -> tuple[FileGroups | Failure, list[Group]]:
        if isinstance(answer, Failure):
            reason = answer.reason if file in answer.reason else f"{file}: {answer.reason}"
            return Failure(reason), [Group(("",) * len(self._reading.keys), [file], fault=reason)]
        groups = []
        for piece in answer.pieces:
            span = self._spool.seek(0, os.SEEK_END), self._spool.write(piece.rows)
            group = Group(piece.key, [file], piece.place, piece.digest, [span], answer.unsuitable)
            group.flagged, group.sound_rows = piece.flagged, piece.sound_rows
            groups.append(group)
        answer.pieces.clear()
        return answer, groups

    def _settle_keys(self, groups: list[Group]) -> tuple[str, ...]:
        """Drop `lot` from the keys unless it tells groups apart, and fault the groups that lack a key."""
        by, keys = self._reading.by, self._reading.keys
        lots = sorted({group.key[0] for group in groups} - {""}) if keys != by else []
        if lots[1:]:
            by = keys
            self.warnings.append(f"The data holds the lots {listing(lots)}, so it is grouped by lot too.")
        for group in groups:
            group.key = group.key[-len(by) :]
            lacking = [name for name, value in zip(by, group.key, strict=True) if not value]
            if lacking and not group.fault:
                group.fault = (
                    f"{group.files[0]}: has points with no {listing(lacking)}. Give the value in a column, "
                    f"in a `# {lacking[0]} = VALUE` line, or in the folder's manifest."
                )
        return by

    def _add_warnings(self, answers: list[FileGroups | Failure]) -> None:
        """What the readers guessed, and the values in --where that no file has."""
        used = [one for one in answers if isinstance(one, FileGroups) and not one.unsuitable]
        guesses = tuple(dict.fromkeys(warning for one in used for warning in one.warnings))
        merged = merged_warnings(Measurements(pd.DataFrame(), sources=tuple(self.sources), warnings=guesses))
        if rest := merged[_MOST_GUESSES:]:
            merged[_MOST_GUESSES:] = [
                f"{len(rest)} more warnings from reading the files are in the groups' cards."
            ]
        selections = [one.selection for one in used if one.selection]
        self.warnings[:0] = [*(unmatched(selections, self._reading.where) if selections else ()), *merged]

    def _check(self, answers: list[FileGroups | Failure]) -> None:
        """Raise InputError if no file is usable, or if --by or --where names an unknown column."""
        splits = [answer for answer in answers if isinstance(answer, FileGroups)]
        if all(one.unsuitable for one in splits):
            reasons = [one.reason if isinstance(one, Failure) else one.unsuitable for one in answers]
            raise InputError(
                reasons[0] + (f" None of the {len(reasons)} files is usable." if reasons[1:] else "")
            )
        known = dict.fromkeys(name for one in splits for name in one.names)
        for name in self._reading.by:
            if name not in known and name != FILE_KEY:
                raise InputError(
                    f"--by: the data has no column {name!r}. {suggest(name, [*known, FILE_KEY])} "
                    "If each file is one group, use --by file."
                )
        if self._reading.where:
            for name in Condition(self._reading.where).names:
                if name not in known and name.lower() not in known and name != FILE_KEY:
                    raise InputError(f"--where: the data has no column {name!r}. {suggest(name, known)}")

    def _merge(self, files: list[tuple[FileGroups | Failure, list[Group], bool]]) -> list[Group]:
        whole: dict[Key, Group] = {}
        for answer, parts, _ in files:
            if isinstance(answer, FileGroups) and not answer.unsuitable:
                self.sources += answer.sources
            for part in parts:
                if not part.fault and (group := whole.setdefault(part.key, part)) is not part:
                    group.files += part.files
                    group.spans += part.spans
                    group.digest += part.digest
                    group.flagged += part.flagged
                    group.sound_rows += part.sound_rows
                    group.place = group.place or part.place
        if not whole:
            faults = [part.fault for _, parts, _ in files for part in parts]
            raise InputError(
                faults[0] if faults else f"--where {self._reading.where!r} leaves no rows. Widen it."
            )
        faulty, passed_over = [], []
        for answer, parts, named in files:
            for part in parts:
                # A folder may hold other kinds of data. A die that has nothing else must not vanish, though.
                beside = part.key in whole or not (named or all(part.key))
                if isinstance(answer, FileGroups) and answer.unsuitable and beside:
                    passed_over.append(answer.unsuitable)
                elif part.fault and not all(part.key):
                    faulty.append(part)
                elif part.fault:
                    whole.setdefault(part.key, part)
        passed_over = list(dict.fromkeys(passed_over))
        if passed_over:
            others = listing((reason.partition(": ")[0] for reason in passed_over[1:]), _MOST_NAMED)
            self.warnings.append(
                f"Passed over {passed_over[0]}" + (others and f" The same applies to {others}.")
            )
        return [*whole.values(), *faulty]
