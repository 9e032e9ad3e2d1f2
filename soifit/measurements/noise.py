"""The noise floor of a current, from the scatter of its curves about a local cubic."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from soifit.measurements.curves import Curves, find_curves
from soifit.measurements.table import Measurements, numbers, texts
from soifit.support.statistics import MAD_TO_SIGMA

Floats = NDArray[np.float64]

_WINDOW = 5
_FEWEST = 20
_MOST_WINDOWS = 20_000
# A larger relative scatter cannot come from a meter's gain, so it is additive noise.
_LARGEST_GAIN_NOISE = 0.15
_FIRST_SHARE = 50  # the first estimate uses one window in this many, those of the smallest current
_WIDEST_REACH = 10.0  # sigmas of the floor, up to which currents join the sample
_GAIN_SHARE = 0.3  # ... as long as their gain noise is under this share of the floor
_FEWEST_UNDER, _UNDER_A_TENTH, _CHANCE = 5, 0.2, 1e-3  # with a margin for an uneven floor
_CLEARLY_ABOVE = 2.5  # times the gain noise, from which a relative scatter shows a floor


def noise_floor(data: Measurements, column: str, curves: Curves | None = None) -> float:
    """One sigma [A] of the additive noise of a current; 0 where the data show none.

    A `noise_floor` given with the data is taken as it is. Otherwise the scatter about a local cubic is
    measured where the current is smallest, and counts only as far as it exceeds the relative scatter
    that the larger currents show.
    """
    given = numbers(data, "noise_floor")
    if np.isfinite(given).any():
        return float(np.nanmax(np.abs(given)))
    level, scatter = _local_residuals(data, column, find_curves(data) if curves is None else curves)
    if len(level) < 3:
        return 0.0
    order = np.argsort(level)
    level, scatter = level[order], scatter[order]
    relative = scatter / level
    count = min(max(_FEWEST, len(level) // _FIRST_SHARE), len(level))
    first = _sigma(scatter[:count])
    gain_noise = min(_sigma(relative[len(level) // 2 :]), _LARGEST_GAIN_NOISE)
    # Widen the sample to every window in which the additive noise dominates.
    reach = first * min(_WIDEST_REACH, _GAIN_SHARE / max(gain_noise, 1e-9))
    count = max(count, int(np.searchsorted(level, max(reach, 1.5 * level[count // 2]))))
    if _sigma(relative[:count]) < min(_CLEARLY_ABOVE * gain_noise, 2 * _LARGEST_GAIN_NOISE):
        return 0.0
    sigma = _sigma(scatter[:count])
    proportional = gain_noise * float(np.median(level[:count]))
    floor = float(np.sqrt(max(sigma**2 - proportional**2, 0.0)))
    return _within_smallest_readings(floor, np.abs(numbers(data, column)))


def _within_smallest_readings(floor: float, sizes: Floats) -> float:
    """``floor``, lowered until it could have given the readings that lie under it.

    On a coarse grid, the bend of a steep curve passes for scatter. But noise keeps readings away from zero:
    of those under one sigma, only about one in nine lies under a tenth of it.
    """
    sizes = sizes[sizes > 0]
    while (under := int(np.sum(sizes < floor))) >= _FEWEST_UNDER:
        if bdtrc(int(np.sum(sizes < floor / 10)) - 1, under, _UNDER_A_TENTH) > _CHANCE:
            break
        floor /= 2
    return floor


def _sigma(deviations: Floats) -> float:
    return MAD_TO_SIGMA * float(np.median(deviations))


def _local_residuals(data: Measurements, column: str, curves: Curves) -> tuple[Floats, Floats]:
    """The rms current of each five neighbours on a curve, and their residual from a cubic."""
    current = numbers(data, column)
    sweep = np.arange(len(data), dtype=np.float64)
    for name in set(curves.swept) - {"", column}:
        sweep = np.where((np.array(curves.swept) == name)[curves.index], numbers(data, name), sweep)
    usable = np.isfinite(current) & np.isfinite(sweep) & (np.abs(current) < 1e6)
    if "flag" in data:
        usable &= texts(data, "flag") == ""
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((sweep[rows], curves.index[rows]))]
    curve = curves.index[rows]
    starts = np.flatnonzero(curve[_WINDOW - 1 :] == curve[: max(len(rows) - _WINDOW + 1, 0)])
    windows = rows[starts[:: len(starts) // _MOST_WINDOWS + 1, None] + np.arange(_WINDOW)]
    x, y = sweep[windows], current[windows]
    # Repeated readings at one setting count as evenly spaced.
    x[(np.diff(x) <= 0).any(axis=1)] = np.arange(_WINDOW)
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    with np.errstate(all="ignore"):
        weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(_WINDOW)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        scatter = np.abs((weights * y).sum(axis=1))
        # The size leaves the scatter out, so that picking small currents does not pick small noise.
        level = np.sqrt(((y**2).sum(axis=1) - scatter**2) / (_WINDOW - 1))
        # A steep exponential is smooth only in its logarithm.
        steps = np.diff(np.abs(y))
        steep = (steps * steps[:, :1] > 0).all(axis=1) & (y * y[:, :1] > 0).all(axis=1)
        in_log = np.abs((weights * np.log(np.abs(y))).sum(axis=1)) / np.linalg.norm(weights / y, axis=1)
    scatter = np.where(steep, np.fmin(scatter, in_log), scatter)
    keep = (level > 0) & np.isfinite(scatter)
    return level[keep], scatter[keep]
