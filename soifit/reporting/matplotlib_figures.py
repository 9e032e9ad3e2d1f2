"""A plot as an ordinary matplotlib figure, for users to change: real axes, every point, and SI values."""

import base64
import io
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from soifit.blocks.plots import Axis, Plot, Series
from soifit.reporting.drawing import _dashes, _look
from soifit.reporting.scales import scale
from soifit.reporting.words import pretty_unit

_SIZE = (6.4, 4.4)  # inches
_STRIP_RATIOS = (4, 1)
_MOST_SHOWN = 6  # in a notebook's cell
_KEYS_IN_A_COLUMN = 20
_NOTE_LETTERS = 95  # in a line
_PREFIXED_UNITS = ("A", "s", "m", "F", "Ω", "S", "Hz", "C")
_ERROR = Axis("Error", "%")


class NotebookFigure(Figure):
    """It shows itself in a notebook without pyplot, and so opens no window and is freed when dropped."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


class FigureList(list[Figure]):
    """A list of figures that shows its first ones in a notebook."""

    def _repr_html_(self) -> str:
        images = [
            f'<img alt="{escape(str(one.get_label()))}" '
            f'src="data:image/png;base64,{base64.b64encode(one._repr_png_()).decode()}">'
            for one in self[:_MOST_SHOWN]
            if isinstance(one, NotebookFigure)
        ]
        if len(images) < len(self) or not self:
            images.append(f"<p>{len(images)} of {len(self)} figures are shown.</p>")
        return "".join(images)


def as_figure(plot: Plot) -> Figure:
    """The first axes have the curves, and the second, if any, the errors as fractions."""
    figure = NotebookFigure(figsize=_SIZE, layout="constrained")
    figure.set_label(plot.title)
    ratios = _STRIP_RATIOS if plot.residuals else _STRIP_RATIOS[:1]
    main, *strip = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    main.set_title(plot.title, parse_math=False)
    _draw(main, plot.series, plot.x, plot.y)
    main.set(xlim=_limits(plot, "x"), ylim=_limits(plot, "y"))
    for axes in strip:
        _draw(axes, plot.residuals, plot.x, _ERROR)
        main.set_xlabel("")
    if plot.note:
        figure.supxlabel(fill(plot.note, _NOTE_LETTERS), fontsize="small", parse_math=False)
    keys: dict[str, Any] = {}
    for series, line in zip(plot.series, main.lines, strict=True):
        if series.label:
            keys.setdefault(series.label, line)
    if keys:
        legend = figure.legend(
            list(keys.values()),
            list(keys),
            loc="outside right upper",
            ncols=-(-len(keys) // _KEYS_IN_A_COLUMN),
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _limits(plot: Plot, side: str) -> tuple[float, ...]:
    """As in the report, so that points which were not used do not squash the others."""
    used, unused = (
        [np.asarray(getattr(one, side), float) for one in plot.series if (one.style == "unused") == is_unused]
        for is_unused in (False, True)
    )
    found = scale(getattr(plot, side), used, unused)
    return tuple(10.0**end if found.log else end for end in found.limits)


def _draw(axes: Axes, series: list[Series], x: Axis, y: Axis) -> None:
    for one in series:
        colour, marker = _look(one.colour)
        looks: dict[str, dict[str, Any]] = {
            "points": {"ls": "", "marker": marker, "ms": 3.5, "mfc": "none", "mew": 0.6},
            "unused": {"ls": "", "marker": "x", "ms": 3, "mew": 0.5, "zorder": 1.8},
            "line": {"lw": 1.2, "zorder": 3},
            "dashed": {"lw": 1.2, "zorder": 3},
        }
        if dashes := _dashes(one.style, one.colour):
            looks[one.style]["ls"] = (0, dashes)
        axes.plot(one.x, one.y, color=colour, label=one.label, **looks[one.style])
    axes.grid(color="#e2e2e2", lw=0.6)
    for axis, drawn, set_scale in ((x, axes.xaxis, axes.set_xscale), (y, axes.yaxis, axes.set_yscale)):
        if axis.log and any((np.asarray(one.x if axis is x else one.y) > 0).any() for one in series):
            set_scale("log", nonpositive="mask")
        _label(drawn, axis)


def _label(drawn: MatplotlibAxis, axis: Axis) -> None:
    drawn.set_label_text(f"{axis.label} ({pretty_unit(axis.unit)})" if axis.unit else axis.label)
    drawn.label.set_parse_math(False)
    if axis.unit == "%":
        drawn.set_major_formatter(PercentFormatter(1.0, symbol=""))
    elif axis.unit in _PREFIXED_UNITS and not axis.log:
        drawn.set_major_formatter(EngFormatter(sep=""))
