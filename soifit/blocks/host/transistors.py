"""The rows of a table as transistors of a host, at DC."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from soifit.blocks.body.stimulus import is_pulsed
from soifit.blocks.common.kinds import by_kind
from soifit.blocks.common.rows import Rows
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import Curves
from soifit.measurements.table import Measurements, numbers, origin, remarked, source_index, texts
from soifit.simulators.circuits import ModelValues, RowSimulator
from soifit.simulators.host import Host, Instance
from soifit.support.errors import InputError

CURRENTS = ("id", "ig", "is", "ib")
INSTANCE_VALUES = ("w", "l", "nf", "nfin", "ad", "as", "pd", "ps")
_LEAST_NOISE = 1e-16  # A; about the rounding of a simulator
_GATE_AT_REST = 0.1  # V from the body
_NEARLY_ALL = 0.9
_KELVIN_STEP = 0.1  # readings of the chuck that are closer than this share one analysis


class HostRows(Rows):
    """Rows among which DC sweeps and pulsed records may stand side by side. Each kind has its own curves."""

    @cached_property
    def _kinds(self) -> list[tuple[Mask, Rows]]:
        """The DC rows first."""
        return [(which, Rows(part, self.type)) for which, part in by_kind(self.data)]

    @cached_property
    def curves(self) -> Curves:
        index, swept = np.zeros(len(self), np.intp), list[str]()
        for which, part in self._kinds:
            index[which] = part.curves.index + len(swept)
            swept += part.curves.swept
        return Curves(index, swept)

    def noise(self, column: str) -> float:
        if column not in self._noise:
            self._noise[column] = max(self._kinds[0][1].noise(column), _LEAST_NOISE)
        return self._noise[column]

    @cached_property
    def _noise(self) -> dict[str, float]:
        return {}


class Transistors:
    """``instances`` are the distinct transistors. ``table`` has each row's, and its voltages as measured.

    In an SOI host, a row without vb is a floating device. Otherwise a missing vs, vb or ve is 0 V.
    """

    def __init__(self, host: Host, data: Measurements) -> None:
        if other := set(pd.unique(texts(data, "type"))) - {host.polarity, ""}:
            raise InputError(
                f"{origin(data)}: holds {other.pop()}-type devices, and {host.origin} is "
                f'{host.polarity}-type. Name another --model, or keep the right rows with --where "type == '
                f"'{host.polarity}'\"."
            )
        self.rows = rows = HostRows(data, host.polarity)
        self.pulsed, vb = is_pulsed(data), numbers(data, "vb")
        self.tied = np.isfinite(vb) | (not host.is_soi)
        for name in ("l",) if host.family == "bsimcmg" else ("w", "l"):
            rows.number(name)
        sizes = pd.DataFrame({name: numbers(data, name) for name in INSTANCE_VALUES})
        if "nfin" in data or host.family == "bsimcmg":
            sizes = sizes.drop(columns="w" if host.family == "bsimcmg" else "nfin")
        back_gate = numbers(data, "ve", 0.0)
        self.table = pd.DataFrame(
            {
                "temp": np.round(rows.number("temp") / _KELVIN_STEP) * _KELVIN_STEP,
                **{name: numbers(data, name) for name in ("vg", "vd")},
                "vs": numbers(data, "vs", 0.0),
                # The fourth terminal of a model without a back gate is its substrate.
                "vb": np.where(np.isfinite(vb), vb, 0.0 if host.is_soi else back_gate),
                "ve": back_gate,
            }
        )
        self.dc = ~self.pulsed & rows.usable & self.table.notna().all(axis=1).to_numpy()
        self.pulsed &= rows.usable
        if not (wanted := self.dc | self.pulsed).any():
            raise rows.lacking("vg" if self.table["vg"].isna().all() else "vd")
        groups = sizes.assign(tied=self.tied)[wanted].groupby([*sizes.columns, "tied"], dropna=False)
        self.table["device"] = groups.ngroup().reindex(self.table.index, fill_value=-1)
        firsts = np.flatnonzero(wanted)[np.unique(groups.ngroup(), return_index=True)[1]]
        self.instances = [
            Instance(
                {str(name): value for name, value in sizes.loc[row].dropna().items()}, bool(self.tied[row])
            )
            for row in firsts
        ]
        self.multiplier = numbers(data, "m", 1.0)

    def currents(
        self, simulator: RowSimulator, chosen: Index, variants: Sequence[ModelValues] = ({},)
    ) -> Vector:
        """The currents [A] of the ``chosen`` rows, with the signs as measured, by variant and `CURRENTS`."""
        found = np.full((len(variants), len(CURRENTS), chosen.size), np.nan)
        for currents, readings in zip(found, simulator.currents(variants, chosen), strict=True):
            for own, name in zip(currents, CURRENTS, strict=True):
                own[:] = readings.get(name[1], np.nan)
        return np.asarray(found * self.multiplier[chosen])


def with_body_current_inwards(data: Measurements) -> Measurements:
    """A file of a diode may give ib as it leaves the body. No junction delivers power, so that is turned."""
    vb, vg, ib = (numbers(data, name) for name in ("vb", "vg", "ib"))
    power = ib * (2 * vb - numbers(data, "vd") - numbers(data, "vs", 0.0))
    is_alone = np.isnan([numbers(data, name) for name in ("id", "ig", "is")]).all(axis=0)
    power, file = np.where(is_alone & (np.abs(vg - vb) < _GATE_AT_REST), power, 0.0), source_index(data)
    power = np.nan_to_num(power)
    turned = (np.bincount(file, power) < -_NEARLY_ALL * np.bincount(file, np.abs(power)))[file]
    if not turned.any():
        return data
    warning = (
        f"{origin(data, turned)}: ib flows against the voltage across the junction, so it was taken to be "
        "counted out of the body, and its sign was reversed."
    )
    return remarked(replace(data, rows=data.rows.assign(ib=np.where(turned, -ib, ib))), warnings=[warning])
