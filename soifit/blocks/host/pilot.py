"""A rough fit of all mechanisms together, which shows what flows where.

The currents of a body add up in one terminal. A mechanism cannot be given a window, or a start, before the
others are known; and the host may lack them, or have them wrong.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import ABOVE_NOISE
from soifit.blocks.common.series import METER_PRECISION
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.points import HostCurrents, Objectives, dc_points
from soifit.blocks.host.recipe import HostRecipe, Mechanism
from soifit.blocks.host.transistors import Transistors
from soifit.fitting.constraints import Choices, Overrides
from soifit.fitting.engine import Engine
from soifit.fitting.outcome import StageRecord
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Mask, Objective, Problem, Vector
from soifit.fitting.recipe import Recipe, Residuals, Stage
from soifit.measurements.row_filter import Condition
from soifit.simulators.host import Host
from soifit.simulators.process import Rejected
from soifit.support.errors import InputError
from soifit.support.statistics import robust_sigma

FEWEST_POINTS = 8
_BEST_PRECISION = 0.003
_GOOD_ENOUGH = 0.015  # rms
_LEAST_SHARE = 0.1  # of a current, at some point, for a mechanism to count as seen
_LEAST_SHARE_AGAIN, _WORTH_KEEPING = 0.02, 0.7  # in a second look: that share, and of the rms error
_MOST_CHANNEL = 0.02  # of a point's current; beyond that, an error of the host's channel would show in it
# A tight robust loss would take a whole size or temperature that is still far off for outliers.
_PLAIN = Residuals(robust_above=1.0, resolution=1e-3)
_NO_POINTS = "too few points lie in its window"
_TOGETHER = "all mechanisms together"


def window_of(mechanism: Mechanism, stage: Stage | None = None) -> str:
    terminals = " or ".join(f"terminal == '{name}'" for name in mechanism.currents)
    return " and ".join(f"({part})" for part in (terminals, mechanism.window, stage and stage.window) if part)


def inside(mechanism: Mechanism, points: pd.DataFrame, label: str) -> Mask:
    try:
        return (
            np.asarray(Condition(window_of(mechanism)).evaluate(points)) if len(points) else np.zeros(0, bool)
        )
    except InputError as error:
        raise InputError(f"{label}: window: {error}") from error


def without_channel(model: HostModel, points: pd.DataFrame) -> pd.DataFrame:
    """The points that are not the channel's own current. Each gets the column `channel` [A for W = L]."""
    leaks = [name for name, one in model.mechanisms.items() if one.off]
    state, firsts = model.switched((), {}, off=leaks), points.drop_duplicates("row")
    with model.host.explaining("simulate the rows"):
        drain = HostCurrents(model, firsts.assign(place=0)).at([state])[0]
        if drain.size and np.isnan(drain).all():
            raise Rejected(*model.host.session.complaints or ["It gave no result."])
    squares = (firsts["w"] / firsts["l"]).fillna(1.0).to_numpy() * model.transistors.multiplier[firsts["row"]]
    points = points.assign(channel=points["row"].map(pd.Series(np.abs(drain) / squares, firsts["row"])))
    if len(leaks) < len(model.mechanisms):
        return points  # a recipe of the channel itself
    own = np.where(
        points["terminal"].isin(["id", "is"]), points["row"].map(pd.Series(drain, firsts["row"])), 0.0
    )
    return points[np.abs(own) <= _MOST_CHANNEL * np.hypot(points["current"], points["noise"])].reset_index(
        drop=True
    )


class _Together(Problem):
    """The mechanisms ``on``, in the state that ``state`` makes of their values."""

    def __init__(self, pilot: "Pilot", on: Sequence[str], state: Callable[[Values], Values]) -> None:
        model, mechanisms = pilot.model, [pilot.model.mechanisms[name] for name in on]
        parameters = [
            p for one in mechanisms for p in model.parameters(one, pilot.values) if p.name in one.fitted
        ]
        # Few long curves, so that the engine's subsample of each is small.
        super().__init__(pilot.points.assign(curve=pilot.points["specimen"]), parameters)

        def simulate(trials: Sequence[Values], chosen: Index) -> Vector:
            return pilot.currents.residuals([state(values) for values in trials], chosen)

        self._objectives = Objectives(simulate, self.parameters, {})

    def objective(self, chosen: Index) -> Objective:
        return self._objectives(chosen)


class Pilot:
    """``names`` are the mechanisms that have points in their window, and ``seen`` those that the data shows.

    ``values`` are their rough values, ``parts`` each one's current at each point, and ``total`` the whole.
    ``precision`` is the typical error of that total, and ``rms`` counts the large errors too. With
    ``keeps_background``, only the recipe's own mechanisms are fitted, and the others stay as they are.
    """

    def __init__(
        self,
        model: HostModel,
        points: pd.DataFrame,
        held: Values,
        progress: Callable[[str], None],
        *,
        keeps_background: bool,
    ) -> None:
        self._kept = set(model.mechanisms) - set(model.own) if keeps_background else set()
        self.model, self.points, self.currents = model, points, HostCurrents(model, points)
        self._held, self._progress = held, progress
        self.noise: Vector = points["noise"].to_numpy()
        self.scale = np.hypot(self.currents.measured, self.currents.floor)
        self.windows = {
            name: inside(one, points, model.recipe.label) for name, one in model.mechanisms.items()
        }
        self.names = [name for name, window in self.windows.items() if window.sum() >= FEWEST_POINTS]
        self.seen = self.names if set(self.names) & set(model.own) else []
        self.values: Values = {}
        self.records: list[StageRecord] = []
        self.parts: dict[str, Vector] = {}
        self.precision, self.rms = _BEST_PRECISION, np.inf
        self._least_share = _LEAST_SHARE
        if self.seen:
            self._fit_in_turn(self.names)

    def with_second_look(self) -> "Pilot":
        """A small current shows only once the large ones fit. It is kept if it takes much misfit away."""
        unseen = [name for name in self._moving(self.names) if name not in self.seen]
        if not self.seen or len(self.names) == 1 or self.rms < _GOOD_ENOUGH:
            return self
        again = copy(self)
        again.seen, again.parts, again._least_share = self.names, dict(self.parts), _LEAST_SHARE_AGAIN
        again._fit_in_turn(unseen)
        return again if again.rms < _WORTH_KEEPING * self.rms else self

    def _fit_in_turn(self, names: Sequence[str]) -> None:
        """The stages of these mechanisms, and then all that are seen, together."""
        self._fit(list(self._stages(names)))
        if len(self.names) > 1 and (moving := self._moving(self.seen)):
            titles = {one.name for one in self.records if one.skipped not in ("", _NO_POINTS)}
            lacking = {name for stage in self._stages(moving) if stage.name in titles for name in stage.fit}
            lacking -= {name for record in self.records for name in record.parameters}
            fit = [n for name in moving for n in self.model.mechanisms[name].fitted if n not in lacking]
            self._fit([Stage(name=_TOGETHER, fit=tuple(fit))] if fit else [])

    def _moving(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._kept]

    def state(self, values: Values) -> Values:
        """The host with the mechanisms that are seen, and without the others."""
        unseen = self._moving(name for name in self.names if name not in self.seen)
        return self.model.switched(self._moving(self.seen), values, off=unseen)

    def shows(self, current: Vector, window: Mask) -> bool:
        """Whether such a current would stand out from the noise, and from the rest of the terminal's."""
        size = np.abs(current)
        stands_out = (size > ABOVE_NOISE * self.noise) & (
            size > self._least_share * np.abs(self.currents.measured)
        )
        return bool((stands_out & window).sum() >= FEWEST_POINTS)

    def misfit(self, among: Mask) -> float:
        """The typical relative error of those currents that are far above the noise."""
        large = among & (np.abs(self.currents.measured) > self.currents.floor)
        if large.sum() < FEWEST_POINTS:
            return METER_PRECISION
        errors = self.total[large] / self.currents.measured[large] - 1
        return float(np.clip(robust_sigma(errors), METER_PRECISION, 1 / ABOVE_NOISE))

    def _stages(self, names: Sequence[str]) -> Iterator[Stage]:
        mechanisms = [(name, self.model.mechanisms[name]) for name in self._moving(names)]
        early, late = (
            [(*one, getattr(one[1], kind)) for one in mechanisms] for kind in ("stages", "late_stage")
        )
        for name, mechanism, stages in (*early, *late):
            for stage in (stage for stage in stages if stage.fit):
                title = stage.name if len(self.names) == 1 else f"{name}: {stage.name}"
                yield stage.model_copy(
                    update={"name": title, "window": window_of(mechanism, stage), "select": ()}
                )

    def _fit(self, stages: Sequence[Stage]) -> None:
        """Run ``stages``, and judge again which mechanisms are seen."""
        if not stages:
            return
        model, problem = self.model, _Together(self, self._moving(self.seen), self.state)
        recipe = Recipe(
            block=model.recipe.file.block,
            window=" or ".join(f"({window_of(model.mechanisms[name])})" for name in self.seen),
            stage=tuple(stages),
            hold={name: value for name, value in self._held.items() if name in problem.parameters},
            residuals=_PLAIN,
            quality=model.recipe.file.quality,
        )
        engine = Engine(
            problem, recipe, model.recipe.label, Choices(problem, recipe, model.recipe.label, Overrides())
        )
        # The stages' numbers would start again with each trial.
        values, records = engine.run_stages(
            lambda line: self._progress("Rough fit, " + line.partition(", ")[2].partition(", its window")[0])
        )
        records = [
            replace(one, skipped=_NO_POINTS) if "its window" in one.skipped else one for one in records
        ]
        self.values, self.records = self.values | values, self.records + records
        state = self.state(self.values)
        self.total = self.currents.at([state])[0]
        for name in self.seen:
            off = model.switched((), {}, off=[name])
            self.parts[name] = self.total - (self.currents.at([state | off])[0] if off else 0)
        self.seen = [name for name in self.seen if self.shows(self.parts[name], self.windows[name])]
        is_clear = np.abs(self.currents.measured) > ABOVE_NOISE * self.noise
        if (errors := np.nan_to_num((self.total - self.currents.measured) / self.scale)[is_clear]).size:
            self.precision = max(robust_sigma(errors), _BEST_PRECISION)
            self.rms = float(np.sqrt(np.mean(np.minimum(errors**2, 1.0))))


def best_pilot(
    host: Host, transistors: Transistors, recipe: HostRecipe, held: Values, progress: Callable[[str], None]
) -> Pilot:
    """The best pilot: with the host's background or a fitted one, and with each form of a mechanism."""

    def pilots(recipe: HostRecipe) -> Iterator[Pilot]:
        model = HostModel(host, transistors, recipe)
        points = dc_points(model, {name for one in model.mechanisms.values() for name in one.currents})
        points = without_channel(model, points) if len(points) else points
        for keeps_background in (True, False) if len(model.mechanisms) > len(model.own) else (False,):
            yield Pilot(model, points, held, progress, keeps_background=keeps_background)
            if keeps_background:
                progress("The host's other body currents do not follow the data, so they are estimated too")

    def best_of(recipe: HostRecipe) -> Pilot:
        tried = []
        for pilot in pilots(recipe):
            tried.append(pilot)
            if pilot.rms < _GOOD_ENOUGH:
                break
        return min(tried, key=lambda one: one.rms).with_second_look()

    best = best_of(recipe)
    for name, form in recipe.other_forms:
        if name in best.seen and best.rms > _GOOD_ENOUGH:
            progress(f"Trying another way to fit the {name}")
            best = min(best, best_of(recipe.with_form(name, form)), key=lambda one: one.rms)
    return best
