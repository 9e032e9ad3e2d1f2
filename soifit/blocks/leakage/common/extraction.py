"""The fit that GIDL, gate tunnelling and impact ionization have in common: currents over many decades."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction, Findings
from soifit.blocks.common.drift import GAIN_DRIFT, elapsed, report_drift, require_many_curves, with_drift
from soifit.blocks.common.rows import most_measured_temperature
from soifit.blocks.leakage.common.dominance import dominance_table
from soifit.blocks.leakage.common.fit_windows import BODY_BIAS, DIODE, FitWindow, offset_name
from soifit.blocks.leakage.common.process import Process
from soifit.blocks.leakage.common.size_terms import WIDTH_PREFIXES, size_factors, term_sigma, varies
from soifit.blocks.leakage.common.terminal_currents import TERMINALS, TerminalCurrents
from soifit.cards.compose import percent
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import DeviceFactor, Index, Mask, Objective, State, Vector
from soifit.fitting.recipe import Residuals
from soifit.fitting.residuals import autocorrelation_length
from soifit.fitting.solver import ROUGH, Solver
from soifit.measurements.units import format_quantity
from soifit.models.physics import ZERO_CELSIUS
from soifit.support.errors import joined
from soifit.support.statistics import robust_sigma

Model = Callable[[Values], Vector]

FEWEST_POINTS = 8
_LEAST_RISE = 3.0  # a current that changes by less over the whole window could be any leak
_BEST_PRECISION = 1e-3
_LINEAR_BELOW = 1e-9  # of the smallest measured current
_UNEVEN_ABOVE = 0.15  # rms error from which several lengths are said not to share a card
_UNUSABLE_ABOVE = 0.5  # and from which that is a serious warning
_INEXACT_WEIGHT = 0.25
_NOTABLE_OFFSET = 0.05  # of a fitted current
_SMALL_CURRENTS = 5  # the percentile of the fitted currents that an offset may plausibly reach
_FREE_FACTORS = 1e6  # a scatter ratio
_QUIET_READINGS, _OFFSET_ROOM = 25, 1.5  # and the percentile of all readings that bounds it, with a margin
_CLEAR_OF_NOISE = 4.0  # readings that get nearer than this to their noise have no offset to fit
_POOR_CORE = 0.15  # rms
_CLEAR_CHI_SQUARE, _LARGE_GAIN = 25, 10.0  # what a second side's parameters have to gain
_FAIR_GAIN, _CLOSE_FIT = 2.0, 0.02  # the gain that is enough if no more than this rms is left
_LEAST_ASYMMETRY = 0.002  # rms; less than this can be the meters' or another current's
_FIRST_PRECISION = 0.1  # until a pilot fit has measured it
_PILOT = Residuals(robust_above=0.1, resolution=1e-4)


def too_faint(window: FitWindow, among: Mask, scale: Vector) -> bool:
    """Whether too few rows of ``among`` are in the window, or its current over ``scale`` hardly varies."""
    inside = window.inside & among
    if inside.sum() < FEWEST_POINTS:
        return True
    low, high = np.percentile(np.abs(window.measured[inside] / scale[inside]), [3, 97])
    return bool(high < _LEAST_RISE * low)


def _offsets(terminals: TerminalCurrents, windows: Sequence[FitWindow]) -> Iterator[Parameter]:
    """One offset for all rows of each terminal, for where no flat stretch of a sweep has shown it."""
    for window in windows:
        if window.inside.any():
            # An offset is in every reading. A larger one would only stand in for the model's own error.
            most = _OFFSET_ROOM * float(np.nanpercentile(np.abs(window.measured), _QUIET_READINGS))
            sigma = min(float(np.percentile(np.abs(window.measured[window.inside]), _SMALL_CURRENTS)), most)
            if most > _CLEAR_OF_NOISE * terminals.noise(window.terminal):
                name, words = offset_name(window.terminal), f"offset of {window.terminal}, with n-type signs"
                yield Parameter(name, "A", words, 0.0, sigma, low=-most, high=most, kind="auxiliary")


class LeakageExtraction(Extraction):
    """A point for each row and terminal that a window takes; the first window explains the other rows."""

    def __init__(
        self,
        terminals: TerminalCurrents,
        process: Process,
        windows: Sequence[FitWindow],
        parameters: Iterable[Parameter],
        findings: Findings,
    ) -> None:
        rows, at = terminals.rows, terminals.at
        temp = at.kelvin - ZERO_CELSIUS
        nominal = most_measured_temperature(rows, near=process.values["TNOM"])
        taken = np.any([window.inside for window in windows], axis=0)
        for reason in set(windows[0].reasons[~taken]):
            rows.leave_out(~taken & (windows[0].reasons == reason), reason)
        shared = {
            **{"vgs": at.vgs, "vds": at.vds, "vbs": at.vbs, "l": rows.number("l"), "w": at.w, "temp": temp},
            "temp_step": np.where(nominal, 0.0, temp - temp[nominal].mean()),
        }
        parts = []
        for window in windows:
            place = TERMINALS.index(window.terminal)
            own = {
                "current": window.measured,
                "background": window.background,
                "curve": rows.curves.index * 4 + place,
            }
            parts.append(rows.points(shared | own, window.inside).assign(terminal=window.terminal))
        points = pd.concat(parts).sort_values("specimen", kind="stable", ignore_index=True)
        of_the_meters = [*_offsets(terminals, windows), GAIN_DRIFT]
        super().__init__(rows, points, [*parameters, *process.parameters(), *of_the_meters])
        require_many_curves(self)
        self.absent.update(map(offset_name, TERMINALS))
        self.terminals, self.findings = terminals, findings
        self.ignored_biases = ("ve",) if process.values["BULKMOD"] else ()
        self._twins: dict[str, str] = {}
        self._process = process.values
        self._take(points)
        findings.notes += process.notes
        findings.tables.append(dominance_table(terminals, bool(process.values["BULKMOD"])))
        self._say_offsets()
        if any(DIODE in window.reasons for window in windows):
            findings.warnings.append(
                f"Up to {format_quantity(terminals.diode.max(), 'A')} flows from body to gate and rises like "
                "a forward diode, such as one that protects the gate. The points that it spoils are left out."
            )
        if BODY_BIAS in windows[0].reasons:
            findings.warnings.append(
                "With the channel on, the card holds only at the body bias nearest 0 V. For a card at "
                'another body bias, keep only the rows at that bias: --where "vb == -1".'
            )
        families = [name for name, one in self.parameters.items() if name == one.family]
        self.absent.update(prefix + name for prefix in WIDTH_PREFIXES for name in families)
        for prefix, factor in size_factors(process.values, terminals.at).items():
            if not varies(factor[self.links[0]]):
                size = "length" if prefix == "L" else "width"
                self.set_state([prefix + name for name in families], State.KNOWN, f"the data has one {size}")

    def _say_offsets(self) -> None:
        for terminal, offset in self.terminals.offset.items():
            self.findings.conditions["offset"] = terminal
            if (taken := np.abs(offset[self.links[0]])).any():
                share = float(np.max(taken / np.abs(self.measured)))
                (self.findings.warnings if share > _NOTABLE_OFFSET else self.findings.notes).append(
                    f"Up to {format_quantity(taken.max(), 'A')} of {terminal} does not change with the gate "
                    "voltage, so it is a meter's offset or junction leakage. It was subtracted before the "
                    f"fit. The column {terminal}_model includes it, and the card does not."
                )

    def _take(self, points: pd.DataFrame) -> None:
        self.points, self.links = points, (points["row"].to_numpy(), np.arange(len(points)))
        self.at = self.terminals.at.some(self.links[0])
        self._factors = size_factors(self._process, self.at)
        self._elapsed = elapsed(self.rows.data)[self.links[0]]
        self.measured: Vector = points["current"].to_numpy()
        self.uncertainty: Vector = points["background"].to_numpy() / np.abs(self.measured)  # relative
        self.inexact: Mask = np.zeros(len(points), bool)  # where the model itself is known to be rough
        self._precision: float | None = None

    def drop(self, which: Mask, reason: str) -> None:
        """Take points out of the window again."""
        self.rows.leave_out(np.isin(np.arange(len(self.rows)), self.links[0][which]), reason)
        self._take(self.points[~which].reset_index(drop=True))

    @abstractmethod
    def model(self, chosen: Index) -> Model:
        """The currents of the ``chosen`` points, with n-type signs."""

    @abstractmethod
    def guesses(self, values: Values, held: Values, chosen: Index) -> list[Values]:
        """One or more rough sets of values, as changes to ``values``."""

    def tie_sides(self, followers: Mapping[str, str], chosen: Index, insist: bool) -> bool:
        """Set the ``followers`` equal to the parameters of the device's other side, and say if that was done.

        It is not done with ``insist``, or if the ``chosen`` points show that the two sides differ. Devices
        are built symmetric, and a second set of parameters would only absorb the equation's own errors.
        """
        if insist:
            return False
        chosen = chosen[self.points["temp_step"].to_numpy()[chosen] == 0]
        every, held = self.parameters, self.held_defaults()
        self.parameters = {name: one for name, one in every.items() if name not in followers}
        if chosen.size >= 2 * FEWEST_POINTS and not self.refusal:
            values, tied = self.start_values(held, chosen), self.parameters
            self.parameters = every
            values |= {name: values[twin] for name, twin in followers.items()}
            names = [name for name, one in every.items() if self.is_piloted(one) and name not in held]
            # With a free factor for each device, as scatter would hide a difference between the sides.
            linear = Solver(self, chosen, _PILOT, values, _FREE_FACTORS).linearise(values, names)
            together, apart = (
                linear.after_gauss_newton_step(free) for free in (set(names) - set(followers), set(names))
            )
            # Against noise any clear gain counts. Against the equation's own errors it has to be a large one.
            is_noise = autocorrelation_length(apart) == 1
            needed = 1 + _CLEAR_CHI_SQUARE / chosen.size if is_noise else _LARGE_GAIN
            if np.sqrt(np.mean(apart**2)) < _CLOSE_FIT:
                needed = min(needed, _FAIR_GAIN)
            if np.mean(together**2) > needed * np.mean(apart**2) + _LEAST_ASYMMETRY**2:
                self._precision = None
                return False
            self.parameters = tied
        self._twins, self._precision = dict(followers), None
        self.derived = {name: every[name] for name in followers}
        return True

    def derive(self, values: Values) -> Values:
        return {name: values[twin] for name, twin in self._twins.items()}

    def held_defaults(self) -> Values:
        return {name: one.default for name, one in self.parameters.items() if self.state(name).is_held}

    def _with_offsets(self, chosen: Index) -> Model:
        model, terminal = self.model(chosen), self.points["terminal"].to_numpy()[chosen]
        rows_of = {offset_name(name): terminal == name for name in set(terminal)}
        rows_of = {name: own for name, own in rows_of.items() if name in self.parameters}
        return lambda values: sum((values[n] * own for n, own in rows_of.items() if values[n]), model(values))

    def objective(self, chosen: Index) -> Objective:
        model, measured = self._with_offsets(chosen), self.measured[chosen]
        weight = self._weight(chosen)

        # ln(model/measured), but defined for a model of the wrong sign too. A model of zero must not give
        # equal residuals, which a device's factor would take for a perfect fit.
        unit = np.sign(measured) * _LINEAR_BELOW * np.abs(self.measured).min()
        target = np.arcsinh(measured / unit)

        def residuals(values: Values) -> Vector:
            return np.asarray((np.arcsinh(model(values) / unit) - target) * weight)

        return with_drift(Objective(residuals), weight * self._elapsed[chosen])

    def _weight(self, chosen: Index) -> Vector:
        weight = 1 / np.hypot(1, self.uncertainty[chosen] / (self._precision or _FIRST_PRECISION))
        # An error of the model is alike in all those points, so their number does not make up for it.
        return np.where(self.inexact[chosen], np.minimum(weight, _INEXACT_WEIGHT), weight)

    def device_factor(self, chosen: Index) -> DeviceFactor:
        return DeviceFactor(self._weight(chosen))

    def errors_with_factors(self, values: Values, chosen: Index, factors: Vector) -> Vector:
        return (self.errors(values, chosen) + 1) * factors - 1

    def errors(self, values: Values, chosen: Index) -> Vector:
        return self._with_offsets(chosen)(values) / self.measured[chosen] - 1

    def start_values(self, held: Values, chosen: Index) -> Values:
        held = {name: value for name, value in held.items() if name in self.parameters}
        values = {name: parameter.default for name, parameter in self.parameters.items()} | held
        starts = [values | guess | held for guess in self.guesses(values, held, chosen)]
        return self._pilot(starts, held, chosen)

    def adopt(self, values: Values) -> None:
        if self._precision is None:
            self._pilot([values], self.held_defaults(), np.arange(len(self.points)))
        for name, term in self.parameters.items():
            if name[1:] == term.family and name[0] in self._factors:
                sigma = term_sigma(self.parameters[term.family], values[term.family], self._factors[name[0]])
                self.parameters[name] = replace(term, prior_sigma=sigma)

    def _pilot(self, starts: Sequence[Values], held: Mapping[str, object], chosen: Index) -> Values:
        """A first fit, which shows how closely the model can follow the cleanest points.

        That sets the weights: a foreign current matters once its bound is twice the error left anyway.
        """
        names = [n for n, p in self.parameters.items() if self.is_piloted(p) and n not in held]
        exact = chosen[~self.inexact[chosen]] if (~self.inexact[chosen]).sum() >= FEWEST_POINTS else chosen
        cleanest = exact[np.argsort(self.uncertainty[exact])[: max(chosen.size // 2, 3 * len(names))]]
        self._precision = _FIRST_PRECISION
        for _ in range(3):
            solver = Solver(self, chosen, _PILOT, starts[0])
            fits = [solver.fit(start, names, ROUGH) for start in starts]
            starts = [min(fits, key=lambda fit: solver.cost(fit, 0.3))]
            before = self._precision
            self._precision = max(2 * robust_sigma(self.errors(starts[0], cleanest)), _BEST_PRECISION)
            if self._precision > before / 4:
                break
        return starts[0]

    def is_piloted(self, parameter: Parameter) -> bool:
        return parameter.kind == "model"

    def violations(self, values: Values) -> Vector:
        """A parameter's bounds hold for its binned value too, down to the shortest and narrowest device."""
        reach, oversteps = {prefix: float(factor.max()) for prefix, factor in self._factors.items()}, []
        for name, base in self.parameters.items():
            if name == base.family:
                overstep, moves = 0.0, [values[prefix + name] * most for prefix, most in reach.items()]
                if any(moves):
                    low, high = (values[name] + sum(side(move, 0.0) for move in moves) for side in (min, max))
                    overstep = max(base.low - low, high - base.high, 0.0) / base.derivative(values[name])
                oversteps.append(overstep)
        return np.array(oversteps)

    def review(self, outcome: Outcome) -> None:
        report_drift(self.findings, outcome.values)
        for terminal in TERMINALS:
            if offset := outcome.values.get(offset_name(terminal)):
                self.findings.warnings.append(
                    f"An offset of {format_quantity(self.rows.sign * offset, 'A')} in {terminal} was fitted "
                    f"with the card. The column {terminal}_model includes it, and the simulator's card does "
                    "not. Zero the meter with the probes lifted."
                )
        used = self.points[outcome.used].assign(square=np.minimum(outcome.misfit**2, 1e6))
        by_length = used.groupby("l")["square"].mean() ** 0.5
        if by_length.size > 1 and by_length.max() > _UNEVEN_ABOVE:
            worst = by_length.index[int(by_length.argmax())]
            (self.findings.serious if by_length.max() > _UNUSABLE_ABOVE else self.findings.warnings).append(
                f"One parameter set, even with size terms, leaves an error of {percent(by_length.max())} rms "
                f"at L = {format_quantity(worst, 'm')}. For a card for each length, run `soifit lot` with "
                f'--by l, or for the closest fit extract each alone: --where "l == {worst:g}".'
            )

    def warn_of_fitted_core(self, host_error: str, needed: Sequence[str]) -> None:
        """``host_error`` is what the fitted core left in the host on simulated data. ``needed`` are the
        host's quantities that would replace the core."""
        if lacking := [name for name in needed if name not in self.rows.data]:
            options = " ".join(f"--column {name}=SOURCE" for name in lacking)
            self.findings.warnings.append(
                "No host model was given, so soifit estimated the channel charge from the drain current. The "
                f"error in the host is larger than this fit's: up to {host_error} on simulated FinFETs, and "
                f"more on silicon. For an exact card, add the host's {joined(lacking)} to the data: "
                f"{options}."
            )
        if (error := float(self.findings.conditions.get("core_error", 0.0))) > _POOR_CORE:
            self.findings.warnings.append(
                f"The small channel model (the core) misses the drain current by up to {percent(error)} rms, "
                "so its charge and saturation voltage are only rough estimates."
            )
