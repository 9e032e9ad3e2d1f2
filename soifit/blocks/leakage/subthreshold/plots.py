"""The figures of a subthreshold report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from soifit.blocks.common.comparison import Comparison, setting_label, spread_out, used_rows
from soifit.blocks.common.trends import MOST_TREND_CURVES, labels_and_note
from soifit.blocks.leakage.common.plots import LENGTH, TEMPERATURE, dominance_chapter, nominal_temperature
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.blocks.leakage.subthreshold.readings import UNITS, drain_current
from soifit.blocks.leakage.subthreshold.summary import at_reference, nominal_rows
from soifit.blocks.plots import Axis, Figures, FigureSection, Plot, Series
from soifit.fitting.problem import Vector
from soifit.measurements.table import numbers
from soifit.measurements.units import format_quantity

_TRENDS = {
    "Vth": Axis("Threshold", "V"),
    "Swing": Axis("Swing", "V/dec"),
    "DIBL": Axis("DIBL", "V/V"),
    "Ioff": Axis("Ioff/W", "A/m", log=True),
    "Ion": Axis("Ion/W", "A/m", log=True),
}
_AXES = {"L": LENGTH, "W": Axis("W", "m", log=True), "T": TEMPERATURE, "ve": Axis("Ve", "V")}
_MOST_LINES = 5
_KEY_VALUES = ("VTH", "VTHSAT", "SWING", "DIBL", "IOFF", "ION")


def figures(
    terminals: TerminalCurrents,
    frame: pd.DataFrame | None,
    error: Vector,
    conditions: Mapping[str, float | str],
) -> Figures:
    rows, used = terminals.rows, used_rows(terminals.rows)
    overview = dominance_chapter(terminals, terminals.has("ib"))
    if frame is None or not used.any():
        return Figures(overview.plots[:2], [overview])
    size, terminal = drain_current(terminals)
    shown = np.where(np.abs(size) > terminals.noise(terminal) / 10, np.abs(size), np.nan)
    compared = Comparison(
        rows, Axis("|Id|", "A", log=True), shown, np.abs(numbers(rows.data, "id_model")), error, used
    )
    nominal = nominal_temperature(terminals, used)
    plain = nominal | ~np.isin(rows.specimen, rows.specimen[nominal & used])
    plain &= np.isin(rows.curves.index, rows.curves.index[used])
    # The first page shows the device whose figures the card gives.
    sizes = (("figures_l", numbers(rows.data, "l")), ("figures_w", terminals.at.w))
    own = plain & np.all(
        [np.isclose(size, float(conditions.get(name, 0)), atol=0) for name, size in sizes], axis=0
    )
    varied = [name for name in str(conditions.get("kept_apart", "")).split(",") if name in frame]
    first = own if own.any() else plain
    if not varied or np.unique(rows.specimen[first]).size > _MOST_LINES:
        first = first & (rows.specimen == rows.specimen[first].min())
    title = rows.device_label(int(first.argmax()))
    main = [compared.plot(f"{title.split(': ')[-1]}, each {', '.join(varied)}" if varied else title, first)]

    frame = frame.astype({name: float for name in (*UNITS, "L", "W", "T") if name in frame})
    frame = frame.assign(T=frame["T"].round(), **{"First row": range(len(frame))})
    frame = frame.assign(**{name: frame[name] / frame["W"] for name in ("Ioff", "Ion") if name in frame})
    reference = at_reference(frame, varied)
    # Where each length has its own width, one line joins them all.
    shares_width = reference.groupby("W")["L"].nunique().max() > 1
    trends = {
        "Roll-off with length": _trends(reference, "L", ["T", "W"] if shares_width else ["T"]),
        "Trend with width": _trends(nominal_rows(reference), "W", ["L"]),
        "Trend with temperature": _trends(reference, "T", ["L", "W"]),
    }
    for name in varied:
        stepped = nominal_rows(at_reference(frame, [other for other in varied if other != name]))
        stepped = stepped.assign(**{name: pd.to_numeric(stepped[name], errors="coerce")})
        trends[f"Trend with {name}"] = _trends(stepped, name, ["L", "W"])
    caption = "All values have n-type signs. A marker is one device, and lines join the means of each size."
    chapters = [FigureSection(title, caption, plots) for title, plots in trends.items()]
    firsts = [plots[0] for plots in trends.values() if plots]
    return Figures(
        [*main, *firsts, *overview.plots[1:]][:2],
        [*chapters, compared.chapter("Data and model", plain), overview],
        _KEY_VALUES,
    )


def _setting(name: str, value: float) -> str:
    return setting_label("temp", value) if name == "T" else f"{name} {format_quantity(value, 'm')}"


def _trends(frame: pd.DataFrame, along: str, held: list[str]) -> list[Plot]:
    """A line for each combination of ``held``. Against a size, a lone device is a marker."""
    every = [rows for _, rows in frame.groupby(held)]
    lines = [rows for rows in every if rows[along].nunique() > 1]
    if not lines:
        return []
    lone = [rows for rows in every if rows[along].nunique() == 1 and along in ("L", "W")]
    groups = [lines[place] for place in spread_out(len(lines), MOST_TREND_CURVES)]
    groups += lone[: MOST_TREND_CURVES - len(groups)]
    labels, note = labels_and_note([[_setting(n, float(rows[n].iloc[0])) for n in held] for rows in groups])
    if len(groups) < (count := len(lines) + len(lone)):
        note = f"{note} {len(groups)} of the {count} curves are shown.".strip()
    plots, x = [], _AXES.get(along, Axis(along, ""))
    for name, axis in _TRENDS.items():
        series = []
        for colour, (rows, label) in enumerate(zip(groups, labels, strict=True)):
            if name in frame and (means := rows.groupby(along)[name].mean().dropna()).size:
                devices = rows[along].to_numpy(), rows[name].to_numpy()
                series.append(Series(*devices, "points", colour, label, scatter=True))
                series.append(Series(means.index.to_numpy(), means.to_numpy(), "line", colour))
        if series:
            title = f"{axis.label} against {x.label.replace('Temp', 'temp')}"
            plots.append(Plot(title, x, axis, series, note=note))
    return plots
