"""A command's result in other forms than its text: as JSON for scripts, and as figure files."""

import dataclasses
import inspect
import json
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from soifit.cards.card import Card
    from soifit.reporting.plottable import ImageFormat, Plottable

_JSON_STREAM = "soifit.json_stream"


def _reserve_stdout(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    """Until the program ends, all but `print_json` prints to standard error."""
    if wanted and not ctx.resilient_parsing:
        ctx.meta[_JSON_STREAM] = sys.stdout
        ctx.find_root().with_resource(redirect_stdout(sys.stderr))


json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=_reserve_stdout,
    help="Print the result as JSON, and all other text to standard error.",
)
figures_option = click.option(
    "--figures",
    type=click.Choice(["png", "svg"]),
    help="Also write each figure of the report as a file, into the subfolder `figures`.",
)


def print_json(result: object = None, **more: object) -> None:
    """With --json, print one object: the public attributes of ``result``, and ``more``."""
    if stream := click.get_current_context().meta.get(_JSON_STREAM):
        content = ({} if result is None else plain(result)) | plain(more)
        click.echo(json.dumps(content, indent=1, allow_nan=False), stream)


def brief(card: "Card") -> dict[str, Any]:
    """One of the many cards of a run or a lot, without what only its card.json needs to hold."""
    from soifit.cards.views import is_idle_term

    parameters = {
        name: entry.model_dump(include={"value", "unit", "stderr", "interval", "status"})
        for name, entry in card.parameters.items()
        if entry.kind != "auxiliary" and not is_idle_term(entry)
    }
    return {"block": card.block, "type": card.type, "parameters": parameters, "quality": card.quality}


def plain(value: Any) -> Any:
    """``value`` in JSON's types. A number that is not finite is None, and a table is a list of rows."""
    import numpy as np
    import pandas as pd
    from pydantic import BaseModel

    from soifit.measurements.table import Measurements
    from soifit.switching.result import History

    def converted(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray):
            return converted(item.tolist())
        if item is None or item is pd.NA or isinstance(item, float):
            return item if isinstance(item, float) and math.isfinite(item) else None
        if isinstance(item, str | int):
            return item
        if isinstance(item, PathLike):
            return fspath(item)
        if isinstance(item, pd.DataFrame):
            return converted(item.to_dict("records"))
        if isinstance(item, Measurements):  # the rows may be millions, and they are in a CSV file
            return converted(_attributes(item) | {"rows": len(item), "columns": list(item.rows.columns)})
        if isinstance(item, History):  # the curves' points are in CSV files too
            curves = {
                kind: {"rows": len(one), "columns": list(one.columns)} for kind, one in item.curves.items()
            }
            return converted(_attributes(item) | {"curves": curves})
        if isinstance(item, BaseModel) or dataclasses.is_dataclass(item):
            return converted(_attributes(item))
        if isinstance(item, Mapping):
            return {str(key): converted(one) for key, one in item.items()}
        return [converted(one) for one in item] if isinstance(item, Iterable) else str(item)

    return converted(value)


def _attributes(result: Any) -> dict[str, Any]:
    """The public fields of a dataclass or a pydantic model, and its properties of ours, such as `passed`."""
    is_dataclass = dataclasses.is_dataclass(result)
    names = [field.name for field in dataclasses.fields(result)] if is_dataclass else list(dict(result))
    names += [
        name
        for name, member in inspect.getmembers_static(type(result))
        if isinstance(member, property) and member.fget.__module__.startswith("soifit")
    ]
    return {name: getattr(result, name) for name in names if not name.startswith("_")}


def write_figures(result: "Plottable", folder: Path, format: "ImageFormat | None", force: bool) -> None:
    """What --figures does, once the result is in ``folder``."""
    if format:
        from soifit.reporting.plottable import FIGURES_FOLDER, add_figures
        from soifit.support.errors import counted

        written = add_figures(result, folder, format, force)
        click.echo(f"Wrote {counted(len(written), 'figure')} to {folder / FIGURES_FOLDER}.")
