"""`soifit history`."""

from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import console, progress, warn
from soifit.cli.options import PATH, force_option
from soifit.cli.results import figures_option, print_json, write_figures


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--n",
    metavar="NAME",
    required=True,
    help="The n-type transistor's name in the file: a model, bins or a sub-circuit.",
)
@click.option("--p", metavar="NAME", required=True, help="The p-type one.")
@click.option("--section", metavar="NAME", help="The section of the file, if it has several.")
@click.option(
    "--vdd",
    metavar="V,V...",
    multiple=True,
    help="Supplies. Default: 0.8, 1 and 1.1 times the usual one for the oxide.",
)
@click.option("--temp", metavar="T,T...", multiple=True, help="Temperatures in °C. Default: 25,85,125.")
@click.option("--l", metavar="METRES", help="Gate length. Default: LMIN, or the usual one for the oxide.")
@click.option("--wn", metavar="METRES", help="Width of the n transistor. Default: 1u.")
@click.option("--wp", metavar="METRES", help="Width of the p transistor. Default: twice that.")
@click.option("--load", metavar="FARADS", help="On each stage's output. Default: 5f.")
@click.option("--period", metavar="SECONDS", help="Of the input. Default: 4n, or longer for a slow chain.")
@click.option(
    "-o", "--output", metavar="DIR", type=PATH, default="results/history", help="Default: results/history."
)
@click.option("--no-report", is_flag=True, help="Write no PDF.")
@click.option(
    "--timeout", metavar="SECONDS", default=300.0, show_default=True, help="For each run of the simulator."
)
@figures_option
@force_option
def history(file: Path, output: Path, no_report: bool, **options: Any) -> None:
    """Simulate history-dependent gate delay, the kink and the body potential of a model file.

    FILE is a SPICE library with BSIMSOI transistors, such as the model.lib of `run` or `extract --host`, or
    the folder that holds that model.lib. A card that was extracted without --host cannot be used.

    The delay of an inverter chain is given at its first edge after rest, at its second edge, and in the
    switching steady state.

    \b
    Examples:
      soifit history results/process --n nfet --p pfet
      soifit history pdk.lib --section tt --n nch --p pch \\
          --vdd 1.6,1.8 --temp 27 --l 0.18u
    """
    figures = options.pop("figures")
    found = soifit.history(file, output=output, report=not no_report, progress=progress, **options)
    print_delays(found)
    warn(text for text in found.warnings if text not in found.failures)
    warn(found.failures, serious=True)
    click.echo(f"Wrote {output}: {', '.join(path.name for path in found.files)}")
    write_figures(found, output, figures, options["force"])
    print_json(found)


def print_delays(found: "soifit.History") -> None:
    from rich.table import Table

    from soifit.switching.sections import delay_tables

    click.echo("\n".join(found.summary))
    for part in delay_tables(found):
        table = Table(box=None, pad_edge=False)
        for name in part.columns:
            table.add_column(name, justify="right")
        for row in part.rows:
            table.add_row(*map(str, row))
        click.echo(f"\n{part.title}")
        console().print(table)
