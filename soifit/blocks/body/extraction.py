"""Fitting one card to the records of all devices.

The card's main values are those of the reference device. Each other device adds its records, scaled to its
own steady current so that scatter in the transistor does not bend the body's terms, and a few points of
its steady state, which hold the laws to its current, its gmb and its vbody_dc.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction
from soifit.blocks.body import family
from soifit.blocks.body.artefacts import LONGEST_THERMAL
from soifit.blocks.body.device import reference_power, scaled_device, steady_figures, with_derived
from soifit.blocks.body.family import Member, label
from soifit.blocks.body.parameters import HEATING, PARAMETERS, TERMS, TERMS_BY
from soifit.blocks.body.substitutes import more_diode
from soifit.blocks.common.rows import Rows
from soifit.cards.card import Table
from soifit.cards.compose import percent
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Objective, State, Vector
from soifit.fitting.uncertainty import Z_95
from soifit.measurements.table import Measurements
from soifit.measurements.units import format_quantity
from soifit.models.floating_body import FloatingBody
from soifit.support.errors import joined

_FULL_COUNT = 0.02  # of the peak: a point with less noise counts in full towards the quality limits
_FULL_COUPLING = 0.995  # CGB/CB at its upper bound
_NOUNS = {"w": "width", "l": "length", "temp": "temperature"}
# Of ln IDDC, of ln GMB, and of VBDC [V], where a device has no tolerance of its own.
_STEADY_SIGMAS = {"IDDC": 0.005, "GMB": 0.05, "VBDC": 0.013}
# What one such sigma counts as, and how often. With less weight, the scale of V would drift to hide the
# model's own error; with a single heavy point, the robust loss would let it go.
_STEADY_RESIDUAL, _STEADY_COPIES = 0.015, 10
_LARGE_MISFIT = 0.04  # of a device's peak: beyond this it is named
_USUAL_SCATTER = 4.0  # sigmas of the steady currents: three, and the reference device's own
_COARSEST_STEP = 0.1  # of the peak: with fewer codes than that leaves, the decay's shape is lost
_CACHED_TRIALS = 64  # more than the columns of a Jacobian, most of which leave some devices unchanged
_THERMAL_MARGIN = 3.0  # a decay this much faster than the slowest self-heating may well be one


class BodyExtraction(Extraction):
    def __init__(self, data: Measurements, fixed: Mapping[str, float | None]) -> None:
        rows = Rows(data)
        found = family.members(rows, {name: v for name, v in fixed.items() if name not in TERMS})
        self._family = [found[0], *(member for member in found[1:] if not member.problem.refusal)]
        self._reference = reference = found[0].problem
        self._level_sigma = max(family.current_scatter(self._family), _STEADY_SIGMAS["IDDC"])
        scaling = family.scaling_parameters(self._family)
        points, links = self._points(rows, found)
        super().__init__(rows, points, [*reference.parameters.values(), *scaling.values()])
        self.links, self.derived, self.absent = links, reference.derived, reference.absent
        self.order, self.refusal = [*PARAMETERS, *scaling], reference.refusal
        self._noise = float(np.median(np.concatenate([member.problem.sigma for member in self._family])))
        self._heated = [member.problem for member in self._family if member.problem.artefacts.heating]
        for state in State:
            for name, reason in reference.reasons(state).items():
                if name not in HEATING or not self._heated:
                    self.set_state([name], state, reason)
        self._state_the_terms()
        self._describe(found)

    def _points(self, rows: Rows, found: list[Member]) -> tuple[pd.DataFrame, tuple[Index, Index]]:
        """All points, and their links to the rows. ``own`` is a point's place in its device's problem."""
        parts: list[pd.DataFrame] = []
        linked, linked_points, curves = [], [], 0
        rows.leave_out(rows.usable, "its device shows no floating body")
        for member in found:
            records = member.problem.records
            said = (records.rows.reasons != "not a pulsed record") & (records.rows.reasons != "")
            rows.reasons[member.rows[said]] = records.rows.reasons[said]
        for specimen, (at, places, problem) in enumerate(self._family):
            records, own = problem.records, problem.points
            linked.append(places[records.links[0]])
            linked_points.append(records.links[1] + sum(map(len, parts)))
            own = own.assign(
                own=np.arange(len(own)), figure="", row=places[own["row"]], curve=own["curve"] + curves
            )
            names = list(self._steady_targets(self._family[specimen])) if specimen else []
            figures, curves = np.repeat(names, _STEADY_COPIES).tolist(), int(own["curve"].max()) + 1
            steady = own.iloc[[-1] * len(figures)].assign(figure=figures, curve=curves)
            curves += 1
            parts.append(
                pd.concat([own, steady] if figures else [own]).assign(specimen=specimen, **at._asdict())
            )
        links = np.concatenate(linked), np.concatenate(linked_points)
        rows.usable[links[0]], rows.reasons[links[0]] = True, ""
        return pd.concat(parts, ignore_index=True), links

    def _state_the_terms(self) -> None:
        varies, problems = family.varying(self._family), [member.problem for member in self._family]
        for (column, terms), value in zip(TERMS_BY.items(), self._family[0].at, strict=True):
            if not varies[column]:
                noun = _NOUNS[column]
                reason = (
                    f"the data has no {noun}"
                    if np.isnan(value)
                    else f"the usual law; the data has one {noun}"
                )
                self.set_state([term.name for term in terms], State.KNOWN, reason)
        self.set_state(["CBW", "CBL"], State.KNOWN, "from the geometry, or from each device's cb")
        self.set_state(["PHIT"], State.KNOWN, "from the doping")
        if len({member.at.l for member in self._family if member.at.l > 0}) == 2:
            self.set_state(["BETALL"], State.KNOWN, "the usual law; the data has only two lengths")
        if not varies["l"]:
            self.set_state(["BETALT"], State.KNOWN, "the usual law; the data has one length")
        if not any(problem.several_drains for problem in problems[1:]):
            self.set_state(["VKNEEL"], State.KNOWN, "no effect at one drain voltage")
        if not any(problem.scale_known for problem in problems[1:]):
            self.set_state(
                ["VTH0W", "VTH0L", "VTH0T"], State.KNOWN, "the usual law; it needs each device's gmb"
            )
        if not all(problem.scale_known for problem in problems):
            names = [name for name in TERMS if name.startswith(("CGB", "N", "IS", "VTH0", "GAMMA", "BETA"))]
            self.set_state(names, State.UNIDENTIFIABLE, "not every device has its gmb, or a twin")
        if not all(problem.scale_known and problem.split_known for problem in problems):
            names = [name for name in TERMS if name.startswith(("GB", "IS"))]
            self.set_state(
                names, State.UNIDENTIFIABLE, "not every device has its gmb and vbody_dc, or a twin"
            )

    def _describe(self, found: list[Member]) -> None:
        findings, bias = self.findings, self._reference.bias
        findings.conditions = {
            name: value * (1 if name == "r_sense" else self.rows.sign) + 0.0
            for name, value in bias._asdict().items()
        }
        for at, _, problem in found:
            place, records = f"{label(at)}: " if found[1:] else "", problem.records
            if problem.refusal and problem is not self._reference:
                findings.serious.append(f"{place}This device was left out. {problem.refusal}")
            elif not problem.refusal:
                warnings = [*problem.known.warnings, *problem.artefacts.warnings(records)]
                findings.warnings += [place + warning for warning in warnings]
            if records.charging:
                first = format_quantity(records.charging, "s", 2)
                findings.notes.append(
                    f"{place}The drain node's RC delay is visible for the first {first}. "
                    "Those samples were left out."
                )
        unmatched = ~np.isin(np.arange(len(self.rows)), np.concatenate([member.rows for member in found]))
        if (self.rows.reasons[unmatched] == "not a pulsed record").any():
            findings.notes.append(
                "DC rows of another size, temperature or die than the records were not used."
            )
        if found[1:]:
            findings.notes.append(
                f"The card's main values are those of the device with {label(found[0].at)}."
            )

    def start_values(self, held: Values, chosen: Index) -> Values:
        values = {name: p.default for name, p in self.parameters.items()} | self._reference.rough
        if self._heated and self._reference not in self._heated:
            values |= {name: self._heated[0].rough[name] for name in HEATING}
        values |= held
        values = {n: min(max(v, self.parameters[n].low), self.parameters[n].high) for n, v in values.items()}
        terms = [self.parameters[name] for name in family.LEADING_TERMS if name not in held]
        if terms and self._family[1:]:
            values |= family.start_terms(self._family, self.derive(values), terms)
        return {name: value for name, value in values.items() if name not in held}

    def _device_errors(self, specimen: int, chosen: Index) -> Callable[[Values], Vector]:
        """The residuals at one device's ``chosen`` points, from the card's values with the derived ones."""
        member, points = self._family[specimen], self.points.iloc[chosen]
        figures = [name for name in points["figure"] if name]
        level = member.problem.rough["IDDC"] if specimen else np.nan
        own = points["own"].to_numpy()[: len(points) - len(figures)]
        transient = member.problem.weighted_errors(own, self._noise, level)
        targets = self._steady_targets(member)

        @lru_cache(_CACHED_TRIALS)
        def errors(body: FloatingBody, heating: tuple[float, ...], power: float) -> Vector:
            found = steady_figures(body, member.problem.bias) if figures else {}
            steady = [_STEADY_RESIDUAL * _deviation(name, found[name], *targets[name]) for name in figures]
            return np.append(transient(body, dict(zip(HEATING, heating, strict=True)), power), steady)

        return lambda values: errors(
            scaled_device(values, member.at),
            tuple(values[name] for name in HEATING),
            reference_power(values, self._reference.bias, member.at.w),
        )

    def objective(self, chosen: Index) -> Objective:
        specimen = self.points["specimen"].to_numpy()[chosen]
        devices = [self._device_errors(one, chosen[specimen == one]) for one in np.unique(specimen).tolist()]

        def residuals(values: Values) -> Vector:
            try:
                full = self.derive(values)
                return np.concatenate([errors(full) for errors in devices])
            except (ValueError, ArithmeticError):  # a trial so wild that it has no steady state
                return np.full(chosen.size, np.nan)

        return Objective(residuals)

    def errors(self, values: Values, chosen: Index) -> Vector:
        """Shares of each device's peak. Of the steady state, only the current's relative error counts."""
        points = self.points.iloc[chosen]
        sigma = np.array(
            [self._family[s].problem.sigma[p] for s, p in zip(points["specimen"], points["own"], strict=True)]
        )
        factor = np.minimum(sigma, max(sigma.min(), _FULL_COUNT)) / self._noise
        residuals, steady = super().errors(values, chosen), (points["figure"] != "").to_numpy()
        errors = residuals * factor
        level = (points["figure"] == "IDDC") * np.abs(residuals) * self._level_sigma / _STEADY_RESIDUAL
        # The steady points never lower the rms error of the records.
        rms = np.sqrt(np.mean(errors[~steady] ** 2))
        return np.asarray(np.where(steady, np.maximum(level, rms), errors))

    def violations(self, values: Values) -> Vector:
        if not self._family[1:]:
            return self._reference.violations(values)
        # Only the capacitances matter here, so the derived values need not be right.
        stand_in = dict.fromkeys(self.derived, 1.0) | values
        bodies = [scaled_device(stand_in, member.at) for member in self._family]
        return np.maximum(np.log([body.cgb / body.cb for body in bodies]), 0.0)

    def substitutes(self, values: Values) -> Iterator[tuple[str, Values]]:
        scale_is_open = self.state("GMB") == State.REDUNDANT
        for change in more_diode(values, self._reference.bias, self.state("N").is_held, scale_is_open):
            yield "GB", change

    def derive(self, values: Values) -> Values:
        return with_derived(values, self._reference.bias)

    def review(self, outcome: Outcome) -> None:
        values, findings = outcome.values, self.findings
        if values["HEAT"]:
            findings.warnings.append(
                f"The records hold self-heating, or a probe's settling: {percent(values['HEAT'])} of the "
                f"current, with a time constant of {format_quantity(values['TAUHEAT'], 's', 2)}. It was "
                "fitted as HEAT. soifit's predicted records include it, and the files for simulators do not."
            )
        elif values["TSETTLE"] < LONGEST_THERMAL / _THERMAL_MARGIN:
            findings.warnings.append(
                f"The overshoot decays in {format_quantity(values['TSETTLE'], 's', 2)}, which is as fast as "
                "self-heating. Check that a body-tied twin shows no such overshoot."
            )
        if self._reference.known.cb_is_estimate:
            findings.warnings.append(
                "CB is an estimate, good to a factor of about two. GD, GB, IS and CGB are proportional to "
                "CB, and their intervals do not include its uncertainty. TAU and the curves do not depend "
                "on it. If you know CB, give --set cb=VALUE."
            )
        if values["CGB"] > _FULL_COUPLING * values["CB"] and self.state("CGB") != State.UNIDENTIFIABLE:
            findings.failures.append(
                "The records need the body to jump by more than the gate does. Check gmb, and its unit."
            )
        if self._reference.several_drains and np.sqrt(np.mean(outcome.errors**2)) > _LARGE_MISFIT / 2:
            findings.serious.append(
                "One card follows the records at these drain voltages poorly. The usual cause is impact "
                "ionization or GIDL at the higher ones, and this card models neither. Keep the lowest drain "
                "voltage with --where, or fit inside your own model with --host."
            )
        self._report_quantisation()
        varies = family.varying(self._family)
        stated = [name for name, value in self._family[0].at._asdict().items() if np.isfinite(value)]
        if single := [_NOUNS[name] for name in stated if not varies[name]]:
            findings.warnings.append(
                f"All records have the same {joined(single)}. At other values, the card uses the usual "
                "scaling laws. They were not fitted, and can be wrong by a factor of several."
            )
        if self._family[1:]:
            self._compare_devices(outcome)

    def _report_quantisation(self) -> None:
        if share := max(member.problem.records.step / member.problem.peak for member in self._family):
            said = self.findings.failures if share > _COARSEST_STEP else self.findings.warnings
            said.append(
                f"The current is quantised in steps of {percent(share)} of the peak overshoot, with too "
                "little noise to average them out. Use a finer range of the scope, with an offset."
            )

    def _compare_devices(self, outcome: Outcome) -> None:
        """A table of how well each device follows the card, and warnings for those that do not."""
        used = self.points[outcome.used]
        rows: list[list[float | str | None]] = []
        scattered: list[float] = []
        for specimen, member in enumerate(self._family):
            at, _, problem = member
            own = ((used["specimen"] == specimen) & (used["figure"] == "")).to_numpy()
            rms = float(np.sqrt(np.mean(outcome.errors[own] ** 2))) if own.any() else 0.0
            found = steady_figures(scaled_device(outcome.values, at), problem.bias)
            level = found["IDDC"] / problem.rough["IDDC"] - 1 if specimen else 0.0
            peak = problem.peak / problem.records.id_dc
            rows.append([label(at), peak, rms, level, found["TSETTLE"], self.rows.sign * found["VBDC"]])
            faults = (
                [f"its transients are {percent(rms)} of its peak off, rms"] if rms > _LARGE_MISFIT else []
            )
            if abs(level) > max(_LARGE_MISFIT * peak, _USUAL_SCATTER * self._level_sigma):
                faults.append(f"the card's steady current is {percent(level)} off")
            elif abs(level) > _LARGE_MISFIT * peak:
                scattered.append(abs(level))
            for name, key in (("GMB", "gmb"), ("VBDC", "vbody_dc")):
                target = self._steady_targets(member).get(name)
                if target and abs(_deviation(name, found[name], *target)) > Z_95:
                    faults.append(f"its {key} is {target[0]:.3g}, and the card has {found[name]:.3g}")
            if faults:
                self.findings.serious.append(
                    f"The device with {label(at)} does not follow the others: {'; '.join(faults)}."
                )
        if scattered:
            self.findings.warnings.append(
                f"The devices' steady currents scatter by up to {percent(max(scattered))} about the card's. "
                'The errors of the fit leave that out, and the table "Devices" lists it.'
            )
        columns = ["device", "peak overshoot", "rms error", "error of Id(dc)", "TSETTLE", "VBDC"]
        units = ["", "%", "%", "%", "s", "V"]
        self.findings.tables.append(Table(title="Devices", columns=columns, units=units, rows=rows))

    def _steady_targets(self, member: Member) -> dict[str, tuple[float, float]]:
        """What is known of a device's steady state, each value with its sigma."""
        problem = member.problem
        values, targets = problem.derive(problem.rough), {"IDDC": (problem.rough["IDDC"], self._level_sigma)}
        for name, is_known in (("GMB", True), ("VBDC", problem.split_known)):
            if problem.scale_known and is_known:
                targets[name] = (values[name], problem.known.sigmas.get(name) or _STEADY_SIGMAS[name])
        return targets


def _deviation(name: str, value: float, target: float, sigma: float) -> float:
    return (value - target if name == "VBDC" else float(np.log(value / target))) / sigma
