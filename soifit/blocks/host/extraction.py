"""Fitting a host's own parameters to DC currents."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from soifit.blocks.common.rows import ABOVE_NOISE
from soifit.blocks.host.base import HostExtraction
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.pilot import FEWEST_POINTS, Pilot, best_pilot
from soifit.blocks.host.points import HostCurrents, Objectives
from soifit.blocks.host.recipe import HostRecipe
from soifit.blocks.host.transistors import CURRENTS, Transistors
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Values
from soifit.fitting.problem import DeviceFactor, Index, Mask, Objective, Vector
from soifit.simulators.host import Host
from soifit.support.errors import listing

_OWN_SHARE = 0.3  # of the sum of all mechanisms' sizes, for a point to be a recipe's own
_LEAST_CLEAN = 0.15  # of those points: so many have to be free of what the host lacks
_SAME_FILE = 1e-3  # the most by which the written file may differ from what was fitted
_REACH = 1e-4  # of a point's current: a smaller part of it is taken to stay that small


class DcExtraction(HostExtraction):
    """The points are those that the recipe's mechanisms rule, and where the host has all else that flows."""

    def __init__(
        self,
        host: Host,
        transistors: Transistors,
        recipe: HostRecipe,
        fixed: Mapping[str, float | None],
        progress: Callable[[str], None],
    ) -> None:
        rows = transistors.rows
        rows.leave_out(transistors.pulsed, "a pulsed record")
        rows.leave_out(~transistors.dc, "a voltage is missing")
        rows.leave_out(~transistors.tied, "the body floats, so its currents do not show")
        rows.leave_out_flagged()
        rows.require_some("A fit inside a host needs DC sweeps, with a body contact if the host is SOI.")
        held = {name: value for name, value in fixed.items() if value is not None}
        pilot = best_pilot(host, transistors, recipe, held, progress)
        model, points = pilot.model, pilot.points
        self._on = [name for name in model.own if name in pilot.seen]
        self._rest: Values = {}  # of the host's state, in the fit
        self._off = self._to_switch_off(model, pilot) if self._on else []
        own, warning = self._own_points(model, pilot) if self._on else (np.zeros(len(points), bool), "")
        rows.leave_out(
            ~np.isin(np.arange(len(rows)), points["row"][own]), "another current or the noise dominates"
        )

        shown = self._on if own.sum() >= FEWEST_POINTS else model.own
        super().__init__(model, points[own].reset_index(drop=True), shown, pilot.values)
        self._currents = HostCurrents(model, self.points, pilot.misfit(own))
        reach: dict[str, Mask] = {}
        for name in self._on if len(self._on) > 1 else ():
            moves = (np.abs(pilot.parts[name]) > _REACH * pilot.scale)[own]
            reach |= dict.fromkeys(model.mechanisms[name].priors, moves)
        self._objectives = Objectives(self._simulate, self.parameters, reach, total=len(self.points))
        self._records = [
            one for one in pilot.records if len(pilot.names) == 1 or one.name.partition(":")[0] in model.own
        ]
        self.findings.serious += filter(None, [warning])
        self._say_what_is_unseen(pilot, is_empty=own.sum() < FEWEST_POINTS)

    def _to_switch_off(self, model: HostModel, pilot: Pilot) -> list[str]:
        """The recipe's mechanisms that the data does not show, but the host would."""
        found, state = [], model.switched(self._on, pilot.values)
        for name in (name for name in model.own if name in pilot.names and name not in self._on):
            difference = (
                pilot.currents.at([state])[0] - pilot.currents.at([state | model.switched((), {}, [name])])[0]
            )
            if pilot.shows(difference, pilot.windows[name]):
                found.append(name)
        return found

    def _own_points(self, model: HostModel, pilot: Pilot) -> tuple[Mask, str]:
        window = np.any([pilot.windows[name] for name in self._on], axis=0) & np.isfinite(pilot.total)
        others = [name for name in pilot.seen if name not in model.own]
        own = np.sum([np.abs(pilot.parts[name]) for name in self._on], axis=0)
        noise = ABOVE_NOISE * pilot.noise
        if not set(pilot.names) - set(model.own):
            return window & ((own > noise) | (np.abs(pilot.currents.measured) > noise)), ""
        rules = (
            window
            & (own > noise)
            & (own > _OWN_SHARE * np.sum([np.abs(pilot.parts[name]) for name in pilot.seen], axis=0))
        )
        as_written = pilot.currents.at([model.switched(self._on, pilot.values, self._off)])[0]
        clean = rules & (np.abs(as_written - pilot.total) < pilot.precision * pilot.scale)
        if clean.sum() >= max(_LEAST_CLEAN * rules.sum(), 2 * FEWEST_POINTS):
            return clean, ""
        self._rest = pilot.state(pilot.values)
        large = [name for name in others if pilot.shows(pilot.parts[name], rules)] or [
            name for name in pilot.names if name not in model.own
        ]
        return rules, (
            "At most of these points another current flows too, which the host lacks or has wrong: "
            f"{listing(large)}. The fit and its errors include an estimate of it, but model.lib and fit.csv "
            "do not. Fit that next, in this model.lib, or fit all at once with the recipe body-currents."
        )

    def _say_what_is_unseen(self, pilot: Pilot, *, is_empty: bool) -> None:
        model = self.model
        self.unseen = unseen = model.own if is_empty else [name for name in model.own if name not in self._on]
        if is_empty:
            remedies = " ".join(dict.fromkeys(model.mechanisms[name].remedy for name in unseen))
            currents = listing(dict.fromkeys(c for name in unseen for c in model.mechanisms[name].currents))
            cause = (
                f"nothing of it stands out in {currents} from the noise and the other currents"
                if set(unseen) & set(pilot.names)
                else f"fewer than {FEWEST_POINTS} readings of {currents} lie in the recipe's window"
            )
            self.refusal = (
                f"The mechanism is not visible in this data ({listing(unseen)}): {cause}. {remedies}".strip()
            )
            self.simulate_written_file()
            return
        for name in unseen:
            fate = "It is switched off in model.lib" if name in self._off else "Your model's values stay"
            self.findings.warnings.append(
                f"Not visible in this data: {name}. In the measured range, its current stays under the noise "
                f"or under the other currents. {fate}. {model.mechanisms[name].remedy}".strip()
            )
        for name in (name for name in model.recipe.own if name in model.lacking):
            self.findings.warnings.append(
                f"Not fitted: {name}, since this version of {model.host.title} has no "
                f"{model.lacking[name][0]}."
            )

    def state_of(self, values: Values) -> Values:
        return self.model.switched(self._on, values, self._off)

    def _simulate(self, trials: Sequence[Values], chosen: Index) -> Vector:
        return self._currents.residuals([self._rest | self.state_of(values) for values in trials], chosen)

    def objective(self, chosen: Index) -> Objective:
        return self._objectives(chosen)

    def device_factor(self, chosen: Index) -> DeviceFactor:
        measured = self._currents.measured[chosen]
        return DeviceFactor(np.abs(measured) / np.hypot(measured, self._currents.fit_floor[chosen]))

    def errors(self, values: Values, chosen: Index) -> Vector:
        return self._currents.errors(self._rest | self.state_of(values), chosen)

    def difference_from_fit(self, outcome: Outcome, values: Values) -> float:
        fitted = self._currents.at([self.state_of(values)])[0]
        columns = np.array([self.findings.columns[f"{name}_model"] for name in CURRENTS])
        written = self.rows.sign * columns[self.points["place"], self.points["row"]]
        difference = np.abs(written - fitted) / np.hypot(fitted, self._currents.floor)
        return float(np.nan_to_num(difference, nan=np.inf)[outcome.used].max()) / _SAME_FILE

    def review(self, outcome: Outcome) -> None:
        outcome.stages[:] = [*self._records, *outcome.stages]
        super().review(outcome)
