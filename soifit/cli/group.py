"""The `soifit` command, and how failures become exit codes."""

import sys
from typing import Any

import click

import soifit
from soifit.cli import (
    acquire,
    check_bench,
    convert,
    extract,
    init,
    lot,
    merge,
    report,
    show,
    simulate,
    verify,
)
from soifit.support.errors import EXIT_INTERRUPTED, InputError, SoifitError


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # A Windows console or pipe may lack µ, Ω or °.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        try:
            return super().invoke(ctx)
        except SoifitError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except BrokenPipeError:
            raise
        except OSError as error:
            click.echo(f"Error: {error}. Check the path, its permissions and the free space.", err=True)
            ctx.exit(InputError.exit_code)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(EXIT_INTERRUPTED)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(soifit.__version__, prog_name="soifit")
def main() -> None:
    """Measure partially depleted SOI MOSFETs, extract model cards, and prove them in a simulator.

    \b
    Example:
      soifit init work
      soifit extract rbody work/data/rbody

    \b
    Exit codes: 0 done; 2 bad usage or input; 3 finished, but outside the quality limits;
    4 an instrument or simulator fault; 130 interrupted.
    """


for _module in (init, acquire, check_bench, show, convert, extract, simulate, report, verify, merge, lot):
    main.add_command(getattr(_module, _module.__name__.rpartition(".")[2]))
