"""Reading the TOML files that users edit into validated models, and writing values for them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from soifit.support.encoding import decode, unix_lines
from soifit.support.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)

_LARGEST = 20_000_000  # bytes
_SLIPS = (
    (r"[“”„‘’]", 'Use straight quotes ("), not those of a word processor.'),
    (r"[−–]", "Use the keyboard's minus sign."),
    (r'"[^"]*\\', "Put a Windows path in single quotes, as in 'C:\\data', or write it with /."),
    (r"= *-?\d+,\d", "Write numbers with a decimal point."),
    (r"= *-?[\d.]+ *[a-df-zµμ]", 'Put a number with a suffix in quotes, as in "2n".'),
)


class Section(BaseModel):
    """A table of a TOML file. An unknown key is an error that offers the nearest right one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls: type[Self], table: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in keys:
                raise ValueError(f"unknown key {key!r}. {suggest(key, keys)}")
        return table


class SettingsFile(Section):
    """The top level of a TOML file."""

    format: Literal[1] = 1


def read_settings(path: Path, model: type[Model]) -> Model:
    """Read and check a TOML file."""
    return validated(read_toml(path), model, str(path))


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, however its editor encoded it."""
    text = read_small_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nests its lists too deeply to be a soifit file. Check the path.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        remedy = next((remedy for sign, remedy in _SLIPS if re.search(sign, line)), "Correct that place.")
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from error


def read_small_text(path: Path) -> str:
    """A file that people write by hand, in any encoding, with line feeds."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    if len(raw) > _LARGEST:
        raise InputError(
            f"{path}: is larger than the limit of {_LARGEST // 10**6} MB "
            "for this kind of file. Check the path."
        )
    return unix_lines(decode(raw)).rstrip("\x1a\0")


def validated(content: Any, model: type[Model], origin: str) -> Model:
    """``content`` as a ``model``, or an error that names each faulty place in ``origin``."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = []
        for fault in error.errors()[:5]:
            place = " ".join(f"no. {part + 1}" if isinstance(part, int) else part for part in fault["loc"])
            cause = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "missing":
                cause = "is missing. Add it."
            elif place == "format" and isinstance(fault["input"], int):
                cause = f"is {fault['input']!r}, and this release reads format 1. Upgrade soifit."
            elif fault["type"] != "value_error" and not isinstance(fault["input"], dict | list):
                cause += f", not {fault['input']!r}."
            faults.append(f"{origin}: {place + ': ' if place else ''}{cause}")
        raise InputError("\n".join(faults)) from error


def toml_value(value: Any) -> str:
    """A text, a number, a list or a table, on one line."""
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else toml_value(key)} = {toml_value(one)}"
            for key, one in value.items()
        )
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON writes these as TOML does, but leaves the delete character as it is.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
