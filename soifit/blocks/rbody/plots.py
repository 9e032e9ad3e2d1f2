"""The figures of a body-resistance report."""

from collections.abc import Iterable

import numpy as np

from soifit.blocks.common.comparison import Comparison, setting_label, size_label, spread_out, used_rows
from soifit.blocks.common.rows import Rows, most_measured_temperature
from soifit.blocks.common.trends import covering_families, labels_and_note, missing_devices
from soifit.blocks.plots import Axis, Figures, FigureSection, KeyValue, Plot, Series, Style
from soifit.blocks.rbody.parameters import LOCALS, complete_values
from soifit.blocks.rbody.parasitics import through_current
from soifit.blocks.rbody.structure import conditions, resistance, select_points
from soifit.cards.card import Card
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.table import Measurements, numbers
from soifit.measurements.units import format_quantity
from soifit.models import rbody
from soifit.models.physics import ZERO_CELSIUS
from soifit.models.scaling import scaled

_SIZES = {"l": Axis("L", "m", log=True), "w": Axis("W", "m", log=True)}
_LINE_POINTS = 60


def figures(card: Card, fit: Measurements, error: Vector) -> Figures:
    rows, values = Rows(fit, card.type), complete_values(card)
    at, used = conditions(rows, values), used_rows(rows)
    measured = resistance(rows, through_current(fit))
    modelled = resistance(rows, numbers(fit, "ib1_model"))
    compared = Comparison(rows, Axis("Rb", "Ω", log=True), measured, modelled, error, used)
    nominal = most_measured_temperature(rows)
    nominal |= rows.temperature_level == rows.temperature_level[nominal.argmax()]
    vds, ve = np.abs(at.vdb - at.vsb), np.abs(rows.number("ve", 0.0))
    low_drain, grounded = vds <= np.nanmin(vds) + 2e-3, ve <= np.nanmin(ve) + 2e-3
    plain = _or_all(nominal & grounded)

    devices = np.unique(rows.specimen[_or_all(plain & low_drain)])
    shown = plain & low_drain
    busiest = compared.busiest(plain)
    main = [compared.plot(rows.device_label(int(busiest.argmax())), busiest)]
    if devices.size > 1 and shown.any():
        main.insert(0, compared.plot("Each size, at the lowest drain bias", shown))

    others = []
    for word, held, varied in (
        ("Temperature", low_drain & grounded, ~nominal),
        ("Substrate", low_drain & nominal, ~grounded),
    ):
        stepped = np.unique(rows.specimen[varied & held])
        for device in stepped[spread_out(stepped.size, 2)]:
            which = held & (rows.specimen == device)
            label = size_label(rows, int(which.argmax()))
            others.append(compared.plot(f"{word}, {label}", which))

    # The trends are the body's own, so the contacts and the offset are taken out of the data.
    own = measured * numbers(fit, "rb_model") / modelled
    # For the size trends, a device that lacks the nominal temperature is shown at its own.
    one_temperature = nominal | ~np.isin(rows.specimen, rows.specimen[nominal & used])
    trends = [
        plot
        for along in ("l", "w", "kelvin")
        for plot in _trends(values, at, own, used & (one_temperature | (along == "kelvin")), along, rows)
    ]
    caption = "Markers are the data. Lines are the model, which is also drawn between the measured points."
    charges = (
        "These are the model's charges per gate area, with n-type signs. The gate depletes Qb, the source "
        "and drain junctions deplete Qj, and the substrate induces Qe. The rest of the film's charge is "
        "Qtot, which carries the body current."
    )
    fitted = np.flatnonzero(busiest & used)
    sections = [
        compared.chapter("Data and model", plain | ~np.isin(rows.specimen, rows.specimen[plain])),
        FigureSection("Temperature and substrate bias", "All curves are at the lowest drain bias.", others),
        FigureSection("Scaling and temperature trends", caption, trends),
        FigureSection("Charge components", charges, _charges(values, at, fitted, rows)),
    ]
    key_values = [
        *_sheet_resistance(values, at, fitted, rows),
        *compared.largest(plain, ("temp", "ve")),
    ]
    return Figures(main, sections, [*key_values, "NEFFO", "MUBO", "VFBO"])


def _sheet_resistance(
    values: dict[str, float], at: rbody.RbodyConditions, fitted: Index, rows: Rows
) -> list[KeyValue]:
    """At the fitted bias that is nearest to 0 V on all terminals."""
    if not fitted.size:
        return []
    row = fitted[(np.abs(at.vgb) + np.abs(at.vdb) + np.abs(at.vsb))[fitted].argmin()]
    there = select_points(at, np.array([row]))
    sheet = float((rbody.body_resistance(values, there) * there.l / there.w)[0])
    words = ", ".join(_held(at, int(row), rows.sign, ("l", "kelvin", "vgb", "vdb")))
    return [KeyValue("Rb·L/W", sheet, "Ω", f"sheet resistance: {words}")]


def _charges(values: dict[str, float], at: rbody.RbodyConditions, fitted: Index, rows: Rows) -> list[Plot]:
    """Qb, Qj, Qe and Qtot against Vgb, at the lowest and highest drain bias, as the paper's Fig. 2b."""
    if not fitted.size or not np.ptp(at.vgb[fitted]):
        return []
    vds = np.round(at.vdb - at.vsb, 2)
    ends = dict.fromkeys(int(fitted[pick(np.abs(vds[fitted]))]) for pick in (np.argmin, np.argmax))
    gate, series = np.linspace(at.vgb[fitted].min(), at.vgb[fitted].max(), _LINE_POINTS), []
    styles: tuple[Style, ...] = ("line", "dashed")
    for style, row in zip(styles, ends, strict=False):
        swept = select_points(at, np.full(gate.size, row), vgb=gate)
        local = rbody.local_parameters(values, swept.l, swept.w)
        found = rbody.solve(local, swept)
        charges = {
            "Qb": found.qb,
            "Qj": found.qj,
            "Qe": local["FACBC"] * found.qe_per_facbc,
            "Qtot": found.qtot,
        }
        drain = setting_label("vds", rows.sign * vds[row])
        series += [
            Series(rows.sign * gate, np.broadcast_to(charge, gate.shape), style, colour, f"{name}, {drain}")
            for colour, (name, charge) in enumerate(charges.items())
        ]
    title = f"Charges, {', '.join(_held(at, row, rows.sign, ('w', 'l', 'kelvin')))}"
    return [Plot(title, Axis("Vgb", "V"), Axis("Charge", "C/m2"), series)]


def _held(at: rbody.RbodyConditions, row: int, sign: float, names: Iterable[str]) -> list[str]:
    """The labels of those conditions in one row."""

    def label(name: str, value: float) -> str:
        if name in _SIZES:
            return f"{name.upper()} {format_quantity(value, 'm')}"
        return setting_label(*(("temp", value - ZERO_CELSIUS) if name == "kelvin" else (name, sign * value)))

    return [label(name, float(getattr(at, name)[row])) for name in names]


def _or_all(which: Mask) -> Mask:
    return which if which.any() else ~which


def _trends(
    values: dict[str, float], at: rbody.RbodyConditions, measured: Vector, used: Mask, along: str, rows: Rows
) -> list[Plot]:
    """The sheet resistance against one size or the temperature, and what scales with it.

    There are curves at three biases, and further ones for the devices that those do not reach.
    """
    x = getattr(at, along)
    if not used.any() or np.ptp(x[used]) < 0.01 * x[used].max():
        return []
    # Rows that differ from a probe in x alone; the probes are those with the most such rows.
    others = [np.round(getattr(at, name), 2) for name in ("vgb", "vdb", "vsb", "veb")]
    others += [np.round(np.log(getattr(at, name)), 2) for name in ("l", "w", "kelvin") if name != along]
    places = np.flatnonzero(used)
    key = np.round(np.array(others)[:, places].T @ np.sqrt([2, 3, 5, 7, 11, 13]), 9)
    family = np.unique(key, return_inverse=True)[1]
    family_size = np.bincount(np.unique(family + 1j * x[places]).real.astype(np.intp))[family]
    probes = places[family_size == family_size.max()]
    probes = probes[np.argsort(at.vgb[probes] + 1e-3 * at.vdb[probes], kind="stable")]
    steps = np.geomspace(x[used].min(), x[used].max(), 40)
    shift = ZERO_CELSIUS if along == "kelvin" else 0.0
    chosen = family[places.searchsorted(probes[spread_out(probes.size, 3)])].tolist()
    chosen = covering_families(chosen, family, family_size, rows.specimen[places], lone=along in _SIZES)
    curves, series = [places[family == one] for one in chosen], []
    held = [name for name in ("w", "l", "kelvin", "vgb", "vdb", "veb") if name != along]
    labels, note = labels_and_note([_held(at, int(mates[0]), rows.sign, held) for mates in curves])
    lines = [select_points(at, np.full(steps.size, mates[0]), **{along: steps}) for mates in curves]
    for colour, (mates, line, label) in enumerate(zip(curves, lines, labels, strict=True)):
        series.append(Series(x[mates] - shift, (measured * at.l / at.w)[mates], "points", colour, label))
        series.append(
            Series(steps - shift, rbody.body_resistance(values, line) * line.l / line.w, "line", colour)
        )
    axis, swept = _SIZES.get(along, Axis("Temperature", "°C")), lines[0]
    note = f"{note} {missing_devices(chosen, family, rows.specimen[places])}".strip()
    title = f"Sheet resistance against {axis.label.replace('T', 't')}"
    plots = [Plot(title, axis, Axis("Rb·L/W", "Ω", True), series, note=note)]

    if along in _SIZES:
        factors: list[Series] = []
        for name, (parameter, _) in LOCALS.items():
            local = scaled(values, name, swept.l, swept.w)
            if parameter.log and np.ptp(local):
                factors.append(Series(steps, local / local[-1], "line", len(factors), name))
        if factors:
            share = Axis(f"Value / value at the largest {axis.label}")
            plots.append(Plot(f"Local parameters against {axis.label}", axis, share, factors))
    return plots
