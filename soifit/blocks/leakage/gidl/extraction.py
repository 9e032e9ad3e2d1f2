"""Fitting GIDL and GISL."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.base import Findings
from soifit.blocks.common.comparison import spread_out
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common.extraction import FEWEST_POINTS, LeakageExtraction, Model, too_faint
from soifit.blocks.leakage.common.fit_windows import FitWindow, gidl_terminal, gidl_window
from soifit.blocks.leakage.common.process import Process, conditions
from soifit.blocks.leakage.common.size_terms import size_factors, with_size_terms
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.blocks.leakage.gidl import accumulation
from soifit.blocks.leakage.gidl.accumulation import accumulation_current
from soifit.cards.compose import percent
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, State
from soifit.measurements.table import Measurements
from soifit.measurements.units import format_quantity
from soifit.models import cmg, gidl

_SOURCE = "Sweep the gate off with source and drain exchanged, or at Vd = 0 with the body reverse biased."
_DRAIN_SIDE = (
    # The field is near 1e9 V/m, so a tenth in PGIDL moves AGIDL eightfold.
    Parameter("AGIDL", "S", "prefactor", 6.055e-12, 25.0, log=True, low=1e-90, high=1e20),
    Parameter("BGIDL", "V/m", "field of the exponent", 1.5e9, 1.0, log=True, low=1e6),
    Parameter("CGIDL", "V3", "body-bias dependence", 0.5, 1.5, knee=0.05, low=0.0, high=1e3),
    Parameter("EGIDL", "V", "band bending before tunnelling starts", 0.2, 0.7, low=-1.0),
    Parameter("PGIDL", "", "power of the field", 1.0, 1.0, low=0.0, high=8.0),
)
_TGIDL = Parameter("TGIDL", "1/K", "drift of BGIDL and BGISL", -3e-3, 3e-3)
_CLOSE_ENOUGH = 0.05  # rms
_DEPTHS = (1000.0, 100.0, 30.0, 15.0)  # how far under a device's largest current a narrowed window reaches
_HIGH_DRAIN = 0.35  # V
_ACCUMULATION = [one.name for one in accumulation.PARAMETERS]
_FLAT_BANDS = (0.5, 0.9, 1.3)  # V of Vbg: start values for where accumulation begins
_NOTABLE_GATE = 0.02  # of the body's current
_EXACT, _FAR_BETTER = 3e-4, 3.0  # an rms error that needs no remedy; a factor on the error


class GidlExtraction(LeakageExtraction):
    def __init__(self, data: Measurements, fixed: Mapping[str, float | None]) -> None:
        rows = Rows(data)
        process = Process(rows)
        process.put("GIDLMOD", 1)
        process.take_operating_mode()
        process.take_oxide("EOT", "tox")
        process.take("EPSROX", "EPSRSUB")
        if not process.take_overlap_flat_band():
            process.put("VFBSD", 0.0)  # as for a doped polysilicon gate; only EGIDL - VFBSD shows
        terminals = TerminalCurrents(rows, conditions(rows, process.values))
        self._bulk = bool(process.values["BULKMOD"])
        terminals = terminals.less_offset(gidl_terminal(terminals, self._bulk))
        window = gidl_window(terminals, self._bulk)
        self._terminal = window.terminal

        drain = list(with_size_terms(_DRAIN_SIDE, size_factors(process.values, terminals.at)))
        source = [_on_the_source_side(parameter) for parameter in drain]
        super().__init__(terminals, process, [window], [*drain, *source, _TGIDL], Findings())
        if not self._bulk:
            unused = [name for name in self.parameters if name.endswith(("CGIDL", "CGISL"))]
            self.set_state(unused, State.KNOWN, "the SOI form does not use it")
        self.hold_without_temperatures("TGIDL")
        if too_faint(window, terminals.valid, np.asarray(terminals.at.w)):
            self.refusal = _why_not_visible(terminals, window)
            return
        self.absent.update(_ACCUMULATION)
        self._try_accumulation()
        twins = {one.name: one.name.replace("GISL", "GIDL") for one in source}
        if self.tie_sides(twins, np.arange(len(self.points)), insist=bool(twins.keys() & fixed.keys())):
            self.findings.notes.append(
                f"GISL is set equal to GIDL, as the data shows no difference. {_SOURCE}"
            )
        self._leave_out_the_tail()
        if self._terminal == "id" and not terminals.has("ig"):
            self.findings.serious.append(
                "The data has neither ib nor ig, so tunnelling through the drain overlap could be "
                "mistaken for GIDL. Record the gate's current too."
            )

    def _try_accumulation(self) -> None:
        """Add tunnelling to the body, if ig is large enough for it and the fit becomes far better."""
        rows, vbg = self.links[0], self.at.vbs - self.at.vgs
        gate, device = self.terminals.size("ig")[rows], self.terminals.device[rows]
        chosen = np.flatnonzero(device == np.bincount(device).argmax())
        possible = ((gate > _NOTABLE_GATE * np.abs(self.measured)) & (vbg > _FLAT_BANDS[0]))[chosen]
        if self._terminal != "ib" or possible.sum() < FEWEST_POINTS / 2 or chosen.size < 2 * FEWEST_POINTS:
            return

        def misfit(values: Values) -> float:
            weight = np.hypot(_EXACT, self.uncertainty[chosen]) ** -2
            return float(np.sqrt(np.average(self.errors(values, chosen) ** 2, weights=weight) + _EXACT**2))

        plain, held = self.parameters, self.held_defaults()
        if (without := misfit(self.start_values(held, chosen))) > _FAR_BETTER * _EXACT:
            self.parameters = plain | {one.name: one for one in accumulation.PARAMETERS}
            held |= {name: self.parameters[name].default for name in accumulation.BY_TEMPERATURE}
            values, starts = {name: one.default for name, one in self.parameters.items()}, []
            deepest = chosen[possible][vbg[chosen][possible].argmax()]
            for flat_band in (v for v in _FLAT_BANDS if v < vbg[deepest]):
                start = values | {"ACC_VFB": flat_band}
                size = np.asarray(accumulation_current(start, self.at))[deepest]
                start["ACC_J"] = float(min(abs(self.measured[deepest]), gate[deepest]) / 2 / size)
                starts += [start | guess for guess in self.guesses(start, held, chosen)]
            values = self._pilot(starts, held, chosen)
            tunnelling = np.asarray(accumulation_current(values, self.at))[chosen]
            if _FAR_BETTER * misfit(values) < without and tunnelling.max() < gate[chosen].max():
                plain = self.parameters
                plain |= {name: replace(plain[name], default=values[name]) for name in ("ACC_J", "ACC_VFB")}
                self.hold_without_temperatures(*accumulation.BY_TEMPERATURE)
        self.parameters, self._precision = plain, None

    def is_piloted(self, parameter: Parameter) -> bool:
        return super().is_piloted(parameter) or parameter.name in _ACCUMULATION

    def _leave_out_the_tail(self) -> None:
        """At low fields traps carry a current that the equation lacks. Where it cannot follow a whole curve,
        it is kept to the large currents, which set the standby power."""
        device, size = self.terminals.device[self.links[0]], np.abs(self.measured)
        depth = pd.Series(size).groupby(device).transform("max").to_numpy() / size
        held = self.held_defaults()
        # Judged on one device, so that what lengths and temperatures add is not blamed on the tail.
        busiest = device == np.bincount(device).argmax()

        def misfit(most: float) -> float:
            chosen = np.flatnonzero(busiest & (depth <= most))
            errors = self.errors(self.start_values(held, chosen), chosen)
            return float(
                1.25 * np.mean(np.abs(errors) / np.hypot(_CLOSE_ENOUGH, self.uncertainty[chosen] / 2))
            )

        if busiest.sum() < 3 * FEWEST_POINTS:
            return
        whole = best = misfit(reach := np.inf)
        for most in _DEPTHS:
            inside = (depth[busiest] <= most).sum()
            if best > 1 and 2 * FEWEST_POINTS <= inside < busiest.sum() and (now := misfit(most)) < best:
                best, reach = now, most
        if tail := (depth > reach if best < 0.75 * whole else np.zeros(depth.size, bool)).sum():
            self.findings.warnings.append(
                f"The equation cannot follow the whole curves, and is fitted to currents within a factor of "
                f"{reach:g} of each device's largest. It does not hold for the {tail} smaller ones, up to "
                f"{format_quantity(size[depth > reach].max(), 'A')}, which the report shows."
            )
        self.drop((depth > reach) & bool(tail), "in the low-field tail, which the equation cannot follow")

    def model(self, chosen: Index) -> Model:
        at = self.at.some(chosen)
        return lambda values: np.asarray(
            gidl.terminal_currents(values, at)[self._terminal] + accumulation_current(values, at), np.float64
        )

    def guesses(self, values: Values, held: Values, chosen: Index) -> list[Values]:
        """For each EGIDL of a grid, ln I is a straight line in 1/f and in (T - TNOM)/f."""
        chosen = chosen[spread_out(chosen.size, 300)]
        at, high_end = self.at.some(chosen), np.maximum(self.at.vds[chosen], 0.0)
        across = high_end - at.vgs + cmg.overlap_flat_band(values, at)
        junction = np.maximum(high_end - at.vbs, 0.01) ** 3
        collection = junction / (values["CGIDL"] + junction) if self._bulk else np.abs(at.vds)
        own = np.abs(self.measured[chosen]) + accumulation_current(values, at)
        density = np.log(own / (at.w * collection))
        delta_t = cmg.delta_t(values, at)
        trials = []
        grid = np.maximum(across.min() - np.geomspace(0.05, 2.0, 9), -0.9)
        for bending in [held["EGIDL"]] if "EGIDL" in held else grid:
            field = np.maximum(across - bending, 0.02) / gidl.field_length(values)
            steepness = field.mean() / field
            terms = [np.ones_like(field), -steepness * (1 + held.get("TGIDL", 0.0) * delta_t)]
            basis = np.array(terms if "TGIDL" in held else [*terms, -steepness * delta_t]).T
            target = density - values["PGIDL"] * np.log(field)
            solution = np.linalg.lstsq(basis, target)[0]
            slope = max(solution[1], 0.1)
            guess = {"AGIDL": np.exp(min(solution[0], 30.0)), "BGIDL": slope * field.mean(), "EGIDL": bending}
            guess["TGIDL"] = np.clip(solution[2] / slope, -5e-3, 5e-3) if solution.size > 2 else held["TGIDL"]
            trials.append((np.std(basis @ solution - target), guess))
        best = {name: float(value) for name, value in min(trials, key=lambda trial: trial[0])[1].items()}
        twins = {name: (values | best)[twin] for name, twin in cmg.TWINS.items() if name in values}
        return [best | twins]

    def review(self, outcome: Outcome) -> None:
        super().review(outcome)
        for name in ("AGIDL", "AGISL"):
            # Its prior has to be very wide, and would let an interval of many decades pass for a result.
            if (estimate := outcome.estimates[name]).stderr and estimate.stderr > estimate.value:
                note = "this data cannot separate it from the field's power and exponent"
                outcome.estimates[name] = replace(
                    estimate, status="undetermined", stderr=None, interval=None, note=note
                )
        if "ACC_J" in self.parameters:
            tunnelling = np.asarray(accumulation_current(outcome.values, self.at))[outcome.used]
            share = np.max(tunnelling / (tunnelling + np.abs(self.measured[outcome.used])))
            self.findings.warnings.append(
                f"Tunnelling between gate and body flows against GIDL, and is up to {percent(share)} of it. "
                "It was fitted as ACC_J. The column ib_model includes it, and the simulator's card does not: "
                "extract that current with gate-tunnelling."
            )
        if abs(outcome.values["PGIDL"] - 1) > 1e-9:
            self.findings.notes.append(
                "BSIM4 and BSIMSOI have no PGIDL. For those hosts, add --fix PGIDL=1 --fix PGISL=1."
            )


def _on_the_source_side(parameter: Parameter) -> Parameter:
    words = {
        key: getattr(parameter, key).replace("GIDL", "GISL") for key in ("name", "family", "description")
    }
    words["description"] += ", at the source"
    return replace(parameter, **words)


def _why_not_visible(terminals: TerminalCurrents, window: FitWindow) -> str:
    off = terminals.valid & ~terminals.conducting & (terminals.gate <= 0) & (terminals.drop > _HIGH_DRAIN)
    drain, gate = terminals.size("id"), terminals.size("ig")
    telling = off & (terminals.gate < 0) & (drain > 10 * terminals.noise("id")) & (terminals.diode < drain)
    if not off.any():
        cause = "the gate is never driven off while the drain is high"
    elif telling.any() and np.mean(gate[telling] > drain[telling] / 2) > 0.5:
        largest = drain[telling & (gate > drain / 2)].max()
        cause = (
            f"the off-state drain current, up to {format_quantity(largest, 'A')}, leaves by the gate, "
            "so it is tunnelling through the overlap: extract it with gate-tunnelling"
        )
    else:
        noise = format_quantity(terminals.noise(window.terminal), "A")
        cause = (
            f"{window.terminal} does not rise clear of its noise ({noise}) and offset as the gate goes off"
        )
    common_reasons = window.common_reasons(off)
    return (
        f"GIDL is not visible: {cause}. "
        + (f"Off-state points left out: {common_reasons}. " if common_reasons else "")
        + "Nothing was fitted. To see GIDL, drive the gate further off at full drain voltage."
    )
