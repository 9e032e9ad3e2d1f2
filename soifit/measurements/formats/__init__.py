"""One reader a file format, chosen by content."""

import hashlib
import io
import re
from pathlib import Path

import pandas as pd

from soifit.measurements.formats.record import Record
from soifit.measurements.table import Source


def read_file(path: Path) -> tuple[Record, Source]:
    raw = path.read_bytes()
    text = raw.decode("utf-8-sig").replace("\r", "")
    if "BEGIN_HEADER" in text:
        blocks = []
        for block in text.split("BEGIN_DB")[1:]:
            frame = pd.read_csv(io.StringIO(block.split("#", 1)[1].split("END_DB")[0]), sep=r"\s+")
            blocks.append(
                frame.assign(**{k: float(v) for k, v in re.findall(r"ICCAP_VAR (\S+) +(\S+)", block)})
            )
        values = dict(re.findall(r'(?m)^ +(?:MAIN\.)?(W|L|M|TEMP|TYPE) "(.*)"', text))
        record = Record(pd.concat(blocks, ignore_index=True), "IC-CAP mdm", values)
    else:
        rows = pd.read_csv(io.StringIO(re.sub(r"(?m)^#.*\n", "", text)), float_precision="round_trip")
        record = Record(rows, "table", dict(re.findall(r"(?m)^# *(\w+) *= *(.*)", text)))
    return record, Source(str(path), record.format, hashlib.sha256(raw).hexdigest(), len(record.rows))
