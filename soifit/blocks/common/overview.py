"""Pictures of data that no block has seen yet."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.blocks.common.comparison import curve_labels, spread_out
from soifit.blocks.common.kinds import by_kind
from soifit.blocks.common.rows import device_label
from soifit.blocks.plots import Axis, Plot, Series
from soifit.measurements.curves import TIMES, find_curves
from soifit.measurements.quantities import CURRENTS, UNITS
from soifit.measurements.table import Measurements, is_unflagged, numbers, origin

_MOST_CURVES = 21
_IDENTITY = ("device", "type", "w", "l", "wafer", "die")


def _devices(data: Measurements) -> np.ndarray:
    """A number for each row's device."""
    known = [name for name in _IDENTITY if name in data.rows]
    return (
        data.rows.groupby(known, sort=False, dropna=False).ngroup().to_numpy()
        if known
        else np.zeros(len(data), int)
    )


def device_labels(data: Measurements) -> tuple[str, ...]:
    if not any(name in data for name in _IDENTITY if name != "type"):
        return ()
    return tuple(device_label(data, int(row)) for row in np.unique(_devices(data), return_index=True)[1])


def curve_plots(data: Measurements) -> Iterator[Plot]:
    """A plot for each device, swept column and current; or, with no currents, each other column."""
    kinds = by_kind(data)
    for part in [part for _, part in kinds] if len(kinds) > 1 else [data]:
        yield from _plots_of_a_kind(part)


def _plots_of_a_kind(data: Measurements) -> Iterator[Plot]:
    curves, devices = find_curves(data), _devices(data)
    trusted = is_unflagged(data)
    table = pd.DataFrame(
        {"device": devices, "swept": np.array(curves.swept)[curves.index], "curve": curves.index}
    )
    for (_, swept), part in table.groupby(["device", "swept"], sort=False):
        every = [part.index.to_numpy()[rows] for rows in part.groupby("curve").indices.values()]
        shown = [every[place] for place in spread_out(len(every), _MOST_CURVES)]
        note = f"{len(shown)} of the {len(every)} curves are shown." if len(shown) < len(every) else ""
        labels = curve_labels(data, [int(rows[0]) for rows in shown], str(swept))
        x = numbers(data, str(swept)) if swept else np.arange(len(data), dtype=float)
        title = Path(origin(data)).name[-44:] if not devices.any() else device_label(data, int(part.index[0]))
        measured = [name for name in CURRENTS if name in data.rows and name != "is"]
        others = [
            name for name in data.rows.select_dtypes("number").columns if name != swept and name not in UNITS
        ]
        for name in measured or others[:4]:
            y = numbers(data, name)
            size = np.abs(y[part.index][np.isfinite(y[part.index]) & (y[part.index] != 0)])
            if not size.size:
                continue
            log = bool(measured) and swept not in TIMES and np.quantile(size, 0.1) < 1e-3 * size.max()
            y, series = np.abs(y) if log else y, []
            for colour, (rows, label) in enumerate(zip(shown, labels, strict=True)):
                good, bad = rows[trusted[rows]], rows[~trusted[rows]]
                series.append(Series(x[good], y[good], "line", colour, label))
                series += [Series(x[bad], y[bad], "unused", None, "flagged")] if bad.size else []
            x_axis = Axis(
                str(swept) or "point",
                UNITS.get(str(swept)) or "",
                log=swept in TIMES and x[part.index].min() > 0,
            )
            y_axis = Axis(f"|{name}|" if log else name, UNITS.get(name) or "", log)
            yield Plot(title, x_axis, y_axis, series, note=note)
