"""Reading the TOML files that users edit into validated models."""

import codecs
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from soifit.support.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)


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
    try:
        raw = path.read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that place.") from error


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
            elif place == "format":
                cause = f"is {fault['input']!r}, and this release reads format 1. Upgrade soifit."
            elif fault["type"] != "value_error" and not isinstance(fault["input"], dict | list):
                cause += f", not {fault['input']!r}."
            faults.append(f"{origin}: {place + ': ' if place else ''}{cause}")
        raise InputError("\n".join(faults)) from error
