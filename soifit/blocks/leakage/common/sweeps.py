"""What the shape of one sweep says: where its floor lies, and where its falling branch ends."""

import numpy as np

from soifit.blocks.common.series import runs
from soifit.fitting.problem import Index, Mask, Vector
from soifit.support.statistics import robust_sigma, running_median

_FLAT_STRETCH = 0.3  # V
_FEWEST = 4
_RISE, _RISE_SIGMAS = 1.5, 6  # a clear rise: this factor, plus this many times the noise
_OVERESTIMATED = 0.05  # a stretch with this share of the noise shows that the noise is less
_RIPPLE, _RIPPLE_SIGMAS = 0.25, 5  # a flat stretch: within this share, plus this many times the noise


def grouped(code: Index, along: Vector, which: Mask) -> list[Index]:
    """The rows of ``which`` that share a ``code``, each group in rising ``along``."""
    rows = np.flatnonzero(which)
    rows = rows[np.lexsort((along[rows], code[rows]))]
    return [rows[run] for run in runs(code[rows])]


def smooth(values: Vector) -> Vector:
    """Without single spikes. The ends stay, since a median would flatten a steep curve there."""
    if values.size < _FEWEST:
        return values
    medians = running_median(values, np.zeros(values.size, np.intp), 3)
    return np.concatenate([values[:1], medians[1:-1], values[-1:]])


def valley(current: Vector, noise: float) -> tuple[int, bool]:
    """The place of the lowest ``current`` before it first clearly rises, and whether it does rise."""
    level = np.maximum(smooth(current), 0.0)
    # A spoilt first reading must not pass for the bottom.
    if level.size > _FEWEST and level[1] > level[2] > level[3]:
        level[0] = max(level[0], level[1])
    risen = np.flatnonzero(level > _RISE * np.minimum.accumulate(level) + _RISE_SIGMAS * noise)
    return int(level[: risen[0] if risen.size else None].argmin()), bool(risen.size)


def plateau(volts: Vector, current: Vector, noise: float) -> float:
    """The level at which ``current`` is flat: around its smallest value, or else over a longer stretch
    elsewhere, since it may be smallest where it changes sign. NaN if it is nowhere flat."""
    if current.size < _FEWEST or np.ptp(volts) < _FLAT_STRETCH / 2:
        return np.nan
    level = smooth(current)
    by_size = volts[np.argsort(np.abs(level))]
    places = [(by_size[0], _FLAT_STRETCH / 2)]
    places += [
        (by_size[level.size * part // 8], _FLAT_STRETCH)
        for part in (2, 4, 1, 3)
        if np.ptp(volts) > 2 * _FLAT_STRETCH
    ]
    for centre, reach in places:
        distance = np.abs(volts - min(max(centre, volts[0] + reach), volts[-1] - reach))
        inside = distance <= max(1.001 * reach, np.sort(distance)[_FEWEST - 1])
        stretch, mean = level[inside], float(level[inside].mean())
        if np.ptp(stretch) < _RIPPLE * abs(mean) + _RIPPLE_SIGMAS * noise:
            middle = float(np.median(current[inside]))
            if 0 < robust_sigma(current[inside] - middle) < _OVERESTIMATED * noise:
                return middle
            return float(np.copysign(max(abs(mean) - noise, 0.0), mean))
    return np.nan
