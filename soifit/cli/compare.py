"""`soifit compare`."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import click

import soifit
from soifit.cli.console import console, warn
from soifit.cli.options import PATH, force_option
from soifit.cli.results import print_json

if TYPE_CHECKING:
    from soifit.blocks.plots import Plot
    from soifit.cards.card import Table
    from soifit.differences.result import Differences

_PLOT_SIZE = (60, 10)  # characters
_MOST_LETTERS = 15  # along one curve


@click.command()
@click.argument("results", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", metavar="PDF", type=PATH, help="Also write the tables and plots as a PDF.")
@click.option("--by", metavar="KEY", help="Split lots by one of their keys, such as wafer.")
@force_option
def compare(results: tuple[Path, ...], output: Path | None, by: str | None, force: bool) -> None:
    """Show what differs between cards, runs or lots.

    RESULTS are two or more cards or result folders of one kind. Each is compared with the first, and
    a change is reported only if it exceeds its uncertainty.

    \b
    Examples:
      soifit compare results/fresh results/stressed -o stress.pdf
      soifit compare results/lot --by wafer
    """
    found = soifit.compare(*results, by=by)
    if output:
        found.save(output, force=force)
    _print(found)
    warn(found.warnings)
    if output:
        click.echo(f"Wrote {output}")
    print_json(found)


def _print(found: "Differences") -> None:
    from soifit.differences.result import METHOD, sections

    click.echo("\n".join(f"{letter}: {name}" for letter, name in found.names.items()))
    for topic, tables in sections(found):
        click.secho(f"\n{topic.title}", bold=True)
        if topic.overview:
            _print_table(topic.overview)
            click.echo()
        for one in tables:
            _print_table(one)
        click.echo("\n".join([*topic.remarks, *topic.curve_remarks]))
        plots = [*topic.plots, *(plot for section in topic.further for plot in section.plots)]
        if plots and plots[0].series[0].label == "A":
            click.echo(_drawn(plots[0]))
    click.echo(f"\n{METHOD}")
    click.secho("\n".join(found.summary), bold=True)


def _print_table(content: "Table") -> None:
    from rich import table

    from soifit.differences.significance import CHANGED, POSSIBLY, TRADED, UNTESTED

    styles = {CHANGED: "bold red", POSSIBLY: "yellow", TRADED: "yellow", UNTESTED: "dim"}
    drawn = table.Table(*content.columns, box=None, pad_edge=False, collapse_padding=True)
    for column in drawn.columns:
        column.overflow = "fold"
    for row in content.rows:
        drawn.add_row(*map(str, row), style=styles.get(str(row[-1]).partition(" (")[0]))
    console().print(drawn)


def _drawn(plot: "Plot") -> str:
    """The reference as a line of dots, and each other result as its letter."""
    import numpy as np
    import plotille

    from soifit.blocks.common.comparison import spread_out
    from soifit.reporting.words import quantity

    curves = {}
    for one in (series for series in plot.series if series.label):
        with np.errstate(all="ignore"):
            points = np.array(
                [np.log10(v) if axis.log else v for v, axis in ((one.x, plot.x), (one.y, plot.y))]
            )
        curves[one.label] = points[:, np.isfinite(points).all(axis=0)]
    every = np.hstack(list(curves.values()))
    if not every.size or not np.ptp(every, axis=1).all():
        return ""
    low, high = every.min(axis=1), every.max(axis=1)
    canvas = plotille.Canvas(*_PLOT_SIZE, xmin=0, ymin=0, xmax=1.01, ymax=1.03)
    for letter, points in curves.items():
        placed = ((points.T - low) / (high - low)).tolist()
        if letter == "A":
            for start, end in pairwise(placed):
                canvas.line(*start, *end)
        else:
            for place in spread_out(len(placed), _MOST_LETTERS):
                canvas.point(*placed[place], marker=letter)
    spans = [
        f"{axis.label} from {' to '.join(quantity(10**end if axis.log else end, axis.unit) for end in ends)}"
        + (" (logarithmic)" if axis.log else "")
        for axis, *ends in zip((plot.x, plot.y), low, high, strict=True)
    ]
    lines = [f"  |{line}" for line in canvas.plot().splitlines()]
    frame = "  +" + "-" * _PLOT_SIZE[0]
    return "\n".join(
        ["", f"  {plot.title}. The dots are A.", f"  {spans[1]}", *lines, frame, f"   {spans[0]}"]
    )
