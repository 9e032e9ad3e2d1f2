"""The data file of a run. It only ever grows, a whole step at a time, so that any crash can be resumed."""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from soifit.bench.procedure import Row
from soifit.measurements.table import Value
from soifit.measurements.writer import FORMAT_KEY, FORMAT_VERSION, cell, header_line
from soifit.support.errors import InputError

_OPENING = f"{header_line(FORMAT_KEY, FORMAT_VERSION)}\n# acquisition = started\n".encode()
_COMPLETE = b"# acquisition = complete"
_RECORD_END = re.compile(rb"# end of a record of (\d+) rows")
_SYNC_INTERVAL = 1.0  # s; a killed process loses nothing, and a power cut at most this


def line(values: Iterable[Value]) -> str:
    return ",".join(map(cell, values))


class Journal:
    def __init__(self, path: Path, stream: FileIO, one_row_a_step: bool) -> None:
        self.path, self._stream, self._one_row_a_step = path, stream, one_row_a_step
        self.steps = self.rows = self.flagged = 0
        self.complete = False
        self._whole = 0  # bytes up to the end of the last whole step
        self._synced = time.monotonic()

    def load(
        self, same: Mapping[str, tuple[Value, str]], columns: Sequence[str], keys: Iterator[str]
    ) -> None:
        """Find how far an earlier run came.

        ``same`` has the header values that must not have changed, each with what to say if it has.
        ``keys`` gives, for each step, the cells that its rows begin with.
        """
        content = self._stream.readall()
        # A power cut can leave zeros where the last lines were to go.
        written, _, rest = content.partition(b"\0")
        if not _OPENING.startswith(written[: len(_OPENING)]):
            raise self._refusal("it was not written by `soifit acquire`, or was saved by another program")
        if rest.strip(b"\0"):
            raise self._refusal("it is damaged, with data after a zero byte")
        lines = written.split(b"\n")[:-1]
        first = next((place for place, text in enumerate(lines) if not text.startswith(b"#")), None)
        if first is not None:
            for name, (value, change) in same.items():
                if header_line(name, value).encode() not in lines[:first]:
                    raise self._refusal(change)
            if lines[first] != line(columns).encode():
                raise self._refusal("its columns are not those that this plan and bench give")
            self._follow(lines, first + 1, keys)

    def _follow(self, lines: list[bytes], start: int, keys: Iterator[str]) -> None:
        offset = self._whole = sum(len(text) + 1 for text in lines[:start])
        key, rows = next(keys, None), list[bytes]()
        for number, text in enumerate(lines[start:], start + 1):
            offset += len(text) + 1
            is_row, ending = not text.startswith(b"#"), _RECORD_END.fullmatch(text)
            if (
                (is_row and (key is None or not text.startswith(f"{key},".encode())))
                or (ending and int(ending[1]) != len(rows))
                or (text == _COMPLETE and key is not None)
            ):
                raise self._refusal(f"line {number} is not what the plan and the bench file put there")
            if is_row:
                rows.append(text)
            if ending or (is_row and self._one_row_a_step):
                self._count(not row.endswith(b",") for row in rows)
                key, rows = next(keys, None), []
            self.complete |= text == _COMPLETE
            if not rows:
                self._whole = offset

    def start(self, header: Mapping[str, Value], columns: Sequence[str], resumed: str) -> None:
        """Write the header; or, where there is one, drop an unfinished step and note ``resumed``."""
        self._stream.truncate(self._whole)
        self._stream.seek(self._whole)
        if self._whole:
            self._write([header_line("resumed", resumed)])
        else:
            lines = [header_line(name, value) for name, value in header.items()]
            self._write([*_OPENING.decode().splitlines(), *lines, line(columns)])
        self.sync()

    def add(self, key: str, rows: Sequence[Row]) -> None:
        """Save one step."""
        lines = [f"{key},{line(row)}" for row in rows]
        self._write(lines if self._one_row_a_step else [*lines, f"# end of a record of {len(rows)} rows"])
        self._count(bool(row[-1]) for row in rows)
        if time.monotonic() - self._synced > _SYNC_INTERVAL:
            self.sync()

    def note(self, name: str, text: str) -> None:
        self._write([header_line(name, text)])

    def finish(self) -> None:
        self._write([_COMPLETE.decode()])
        self.sync()
        self.complete = True

    def sync(self) -> None:
        os.fsync(self._stream.fileno())
        self._synced = time.monotonic()

    def _count(self, flags: Iterable[bool]) -> None:
        self.steps += 1
        for flag in flags:
            self.rows += 1
            self.flagged += flag

    def _write(self, lines: list[str]) -> None:
        data = "".join(f"{text}\n" for text in lines).encode(errors="replace")
        try:
            written = 0
            while written < len(data):
                written += self._stream.write(data[written:])
        except OSError as error:
            with suppress(OSError):
                self._stream.truncate(self._whole)
            raise InputError(
                f"{self.path}: cannot be written: {error.strerror}. Check the free space."
            ) from error
        self._whole += len(data)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: cannot be resumed: {cause}. Undo that, or choose another -o.")


@contextmanager
def opened(path: Path, *, resume: bool, one_row_a_step: bool) -> Iterator[Journal]:
    """The file, locked against a second run. A new one that stays empty is removed again."""
    is_new = not (resume and path.exists())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a plain file. Give -o the name of one.")
        stream = path.open("x+b" if is_new else "r+b", buffering=0)
    except OSError as error:
        if is_new and path.is_file():
            raise InputError(
                f"{path}: exists, and soifit never overwrites measured data. "
                "Choose another -o, or add --resume to complete it."
            ) from None
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another -o.") from error
    try:
        with stream:
            _lock(stream, path)
            journal = Journal(path, stream, one_row_a_step)
            try:
                yield journal
            finally:
                with suppress(OSError):
                    journal.sync()
    finally:
        with suppress(OSError):
            if is_new and not path.stat().st_size:
                path.unlink()


def _lock(stream: FileIO, path: Path) -> None:
    """Until the file is closed or the process dies. A file system that has no locks is no reason to stop."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows locks forbid reading too, so lock a byte far past the data.
            stream.seek(2**31 - 2)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{path}: another run is writing it. Wait for that one, or stop it.") from None
    except OSError:
        pass
    stream.seek(0)
