"""From a result to the next measurement: choose a design, rehearse it, and say what it should give.

The rehearsal is a whole extraction of the data together with the design's simulated rows. So the forecast
goes through the same windows, choice of terms and intervals as the real data will.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from soifit.blocks import load_block
from soifit.blocks.base import Extraction
from soifit.blocks.candidates import Candidates, candidates_of
from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import METER_PRECISION
from soifit.cards.card import PLAN_FILE, Card, Forecast, NextMeasurement, card_values
from soifit.extraction.fit import fit_recipe
from soifit.extraction.result import Result
from soifit.fitting.constraints import Choices, Overrides
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import Index, State
from soifit.fitting.recipe import Recipe
from soifit.fitting.solver import Solver
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import Measurements, flagged
from soifit.planning.optimal_design import Information, best_design
from soifit.planning.plan_file import joined_plans, plan_text
from soifit.planning.pulses import PulseSpace
from soifit.planning.simulation import with_simulated
from soifit.planning.space import Design, DesignSpace
from soifit.planning.sweeps import SweepSpace
from soifit.planning.twin import TwinSpace
from soifit.planning.words import forecast_words
from soifit.support.errors import InputError, listing

_log = logging.getLogger(__name__)

_AS_CLOSE = 1.5  # times the rms error: a guess that fits worse than this is not likely
_TERM_WEIGHT = 0.25  # of a model parameter's
_SURELY_CLOSED = 0.25  # prior sigmas: half the error from which a parameter is undetermined
_NOTHING_HELPS = "No measurement that was tried, within the voltages already applied, would determine"
_PLAN_DOES_NOT_HELP = "The planned measurement would not determine"
_HOW_TO_RUN = (
    "The intervals are a forecast at 95 %. Voltages have n-type signs, and stay within those already "
    "applied. A device named new_... stands for the nearest size on your chip: enter its name and size in a "
    "copy of this file. Then extract from the old and the new data together."
)


def with_next_measurement(
    result: Result, recipe: Recipe, label: str, overrides: Overrides, progress: Callable[[str], None] | None
) -> Result:
    """``result``, whose card also says what to measure next."""
    card, candidates = result.card, candidates_of(load_block(result.card.block))
    if not candidates or not result.passed:
        return result
    wanted = [name for question in card.analysis.open for name in question.parameters]
    for names in candidates.gives.values():
        if all(name in wanted or name not in card.parameters for name in names):
            wanted += [name for name in names if name not in wanted]
    wanted = [name for name in wanted if name not in candidates.unpromised]
    if not wanted:
        return result
    if progress:
        progress("Choosing the next measurement")
    try:
        with threadpool_limits(1):
            overrides, data = replace(overrides, profile=()), _as_measured(result.fit)
            found = _Planner(result, recipe, label, data, overrides, candidates, wanted).run()
    except Exception as error:  # the card is sound, and must not be lost over its advice
        _log.debug("The next measurement could not be computed", exc_info=True)
        ours = (
            f"a fault in soifit ({type(error).__name__}). The card is not affected; --debug shows the place."
        )
        found = NextMeasurement(
            advice=f"It could not be computed: {error if isinstance(error, InputError) else ours}"
        )
    return replace(result, card=_on_card(card, found))


def _as_measured(fit: Measurements) -> Measurements:
    """The table without the fit's own columns. A device that the fit found broken stays left out."""
    own = [name for name in fit.rows if name in ("used", "reason") or str(name).endswith("_model")]
    left_out = fit.rows["reason"].str.startswith("flagged").to_numpy(bool)
    return flagged(replace(fit, rows=fit.rows.drop(columns=own)), left_out, "left out")


@dataclass
class _Planner:
    result: Result
    recipe: Recipe
    label: str
    data: Measurements
    overrides: Overrides
    candidates: Candidates
    wanted: list[str]

    def run(self) -> NextMeasurement:
        """Each kind of measurement is chosen as if those before it had been made."""
        planner, chosen, known = self._best_guess(), list[tuple[DesignSpace, Design]](), {}
        kinds = (_twin_space, _pulse_space) if self.candidates.settling_time else (_sweep_space,)
        if not kinds[-1](planner).sites:
            return NextMeasurement(
                advice="A next measurement can be planned only from plain DC sweeps, or from single pulses."
            )
        data = None
        for kind in kinds:
            planner = planner._refitted(data, planner.result.card) if data else planner
            design, parameters = planner._choose(space := kind(planner))
            if space.cells(design):
                chosen.append((space, design))
                data, known = planner._simulate(space, design.pairs())[0], known | parameters
        forecasts = self._forecasts(self._fit(data).card, known) if data else []
        left = [name for name in self.wanted if name not in {one.name for one in forecasts}]
        if not forecasts:
            return NextMeasurement(advice=f"{_NOTHING_HELPS} {listing(left, most=6)}.")
        rest = f"It would not determine {listing(left, most=6)}." if left else ""
        words = [space.words(design) for space, design in chosen]
        advice = " ".join(filter(None, [*words, forecast_words(forecasts, 8), rest]))
        try:
            content = joined_plans({space.name: space.plan(design) for space, design in chosen})
            plan = plan_text(content, f"{advice} {_HOW_TO_RUN}")
        except InputError as error:  # such as a true bipolar transistor, which has no gate
            _log.debug("%s", error)
            plan, advice = "", advice + " The data does not say enough about the devices to write a plan."
        return NextMeasurement(advice=advice, forecasts=forecasts, plan=plan)

    def _fit(self, data: Measurements, like: Card | None = None) -> Result:
        options = self.result.card.provenance.get("options", {})
        return fit_recipe(self.recipe, self.label, data, self.overrides, options, like=like)

    def _refitted(self, data: Measurements, like: Card) -> Self:
        """The planner for ``data``, with a fit that stays near ``like``. What is open stays open."""
        result = self._fit(data, like)
        analysis = result.card.analysis.model_copy(update={"open": self.result.card.analysis.open})
        result = replace(result, card=result.card.model_copy(update={"analysis": analysis}))
        return replace(self, result=result, data=_as_measured(result.fit))

    def _best_guess(self) -> Self:
        """The planner for a likelier truth than the card, whose open parameters sit at their defaults.

        Those get the block's typical values, or are fitted: the misfit that they leave will be gone once
        they are measured, and must not be copied as if it were noise.
        """
        card, typical = self.result.card, self.candidates.typical
        entries = {name: card.parameters[name] for name in self.wanted if name in card.parameters}
        held = dict.fromkeys(
            n for n, entry in entries.items() if entry.kind == "model" and not entry.adjusted
        )
        most = max(_AS_CLOSE * (card.quality.rms or 0.0), METER_PRECISION)
        for values in typical(card, set(self.wanted)) if typical else [{}]:
            changed = {
                name: card.parameters[name].model_copy(
                    update={"adjusted": True} if value is None else {"adjusted": False, "value": value}
                )
                for name, value in {**held, **values}.items()
            }
            if changed:
                guess = self._refitted(
                    self.data, card.model_copy(update={"parameters": card.parameters | changed})
                )
                if (guess.result.card.quality.rms or np.inf) < most:
                    return guess
        return self

    def _simulate(self, space: DesignSpace, cells: list[tuple[int, int]]) -> tuple[Measurements, Index]:
        return with_simulated(self.result.card, self.data, self.candidates, space, cells)

    def _choose(self, space: DesignSpace) -> tuple[Design, dict[str, Parameter]]:
        """The design, and the parameters as they are once everything is measured."""
        design, card = self._required(space), self.result.card
        if not card.analysis.open or not space.cells(space.whole()):
            return design, {}
        whole, cell_of_row = self._simulate(space, space.cells(space.whole()))
        fixed = {name.upper(): value for name, value in self.recipe.hold.items()} | dict(self.overrides.fix)
        problem = load_block(card.block).extraction(whole, fixed)
        if problem.refusal:
            raise InputError(problem.refusal)
        information = self._information(problem, card, cell_of_row, space.cells(space.whole()))
        weights = {
            name: _TERM_WEIGHT if parameter.kind == "term" else 1.0
            for name, parameter in problem.parameters.items()
            if name in self.wanted and not problem.state(name).is_held
        }
        return best_design(space, information, weights, design), problem.parameters | problem.derived

    def _required(self, space: DesignSpace) -> Design:
        """The smallest design that varies each setting on which a wanted parameter depends."""
        design = Design()
        for setting, names in self.candidates.gives.items():
            if set(names) & set(self.wanted):
                sites = [at for at, site in enumerate(space.sites) if setting in site.varies]
                stimuli = [at for at, stimulus in enumerate(space.stimuli) if setting in stimulus.settings]
                if space.sites and (sites or stimuli):
                    design = space.extended(design, [*sites, 0][0], [*stimuli, space.usual_stimulus][0])
        return design

    def _information(
        self, problem: Extraction, card: Card, cell_of_row: Index, cells: list[tuple[int, int]]
    ) -> Information:
        held = Choices(problem, self.recipe, self.label, self.overrides).held
        known = card_values(card)
        values = {name: known.get(name, parameter.default) for name, parameter in problem.parameters.items()}
        problem.adopt(values)
        moving = {
            n for n, entry in card.parameters.items() if entry.adjusted or entry.status == "undetermined"
        }
        moving |= {*self.wanted, *problem.reasons(State.ASSUMED)}
        names = [name for name in problem.parameters if name in moving and name not in held]
        window = self.recipe.window
        inside = np.array(Condition(window).evaluate(problem.points)) if window else True
        chosen = np.flatnonzero(np.broadcast_to(inside, len(problem.points)))
        linear = Solver(problem, chosen, self.recipe.residuals, values).linearise(values, names)
        return Information(linear, cell_of_row[problem.points["row"].to_numpy()[chosen]], cells)

    def _forecasts(self, card: Card, known: dict[str, Parameter]) -> list[Forecast]:
        """One for each wanted parameter that the rehearsal's ``card`` determines."""
        forecasts = []
        for name in self.wanted if card.quality.points_used else ():
            entry, parameter = card.parameters.get(name), known.get(name)
            if entry is None or entry.status in ("undetermined", "at-bound"):
                continue
            optional = entry.kind == "term" and not self.result.card.parameters.get(name, entry).adjusted
            if optional or entry.interval is None or not entry.stderr:
                forecasts.append(Forecast(name=name, optional=entry.kind == "term"))
            elif not parameter or entry.stderr < _surely_closed(parameter, entry.value):
                half = (entry.interval[1] - entry.interval[0]) / 2
                if entry.value and (name in self.candidates.relative or (parameter and parameter.log)):
                    forecasts.append(Forecast(name=name, half_width=half / abs(entry.value), relative=True))
                else:
                    forecasts.append(Forecast(name=name, half_width=half, unit=entry.unit))
        return forecasts


def _sweep_space(planner: _Planner) -> DesignSpace:
    return SweepSpace(Rows(planner.result.fit), planner.candidates)


def _pulse_space(planner: _Planner) -> PulseSpace:
    settling_time = card_values(planner.result.card)[planner.candidates.settling_time]
    return PulseSpace(Rows(planner.result.fit), planner.candidates, settling_time)


def _twin_space(planner: _Planner) -> DesignSpace:
    """It has no sites if the data has a twin already."""
    pulses, sign = _pulse_space(planner), Rows(planner.result.fit).sign
    space = TwinSpace(pulses.reference, sign, sign * float(pulses.stimuli[0].rows["id_model"].iloc[-1]))
    space.sites = space.sites if planner.candidates.twin_current and "vb" not in planner.data.rows else []
    return space


def _surely_closed(parameter: Parameter, value: float) -> float:
    """The standard error under which a real measurement should determine it too."""
    return _SURELY_CLOSED * min(parameter.derivative(value), abs(value) if parameter.log else np.inf)


def _on_card(card: Card, found: NextMeasurement) -> Card:
    """Put the forecast for each open question in front of its remedy."""
    questions = []
    for question in card.analysis.open:
        own = [one for one in found.forecasts if one.name in question.parameters]
        source = PLAN_FILE if found.plan else "The next measurement"
        computed = forecast_words(own, 4, source) if own else ""
        if not own and (found.forecasts or _NOTHING_HELPS in found.advice):
            computed = f"{_PLAN_DOES_NOT_HELP if found.forecasts else _NOTHING_HELPS} this."
        questions.append(question.model_copy(update={"remedy": f"{computed} {question.remedy}".strip()}))
    analysis = card.analysis.model_copy(update={"open": questions, "next_measurement": found})
    return card.model_copy(update={"analysis": analysis})
