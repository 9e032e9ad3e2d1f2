"""What `soifit history` finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from soifit.blocks.plots import FigureSection
from soifit.measurements.units import format_quantity
from soifit.reporting.plottable import Plottable
from soifit.support.display import Overview
from soifit.support.errors import counted
from soifit.switching.chain import STAGES, TIMED


@dataclass(frozen=True)
class Inverter:
    """The models of a stage, its sizes [m] and load [F], and the period and edge [s] of the input."""

    n: str
    p: str
    l: float
    wn: float
    wp: float
    load: float
    period: float
    edge: float

    @property
    def description(self) -> str:
        l, wn, wp = (format_quantity(size, "m") for size in (self.l, self.wn, self.wp))
        period, edge = (format_quantity(time, "s") for time in (self.period, self.edge))
        return (
            f"A chain of {STAGES} inverters: {self.n} with W = {wn}, {self.p} with W = {wp}, L = {l}, and "
            f"{format_quantity(self.load, 'F')} on each output. The input has a period of {period} and edges "
            f"of {edge}. A delay is the mean of stages {TIMED[0] + 1} and {TIMED[1]}."
        )


@dataclass(frozen=True, eq=False)
class History(Plottable):
    """What `history` found, in SI units and °C.

    ``delays`` has a row a corner: ``vdd``, ``temp``, the delays ``first``, ``second`` and ``steady``,
    ``history`` = first/second - 1 and ``steady_history`` = first/steady - 1. ``bodies`` has the body
    potentials of the timed stages, and ``curves`` the output curves of "n" and "p". ``intervals`` has the
    95 % intervals at the nominal corner, or is None. ``summary`` and ``warnings`` are sentences, and
    ``files`` are those that were written. ``failures`` are those of the warnings which say that the model
    file holds a card that failed its quality limits.
    """

    delays: pd.DataFrame
    bodies: pd.DataFrame
    curves: Mapping[str, pd.DataFrame]
    intervals: pd.DataFrame | None
    summary: tuple[str, ...]
    warnings: tuple[str, ...]
    files: tuple[Path, ...]
    _inverter: Inverter
    _nominal: tuple[float, float]  # the supply and the temperature
    _provenance: Mapping[str, str]
    _inputs: tuple[Path, ...]
    failures: tuple[str, ...] = ()

    def _overview(self) -> Overview:
        corners = counted(len(self.delays), "corner")
        headline = f"gate delay of {self._inverter.n} and {self._inverter.p}, at {corners}"
        tables = {"Delays in seconds, and history as a fraction": self.delays}
        if self.intervals is not None:
            tables["95 % intervals at the nominal corner"] = self.intervals
        return Overview(headline, self.summary, tables, self.warnings)

    def _sections(self) -> list[FigureSection]:
        from soifit.switching.sections import sections

        return [FigureSection(one.title, one.caption, list(one.plots)) for one in sections(self)]
