"""Any model against data: its currents in every row, and its errors by current, region and device."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.blocks.body.stimulus import is_pulsed
from soifit.blocks.common.rows import ABOVE_NOISE, Rows
from soifit.blocks.common.series import METER_PRECISION, runs
from soifit.blocks.host.records import Records
from soifit.blocks.host.transistors import CURRENTS, Transistors
from soifit.cards.card import Table
from soifit.cards.compose import percent
from soifit.fitting.problem import Mask, Vector
from soifit.measurements.table import Measurements, is_unflagged, numbers
from soifit.measurements.units import format_quantity
from soifit.simulators.host import Host
from soifit.simulators.process import Rejected
from soifit.simulators.spice_host import SpiceHost

_FLOOR = f"{1 / METER_PRECISION:g} times the noise"
AS_ERROR = f"as (model - data)/sqrt(data² + floor²), with a floor of {_FLOOR}"
MEASURE = f"the terminal currents, {AS_ERROR}"
ERROR_CAPTION = (
    "The error is (model - data)/sqrt(data² + floor²). Far above the floor, its size is that of "
    "model/data - 1. Near the floor and under it, the error is smaller than that. "
    f"The floor is {_FLOOR}, and more where a current changes sign."
)
_NEAR_CROSSING = 0.2  # of the neighbours: where a current changes sign, its error is judged against them
_THRESHOLD_CURRENT, _OFF_CURRENT = 1e-7, 1e-11  # A for each square of channel
_LINEAR_BELOW, _FORWARD_ABOVE = 0.15, 0.35  # V, of the drain and of the body
_CHANNEL_SHARE = 0.01  # the most that gate and body may add to a drain current which is to be the channel's
_FEWEST_POINTS = 8
_SMALL_SHIFT, _SMALL_GAIN = 5e-4, 0.003  # not worth a word
_LARGEST_LOG = np.log(1e3)


def predictions(host: Host, data: Measurements) -> dict[str, Vector]:
    """The ``_model`` columns: whole terminal currents, in the data's signs, from the file as written."""
    transistors = Transistors(host, data)
    placement, found = host.place(transistors.instances), np.full((len(CURRENTS), len(data)), np.nan)
    with host.explaining("simulate the rows"):
        if (rows := np.flatnonzero(transistors.dc)).size:
            found[:, rows] = transistors.currents(host.rows(placement, transistors.table), rows)[0]
        if transistors.pulsed.any() and isinstance(host, SpiceHost):
            records, rows = Records.of_all_rows(host, transistors)
            # A large library is read once, and not for each record.
            quick = host.place_for_fit(transistors.instances) if len(records.shots) > 1 else placement
            found[0, rows] = records.currents(quick, {})
        if np.isnan(found).all():
            raise Rejected(*host.session.complaints or ["It gave no result."])
    return {f"{name}_model": current for name, current in zip(CURRENTS, found, strict=True)}


def error_floor(rows: Rows, name: str) -> Vector:
    """The current [A] under which a row's error is absolute and no longer relative, so that noise is even."""
    measured, floor = numbers(rows.data, name), np.full(len(rows), rows.noise(name) / METER_PRECISION)
    order = rows.in_order(np.isfinite(measured) & ~is_pulsed(rows.data))
    here, there = order[:-1], order[1:]
    crosses = (measured[here] * measured[there] < 0) & (rows.curves.index[here] == rows.curves.index[there])
    for one, other in ((here[crosses], there[crosses]), (there[crosses], here[crosses])):
        floor[one] = np.hypot(floor[one], _NEAR_CROSSING * measured[other])
    return floor


def row_errors(rows: Rows, name: str) -> Vector:
    """One current's, as in `ERROR_CAPTION`; NaN where both are lost in the noise, or in a flagged row."""
    measured, model = numbers(rows.data, name), numbers(rows.data, f"{name}_model")
    if not np.isfinite(measured + model).any():
        return np.full(len(rows), np.nan)
    is_seen = np.fmax(np.abs(measured), np.abs(model)) > ABOVE_NOISE * rows.noise(name)
    errors = (model - measured) / np.copysign(np.hypot(measured, error_floor(rows, name)), measured)
    return np.where(is_seen & is_unflagged(rows.data), errors, np.nan)


def _current_a_square(rows: Rows) -> Vector:
    """The channel's current for W = L: the smaller of drain and source, since leakage adds to one of them."""
    data = rows.data
    drain, source = (
        np.abs(np.where(np.isnan(numbers(data, name)), numbers(data, f"{name}_model"), numbers(data, name)))
        for name in ("id", "is")
    )
    squares = numbers(data, "w") / numbers(data, "l") * numbers(data, "m", 1.0)
    return np.asarray(
        np.fmin(drain, source) / np.where(np.isfinite(squares), squares, numbers(data, "nfin", 1.0))
    )


def regions(rows: Rows) -> NDArray[np.str_]:
    """Each row's region of operation."""
    vs, channel = numbers(rows.data, "vs", 0.0), _current_a_square(rows)
    vds, vbs = (rows.sign * (numbers(rows.data, name) - vs) for name in ("vd", "vb"))
    conditions = {
        "pulsed": is_pulsed(rows.data),
        "body forward biased": vbs - np.minimum(vds, 0) > _FORWARD_ABOVE,
        "no drain bias": np.abs(vds) < 1e-3,
        "off": ~(channel > _OFF_CURRENT),
        "below threshold": channel < _THRESHOLD_CURRENT,
        "on, low drain bias": np.abs(vds) <= _LINEAR_BELOW,
    }
    return np.select(list(conditions.values()), list(conditions), "on, high drain bias")


def error_tables(rows: Rows) -> list[Table]:
    """The errors by current, by region and by device. Without measured currents there are none."""
    firsts = np.unique(rows.specimen, return_index=True)[1]
    labels = np.array([rows.device_label(int(row)) for row in firsts])[rows.specimen]
    keys = {"Region": regions(rows), "Device": labels}
    frames = [
        pd.DataFrame({"Current": name, **keys, "error": np.abs(row_errors(rows, name))}) for name in CURRENTS
    ]
    every, tables = pd.concat(frames).dropna(), []
    for by in (["Current"], ["Current", "Region"], ["Current", "Device"]) if len(every) else ():
        cells: list[list[float | str | None]] = [
            [
                *map(str, key),
                f"{len(size):,}",
                float(size.median()),
                float((size**2).mean() ** 0.5),
                float(size.max()),
            ]
            for key, size in every.groupby(by, sort=False)["error"]
        ]
        title, units = f"Noise-weighted error by {by[-1].lower()}", [*("" for _ in by), "", "%", "%", "%"]
        columns = [*by, "Points", "Median", "rms", "Worst"]
        tables.append(
            Table(
                title=title,
                columns=columns,
                units=units,
                rows=sorted(cells, key=lambda row: CURRENTS.index(str(row[0]))),
            )
        )
    return tables


def leakage_share(rows: Rows) -> Vector:
    """The larger of the gate's and the body's current, over the drain's, as measured."""
    drain, gate, body = (np.abs(numbers(rows.data, name)) for name in ("id", "ig", "ib"))
    return np.asarray(np.nan_to_num(np.fmax(gate, body)) / np.maximum(drain, 1e-30))


@dataclass(frozen=True)
class ChannelError:
    """How far a host's drain current is from the data: ``rms`` of ln(model/data) over ``points`` rows.

    The error is also fitted as a ``shift`` [V] of the threshold's size and a ``gain``, if the gate was swept.
    """

    rms: float
    points: int
    shift: float | None
    gain: float | None

    def __str__(self) -> str:
        words = (
            f"The host's drain current is {percent(self.rms)} rms from the data, on the {self.points:,} "
            "points at which the channel alone carries it"
        )
        if (
            self.shift is None
            or self.gain is None
            or max(abs(self.shift) / _SMALL_SHIFT, abs(self.gain) / _SMALL_GAIN) < 1
        ):
            return words + "."
        return (
            f"{words}: its threshold is about {format_quantity(round(abs(self.shift), 4), 'V', 2)} too "
            f"{'high' if self.shift > 0 else 'low'}, and beyond that its current {percent(abs(self.gain))} "
            f"too {'high' if self.gain > 0 else 'low'}."
        )


def channel_error(rows: Rows, among: Mask) -> ChannelError | None:
    """From a table with predictions. None if too few of the rows ``among`` show the channel."""
    measured, model = rows.optional("id"), rows.optional("id_model")
    if not np.isfinite(measured).any():
        return None
    is_channel = np.isin(regions(rows), ("below threshold", "on, low drain bias", "on, high drain bias"))
    is_clear = (measured > rows.noise("id") / METER_PRECISION) & (leakage_share(rows) < _CHANNEL_SHARE)
    chosen = among & is_channel & is_clear & (model > 0) & is_unflagged(rows.data)
    if (order := rows.in_order(chosen)).size < _FEWEST_POINTS:
        return None
    error = np.clip(np.log(model[order] / measured[order]), -_LARGEST_LOG, _LARGEST_LOG)
    slope, gate = np.full(order.size, np.nan), rows.optional("vg")[order]
    for run in runs(rows.curves.index[order]):
        if run.stop - run.start > 2 and (np.diff(gate[run]) > 0).all():
            slope[run] = np.gradient(np.log(model[order][run]), gate[run])
    shift = gain = None
    if (swept := np.isfinite(slope)).sum() >= _FEWEST_POINTS:
        terms = np.column_stack([-slope[swept], np.ones(swept.sum())])
        shift, log_gain = np.linalg.lstsq(terms, error[swept])[0].tolist()
        gain = float(np.expm1(log_gain))
    return ChannelError(float(np.sqrt(np.mean(error**2))), order.size, shift, gain)
