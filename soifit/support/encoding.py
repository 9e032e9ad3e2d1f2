"""Text from bytes, however an editor, a spreadsheet or an instrument saved it."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp850", "gbk", "cp932", "cp949", "cp950")
_UNIT_SIGN = re.compile(r"[µμ][mAVs]\b|°[CKF]\b|℃")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("soifit.cp1252", _as_windows)


def wide_encoding(start: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a file beginning with ``start`` is in, if any."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:400:2], start[1:400:2]
    for name, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.7 * len(zeros) and not letters.count(0):
            return name
    return None


def decode(raw: bytes) -> str:
    """Bytes that are no Unicode are taken as Windows-1252, unless only another page makes units of them."""
    if wide := wide_encoding(raw):
        return raw.decode(wide, "replace")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        readings = [
            raw.decode(errors="soifit.cp1252"),
            *(raw.decode(page, "replace") for page in _CODE_PAGES),
        ]
        return max(readings, key=lambda text: len(_UNIT_SIGN.findall(text, 0, 100_000)))


def unix_lines(text: str) -> str:
    """Every kind of line end as a line feed."""
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
