"""Fitting the impact ionization of the parasitic bipolar transistor."""

from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction
from soifit.blocks.bjt_ii import parasitics
from soifit.blocks.bjt_ii.currents import (
    LEAST_BIPOLAR_FALL,
    SATURATED_VDB,
    BjtConditions,
    Currents,
    is_bipolar,
)
from soifit.blocks.bjt_ii.screening import discordant_curves
from soifit.blocks.common.drift import GAIN_DRIFT, elapsed, report_drift, require_many_curves, with_drift
from soifit.blocks.common.rows import ABOVE_NOISE, Rows, most_measured_temperature
from soifit.blocks.common.series import METER_PRECISION
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import DeviceFactor, Index, Objective, State, Vector
from soifit.measurements.table import Measurements
from soifit.support.errors import counted

_PARAMETERS = (
    Parameter("CBJTII", "m/V", "prefactor, the part in 1/Leff", 0.0, 2.0, knee=1e-9),
    Parameter("EBJTII", "1/V", "prefactor, the constant part", 0.0, 2.0, knee=0.01),
    Parameter("VBCI", "V", "built-in potential of the drain junction", 0.7, 0.2),
    Parameter("ABJTII", "V^(1-MBJTII)", "steepness of the avalanche", 8.0, 1.0, log=True),
    Parameter("MBJTII", "", "grading of the drain junction", 0.4, 0.15),
    Parameter("TVBCI", "", "temperature coefficient of VBCI", 0.0, 1.0),
)
_FIGURES = (
    Parameter("M_TOP", "", "M at the strongest condition measured", 1.0, 1.0, log=True),
    Parameter("C_OVER_E", "m", "CBJTII/EBJTII, better determined than either", 0.0, 2.0, knee=1e-8),
    Parameter("VBCI_TVBCI", "V", "VBCI·TVBCI, better determined than either", 0.0, 0.7),
)
_METHODS = {
    "two runs": "The ionization current is the difference between the run with ionization and the one "
    "without it, whose columns are id_off and ib_off.",
    "bipolar": "The ionization current is the fall of the base current from its value at Vcb = 0.",
    "one run": "The ionization current is the fall of the body current from each curve's own level.",
}
_VISIBLE = 0.03  # of the background: a fall that Early effect or drift would not explain
_CURRENT_SPAN = 3.0  # between the curves of largest and smallest drain current
_LARGEST_RATE = 0.95  # Iii/id


class BjtExtraction(Extraction):
    def __init__(self, data: Measurements) -> None:
        rows = Rows(data)
        bipolar = is_bipolar(rows)
        lint, tnom = rows.constant("lint", 0.0), rows.constant("tnom", 27.0)
        self._bias = bias = BjtConditions(rows, lint, needs_length=not bipolar or "l" in data.rows)
        self._currents = currents = Currents(rows, bias)
        for column in ("id", currents.read_at):
            rows.number(column)
        noise = rows.noise(currents.read_at)
        rows.leave_out_flagged()
        rows.leave_out(bias.reversed, "the drain is below the source")
        conducts = currents.id > ABOVE_NOISE * rows.noise("id")
        rows.leave_out(~conducts, "no drain current above the noise floor")
        rows.require_some("Forward bias the body against the source, so that a collector current flows.")
        rows.leave_out(~np.isfinite(currents.scale), "no background current to compare with")
        rows.leave_out(
            currents.despiked_iii > _LARGEST_RATE * currents.id, "a junction's current, not a multiplied one"
        )

        least = LEAST_BIPOLAR_FALL if currents.method == "bipolar" else _VISIBLE
        fall = np.minimum(currents.iii, currents.despiked_iii)
        self._visible = (
            (fall >= least * np.abs(currents.background)) & (fall > ABOVE_NOISE * noise) & (bias.vdb > 0)
        )
        if currents.method == "bipolar":
            rows.leave_out(~self._visible, f"the ionization is under {100 * least:.0f} % of the base current")
        stray = np.zeros(len(rows), bool)
        if currents.method != "two runs":
            clear = self._visible & (bipolar | (fall > np.abs(currents.background)))
            stray = discordant_curves(
                rows, bias.vdb, currents, clear & rows.usable & (bias.vdb >= SATURATED_VDB)
            )
            rows.leave_out(stray, "its multiplication disagrees with that of the device's other curves")
        floor = 0.0 if currents.method == "bipolar" else noise / METER_PRECISION
        self._scale = np.hypot(currents.scale, floor)

        nominal = most_measured_temperature(rows, near=tnom) if rows.usable.any() else rows.usable
        columns = {
            **{name: rows.signed(name, 0.0) for name in ("vg", "vd", "vs", "vb")},
            "vgs": rows.signed("vg", 0.0) - rows.signed("vs", 0.0),
            "vdb": np.round(bias.vdb, 9),
            "vbs": np.round(bias.vbs, 9),
            "id": currents.id,
            "l": np.where(np.isfinite(bias.leff), bias.leff + 2 * lint, 0.0),
            "temp": bias.temp,
            "nominal": nominal.astype(int),
        }
        process = [
            Parameter("IIIMOD", "", "selects this model in BSIMSOI", 1.0, kind="process"),
            Parameter("TNOM", "°C", "the temperature at which VBCI holds", tnom, kind="process"),
            Parameter("LINT", "m", "Leff = L - 2 LINT; has to be the host model's", lint, kind="process"),
        ]
        super().__init__(rows, rows.points(columns), [*_PARAMETERS, *process])
        self._row = self.points["row"].to_numpy()
        self._top, self.ignored_biases = self._row[:0], ("ve",)
        self._references: Values = {}
        self._elapsed = elapsed(data)
        self._check_data(int(np.unique(rows.curves.index[stray]).size))
        self.hold_without_temperatures("TVBCI")
        self.absent.update([*parasitics.NAMES, GAIN_DRIFT.name])
        if currents.method == "one run" and not bipolar:
            self.parameters[GAIN_DRIFT.name] = GAIN_DRIFT
            require_many_curves(self)
        if not self.refusal and not bipolar:
            self._offer_parasitics()

    def _offer_parasitics(self) -> None:
        """Only ionization grows with the collector current, so the parasitics need several currents."""
        currents, rows = self._currents, self._row[self._bias.vdb[self._row] >= SATURATED_VDB]
        levels = pd.Series(currents.id[rows]).groupby(self.rows.curves.index[rows]).median()
        if currents.read_at != "ib" or not levels.max() > _CURRENT_SPAN * levels.min():
            self.findings.warnings.append(
                "In this data, GIDL or a body resistance could be mistaken for ionization. To tell them "
                "apart, record ib at two or more body biases."
            )
            return
        there = currents.parasitics.select(rows)
        self.parameters |= {p.name: p for p in there.parameters(currents.ib[rows], self._scale[rows])}
        self._references = there.references()
        self.findings.conditions.update(self._references)
        if not np.ptp(there.squares):
            self.set_state(["RSQUARE"], State.KNOWN, "the data has one size")

    def _check_data(self, discordant: int) -> None:
        data, findings = self.rows.data, self.findings
        findings.notes.append(_METHODS[self._currents.method])
        seen = self._row[self._visible[self._row]]
        if seen.size < max(5, 0.02 * self._row.size):
            self.refusal = (
                "Impact ionization is not visible: the body current does not fall as the drain voltage "
                "rises. Sweep the drain higher, with the gate off and the body forward biased."
            )
            return
        inverse = 1 / self._bias.leff[seen]
        several_lengths = np.ptp(inverse) > 0.01 * inverse.max()
        if not several_lengths:
            self.set_state(
                ["CBJTII"], State.INAPPLICABLE, "the data has one length, so EBJTII holds the whole prefactor"
            )
        elif "lint" not in data:
            findings.warnings.append(
                "Leff is taken as the drawn length. If the host model has a LINT, give --set lint=VALUE."
            )
        if "vg" not in data and not is_bipolar(self.rows):
            findings.warnings.append("The data has no vg: the channel is taken to be off.")
        if discordant:
            findings.warnings.append(
                f"Left out: {counted(discordant, 'curve')} whose multiplication disagrees with the device's "
                "other curves. At low current the usual cause is another leakage current. At high current "
                "it is self-heating or the body resistance."
            )
        wanted = (True, several_lengths, np.ptp(self._bias.temp[seen]) > 2)
        self.derived = {
            f.name: replace(f, kind="figure") for f, keep in zip(_FIGURES, wanted, strict=True) if keep
        }
        # The highest Vdb, then the shortest and the coldest device, also on a curve that was left out.
        bias, shown = self._bias, np.flatnonzero(self._visible & self._currents.comparable)
        shown = shown if shown.size else seen
        self._top = shown[np.lexsort((bias.temp[shown], bias.leff[shown], -bias.vdb[shown].round(3)))[:1]]

    def start_values(self, held: Values, chosen: Index) -> Values:
        """With VBCI and MBJTII at their usual values, ln(M/x) is a straight line in x^(MBJTII - 1)."""
        rows = self._row[chosen]
        rows = rows if self._visible[rows].sum() >= 3 else self._row
        rows = rows[self._visible[rows]]
        iii = self._currents.despiked_iii[rows]
        drop = np.maximum(held.get("VBCI", 0.7) + self._bias.vdb[rows], 0.05)
        height = np.log(iii / (self._currents.id[rows] - iii) / drop)
        along, weight = drop ** (held.get("MBJTII", 0.4) - 1), np.minimum(iii / self._scale[rows], 1.0) ** 2
        # Each curve has its own level, which takes up length and temperature.
        curve = np.unique(self.rows.curves.index[rows], return_inverse=True)[1]
        across, up = (
            v - (np.bincount(curve, weight * v) / np.bincount(curve, weight))[curve] for v in (along, height)
        )
        slope = -np.sum(weight * across * up) / max(np.sum(weight * across**2), 1e-300)
        abjtii = held.get("ABJTII", float(np.clip(slope, 0.5, 100.0)))
        prefactor = float(np.exp(np.average(height + abjtii * along, weights=weight)))
        if "CBJTII" in held:
            return {"ABJTII": abjtii, "EBJTII": prefactor}
        cbjtii = prefactor / 2 / float(np.mean(1 / self._bias.leff[rows]))
        return {"ABJTII": abjtii, "EBJTII": prefactor / 2, "CBJTII": cbjtii}

    def adopt(self, values: Values) -> None:
        """The prefactors have no usual size, so their start values set their defaults and scales."""
        inverse = float(np.mean(1 / self._bias.leff[self._row])) or 1e7
        whole = abs(values["EBJTII"]) + abs(values["CBJTII"]) * inverse or 1.0
        for name, knee in (("EBJTII", 0.03 * whole), ("CBJTII", 0.03 * whole / inverse), ("ABJTII", 0.0)):
            self.parameters[name] = replace(self.parameters[name], default=values[name], knee=knee)

    def objective(self, chosen: Index) -> Objective:
        scale = self._scale[self._row[chosen]]
        compare = self._currents.comparison(self._row[chosen], scale)

        def residuals(values: Values) -> Vector:
            model, measured, _ = compare(values | self._references)
            return (model - measured) / scale

        # A gain cancels in M. Only its change along a curve shows, as a slope of the background.
        rows = self._row[chosen]
        curve, since = np.unique(self.rows.curves.index[rows], return_inverse=True)[1], self._elapsed[rows]
        since = since - (np.bincount(curve, since / scale**2) / np.bincount(curve, scale**-2.0))[curve]
        return with_drift(Objective(residuals), -since * self._currents.background[rows] / scale)

    def errors(self, values: Values, chosen: Index) -> Vector:
        return super().errors(values | {GAIN_DRIFT.name: 0.0}, chosen)

    def device_factor(self, chosen: Index) -> DeviceFactor:
        rows = self._row[chosen]
        return DeviceFactor(self._currents.despiked_iii[rows] / self._scale[rows], logarithmic=False)

    def review(self, outcome: Outcome) -> None:
        report_drift(self.findings, outcome.values)
        if self._references:
            rows, currents = self._row[outcome.used], self._currents
            values, there = outcome.values | self._references, currents.parasitics.select(rows)
            self.findings.warnings += there.warnings(values, currents.ib[rows], self._scale[rows])

    def derive(self, values: Values) -> Values:
        return {
            "M_TOP": float(self._bias.multiplication(values, self._top)[0]),
            "C_OVER_E": values["CBJTII"] / (values["EBJTII"] or 1e-30),
            "VBCI_TVBCI": values["VBCI"] * values["TVBCI"],
        }
