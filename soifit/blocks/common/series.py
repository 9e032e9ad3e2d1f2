"""Small operations on the points of curves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from soifit.fitting.problem import Index, Vector

METER_PRECISION = 0.005


def runs(curve: Index) -> Iterator[slice]:
    """The stretch that each curve takes up, in points that are sorted by curve."""
    edges = [0, *(np.flatnonzero(np.diff(curve)) + 1).tolist(), curve.size]
    return (slice(begin, end) for begin, end in pairwise(edges) if end > begin)


def despiked(values: Vector, curve: Index) -> Vector:
    """The median of each point and its two neighbours on the curve; at an end, of the first three."""
    place = np.arange(curve.size)
    first = np.maximum.accumulate(np.where(np.diff(curve, prepend=-1) != 0, place, 0))
    last = np.minimum.accumulate(np.where(np.diff(curve, append=-1) != 0, place, curve.size)[::-1])[::-1]
    begin = np.maximum(np.minimum(place - 1, last - 2), first)
    a, b, c = (values[np.minimum(begin + step, last)] for step in range(3))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def floor_weights(signal: Vector, noise: float | Vector, precision: float = METER_PRECISION) -> Vector:
    """Weights for relative errors: 1 well above the noise floor, and less as the floor takes over."""
    return np.asarray(1 / np.hypot(1, noise / (precision * np.abs(signal))))
