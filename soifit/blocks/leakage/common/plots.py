"""The figures of a leakage report."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from soifit.blocks.common.comparison import Comparison, setting_label, size_label, spread_out, used_rows
from soifit.blocks.common.repeats import combined_codes
from soifit.blocks.common.rows import most_measured_temperature
from soifit.blocks.common.trends import covering_families, labels_and_note, missing_devices
from soifit.blocks.leakage.common.dominance import KINDS, NONE, dominant, leakage_sizes
from soifit.blocks.leakage.common.fit_windows import FitWindow
from soifit.blocks.leakage.common.terminal_currents import TERMINALS, TerminalCurrents
from soifit.blocks.plots import Axis, Figures, FigureSection, KeyValue, Plot, Series, Style
from soifit.fitting.problem import Mask, Vector
from soifit.measurements.curves import levels
from soifit.measurements.table import numbers

LENGTH, TEMPERATURE = Axis("L", "m", log=True), Axis("Temperature", "°C")
_SHOWN_BELOW = 1e3  # how far under the smallest fitted current the axes reach
_MOST_IN_LATER_CHAPTERS = 4  # devices
_MOST_MARKERS = 600


def figures(terminals: TerminalCurrents, bulk: bool, compared: Sequence[tuple[FitWindow, Vector]]) -> Figures:
    """``compared`` has each terminal's window, and the card's error in it."""
    rows, used = terminals.rows, used_rows(terminals.rows)
    swept = np.array(rows.curves.swept)[rows.curves.index]
    main, trends, errors, key_values = [], [], [], list[KeyValue]()
    chapters: list[FigureSection] = []
    for window, error in compared:
        if not (fitted := used & window.inside).any():
            continue
        name, size = window.terminal.capitalize(), np.abs(window.measured)
        shown = np.where(size > size[fitted].min() / _SHOWN_BELOW, size, np.nan)
        model = np.abs(rows.optional(f"{window.terminal}_model") - terminals.offset.get(window.terminal, 0.0))
        # Between two fitted stretches of a curve the card may be switched off, or pass through zero.
        model = np.where(model > size[fitted].min() / _SHOWN_BELOW, model, np.nan)
        comparison = Comparison(rows, Axis(f"|{name}|", "A", log=True), shown, model, error, fitted)
        nominal = nominal_temperature(terminals, fitted)
        errors.append(np.where(fitted, error, np.nan))
        # Each size at the nominal temperature, or at its own if it has no other.
        plain = nominal | ~np.isin(rows.specimen, rows.specimen[nominal & fitted])
        plain &= np.isin(rows.curves.index, rows.curves.index[fitted])
        sweeps = [
            sweep for sweep, _ in Counter(swept[fitted]).most_common() if (plain & (swept == sweep)).any()
        ]
        for sweep in sweeps:
            which = plain & (swept == sweep)
            devices, caption = np.unique(rows.specimen[which]), ""
            if chapters and devices.size > _MOST_IN_LATER_CHAPTERS:
                which &= np.isin(rows.specimen, devices[spread_out(devices.size, _MOST_IN_LATER_CHAPTERS)])
                caption = f"{_MOST_IN_LATER_CHAPTERS} of the {devices.size} devices are shown."
            chapters.append(
                comparison.chapter(
                    f"Data and model: {name} against {sweep.capitalize() or 'point'}", which, caption
                )
            )
            busiest = comparison.busiest(which)
            main.append(comparison.plot(f"{name}, {_label(terminals, busiest)}", busiest))
        if window.terminal != "id" or len(compared) == 1:
            key_values += comparison.largest(nominal)
            trends += _temperature_curves(terminals, comparison) + _trends(terminals, comparison)
    chapters.append(
        FigureSection("Length and temperature", "Markers are the data and lines are the model.", trends)
    )
    overview = dominance_chapter(terminals, bulk)
    return Figures(
        [*main, *overview.plots][:2] if len(main) != 1 else [main[0], overview.plots[1]],
        [*chapters, overview],
        key_values,
        errors,
    )


def dominance_chapter(terminals: TerminalCurrents, bulk: bool) -> FigureSection:
    """For the shortest and the longest device: the terminal currents, and a map of the largest leakage."""
    rows, plots = terminals.rows, []
    kind = dominant(leakage_sizes(terminals, bulk))
    # Files that hold the drain current alone say little here.
    measured = np.sum([np.isfinite(current) for current in terminals.current.values()], axis=0)
    complete = terminals.valid & (measured == measured.max())
    nominal = complete & nominal_temperature(terminals, complete)
    devices = np.unique(rows.specimen[nominal])
    for device in devices[spread_out(devices.size, 2)]:
        own = nominal & (rows.specimen == device)
        own &= terminals.body_step(own) == 0
        plots += [_terminal_currents(terminals, own), _map(terminals, own, kind)]
    caption = (
        "These plots show only the measured terminal currents, at the body bias nearest to 0 V. "
        "The channel current counts as leakage only below threshold. “No leakage seen” means that no other "
        "current stands out from the noise."
    )
    return FigureSection("Which current dominates where", caption, plots)


def nominal_temperature(terminals: TerminalCurrents, among: Mask) -> Mask:
    rows = terminals.rows
    usable, rows.usable = rows.usable, among
    chosen = most_measured_temperature(rows, near=27.0)
    rows.usable = usable
    return np.asarray(rows.temperature_level == rows.temperature_level[chosen.argmax()])


def _label(terminals: TerminalCurrents, which: Mask) -> str:
    row = int(which.argmax())
    size = size_label(terminals.rows, row)
    return f"{size}, {setting_label('temp', numbers(terminals.rows.data, 'temp')[row])}"


def _terminal_currents(terminals: TerminalCurrents, own: Mask) -> Plot:
    """Along the longest gate sweep, at the highest drain voltage that has one."""
    sweeps = [sweep for sweep in terminals.gate_sweeps if own[sweep[0]]]
    longest = max(sweep.size for sweep in sweeps)
    sweep = max((one for one in sweeps if one.size >= 0.6 * longest), key=lambda one: terminals.drop[one[0]])
    sign, series = terminals.rows.sign, []
    for colour, name in enumerate(TERMINALS):
        size = terminals.size(name)[sweep]
        if (seen := size > terminals.noise(name) / 10).any():
            style: Style = "dashed" if name in ("is", "ib") else "line"  # each may lie on id or ig
            shown = np.where(seen, size, np.nan)
            series.append(Series(sign * terminals.at.vgs[sweep], shown, style, colour, name.capitalize()))
    title = f"{_label(terminals, own)}, {setting_label('vds', sign * terminals.at.vds[sweep[0]])}"
    return Plot(title, Axis("Vgs", "V"), Axis("|Current|", "A", log=True), series)


def _map(terminals: TerminalCurrents, own: Mask, kind: np.ndarray) -> Plot:
    places = np.flatnonzero(own)
    places = places[spread_out(places.size, _MOST_MARKERS)]
    vgs, vds = (terminals.rows.sign * volts for volts in (terminals.at.vgs, terminals.at.vds))
    series = []
    for place, name in enumerate(KINDS):
        style, colour = ("unused", None) if place == NONE else ("points", place)
        if (there := places[kind[places] == place]).size:
            series.append(Series(vgs[there], vds[there], cast(Style, style), colour, name, scatter=True))
    return Plot(f"Largest leakage, {_label(terminals, own)}", Axis("Vgs", "V"), Axis("Vds", "V"), series)


def _temperature_curves(terminals: TerminalCurrents, compared: Comparison) -> list[Plot]:
    """The best-filled curve of the device that has most temperatures, at each of them."""
    rows, used = terminals.rows, compared.used
    pairs = np.unique(np.column_stack([rows.specimen, rows.temperature_level])[used], axis=0)
    counts = np.bincount(pairs[:, 0])
    if counts.max() < 2:
        return []
    own = rows.specimen == counts.argmax()
    family = combined_codes(
        *(levels(volts, 2e-3) for volts in (terminals.at.vgs, terminals.at.vds, terminals.at.vbs))
    )
    company = np.bincount(family, own & used)[family] * (own & used)
    best = rows.curves.index == np.bincount(rows.curves.index, company**2).argmax()
    for volts in (terminals.at.vgs, terminals.at.vds, terminals.at.vbs):
        if np.ptp(volts[best]) < 0.01:
            own = own & (np.abs(volts - volts[best][0]) < 0.01)
    size = size_label(rows, int(own.argmax()))
    return [compared.plot(f"{compared.y.label} at each temperature, {size}", own)]


def _trends(terminals: TerminalCurrents, compared: Comparison) -> list[Plot]:
    """The current for each width against the length and against the temperature.

    There are curves at three biases, and further ones for the devices that were not fitted at those.
    """
    rows, at, plots = terminals.rows, terminals.at, []
    length, temp = numbers(rows.data, "l"), numbers(rows.data, "temp")
    bias = [levels(volts, 2e-3) for volts in (at.vgs, at.vds, at.vbs)]
    ways = (
        (LENGTH, length, levels(length), rows.temperature_level),
        (TEMPERATURE, temp, rows.temperature_level, rows.specimen),
    )
    places = np.flatnonzero(compared.used)
    for axis, x, step, other in ways:
        family = combined_codes(other, *bias)[places]
        company = np.bincount(np.unique(np.column_stack([family, step[places]]), axis=0)[:, 0])[family]
        if company.max() < 2:
            continue
        probes = places[company == company.max()]
        probes = probes[
            (other[probes] == np.bincount(other[probes]).argmax()) & (step[probes] == step[probes].min())
        ]
        probes, series = probes[np.argsort(compared.measured[probes])], []
        chosen = family[places.searchsorted(probes[spread_out(probes.size, 5)][-3:])].tolist()
        chosen = covering_families(chosen, family, company, rows.specimen[places], lone=axis is LENGTH)
        curves = [places[family == one] for one in chosen]
        labels, note = labels_and_note([_held(terminals, int(curve[0]), axis) for curve in curves])
        for colour, (curve, label) in enumerate(zip(curves, labels, strict=True)):
            mates = curve[np.argsort(x[curve])]
            series.append(Series(x[mates], (compared.measured / at.w)[mates], "points", colour, label))
            series.append(Series(x[mates], (compared.model / at.w)[mates], "line", colour))
        note = f"{note} {missing_devices(chosen, family, rows.specimen[places])}".strip()
        y = Axis(f"{compared.y.label}/W", "A/m", log=True)
        plots.append(Plot(f"{y.label} against {axis.label.replace('T', 't')}", axis, y, series, note=note))
    return plots


def _held(terminals: TerminalCurrents, row: int, along: Axis) -> list[str]:
    """The settings that are constant along a trend through ``row``."""
    rows = terminals.rows
    biases = [setting_label(n, rows.sign * getattr(terminals.at, n)[row]) for n in ("vgs", "vds", "vbs")]
    if along is LENGTH:
        return [setting_label("temp", numbers(rows.data, "temp")[row]), *biases]
    return [rows.device_label(row), *biases]
