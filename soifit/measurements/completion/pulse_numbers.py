"""Whether the pulses of a train count from 0 or from 1."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soifit.measurements.combine import combine
from soifit.measurements.curves import DEVICE_COLUMNS, TEMPERATURE_JITTER, levels
from soifit.measurements.table import Measurements, any_in_group, numbers, source_index, texts

_TRAIN_SETTINGS = ("vg_on", "vg_off", "vs", "r_sense", "t_off", "t_on")


def first_pulses(data: Measurements) -> NDArray[np.float64]:
    """For each row, the number that its train gives to the first pulse; NaN for a row of no train.

    Where ``first_pulse`` does not state it, it is 0 in a file that has a pulse 0, and in the files that
    continue the train of such a file. A file that repeats one of that train's numbers holds another train.
    """
    pulse, stated = numbers(data, "pulse"), numbers(data, "first_pulse")
    in_train = np.isfinite(pulse)
    from_zero = in_train & ((pulse == 0) | (stated == 0))
    if from_zero.any():
        # A table that was converted from several files names them in a column.
        file = pd.factorize(pd.factorize(texts(data, "file"))[0] * len(data) + source_index(data))[0]
        train = _trains(data)
        same_pulse = pd.factorize(train * len(data) + levels(pulse))[0]
        has_zero = in_train & any_in_group(file, from_zero)
        repeats = any_in_group(file, any_in_group(same_pulse, has_zero))
        from_zero = has_zero | (any_in_group(train, has_zero) & ~repeats)
    return np.where(in_train, np.where(np.isfinite(stated), stated, ~from_zero), np.nan)


def with_first_pulses(parts: list[Measurements]) -> list[Measurements]:
    """Trains that count from 0 say so in a column, which stays when pulse 0 is filtered out."""
    trains = [place for place, part in enumerate(parts) if "pulse" in part]
    if not any((numbers(parts[place], "pulse") == 0).any() for place in trains):
        return parts
    first, parts = first_pulses(combine([parts[place] for place in trains])), list(parts)
    for place in trains:
        part = parts[place]
        own, first = np.split(first, [len(part)])
        if "first_pulse" not in part.header:
            parts[place] = replace(part, rows=part.rows.assign(first_pulse=own))
    return parts


def _trains(data: Measurements) -> NDArray[np.intp]:
    """A number for each device, temperature, bias and timing."""
    supply = numbers(data, "vdd")
    keys = pd.DataFrame(
        {
            **{name: texts(data, name) for name in DEVICE_COLUMNS if name in data.rows},
            **{name: numbers(data, name, 0.0) for name in _TRAIN_SETTINGS},
            "supply": np.where(np.isnan(supply), numbers(data, "vd"), supply),
            "temp": levels(numbers(data, "temp"), TEMPERATURE_JITTER),
        }
    )
    return keys.groupby(list(keys.columns), dropna=False).ngroup().to_numpy().astype(np.intp)
