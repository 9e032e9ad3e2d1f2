"""The rows of a delimited table, through pandas' fast parser."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from soifit.measurements.cells import is_code, looks_numeric
from soifit.measurements.formats.layout import COMMENT, Layout, is_comment, is_rule, split
from soifit.measurements.formats.text import Text
from soifit.measurements.names import is_text_label
from soifit.support.errors import InputError

_QUOTED = r'(?<![^\n,;\t|])"(?!#[ \t])(?:[^"]|"")*+"'
_QUOTED_OR_COMMENT = re.compile(rf"{_QUOTED}|(?<![^\n])({COMMENT}[^\n]*)".encode())
_NOT_A_NUMBER = ["", "nan", "NaN", "NAN"]
_SPARE = 2  # columns beyond the known ones, for trailing delimiters


@dataclass
class Body:
    """``rows`` is indexed by line. ``comments`` has the lines that are no rows, and ``short`` those rows
    that have fewer cells than there are columns."""

    rows: pd.DataFrame
    comments: dict[int, str] = field(default_factory=dict)
    short: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_body(text: Text, layout: Layout, *, ours: bool = False, only: Sequence[int] | None = None) -> Body:
    """``ours`` says that the file's writer ends every line, and ``only`` picks columns."""
    body, frames, line = Body(pd.DataFrame()), [], layout.start + 1
    for piece in text.pieces(layout.start):
        if b"#" in piece or b"`" in piece:
            piece = _without_comments(piece, line, body.comments)
        whole, _, last = piece.rpartition(b"\n")
        if not is_rule(ending := last.decode()) and _may_be_cut(
            split(ending, layout.delimiter), layout, ours
        ):
            body.warnings.append(
                f"{text.name}: ends in the middle of a line, so that line is left out. "
                "If the file is whole, end it with a line break."
            )
            piece = whole
        frame = _parse(text, layout, piece, line, only)
        if only is None:
            body.short += _short_rows(frame, piece, layout, line)
        line += len(frame)
        empty = np.ones(len(frame), bool)
        for _, column in frame.items():
            if not (empty := empty & column.isna().to_numpy()).any():
                break
        frame = frame[~empty] if empty.any() else frame
        frames.append(frame.loc[:, [len(frame) > 0 and frame[c].count() > 0 for c in frame]])
    body.rows = _joined(frames, layout, only)
    return body


def _without_comments(piece: bytes, line: int, comments: dict[int, str]) -> bytes:
    position = 0

    def blank(match: re.Match[bytes]) -> bytes:
        nonlocal line, position
        if match[1] is None:
            return match[0]
        line, position = line + piece.count(b"\n", position, match.start()), match.start()
        comments[line] = match[1].decode().strip()
        return b""

    return _QUOTED_OR_COMMENT.sub(blank, piece)


def _may_be_cut(cells: list[str], layout: Layout, ours: bool) -> bool:
    """Whether a last line without a line break is less than the rows before it lead one to expect."""
    earlier = [row for row in layout.sample[:-1] if len(row) >= len(cells)]
    if len(cells) < min((len(row) for row in layout.sample[:-1]), default=len(layout.labels)):
        return any(map(looks_numeric, cells)) or ours
    column = [row[len(cells) - 1] for row in earlier]
    numbers = [cell for cell in column if looks_numeric(cell)]
    if not numbers or not (last := cells[-1]):
        return ours and (not column or cells[-1] not in column or any(c != cells[-1] for c in column))
    if not looks_numeric(last) or last[-1] in ".,":
        return bool(re.fullmatch(r'"?[-+]?[\d.,]*([eE][-+]?)?', last))
    exponents, own = [_exponent_digits(cell) for cell in numbers], _exponent_digits(last)
    if not ours:
        return own < min(exponents) and len(numbers) > 2
    if own:
        return own < max(*exponents, 2)
    return any(exponents) or _significant(last) < max(map(_significant, numbers))


def _exponent_digits(number: str) -> int:
    return len(match[1]) if (match := re.search(r"[eE][-+]?(\d+)$", number)) else 0


def _significant(number: str) -> int:
    return len(re.sub(r"\D", "", number).lstrip("0"))


def _parse(text: Text, layout: Layout, piece: bytes, line: int, only: Sequence[int] | None) -> pd.DataFrame:
    width = len(layout.labels) + _SPARE * (only is None)
    codes = {place for row in layout.sample for place, cell in enumerate(row) if is_code(cell)}
    words = [place for place, label in enumerate(layout.labels) if place in codes or is_text_label(label)]
    try:
        # A first line of full width keeps pandas from taking a long row's first cells for an index.
        frame = pd.read_csv(
            io.BytesIO(layout.delimiter.encode() * (width - 1) + b"\n" + piece),
            sep=layout.delimiter,
            header=None,
            usecols=only,
            decimal="," if layout.decimal == "," else ".",
            dtype=dict.fromkeys(words, object),
            keep_default_na=False,
            na_values={place: [""] if place in words else _NOT_A_NUMBER for place in range(width)},
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        found = re.search(r"(?:line|row) (\d+)", str(error))
        if found and "Expected" in str(error):
            raise too_many_cells(text, line + int(found[1]) - 2) from None
        place = f", line {line + int(found[1]) - 1}" if found else ""
        raise InputError(
            f"{text.name}{place}: a quote is opened and never closed. Close or remove it."
        ) from None
    frame.index = pd.RangeIndex(line, line + len(frame))
    return frame


def too_many_cells(text: Text, line: int) -> InputError:
    return InputError(
        f"{text.name}, line {line}: has more values than the table has columns. Name every column, put text "
        "that holds the delimiter in quotes, and use semicolons between numbers with decimal commas."
    )


def _short_rows(frame: pd.DataFrame, piece: bytes, layout: Layout, line: int) -> list[int]:
    width = max(sum(map(bool, row)) and len(row) for row in layout.sample)
    while width > 1 and not any(len(row) >= width and row[width - 1] for row in layout.sample):
        width -= 1
    suspects = np.flatnonzero(frame[width - 1].isna().to_numpy())
    # Where many rows end early, their writer leaves out empty cells at the end.
    if not 0 < suspects.size < len(frame) / 4 or len(lines := piece.split(b"\n")) > len(frame) + 1:
        return []
    rows = {line + int(n): lines[n].decode().strip("\r") for n in suspects if n < len(lines)}
    return [
        number
        for number, row in rows.items()
        if not is_rule(row) and not is_comment(row) and len(split(row, layout.delimiter)) < width
    ]


def _joined(frames: list[pd.DataFrame], layout: Layout, only: Sequence[int] | None) -> pd.DataFrame:
    """The pieces as one table, a column at a time to spare memory."""
    frames = [frame for frame in frames if len(frame)]
    index = frames[0].index.append([frame.index for frame in frames[1:]]) if frames else pd.RangeIndex(0)
    columns = {}
    for place in sorted(
        {*(range(len(layout.labels)) if only is None else only), *(c for f in frames for c in f)}
    ):
        parts = [
            _values(frame.pop(place)) if place in frame else np.full(len(frame), np.nan) for frame in frames
        ]
        label = layout.labels[place] if place < len(layout.labels) else f"column{place + 1}"
        columns[label] = pd.Series(values := np.concatenate(parts or [[]]), index, values.dtype, copy=False)
    return pd.DataFrame(columns, copy=False)


def _values(column: "pd.Series[float]") -> np.ndarray:
    return column.to_numpy(np.float64 if column.dtype.kind in "fiu" else object, na_value=np.nan)
