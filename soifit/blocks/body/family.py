"""The devices of a table, one for each size and temperature, and the scaling terms that they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from soifit.blocks.body.device import SizeAndTemperature, scaled_device, steady_figures
from soifit.blocks.body.parameters import REFERENCE_SIZE, TERMS, TERMS_BY
from soifit.blocks.body.single_device import DeviceProblem, roughly_fitted
from soifit.blocks.body.stimulus import pulsed_rows
from soifit.blocks.common.comparison import setting_label
from soifit.blocks.common.rows import Rows
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import TEMPERATURE_JITTER, levels
from soifit.measurements.table import Measurements, numbers, origin, select, texts
from soifit.measurements.units import format_quantity
from soifit.models.physics import ZERO_CELSIUS, inversion_potential
from soifit.support.errors import InputError

_SAME_SIZE, _SAME_TEMPERATURE = 1e-6, 1.0  # a share, and K: within these a twin matches its device
_ROOM = 27.0  # °C
_PLACE = ("lot", "wafer", "die")
LEADING_TERMS = ("GDW", "VTH0W", "BETAW", "GDL", "VTH0L", "BETAL", "BETALL", "GDT", "IST", "VTH0T", "BETAT")
_START_SIGMAS = {"IDDC": 0.02, "GMB": 0.03, "TSETTLE": 0.1, "RATE": 0.3}  # of logarithms
_RANK = 1e-3  # a law whose column is this much weaker is not tested by the devices
_CB_SIGMA = 1e-3  # of ln CB: given capacitances are followed closely
_LEAST_AREA_SHARE = 0.05  # of CB, so that no term starts on its bound


class Member(NamedTuple):
    """One device at one temperature. ``rows`` gives the place in the whole table of each of its own rows."""

    at: SizeAndTemperature
    rows: Index
    problem: DeviceProblem


def label(at: SizeAndTemperature) -> str:
    """ "W 10 µm, L 500 nm, 85 °C"."""
    sizes = [f"{n} {format_quantity(size, 'm')}" for n, size in zip("WL", at[:2], strict=True) if size > 0]
    return ", ".join(sizes if np.isnan(at.temp) else [*sizes, setting_label("temp", at.temp)])


def _widths(data: Measurements) -> Vector:
    return numbers(data, "w") * numbers(data, "m", 1.0)


def sizes_and_temperatures(data: Measurements, which: Mask) -> dict[SizeAndTemperature, Index]:
    """The rows among ``which`` of each size and temperature."""
    places = np.flatnonzero(which)
    w, l, temp = (values[places] for values in (_widths(data), numbers(data, "l"), numbers(data, "temp")))
    if not {"w", "l", "m", "temp"} & set(data.rows):
        groups = [np.arange(places.size)] if places.size else []
    else:
        keys = pd.DataFrame({"l": levels(l), "w": levels(w), "temp": levels(temp, TEMPERATURE_JITTER)})
        groups = [np.asarray(own) for own in keys.groupby(list(keys)).indices.values()]
    return {
        SizeAndTemperature(float(w[own[0]]), float(l[own[0]]), float(np.median(temp[own]))): places[own]
        for own in groups
    }


def members(rows: Rows, fixed: Mapping[str, float | None]) -> list[Member]:
    """Every device with its rough fit, the reference device first. ``fixed`` applies to that one."""
    data, pulsed = rows.data, pulsed_rows(rows)
    rows.leave_out(~pulsed, "not a pulsed record")
    rows.leave_out_flagged()
    rows.require_some("A record needs samples of id after the gate comes on at t = 0.")
    groups = sizes_and_temperatures(data, rows.usable)
    for name, values in zip(SizeAndTemperature._fields, np.array(list(groups)).T, strict=True):
        if len(groups) > 1 and np.isnan(values).any() and not np.isnan(values).all():
            raise rows.lacking(name, rows.usable & np.isnan(numbers(data, name)))
    parts = {}
    for at, own in groups.items():
        if np.ptp(rows.specimen[own]):
            raise InputError(
                f"{origin(data)}: holds records of several devices of one size ({label(at)}), and a body "
                "card takes one of each size. Keep one with --where, or fit each with "
                "`soifit lot body --by device`."
            )
        parts[at] = _with_dc_rows(data, at, own, ~pulsed)
    if len(parts) == 1:
        return [Member(at, places, roughly_fitted(part, fixed)) for at, (places, part) in parts.items()]

    # Where the data has no geometry, only a fixed CB tells the other devices theirs.
    shared = {} if "tbox" in data or "cb" in data else {n: v for n, v in fixed.items() if n == "CB"}
    found = []
    for at, (places, part) in parts.items():
        try:
            found.append(Member(at, places, roughly_fitted(part, shared)))
        except InputError as error:
            raise InputError(f"{error} This concerns the device with {label(at)}.") from error
    first = _reference(found)
    others = [member for member in found if member is not first]
    if fixed:
        first = first._replace(problem=roughly_fitted(parts[first.at][1], fixed))
    return [first, *others]


def _with_dc_rows(
    data: Measurements, at: SizeAndTemperature, own: Index, dc: Mask
) -> tuple[Index, Measurements]:
    """A device's rows with the DC rows of its length and temperature, as places and as a table.

    A twin of another width serves if there is none of the same, with its currents in proportion.
    """
    if own.size == len(data):
        return own, data
    dc = dc & ~(np.abs(numbers(data, "l") / at.l - 1) > _SAME_SIZE)
    dc &= ~(np.abs(numbers(data, "temp") - at.temp) > _SAME_TEMPERATURE)
    for name in set(_PLACE) & set(data.rows):
        names = texts(data, name)
        dc &= (names == names[own[0]]) | (names == "") | (names[own[0]] == "")
    ratio = np.nan_to_num(at.w / _widths(data), nan=1.0)
    if dc.any():
        distance = np.abs(np.log(np.abs(ratio)))
        dc &= distance <= distance[dc].min() + _SAME_SIZE
    places = np.union1d(own, np.flatnonzero(dc))
    part = select(data, places)
    currents = {name: numbers(part, name) * ratio[places] for name in ("id", "ib") if name in part.rows}
    return places, replace(part, rows=part.rows.assign(**currents))


def _reference(found: Sequence[Member]) -> Member:
    """The device of which most is known; then the nearest to room temperature, and to the middle size."""
    sizes = np.nan_to_num(np.log([member.at[:2] for member in found]))
    distances = np.abs(sizes - np.median(sizes, axis=0)).sum(axis=1).round(6)

    def merit(place: int) -> tuple[float, ...]:
        at, _, problem = found[place]
        known = problem.scale_known + problem.split_known
        return not problem.refusal, known, -round(abs(at.temp - _ROOM)), -distances[place], at.l

    return found[max(range(len(found)), key=merit)]


def varying(family: Sequence[Member]) -> dict[str, bool]:
    """Whether the devices differ in w, in l, and in temp."""
    w, l, temp = np.array([member.at for member in family]).T
    return {
        "w": bool(np.ptp(w) > 0),
        "l": bool(np.ptp(l) > 0),
        "temp": bool(np.ptp(temp) > _SAME_TEMPERATURE),
    }


def current_scatter(family: Sequence[Member]) -> float:
    """The standard deviation of ln IDDC around laws like BETA's; 0 if there are too few devices to tell."""
    conditions = np.array([member.at for member in family]) + np.array([0.0, 0.0, ZERO_CELSIUS])
    w, l, t = np.nan_to_num(np.log(conditions / conditions[0])).T
    laws = np.column_stack([np.ones_like(w), w, l, t, l * l, l * t])
    logs = np.log([member.problem.rough["IDDC"] for member in family])
    solution, _, rank, _ = np.linalg.lstsq(laws, logs, rcond=_RANK)
    spare = logs.size - int(rank)
    return float(np.linalg.norm(logs - laws @ solution) / np.sqrt(spare)) if spare else 0.0


def scaling_parameters(family: Sequence[Member]) -> dict[str, Parameter]:
    """The terms, WREF and LREF, with the defaults that suit the reference device."""
    at, _, problem = family[0]
    values, kelvin = problem.known.values, at.temp + ZERO_CELSIUS
    # The two junctions are the part of CB that does not grow with L.
    area = float(np.clip(1 - 2 * values["CDB"] / values["CB"], _LEAST_AREA_SHARE, 1.0))
    warmer, cooler = (float(inversion_potential(problem.known.nch, kelvin + step)) for step in (0.5, -0.5))
    defaults = {"CBL": area, "PHIT": warmer - cooler} | _capacitance_terms(family, area)
    defaults["GDL"] = defaults["CBL"]
    for name, size in zip(REFERENCE_SIZE, at[:2], strict=True):
        unscaled = {term.name: 0.0 for term in TERMS_BY[name]}
        defaults |= unscaled if np.isnan(size) else {REFERENCE_SIZE[name].name: size}
    every = (*TERMS.values(), *REFERENCE_SIZE.values())
    return {p.name: replace(p, default=defaults.get(p.name, p.default)) for p in every}


def _capacitance_terms(family: Sequence[Member], area: float) -> Values:
    """CBW and CBL, where each device comes with a cb of its own."""
    given = [member for member in family if not member.problem.known.cb_is_estimate]
    cb = np.array([member.problem.known.values["CB"] for member in given])
    if len(given) < 2 or not np.ptp(cb):
        return {}
    w, l = np.nan_to_num(np.array([member.at[:2] for member in given]) / family[0].at[:2], nan=1.0).T

    def residuals(terms: Vector) -> Vector:
        logs = np.log(w ** terms[0] * np.maximum(1 + terms[1] * (l - 1), _LEAST_AREA_SHARE) / cb)
        return np.concatenate([(logs - logs.mean()) / _CB_SIGMA, terms - (1.0, area)])

    bounds = ([-np.inf, TERMS["CBL"].low], [np.inf, TERMS["CBL"].high])
    return dict(
        zip(("CBW", "CBL"), least_squares(residuals, (1.0, area), bounds=bounds).x.tolist(), strict=True)
    )


def start_terms(family: Sequence[Member], values: Values, terms: Sequence[Parameter]) -> Values:
    """The ``terms`` that take the reference's ``values`` to each device's own level and decay rates."""
    targets = [member.problem.derive(member.problem.rough) for member in family[1:]]
    centre = np.array([term.variable(term.default) for term in terms])

    def at(steps: Vector) -> Values:
        return {term.name: term.value(x) for term, x in zip(terms, (centre + steps).tolist(), strict=True)}

    def residuals(steps: Vector) -> Vector:
        errors = []
        for member, target in zip(family[1:], targets, strict=True):
            found = steady_figures(scaled_device(values | at(steps), member.at), member.problem.bias)
            errors += [np.log(found[name] / target[name]) / sigma for name, sigma in _START_SIGMAS.items()]
        return np.concatenate([errors, steps])

    bounds = np.array([term.variable_bounds() for term in terms]).T - centre
    try:
        with np.errstate(all="ignore"):
            return at(
                least_squares(residuals, np.zeros(len(terms)), bounds=bounds, loss="soft_l1", ftol=1e-3).x
            )
    except (ValueError, ArithmeticError):  # the usual laws leave some device without a steady state
        return {}
