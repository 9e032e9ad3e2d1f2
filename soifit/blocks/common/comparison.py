"""Data against model, drawn the same way for every block."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import runs
from soifit.blocks.plots import Axis, FigureSection, KeyValue, Plot, Series
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import TIMES
from soifit.measurements.quantities import CURRENTS
from soifit.measurements.table import Measurements, numbers
from soifit.measurements.units import format_quantity
from soifit.support.errors import joined

MOST_PANELS = 12
_MOST_CURVES = 14
_SETTINGS = ("temp", "vg", "vd", "vb", "vs", "ve", "vdd", "t_on", "t_off")
_NO_SETTINGS = {*_SETTINGS, *CURRENTS, "used", "reason", "flag", "timestamp", *TIMES}


def setting_label(name: str, value: float) -> str:
    """ "Vd 0.7 V", "85 °C", "off 10 µs"."""
    if name == "temp":
        return f"{value:.0f} °C"
    if name in ("t_off", "t_on"):
        return f"{name.removeprefix('t_')} {format_quantity(value, 's')}"
    return f"{name.capitalize()} {round(value, 2) + 0.0:g} V"


def size_label(rows: Rows, row: int) -> str:
    """The size of a row's device, without its name."""
    return rows.device_label(row).split(": ")[-1]


def curve_title(rows: Rows, row: int) -> str:
    """The size and the constant settings of the curve through ``row``."""
    settings = _setting_words(rows.data, [row], rows.curves.swept[rows.curves.index[row]])
    shown = [words[0] for words in settings if words[0] not in ("", "Vs 0 V", "Ve 0 V")]
    size = [size_label(rows, row)] if "l" in rows.data or "w" in rows.data else []
    return ", ".join([*size, *shown])


def sweep_axis(swept: str) -> Axis:
    if swept in TIMES:
        return Axis("Time" if swept == "t" else "Time in the pulse", "s", log=True)
    return Axis(swept.capitalize(), "V") if swept else Axis("Point")


def _setting_words(data: Measurements, firsts: list[int], swept: str) -> list[list[str]]:
    """For each setting that is known, its label in each of the rows ``firsts``."""
    values = {name: numbers(data, name)[firsts] for name in _SETTINGS if name != swept and name in data}
    return [
        [setting_label(name, value) if np.isfinite(value) else "" for value in column]
        for name, column in values.items()
    ]


def _joined(parts: list[list[str]], count: int) -> list[str]:
    return [", ".join(filter(None, words)) for words in zip(*parts, strict=True)] or [""] * count


def _numbered(labels: list[str]) -> list[str]:
    """Curves that no setting tells apart are counted, in the order of the data."""
    total, seen, numbered = Counter(labels), Counter[str](), []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label}, sweep {seen[label]}".removeprefix(", ") if total[label] > 1 else label)
    return numbered


def curve_labels(data: Measurements, firsts: list[int], swept: str) -> list[str]:
    """A label of its own for each of the curves that start at the rows ``firsts``."""
    parts = [words for words in _setting_words(data, firsts, swept) if len(set(words)) > 1]
    return _numbered(_joined(parts, len(firsts)))


def spread_out(count: int, most: int) -> Index:
    """At most ``most`` places out of ``count``, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def with_shared_colours(plots: list[Plot]) -> list[Plot]:
    """Give a label one colour in all the plots, if there are colours enough."""
    keys = [{one.colour: one.label for one in plot.series if one.style == "points"} for plot in plots]
    fullest_first = sorted(keys, key=len, reverse=True)
    labels = list(dict.fromkeys(label for own in fullest_first for label in own.values()))
    if len(labels) > _MOST_CURVES:
        return plots

    def recoloured(series: list[Series], own: dict[int | None, str]) -> list[Series]:
        return [
            replace(one, colour=labels.index(own[one.colour])) if one.colour in own else one for one in series
        ]

    return [
        replace(plot, series=recoloured(plot.series, own), residuals=recoloured(plot.residuals, own))
        for plot, own in zip(plots, keys, strict=True)
    ]


@dataclass(frozen=True)
class Comparison:
    """One measured quantity beside its prediction, a value for each row of fit.csv."""

    rows: Rows
    y: Axis
    measured: Vector
    model: Vector
    error: Vector
    used: Mask

    def plot(self, title: str, which: Mask) -> Plot:
        """The curves among ``which`` that sweep what most of them sweep, each with a label of its own."""
        rows, swept = self.rows, np.array(self.rows.curves.swept)[self.rows.curves.index]
        which = which & np.isfinite(self.measured)
        voters = which & self.used if (which & self.used).any() else which
        name = str(pd.Series(swept[voters]).mode()[0]) if voters.any() else ""
        order = rows.in_order(which & (swept == name))
        curves = [order[run] for run in runs(rows.curves.index[order])]
        settings = [
            numbers(rows.data, one, 0.0) for one in _SETTINGS if one != name and one in rows.data.rows
        ]
        curves.sort(
            key=lambda curve: (rows.specimen[curve[0]], *(round(float(s[curve[0]]), 9) for s in settings))
        )
        # Curves that were fitted come first when not all fit in.
        fitted = [curve for curve in curves if self.used[curve].any()]
        count = len(curves)
        curves = curves if count <= _MOST_CURVES or not fitted else fitted
        curves = [curves[place] for place in spread_out(len(curves), _MOST_CURVES)]
        labels, note = self._labels([curve for curve in curves if self.used[curve].any()], name)
        if len(curves) < count:
            note += f" {len(curves)} of the {count} curves are shown."
        series, residuals, colours = list[Series](), list[Series](), iter(enumerate(labels))
        for curve in curves:
            x, used = rows.sweep[curve], self.used[curve]
            if not used.all():
                series.append(Series(x[~used], self.measured[curve][~used], "unused", None, "not used"))
            if used.any():
                colour, label = next(colours)
                # The line spans the fitted stretch, outliers included.
                first, last = np.flatnonzero(used)[[0, -1]]
                series.append(Series(x[used], self.measured[curve][used], "points", colour, label))
                series.append(
                    Series(x[first : last + 1], self.model[curve][first : last + 1], "line", colour)
                )
                # One point that was left out is bridged, and a longer stretch is not.
                gaps = np.flatnonzero(np.diff(np.flatnonzero(used)) > 2) + 1
                across, error = (np.insert(one[used], gaps, np.nan) for one in (x, self.error[curve]))
                residuals.append(Series(across, error, "line", colour))
        return Plot(title, sweep_axis(name), self.y, series, residuals, note.strip())

    def _labels(self, curves: list[Index], swept: str) -> tuple[list[str], str]:
        """What tells the curves apart, and a sentence on the settings that they share."""
        data, firsts = self.rows.data, [int(curve[0]) for curve in curves]
        settings = _setting_words(data, firsts, swept)
        parts = [words for words in settings if len(set(words)) > 1]
        shared = ", ".join(words[0] for words in settings if len(set(words)) == 1 and words[0])
        if len(curves) == 1:
            return [shared or "data"], ""
        if (devices := np.unique(self.rows.specimen[firsts]).size) > 1:
            names = [self.rows.device_label(row) for row in firsts]
            sizes = [name.split(": ")[-1] for name in names]
            parts.insert(0, sizes if len(set(sizes)) == devices else names)
        # Columns that the model lacks, such as a stress time, may be all that tells two curves apart.
        for name in map(str, data.rows.columns):
            if (distinct := len(set(_joined(parts, len(curves))))) == len(curves):
                break
            values = data.rows[name].to_numpy()
            if name in _NO_SETTINGS or any(len(set(values[curve])) > 1 for curve in curves):
                continue
            words = [f"{name} {v:g}" if isinstance(v, float) else f"{name} {v}"[:40] for v in values[firsts]]
            if len(set(_joined([*parts, words], len(curves)))) > distinct:
                parts.append(words)
        return _numbered(_joined(parts, len(curves))), f"All at {shared}." if shared else ""

    def key_value(self, row: int, words: str) -> KeyValue:
        """The model's value in one row. After ``words`` come its device and its other non-zero settings."""
        every = (labels[0] for labels in _setting_words(self.rows.data, [row], ""))
        settings = [one for one in every if one and not one.endswith(" 0 V") and one not in words]
        place = ", ".join([size_label(self.rows, row), *settings])
        return KeyValue(self.y.label, float(self.model[row]), self.y.unit, f"{words}: {place}")

    def largest(self, which: Mask, held: tuple[str, ...] = ("temp",)) -> list[KeyValue]:
        """The model's largest value among the fitted rows of ``which``, which share the settings ``held``."""
        if not (places := np.flatnonzero(which & self.used & np.isfinite(self.model))).size:
            return []
        row, data = int(places[self.model[places].argmax()]), self.rows.data
        shared = [setting_label(name, numbers(data, name)[row]) for name in held if name in data]
        return [self.key_value(row, f"largest at {joined(shared)}" if shared else "largest")]

    def by_device(self, which: Mask) -> list[Plot]:
        """A panel a device; with many, the worst fitted and an even spread of the rest."""
        specimen = self.rows.specimen
        present = np.unique(specimen[which])
        if present.size > MOST_PANELS:
            counted = which & self.used & np.isfinite(self.error)
            size = specimen.max() + 1
            squares = np.bincount(specimen[counted], self.error[counted] ** 2, size)
            badness = (squares / np.maximum(np.bincount(specimen[counted], minlength=size), 1))[present]
            worst = present[np.argsort(-badness)[: MOST_PANELS // 3]]
            rest = np.setdiff1d(present, worst)
            present = np.union1d(worst, rest[spread_out(rest.size, MOST_PANELS - worst.size)])
        chosen = [which & (specimen == one) for one in present]
        return with_shared_colours(
            [self.plot(self.rows.device_label(int(one.argmax())), one) for one in chosen]
        )

    def chapter(self, title: str, which: Mask, caption: str = "") -> FigureSection:
        count = np.unique(self.rows.specimen[which]).size
        words = (
            "Markers are the data and lines are the model. Grey crosses were not used in the fit. " + caption
        )
        if count > MOST_PANELS:
            words += f" Of {count} devices, {MOST_PANELS} are shown, with the {MOST_PANELS // 3} worst."
        return FigureSection(title, words.strip(), self.by_device(which))

    def busiest(self, which: Mask) -> Mask:
        """The rows among ``which`` of the device that has most of them in use."""
        counts = np.bincount(self.rows.specimen[which], 1e-9 + self.used[which])
        return np.asarray(which & (self.rows.specimen == counts.argmax()))


def used_rows(rows: Rows) -> Mask:
    return np.asarray(numbers(rows.data, "used") == 1)
