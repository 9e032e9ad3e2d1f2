"""A host's terminal currents against the data."""

from collections import Counter
from dataclasses import replace

import numpy as np

from soifit.blocks.body.stimulus import is_pulsed
from soifit.blocks.common.comparison import MOST_PANELS, Comparison, spread_out, with_shared_colours
from soifit.blocks.common.rows import Rows, most_measured_temperature
from soifit.blocks.common.series import METER_PRECISION
from soifit.blocks.host.scoring import ERROR_CAPTION, row_errors
from soifit.blocks.plots import Axis, Figures, FigureSection, KeyValue, Plot
from soifit.fitting.problem import Mask, Vector
from soifit.measurements.table import numbers
from soifit.measurements.units import format_quantity

_MOST_DEVICES = 3  # for each sweep of the first current; the others show one
_LINEAR_WITHIN = 30.0  # from the median current to the largest
_SHOWN_BELOW = 1e3  # how far under the smallest compared current the axes reach


def figures(rows: Rows, compared: dict[str, Mask]) -> Figures:
    """``compared`` has, for each current, the rows to show as markers."""
    swept, pulsed = np.array(rows.curves.swept)[rows.curves.index], is_pulsed(rows.data)
    nominal, hot = most_measured_temperature(rows), rows.temperature_level
    sections, main = list[FigureSection](), list[Plot]()
    key_values, fitted_errors = list[KeyValue](), []
    for name, used in compared.items():
        errors = row_errors(rows, name)
        used = used & np.isfinite(errors)
        plots, every_device, drawn = list[Plot](), np.unique(rows.specimen[used & ~pulsed]), set[int]()
        if (used & pulsed).any():
            errors = np.where(pulsed, _overshoot_errors(rows, used & pulsed), errors)
        fitted_errors.append(np.where(used, errors, np.nan))
        if (dc := used & ~pulsed).any():
            least = max(np.abs(numbers(rows.data, name))[dc].min() / _SHOWN_BELOW, rows.noise(name))
            sizes = (np.abs(numbers(rows.data, column)) for column in (name, f"{name}_model"))
            measured, model = (np.where(size > least, size, np.nan) for size in sizes)
            comparison = Comparison(
                rows, Axis(f"|{name.capitalize()}|", "A", log=True), measured, model, errors, dc
            )
            key_values += comparison.largest(nominal)
        for sweep, _ in Counter(swept[dc]).most_common(3):
            which = (swept == sweep) & ~pulsed & np.isin(rows.curves.index, rows.curves.index[dc])
            cool = which & nominal if (which & nominal).any() else which
            devices = np.unique(rows.specimen[cool])
            count = 1 if sections else _MOST_DEVICES
            panels = [cool & (rows.specimen == one) for one in devices[spread_out(devices.size, count)]]
            hottest = which & (rows.specimen == devices[0]) & (hot == hot[which].max()) & ~cool
            # On a logarithmic axis, the output curves of a conducting channel all lie at the top.
            is_output = (name, sweep) == ("id", "vd") and _is_conducting(measured[dc & which])
            own = replace(comparison, y=replace(comparison.y, log=not is_output))
            shown = with_shared_colours(
                [own.plot(_title(rows, one), one) for one in (*panels, hottest) if one.any()]
            )
            drawn |= {int(rows.specimen[one.argmax()]) for one in panels}
            main.append(shown[0])
            plots += shown
        caption = "Markers are the data and lines are the model. Grey crosses were not compared."
        if dc.any():
            floor = format_quantity(rows.noise(name) / METER_PRECISION, "A", 2)
            caption += f" {ERROR_CAPTION} For {name.capitalize()} it is {floor}."
        if dc.any() and np.isnan(model[dc]).any():
            caption += " Where a line is missing, the model's current is far below the axis."
        if len(drawn) < every_device.size:
            caption += f" The plots show {len(drawn)} of the {every_device.size} devices."
        if np.unique(hot[dc]).size > 1:
            caption += " Of the other temperatures they show only the highest, on one device."
        sections.append(FigureSection(f"Data and model: {name.capitalize()}", caption, plots))
        if (used & pulsed).any():
            sections.append(_records(rows, used & pulsed, errors))
            main += sections[-1].plots
    return Figures(main[:2], sections, key_values, fitted_errors)


def _is_conducting(currents: Vector) -> bool:
    return bool(np.nanmedian(currents) > np.nanmax(currents) / _LINEAR_WITHIN)


def _title(rows: Rows, which: Mask) -> str:
    row = int(which.argmax())
    return f"{rows.device_label(row)}, {numbers(rows.data, 'temp')[row]:.0f} °C"


def _record_keys(rows: Rows) -> Vector:
    """Each row's device, temperature, supply and further bias: those that share them share a scale factor."""
    vdd = numbers(rows.data, "vdd")
    supply = np.where(np.isnan(vdd), numbers(rows.data, "vd", 0.0), vdd)
    others = (numbers(rows.data, name, 0.0) for name in ("vg_on", "vg_off", "r_sense", "vs"))
    return np.column_stack([rows.specimen, rows.temperature_level, supply, *others])


def _overshoot_errors(rows: Rows, used: Mask) -> Vector:
    """As the fit judges records: over the largest overshoot, with the model scaled to the data's level."""
    measured, model = (rows.optional(name) for name in ("id", "id_model"))
    keys, errors = _record_keys(rows), np.full(len(rows), np.nan)
    for key in np.unique(keys[used], axis=0):
        own = used & (keys == key).all(axis=1)
        scaled = model[own] * (model[own] @ measured[own] / (model[own] @ model[own] or np.nan))
        errors[own] = (scaled - measured[own]) / (np.ptp(measured[own]) or np.nan)
    return errors


def _records(rows: Rows, used: Mask, errors: Vector) -> FigureSection:
    measured, model = (rows.optional(name) for name in ("id", "id_model"))
    comparison = Comparison(rows, Axis("|Id|", "A"), measured, model, errors, used)
    keys, plots = _record_keys(rows), []
    every = np.unique(keys[used], axis=0)
    for key in every[spread_out(len(every), MOST_PANELS)]:
        which = is_pulsed(rows.data) & (keys == key).all(axis=1)
        plots.append(comparison.plot(f"{_title(rows, which)}, {key[2]:g} V", which))
    caption = (
        "The drain current after the gate turns on again. The errors in these plots are in percent of the "
        "largest overshoot, after the model is scaled to the data's mean level. The lines show the model "
        "before that scaling."
    )
    if len(plots) < len(every):
        caption += f" {len(plots)} of the {len(every)} plots are shown."
    return FigureSection("Pulsed records", caption, plots)
