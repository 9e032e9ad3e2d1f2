"""From a result to the next measurement: choose a design, rehearse it, and say what it should give.

The rehearsal is a whole extraction of the data together with the design's simulated rows. So the forecast
goes through the same windows, choice of terms and intervals as the real data will.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from soifit.blocks import load_block
from soifit.blocks.base import Extraction
from soifit.blocks.candidates import candidates_of
from soifit.cards.card import PLAN_FILE, Card, Forecast, NextMeasurement
from soifit.extraction.result import Result
from soifit.fitting.constraints import Overrides
from soifit.fitting.parameters import Parameter
from soifit.fitting.recipe import Recipe
from soifit.planning.choice import Choice, choose, kinds_of
from soifit.planning.plan_file import joined_plans, plan_text
from soifit.planning.rehearsal import Rehearsal
from soifit.planning.words import forecast_words
from soifit.support.errors import InputError, listing

_log = logging.getLogger(__name__)

_SURELY_CLOSED = 0.25  # prior sigmas: half the error from which a parameter is undetermined
_NOTHING_HELPS = "No measurement that soifit simulated, within the voltages already applied, would determine"
_NOT_PLAIN = "A next measurement can be planned only from plain DC sweeps, or from single pulses."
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
            overrides = replace(overrides, profile=())
            found = _next_measurement(Rehearsal(result, recipe, label, overrides, candidates, wanted))
    except Exception as error:  # the card is sound, and must not be lost over its advice
        _log.debug("The next measurement could not be computed", exc_info=True)
        ours = (
            f"a fault in soifit ({type(error).__name__}). The card is not affected; --debug shows the place."
        )
        found = NextMeasurement(
            advice=f"It could not be computed: {error if isinstance(error, InputError) else ours}"
        )
    return replace(result, card=_on_card(card, found, wanted))


def _next_measurement(first: Rehearsal) -> NextMeasurement:
    """Each kind of measurement is chosen as if those before it had been made."""
    rehearsal, chosen, data = first.with_likely_truth(), list[Choice](), None
    for kind in kinds_of(first.candidates):
        rehearsal = rehearsal if data is None else rehearsal.refitted(data, {})
        if (space := kind(rehearsal)) is None:
            return NextMeasurement(advice=_NOT_PLAIN)
        if space.cells((choice := choose(rehearsal, space)).design):
            chosen.append(choice)
            data = rehearsal.simulate(space, choice.design.pairs())[0]
    if data is None:
        forecasts = []
    elif all(choice.only_terms for choice in chosen):
        forecasts = _terms_shown(first, first.problem(data))
    else:
        known = {name: one for choice in chosen for name, one in choice.parameters.items()}
        forecasts = _forecasts(first, first.extract(data).card, known)
    left = [name for name in first.wanted if name not in {one.name for one in forecasts}]
    if not forecasts:
        return NextMeasurement(advice=f"{_NOTHING_HELPS} {listing(left, most=6)}.")
    rest = f"It would not determine {listing(left, most=6)}." if left else ""
    words = [one.space.words(one.design) for one in chosen]
    advice = " ".join(filter(None, [*words, forecast_words(forecasts, 8), rest]))
    try:
        content = joined_plans({one.space.name: one.space.plan(one.design) for one in chosen})
        whole = [*words, forecast_words(forecasts, len(forecasts)), rest, _HOW_TO_RUN]
        plan = plan_text(content, " ".join(filter(None, whole)))
    except InputError as error:  # such as a true bipolar transistor, which has no gate
        _log.debug("%s", error)
        plan, advice = "", advice + " The data does not say enough about the devices to write a plan."
    return NextMeasurement(advice=advice, forecasts=forecasts, plan=plan)


def _terms_shown(first: Rehearsal, problem: Extraction) -> list[Forecast]:
    """The wanted terms that ``problem`` can take or refuse. They get no interval, so no fit is needed."""
    entries, parameters = first.result.card.parameters, problem.parameters
    unfitted = [name for name in first.wanted if name in parameters and not entries[name].adjusted]
    idle = {parameters[name].family for name in unfitted if parameters[name].kind != "term"}
    return [
        Forecast(name=name, optional=True)
        for name in unfitted
        if parameters[name].kind == "term" and parameters[name].family not in idle
        if not problem.state(name).is_held
    ]


def _forecasts(first: Rehearsal, card: Card, known: dict[str, Parameter]) -> list[Forecast]:
    """One for each wanted parameter that the rehearsal's ``card`` determines."""
    forecasts, relative = [], first.candidates.relative(card)
    for name in first.wanted if card.quality.points_used else ():
        entry, parameter = card.parameters.get(name), known.get(name)
        if entry is None or entry.status in ("undetermined", "at-bound"):
            continue
        optional = entry.kind == "term" and not first.result.card.parameters.get(name, entry).adjusted
        if optional or entry.interval is None or not entry.stderr:
            forecasts.append(Forecast(name=name, optional=entry.kind == "term"))
        elif not parameter or entry.stderr < _surely_closed(parameter, entry.value):
            half = (entry.interval[1] - entry.interval[0]) / 2
            if entry.value and (name in relative or (parameter and parameter.log)):
                forecasts.append(Forecast(name=name, half_width=half / abs(entry.value), relative=True))
            else:
                forecasts.append(Forecast(name=name, half_width=half, unit=entry.unit))
    return forecasts


def _surely_closed(parameter: Parameter, value: float) -> float:
    """The standard error under which a real measurement should determine it too."""
    return _SURELY_CLOSED * min(parameter.derivative(value), abs(value) if parameter.log else np.inf)


def _on_card(card: Card, found: NextMeasurement, wanted: list[str]) -> Card:
    """Put the forecast for each open question in front of its remedy."""
    questions = []
    for question in card.analysis.open:
        own = [one for one in found.forecasts if one.name in question.parameters]
        source = PLAN_FILE if found.plan else "The next measurement"
        computed = forecast_words(own, 4, source) if own else ""
        was_tried = bool(found.forecasts or _NOTHING_HELPS in found.advice) and set(
            question.parameters
        ) <= set(wanted)
        if was_tried and not own:
            computed = f"{_PLAN_DOES_NOT_HELP if found.forecasts else _NOTHING_HELPS} this."
        questions.append(question.model_copy(update={"remedy": f"{computed} {question.remedy}".strip()}))
    analysis = card.analysis.model_copy(update={"open": questions, "next_measurement": found})
    return card.model_copy(update={"analysis": analysis})
