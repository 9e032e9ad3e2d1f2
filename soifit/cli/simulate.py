"""`soifit simulate`."""

from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import console, warn
from soifit.cli.options import PATH, force_option, host_options, reading_options
from soifit.cli.results import print_json

_MOST_LINES = 40  # of a table in the terminal; the PDF has the longer ones


@click.command()
@click.argument("card", type=PATH)
@click.argument("data", nargs=-1, type=PATH)
@click.option("-o", "--output", metavar="OUT.csv", type=PATH, required=True, help="The table to write.")
@host_options
@reading_options
@click.option(
    "--t-off",
    metavar="SECONDS",
    multiple=True,
    help="Without DATA: how long the gate is off. May be repeated.",
)
@click.option("--t-on", metavar="SECONDS", help="Without DATA: the time that the gate is on.")
@click.option("--pulses", metavar="N", help="Without DATA: the number of pulses in a train.")
@click.option("--no-report", is_flag=True, help="For a model file: write no PDF beside the table.")
@force_option
def simulate(
    card: Path,
    data: tuple[Path, ...],
    output: Path,
    settings: dict[str, str],
    no_report: bool,
    force: bool,
    **options: Any,
) -> None:
    """Predict points with a card or any model file, and compare where they hold measurements.

    CARD is a card.json, its folder, or a SPICE model file. DATA is files or folders;
    a `body` card can do without.

    \b
    Examples:
      soifit simulate results/rbody data/rbody -o predicted.csv
      soifit simulate results/body --t-off 1m --t-on 1m --pulses 20 \\
          -o train.csv
      soifit simulate data/process/host.lib data/process/n \\
          --model nfet -o scored.csv
    """
    from rich.table import Table

    from soifit.cards.compose import percent

    options["t_off"] = ",".join(options["t_off"])
    timing = {name: value for name in ("t_off", "t_on", "pulses") if (value := options.pop(name))}
    prediction = soifit.simulate(card, data or None, settings=settings | timing, **options)
    written = prediction.save(output, report=not no_report, force=force)
    warn(prediction.warnings)
    if prediction.rms is not None and prediction.max is not None:
        click.echo(
            f"Error in {prediction.measure}: {percent(prediction.rms)} rms and {percent(prediction.max)} "
            f"at worst, on {prediction.compared:,} of {len(prediction.table):,} points."
        )
    for by in ("current", "region", "device"):
        if (errors := prediction.errors.get(by)) is not None and len(errors) <= _MOST_LINES:
            table = Table(*errors.columns, box=None, padding=(0, 2))
            for row in errors.itertuples(index=False):
                table.add_row(*(percent(cell) if isinstance(cell, float) else cell for cell in row))
            console().print(table, "")
    click.echo(f"Wrote {' and '.join(map(str, written))}: {len(prediction.table):,} points")
    print_json(prediction, files=written)
