"""Statistics of residuals: the robust loss, outliers, and autocorrelation."""

import numpy as np

from soifit.fitting.problem import Index, Mask, Vector
from soifit.support.statistics import robust_sigma, running_median

AUTOCORRELATED_ABOVE = 2.0  # points
_SPIKE = 5.0  # standard deviations
_SPIKE_OVER_NEIGHBOURS = 4.0  # how many times larger than its neighbours' residual a spike is
_NEIGHBOURS = 5
_FEWEST_FOR_AUTOCORRELATION = 8
_FEWEST_INDEPENDENT = 16  # beyond that the sum is itself mostly chance


def robust_residuals(residuals: Vector, scale: float) -> tuple[Vector, Vector | None]:
    """Residuals whose squares are the loss of an M-estimator, and their derivatives (None if all are 1).

        loss = r²  for |r| <= scale,    scale² (1 + 2 ln(|r|/scale))  beyond

    Good points count in full, and the pull of a wild one falls as 1/r, as with the Cauchy loss.
    """
    far = np.abs(residuals) > scale
    if not far.any():
        return residuals, None
    ratio = np.abs(residuals[far]) / scale
    size = np.sqrt(1 + 2 * np.log(ratio))
    robust, derivative = residuals.copy(), np.ones_like(residuals)
    robust[far], derivative[far] = np.copysign(scale * size, residuals[far]), 1 / (ratio * size)
    return robust, derivative


def spikes(residuals: Vector, curve: Index, least: float) -> Mask:
    """Outliers, by a Hampel filter: points far from both the model and the median of their neighbours.

    A spike is larger than ``least``. A run of bad points is misfit, and is not marked.
    """
    limit = max(_SPIKE * robust_sigma(residuals), least)
    suspects = np.flatnonzero(np.abs(residuals) > limit)
    own, around = residuals[suspects], running_median(residuals, curve, _NEIGHBOURS, suspects)
    alone = (np.abs(own - around) > limit) & (np.abs(own) > _SPIKE_OVER_NEIGHBOURS * np.abs(around))
    found = np.zeros(residuals.size, bool)
    found[suspects[alone]] = True
    return found


def autocorrelation_length(residuals: Vector) -> float:
    """How many neighbouring points are worth one independent point: 1 for noise, more for model error.

        length = 1 + 2 Σ rho(k),  over the lags k before the autocorrelation rho first turns negative

    This is the integrated autocorrelation time, cut off as in Geyer, "Practical Markov Chain Monte Carlo"
    (1992). It is 1 if the first three lags together stay within three sigmas of white noise.
    """
    size, power = residuals.size, float(residuals @ residuals)
    if size < _FEWEST_FOR_AUTOCORRELATION or power == 0:
        return 1.0
    spectrum = np.fft.rfft(residuals, 1 << (2 * size).bit_length())
    correlation = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[1 : size // 2] / power
    if correlation[:3].sum() < min(3 * np.sqrt(3 / size), 1.0) and correlation[0] < 0.5:
        return 1.0
    faded = np.flatnonzero(correlation < 0)
    length = 1 + 2 * float(correlation[: faded[0] if faded.size else None].sum())
    return max(min(length, size / _FEWEST_INDEPENDENT), 1.0)
