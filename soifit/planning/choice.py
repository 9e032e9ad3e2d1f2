"""Which kinds of measurement a block has, and which design of each is worth its effort."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soifit.blocks.base import Extraction
from soifit.blocks.candidates import Candidates
from soifit.blocks.common.rows import Rows
from soifit.cards.card import card_values
from soifit.fitting.constraints import Choices
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import Index, State
from soifit.fitting.solver import Solver
from soifit.measurements.row_filter import Condition
from soifit.planning.optimal_design import Information, best_design
from soifit.planning.pulses import PulseSpace
from soifit.planning.rehearsal import Rehearsal
from soifit.planning.space import Design, DesignSpace
from soifit.planning.sweeps import SweepSpace
from soifit.planning.twin import TwinSpace
from soifit.support.errors import InputError

_TERM_WEIGHT = 0.25  # of a model parameter's
_NARROWED = 0.5  # an open parameter whose sigma does not shrink to this share cannot be promised


class Choice(NamedTuple):
    """``parameters`` are as they are once everything is measured.

    With ``only_terms``, the design narrows nothing but scaling terms.
    """

    space: DesignSpace
    design: Design
    parameters: dict[str, Parameter]
    only_terms: bool = False


def kinds_of(candidates: Candidates) -> list[Callable[[Rehearsal], DesignSpace | None]]:
    """In the order in which they are chosen. Each gives None if the data has nothing that it could copy."""
    return [_twin_space, _pulse_space] if candidates.settling_time else [_sweep_space]


def _sweep_space(rehearsal: Rehearsal) -> DesignSpace | None:
    space = SweepSpace(Rows(rehearsal.result.fit), rehearsal.candidates)
    return space if space.sites else None


def _pulse_space(rehearsal: Rehearsal) -> DesignSpace | None:
    settling_time = card_values(rehearsal.result.card)[rehearsal.candidates.settling_time]
    space = PulseSpace(Rows(rehearsal.result.fit), rehearsal.candidates, settling_time)
    return space if space.sites else None


def _twin_space(rehearsal: Rehearsal) -> DesignSpace | None:
    """It has no sites if the data has a twin already."""
    if (pulses := _pulse_space(rehearsal)) is None:
        return None
    sign = Rows(rehearsal.result.fit).sign
    space = TwinSpace(pulses.reference, sign, sign * float(pulses.stimuli[0].rows["id_model"].iloc[-1]))
    space.sites = space.sites if rehearsal.candidates.twin_current and "vb" not in rehearsal.data.rows else []
    return space


def choose(rehearsal: Rehearsal, space: DesignSpace) -> Choice:
    required, cells = _required(rehearsal, space), space.cells(space.whole())
    if not cells or not set(rehearsal.wanted) & rehearsal.result.card.parameters.keys():
        return Choice(space, required, {})
    whole, cell_of_row = rehearsal.simulate(space, cells)
    if (problem := rehearsal.problem(whole)).refusal:
        raise InputError(problem.refusal)
    information = _information(rehearsal, problem, cell_of_row, cells)
    weights = {
        name: _TERM_WEIGHT if parameter.kind == "term" else 1.0
        for name, parameter in problem.parameters.items()
        if name in rehearsal.wanted and not problem.state(name).is_held
    }
    design = best_design(space, information, weights, required)
    shares = zip(
        information.names, information.sigmas(space.cells(design)) / information.sigmas([]), strict=True
    )
    narrows = any(weights.get(name) == 1 and share < _NARROWED for name, share in shares)
    return Choice(space, design, problem.parameters | problem.derived, not (narrows or required.sites))


def _required(rehearsal: Rehearsal, space: DesignSpace) -> Design:
    """The smallest design that varies each setting on which a wanted parameter depends."""
    design = Design()
    for setting, names in rehearsal.candidates.gives.items():
        if set(names) & set(rehearsal.wanted):
            sites = [at for at, site in enumerate(space.sites) if setting in site.varies]
            stimuli = [at for at, stimulus in enumerate(space.stimuli) if setting in stimulus.settings]
            if space.sites and (sites or stimuli):
                design = space.extended(design, [*sites, 0][0], [*stimuli, space.usual_stimulus][0])
    return design


def _information(
    rehearsal: Rehearsal, problem: Extraction, cell_of_row: Index, cells: list[tuple[int, int]]
) -> Information:
    card, recipe = rehearsal.result.card, rehearsal.recipe
    held, known = Choices(problem, recipe, rehearsal.label, rehearsal.overrides).held, card_values(card)
    values = {name: known.get(name, parameter.default) for name, parameter in problem.parameters.items()}
    problem.adopt(values)
    moving = {n for n, entry in card.parameters.items() if entry.adjusted or entry.status == "undetermined"}
    moving |= {*rehearsal.wanted, *problem.reasons(State.ASSUMED)}
    names = [name for name in problem.parameters if name in moving and name not in held]
    inside = np.array(Condition(recipe.window).evaluate(problem.points)) if recipe.window else True
    chosen = np.flatnonzero(np.broadcast_to(inside, len(problem.points)))
    linear = Solver(problem, chosen, recipe.residuals, values).linearise(values, names)
    return Information(linear, cell_of_row[problem.points["row"].to_numpy()[chosen]], cells)
