"""Fitting what only pulsed records show, such as the junction capacitance, inside a host."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.body.binning import binned, charging_ends
from soifit.blocks.body.records import sample_counts
from soifit.blocks.body.stimulus import Stimulus, read_stimulus
from soifit.blocks.host import wrapper
from soifit.blocks.host.base import HostExtraction
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.points import Objectives
from soifit.blocks.host.records import MOST_PULSES, Records
from soifit.cards.compose import percent
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Objective, State, Vector
from soifit.fitting.recipe import Stage
from soifit.fitting.solver import COARSE, Solver
from soifit.measurements.table import numbers, origin
from soifit.simulators.host import Placement
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import InputError
from soifit.support.statistics import running_median

_STEP = 0.02  # of finite differences, in prior sigmas: a transient's time steps make it a little rough
_VISIBLE = 6.0  # sigmas of noise that an overshoot has to reach
_NEEDS_MORE = 0.015  # of the overshoot, rms beyond the noise: from here on, GD and GB are tried
_WORTH_IT = 0.5  # of the misfit, which GD and GB have to take away
_CONDUCTANCE_GRID = np.logspace(-10, -1, 10)  # S/m
_START_FACTORS = (10.0, 100.0)  # on the host's own value, where the fit from that misses
_PILOT_RECORDS = 2  # the largest ones give the start
_SAME_FILE = 0.01  # of the overshoot
_FLAT = 0.2  # of the measured overshoot: a host that gives less has next to none
_CURRENTS_FIRST = (
    "Fit the recipe body-currents to DC sweeps first, and give its model.lib to --host. `soifit run` does "
    "both steps."
)
_ACCURACY = Parameter(
    "OVERSHOOT_GAIN",
    "",
    "factor on the simulated overshoot; not a parameter of the model",
    1.0,
    0.002,
    kind="auxiliary",
)
_WHY_ACCURACY = (
    "the simulator's time steps and the DC fit leave the overshoot slightly uncertain, and the other "
    "parameters' intervals include that"
)


class PulsedExtraction(HostExtraction):
    """Each bias of each device has a free gain, so that an error of the channel is no error of the body."""

    pools_repeats = False
    why_channel_is_unchecked = (
        "The host's channel was not checked, because this fit uses only pulsed records. `soifit simulate` "
        "compares a model file with DC sweeps."
    )

    def __init__(self, model: HostModel) -> None:
        host, transistors, rows = model.host, model.transistors, model.transistors.rows
        if not (isinstance(host, SpiceHost) and host.is_soi):
            raise InputError(f"{host.origin}: has no floating body. Name an SOI transistor with --model.")
        rows.leave_out(~transistors.pulsed, "not a pulsed record")
        rows.leave_out(transistors.tied, "the body is tied")
        rows.leave_out_flagged()
        stimulus = self._stimulus(model)
        rows.leave_out(
            ~(stimulus.elapsed > numbers(rows.data, "t_edge", 0.0)), "before the gate's edge has ended"
        )
        rows.leave_out(
            stimulus.settings[2] > MOST_PULSES, f"after pulse {MOST_PULSES}, the last one simulated"
        )
        rows.require_some("A record needs samples of id after the gate comes on, with no vb.")
        points, linked, point = self._binned(model, stimulus)
        super().__init__(model, points, model.own, {})
        self.parameters[_ACCURACY.name] = _ACCURACY
        self.set_state([_ACCURACY.name], State.GIVEN, _WHY_ACCURACY)
        self._simulated: dict[bytes, Vector] = {}
        self.links, self._host = (linked, point), host
        timing = Stimulus(stimulus.records, points["record"].to_numpy(), points["t"].to_numpy())
        self._records = Records(host, transistors, timing, points["row"].to_numpy())
        self._measured, self._group = points["id"].to_numpy(), points["group"].to_numpy()
        self._peak = points["peak"].to_numpy()
        self._objectives = Objectives(self._simulate, self.parameters, {}, _STEP)
        self._start: Values = {}
        self._body_placement: Placement | None = None
        if not (points["peak"] > _VISIBLE * points["sigma"]).any():
            self.refusal = (
                "No overshoot is visible above the noise. Lengthen the off-time, and average more shots."
            )
            self.simulate_written_file()
        else:
            self._find_start()
            self._explain_a_misfit()

    @staticmethod
    def _stimulus(model: HostModel) -> Stimulus:
        """With a record for each device and temperature."""
        whole, table = read_stimulus(model.transistors.rows, {}), model.transistors.table
        keys = pd.DataFrame(
            {"record": whole.record, "device": model.transistors.rows.specimen, "temp": table["temp"]}
        )
        groups = keys[whole.record >= 0].groupby(list(keys.columns))
        record = groups.ngroup().reindex(keys.index, fill_value=-1).to_numpy().astype(np.intp)
        return Stimulus([whole.records[place] for place in groups["record"].first()], record, whole.elapsed)

    @staticmethod
    def _binned(model: HostModel, stimulus: Stimulus) -> tuple[pd.DataFrame, Index, Index]:
        rows = model.transistors.rows
        current, samples = rows.optional("id"), sample_counts(rows)
        points = binned(stimulus, current, samples, rows.usable).points
        if not np.median(points["id"]) > 0:
            raise InputError(
                f"{origin(rows.data)}: the drain current has the wrong sign for type {rows.type}. Check the "
                "type and the probes."
            )
        ends = charging_ends(points, len(stimulus.records), float(np.ptp(points["id"])))
        rows.leave_out(stimulus.elapsed < ends[stimulus.record], "the drain node is still charging")
        points, linked, point = binned(stimulus, current, samples, rows.usable)
        first = linked[np.unique(point, return_index=True)[1]]
        phases = [stimulus.records[place] for place in points["record"]]
        keys = zip(
            rows.specimen[first], rows.temperature_level[first], (one.bias for one in phases), strict=True
        )
        group = pd.factorize(pd.Series(list(keys)))[0]
        smooth = pd.Series(running_median(points["id"].to_numpy(), points["record"].to_numpy(), 3)).groupby(
            group
        )
        columns = {
            "row": first,
            "curve": points["record"],
            "specimen": rows.specimen[first],
            "group": group,
            "peak": np.maximum(smooth.transform("max") - smooth.transform("min"), points["sigma"]),
            "t_off": [one.t_off for one in phases],
            "vdd": [one.bias.vdd for one in phases],
            **{name: numbers(rows.data, name)[first] for name in ("w", "l", "temp")},
        }
        return points.assign(**columns), linked, point

    def _find_start(self) -> None:
        """A rough fit of the host's own parameters; then, if that misses, of GD and GB with them."""
        values = {name: parameter.default for name, parameter in self.parameters.items()}
        names = [name for name, parameter in self.parameters.items() if parameter.kind == "model"]
        scales, every = self.model.recipe.file.residuals, np.arange(len(self.points))
        sizes = (
            self.points.groupby("record")["id"].agg(np.ptp) / self.points.groupby("record")["peak"].first()
        )
        largest = np.flatnonzero(self.points["record"].isin(sizes.nlargest(_PILOT_RECORDS).index))
        noise = float(np.mean((self.points["sigma"] / self._peak) ** 2))

        def misfit_of(trial: Values) -> float:
            squares = np.nan_to_num(np.mean(self._simulate([trial], every) ** 2), nan=np.inf)
            return float(np.sqrt(max(squares - noise, 0.0)))

        def fitted_from(trial: Values) -> Values:
            return Solver(self, largest, scales, trial).fit(trial, names, COARSE)

        values = fitted_from(values)
        if misfit_of(values) > _NEEDS_MORE and (others := self._other_starts(values, names)):
            values = min(values, fitted_from(min(others, key=misfit_of)), key=misfit_of)
        self._start, misfit = values, misfit_of(values)
        if not misfit > _NEEDS_MORE or "b" not in self._host.pins:
            return
        tied = [replace(one, is_tied=True) for one in self.model.transistors.instances]
        self._body_placement = self._host.place_for_fit(tied)
        self.parameters |= {one.name: one for one in wrapper.CONDUCTANCES}
        self._objectives = Objectives(self._simulate, self.parameters, {}, _STEP)
        # Their ratio sets the body's potential and their sum its time constant, so both move at once.
        trials = [values | {"GD": size, "GB": size} for size in _CONDUCTANCE_GRID.tolist()]
        solver = Solver(self, every, scales, trials[0])
        trial = min(trials, key=lambda one: np.nan_to_num(np.mean(solver.residuals(one) ** 2), nan=np.inf))
        trial = solver.fit(trial, [*names, *(one.name for one in wrapper.CONDUCTANCES)], COARSE)
        if np.mean(solver.residuals(trial) ** 2) - noise < (_WORTH_IT * misfit) ** 2:
            self._start = trial
            self.findings.serious.append(
                f"The host's own currents miss the records by {percent(misfit)} of the overshoot, so GD and "
                f"GB were added to its body. Only the sub-circuit {wrapper.name_of(self._host)} has them, "
                f"and {self._host.name} itself does not. They hold near the measured temperature and biases "
                "only. Fitting the body's currents to DC sweeps is better."
            )
            return
        self._body_placement = None
        for one in wrapper.CONDUCTANCES:
            del self.parameters[one.name]
        self._objectives = Objectives(self._simulate, self.parameters, {}, _STEP)

    def _other_starts(self, values: Values, names: Sequence[str]) -> list[Values]:
        """A junction capacitance far under the gate's has no effect, so a fit that starts there stays."""
        return [
            values | {p.name: factor * p.default}
            for p in (self.parameters[name] for name in names)
            for factor in _START_FACTORS
            if p.log and factor * p.default < p.high
        ]

    def _explain_a_misfit(self) -> None:
        """The body's DC currents shape the records, and this fit cannot change them."""
        current = pd.Series(self._currents(self._start, np.arange(len(self.points)))).groupby(self._group)
        swing = (current.transform("max") - current.transform("min")).to_numpy() / self._peak
        is_visible = self._peak > _VISIBLE * self.points["sigma"].to_numpy()
        if not (swing[is_visible] < _FLAT).all():
            self.findings.misfit_cause = (
                "Check that the host is the model of this device, and that its body currents are fitted, "
                f"since they shape the records. {_CURRENTS_FIRST}"
            )
            return
        self.findings.misfit_cause = (
            f"With the host's body currents, the simulation has almost no overshoot. {_CURRENTS_FIRST}"
        )
        # No further record would help.
        self.parameters |= {
            name: replace(one, remedy=_CURRENTS_FIRST) for name, one in self.parameters.items()
        }

    def start_values(self, held: Values, chosen: Index) -> Values:
        return self._start

    def stages(self) -> tuple[Stage, ...]:
        added = tuple(one.name for one in wrapper.CONDUCTANCES)
        return (
            (*super().stages(), Stage(name="conductances", fit=added))
            if self._body_placement
            else super().stages()
        )

    def state_of(self, values: Values) -> Values:
        return self.model.switched(self.model.own, values)

    def _currents(self, values: Values, chosen: Index) -> Vector:
        placement, settings = (
            self._body_placement or self.model.placement,
            self.model.settings(self.state_of(values)),
        )
        found = np.full(len(self.points), np.nan)
        for shot in (shot for shot in self._records.shots if np.isin(shot.places, chosen).any()):
            if self._body_placement:
                width = self.model.transistors.instances[shot.device].values["w"]
                shot = wrapper.around(shot, width, values, self.rows.sign)
            # The engine asks again, for other points of the same records.
            if (key := repr((settings, shot.rest, shot.places[0])).encode()) not in self._simulated:
                self._simulated[key] = self._records.currents(placement, settings, [shot])[shot.places]
            found[shot.places] = self.rows.sign * self._simulated[key]
        level = pd.Series(found).groupby(self._group).transform("min").to_numpy()
        return np.asarray(level + (found - level) * values[_ACCURACY.name])[chosen]

    def _against_data(self, current: Vector, chosen: Index) -> Vector:
        measured, group = self._measured[chosen], self._group[chosen]
        known = np.nan_to_num(current)
        gain = np.bincount(group, known * measured) / np.maximum(np.bincount(group, known**2), 1e-300)
        return np.asarray((gain[group] * current - measured) / self._peak[chosen])

    def _simulate(self, trials: Sequence[Values], chosen: Index) -> Vector:
        return np.array([self._against_data(self._currents(values, chosen), chosen) for values in trials])

    def objective(self, chosen: Index) -> Objective:
        return self._objectives(chosen)

    def appended_text(self, values: Values) -> str:
        return wrapper.subcircuit(self._host, values) if self._body_placement else ""

    def written_name(self) -> str:
        return wrapper.name_of(self._host) if self._body_placement else self._host.name

    def difference_from_fit(self, outcome: Outcome, values: Values) -> float:
        linked, point = self.links
        written = self.rows.sign * self.findings.columns["id_model"][linked]
        every = np.arange(len(self.points))
        errors = self._against_data(np.bincount(point, written) / np.bincount(point), every)
        return (
            float(np.nan_to_num(np.abs(errors[outcome.used] - outcome.errors), nan=np.inf).max()) / _SAME_FILE
        )
