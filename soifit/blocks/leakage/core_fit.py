"""Fitting the small core to the drain current, for each size and temperature."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from soifit.blocks.common.pictures import spread_out
from soifit.blocks.leakage.survey import Survey
from soifit.blocks.leakage.sweeps import group_codes, grouped
from soifit.fitting.problem import Index, Vector
from soifit.measurements.curves import levels
from soifit.models import cmg
from soifit.models.channel_core import Core, channel
from soifit.models.physics import ZERO_CELSIUS


class _Prior(NamedTuple):
    """A core parameter's unit, usual value, how far it may plausibly stray, and its bounds."""

    unit: str
    usual: float
    spread: float
    low: float
    high: float
    log: bool = False


_PRIORS = {
    "v0": _Prior("V", 0.4, 3.0, -5.0, 10.0),
    "eta": _Prior("", 0.02, 0.1, -0.1, 0.6),
    "gamma": _Prior("V^0.5", 0.0, 1.0, -0.3, 4.0),
    "n": _Prior("", 1.15, 0.2, 0.8, 40.0),
    "nd": _Prior("1/V", 0.0, 0.05, -0.2, 1.0),
    "k": _Prior("A/V2", 4e-4, 10.0, 1e-9, 1.0, log=True),
    "theta": _Prior("1/V", 0.3, 0.5, 0.0, 20.0),
    "series": _Prior("1/V", 0.1, 2.0, 0.0, 50.0),
    "vsat": _Prior("V", 1.0, 1.0, 0.01, 1e4, log=True),
    "lam": _Prior("1/V", 0.02, 0.2, 0.0, 2.0),
    "bulk": _Prior("", 1.0, 0.3, 0.7, 4.0),
    "knee": _Prior("", 4.0, 0.3, 1.5, 12.0, log=True),
}
UNITS = {name: prior.unit for name, prior in _PRIORS.items()} | {"Error in Id": "%"}
_LOG = np.array([prior.log for prior in _PRIORS.values()])
_SATURATION_FIELD = 6e6  # V/m
_MISFIT = 0.02  # what the core usually misses a current by
_WORTH = 30  # points: its misses run in streaks, so more points say no more than this many
_MOST_POINTS, _FEWEST_POINTS = 240, 8
_STEP = 1e-6


def fit_cores(survey: Survey, card: cmg.Parameters) -> pd.DataFrame | None:
    """A row for each size and temperature whose channel was measured into conduction; None if there is none."""
    at, current, length = survey.at, survey.channel, survey.rows.number("l")
    clean = current > np.maximum(20 * survey.channel_doubt, 1e-3 * survey.threshold_current)
    code = group_codes(levels(length), levels(at.w), survey.rows.temperature_level)
    found = []
    for rows in grouped(code, survey.rows.curves.index + 1e-3 * (at.vgs + at.vds), clean):
        on = rows[current[rows] > survey.threshold_current[rows]]
        if rows.size >= _FEWEST_POINTS and on.size and np.ptp(survey.gate[rows]) > 0.1:
            # One body bias is fitted in full, and the others only tell how it moves the threshold.
            main, others = rows[survey.body_step[rows] == 0], rows[survey.body_step[rows] > 0]
            others = others[current[others] < survey.threshold_current[others]] if main.size else others
            parts = [(main, _MOST_POINTS), (others, _MOST_POINTS // (10 if main.size else 1))]
            chosen = np.concatenate([part[spread_out(part.size, most)] for part, most in parts])
            temp = float(at.kelvin[rows].mean()) - ZERO_CELSIUS
            place = {"Device": "", "L": length[rows[0]], "W": at.w[rows[0]], "T": round(temp, 2)}
            found.append(place | _fit(survey, card, chosen))
    return pd.DataFrame(found) if found else None


def _fit(survey: Survey, card: cmg.Parameters, rows: Index) -> dict[str, float]:
    at, measured = survey.at.some(rows), np.log(survey.channel[rows])
    priors = _PRIORS | {"vsat": _PRIORS["vsat"]._replace(usual=_SATURATION_FIELD * float(at.l[0]))}
    if "HFIN" in card:  # no depletion charge grows along a fin
        priors["bulk"] = priors["bulk"]._replace(spread=1e-3)
    usual, low, high = (
        np.array([np.log(getattr(p, field)) if p.log else getattr(p, field) for p in priors.values()])
        for field in ("usual", "low", "high")
    )
    spread = np.array([prior.spread for prior in priors.values()])
    pull = _MISFIT * np.sqrt(max(rows.size / _WORTH, 1.0)) / spread

    def misses(trials: Vector) -> Vector:
        """A row of errors for each row of variables."""
        core = Core(*np.where(_LOG, np.exp(np.minimum(trials, 50.0)), trials).T[:, :, None])
        return np.asarray(np.log(np.maximum(channel(card, at, core).ids, 1e-300)) - measured)

    def residuals(variables: Vector) -> Vector:
        return np.concatenate([misses(variables[None])[0], pull * (variables - usual)])

    def slopes(variables: Vector) -> Vector:
        nudged = misses(variables + np.vstack([0 * variables, _STEP * np.eye(variables.size)]))
        return np.vstack([(nudged[1:] - nudged[0]).T / _STEP, np.diag(pull)])

    # The start: the threshold that best matches the curves' shape, and the gain that then matches their size.
    trials = np.tile(np.clip(usual, low + 1e-3, high - 1e-3), (24, 1))
    gate, gain = survey.gate[rows], list(priors).index("k")
    trials[:, 0] = np.linspace(min(gate.min(), 0.0) - 0.3, gate.max(), len(trials))
    errors = misses(trials)
    best = int(errors.std(axis=1).argmin())
    trials[best, gain] -= errors[best].mean()
    start = np.clip(trials[best], low + 1e-3, high - 1e-3)
    fit = least_squares(
        residuals,
        start,
        slopes,
        (low, high),
        x_scale="jac",
        loss="soft_l1",
        f_scale=0.1,
        ftol=1e-4,
        max_nfev=80,
    )
    values = np.where(_LOG, np.exp(fit.x), fit.x)
    error = float(np.sqrt(np.mean(fit.fun[: rows.size] ** 2)))
    return {name: float(f"{x:.7g}") for name, x in zip(UNITS, [*values, error], strict=True)}
