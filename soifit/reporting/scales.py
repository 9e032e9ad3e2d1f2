"""An axis's range, ticks and labels, in engineering units.

A logarithmic axis is drawn as a linear one in log10, which spares matplotlib's slow mathtext labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from soifit.blocks.plots import Axis
from soifit.measurements.units import format_quantity
from soifit.reporting.words import pretty_unit, raised

Floats = NDArray[np.float64]

_MARGIN = 0.04
_MOST_DECADES = 13.0


@dataclass(frozen=True)
class Scale:
    """Limits and ticks are in the drawn coordinate: log10 of the value if ``log``."""

    log: bool
    limits: tuple[float, float]
    ticks: list[float]
    labels: list[str]
    minor: list[float]
    title: str

    def place(self, values: Floats) -> Floats:
        return _drawn(values, self.log)


def _drawn(values: Floats, log: bool) -> Floats:
    values = np.where(np.isfinite(values), values, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if log else values


def scale(axis: Axis, shown: Sequence[Floats], extra: Sequence[Floats] = (), most_ticks: int = 6) -> Scale:
    """A scale that holds all of ``shown``, and as much of ``extra`` as does not squash it."""
    core, rest = (_drawn(np.concatenate([np.zeros(0), *part]), axis.log) for part in (shown, extra))
    core, rest = core[np.isfinite(core)], rest[np.isfinite(rest)]
    core = core if core.size else rest if rest.size else np.array([0.0, 1.0])
    low, high = float(core.min()), float(core.max())
    if rest.size:
        reach = (2 if axis.log else 3) * (high - low)
        reach = _MOST_DECADES if axis.log and rest.size > 0.05 * core.size else reach
        low, high = max(min(low, rest.min()), low - reach), min(max(high, rest.max()), high + reach)
    if axis.log:
        low = max(low, high - _MOST_DECADES)
    pad = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return (_logarithmic if axis.log else _linear)(axis, low - pad, high + pad, most_ticks)


def _round_values(low: float, high: float, most: int) -> list[float]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(low, high)
    return [float(value) for value in values if low <= value <= high]


def _in_one_unit(axis: Axis, values: list[float]) -> tuple[list[str], str]:
    """Tick labels that share one prefix, and the title that names it."""
    largest = max(map(abs, values), default=0.0) or 1.0
    factor, unit = 1.0, pretty_unit(axis.unit)
    if axis.unit == "%":
        factor = 0.01
    elif not 0.1 <= largest < 1000:
        power = 3 * int(np.floor(np.log10(largest) / 3))
        number, _, prefixed = format_quantity(10.0**power, unit).partition(" ")
        if number == "1":
            factor, unit = 10.0**power, prefixed
        elif not 1e-3 <= largest < 1e4:
            factor, unit = 10.0**power, f"10{raised(power)} {unit}".strip()
    labels = [f"{round(value / factor, 9) + 0.0:.7g}".replace("-", "−") for value in values]
    return labels, f"{axis.label} ({unit})" if unit else axis.label


def _linear(axis: Axis, low: float, high: float, most: int) -> Scale:
    ticks = _round_values(low, high, most)
    labels, title = _in_one_unit(axis, ticks)
    return Scale(False, (low, high), ticks, labels, [], title)


def _logarithmic(axis: Axis, low: float, high: float, most: int) -> Scale:
    decades = range(int(np.floor(low)), int(np.ceil(high)) + 1)

    def marks(*mantissas: float) -> list[float]:
        every = (decade + float(np.log10(mantissa)) for decade in decades for mantissa in mantissas)
        return [place for place in every if low <= place <= high]

    if high - low < 2.3:
        values = [10**place for place in marks(1, 2, 5)]
        values = values if len(values) > 2 else _round_values(10**low, 10**high, most - 1)
        labels, title = _in_one_unit(axis, values)
        return Scale(True, (low, high), np.log10(values).tolist(), labels, marks(*range(1, 10)), title)
    stride = int(np.ceil(len(marks(1)) / (most + 1)))
    ticks = [place for place in marks(1) if round(place) % stride == 0]
    labels = [_power_label(round(place) + 2 * (axis.unit == "%"), axis.unit) for place in ticks]
    title = f"{axis.label} ({pretty_unit(axis.unit)})" if axis.unit else axis.label
    return Scale(True, (low, high), ticks, labels, marks(*range(1, 10 if high - low < 7 else 2)), title)


def _power_label(power: int, unit: str) -> str:
    """10n for a unit that takes a prefix, else 0.01 or 10⁻⁸."""
    if unit and format_quantity(1e3, unit).startswith("1 ") and -18 <= power < 15:
        return format_quantity(10.0**power, unit).removesuffix(unit).replace(" ", "")
    return f"{10.0**power:g}" if -3 <= power <= 3 else f"10{raised(power)}"
