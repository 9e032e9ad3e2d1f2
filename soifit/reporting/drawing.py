"""Drawing plots as SVG. Titles and legends are left to Typst, where they never cover the data."""

import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from soifit.blocks.plots import Axis, Plot, Series
from soifit.reporting.scales import Floats, Scale, scale
from soifit.reporting.typesetting import typeset
from soifit.support.errors import InputError

Span = tuple[float, float]

# Okabe and Ito's colours, which stay apart in colour-blindness; the shapes tell them apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
_MARKERS = {"o": "○", "s": "□", "^": "△", "D": "◇", "v": "▽", ">": "▷"}
_GREY = "#8a8a8a"
# Each round through the colours has its own dashes, in points.
_DASHES: dict[str, tuple[tuple[float, ...], ...]] = {
    "line": ((), (1, 1.2), (5, 1.2, 1, 1.2)),
    "dashed": ((3, 1.6), (7, 2), (4, 1, 1, 1, 1, 1)),
}
_MOST_MARKERS, _MOST_VERTICES, _MOST_KEYS = 40, 240, 28
_WIDTH = 245.0  # pt: half of the page's text
_LEFT, _RIGHT, _BOTTOM, _TOP, _STRIP, _GAP = 40.0, 7.0, 26.0, 3.0, 32.0, 5.0
_TICK_SIZE, _TITLE_ROOM = 6.5, 12.0  # pt: the ticks' font, and what the upright title and its gaps take
_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 7.0,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "soifit",
    "savefig.bbox": None,
    "savefig.transparent": True,
    "text.color": "black",
}


class Painter:
    """Draws many plots on one figure: making axes costs more than filling them."""

    def __init__(self) -> None:
        with matplotlib.rc_context(_STYLE):
            self._figure = Figure(dpi=72)
            FigureCanvasSVG(self._figure)
            self._main, self._strip = (self._figure.add_axes((0, 0, 1, 1)) for _ in range(2))
            for axes in (self._main, self._strip):
                axes.set_axis_off()
                axes.set_autoscale_on(False)

    def panel(self, plot: Plot, height: float = 180.0) -> dict[str, Any]:
        """The title, the legend and the SVG of one plot, ``height`` points tall."""
        kept = [series for series in plot.series if series.style != "unused"]
        unused = [series for series in plot.series if series.style == "unused"]
        x = scale(plot.x, [_floats(s.x) for s in kept], [_floats(s.x) for s in unused])
        y = scale(plot.y, [_floats(s.y) for s in kept], [_floats(s.y) for s in unused], 5)
        with matplotlib.rc_context(_STYLE):
            for axes in (self._main, self._strip):
                for artist in (*axes.lines, *axes.texts):
                    artist.remove()
            self._figure.set_size_inches(_WIDTH / 72, height / 72)
            floor = _BOTTOM + (_STRIP + _GAP) * bool(plot.residuals)
            sides = _sides(x, y)
            _fill(self._main, sides, (floor, height - _TOP), x, y, unused + kept, not plot.residuals)
            if plot.residuals:
                errors = [_floats(series.y) for series in plot.residuals]
                error = scale(Axis("Error", "%"), [*errors, *(-part for part in errors)], most_ticks=3)
                _fill(self._strip, sides, (_BOTTOM, _BOTTOM + _STRIP), x, error, plot.residuals, True)
            stream = io.StringIO()
            self._figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
        return {
            "title": plot.title,
            "svg": stream.getvalue(),
            "legend": _legend(plot.series),
            "note": plot.note,
        }


def plots_as_file(plots: Sequence[Plot], path: Path) -> bytes:
    """Plots, two abreast, as the content of a PNG, SVG or PDF file, by the ending of ``path``."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(
            f"{path}: a plot can be written as .png, .svg or .pdf. Give it one of those endings."
        )
    painter = Painter()
    content = {"panels": [painter.panel(plot) for plot in plots]}
    return typeset('#import "panels.typ": sheet\n#sheet()', content, kind)


def _floats(values: Any) -> Floats:
    return np.asarray(values, np.float64)


def _look(colour: int | None) -> tuple[str, str]:
    """The colour and the marker."""
    if colour is None:
        return _GREY, "o"
    return _COLOURS[colour % len(_COLOURS)], list(_MARKERS)[colour % len(_MARKERS)]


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
            symbol = {"points": _MARKERS[marker], "unused": "×"}.get(one.style)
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


def _fill(
    axes: Axes, sides: Span, span: Span, x: Scale, y: Scale, series: list[Series], lowest: bool
) -> None:
    width, height = sides[1] - sides[0], span[1] - span[0]
    whole = axes.figure.bbox.height
    axes.set_position((sides[0] / _WIDTH, span[0] / whole, width / _WIDTH, height / whole))
    axes.set(xlim=x.limits, ylim=y.limits)
    _frame(axes, x, y, (width, height), sides[0], lowest)

    alike: dict[tuple[str, int | None], list[Floats]] = defaultdict(list)
    for one in series:
        points = np.array([x.place(_floats(one.x)), y.place(_floats(one.y))])
        if one.style == "unused":  # those beyond the frame sit on its edge
            points = np.array([np.clip(points[0], *x.limits), np.clip(points[1], *y.limits)])
        if not one.scatter:
            points = _envelope(points) if one.style in _DASHES else _sample(points, x, y)
        alike[one.style, one.colour] += [points, np.full((2, 1), np.nan)]
    for (style, number), parts in alike.items():
        colour, marker = _look(number)
        looks: dict[str, dict[str, Any]] = {
            "points": {"ls": "", "marker": marker, "ms": 2.7, "mfc": "none", "mew": 0.5},
            "unused": {"ls": "", "marker": "x", "ms": 2.2, "mew": 0.35},
            "line": {"lw": 0.9 if height > _STRIP else 0.6, "zorder": 3},
            "dashed": {"lw": 0.9, "zorder": 3},
        }
        if dashes := _dashes(style, number):
            looks[style]["ls"] = (0, dashes)
        axes.plot(*np.hstack(parts), color=colour, scalex=False, scaley=False, **looks[style])


def _frame(axes: Axes, x: Scale, y: Scale, size: Span, margin: float, lowest: bool) -> None:
    """The grid, ticks and labels as two lines and some text: matplotlib's own ticks are slow."""
    (left, right), (bottom, top) = x.limits, y.limits
    across, up = (right - left) / size[0], (top - bottom) / size[1]  # one point of the page

    def strokes(segments: list[tuple[float, float, float, float]], colour: str, width: float) -> None:
        xs, ys = ([v for s in segments for v in (s[side], s[side + 2], np.nan)] for side in (0, 1))
        axes.plot(xs, ys, color=colour, lw=width, zorder=1, clip_on=False, scalex=False, scaley=False)

    strokes([(t, bottom, t, top) for t in x.ticks] + [(left, t, right, t) for t in y.ticks], "#e2e2e2", 0.4)
    box = [(left, v, right, v) for v in y.limits] + [(v, bottom, v, top) for v in x.limits]
    for xs, ys, length in ((x.ticks, y.ticks, 3.0), (x.minor, y.minor, 1.6)):
        box += [(t, bottom, t, bottom + length * up) for t in xs] + [
            (left, t, left + length * across, t) for t in ys
        ]
    strokes(box, "#555555", 0.5)
    for tick, label in zip(y.ticks, y.labels, strict=True):
        axes.text(left - 2.5 * across, tick - 2.4 * up, label, ha="right", size=_TICK_SIZE)
    middle = (bottom + top) / 2
    axes.text(left - (margin - 8) * across, middle, y.title, ha="center", rotation=90, rotation_mode="anchor")
    if lowest:
        is_crowded = min(np.diff(x.ticks), default=np.inf) / across < _widest(x.labels) + 2
        for tick, label in list(zip(x.ticks, x.labels, strict=True))[:: 2 if is_crowded and not x.log else 1]:
            axes.text(tick, bottom - 9 * up, label, ha="center", size=_TICK_SIZE)
        axes.text((left + right) / 2, bottom - 21 * up, x.title, ha="center")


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
