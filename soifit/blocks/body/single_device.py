"""The records of one device at one temperature, as a problem of their own.

A rough fit of each device alone finds the artefacts in its records, and gives the joint fit its start.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from soifit.blocks.body.artefacts import (
    Artefacts,
    ArtefactSearch,
    model_free_heating,
    model_free_interference,
    orthonormal_basis,
    other_cause,
)
from soifit.blocks.body.device import device, reference_power, with_derived, with_heating
from soifit.blocks.body.known_parameters import DISTINCT_DRAINS, KnownParameters
from soifit.blocks.body.parameters import HEATING, NEED_SCALE, NEED_SPLIT, PARAMETERS, SCALE, SPLIT
from soifit.blocks.body.records import PulsedRecords
from soifit.blocks.body.start import start_values
from soifit.blocks.common.rows import Rows
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Objective, Problem, State, Vector
from soifit.fitting.recipe import Residuals
from soifit.fitting.solver import COARSE, Solver
from soifit.measurements.table import Measurements
from soifit.models.floating_body import FloatingBody
from soifit.support.errors import InputError

_ALWAYS_DERIVED = ("ALPHA", "VTH0", "BETA", "RATE", "TSETTLE", "KICK")
# Each group holds equivalent parameters. The fit uses the last one that is known, or else the first.
_GROUPS = (("GB", "TAU"), ("SPLIT", "VBDC", "GD"), ("GMB", "VTH"))
_MODEL_ERROR = 1e-3  # of the peak: no amount of averaging makes a point better than this
_LEAST_PEAK = 1e-9  # of id_dc
_GB_KNEE, _GB_LOW = 0.5, 1e-3  # of GB's start value: where its scale turns linear, and its lower bound
_ROUGH_BOUNDS = {"N": (0.7, 4.0), "ETA": (-1.0, 1.0)}  # the recipe's are not known yet
_MOST_ARTEFACTS = 3
_POOR, _BETTER = 0.01, 2.0  # a poor rough fit, as a share of the peak; the factor that counts as better

Model = Callable[[FloatingBody, Mapping[str, float], float], Vector]


class DeviceProblem(Problem):
    """``sigma`` is each point's noise as a share of the ``peak`` [A], and ``rough`` has the rough fit."""

    def __init__(self, data: Measurements, fixed: Mapping[str, float | None], found: Artefacts) -> None:
        self.artefacts = found
        self.records = records = PulsedRecords(Rows(data), found.total)
        self.known = known = KnownParameters(records, fixed)
        self.bias, self.peak = records.bias, max(records.peak, _LEAST_PEAK * records.id_dc)
        self._chosen = {
            group: next((n for n in group[::-1] if n in known.sources), group[0]) for group in _GROUPS
        }
        derived = {*_ALWAYS_DERIVED, *(n for group, one in self._chosen.items() for n in group if n != one)}
        started = start_values(records, known) | found.heating
        defaults = known.values | {name: v for name, v in started.items() if name not in known.sources}
        parameters = {
            name: replace(
                p, default=defaults.get(name, p.default), prior_sigma=known.sigmas.get(name) or p.prior_sigma
            )
            for name, p in PARAMETERS.items()
        }
        # Linear near zero: a logarithm that has run down there has no slope left to bring it back.
        gb = parameters["GB"].default
        parameters["GB"] = replace(parameters["GB"], log=False, knee=_GB_KNEE * gb, low=_GB_LOW * gb)

        t_off, _, pulse, vdd, _ = records.timing.settings
        points = records.points.assign(
            row=records.links[0][np.unique(records.links[1], return_index=True)[1]],
            curve=records.points["record"],
            specimen=0,
            t_off=t_off,
            pulse=pulse,
            vdd=vdd,
            share=records.points["overshoot"] / self.peak,
        )
        super().__init__(points, [p for name, p in parameters.items() if name not in derived])
        self.derived = {name: p for name, p in parameters.items() if name in derived}
        self.sigma = np.hypot(points["sigma"].to_numpy() / self.peak, _MODEL_ERROR)
        self.weight = np.median(self.sigma) / self.sigma / self.peak
        self.misfit = np.inf
        self.search: ArtefactSearch | None = None
        self._measured = points["id"].to_numpy()
        if found.heating:
            self._measured = self._measured + records.point_means(np.asarray(found.heating_current))
        self._interference = found.columns(records)
        self._state_what_is_known(fixed)
        self.rough = {name: p.default for name, p in self.parameters.items()}
        self.refusal = other_cause(records)
        if not self.refusal and not records.visible:
            self.refusal = (
                f"No overshoot is visible above the noise{' and the self-heating' if found.heating else ''} "
                "in any record. Leave the body unprobed, lengthen the off-time, and average more shots."
            )

    def _state_what_is_known(self, fixed: Mapping[str, float | None]) -> None:
        known, records = self.known, self.records
        sources = {name: source for name, source in known.sources.items() if name in self.parameters}
        sources |= {name: "given" for name, p in self.parameters.items() if p.kind == "process"}
        # A name that a recipe's stage lists may have changed places with its partner.
        self.absent.update(group[0] for group, one in self._chosen.items() if one != group[0])
        drains = [bias.vdd for bias in records.trusted]
        self.several_drains = several = bool(np.ptp(drains) > DISTINCT_DRAINS * max(drains))
        if not several:
            sources.setdefault("ETA", "no effect at one drain voltage")
        elif not all(records.trusted.values()):
            sources.pop("VKNEE", None)
        if not self.artefacts.heating and "HEAT" not in fixed:
            sources |= dict.fromkeys(HEATING, "the records show no self-heating")
        if self.artefacts.moves_level and "IDDC" not in sources:
            sources["IDDC"] = "the level that the drifting records were brought to"
        guessed = ["CDB", "K2", "PGT"] if several else ["CDB", "K2", "PGT", "VKNEE"]
        self.set_state(guessed, State.ASSUMED, "fixed at a guess, since these records do not determine it")
        if "GD" in known.sources and "GD" not in fixed and known.cb_is_estimate:
            self.set_state(
                ["CB"], State.ASSUMED, sources.pop("CB") + ", while the split of GD from GB rests on it"
            )
        for name, source in sources.items():
            self.set_state([name], State.GIVEN if known.sigmas.get(name) else State.KNOWN, source)

        self.scale_known = any(name in known.sources for name in ("GMB", "VTH", "N", "CGB"))
        self.split_known = several or bool({"SPLIT", "VBDC", "GD", "GB", "TAU", "IS"} & known.sources.keys())
        if not (self.scale_known and self.split_known) and not {"GD", "GB", "TAU"} & set(known.sources):
            remedy = SCALE if self.split_known else SPLIT
            self._unidentifiable(NEED_SPLIT, "the records give only the sum of GD and GB", remedy)
        if not self.scale_known:
            needing = [name for name in (*NEED_SCALE, "VBDC") if self.state(name) == State.FREE]
            self._unidentifiable(
                needing, "a current alone does not tell how many volts the body moves", SCALE
            )
        # Left free, these two would give a slightly better fit with absurd values.
        reasons = self.reasons(State.UNIDENTIFIABLE)
        for name, is_known in (("SPLIT", self.split_known), ("GMB", self.scale_known)):
            if not is_known:
                self.set_state([name], State.REDUNDANT, reasons[name])

    def _unidentifiable(self, names: Sequence[str], reason: str, remedy: str) -> None:
        self.set_state(names, State.UNIDENTIFIABLE, reason)
        for group in (self.parameters, self.derived):
            for name in set(names) & set(group) - set(self.reasons(State.KNOWN, State.GIVEN)):
                group[name] = replace(group[name], remedy=remedy)

    def weighted_errors(self, chosen: Index, noise: float, level: float = np.nan) -> Model:
        """The residuals at ``chosen`` of a device, its heating's values, and its `reference_power`.

        A point with ``noise`` has the weight 1. With a ``level`` [A], the model is scaled to settle there.
        """
        timing, measured = self.records.timing.some(chosen), self._measured[chosen]
        stated = np.where(timing.at_bias(self.bias), level, np.nan)
        for bias, trusted in self.records.trusted.items():
            if trusted and bias != self.bias:
                stated = np.where(timing.at_bias(bias), self.points["level"].to_numpy()[chosen], stated)
        weight = noise / self.sigma[chosen] / self.peak
        # Variable projection: the interference takes its best amplitudes for every trial.
        basis = orthonormal_basis(self._interference[chosen] * weight[:, None])

        def residuals(body: FloatingBody, heating: Mapping[str, float], power: float) -> Vector:
            response = timing.response(body).scaled_to(stated)
            errors = (with_heating(response, timing, heating, power).id - measured) * weight
            return np.asarray(errors - basis @ (basis.T @ errors))

        return residuals

    def objective(self, chosen: Index) -> Objective:
        errors = self.weighted_errors(chosen, float(np.median(self.sigma)))

        def residuals(values: Values) -> Vector:
            try:
                return errors(device(self.derive(values)), values, reference_power(values, self.bias))
            except (ValueError, ArithmeticError):  # a trial so wild that it has no steady state
                return np.full(chosen.size, np.nan)

        return Objective(residuals)

    def violations(self, values: Values) -> Vector:
        return np.array([max(np.log(values["CGB"] / values["CB"]), 0.0)])

    def derive(self, values: Values) -> Values:
        return with_derived(values, self.bias)

    def fit_roughly(self) -> None:
        """Sets ``rough``, the ``misfit`` of that as an rms share of the peak, and the ``search`` in it."""
        parameters = dict(self.parameters)
        for name, (low, high) in _ROUGH_BOUNDS.items():
            self.parameters[name] = replace(parameters[name], low=low, high=high)
        free = [name for name in parameters if not self.state(name).is_held]
        solver = Solver(self, np.arange(len(self.points)), Residuals.model_validate({}), dict(self.rough))
        self.rough = solver.subsample.fit(self.rough, free, COARSE)
        linear = solver.linearise(self.rough, free)
        self.parameters, self.misfit = parameters, linear.variance**0.5
        jacobian = dict(zip(free, linear.jacobian, strict=True))
        self.search = ArtefactSearch(
            self.records, self.weight, self.derive(self.rough), linear.residuals, jacobian
        )


def roughly_fitted(data: Measurements, fixed: Mapping[str, float | None]) -> DeviceProblem:
    """The problem of one device, with its artefacts found and its rough fit made."""

    def without(found: Artefacts) -> DeviceProblem:
        problem = DeviceProblem(data, fixed, found)
        if not problem.refusal:
            problem.fit_roughly()
        return problem

    problem = without(Artefacts())
    if np.isfinite(problem.misfit) and problem.misfit > max(_POOR, _BETTER * np.median(problem.sigma)):
        guesses = [
            search(problem.records, problem.weight)
            for search in (model_free_interference, model_free_heating)
        ]
        for guess in filter(None, guesses):
            with suppress(InputError):  # the guess left nothing that can be fitted
                if _BETTER * (trial := without(guess)).misfit < problem.misfit:
                    problem = trial
    for _ in range(_MOST_ARTEFACTS):
        if not problem.search or not (found := problem.search.extended(problem.artefacts)):
            break
        problem = without(found)
    return problem
