"""`soifit acquire`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import console, progress, warn
from soifit.cli.options import PATH, completing
from soifit.cli.results import print_json
from soifit.support.shipped import edited_copy, shipped_names


@contextmanager
def _live_picture() -> Iterator[Callable[[str], None] | None]:
    """None unless a terminal is there that can redraw it, and has the characters."""
    terminal = console(stderr=True)
    if not terminal.is_interactive or not terminal.encoding.startswith("utf"):
        yield None
        return
    from rich.live import Live
    from rich.text import Text

    live = Live(console=terminal, auto_refresh=False, transient=True)

    def display(picture: str) -> None:
        live.update(Text(picture, no_wrap=True, overflow="crop"))
        if picture:
            live.start()
            live.refresh()
        else:
            live.stop()

    try:
        yield display
    finally:
        live.stop()


@click.command(epilog=f"\b\nThe plans of soifit:\n  {', '.join(shipped_names('instruments/plans'))}")
@click.argument("plan", shell_complete=completing("instruments/plans"))
@click.option(
    "--bench",
    metavar="BENCH",
    required=True,
    shell_complete=completing(also=("virtual",)),
    help="A bench file, or `virtual`.",
)
@click.option("-o", "--output", metavar="OUT.csv", type=PATH, help="The data file. It is never overwritten.")
@click.option("--resume", is_flag=True, help="Complete an unfinished OUT.csv.")
@click.option(
    "--retake",
    metavar="NAME",
    multiple=True,
    help="Measure a device, a die, DIE/DEVICE or all `skipped` again.",
)
@click.option("--dry-run", is_flag=True, help="Show the steps, the extremes and the time; touch nothing.")
@click.option("--virtual", is_flag=True, help="Simulate the instruments of the bench file.")
def acquire(plan: str, bench: str, output: Path | None, **switches: Any) -> None:
    """Measure devices on a bench, into a table that `soifit extract` takes as it is.

    PLAN is a TOML file, or one of the plans that are listed at the end.

    \b
    Examples:
      soifit acquire pulsed-it --bench virtual -o it.csv
      soifit acquire wafer7.toml --bench lab.toml --dry-run
      soifit acquire wafer7.toml --bench lab.toml -o wafer7.csv --resume
      soifit acquire wafer7.toml --bench lab.toml -o wafer7.csv --retake skipped

    The virtual chip can be the transistors of a SPICE model file: see `chip` in the bench file below. In the
    folder that `soifit init` fills, this goes from the bench to the history of gate delay:

    \b
      soifit acquire data/process/plan.toml -o results/process.csv \\
          --bench data/process/bench.toml --virtual
      soifit run data/process/acquired.toml -o results/process
    """
    warn(edited_copy(plan, "instruments/plans"))
    with _live_picture() as display:
        done = soifit.acquire(
            plan, bench=bench, output=output, progress=progress, display=display, **switches
        )
    warn(done.warnings)
    click.echo(done.outline if done.path is None else f"{done.path} is complete: {done.rows:,} points.")
    print_json(done)
