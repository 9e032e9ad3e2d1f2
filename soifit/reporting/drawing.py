"""Drawing plots as SVG. Titles and legends are left to Typst, where they never cover the data.

The marks are plain paths and text. Loading matplotlib's figures for them would take longer than a fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from soifit.blocks.plots import Axis, Plot, Series
from soifit.reporting.scales import Floats, Scale, scale
from soifit.reporting.typesetting import typeset
from soifit.support.errors import InputError

Span = tuple[float, float]

# Okabe and Ito's colours, which stay apart in colour-blindness; the shapes tell them apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
_MARKERS = {  # by matplotlib's name: the legend's symbol, and the outline from the centre
    "o": ("○", "m-1.35 0a1.35 1.35 0 1 0 2.7 0a1.35 1.35 0 1 0 -2.7 0"),
    "s": ("□", "m-1.35 -1.35h2.7v2.7h-2.7z"),
    "^": ("△", "m0 -1.35l1.35 2.7h-2.7z"),
    "D": ("◇", "m0 -1.9l1.9 1.9l-1.9 1.9l-1.9 -1.9z"),
    "v": ("▽", "m0 1.35l1.35 -2.7h-2.7z"),
    ">": ("▷", "m1.35 0l-2.7 1.35v-2.7z"),
}
_CROSS = "m-1.1 -1.1l2.2 2.2m0 -2.2l-2.2 2.2"
_GREY = "#8a8a8a"
# Each round through the colours has its own dashes, in points.
_DASHES: dict[str, tuple[tuple[float, ...], ...]] = {
    "line": ((), (1, 1.2), (5, 1.2, 1, 1.2)),
    "dashed": ((3, 1.6), (7, 2), (4, 1, 1, 1, 1, 1)),
}
_MOST_MARKERS, _MOST_VERTICES, _MOST_KEYS = 40, 240, 28
_FAR = 1e5  # pt off the page; a renderer drops a whole line that goes much farther
_WIDTH = 245.0  # pt: half of the page's text
_LEFT, _RIGHT, _BOTTOM, _TOP, _STRIP, _GAP = 40.0, 7.0, 26.0, 3.0, 32.0, 5.0
_TICK_SIZE, _TITLE_ROOM = 6.5, 14.0  # pt: the ticks' font, and what the upright title and its gaps take
_FONT = 'font-family="DejaVu Sans" font-size="7"'


def panel(plot: Plot, height: float = 180.0) -> dict[str, Any]:
    """The title, the legend and the SVG of one plot, ``height`` points tall."""
    kept = [series for series in plot.series if series.style != "unused"]
    unused = [series for series in plot.series if series.style == "unused"]
    x = scale(plot.x, [_floats(s.x) for s in kept], [_floats(s.x) for s in unused])
    y = scale(plot.y, [_floats(s.y) for s in kept], [_floats(s.y) for s in unused], 5)
    sides, floor = _sides(x, y), height - _BOTTOM
    frame = _Frame(x, y, sides, (floor - (_STRIP + _GAP) * bool(plot.residuals), _TOP))
    parts = [*frame.axes(lowest=not plot.residuals), *frame.curves(unused + kept, "main")]
    if plot.residuals:
        errors = [_floats(series.y) for series in plot.residuals]
        error = scale(Axis("Error", "%"), [*errors, *(-part for part in errors)], most_ticks=3)
        strip = _Frame(x, error, sides, (floor, floor - _STRIP))
        parts += [*strip.axes(lowest=True), *strip.curves(plot.residuals, "strip")]
    size = f'width="{_WIDTH}pt" height="{height}pt" viewBox="0 0 {_WIDTH} {height}"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {_FONT}>{"".join(parts)}</svg>'
    return {"title": plot.title, "svg": svg, "legend": _legend(plot.series), "note": plot.note}


def plots_as_file(plots: Sequence[Plot], path: Path) -> bytes:
    """Plots, two abreast, as the content of a PNG, SVG or PDF file, by the ending of ``path``."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(
            f"{path}: a plot can be written as .png, .svg or .pdf. Give it one of those endings."
        )
    content = {"panels": [panel(plot) for plot in plots]}
    return typeset('#import "panels.typ": sheet\n#sheet()', content, kind)


def _floats(values: Any) -> Floats:
    return np.asarray(values, np.float64)


def _look(colour: int | None) -> tuple[str, str]:
    """The colour and the marker."""
    if colour is None:
        return _GREY, "o"
    return _COLOURS[colour % len(_COLOURS)], list(_MARKERS)[colour % len(_MARKERS)]


def own_dashes(colour: int, pattern: int) -> int:
    """The number for a series that has this colour, and that one of its style's three dash patterns."""
    return colour % len(_COLOURS) + pattern * len(_COLOURS)


def _dashes(style: str, colour: int | None) -> tuple[float, ...]:
    """Empty for a solid line, and for markers."""
    rounds = _DASHES.get(style, ((),))
    return rounds[(colour or 0) // len(_COLOURS) % len(rounds)]


def _legend(series: Sequence[Series]) -> list[dict[str, Any]]:
    """A key is a marker's ``symbol``, or else a piece of the line with its ``dashes``."""
    keys: dict[str, dict[str, Any]] = {}
    for one in sorted(series, key=lambda one: one.style == "unused"):
        if one.label and one.label not in keys:
            colour, marker = _look(one.colour)
            symbol = {"points": _MARKERS[marker][0], "unused": "×"}.get(one.style)
            dashes = _dashes(one.style, one.colour)
            keys[one.label] = {"label": one.label, "colour": colour, "symbol": symbol, "dashes": dashes}
    shown = list(keys.values())[:_MOST_KEYS]
    if more := len(keys) - len(shown):
        shown.append({"label": f"and {more} more", "colour": _GREY, "symbol": ""})
    return shown


def _widest(labels: Sequence[str]) -> float:
    """In points, from the widths of DejaVu Sans: its digits are 0.64 of the font's size."""
    widths = {".": 0.32, "−": 0.84, "m": 0.98, "M": 0.87}
    return _TICK_SIZE * max((sum(widths.get(one, 0.64) for one in label) for label in labels), default=0.0)


def _sides(x: Scale, y: Scale) -> Span:
    """The frame's left and right edge, which leave room for the tick labels."""
    return max(_LEFT, _widest(y.labels) + _TITLE_ROOM), _WIDTH - max(_RIGHT, _widest(x.labels[-1:]) / 2 + 1)


@dataclass(frozen=True)
class _Frame:
    """A pair of axes. ``across`` and ``up`` are where their limits lie on the page, whose y points down."""

    x: Scale
    y: Scale
    across: Span
    up: Span

    def axes(self, *, lowest: bool) -> Iterator[str]:
        """The grid, the ticks and the labels; those of x only under the ``lowest`` frame."""
        (left, right), (bottom, top), x, y = self.across, self.up, self.x, self.y
        xs, ys = _on_page(x.ticks, x, self.across), _on_page(y.ticks, y, self.up)
        grid = [f"M{at:.2f} {bottom}V{top}" for at in xs] + [f"M{left} {at:.2f}H{right}" for at in ys]
        yield _stroke("".join(grid), "#e2e2e2", 0.4)
        box = [f"M{left} {bottom}H{right}V{top}H{left}Z"]
        for along_x, along_y, length in ((x.ticks, y.ticks, 3.0), (x.minor, y.minor, 1.6)):
            box += [f"M{at:.2f} {bottom}v-{length}" for at in _on_page(along_x, x, self.across)]
            box += [f"M{left} {at:.2f}h{length}" for at in _on_page(along_y, y, self.up)]
        yield _stroke("".join(box), "#555555", 0.5)
        small = f'font-size="{_TICK_SIZE}"'
        yield from (
            _text(label, "end", left - 2.5, at + 2.4, small) for at, label in zip(ys, y.labels, strict=True)
        )
        yield _text(y.title, "middle", -(bottom + top) / 2, 8.0, 'transform="rotate(-90)"')
        if lowest:
            is_crowded = min(np.diff(xs), default=np.inf) < _widest(x.labels) + 2
            for at, label in list(zip(xs, x.labels, strict=True))[:: 2 if is_crowded and not x.log else 1]:
                yield _text(label, "middle", at, bottom + 9, small)
            yield _text(x.title, "middle", (left + right) / 2, bottom + 21)

    def curves(self, series: Sequence[Series], name: str) -> Iterator[str]:
        """The markers, and the lines over them, cut off at the frame."""
        (left, right), (bottom, top), x, y = self.across, self.up, self.x, self.y
        yield f'<clipPath id="{name}"><path d="M{left} {bottom}H{right}V{top}H{left}Z"/></clipPath>'
        yield f'<g clip-path="url(#{name})" stroke-linejoin="round">'
        for one in sorted(series, key=lambda one: one.style in _DASHES):
            points = np.array([x.place(_floats(one.x)), y.place(_floats(one.y))])
            if one.style == "unused":  # those above or under the frame sit on its edge
                points[1] = np.clip(points[1], *y.limits)
            if not one.scatter:
                points = _envelope(points) if one.style in _DASHES else _sample(points, x, y)
            places = np.array([_on_page(points[0], x, self.across), _on_page(points[1], y, self.up)])
            known, (colour, marker) = np.isfinite(places).all(axis=0), _look(one.colour)
            pairs = [f"{a:.2f} {b:.2f}" for a, b in np.clip(places[:, known], -_FAR, _FAR).T.tolist()]
            if one.style in _DASHES:
                goes_on = np.append(False, known[:-1])[known]  # a gap in the values breaks the line
                width = 0.6 if one.style == "line" and bottom - top <= _STRIP else 0.9
                path = "".join(
                    ("L" if joined else "M") + pair for joined, pair in zip(goes_on, pairs, strict=True)
                )
                yield _stroke(path, colour, width, _dashes(one.style, one.colour))
            else:
                outline, width = (_CROSS, 0.35) if one.style == "unused" else (_MARKERS[marker][1], 0.5)
                yield _stroke("".join(f"M{pair}{outline}" for pair in pairs), colour, width)
        yield "</g>"


def _on_page(values: Sequence[float] | Floats, axis: Scale, ends: Span) -> Floats:
    share = (_floats(values) - axis.limits[0]) / (axis.limits[1] - axis.limits[0])
    return ends[0] + share * (ends[1] - ends[0])


def _stroke(path: str, colour: str, width: float, dashes: Sequence[float] = ()) -> str:
    pattern = " ".join(f"{width * length:g}" for length in dashes) or "none"
    pen = f'stroke="{colour}" stroke-width="{width}" stroke-dasharray="{pattern}"'
    return f'<path d="{path}" fill="none" {pen}/>'


def _text(words: str, anchor: str, x: float, y: float, style: str = "") -> str:
    printable = escape("".join(filter(str.isprintable, words)))
    return f'<text text-anchor="{anchor}" x="{x:.2f}" y="{y:.2f}" {style}>{printable}</text>'


def _sample(points: Floats, x: Scale, y: Scale) -> Floats:
    """Markers spread evenly along the drawn curve. A stray point lengthens the curve, and so is kept."""
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] <= _MOST_MARKERS:
        return points
    steps = np.hypot(np.diff(points[0]) / np.ptp(x.limits), np.diff(points[1]) / np.ptp(y.limits))
    along = np.concatenate([[0.0], np.cumsum(steps + 1e-12)])
    return points[:, np.unique(along.searchsorted(np.linspace(0, along[-1], _MOST_MARKERS)))]


def _envelope(points: Floats) -> Floats:
    """A long line's highest and lowest vertex in each stretch, so that no peak is lost."""
    if points.shape[1] <= _MOST_VERTICES:
        return points
    stretches = np.array_split(np.arange(points.shape[1]), _MOST_VERTICES // 2)
    kept = [part[pick(points[1, part])] for part in stretches for pick in (np.argmin, np.argmax)]
    return points[:, np.unique([0, *kept, points.shape[1] - 1])]
