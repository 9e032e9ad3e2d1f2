"""The measurements to choose from. As in a plan, every chosen site gets every chosen stimulus."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from soifit.measurements.table import Value

DEVICE_LABELS = ("lot", "wafer", "die", "x", "y", "m", "nf", "nfin")
_PROCESS = (
    *("tox", "tsi", "tbox", "nch", "eot", "toxg", "toxp", "toxref", "hfin", "tfin"),
    *("lint", "xl", "deltaw", "dlcigs", "dlcigd", "nbody", "nsd", "tnom", "vfbsd", "phig", "easub"),
    *("k1", "ntox", "poxedge", "epsrox", "epsrsub", "bulkmod", "genmod", "geomod", "iimod", "igclamp", "cb"),
)


@dataclass(frozen=True, eq=False)
class TrialSite:
    """A device at a temperature, or at a supply: ``labels`` replace those of the stimulus's rows.

    ``varies`` names the settings in which it differs from all that was measured.
    """

    labels: Mapping[str, Value]
    varies: tuple[str, ...]
    cost: float
    words: str


@dataclass(frozen=True, eq=False)
class TrialStimulus:
    """Sweeps or a pulsed record: measured ``rows`` of fit.csv, with the ``settings`` in place of theirs."""

    rows: pd.DataFrame
    settings: Mapping[str, float] = field(default_factory=dict)
    words: str = ""


@dataclass(frozen=True)
class Design:
    """Places in the sites and in the stimuli of a `DesignSpace`."""

    sites: frozenset[int] = frozenset()
    stimuli: frozenset[int] = frozenset()

    def pairs(self) -> list[tuple[int, int]]:
        return list(product(sorted(self.sites), sorted(self.stimuli)))


class DesignSpace(ABC):
    """``reference`` is a row of the measured device whose rows stand for all that is tried."""

    name = "sweeps"  # of its measurement, in a plan that has several
    sites: list[TrialSite]
    stimuli: list[TrialStimulus]
    reference: dict[str, Any]
    own_settings: tuple[str, ...] = ()  # header values of the data that do not hold for the new rows
    usual_stimulus = 0  # what a new site gets, if nothing speaks for another

    def extended(self, design: Design, site: int, stimulus: int) -> Design:
        return Design(design.sites | {site}, design.stimuli | {stimulus})

    def cells(self, design: Design) -> list[tuple[int, int]]:
        """The pairs of a site and a stimulus that the design measures for the first time."""
        return design.pairs()

    def whole(self) -> Design:
        return Design(frozenset(range(len(self.sites))), frozenset(range(len(self.stimuli))))

    def chosen(self, design: Design) -> tuple[list[TrialSite], list[TrialStimulus]]:
        return [self.sites[at] for at in sorted(design.sites)], [
            self.stimuli[at] for at in sorted(design.stimuli)
        ]

    @abstractmethod
    def plan(self, design: Design) -> dict[str, Any]:
        """The content of a plan file."""

    @abstractmethod
    def words(self, design: Design) -> str:
        """What to measure, as a sentence."""

    def plan_of_devices(self, sites: Sequence[TrialSite]) -> dict[str, Any]:
        """The part of a plan that says where to measure."""
        devices: dict[str, dict[str, Any]] = {}
        for site in sites:
            labels = stated({**self.reference, **site.labels})
            name = device_name(labels)
            size: dict[str, Any] = {key: labels[key] for key in ("type", "w", "l") if key in labels}
            values = {key: labels[key] for key in DEVICE_LABELS if key in labels}
            device = devices.setdefault(name, {"name": name, **size, "temperatures": [], "values": values})
            device["temperatures"] = sorted({*device["temperatures"], round(labels["temp"], 1)})
        return {
            "format": 1,
            "temperatures": sorted({temp for device in devices.values() for temp in device["temperatures"]}),
            "process": {name: self.reference[name] for name in _PROCESS if name in self.reference},
            "device": list(devices.values()),
        }


def stated(row: Mapping[Any, Any]) -> dict[str, Any]:
    """The cells of a row that are not empty, as plain Python values."""
    plain = {str(name): cell.item() if isinstance(cell, np.generic) else cell for name, cell in row.items()}
    return {name: cell for name, cell in plain.items() if not pd.isna(cell) and cell != ""}


def size_name(labels: Mapping[str, Any]) -> str:
    return "_".join(f"{side}{1e6 * labels[side]:.3g}" for side in "wl" if side in labels) or "device"


def device_name(labels: Mapping[str, Any]) -> str:
    name = labels.get("device", size_name(labels))
    return f"{name:.15g}" if isinstance(name, float) else str(name)
