"""Fitting the body resistance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter

import numpy as np

from soifit.blocks.base import Extraction
from soifit.blocks.common.comparison import spread_out
from soifit.blocks.common.drift import GAIN_DRIFT, elapsed, report_drift, require_many_curves, with_drift
from soifit.blocks.common.rows import ABOVE_NOISE, Rows, most_measured_temperature
from soifit.blocks.common.series import floor_weights
from soifit.blocks.rbody import parasitics
from soifit.blocks.rbody.parameters import LOCALS, coefficients
from soifit.blocks.rbody.physicality import interpolation_overshoot, size_grid
from soifit.blocks.rbody.sizes import unsupported_terms
from soifit.blocks.rbody.start import junction_drift, start_values
from soifit.blocks.rbody.structure import (
    STACK,
    TEMPERATURES,
    conditions,
    drive,
    in_model_range,
    resistance,
    select_points,
)
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import DeviceFactor, Index, Mask, Objective, State, Vector
from soifit.measurements.table import Measurements, origin
from soifit.models import rbody
from soifit.models.physics import ZERO_CELSIUS, Real
from soifit.models.rbody_jacobian import log_jacobian
from soifit.models.scaling import scaled_together, scaling_derivative
from soifit.support.errors import InputError, counted

_MARGIN = 0.003  # of a parameter's variation: how far inside its bounds a scaled value has to stay
_MOST_OVERSHOOT = 0.15
_DEPLETED = 0.01  # of the film's charge
_START_POINTS = 36
_SAME_VE = 0.1  # V
_UNEQUAL_SHARE = 0.05  # of the leakage: by how much the two contacts' shares of it may differ


class RbodyExtraction(Extraction):
    def __init__(self, data: Measurements) -> None:
        rows = Rows(data)
        stack = {name: rows.constant(name.lower()) for name in STACK}
        rows.number("ib1")
        through, leak = parasitics.through_current(data), np.abs(parasitics.leakage(data))
        at, measured = conditions(rows, stack), resistance(rows, through)
        current, noise = np.abs(through), rows.noise("ib1")
        limits = "the model's range, which is {:g} to {:g} °C".format(*TEMPERATURES)
        rows.leave_out(beyond := rows.usable & ~in_model_range(rows), f"the temperature is outside {limits}")
        if beyond.any():
            rows.require_some("The model has neither freeze-out nor intrinsic conduction. Check temp's unit.")
        rows.leave_out_flagged()
        rows.leave_out(rows.number("vb1") == rows.number("vb2", 0.0), "no voltage between the body contacts")
        rows.leave_out(current <= ABOVE_NOISE * noise, "under the noise floor")
        rows.leave_out(leak > current, "more current leaks into the body than flows through it")
        if (measured[rows.usable] < 0).sum() > 0.9 * rows.usable.sum():
            raise InputError(
                f"{origin(data)}: ib1 flows against vb1 - vb2, which gives a negative resistance. Currents "
                "count positive into the terminal: check the sign, or swap the contacts with --column."
            )
        rows.leave_out(~(measured > 0), "negative resistance")
        rows.require_some("Check that the probes touch both body contacts, or raise vb1 - vb2.")

        temp, nominal = rows.number("temp"), most_measured_temperature(rows)
        largest, vds = rows.specimen == _largest_device(rows, nominal), np.abs(at.vdb - at.vsb)
        ve = np.abs(rows.number("ve", 0.0))
        ve_step = ve - ve[largest & nominal].min()
        columns = {
            **{name: rows.signed(name, 0.0) for name in ("vg", "vd", "vs", "ve")},
            "vgb": at.vgb,
            "vds": vds,
            "vds_step": vds - vds[largest & nominal & (ve_step < _SAME_VE)].min(),
            "ve_step": ve_step,
            "w": at.w,
            "l": at.l,
            "temp": temp,
            "rb": measured,
            "temp_step": np.where(nominal, 0.0, temp - temp[nominal].mean()),
            "largest": largest.astype(int),
        }
        points = rows.points(columns)
        order = points["row"].to_numpy()
        self._at, self._log_measured = select_points(at, order), np.log(measured[order])
        self._weight = floor_weights(current[order], np.hypot(noise, _UNEQUAL_SHARE * leak[order]))
        self._volts, self._m, self._current = drive(rows)[order], rows.number("m", 1.0)[order], through[order]
        self._elapsed = elapsed(data)[order]
        self._doping = rows.constant("nch", np.nan)
        self._grid = size_grid(self._at.l, self._at.w)
        process = [Parameter(name, "m", STACK[name], value, kind="process") for name, value in stack.items()]
        typical = {name: local.parameter.default for name, local in LOCALS.items()}
        terms = parasitics.parameters(measured[order] / self._m, current[order])
        super().__init__(rows, points, [*self._coefficients(typical), *process, *terms, GAIN_DRIFT])
        require_many_curves(self)
        if beyond.any():
            self.findings.warnings.append(
                f"Left out: {counted(int(beyond.sum()), 'point')} outside {limits}."
            )
        unsupported = unsupported_terms(points)
        self._estimates_drift = bool(
            "STFACDEPCL" in unsupported and np.ptp(self._at.l) and np.ptp(self._at.kelvin) > 2
        )
        if self._estimates_drift:
            unsupported["STFACDEPCL"] += ", so it is estimated from the depth of the junctions' depletion"
        for name, reason in unsupported.items():
            self.set_state([name], State.INAPPLICABLE, reason)
        nominal_temp = rbody.REFERENCE_KELVIN - ZERO_CELSIUS
        self.hold_without_temperatures("STVFBO", "STMUBO", "STFACDEPCO", nominal=nominal_temp)
        if "vd" not in data:
            self.findings.warnings.append("The data has no vd: the drain is taken to be at 0 V.")

    def _coefficients(self, typical: Values) -> list[Parameter]:
        smallest = float(self._at.l.min()), float(self._at.w.min())
        return [p for name in LOCALS for p in coefficients(name, typical[name], *smallest)]

    def start_values(self, held: Values, chosen: Index) -> Values:
        points = self.points.iloc[chosen]
        preferred = (points["largest"] == 1) & (points["temp_step"] == 0) & (points["vds_step"] < 0.06)
        preferred &= points["ve_step"] < _SAME_VE
        places = chosen[preferred.to_numpy()] if preferred.sum() >= 5 else chosen
        places = places[spread_out(places.size, _START_POINTS)]
        values = start_values(
            select_points(self._at, places), np.exp(self._log_measured[places]), held, self._doping
        )
        if self._estimates_drift:
            values["STFACDEPCL"] = junction_drift(values["NEFFO"], float(self._at.l.min()))
        return values

    def adopt(self, values: Values) -> None:
        typical = {name: self.parameters[name + "O"].default for name in LOCALS}
        typical |= {name: values[name + "O"] for name in ("NEFF", "MUB", "CJOR")}
        if np.isfinite(self._doping):
            typical["NEFF"] = self._doping
        for fresh in self._coefficients(typical):
            old = self.parameters[fresh.name]
            default = min(max(fresh.default, old.low), old.high)
            self.parameters[fresh.name] = replace(old, default=default, prior_sigma=fresh.prior_sigma)
        leading = [(self.parameters[name + "O"], LOCALS[name].variation) for name in rbody.LOCAL_PARAMETERS]
        limits = [(p.low, p.high, change * (p.default if p.log else 1.0)) for p, change in leading]
        low, high, unit = np.array(limits).T
        self._limits = np.maximum(low, rbody.LOWEST), np.minimum(high, rbody.HIGHEST), unit

    def restarts(self, values: Values) -> list[Values]:
        # Above its onset the derivative by FACXC is zero.
        return [{"FACXCO": onset} for onset in (0.02, 0.3) if values["FACXCO"] > onset + 0.2]

    def objective(self, chosen: Index) -> Objective:
        at, weight = select_points(self._at, chosen), self._weight[chosen]
        volts, m, measured = self._volts[chosen], self._m[chosen], self._current[chosen]
        sizes, size_of = np.unique(at.l + 1j * at.w, return_inverse=True)
        l, w, names = sizes.real, sizes.imag, list(self.parameters)
        key_of = itemgetter(*names)

        @lru_cache(maxsize=1)
        def solved(key: tuple[float, ...]) -> tuple[dict[str, Real], rbody.Solution]:
            local = rbody.local_parameters(dict(zip(names, key, strict=True)), l, w)
            # One number for all devices is much cheaper than one for each point.
            varies = np.ptp(list(local.values()), axis=1).tolist()
            p = {n: v[size_of] if varies[i] else float(v[0]) for i, (n, v) in enumerate(local.items())}
            return p, rbody.solve(p, at)

        def residuals(values: Values) -> Vector:
            model = parasitics.contact_current(values, volts, solved(key_of(values))[1].resistance / m)
            return np.asarray(np.log(measured / model) * weight)

        def jacobian(values: Values, wanted: Sequence[str]) -> Vector:
            p, solution = solved(key_of(values))
            local = log_jacobian(p, at, solution)
            rb = solution.resistance / m
            model = parasitics.contact_current(values, volts, rb)
            by_series = volts / (rb + values[parasitics.SERIES]) ** 2 / model
            others = {parasitics.SERIES: by_series, parasitics.OFFSET: -1 / model}
            matrix, by_log_rb = np.empty((len(wanted), chosen.size)), by_series * rb
            for row, name in zip(matrix, wanted, strict=True):
                if name in others:
                    row[:] = others[name]
                    continue
                family = self.parameters[name].family
                suffix = name.removeprefix(family)
                np.multiply(local[family], by_log_rb, out=row)
                if suffix != "O":
                    row *= scaling_derivative(values, family, suffix, l, w)[size_of]
            matrix *= weight
            return matrix

        return with_drift(Objective(residuals, jacobian), -weight * self._elapsed[chosen])

    def device_factor(self, chosen: Index) -> DeviceFactor:
        return DeviceFactor(self._weight[chosen])

    def errors(self, values: Values, chosen: Index) -> Vector:
        rb = rbody.body_resistance(values, select_points(self._at, chosen)) / self._m[chosen]
        model = parasitics.contact_current(values, self._volts[chosen], rb)
        return np.asarray((self._current[chosen] / model - 1) * self._weight[chosen])

    def violations(self, values: Values) -> Vector:
        """The bounds of PO hold for the scaled value too, at every size within the measured range."""
        local, (low, high, unit) = scaled_together(values, rbody.LOCAL_PARAMETERS, *self._grid), self._limits
        least, most = local.min(axis=1), local.max(axis=1)
        overstep = np.maximum(low - least, most - high) / unit + _MARGIN
        return np.where(most > least, np.maximum(overstep, 0.0), 0.0)

    def review(self, outcome: Outcome) -> None:
        values, used, failures = outcome.values, np.flatnonzero(outcome.used), self.findings.failures
        at = select_points(self._at, used)
        used_rows = np.isin(np.arange(len(self.rows)), self.links[0][used])
        parasitics.report(self.findings, values, self.rows, used_rows, drive(self.rows))
        report_drift(self.findings, values)
        for place in np.flatnonzero(self.violations(values) > 2 * _MARGIN):
            failures.append(
                f"{rbody.LOCAL_PARAMETERS[place]} leaves its bounds at some size inside the measured range. "
                "Free or drop the scaling terms that you hold, or fit a narrower range of sizes."
            )
        if (worst := interpolation_overshoot(values, at)) > _MOST_OVERSHOOT:
            failures.append(
                f"Between the measured sizes, the card's Rb·L/W is {100 * worst:.0f} % outside its values at "
                "the two neighbouring sizes. Measure a size in the gap, or fit a narrower range of sizes."
            )
        # A short, an open probe or a plain resistor would fit well enough, with a meaningless card.
        curve = self.points["curve"].to_numpy()[used]
        solution = rbody.solve(rbody.local_parameters(values, at.l, at.w), at)
        model = np.log(solution.resistance)
        counts = np.maximum(np.bincount(curve), 1)
        swing = np.std(model - (np.bincount(curve, model) / counts)[curve])
        if swing < max(1.5 * np.std(outcome.misfit), 1e-3):
            failures.append(
                "Rb changes no more with bias than the error of the fit, so the data does not show a body "
                "resistance. Check the gate's probe, and sweep the gate from accumulation into inversion."
            )
        if (solution.qtot < _DEPLETED * solution.facdepc * solution.q0).any():
            self.findings.warnings.append(
                "The film is fully depleted at some of the measured biases. At those biases, Rb depends on "
                "the model's lower limit for the mobile charge, and is less reliable."
            )


def _largest_device(rows: Rows, among: Mask) -> int:
    """The longest, then widest, device that has a fair share of points."""
    counts = np.bincount(rows.specimen[among])
    return int(np.flatnonzero(counts >= min(20, counts.max()))[-1])
