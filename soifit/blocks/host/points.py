"""DC currents as points to fit, with the host's simulator as their model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from soifit.blocks.common.rows import most_measured_temperature
from soifit.blocks.common.series import METER_PRECISION
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.scoring import error_floor, leakage_share
from soifit.blocks.host.transistors import CURRENTS
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, Objective, Vector
from soifit.measurements.table import numbers

_STEP = 1e-3  # of finite differences, in prior sigmas; well above the simulator's tolerance
# A derivative serves again until its own variable has moved by more (prior sigmas), or until any one
# parameter of its mechanism has by itself changed a residual by more.
_REUSED_WITHIN, _REUSED_BELOW = 0.2, 0.15
_NEARLY_ALL = 0.7


def dc_points(model: HostModel, terminals: Iterable[str]) -> pd.DataFrame:
    """A point for each usable row and measured terminal, with the columns that a recipe's windows see."""
    rows, table = model.transistors.rows, model.transistors.table
    vgs, vds, vbs = (
        np.round(rows.sign * (table[v] - table["vs"]).to_numpy(), 9) + 0.0 for v in ("vg", "vd", "vb")
    )
    voltages = {"vgs": vgs, "vds": vds, "vbs": vbs, "vdg": vds - vgs, "vdb": vds - vbs, "vgb": vgs - vbs}
    largest = max(np.abs(voltages[name][rows.usable]).max() for name in ("vgs", "vds", "vbs")) or 1.0
    columns = {
        **voltages,
        **{f"{name}_share": volts / largest for name, volts in voltages.items()},
        **{name: numbers(rows.data, name) for name in ("w", "l", "temp")},
        "nominal": most_measured_temperature(rows).astype(int),
        "has_ib": np.isfinite(numbers(rows.data, "ib")).astype(int),
        "leakage_share": leakage_share(rows),
    }
    parts = [rows.points(columns).iloc[:0].assign(terminal="", place=0, current=0.0, floor=0.0, noise=0.0)]
    for name in (name for name in CURRENTS if name in terminals and name in rows.data):
        own = {
            "current": rows.optional(name),
            "floor": error_floor(rows, name),
            "curve": rows.curves.index * len(CURRENTS) + CURRENTS.index(name),
        }
        points = rows.points(columns | own, np.isfinite(own["current"]))
        parts.append(points.assign(terminal=name, place=CURRENTS.index(name), noise=rows.noise(name)))
    return pd.concat(parts).sort_values("specimen", kind="stable", ignore_index=True)


class HostCurrents:
    """The host's currents at ``points``, with n-type signs.

    ``misfit`` is how closely the host can follow large currents. The larger it is, the smaller are the
    currents whose noise is nothing beside it, and which count in full in a fit.
    """

    def __init__(self, model: HostModel, points: pd.DataFrame, misfit: float = METER_PRECISION) -> None:
        self._model, self._simulator = model, model.host.rows(model.placement, model.transistors.table)
        self._row, self._place = points["row"].to_numpy(), points["place"].to_numpy()
        self.measured: Vector = points["current"].to_numpy()
        self.floor: Vector = points["floor"].to_numpy()
        relief = points["noise"].to_numpy() ** 2 * (METER_PRECISION**-2 - misfit**-2)
        self.fit_floor: Vector = np.sqrt(self.floor**2 - relief)

    def at(self, states: Sequence[Mapping[str, float]], chosen: Index | None = None) -> Vector:
        """A row of currents for each of ``states``, which have to name the same parameters."""
        chosen = np.arange(self._row.size) if chosen is None else chosen
        rows, which = np.unique(self._row[chosen], return_inverse=True)
        model = self._model
        with model.host.explaining("simulate the rows"):
            found = model.transistors.currents(self._simulator, rows, [model.settings(one) for one in states])
        return np.asarray(model.transistors.rows.sign * found[:, self._place[chosen], which])

    def residuals(self, states: Sequence[Mapping[str, float]], chosen: Index) -> Vector:
        """ln(model/data) for large currents, and their difference over the floor for small ones."""
        measured, floor = self.measured[chosen], self.fit_floor[chosen]
        difference = np.arcsinh(self.at(states, chosen) / floor) - np.arcsinh(measured / floor)
        return np.asarray(difference * np.where(measured < 0, -1, 1))

    def errors(self, state: Mapping[str, float], chosen: Index) -> Vector:
        measured = self.measured[chosen]
        return np.asarray(
            (self.at([state], chosen)[0] - measured)
            / np.copysign(np.hypot(measured, self.floor[chosen]), measured)
        )


class SimulatedObjective:
    """Residuals from a simulator, and their Jacobian by forward differences in as few runs as may be.

    ``simulate`` gives the residuals of some of the points for each of several sets of values. ``reach`` has,
    for a parameter, the points that it can move; parameters with the same reach share a run.

    The error of a forward difference can make parameters look determined that the data cannot separate. With
    ``is_exact`` it is taken out: each parameter's first difference is central, and gives the curvature.
    """

    def __init__(
        self,
        simulate: Callable[[Sequence[Values], Index], Vector],
        chosen: Index,
        parameters: Mapping[str, Parameter],
        reach: Mapping[str, Mask],
        step: float,
        is_exact: bool,
    ) -> None:
        self._step, self._is_exact = step, is_exact
        self._bias: dict[str, Vector] = {}  # of the forward difference
        self._simulate, self._chosen, self._parameters, self._reach = simulate, chosen, parameters, reach
        self._latest: tuple[Values, Vector] = ({}, np.zeros(0))
        self._derivatives: dict[str, Vector] = {}  # by the solver's variables, in which they change least
        self._taken_at: Values = {}
        self.objective = Objective(self._residuals, self._jacobian)

    def _residuals(self, values: Values) -> Vector:
        if values != self._latest[0]:
            self._latest = (dict(values), self._simulate([values], self._chosen)[0])
        return self._latest[1]

    def _stale(self, group: Sequence[str], values: Values) -> list[str]:
        """Those of one mechanism's parameters whose derivatives no longer hold."""
        known = (self._parameters[name] for name in group if name in self._taken_at)
        moves = {p.name: abs(p.variable(values[p.name]) - p.variable(self._taken_at[p.name])) for p in known}
        effects = (move * np.abs(self._derivatives[name]).max() for name, move in moves.items())
        if max(effects, default=0.0) > _REUSED_BELOW:
            return list(group)
        return [name for name in group if moves.get(name, np.inf) > _REUSED_WITHIN]

    def _jacobian(self, values: Values, names: Sequence[str]) -> Vector:
        base = self._residuals(values)
        groups: dict[int, list[str]] = {}
        for name in names:
            groups.setdefault(id(self._reach.get(name)), []).append(name)
        for stale in filter(None, (self._stale(group, values) for group in groups.values())):
            inside = (
                self._reach[stale[0]][self._chosen] if stale[0] in self._reach else np.ones(base.size, bool)
            )
            central = [name for name in stale if self._is_exact and name not in self._bias]
            moves = [*((name, self._step) for name in stale), *((name, -self._step) for name in central)]
            differences = np.zeros((len(moves), base.size))
            if inside.any():
                trials = [values | {name: self._nudged(name, values[name], step)} for name, step in moves]
                differences[:, inside] = (
                    self._simulate(trials, self._chosen[inside]) - base[inside]
                ) / self._step
            forward = dict(zip(stale, np.nan_to_num(differences), strict=False))
            backward = zip(central, np.nan_to_num(differences[len(stale) :]), strict=True)
            self._bias |= {name: (forward[name] + back) / 2 for name, back in backward}
            self._derivatives |= {name: forward[name] - self._bias.get(name, 0.0) for name in stale}
            self._taken_at |= {name: values[name] for name in stale}
        rows = [self._derivatives[name] / self._parameters[name].derivative(values[name]) for name in names]
        return np.reshape(rows, (len(names), base.size))

    def _nudged(self, name: str, value: float, step: float) -> float:
        parameter = self._parameters[name]
        return parameter.value(parameter.variable(value) + step)


class Objectives:
    """The objective for each set of points. The engine asks for a set again, and so keeps its Jacobian.

    A set with nearly all of the ``total`` points shares the one exact Jacobian of them all.
    """

    def __init__(
        self,
        simulate: Callable[[Sequence[Values], Index], Vector],
        parameters: Mapping[str, Parameter],
        reach: Mapping[str, Mask],
        step: float = _STEP,
        total: int = 0,
    ) -> None:
        self._make = partial(SimulatedObjective, simulate, parameters=parameters, reach=reach, step=step)
        self._whole = self._make(np.arange(total), is_exact=True).objective
        self._total, self._made = total, dict[bytes, Objective]()

    def __call__(self, chosen: Index) -> Objective:
        whole, jacobian = self._whole.residuals, self._whole.jacobian
        if jacobian and self._total >= chosen.size > _NEARLY_ALL * self._total:
            return Objective(
                lambda values: whole(values)[chosen], lambda values, names: jacobian(values, names)[:, chosen]
            )
        if (key := chosen.tobytes()) not in self._made:
            self._made[key] = self._make(chosen, is_exact=False).objective
        return self._made[key]
