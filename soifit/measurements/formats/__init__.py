"""One reader a file format, chosen by content."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from soifit.measurements.cells import DecimalMark
from soifit.measurements.formats import easyexpert, keithley, mdm, scopes
from soifit.measurements.formats.record import NotData, Record
from soifit.measurements.formats.stacking import stacked
from soifit.measurements.formats.table import located, read_table
from soifit.measurements.formats.text import Text, require_size
from soifit.measurements.formats.workbook import SIGNATURES, read_workbook
from soifit.measurements.writer import FORMAT_KEY
from soifit.support.errors import InputError

_LARGEST_FILE = 4_000_000_000  # bytes


def read_file(path: Path, decimal: DecimalMark = "") -> tuple[list[Record], str]:
    """The tables in a file, and its SHA-256."""
    try:
        if not path.is_file():
            raise NotData(f"{path}: is not a plain file. Save the data to one first.")
        require_size(path, path.stat().st_size, _LARGEST_FILE)
        with path.open("rb") as stream, ThreadPoolExecutor(1) as pool:
            is_workbook = stream.peek(4).startswith(SIGNATURES)
            checksum = pool.submit(hashlib.file_digest, stream, "sha256")
            if is_workbook:
                records = read_workbook(path, decimal, _read_text)
            else:
                records = _read_text(Text(str(path), path, decimal))
            return records, checksum.result().hexdigest()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error


def _read_text(text: Text) -> list[Record]:
    for reader in (mdm, easyexpert):
        if reader.recognises(text):
            return list(reader.read(text))
    if records := scopes.read_scope(text):
        return records
    text, layout = located(text)
    if FORMAT_KEY in text.head[0]:
        return [read_table(text, layout)]
    if keithley.is_kickstart(layout):
        return keithley.read_kickstart(text, layout)
    if keithley.is_buffer(layout):
        return keithley.read_buffer(text, layout)
    name = "PyMeasure results" if text.head[0].startswith("#Procedure:") else scopes.make_of(layout)
    return [stacked(read_table(text, layout, name or "table"))]
