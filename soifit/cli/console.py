"""Printing: results to standard output, progress and warnings to standard error."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.console import Console


def console(*, stderr: bool = False) -> "Console":
    """A rich console that prints users' text as it is, never as markup."""
    from rich.console import Console

    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 160
    return terminal


def progress(message: str) -> None:
    click.secho(message, err=True, dim=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(click.style("Warning: ", fg="yellow") + message, err=True)
