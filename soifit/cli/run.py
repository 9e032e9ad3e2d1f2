"""`soifit run`."""

from pathlib import Path
from typing import Any

import click

import soifit
from soifit.cli.console import coloured, progress, warn
from soifit.cli.history import print_delays
from soifit.cli.options import PATH, force_option
from soifit.cli.results import brief, figures_option, print_json, write_figures
from soifit.support.errors import EXIT_OUTSIDE_LIMITS


@click.command()
@click.argument("project", type=PATH)
@click.option("-o", "--output", metavar="DIR", type=PATH, default="results/run", help="Default: results/run.")
@click.option("-j", "--workers", metavar="N", type=int, help="Devices to fit at once. Default: one a core.")
@click.option("--timeout", metavar="SECONDS", default=300.0, help="For each run of a simulator.")
@click.option("--no-report", is_flag=True, help="Write no PDF.")
@figures_option
@force_option
def run(project: Path, output: Path, no_report: bool, **options: Any) -> None:
    """Fit all that a project's data can feed, and write one model file and one report.

    PROJECT is a TOML file that names your model file, and the data of each of its transistors. Running it
    again redoes only the fits whose inputs have changed.

    \b
    Example:
      soifit run data/process/project.toml -o results/process

    \b
    Or measure the data first, on the virtual bench:
      soifit acquire data/process/plan.toml -o results/process.csv \\
          --bench data/process/bench.toml --virtual
      soifit run data/process/acquired.toml -o results/process
    """
    figures = options.pop("figures")
    found = soifit.run(project, output=output, report=not no_report, progress=progress, **options)
    click.echo("\n".join(found.steps))
    if found.reused:
        click.echo(f"Unchanged since the last run, and not fitted again: {', '.join(found.reused)}.")
    if found.history:
        print_delays(found.history)
    warn(found.warnings)
    click.echo(coloured(found.verdict))
    names = dict.fromkeys(path.relative_to(output).parts[0] for path in found.files)
    click.echo(f"Wrote {output}: {', '.join(names)}")
    write_figures(found, output, figures, options["force"])
    print_json(found, cards={name: brief(card) for name, card in found.cards.items()})
    if not found.passed:
        raise click.exceptions.Exit(EXIT_OUTSIDE_LIMITS)
