"""The `soifit` command, and how failures become exit codes."""

import atexit
import gc
import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

import soifit
from soifit.cli import (
    acquire,
    check_bench,
    compare,
    convert,
    extract,
    history,
    init,
    lot,
    merge,
    report,
    run,
    show,
    simulate,
    verify,
)
from soifit.cli.help import with_whole_help
from soifit.cli.results import json_option
from soifit.support.errors import EXIT_BUG, EXIT_INTERRUPTED, InputError, SoifitError
from soifit.support.output import REPLACEMENTS

_log = logging.getLogger(__name__)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # A Windows console or pipe may lack µ, Ω or °.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        try:
            with _collecting_seldom(), _telling_replacements():
                return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.Abort, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(EXIT_INTERRUPTED)
        except Exception as error:
            _log.debug("The command failed here:", exc_info=True)
            message, exit_code = _explained(error)
            click.echo(f"Error: {message}", err=True)
            ctx.exit(exit_code)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The libraries make half a million objects that all stay. Searching them for garbage, again and again
    and once more at the exit, takes a fifth of a short command's time."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _telling_replacements() -> Iterator[None]:
    """Whatever a command replaced or removed is named after its own output."""
    lines = io.StringIO()
    REPLACEMENTS.addHandler(handler := logging.StreamHandler(lines))
    REPLACEMENTS.setLevel(logging.INFO)
    try:
        yield
    finally:
        REPLACEMENTS.removeHandler(handler)
        click.echo(lines.getvalue(), nl=False)


def _explained(error: Exception) -> tuple[str, int]:
    if isinstance(error, SoifitError):
        return str(error), error.exit_code
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space.", InputError.exit_code
    return (
        f"soifit has a bug here, and your input is not to blame ({type(error).__name__}: {error}). "
        "Please run the command again with --debug, and report what it prints."
    ), EXIT_BUG


def _show_log(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        logger, handler = logging.getLogger("soifit"), logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(name)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        ctx.find_root().call_on_close(partial(logger.setLevel, logging.NOTSET))
        ctx.find_root().call_on_close(partial(logger.removeHandler, handler))


_debug_option = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_show_log,
    help="Show tracebacks, simulator decks and instrument traffic.",
)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(soifit.__version__, prog_name="soifit")
@_debug_option
def main() -> None:
    """Measure partially depleted SOI MOSFETs, extract model cards, and prove them in a simulator.

    \b
    Example:
      soifit init work
      soifit extract rbody work/data/rbody

    `soifit run --help` shows the way from the virtual bench to the history of gate delay.

    \b
    Exit codes:
      0    done
      1    a bug in soifit
      2    bad usage or input
      3    finished, but outside the quality limits
      4    an instrument or simulator fault
      130  interrupted

    \b
    To complete commands, options and recipe names with the Tab key in bash:
      eval "$(_SOIFIT_COMPLETE=bash_source soifit)"
    """


for _module in (
    init,
    acquire,
    check_bench,
    show,
    convert,
    extract,
    simulate,
    report,
    verify,
    merge,
    lot,
    run,
    history,
    compare,
):
    _command = getattr(_module, _module.__name__.rpartition(".")[2])
    main.add_command(with_whole_help(_debug_option(json_option(_command))))
with_whole_help(main)
