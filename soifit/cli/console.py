"""Printing: results to standard output, progress and warnings to standard error."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.console import Console


def console(*, stderr: bool = False) -> "Console":
    """A rich console that prints users' text as it is, never as markup."""
    from rich.console import Console

    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal and "COLUMNS" not in os.environ:
        terminal.width = 160
    return terminal


def progress(message: str) -> None:
    click.secho(message, err=True, dim=True)


def warn(messages: Iterable[str], *, serious: bool = False) -> None:
    label = (
        click.style("Warning (serious): ", "red", bold=True)
        if serious
        else click.style("Warning: ", "yellow")
    )
    for message in messages:
        click.echo(label + message, err=True)


def coloured(verdict: str) -> str:
    return click.style(verdict, {"PASSED": "green", "FAILED": "red"}.get(verdict, "yellow"), bold=True)
