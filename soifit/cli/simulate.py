"""`soifit simulate`."""

from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import warn
from soifit.cli.options import PATH, reading_options


@click.command()
@click.argument("card", type=PATH)
@click.argument("data", nargs=-1, type=PATH)
@click.option("-o", "--output", metavar="OUT.csv", type=PATH, required=True, help="The table to write.")
@reading_options
@click.option(
    "--t-off",
    metavar="SECONDS",
    multiple=True,
    help="Without DATA: how long the gate is off. May be repeated.",
)
@click.option("--t-on", metavar="SECONDS", help="Without DATA: the time that the gate is on.")
@click.option("--pulses", metavar="N", help="Without DATA: the number of pulses in a train.")
def simulate(
    card: Path, data: tuple[Path, ...], output: Path, settings: dict[str, str], **options: Any
) -> None:
    """Predict rows with a card, and compare where they hold measurements.

    CARD is a card.json or its folder. DATA is files or folders; a `body` card can do without.

    \b
    Examples:
      soifit simulate results/rbody data/rbody -o predicted.csv
      soifit simulate results/body --t-off 1m --t-on 1m --pulses 20 -o train.csv
    """
    from soifit.cards.compose import percent

    options["t_off"] = ",".join(options["t_off"])
    timing = {name: value for name in ("t_off", "t_on", "pulses") if (value := options.pop(name))}
    prediction = soifit.simulate(card, data or None, settings=settings | timing, **options)
    prediction.save(output)
    warn(prediction.warnings)
    if prediction.rms is not None and prediction.max is not None:
        click.echo(
            f"Error in {prediction.measure}: {percent(prediction.rms)} rms and {percent(prediction.max)} "
            f"at worst, on {prediction.compared:,} of {len(prediction.table):,} rows."
        )
    click.echo(f"Wrote {output}: {len(prediction.table):,} rows")
