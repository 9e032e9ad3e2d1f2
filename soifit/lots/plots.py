"""The lot's histograms, correlations and curves."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from soifit.blocks.common.comparison import curve_title, spread_out, sweep_axis
from soifit.blocks.plots import Axis, Plot, Series
from soifit.fitting.problem import Index, Vector
from soifit.lots.cards import quantity_words
from soifit.lots.population import Corners
from soifit.lots.specs import Spec
from soifit.lots.yield_text import limit_words
from soifit.reporting.drawing import own_dashes
from soifit.reporting.scales import Scale, scale
from soifit.reporting.words import pretty_unit
from soifit.reporting.words import quantity as quantity_text
from soifit.support.errors import joined

_MOST_DOTS = 600
_MOST_GROUPS = 40
_FEWEST_PAIRS = 5
_LOG_AXIS_FROM = 10  # the ratio of the largest value to the smallest
_BAR_LIMITS = 7, 30  # the number of bars in a histogram
_WELL_COVERED = 0.75  # of the compared points of the best curve
_COLOURS = {"typical": 6, "low": 0, "high": 1}  # places in the palette; each further pair has its own dashes


@dataclass(frozen=True)
class GroupValues:
    """One value for every group; NaN where it has none."""

    name: str
    unit: str
    values: Vector

    def axis(self, counted: Index) -> Axis:
        own = self.values[counted]
        return Axis(self.name, self.unit, log=bool(0 < _LOG_AXIS_FROM * np.nanmin(own) < np.nanmax(own)))


def in_one_unit(values: Sequence[float], unit: str) -> tuple[list[str], str]:
    """Numbers that share one prefix, and the unit with it. NaN becomes an empty cell."""
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0.0) or 1.0
    factor = 10.0 ** (3 * np.floor(np.log10(largest) / 3))
    if unit == "%":
        factor = 0.01
    elif "^" not in unit and quantity_text(factor, unit).startswith("1 "):
        unit = quantity_text(factor, unit)[2:]
    else:
        factor, unit = 1.0, pretty_unit(unit)
    cells = [f"{value / factor:.4g}" if np.isfinite(value) else "" for value in values]
    return [re.sub(r"e\+?(-?)0*", r"e\1", cell) for cell in cells], unit


def histogram(
    quantity: GroupValues, counted: Index, marks: Mapping[str, float], spec: Spec | None = None
) -> dict[str, Any]:
    """Bars, ticks, the cards' ``marks`` and the limits of a ``spec``, all placed from 0 to 1."""
    own, marked = quantity.values[counted], np.array(list(marks.values()), float)
    limits = np.array([spec.low, spec.high] if spec else [np.nan, np.nan])
    axis = scale(quantity.axis(counted), [own, marked], [limits], most_ticks=4)
    drawn, ends = (along(axis, axis.place(values)) for values in (own[np.isfinite(own)], limits))
    low, high = (end if 0 <= end <= 1 else None for end in ends.tolist())
    # A limit is the edge of a bar, so that no bar holds both passing and failing values.
    bars = np.clip(2 * np.sqrt(drawn.size) / max(np.ptp(drawn), 1 / _BAR_LIMITS[1]), *_BAR_LIMITS)
    parts = pairwise(np.unique([0.0, low or 0.0, high or 1.0, 1.0]))
    edges = np.unique(
        np.concatenate([np.linspace(a, b, max(round((b - a) * bars), 1) + 1) for a, b in parts])
    )
    places = along(axis, axis.place(marked)).tolist()
    is_off_scale = np.isfinite(limits).sum() > sum(end is not None for end in (low, high))
    caption = f"Limits: {limit_words(spec.low, spec.high, spec.unit)}." if spec else ""
    return {
        "title": axis.title,
        "bars": np.histogram(drawn, edges)[0].tolist(),
        "edges": edges.tolist(),
        "ticks": placed_ticks(axis),
        "marks": [[place, name] for place, name in zip(places, marks, strict=True) if np.isfinite(place)],
        "limits": [low, high],
        "caption": f"{caption} A limit lies beyond the axis." if is_off_scale else caption,
    }


def along(axis: Scale, drawn: Vector) -> Vector:
    """Drawn coordinates as shares of the axis, from 0 to 1."""
    return (drawn - axis.limits[0]) / (axis.limits[1] - axis.limits[0])


def placed_ticks(axis: Scale) -> list[tuple[float, str]]:
    return list(zip(along(axis, np.array(axis.ticks)).tolist(), axis.labels, strict=True))


def rank_correlations(quantities: list[GroupValues], counted: Index) -> Vector:
    """Spearman's correlations, which neither a log-normal quantity nor one stray group distorts."""
    frame = pd.DataFrame({place: one.values[counted] for place, one in enumerate(quantities)})
    return np.asarray(frame.corr("spearman", min_periods=_FEWEST_PAIRS).to_numpy())


def scatter_plots(
    quantities: list[GroupValues], matrix: Vector, real: Vector, counted: Index, most: int
) -> list[Plot]:
    """The strongest pairs, weighted by the share of each variance that is ``real`` and not fit noise."""
    firsts, seconds = np.nonzero(np.triu(np.nan_to_num(matrix), 1))
    shown, plots = counted[spread_out(counted.size, _MOST_DOTS)], []
    interest = np.abs(matrix[firsts, seconds]) * np.sqrt(real[firsts] * real[seconds])
    for pair in np.argsort(-interest, kind="stable")[:most]:
        x, y = quantities[firsts[pair]], quantities[seconds[pair]]
        dots = [Series(x.values[shown], y.values[shown], "points", scatter=True)]
        title = f"{y.name} against {x.name}: {matrix[firsts[pair], seconds[pair]]:+.2f}"
        plots.append(Plot(title, x.axis(counted), y.axis(counted), dots))
    return plots


def curve_plots(corners: Corners, counted: Index, most: int) -> list[Plot]:
    """Two plots each for a few curves: the groups between the corners, and both against the typical."""
    reference, plots = corners.reference, list[Plot]()
    groups = corners.responses[np.isin(corners.members, counted)]
    ends = np.cumsum([curve.size for curve in reference.curves])
    for number, column in enumerate(reference.quantities):
        spans = np.split(np.arange(reference.rows.size) + number * reference.rows.size, ends[:-1])
        compared = np.array([corners.statistics.points[span].sum() for span in spans])
        if compared.sum() < reference.rows.size / 4 and plots:
            continue
        full = np.flatnonzero(compared >= _WELL_COVERED * compared.max())
        typical = np.abs(corners.cards["typical"].response)
        # The curve with the widest relative range comes first.
        widest = max(full, key=lambda one: np.ptp(typical[spans[one]]) / typical[spans[one]].max())
        chosen = list(dict.fromkeys([widest, *full[spread_out(full.size, most)]]))
        for place in chosen[: 1 if plots else most]:
            plots += _pair(corners, groups, column, reference.curves[place], spans[place])
    return plots


def _pair(corners: Corners, groups: Vector, column: str, rows: Index, span: Index) -> list[Plot]:
    view, (name, unit) = corners.reference.problem.rows, quantity_words(column)
    swept, x = view.curves.swept[view.curves.index[rows[0]]], view.sweep[rows]
    sizes = np.where(corners.statistics.points[span], np.abs(groups[:, span]), np.nan)
    # The groups that reach furthest at some point are always among those drawn.
    extremes = np.concatenate([np.nan_to_num(sizes).argmin(axis=0), np.nan_to_num(sizes).argmax(axis=0)])
    drawn = np.union1d(extremes, spread_out(len(sizes), _MOST_GROUPS))
    series = [Series(x, sizes[one], "line", None, "groups") for one in drawn]
    for corner, card in corners.cards.items():
        side = corner.rstrip("0123456789")
        own = np.where(corners.statistics.points[span], np.abs(card.response[span]), np.nan)
        if side == corner:
            series.append(Series(x, own, "line", _COLOURS[side], corner))
        else:
            series.append(Series(x, own, "dashed", own_dashes(_COLOURS[side], int(corner[-1]) - 2), corner))
    note = ""
    if further := [corner for corner in corners.cards if corner not in _COLOURS]:
        note = f"{joined(further)} are extra corners, for biases where low and high are too narrow."
    title, across = curve_title(view, int(rows[0])), sweep_axis(swept)
    typical = np.abs(corners.cards["typical"].response[span])
    wide = bool(typical.max() > _LOG_AXIS_FROM * typical.min())
    up = Axis(name if (groups[0, span] >= 0).all() else f"|{name}|", unit, wide)
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = [replace(one, y=one.y / typical - 1) for one in series]
    return [
        Plot(title, across, up, series, note=note),
        Plot(title, across, Axis(f"{name} / typical − 1", "%"), relative),
    ]
