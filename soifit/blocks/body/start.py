"""Start values for the floating body, by regression on the largest record.

With x the excess over the steady state, dx/dt = -G x - D (exp(x/s) - 1). Integrated between two times,
that is linear in G and D for each trial s.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, isotonic_regression, nnls

from soifit.blocks.body.records import Records
from soifit.fitting.problem import Vector


class Decay(NamedTuple):
    """G [1/s], and D, s and the kick in the unit of x."""

    linear: float
    diode: float
    slope: float
    kick: float


def largest_record(records: Records) -> tuple[Vector, Vector, float]:
    """Times, id/id_dc - 1, and the off-time of the highest record, while it is above the noise."""
    points = records.points[records.timing.of_circuit(records.circuit)]
    heights = (points["overshoot"] - points["sigma"]).groupby(points["record"]).max()
    # Of records that start about as high, the longest off-time says most about the kick.
    top = max(
        heights.index[heights >= 0.8 * heights.max()],
        key=lambda place: _off_time(records, place),
        default=heights.index[0],
    )
    own = points[points["record"] == top]
    sigma = np.hypot(own["sigma"].to_numpy(), 1e-3 * records.peak + 1e-12 * records.id_dc)
    # Early points may be single noisy samples; the record cannot truly rise.
    falling = isotonic_regression(
        (own["id"] - own["level"]).to_numpy(), weights=sigma**-2.0, increasing=False
    ).x
    clear = np.flatnonzero(falling > np.maximum(2 * sigma, 0.01 * falling[0]))
    kept = max(clear.max(initial=0) + 1, min(3, falling.size))
    share = np.maximum(falling[:kept] / records.id_dc, 1e-12)
    return own["t"].to_numpy()[:kept], share, _off_time(records, top)


def _off_time(records: Records, place: int) -> float:
    record = records.schedule.records[place]
    return np.inf if record.pulse == 1 else record.t_off


def decay(t: Vector, x: Vector, t_off: float, slopes: Vector) -> Decay:
    """The best of the trial ``slopes``, with its rates."""
    stride = max(t.size // 12, 1)
    fall, best = x[:-stride] - x[stride:], (np.inf, 1 / t[-1], 0.0, float(slopes[0]))
    for slope in slopes.tolist() if fall.size > 1 else ():
        rates = np.array([x, np.expm1(np.minimum(x / slope, 60.0))])
        # Between two points a rate falls about exponentially.
        areas = np.cumsum(np.sqrt(rates[:, 1:] * rates[:, :-1]) * np.diff(t), axis=1)
        areas = np.hstack([np.zeros((2, 1)), areas])
        terms = (areas[:, stride:] - areas[:, :-stride]).T
        sizes = np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
        solution, misfit = nnls(terms / sizes, fall)
        linear, diode = (solution / sizes).tolist()
        best = min(best, (float(misfit), linear, diode, slope))
    _, linear, diode, slope = best
    # Neither may start at zero, where its logarithm has no slope to follow.
    linear = max(linear, 0.1 * diode / slope, 1e-3 / t[-1])
    diode = max(diode, 0.02 * linear * x[0] / np.expm1(min(x[0] / slope, 60.0)))
    refilled = -np.expm1(-linear * max(t_off, 1e-12))
    return Decay(linear, diode, slope, max(x[0] / refilled - diode / linear, 1.05 * x[0]))


def steady_potential(rates: Decay, vd: float, split: float) -> float:
    """The steady V [V] that these rates imply where GD/GB is ``split``."""

    def surplus(v: float) -> float:
        return float(rates.linear * (v - vd * split / (1 + split)) - rates.diode * np.expm1(-v / rates.slope))

    return float(brentq(surplus, 0.0, vd))
