"""`soifit report`."""

from pathlib import Path

import click

import soifit
from soifit.cli.options import PATH


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
def report(folder: Path) -> None:
    """Rebuild report.pdf from a result folder.

    \b
    Example:
      soifit report results/rbody
    """
    click.echo(f"Wrote {soifit.report(folder)}")
