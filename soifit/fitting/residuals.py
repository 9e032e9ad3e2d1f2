"""Statistics of residuals: their scale, their streaks, the spoilt points, and the robust loss."""

import numpy as np

from soifit.fitting.problem import Index, Mask, Vector

_SPIKE = 5.0  # standard deviations
_FEWEST_INDEPENDENT = 16  # beyond that the sum is itself mostly chance


def robust_sigma(residuals: Vector) -> float:
    """The standard deviation that the median size implies, which a few wild points cannot move."""
    middle = residuals.size // 2
    return 1.4826 * float(np.partition(np.abs(residuals), middle)[middle])


def softened(residuals: Vector, scale: float) -> tuple[Vector, Vector | None]:
    """Residuals whose squares are the robust loss, and their slopes (None if all are 1).

    The loss is r² up to ``scale`` and grows as a logarithm beyond: good points count in full, and the
    pull of a wild one falls as 1/r.
    """
    far = np.abs(residuals) > scale
    if not far.any():
        return residuals, None
    ratio = np.abs(residuals[far]) / scale
    size = np.sqrt(1 + 2 * np.log(ratio))
    soft, slope = residuals.copy(), np.ones_like(residuals)
    soft[far], slope[far] = np.copysign(scale * size, residuals[far]), 1 / (ratio * size)
    return soft, slope


def spikes(residuals: Vector, curve: Index, least: float) -> Mask:
    """Points far from both the model and their neighbours. A run of bad points is misfit, not a spike."""
    limit = max(_SPIKE * robust_sigma(residuals), least)
    suspects = np.flatnonzero(np.abs(residuals) > limit)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(curve)) + 1, [curve.size]])
    run = edges.searchsorted(suspects, side="right")
    first, last = edges[run - 1], edges[run] - 1
    # Five neighbours, the window sliding inwards at the ends of a curve.
    begin = np.maximum(np.minimum(suspects - 2, last - 4), first)
    around = np.median(residuals[np.minimum(begin[:, None] + np.arange(5), last[:, None])], axis=1)
    alone = (np.abs(residuals[suspects] - around) > limit) & (
        np.abs(residuals[suspects]) > 4 * np.abs(around)
    )
    found = np.zeros(residuals.size, bool)
    found[suspects[alone]] = True
    return found


def streak_length(residuals: Vector) -> float:
    """How many neighbouring points are worth one independent one: 1 for noise, more for model error.

    This is the integrated autocorrelation, summed for as long as it stands out from chance.
    """
    size, power = residuals.size, float(residuals @ residuals)
    if size < 8 or power == 0:
        return 1.0
    spectrum = np.fft.rfft(residuals, 1 << (2 * size).bit_length())
    correlation = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[1 : size // 2] / power
    if correlation[:3].sum() < min(3 * np.sqrt(3 / size), 1.0) and correlation[0] < 0.5:
        return 1.0
    faded = np.flatnonzero(correlation < 0)
    length = 1 + 2 * float(correlation[: faded[0] if faded.size else None].sum())
    return max(min(length, size / _FEWEST_INDEPENDENT), 1.0)
