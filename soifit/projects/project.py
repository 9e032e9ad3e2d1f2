"""The project file."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from soifit.measurements.units import parse_quantity
from soifit.support.errors import InputError
from soifit.support.settings import Section, SettingsFile, toml_value
from soifit.switching.setup import Request

Quantity = float | str  # a number in SI units, or with a suffix


class _Choices(Section):
    recipes: tuple[str, ...] = ()  # beside those that soifit finds
    skip: tuple[str, ...] = ()
    set: dict[str, Quantity] = Field(default_factory=dict)
    column: dict[str, str] = Field(default_factory=dict)
    where: str = ""
    fix: dict[str, dict[str, Quantity]] = Field(default_factory=dict)  # by recipe
    free: dict[str, tuple[str, ...]] = Field(default_factory=dict)


class ProjectDevice(_Choices):
    """One `[[device]]` table. Without a host, ``model`` is only its name."""

    model: str = ""
    data: tuple[str, ...] = Field(min_length=1)


class HistoryChoices(Section):
    """The inverter chain, as the options of `soifit history` give it."""

    vdd: tuple[float, ...] = ()
    temp: tuple[float, ...] = ()
    l: float | None = None
    wn: float | None = None
    wp: float | None = None
    load: float | None = None
    period: float | None = None

    @field_validator("l", "wn", "wp", "load", "period", mode="before")
    @classmethod
    def _with_suffix(cls, given: Any) -> Any:
        return parse_quantity(given) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        try:
            Request(**self.model_dump())
        except InputError as error:
            raise ValueError(str(error).removeprefix("--")) from error
        return self


class Project(SettingsFile, _Choices):
    """Its choices hold for every device, and a device's own add to them."""

    title: str = ""
    host: str = ""
    section: str = ""
    device: tuple[ProjectDevice, ...] = Field(min_length=1)
    history: HistoryChoices = Field(default_factory=HistoryChoices)

    @model_validator(mode="after")
    def _devices_differ(self) -> Self:
        names = [name.lower() for name in self.devices]
        if len(set(names)) < len(self.device):
            raise ValueError("two devices have the same model. List all data of a model in one [[device]].")
        return self

    @property
    def devices(self) -> dict[str, ProjectDevice]:
        """By the name of each one's folder in the result, and with the project's choices in it."""
        found = {}
        for place, one in enumerate(self.device, 1):
            joined = {name: getattr(self, name) + getattr(one, name) for name in ("recipes", "skip")}
            joined |= {name: getattr(self, name) | getattr(one, name) for name in ("set", "column")}
            joined["fix"] = {n: self.fix.get(n, {}) | one.fix.get(n, {}) for n in self.fix | one.fix}
            joined["free"] = {n: self.free.get(n, ()) + one.free.get(n, ()) for n in self.free | one.free}
            joined["where"] = " and ".join(f"({text})" for text in (self.where, one.where) if text)
            name = re.sub(r"[^A-Za-z0-9_-]", "_", one.model)[:80] or f"device{place}"
            found[f"{name}_" if name.lower() == "inputs" else name] = one.model_copy(update=joined)
        return found


def project_text(content: dict[str, Any]) -> str:
    lines = [f"{key} = {toml_value(one)}" for key, one in content.items() if key != "device"]
    for device in content["device"]:
        lines += ["", "[[device]]", *(f"{key} = {toml_value(one)}" for key, one in device.items())]
    return "\n".join([*lines, ""])


def resolved(name: str, project: Path) -> str | Path:
    """A shipped recipe's name, or the path of a recipe file beside the project."""
    return project.parent / name if name.endswith(".toml") else name
