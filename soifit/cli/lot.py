"""`soifit lot`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import soifit
from soifit.cli.console import coloured, console, progress, warn
from soifit.cli.options import PATH, assignments, completing, fitting_options, force_option, reading_options
from soifit.cli.results import brief, figures_option, print_json, write_figures
from soifit.support.errors import EXIT_BUG, EXIT_OUTSIDE_LIMITS
from soifit.support.shipped import edited_copy

if TYPE_CHECKING:
    from soifit.lots.result import Lot

_LOG_EVERY = 5.0  # s
_MOST_FAILURES = 5


def _specs(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    specs, names = assignments(context, option, given), [text.partition("=")[0].strip() for text in given]
    if twice := [name for name in specs if names.count(name) > 1]:
        from soifit.lots.specs import named_twice

        raise named_twice(twice[0])
    return specs


@click.command()
@click.argument("recipe", shell_complete=completing("recipes"))
@click.argument("data", nargs=-1, required=True, type=PATH)
@click.option(
    "--by",
    metavar="COLUMNS",
    default="wafer,die",
    show_default=True,
    help="The columns that identify a group, which gets one card.",
)
@click.option(
    "-o", "--output", metavar="DIR", type=PATH, help="The result folder.  [default: results/RECIPE-lot]"
)
@reading_options
@fitting_options
@click.option(
    "--spec",
    "specs",
    metavar="NAME=LOW..HIGH",
    multiple=True,
    callback=_specs,
    help="Spec limits, for yield and Cpk: VTH=300m..400m. One side may be left out: SWING=..80m.",
)
@click.option(
    "--sigma",
    type=float,
    default=3.0,
    show_default=True,
    help="The corners' distance from the typical card, in standard deviations.",
)
@click.option(
    "-j", "--workers", metavar="N", type=int, help="The number of processes.  [default: one for each core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Fit on this dask.distributed cluster.")
@click.option(
    "--retest",
    type=click.Choice(["last", "first", "all"]),
    default="last",
    show_default=True,
    help="Which sweep to fit, if a die has the same sweep twice.",
)
@click.option(
    "--x-direction",
    type=click.Choice(["right", "left"]),
    default="right",
    show_default=True,
    help="The direction in which the prober's x grows on the wafer maps.",
)
@click.option(
    "--y-direction",
    type=click.Choice(["up", "down"]),
    default="up",
    show_default=True,
    help="The direction in which the prober's y grows.",
)
@click.option(
    "--notch",
    type=click.Choice(["down", "up", "left", "right"]),
    help="The side of the maps on which the notch is.",
)
@click.option("--no-report", is_flag=True, help="Write no PDF.")
@figures_option
@force_option
def lot(recipe: str, data: tuple[Path, ...], output: Path | None, no_report: bool, **options: Any) -> None:
    """Fit every die of a lot, for statistics, yield and corners.

    RECIPE and DATA are as for extract. A die that cannot be fitted gets a row in lot.csv with the reason,
    and the exit code is then 3. A die outside the spec limits does not change the exit code. To
    resume an interrupted run, give the same command again.

    \b
    Examples:
      soifit lot rbody data/lot --by wafer,die -o results/lot
      soifit lot rbody data/lot --spec MUBO=11.5m..13m --notch down
      soifit lot gidl sweeps/ --by l --scheduler tcp://HOST:8786
    """
    warn(edited_copy(recipe, "recipes"))
    output = output or Path("results") / f"{Path(recipe).stem}-lot"
    figures = options.pop("figures")
    with _progress() as tell:
        found = soifit.lot(recipe, data, output=output, report=not no_report, progress=tell, **options)
    _summarise(found)
    _summarise_specs(found, options)
    warn(found.warnings)
    names = dict.fromkeys(path.relative_to(output).parts[0] for path in found.files)
    click.echo(f"Wrote {output}: {', '.join(names)}, and each group's card in cards")
    write_figures(found, output, figures, options["force"])
    corners = {name: brief(card) for name, card in found.corners.items()}
    print_json(found, card=found.card and brief(found.card), corners=corners)
    if found.bug:
        click.echo(f"Error: {found.bug}", err=True)
        raise click.exceptions.Exit(EXIT_BUG)
    if not found.passed:
        raise click.exceptions.Exit(EXIT_OUTSIDE_LIMITS)


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars in a terminal; in a log, a line every few seconds."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn

    terminal, bars, logged = console(stderr=True), dict[str, TaskID](), time.monotonic()

    def log(step: str, done: int, total: int) -> None:
        nonlocal logged
        if done == total or time.monotonic() - logged > _LOG_EVERY:
            logged = time.monotonic()
            progress(f"{step}: {done:,} of {total:,}")

    def draw(step: str, done: int, total: int) -> None:
        if step not in bars:
            bars[step] = display.add_task(step)
        display.update(bars[step], completed=done, total=total)

    if not terminal.is_terminal:
        yield log
        return
    columns = (
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=terminal) as display:
        yield draw


def _keys(found: "Lot") -> list[str]:
    columns = list(found.table.columns)
    return columns[: columns.index("passed")]


def _summarise_specs(found: "Lot", options: dict[str, Any]) -> None:
    from rich.table import Table

    from soifit.lots import yield_text
    from soifit.lots.orientation import Orientation
    from soifit.lots.text_charts import text_histograms, text_maps

    if (yields := found.yields) is None:
        return
    click.echo(f"{click.style('YIELD', bold=True)}: {yield_text.yield_statement(yields)}")
    table = Table(*yield_text.YIELD_HEAD, box=None, padding=(0, 0, 0, 2))
    for row in yield_text.yield_rows(yields):
        table.add_row(*row)
    console().print(table)
    orientation = Orientation(options["x_direction"], options["y_direction"], options["notch"])
    charts = [
        *text_histograms(found.table, yields),
        *text_maps(found.table, _keys(found), yields, orientation),
    ]
    for line in (yield_text.YIELD_NOTE, *yield_text.yield_remarks(yields), *charts):
        console().print(line)


def _summarise(found: "Lot") -> None:
    from rich.table import Table

    from soifit.cards.compose import percent
    from soifit.reporting import words

    rows = found.table
    passed, keys = rows[rows["passed"] == 1], _keys(found)
    verdict = coloured("PASSED" if found.passed else "FAILED")
    error = f", with a median error of {percent(passed['rms'].median())} rms" if len(passed) else ""
    reused = f" {found.reused:,} fits were reused from an earlier run." if found.reused else ""
    click.echo(f"{verdict}: the fits of {len(passed):,} of {len(rows):,} groups passed{error}.{reused}")
    for _, row in rows[rows["passed"] == 0].head(_MOST_FAILURES).iterrows():
        label = ", ".join(f"{name} {row[name]}" for name in keys if row[name])
        click.echo(f"  {label}: {row['reason']}" if label else f"  {row['reason']}")
    if not found.card:
        return
    ends = {name: found.corners[name] for name in ("low", "high") if name in found.corners}
    table = Table("Parameter", "typical", "σ", *ends, "Status", box=None, padding=(0, 2))
    counted = passed[passed["outlier"] == 0]
    for name, entry in found.card.parameters.items():
        if name in counted and counted[name].nunique() > 1:
            values = [
                entry.value,
                counted[name].std(),
                *(card.parameters[name].value for card in ends.values()),
            ]
            status: str = entry.status
            if lacking := sum(name in listed.split() for listed in counted["undetermined"]):
                share = f"undetermined in {lacking:,} of {len(counted):,} groups"
                status = share if status == "undetermined" else f"{status} ({share})"
            table.add_row(name, *(words.quantity(value, entry.unit) for value in values), status)
    if table.row_count:
        console().print(table)
    if table.row_count and ends:
        meaning = found.corners["low"].provenance["lot"]["meaning"]
        click.echo(
            f'The columns "low" and "high" are the corner cards. "low" has {meaning}, and "high" is its '
            'opposite. They are not the limits of each parameter, so the value under "low" can be the larger.'
        )
