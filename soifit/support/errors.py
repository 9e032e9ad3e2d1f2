"""The errors that users see. A message names the file, the place, the cause and the remedy."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

EXIT_BUG = 1
EXIT_OUTSIDE_LIMITS = 3
EXIT_INTERRUPTED = 130


class SoifitError(Exception):
    """Any failure that soifit explains; ``exit_code`` is what the command line returns for it."""

    exit_code = 2


class InputError(SoifitError):
    """A file, an option or the data cannot be used as given."""


class EquipmentError(SoifitError):
    """An instrument or a simulator is missing, or failed."""

    exit_code = 4


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest right name, or else the choices."""
    known = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(name.casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from: {listing(known.values(), most=20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, cut short where they would bury the message."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def joined(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as "1 curve" and "3 curves"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
