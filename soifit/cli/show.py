"""`soifit show`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import soifit
from soifit.cli.console import console, warn
from soifit.cli.options import PATH, force_option, reading_options
from soifit.cli.results import print_json
from soifit.support.errors import counted, listing

if TYPE_CHECKING:
    from soifit.api.show import Description

_NEEDED = ("type", "temp")
_MOST_DEVICES = 8


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@reading_options
@click.option("--plot", metavar="FILE", type=PATH, help="Draw the curves into a .png, .svg or .pdf file.")
@force_option
def show(files: tuple[Path, ...], plot: Path | None, **options: Any) -> None:
    """Say what was understood of each file, and which recipes it can feed.

    \b
    Example:
      soifit show data/rbody --plot curves.png
    """
    from rich.table import Table

    descriptions = soifit.show(files, plot=plot, **options)
    for one in descriptions:
        source = one.data.sources[0]
        click.echo(f"{click.style(source.path, bold=True)}: {source.format}, {len(one.data):,} points")
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column(overflow="fold")
        for heading, lines in _sections(one):
            if lines:
                table.add_row(heading, "\n".join(lines))
        console().print(table)
        warn(one.data.warnings)
    if plot:
        click.echo(f"Wrote {plot}.")
    print_json(descriptions=descriptions, files=[plot] if plot else [])


def _sections(one: "Description") -> Iterator[tuple[str, list[str]]]:
    from soifit.measurements.quantities import TEXTS, UNITS
    from soifit.measurements.units import format_quantity

    def shown(name: str, value: float | str) -> str:
        return value[:70] if isinstance(value, str) else format_quantity(value, one.units.get(name, ""), 4)

    def span(name: str) -> str:
        ends = dict.fromkeys(shown(name, end) for end in one.ranges.get(name, ()))
        words = " to ".join(ends) or listing(filter(None, one.data.rows[name].dropna().unique()), 4)
        return f"{name}: {words or 'empty'}"

    def joined(words: list[str], most: int = 30) -> list[str]:
        return [listing(words, most)] if words else []

    data, known = one.data, (*UNITS, *TEXTS, "source")
    more = len(one.devices) - _MOST_DEVICES
    yield "Devices", [*one.devices[:_MOST_DEVICES], *([f"and {more} more"] if more > 0 else [])]
    yield "Constants", joined([f"{n} = {shown(n, v)}" for n, v in data.header.items() if n in known], 60)
    yield (
        "Columns",
        [span(name) for name in data.rows.columns if name in known and name not in ("flag", "device")],
    )
    yield "Carried along", [span(name) for name in data.rows.columns if name not in known][:20]
    yield "Other values", joined([name for name in data.header if name not in known], 12)
    yield "Curves", joined([f"{count} along {name}" for name, count in one.sweeps.items()])
    yield "Noise floor", joined([f"{name} {format_quantity(v, 'A', 2)}" for name, v in one.noise.items()])
    yield "Flagged", joined([f"{counted(count, 'point')}: {flag}" for flag, count in one.flags.items()])
    yield "Guessed", list(data.notes)
    yield (
        "Recipes",
        joined(list(one.recipes))
        or ["none: give a constant bias as in --set vd=50m, or name a column as in --column id=SOURCE"],
    )
    yield "Lacks", joined([f"{name} (--set {name}=)" for name in _NEEDED if one.recipes and name not in data])
