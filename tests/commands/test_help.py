"""The help in a terminal of 80 columns, and shell completion."""

import pytest
from click.testing import CliRunner

from soifit.cli import main
from soifit.cli.console import console

COLUMNS = 80


def help_text(words, width):
    return CliRunner().invoke(main, [*words, "--help"], prog_name="soifit", terminal_width=width).stdout


@pytest.mark.parametrize("words", [[], *([name] for name in main.commands)], ids=str)
def test_no_line_is_too_long_and_no_word_is_cut_or_broken(words):
    narrow = help_text(words, COLUMNS - 2)  # click leaves a margin
    assert [line for line in narrow.splitlines() if len(line) > COLUMNS] == []
    assert narrow.split() == help_text(words, 10_000).split()
    assert "\N{NON-BREAKING HYPHEN}" not in narrow


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("soifit ext", ["plain,extract"]),
        ("soifit extract g", ["plain,gate-tunnelling", "plain,gidl"]),
        ("soifit extract --json ju", ["plain,junction"]),
        ("soifit extract recipes/", ["file,recipes/"]),
        ("soifit lot rb", ["plain,rbody"]),
        ("soifit acquire pulsed", ["plain,pulsed-it"]),
        ("soifit acquire rbody --bench vi", ["plain,virtual"]),
        ("soifit report out --figures s", ["plain,svg"]),
    ],
)
def test_the_shell_completes(line, offered):
    shell = {"_SOIFIT_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert CliRunner().invoke(main, prog_name="soifit", env=shell).stdout.split() == offered


@pytest.mark.parametrize("columns", [None, 50])
def test_a_piped_table_is_wrapped_only_if_columns_is_set(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns)) if columns else monkeypatch.delenv("COLUMNS", raising=False)
    assert console().width == (columns or 160)
