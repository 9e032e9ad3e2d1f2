"""The figures of a bipolar impact-ionization report."""

from dataclasses import replace

import numpy as np

from soifit.blocks.bjt_ii.currents import BjtConditions, Currents, card_multiplication
from soifit.blocks.common.comparison import Comparison, size_label, spread_out, used_rows
from soifit.blocks.common.rows import Rows
from soifit.blocks.common.trends import MOST_TREND_CURVES
from soifit.blocks.plots import Axis, Figures, FigureSection, Plot, Series
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Mask, Vector

_LINEAR, _LOGARITHMIC = Axis("Iii/Id", "%"), Axis("Iii/Id", "%", log=True)
_SIGNIFICANT = 0.3  # of the readings that Iii is a difference of


def figures(rows: Rows, bias: BjtConditions, values: Values) -> Figures:
    currents, used = Currents(rows, bias), used_rows(rows)
    model, measured, multiplied = currents.against(values)
    drain = np.where((currents.id > 0) & (bias.vdb > 0), currents.id, np.nan)
    error = (model - measured) / currents.scale
    linear = Comparison(rows, _LINEAR, measured / drain, model / drain, error, used)
    # Far under the background, a difference of readings is noise, and would only stretch the axis.
    lowest = 1e-3 * np.nanmin(np.where(used, currents.scale / drain, np.inf), initial=1.0)
    logarithmic = replace(
        linear, y=_LOGARITHMIC, measured=np.where(linear.measured > lowest, linear.measured, np.nan)
    )
    everything = np.ones(len(rows), bool)
    busiest = linear.busiest(everything)
    title = size_label(rows, int(busiest.argmax()))
    first = (busiest & used).argmax() if used.any() else busiest.argmax()
    shown = busiest & (rows.temperature_level == rows.temperature_level[first])
    main = [
        linear.plot(f"Ionization rate: {title}", shown),
        logarithmic.plot("The same on a logarithmic axis", shown),
    ]

    clear = used & (measured > _SIGNIFICANT * currents.scale)
    with np.errstate(all="ignore"):
        ratio = measured / (multiplied - measured) * (multiplied - model) / model
    trends = [
        *_prefactor(bias, values, ratio, clear),
        *_against_temperature(rows, bias, values, ratio, clear),
    ]
    body = Comparison(
        rows, Axis("Ib/Id", "%"), currents.ib / drain, (currents.ib + measured - model) / drain, error, used
    )
    sections = [
        logarithmic.chapter(
            "Data and model",
            everything,
            "Iii is the impact-ionization current. With the multiplication factor M, Iii/Id is M/(1 + M).",
        ),
        FigureSection(
            "Length and temperature",
            "Each marker comes from the data of one length or one temperature. Lines are the model.",
            trends,
        ),
    ]
    if np.isfinite(currents.ib).any():
        caption = "Impact ionization reverses the sign of the body current. The data is as measured."
        sections.append(FigureSection("The body current", caption, [body.plot(title, busiest)]))
    return Figures(main, sections, ("M_TOP", "CBJTII", "EBJTII", "VBCI", "ABJTII", "MBJTII"))


def _medians(ratio: Vector, keys: Index, clear: Mask) -> tuple[Index, Vector]:
    """A row of each group of ``clear`` rows, and the group's median ratio of measured to modelled M."""
    places = np.flatnonzero(clear)
    groups, firsts = np.unique(keys[places], return_index=True)
    return places[firsts], np.array([np.median(ratio[places[keys[places] == group]]) for group in groups])


def _prefactor(bias: BjtConditions, values: Values, ratio: Vector, clear: Mask) -> list[Plot]:
    length = np.unique(bias.leff, return_inverse=True)[1]
    firsts, factor = _medians(ratio, length, clear & np.isfinite(bias.leff))
    if not firsts.size:
        return []
    measured = bias.leff[firsts]
    steps = np.geomspace(0.95 * measured.min(), 1.05 * measured.max(), 50)
    lengths, line = (
        (leff + 2 * values["LINT"], values["CBJTII"] / leff + values["EBJTII"]) for leff in (measured, steps)
    )
    series = [
        Series(lengths[0], lengths[1] * factor, "points", 0, "data"),
        Series(*line, "line", 0, "CBJTII/Leff + EBJTII"),
    ]
    return [Plot("Prefactor against L", Axis("L", "m"), Axis("Prefactor", "1/V"), series)]


def _against_temperature(
    rows: Rows, bias: BjtConditions, values: Values, ratio: Vector, clear: Mask
) -> list[Plot]:
    """M at the highest Vdb of each device that has several temperatures, against temperature."""
    pairs = np.unique(np.column_stack([rows.specimen, rows.temperature_level])[clear], axis=0)
    devices, series = np.flatnonzero(np.bincount(pairs[:, 0]) > 1), []
    for colour, device in enumerate(devices[spread_out(devices.size, MOST_TREND_CURVES)]):
        own = clear & (rows.specimen == device)
        firsts, factor = _medians(ratio, rows.temperature_level, own)
        temp = np.concatenate(
            [bias.temp[firsts], np.linspace(bias.temp[own].min(), bias.temp[own].max(), 30)]
        )
        m = card_multiplication(values, bias.vdb[clear].max(), bias.leff[firsts[0]], temp)
        label = rows.device_label(firsts[0])
        series.append(Series(temp[: firsts.size], m[: firsts.size] * factor, "points", colour, label))
        series.append(Series(temp[firsts.size :], m[firsts.size :], "line", colour))
    note = (
        f"{MOST_TREND_CURVES} of {devices.size} devices are shown."
        if devices.size > MOST_TREND_CURVES
        else ""
    )
    title = f"Multiplication at |Vdb| = {bias.vdb[clear].max(initial=0):.2g} V"
    return [Plot(title, Axis("Temperature", "°C"), Axis("M"), series, note=note)] if series else []
