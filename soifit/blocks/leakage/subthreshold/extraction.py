"""Reading the subthreshold figures, and checking that they describe the curves."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from io import BytesIO

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common import device_table
from soifit.blocks.leakage.common.dominance import dominance_table
from soifit.blocks.leakage.common.fit_windows import FitWindow, find_window
from soifit.blocks.leakage.common.process import Process, conditions
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.blocks.leakage.subthreshold import remarks, summary
from soifit.blocks.leakage.subthreshold.readings import (
    BOTH_WAYS,
    COLUMNS,
    CONDITIONS_TABLE,
    DEVICES_FILE,
    ON_STATE,
    TABLES,
    UNITS,
    DeviceFigures,
    Measurand,
    SweepAnalysis,
    as_frame,
    drain_current,
)
from soifit.blocks.leakage.subthreshold.settings import (
    condition_words,
    criterion,
    kept_apart,
    varied_conditions,
)
from soifit.cards.card import Table
from soifit.fitting.outcome import Estimate, Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Objective, State, Vector
from soifit.fitting.uncertainty import Z_95
from soifit.measurements.table import Measurements
from soifit.measurements.units import format_quantity
from soifit.measurements.writer import table_content
from soifit.models.subthreshold import relative_current

_LOWEST, _HIGHEST = 1e-3, 4.0  # of Icc
_PRECISION = 0.02  # with which the curve usually follows the data
_knee = partial(Parameter, default=0.3, prior_sigma=1.5, log=True, low=1e-3, high=4.0, kind="auxiliary")
_KNEES = [
    _knee("KNEE", "", "rounding towards threshold, at low drain voltage"),
    _knee("KNEESAT", "", "rounding towards threshold, at high drain voltage"),
]


def curves(frame: pd.DataFrame, terminals: TerminalCurrents) -> dict[str, Vector]:
    """Each row's threshold and swing, and how far its drain voltage lies from the low to the high one."""
    own = device_table.look_up(frame, COLUMNS, terminals.rows, np.asarray(terminals.at.w))
    high = np.nan_to_num((terminals.drop - own["Vd low"]) / (own["Vd high"] - own["Vd low"]))
    body = np.nan_to_num(own["dVth/dVb"]) * (terminals.at.vbs - own["Vb"])

    def between(name: str, share: Vector) -> Vector:
        return own[name] + share * np.nan_to_num(own[name + " high"] - own[name])

    share = np.clip(high, 0.0, 1.0)
    return {"threshold": between("Vth", high) + body, "swing": between("Swing", share), "high": share}


def share_of_threshold_current(values: Values, gate: Vector, curve: dict[str, Vector]) -> Vector:
    knee = values["KNEE"] + curve["high"] * (values["KNEESAT"] - values["KNEE"])
    return np.asarray(relative_current(gate, curve["threshold"], curve["swing"], knee), np.float64)


def window(terminals: TerminalCurrents) -> FitWindow:
    """The drain current from three decades under threshold to just over it, where it is the channel's."""
    size, terminal = drain_current(terminals)
    excluded = {
        "above threshold": size > _HIGHEST * terminals.threshold_current,
        "over three decades under threshold": ~(size > _LOWEST * terminals.threshold_current),
    }
    body = np.maximum(terminals.size("ib") - terminals.floor("ib") - 3 * terminals.noise("ib"), 0.0)
    leak = terminals.channel_leak + body if terminal == "id" else terminals.channel_leak
    return find_window(terminals, terminal, size, excluded, {"other leakage dominates": leak})


def _is_bent(device: DeviceFigures, terminals: TerminalCurrents, found: FitWindow) -> bool:
    """Whether other currents make up a fifth of the drain's at the low end of a swing that was read."""
    share = np.abs(found.measured) / terminals.threshold_current
    for name, sweep in (("Swing", device.low), ("Swing high", device.high)):
        near = sweep[
            (share[sweep] > 0.01)
            & (share[sweep] < 0.1)
            & (terminals.channel[sweep] > terminals.channel_leak[sweep])
        ]
        if np.isfinite(device.readings[name].value) and near.size:
            other = found.background[near].min() - terminals.noise(found.terminal)
            if other > 0.2 * 0.01 * terminals.threshold_current[near[0]]:
                return True
    return False


class SubthresholdExtraction(Extraction):
    """The figures are read off the curves by their definitions. Only the curves' rounding is fitted, and the
    error says how well threshold and swing then describe them."""

    pools_repeats = False

    def __init__(self, data: Measurements) -> None:
        rows = Rows(data)
        self._icc, self._varied = criterion(rows), varied_conditions(rows)
        process = Process(rows)
        if self._varied:
            Process(rows := Rows(kept_apart(data, self._varied)))
        self.terminals = terminals = TerminalCurrents(rows, conditions(rows, process.values), self._icc)
        self._devices = SweepAnalysis(terminals).devices()
        self._frame, found = as_frame(terminals, self._devices), window(terminals)
        self._frame["Is bent"] = [_is_bent(device, terminals, found) for device in self._devices]
        for name in self._varied:
            self._frame[name] = condition_words(data, name)[self._frame["First row"].to_numpy(int)]
        self._odd = summary.odd_devices(self._frame, self._varied)
        read, complete = np.zeros((2, len(rows)), bool)
        for device in self._devices:
            for suffix, sweep in (("", device.low), (" high", device.high)):
                read[sweep] = True
                complete[sweep] = all(
                    np.isfinite(device.readings[n + suffix].value) for n in ("Vth", "Swing")
                )
        rows.leave_out(~read, "not the rising gate sweep at the lowest or highest Vd and the Vb nearest 0 V")
        odd = terminals.device[self._frame["First row"].to_numpy(int)[self._odd.index.to_numpy(int)]]
        rows.leave_out(np.isin(terminals.device, odd), "its device is unlike all others of its size")
        rows.leave_out(~complete, "its curve gives no threshold or no swing")
        for reason in set(found.reasons[~found.inside]):
            rows.leave_out(found.reasons == reason, reason)
        curve = (
            curves(self._frame, terminals)
            if self._devices
            else dict.fromkeys(("threshold", "swing", "high"), terminals.gate)
        )
        rows.leave_out(
            np.isnan(curve["threshold"] + curve["swing"]), "its curve gives no threshold or no swing"
        )

        share = drain_current(terminals)[0] / terminals.threshold_current
        columns = {
            "vgs": terminals.gate,
            "vds": terminals.at.vds,
            "l": rows.number("l"),
            "temp": rows.number("temp"),
        }
        points = rows.points(
            columns
            | curve
            | {"share": share, "uncertainty": found.background / np.abs(found.measured + 1e-300)}
        )
        geometry = [replace(one, kind="auxiliary") for one in process.parameters()]
        super().__init__(rows, points, [*_KNEES, *geometry])
        self.absent.update(summary.NAMES)
        self.set_state([one.name for one in geometry], State.KNOWN, "given")
        if not (points["high"] > 0.5).any():
            self.set_state(["KNEESAT"], State.KNOWN, "the data has no such sweep")
        self.findings.notes += process.notes
        self.findings.conditions |= {"icc": self._icc, "kept_apart": ",".join(self._varied)}
        if self._devices:
            self.findings.tables += self._tables()
            self.findings.files[DEVICES_FILE] = self._devices_file(data)
        self.findings.tables.append(dominance_table(terminals, terminals.has("ib")))
        if len(points) < 4:
            self.refusal = self._why_not_visible()
            if self._frame["Vth"].notna().any():  # what could be read is still worth having
                read_off = {one.name: one for one, _ in self._figures()}
                self.parameters |= read_off
                self.set_state(read_off, State.KNOWN, "read off the curves, but not checked against them")

    def _tables(self) -> list[Table]:
        layout = TABLES | ON_STATE | (BOTH_WAYS if self._frame["Vth down"].notna().any() else {})
        if self._varied:
            layout[CONDITIONS_TABLE] = dict.fromkeys(self._varied, "")
        return device_table.to_tables(self._frame, layout)

    def _devices_file(self, data: Measurements) -> bytes:
        """A row for each device, temperature and condition, with its labels in columns of their own."""
        frame, first = self._frame, self._frame["First row"].to_numpy(int)
        labels = [name for name in (*device_table.IDENTITY, *self._varied) if name in data]
        table: dict[str, object] = {"device": "", **{name: data[name][first] for name in labels}}
        table |= {"l": frame["L"], "w": frame["W"], "temp": frame["T"]}
        table |= {re.sub(r"\W", "_", name.lower()): frame[name] for name in UNITS}
        table["unlike"] = frame.index.isin(self._odd.index).astype(int)
        stream = BytesIO()
        table_content(Measurements(pd.DataFrame(table)))(stream)
        return stream.getvalue()

    def _figures(self) -> Iterator[tuple[Parameter, Measurand]]:
        return summary.figures(self._frame.drop(self._odd.index), self._devices, self._varied, self.rows.sign)

    def _why_not_visible(self) -> str:
        if not self._devices:
            cause = (
                "the data has no sweep of the gate, in steps of 0.2 V or less, with a voltage on the drain"
            )
        elif self._frame["Vth"].isna().all():
            cause = f"no drain current rises through the threshold's {format_quantity(self._icc, 'A')} W/L"
        else:
            cause = "too few points lie under threshold and above the noise and other leakage"
        return (
            f"The subthreshold slope is not visible: {cause}. Check the polarity and the sizes, "
            "and sweep the gate from off to on in steps of 50 mV or less."
        )

    def objective(self, chosen: Index) -> Objective:
        columns = {str(name): values.to_numpy(float) for name, values in self.points.iloc[chosen].items()}
        weight = 1 / np.hypot(1, columns["uncertainty"] / _PRECISION)
        return Objective(
            lambda values: (
                np.log(share_of_threshold_current(values, columns["vgs"], columns) / columns["share"])
                * weight
            )
        )

    def errors(self, values: Values, chosen: Index) -> Vector:
        weight = 1 / np.hypot(1, self.points["uncertainty"].to_numpy()[chosen] / _PRECISION)
        return np.asarray(np.expm1(self.objective(chosen).residuals(values) / weight))

    def review(self, outcome: Outcome) -> None:
        for parameter, (value, error) in self._figures():
            interval = (value - Z_95 * error, value + Z_95 * error)
            outcome.estimates[parameter.name] = Estimate(parameter, value, "fitted", "", error, interval)
        findings, frame = self.findings, self._frame
        headline = summary.headline_rows(frame.drop(self._odd.index), self._varied)
        first = headline.iloc[0]
        findings.conditions |= {
            f"figures_{n}": float(first[c]) for n, c in (("l", "L"), ("w", "W"), ("temp", "T"))
        }
        remarks.say_odd(findings, frame, self._odd)
        remarks.say_whose(findings, frame, headline, self._icc)
        remarks.say_what_differs(findings, frame, headline, self._varied)
        remarks.say_gaps(findings, frame, self._icc)
