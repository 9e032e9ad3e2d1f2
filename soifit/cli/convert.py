"""`soifit convert`."""

from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import progress, warn
from soifit.cli.options import PATH, force_option, reading_options
from soifit.cli.results import print_json


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", metavar="OUT.csv", type=PATH, required=True, help="The table to write.")
@reading_options
@force_option
def convert(files: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write any supported files as one table in soifit's names and units.

    \b
    Examples:
      soifit convert sweeps/*.mdm -o sweeps.csv
      soifit convert scope.csv --column vd=CH1 --column vg=CH2 \\
          --set vdd=0.8 --set r_sense=1k --set t_off=10m -o record.csv
    """
    table = soifit.convert(files, output, **options)
    for note in table.notes:
        progress(note)
    warn(table.warnings)
    click.echo(f"Wrote {output}: {len(table):,} points.")
    print_json(table, files=[output])
