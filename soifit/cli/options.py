"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from soifit.support.shipped import shipped_names

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
RECIPES = (
    f"Recipes: {', '.join(shipped_names('recipes'))}.\n\n"
    f"Recipes for --host: {', '.join(shipped_names('recipes/host'))}."
)
force_option = click.option(
    "--force", is_flag=True, help="Also replace files that soifit did not write, or that were changed since."
)


def completing(
    *folders: str, also: tuple[str, ...] = ()
) -> Callable[[click.Context, click.Parameter, str], list[CompletionItem]]:
    """For `shell_complete`: the names of the files shipped in ``folders``, or else the user's files."""

    def complete(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
        names = sorted({*also, *(name for folder in folders for name in shipped_names(folder))})
        matching = [CompletionItem(name) for name in names if name.startswith(begun)]
        return matching or [CompletionItem(begun, type="file")]

    return complete


def assignments(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dictionary."""
    pairs = [text.partition("=") for text in given]
    for text, (name, _equals, value) in zip(given, pairs, strict=True):
        if not name.strip() or not value.strip():
            raise click.BadParameter(f"{text!r} is not of the form {option.metavar}.")
    return {name.strip(): value.strip() for name, _equals, value in pairs}


def reading_options(command: Command) -> Command:
    """--set, --column and --where, passed on as ``settings``, ``columns`` and ``where``."""
    options = (
        click.option(
            "--set",
            "settings",
            metavar="NAME=VALUE",
            multiple=True,
            callback=assignments,
            help="A process value, or a column that the files lack: tox=2n, temp=27, l=0.13u.",
        ),
        click.option(
            "--column",
            "columns",
            metavar="NAME=SOURCE",
            multiple=True,
            callback=assignments,
            help="Say which of the file's columns is which: id=Current1.",
        ),
        click.option("--where", metavar="EXPR", help='Keep only some points: "vd > 1 and temp == 27".'),
    )
    for option in reversed(options):
        command = option(command)
    return command


def _held(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str | None]:
    pairs = (text.partition("=") for text in given)
    return {name.strip(): value.strip() if equals else None for name, equals, value in pairs}


def fitting_options(command: Command) -> Command:
    """--fix, --free and --name, passed on under those names."""
    fix = click.option(
        "--fix",
        metavar="NAME[=VALUE]",
        multiple=True,
        callback=_held,
        help="Hold a parameter, at VALUE or its start.",
    )
    free = click.option(
        "--free", metavar="NAME", multiple=True, help="Fit a parameter that the recipe holds."
    )
    name = click.option(
        "--name", metavar="NAME", help="The exported model's name.  [default: BLOCK_n or BLOCK_p]"
    )
    return fix(free(name(command)))


def host_options(command: Command) -> Command:
    """--model, --section and --timeout, for a command that runs a model file."""
    options = (
        click.option("--model", metavar="NAME", help="The model or sub-circuit, if the file has several."),
        click.option("--section", metavar="NAME", help="The library's section, such as tt."),
        click.option("--timeout", metavar="SECONDS", default=300.0, help="For each run of a simulator."),
    )
    for option in reversed(options):
        command = option(command)
    return command
