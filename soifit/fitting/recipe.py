"""Recipes: the stages of an extraction, its bounds and its quality limits."""

from os import PathLike
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from soifit.measurements.row_filter import Condition
from soifit.support.errors import InputError, suggest
from soifit.support.settings import Section, SettingsFile, read_toml, validated
from soifit.support.shipped import find_toml, shipped_names

HOST_RECIPES = "recipes/host"
_INHERITED = ("bounds", "quality", "residuals")


class Windowed(Section):
    """A table with a condition on the points."""

    window: str = ""

    @field_validator("window")
    @classmethod
    def _parses(cls, text: str) -> str:
        try:
            return text and Condition(text).text
        except InputError as error:
            raise ValueError(str(error)) from error


class Stage(Windowed):
    """One fit of some parameters to a window of the data."""

    name: str
    fit: tuple[str, ...] = ()
    select: tuple[str, ...] = ()
    search: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.fit and not self.select:
            raise ValueError(f"stage {self.name!r} names no parameter. List some under `fit` or `select`.")
        return self


class Residuals(Section):
    """The scales on which errors are judged."""

    robust_above: float = Field(0.03, gt=0)
    resolution: float = Field(1e-4, gt=0)
    accuracy: float = Field(default=0.0, ge=0)


class Limits(Section):
    """What a card has to meet to pass."""

    rms: float = Field(gt=0)
    max: float = Field(gt=0)
    min_points: int = Field(10, ge=1)
    outlier_share: float = Field(0.05, ge=0, le=1)


class Recipe(SettingsFile, Windowed):
    """A recipe file."""

    block: str
    stage: tuple[Stage, ...] = Field(min_length=1)
    hold: dict[str, float] = Field(default_factory=dict)
    start: dict[str, float] = Field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    residuals: Residuals = Field(default_factory=lambda: Residuals.model_validate({}))
    quality: Limits

    @field_validator("bounds")
    @classmethod
    def _ordered(cls, bounds: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        for name, (low, high) in bounds.items():
            if low >= high:
                raise ValueError(f"{name} = [{low:g}, {high:g}] leaves no room. Give [lowest, highest].")
        return bounds


def is_host_recipe(name: str | Path) -> bool:
    """Whether ``name`` can be fitted only inside a host."""
    if isinstance(name, str) and name in (*shipped_names("recipes"), *shipped_names(HOST_RECIPES)):
        return name not in shipped_names("recipes")
    return Path(name).is_file() and bool({"host", "combines"} & read_toml(Path(name)).keys())


def load_recipe(name: str | Path) -> tuple[Recipe, Path]:
    """A shipped recipe by name, or a user's file. Bounds and limits that it omits are the shipped ones."""
    if is_host_recipe(name):
        raise InputError(f"The recipe {name} is fitted inside your own model. Give its file with --host.")
    path = find_toml(name, "recipes", "recipe")
    content = read_toml(path)
    blocks, block = shipped_names("recipes"), content.get("block")
    if isinstance(block, str):
        if block not in blocks:
            raise InputError(f"{path}: block: there is no block {block!r}. {suggest(block, blocks)}")
        standard = read_toml(find_toml(block, "recipes", "recipe"))
        for table in _INHERITED:
            if isinstance(own := content.get(table, {}), dict):
                content[table] = standard.get(table, {}) | own
    return validated(content, Recipe, str(path)), path


def recipe_label(recipe: str | PathLike[str], path: Path) -> str:
    """How messages and the card name a recipe: a shipped one by its name, not by where it is installed."""
    return f"recipe {recipe}" if recipe == path.stem else str(path)
