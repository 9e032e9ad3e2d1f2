"""Reading the models of a SPICE or Spectre file, with the place of every value."""

import re
from dataclasses import dataclass

from soifit.measurements.units import NUMBER, PREFIXES

_COMMENT = re.compile(r"(?m)^[ \t]*\*[^\r\n]*|(?:(?<!\S)\$|;|//)[^\r\n]*")
_STATEMENT = re.compile(
    r"(?im)^[ \t]*(?P<kind>\.?model|\.subckt)[ \t]+(?P<name>[^\s()]+)"
    r"(?P<body>(?:\\[ \t]*\r?\n|[^\r\n]|\s*[\r\n][ \t]*\+)*)"
)
_NAME = re.compile(r"""'[^']*'|"[^"]*"|\{[^}]*\}|(?P<name>[A-Za-z_]\w*)\s*=(?!=)""")
_CONTINUATION = re.compile(r"(?m)^([ \t]*)\+|\\(?=[ \t]*\r?$)")
_SPICE_NUMBER = re.compile(rf"({NUMBER})(meg|[afpnumkgt])?[a-z]*", re.I)


@dataclass(frozen=True)
class Assignment:
    """``name`` in capitals; the value's text, and where it stands in the file."""

    name: str
    text: str
    start: int
    end: int

    @property
    def value(self) -> float | None:
        """None for an expression."""
        if not (match := _SPICE_NUMBER.fullmatch(self.text.strip("'{} "))):
            return None
        return float(match[1]) * 10.0 ** PREFIXES.get((match[2] or "").lower(), 0)


@dataclass(frozen=True)
class Statement:
    """A model or a sub-circuit. More values can go in at ``end``."""

    name: str
    master: str
    is_spectre: bool
    assignments: list[Assignment]
    line: int
    end: int
    has_bins: bool

    @property
    def values(self) -> dict[str, Assignment]:
        return {one.name: one for one in self.assignments}


def without_comments(text: str) -> str:
    """The text with spaces in place of its comments, so that all else keeps its place."""
    return _COMMENT.sub(lambda comment: " " * len(comment[0]), text)


def statements(text: str) -> list[Statement]:
    found, line, position = [], 1, 0
    for match in _STATEMENT.finditer(bare := without_comments(text)):
        line, position = line + bare.count("\n", position, match.start()), match.start()
        body, offset = (
            _CONTINUATION.sub(lambda sign: " " * len(sign[0]), "." + match["body"])[1:],
            match.start("body"),
        )
        master = re.match(r"\s*(\w*)\s*([({]?)", body)
        assert master is not None
        has_bins = master[2] == "{"
        # Only a bracket that opened the list closes it.
        end = len(body.rstrip().removesuffix(")").rstrip() if _is_bracketed(body) else body.rstrip())
        names = [] if has_bins else [name for name in _NAME.finditer(body, 0, end) if name["name"]]
        assignments = []
        for name, stop in zip(names, [*(name.start() for name in names[1:]), end], strict=False):
            value = body[name.end() : stop].rstrip(" \t\r\n,(")
            start = offset + name.end() + len(value) - len(value.lstrip())
            assignments.append(
                Assignment(name["name"].upper(), value.strip(), start, start + len(value.strip()))
            )
        is_spectre = not match["kind"].startswith(".")
        found.append(
            Statement(match["name"], master[1].lower(), is_spectre, assignments, line, offset + end, has_bins)
        )
    return found


def _is_bracketed(body: str) -> bool:
    """Whether the last bracket closes one that stands before a list of values, rather than in a value."""
    depth = 0
    for place in reversed(range(len(text := body.rstrip()))):
        depth += (text[place] == ")") - (text[place] == "(")
        if not depth:
            return text[place] == "(" and "=" in text[place:]
    return False
