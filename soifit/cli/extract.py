"""`soifit extract`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import soifit
from soifit.cli.console import coloured, console, progress, warn
from soifit.cli.options import (
    PATH,
    RECIPES,
    completing,
    fitting_options,
    force_option,
    host_options,
    reading_options,
)
from soifit.cli.results import figures_option, print_json, write_figures
from soifit.support.errors import EXIT_OUTSIDE_LIMITS
from soifit.support.output import ResultFolder
from soifit.support.shipped import edited_copy

if TYPE_CHECKING:
    from soifit.cards.card import Card
    from soifit.reporting.plottable import ImageFormat


@click.command(epilog=RECIPES)
@click.argument("recipe", shell_complete=completing("recipes", "recipes/host"))
@click.argument("data", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", metavar="DIR", type=PATH, help="The result folder.  [default: results/BLOCK]")
@click.option(
    "--host", metavar="FILE", type=PATH, help="Your model file: fit inside it, and write model.lib."
)
@host_options
@reading_options
@fitting_options
@click.option("--start", metavar="CARD", type=PATH, help="Start the fit at the values of an earlier card.")
@click.option(
    "--profile", metavar="NAME", multiple=True, help="Give a parameter a profile-likelihood interval."
)
@click.option("--no-report", is_flag=True, help="Write no PDF.")
@click.option("--no-plan", is_flag=True, help="Do not compute the next measurement.")
@figures_option
@force_option
def extract(
    recipe: str,
    data: tuple[Path, ...],
    output: Path | None,
    no_report: bool,
    no_plan: bool,
    figures: "ImageFormat | None",
    force: bool,
    **options: Any,
) -> None:
    """Fit one model block, and write its card and report.

    RECIPE is one of the recipes below, or a TOML file. DATA is files or folders.

    \b
    Examples:
      soifit extract rbody data/rbody
      soifit extract gidl sweeps/ --set tox=2.6n --where "temp == 27" -o gidl
      soifit extract junction data/process/n \\
          --host data/process/host.lib --model nfet
    """
    warn(edited_copy(recipe, "recipes/host" if options["host"] else "recipes"))
    if output:  # a fit can take minutes
        ResultFolder(output, "extract", force).check(
            ["card.json", "fit.csv"] + ([] if no_report else ["report.pdf"])
        )
    result = soifit.extract(recipe, data, progress=progress, next_measurement=not no_plan, **options)
    written = result.save(output or Path("results") / result.card.block, report=not no_report, force=force)
    _summarise(result.card)
    _advise(result.card, written[0].parent)
    # The gravest come last, where they do not scroll out of sight.
    grave = [*result.card.quality.reservations, *result.card.quality.failures]
    warn(warning for warning in result.card.warnings if warning not in grave)
    warn(grave, serious=True)
    click.echo(f"Wrote {written[0].parent}: {', '.join(path.name for path in written)}")
    write_figures(result, written[0].parent, figures, force)
    print_json(result, files=written)
    if not result.passed:
        raise click.exceptions.Exit(EXIT_OUTSIDE_LIMITS)


def _advise(card: "Card", folder: Path) -> None:
    from soifit.cards.card import PLAN_FILE

    if planned := card.analysis.next_measurement:
        click.echo(f"Next measurement: {planned.advice}")
        if planned.plan:
            click.echo(f"  Check the plan with: soifit acquire {folder / PLAN_FILE} --bench BENCH --dry-run")


def _summarise(card: "Card") -> None:
    from rich.table import Table

    from soifit.cards.views import card_verdict, is_idle_term
    from soifit.reporting import words

    click.echo(f"{coloured(card_verdict(card))}: {card.block}, {card.type}-type. {words.verdict(card)}")
    if "drain_current" in card.conditions:
        click.echo(card.conditions["drain_current"])
    if card.quality.rms is None:
        return
    table = Table("Parameter", "Value", "95 % interval", "Status", box=None, padding=(0, 2))
    for name, entry in card.parameters.items():
        if entry.kind in ("model", "term", "figure") and not is_idle_term(entry):
            doubtful = entry.status in ("undetermined", "at-bound")
            table.add_row(*words.parameter_row(name, entry), style="yellow" if doubtful else None)
    console().print(table)
