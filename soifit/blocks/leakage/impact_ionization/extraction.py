"""Fitting impact ionization."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from soifit.blocks.base import Findings
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common.channel_quantities import (
    CORRECTIONS,
    UNCERTAIN,
    UNFITTED,
    ChannelQuantities,
    find_channel_quantities,
)
from soifit.blocks.leakage.common.extraction import LeakageExtraction, Model, too_faint
from soifit.blocks.leakage.common.fit_windows import BODY_BIAS, FitWindow, ionization_window
from soifit.blocks.leakage.common.process import Process, conditions, require_current
from soifit.blocks.leakage.common.size_terms import size_factors
from soifit.blocks.leakage.common.terminal_currents import LOW_DRAIN, TerminalCurrents
from soifit.blocks.leakage.impact_ionization import parameters as known
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, State, Vector
from soifit.measurements.table import Measurements, numbers
from soifit.measurements.units import format_quantity
from soifit.models import cmg, impact_ionization
from soifit.models.physics import Array
from soifit.support.errors import listing

_LEAST_CHARGE = 0.05  # V
_NEEDS = {1: "vdseff", 2: "vgsfbeff"}
_HOST_ERROR = {1: "8 % rms", 2: "4 % rms"}
_CORE_ERROR = 0.012  # a closer fit with the core says nothing about the fit in a host
_GOOD_ENOUGH = 0.05  # rms: a first form that misses by less is not compared with the second
# The factors in ib from which adjusting the core's saturation draws a warning, and a serious one.
_NOTABLE_SHIFT, _SERIOUS_SHIFT = 1.6, 2.0


def rate(card: cmg.Parameters, inner: ChannelQuantities) -> Array:
    """Iii/Ids."""
    form = int(card["IIMOD"])
    equation = impact_ionization.field_rate if form == 1 else impact_ionization.threshold_rate
    return equation(card, inner.at, inner.quantities(card)[_NEEDS[form]])


def window(terminals: TerminalCurrents, card: cmg.Parameters, inner: ChannelQuantities) -> FitWindow:
    found = ionization_window(terminals).without(inner.gaps(), "no value from the host model")
    if inner.core:
        weak = inner.uncorrected(card)["qia"] < _LEAST_CHARGE
        found = found.without(weak, "near threshold, where the core's saturation voltage is unsure")
        found = found.without(terminals.body_step(found.inside) > 0, BODY_BIAS)
    return found


class IonizationExtraction(LeakageExtraction):
    def __init__(self, data: Measurements, fixed: Mapping[str, float | None]) -> None:
        rows, findings = Rows(data), Findings()
        require_current(rows, "id", "is")
        process = Process(rows)
        # A file that says 0 has ionization switched off, and serves the core alone.
        stated = numbers(data, "iimod")
        process.put(
            "IIMOD",
            rows.constant("iimod", 1.0) if (stated > 0).all() else float(np.fmax.reduce(stated, initial=1)),
        )
        self._form = form = int(process.values["IIMOD"])
        # Whoever names the form, one of its parameters or its host column wants that form.
        self._is_form_open = not (stated > 0).any() and not fixed and "vdseff" not in data
        process.take_operating_mode()
        process.take_oxide("EOT", "tox", required=form == 2 and "vgsfbeff" not in data)
        process.take("EPSROX", "EPSRSUB", "NBODY")
        terminals = TerminalCurrents(rows, conditions(rows, process.values)).less_offset("ib")
        inner = find_channel_quantities(terminals, process.values, [_NEEDS[form]], findings)
        found = window(terminals, process.values, inner)

        corrections = ["CORE_SHIFT", *UNFITTED]
        if form == 1:
            corrections += ["CORE_VSAT", "CORE_SERIES", "CORE_KNEE"]
            if "HFIN" not in process.values:
                corrections.append("CORE_BULK")
        auxiliaries = [CORRECTIONS[name] for name in corrections if inner.core]
        factors = size_factors(process.values, terminals.at)
        own = known.parameters(form, factors)
        super().__init__(terminals, process, [found], [*own, *auxiliaries], findings)
        self._inner, self._channel = inner.some(self.links[0]), terminals.channel[self.links[0]]

        # The recipe names the parameters of both forms.
        other_form = known.parameters(3 - form, dict.fromkeys("LWN", np.ones(1)))
        others = [*(one.name for one in other_form), *CORRECTIONS, "CORE_*"]
        self.absent.update(others)
        if foreign := [name for name in fixed if name in others and name not in self.parameters]:
            findings.warnings.append(
                f"These parameters were not held, since the fit with IIMOD = {form} does not "
                f"have them: {listing(foreign)}."
            )
        if inner.core:
            self.set_state(UNFITTED, State.ASSUMED, UNCERTAIN)
            self.model_error = _CORE_ERROR
        if np.unique(self.at.l).size == 1:
            why = "the data has one length" + (", so ALPHA1 holds the whole prefactor" if form == 1 else "")
            self.set_state(known.BY_LENGTH[form], State.INAPPLICABLE, why)
        self.hold_without_temperatures(*known.BY_TEMPERATURE[form])
        self.refusal = _why_not_visible(terminals, found, inner)
        if not self.refusal:
            self.warn_of_fitted_core(_HOST_ERROR[form], [_NEEDS[form]])

    def is_piloted(self, parameter: Parameter) -> bool:
        return parameter.kind == "model" or parameter.name in CORRECTIONS

    def model(self, chosen: Index) -> Model:
        inner, channel = self._inner.some(chosen), self._channel[chosen]
        return lambda values: np.asarray(-rate(values, inner) * channel, np.float64)

    def guesses(self, values: Values, held: Values, chosen: Index) -> list[Values]:
        inner, weight = self._inner.some(chosen), 1 / np.hypot(0.1, self.uncertainty[chosen])
        measured = np.log(-self.measured[chosen] / self._channel[chosen])

        def line(terms: list[Array], target: Vector) -> Vector:
            basis = np.array([np.ones_like(target), *terms]).T * weight[:, None]
            return np.asarray(np.linalg.lstsq(basis, target * weight)[0], np.float64)

        if self._form == 2:
            # ln(rate) is roughly linear in Vds and in the gate's drive.
            vds, drive = np.abs(inner.at.vds), inner.quantities(values)["vgsfbeff"]
            level, slope, fall = line([vds, -drive], measured)
            slope, field = max(slope, 0.5), values["ESATII"] * float(np.median(inner.at.l))
            gate = {"SII0": float(np.clip(fall / slope, 0.05, 2.0)) * (1 + 1 / field)}
            starts = [
                {"ALPHAII1": np.exp(min(level - lower, 0.0)), "BETAII2": 1 / (slope * steeper)}
                | {"BETAII1": bend, **gate}
                for lower, steeper, bend in ((0.0, 1.0, 0.0), (8.0, 3.0, 0.04))
            ]
        else:
            # ln(rate/d) is linear in 1/d.
            drop = np.maximum(np.abs(inner.at.vds) - inner.quantities(values)["vdseff"], 0.02)
            level, barrier = line([-1 / drop], measured - np.log(drop))
            starts = [{"ALPHA1": np.exp(min(level, 10.0)), "BETA0": np.clip(barrier, 0.5, 200)}]
        starts = [{name: float(value) for name, value in start.items()} for start in starts]
        self._scale_to(starts[0][known.PREFACTOR[self._form]])
        return starts

    def adopt(self, values: Values) -> None:
        prefactor, short = known.PREFACTOR[self._form], known.SHORT_CHANNEL[self._form]
        self._scale_to(max(values[prefactor], values[prefactor] + values[short] / float(self.at.l.min())))
        super().adopt(values)

    def _scale_to(self, prefactor: float) -> None:
        """The prefactor may have any size, and what adds to it has to be measured against that."""
        shortest, size = float(self.at.l.min()), max(prefactor, 1e-25)
        sigmas = {
            known.SHORT_CHANNEL[self._form]: 2 * size * shortest,
            known.BY_TEMPERATURE[self._form][1]: size / 200,
        }
        if self._form == 2:
            sigmas["LII"] = shortest / 4
        for name, sigma in sigmas.items():
            self.parameters[name] = replace(self.parameters[name], prior_sigma=sigma)

    def review(self, outcome: Outcome) -> None:
        super().review(outcome)
        plain = {name: one.default for name, one in CORRECTIONS.items() if name in self.parameters}
        may_switch = self._is_form_open and ("EOT" in self.parameters or "vgsfbeff" in self.rows.data)
        if may_switch and np.sqrt(np.mean(np.minimum(outcome.misfit**2, 1.0))) > _GOOD_ENOUGH:
            self.alternative = {"iimod": 2.0}
        if self._form == 1 and plain:
            model = self.model(np.flatnonzero(outcome.used))
            ratio = np.maximum(model(outcome.values | plain) / model(outcome.values), 1e-30)
            factor = float(np.exp(np.sqrt(np.mean(np.log(ratio) ** 2))))
            words = (
                "soifit adjusted its estimate of the saturation voltage to fit the body current. In a host "
                "that has the saturation voltage which the drain current alone suggests, this card gives a "
                f"body current that is typically off by a factor of {factor:.2g}."
            )
            advice = (
                f"{words} Give the host's value with --column vdseff=SOURCE. The other form of the model, "
                "--set iimod=2, does not need it, but may fit worse."
            )
            if factor > _SERIOUS_SHIFT:
                self.alternative = {"iimod": 2.0} if may_switch else {}
                self.findings.serious.append(advice)
            elif factor > _NOTABLE_SHIFT:
                self.findings.warnings.append(advice)
            else:
                self.findings.notes.append(words)


def _why_not_visible(terminals: TerminalCurrents, found: FitWindow, inner: ChannelQuantities) -> str:
    """Empty if ionization can be fitted."""
    driven = (
        terminals.valid & (terminals.drop > LOW_DRAIN) & (terminals.channel > terminals.channel_background)
    )
    if not terminals.size("ib").any():
        cause = (
            "the data has no body current, and in the drain current the ionization cannot be "
            "separated from the channel current"
        )
        remedy = "Measure a device with a body contact, and record ib."
    elif not driven.any():
        cause = "the channel never conducts while the drain is high"
        remedy = "Sweep the drain with the gate on."
    elif too_faint(found, driven, np.maximum(terminals.channel, 1e-30)):
        noise = format_quantity(terminals.noise("ib"), "A")
        cause = (
            f"too little of ib rises clear of its noise ({noise}) and offset. Points left out: "
            f"{found.common_reasons(driven)}"
        )
        remedy = "To see it, sweep the drain further, on a short device."
    elif not inner.core and not inner.columns:
        cause = "the drain current was not measured at enough gate voltages to find the saturation voltage"
        remedy = "Add a gate sweep of each device, or give the host model's columns with --column."
    else:
        return ""
    return f"Impact ionization is not visible: {cause}. Nothing was fitted. {remedy}"
