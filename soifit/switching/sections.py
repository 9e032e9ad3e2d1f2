"""The tables and plots of a `History`, as plain data for a report or a terminal."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from soifit.blocks.plots import Axis, Plot, Series, Style
from soifit.cards.card import Table
from soifit.measurements.units import format_quantity
from soifit.reporting.summary import Part
from soifit.switching.curves import BODY_CURRENTS, GATE_SHARES
from soifit.switching.result import History

_WORDS = {
    "first": "first edge",
    "second": "second edge",
    "steady": "steady state",
    "history": "history",
    "steady_history": "steady history",
}
_HISTORIES = "History = first/second − 1, and steady history = first/steady − 1"
_EDGES = (
    "The first edge comes after a long rest, and the second half a period later. In the steady state the "
    "chain has switched for so long that the bodies no longer change."
)
_DELAYS = ("first", "second", "steady")
_CORNER_AXES = {"vdd": Axis("Supply", "V"), "temp": Axis("Temperature", "°C")}
_DRAIN = Axis("|Vds|", "V")
_SMALLEST_SHARE = 1e-3  # of the largest body current at the same bias; a smaller one is not drawn
_CURRENT_COLOURS = (0, 1, 2, 3, 6, None)  # of BODY_CURRENTS; the palette's second orange is left out
_NOISE = 1e-17  # A, the simulator's tolerance
_LEAST_DIP = 1e-3  # of the largest drain current, from one point to the next
_DIP = (
    "Some floating curves have a dip: their current falls as the drain voltage rises. The body potential "
    "still rises there, so this model gives less current for more forward body bias. Check that against a "
    "measurement."
)
_DIP_IN_BSIMSOI = (
    " In BSIMSOI the usual cause is a negative KETA (the default is −0.6/V), which makes the bulk charge "
    "factor rise steeply and so lowers the saturation voltage."
)


def sections(found: History) -> list[Part]:
    vdd, temp = found._nominal
    room = {kind: table[table["temp"] == temp] for kind, table in found.curves.items()}
    floating = {kind: table for kind, table in room.items() if "vbody" in table}
    bodies = found.bodies[(found.bodies["vdd"] == vdd) & (found.bodies["temp"] == temp)]
    return [
        Part(
            "Gate delay and its history",
            f"{' '.join(found.summary)} {_EDGES}",
            [*delay_tables(found), _body_table(bodies, vdd, temp)],
        ),
        Part(
            "Delay and history",
            f"The delay of one stage, against the supply and the temperature. {_EDGES} {_HISTORIES}.",
            plots=_delay_plots(found),
        ),
        Part(
            "Output curves",
            f"At {temp:g} °C, with the inverter's sizes. The kink is where the floating and the tied curve "
            f"part. {_about_a_dip(floating.values())}".rstrip(),
            plots=[_output_plot(kind, table) for kind, table in room.items()],
        ),
        Part(
            "Body potential",
            f"The potential of the floating body against the source, at {temp:g} °C and DC.",
            plots=[_potential_plot(kind, table) for kind, table in floating.items()],
        ),
        Part(
            "Body currents",
            f"These currents set the body's potential, at {temp:g} °C and DC. One that charges the body "
            "moves it towards forward bias. A current is drawn where it is at least 0.1 % of the largest. "
            "Where two currents balance, a dashed line lies on a solid one.",
            plots=[
                _current_plot(kind, table, share * vdd)
                for share in (GATE_SHARES[0], GATE_SHARES[3], GATE_SHARES[-1])
                for kind, table in floating.items()
                if "i_gate" in table
            ],
        ),
    ]


def _about_a_dip(tables: Iterable[pd.DataFrame]) -> str:
    """Where a floating curve falls although its body potential and the tied curve rise. Else empty."""
    for table in tables:
        sign = np.sign(table["vd"].sum())
        steps = (sign * table[["id", "id_tied", "vbody"]]).groupby(table["vg"]).diff()
        falls = steps["id"] < -_LEAST_DIP * table["id"].abs().max()
        if (falls & (steps["id_tied"] > 0) & (steps["vbody"] > 0)).any():
            return _DIP + (_DIP_IN_BSIMSOI if "i_gate" in table else "")
    return ""


def delay_tables(found: History) -> list[Table]:
    """The delays, and their intervals if there are any. The cells are text."""
    rows = [
        [f"{row['vdd']:g} V", f"{row['temp']:g} °C", *(_cell(name, row[name]) for name in _WORDS)]
        for _, row in found.delays.iterrows()
    ]
    tables = [_table(f"Delay of one stage. {_HISTORIES}", ["supply", "temperature", *_WORDS.values()], rows)]
    if found.intervals is not None:
        by_name = found.intervals.set_index("quantity").to_dict("index")
        rows = [
            [words, *(_cell(name, by_name[name][end]) for end in ("value", "low", "high"))]
            for name, words in _WORDS.items()
        ]
        title = "Uncertainty from the fit (95 %), at {:g} V and {:g} °C".format(*found._nominal)
        tables.append(_table(title, ["", "value", "from", "to"], rows))
    return tables


def _table(title: str, columns: list[str], rows: list[list[str]]) -> Table:
    return Table(title=title, columns=columns, units=[""] * len(columns), rows=[[*row] for row in rows])


def _cell(name: str, value: float) -> str:
    if not np.isfinite(value):
        return "none"
    return format_quantity(value, "s", 4) if name in _DELAYS else f"{round(100 * value, 2) + 0.0:+.2f} %"


def _body_table(bodies: pd.DataFrame, vdd: float, temp: float) -> Table:
    rows = [
        [
            f"{row['type']}, {row['state']}",
            *(
                f"{1e3 * row[name]:z.0f} mV" if np.isfinite(row[name]) else "none"
                for name in bodies.columns[-2:]
            ),
        ]
        for _, row in bodies.sort_values(["type", "state"]).iterrows()
    ]
    title = f"Vbs in the chain before an edge, at {vdd:g} V and {temp:g} °C"
    return _table(title, ["transistor", "after rest", "steady state"], rows)


def _marked(
    x: "pd.Series[float]", y: "pd.Series[float]", style: Style, colour: int, label: str
) -> list[Series]:
    xs, ys = x.to_numpy(), y.to_numpy()
    return [Series(xs, ys, style, colour, label), Series(xs, ys, "points", colour)]


def _delay_plots(found: History) -> list[Plot]:
    plots, table = [], found.delays
    nominal = dict(zip(_CORNER_AXES, found._nominal, strict=True))
    for swept, held in (("vdd", "temp"), ("temp", "vdd")):
        if table[swept].nunique() < 2:
            continue
        axis, unit, rows = _CORNER_AXES[swept], _CORNER_AXES[held].unit, table[table[held] == nominal[held]]
        delays = [
            series
            for colour, name in enumerate(_DELAYS)
            for series in _marked(rows[swept], rows[name], "line", colour, _WORDS[name])
        ]
        plots.append(Plot(f"Delay at {nominal[held]:g} {unit}", axis, Axis("Delay", "s"), delays))
        history = []
        for colour, (value, rows) in enumerate(table.groupby(held)):
            history += _marked(rows[swept], rows["history"], "line", colour, f"{value:g} {unit}")
            history += _marked(rows[swept], rows["steady_history"], "dashed", colour, "")
        if len(found.bodies):
            title = "History (solid), steady history (dashed)"
            plots.append(Plot(title, axis, Axis("History", "%"), history))
    return plots


def _by_gate(table: pd.DataFrame, column: str, style: Style, skip: int = 0) -> list[Series]:
    sign = np.sign(table["vd"].sum())
    return [
        Series(
            sign * rows["vd"].to_numpy(),
            sign * rows[column].to_numpy(),
            style,
            colour,
            f"Vgs = {gate:g} V" if style == "line" else "",
        )
        for colour, (gate, rows) in enumerate(table.groupby("vg", sort=False))
    ][skip:]


def _output_plot(kind: str, table: pd.DataFrame) -> Plot:
    series = [*_by_gate(table, "id", "line", skip=1), *_by_gate(table, "id_tied", "dashed", skip=1)]
    note = "Solid: floating body. Dashed: body tied to the source."
    return Plot(f"{kind}-type", _DRAIN, Axis("|Id|", "A"), series, note=note if "vbody" in table else "")


def _potential_plot(kind: str, table: pd.DataFrame) -> Plot:
    axis = Axis("Vbs" if kind == "n" else "Vsb", "V")
    return Plot(f"{kind}-type", _DRAIN, axis, _by_gate(table, "vbody", "line"))


def _current_plot(kind: str, table: pd.DataFrame, gate: float) -> Plot:
    sign, distance = np.sign(table["vd"].sum()), (table["vg"].abs() - gate).abs()
    rows = table[distance == distance.min()]
    drain, currents = sign * rows["vd"].to_numpy(), sign * rows[list(BODY_CURRENTS)].to_numpy().T
    floor = np.maximum(_SMALLEST_SHARE * np.abs(currents).max(axis=0), _NOISE)
    directions: tuple[tuple[int, Style, str], ...] = ((1, "line", "charges"), (-1, "dashed", "discharges"))
    series = [
        Series(drain, np.where(shown, np.abs(current), np.nan), style, colour, f"{label} ({verb})")
        for direction, style, verb in directions  # dashes last, so that a solid line does not hide them
        for colour, label, current in zip(_CURRENT_COLOURS, BODY_CURRENTS.values(), currents, strict=True)
        if (shown := direction * current > floor).sum() > 1
    ]
    title = f"{kind}-type, Vgs = {rows['vg'].iloc[0]:g} V"
    return Plot(title, _DRAIN, Axis("Current", "A", log=True), series)
