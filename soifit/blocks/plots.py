"""Figures as plain data. Blocks describe them, and the report draws them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from soifit.models.physics import Array

Style = Literal["points", "unused", "line", "dashed"]


@dataclass(frozen=True)
class Axis:
    """Values are in ``unit``, an SI unit that gets a suitable prefix, or fractions if it is "%"."""

    label: str
    unit: str = ""
    log: bool = False


@dataclass(frozen=True)
class Series:
    """Points or a line; NaN breaks a line. ``colour`` counts through the palette, and None is grey.

    The report thins the markers along a long curve. Of a ``scatter``, which is no curve, it draws them all.
    """

    x: Array
    y: Array
    style: Style = "line"
    colour: int | None = 0
    label: str = ""
    scatter: bool = False


@dataclass(frozen=True)
class Plot:
    """One panel, with a strip of errors (as fractions) under it if there are ``residuals``.

    The ``note`` stands under the legend. It says what all curves share, and what is not shown.
    """

    title: str
    x: Axis
    y: Axis
    series: list[Series]
    residuals: list[Series] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class FigureSection:
    title: str
    caption: str
    plots: list[Plot]


@dataclass(frozen=True)
class KeyValue:
    """A value of the model, such as a current at one bias, for the report's first page."""

    name: str
    value: float
    unit: str
    meaning: str


@dataclass(frozen=True)
class Figures:
    """The first page's plots (one or two), and the sections of figures.

    ``key_values`` head the first page; a string names a parameter, and the first fitted parameters fill up
    a short list. Where a point has several fitted currents, ``errors`` has those of each, and NaN in the
    rows where it was not fitted.
    """

    main: list[Plot]
    sections: list[FigureSection]
    key_values: Sequence[KeyValue | str] = ()
    errors: Sequence[Array] = ()
