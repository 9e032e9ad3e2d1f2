"""`soifit show`: what was understood of each file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from soifit.blocks import block_names, load_block
from soifit.blocks.common.kinds import by_kind
from soifit.blocks.common.overview import curve_plots, device_labels
from soifit.blocks.plots import FigureSection
from soifit.measurements.curves import find_curves
from soifit.measurements.load import Data, kept_by, load_each
from soifit.measurements.noise import noise_floor
from soifit.measurements.options import Options
from soifit.measurements.plausibility import doubts
from soifit.measurements.quantities import CURRENTS, UNITS
from soifit.measurements.row_filter import Condition
from soifit.measurements.table import Measurements, is_unflagged, numbers, origin, remarked, texts
from soifit.reporting.plottable import Plottable
from soifit.support.display import Overview
from soifit.support.errors import InputError, listing
from soifit.support.output import write_output

_MOST_PLOTS = 24


@dataclass(frozen=True, eq=False)
class Description(Plottable):
    """What `show` understood of one file. ``data`` has its rows, header, notes and warnings.

    ``ranges`` gives the least and the greatest value of each numeric column, in SI units and °C; ``sweeps``
    the number of curves along each swept column; ``noise`` one sigma [A] of each current that shows a
    floor; ``flags`` the number of rows with each flag; ``recipes`` those that the data has the columns for.
    """

    data: Measurements
    devices: tuple[str, ...]
    ranges: Mapping[str, tuple[float, float]]
    units: Mapping[str, str]
    sweeps: Mapping[str, int]
    noise: Mapping[str, float]
    flags: Mapping[str, int]
    recipes: tuple[str, ...]

    def _overview(self) -> Overview:
        data = self.data._overview()
        recipes = f"Recipes that it can feed: {listing(self.recipes, len(self.recipes)) or 'none'}."
        return replace(data, lines=[recipes, *data.lines, *self.devices])

    def _sections(self) -> list[FigureSection]:
        return [FigureSection("Data", "", list(islice(curve_plots(self.data), _MOST_PLOTS)))]


def show(
    data: Data,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    plot: str | PathLike[str] | None = None,
    force: bool = False,
) -> list[Description]:
    """Describe each file of ``data``. With ``plot``, draw the curves into that .png, .svg or .pdf file.

    ``data``, ``settings``, ``columns`` and ``where`` are as for `read`. ``plot`` replaces only an earlier
    plot, or with ``force`` any file but an input.
    """
    condition = Condition(where) if where else None
    parts, passed_over = load_each(data, Options.parse(settings, columns))
    parts, unmatched = kept_by(condition, parts)
    parts[-1] = remarked(parts[-1], warnings=[*unmatched, *passed_over])
    if plot is not None:
        _draw(parts, Path(plot), force)
    return [_describe(part) for part in parts]


def _describe(data: Measurements) -> Description:
    kinds = [(part, find_curves(part)) for _, part in by_kind(data)]
    values = {name: numbers(data, name) for name in data.rows.select_dtypes("number").columns}
    values = {name: column[np.isfinite(column)] for name, column in values.items()}
    floors: dict[str, float] = {}
    for part, curves in kinds:  # that of the sweeps, where a current is in both kinds
        floors |= {n: noise_floor(part, n, curves) for n in CURRENTS if n in part.rows and n not in floors}
    return Description(
        remarked(data, warnings=doubts(data)),
        device_labels(data),
        {name: (float(column.min()), float(column.max())) for name, column in values.items() if column.size},
        {name: unit for name in (*data.rows.columns, *data.header) if (unit := UNITS.get(name))},
        dict(Counter(name for _, curves in kinds for name in curves.swept if name)),
        {name: floor for name, floor in floors.items() if floor},
        dict(Counter(texts(data, "flag")[~is_unflagged(data)].tolist())),
        tuple(name for name in block_names() if not load_block(name).unsuitable(data)),
    )


def _draw(parts: list[Measurements], path: Path, force: bool) -> None:
    from soifit.reporting.drawing import plots_as_file

    if not (plots := list(islice((plot for part in parts for plot in curve_plots(part)), _MOST_PLOTS))):
        raise InputError(f"{origin(parts[0])}: has no curve to plot. Leave out --plot.")
    inputs = [source.path for part in parts for source in part.sources]
    write_output(path, plots_as_file(plots, path), command="show", force=force, inputs=inputs)
