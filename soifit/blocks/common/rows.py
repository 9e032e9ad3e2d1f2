"""A block's view of the data: n-type signs, required values, and why rows are left out."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.curves import TEMPERATURE_JITTER, Curves, find_curves, levels
from soifit.measurements.noise import noise_floor
from soifit.measurements.table import Measurements, any_in_group, numbers, origin, source_index, texts
from soifit.measurements.units import format_quantity
from soifit.support.errors import InputError

ABOVE_NOISE = 5.0  # sigmas that a current has to stand above the noise floor
_EXAMPLES = {
    "type": ("the polarity", "n"),
    "temp": ("the temperature", "27"),
    "w": ("the width", "5u"),
    "l": ("the gate length", "0.13u"),
    "tox": ("the gate oxide's thickness", "2n"),
    "tsi": ("the silicon film's thickness", "40n"),
    "t_off": ("the time that the gate was off", "10m"),
    "t_on": ("the length of a pulse", "1m"),
    "vg_on": ("the gate's on level", "1"),
    "vg_off": ("the gate's off level", "0"),
    "vdd": ("the drain's supply", "0.7"),
    "r_sense": ("the sense resistor, or 0 if there is none", "1k"),
    "vb": ("the body's voltage", "0"),
    "vd": ("the drain's voltage", "50m"),
    "tbox": ("the buried oxide's thickness", "100n"),
}
_POSITIVE = ("w", "l", "m", "tox", "tsi", "tbox", "nch", "eot", "toxg", "hfin", "tfin", "nfin", "nf", "cb")


class Rows:
    """The rows of one polarity. Voltages and currents come out with n-type signs."""

    def __init__(self, data: Measurements, card_type: Literal["n", "p"] | None = None) -> None:
        """With ``card_type``, the rows are to be predicted by a card of that polarity."""
        self.data = data
        self.reasons = np.full(len(data), "", dtype=object)
        self.usable: Mask = np.ones(len(data), bool)
        self.type = self._polarity(card_type)
        self.sign = 1.0 if self.type == "n" else -1.0

    def __len__(self) -> int:
        return len(self.data)

    def _polarity(self, card_type: Literal["n", "p"] | None) -> Literal["n", "p"]:
        found = set(pd.unique(texts(self.data, "type")))
        if card_type and found - {card_type, ""}:
            raise InputError(
                f"{origin(self.data)}: holds devices that are not {card_type}-type, as the card is. "
                f"Keep the right ones with --where \"type == '{card_type}'\", or use another card."
            )
        if {"n", "p"} <= found:
            raise InputError(
                f"{origin(self.data)}: holds both n- and p-type devices, and a card is for one polarity. "
                "Extract each in turn, with --where \"type == 'n'\"."
            )
        if not card_type and found - {"n", "p"}:
            raise self.lacking("type", texts(self.data, "type") == "")
        return card_type or ("n" if "n" in found else "p")

    def lacking(self, name: str, where: Mask | None = None) -> InputError:
        meaning, example = _EXAMPLES.get(name, ("a value", "VALUE"))
        return InputError(
            f"{origin(self.data, where)}: lacks {name} ({meaning}). Give it with --set {name}={example}, "
            f"name its column with --column {name}=SOURCE, or list each file's in a manifest."
        )

    def number(self, name: str, default: float | None = None) -> Vector:
        """A column as it is. Without a ``default`` it has to be there; rows with a gap are left out."""
        values = numbers(self.data, name)
        gap = ~np.isfinite(values)
        if gap.any():
            # A whole file without the column takes the default. A hole in a column is a missing reading.
            absent = gap if gap.all() else ~any_in_group(self._file, ~gap)
            if default is None and absent.any():
                raise self.lacking(name, absent)
            values = np.where(absent, np.nan if default is None else default, np.where(gap, np.nan, values))
            self.leave_out(gap & ~absent, f"no value for {name}")
        least = -273.15 if name == "temp" else 0.0 if name in _POSITIVE else -np.inf
        if (wrong := values <= least).any():
            raise InputError(
                f"{origin(self.data, wrong)}: {name} = {values[wrong][0]:g} cannot be right. "
                f"Correct it in the file, or with --set {name}=VALUE."
            )
        return values

    def signed(self, name: str, default: float | None = None) -> Vector:
        """A voltage or a current, mirrored to n-type."""
        return self.sign * self.number(name, default)

    def optional(self, name: str) -> Vector:
        """A voltage or a current, mirrored to n-type; NaN where it was not recorded."""
        return self.sign * numbers(self.data, name)

    def constant(self, name: str, default: float | None = None) -> float:
        """A value that has to be the same for all rows."""
        values = self.number(name, default)
        values = values[np.isfinite(values)]
        if values.size and np.ptp(values) > 1e-6 * np.abs(values).max():
            raise InputError(
                f"{origin(self.data)}: {name} takes several values, from {values.min():g} to "
                f'{values.max():g}, and a card can have only one. Keep one with --where "{name} == '
                f'{values[0]:g}", or fit each with `soifit lot --by {name}`.'
            )
        return float(values[0]) if values.size else np.nan

    def leave_out(self, which: Mask, reason: str) -> None:
        """The first reason given for a row stands."""
        self.reasons[which & self.usable] = reason
        self.usable = self.usable & ~which

    def leave_out_flagged(self) -> None:
        if "flag" in self.data:
            flags = texts(self.data, "flag")
            for flag in set(pd.unique(flags)) - {"", "0"}:
                self.leave_out(flags == flag, f"flagged: {flag}")

    def noise(self, column: str) -> float:
        """One sigma [A] of a current's noise floor."""
        return noise_floor(self.data, column, self.curves)

    def require_some(self, remedy: str) -> None:
        if not self.usable.any():
            counts = "; ".join(f"{n}: {reason}" for reason, n in Counter(self.reasons).most_common(4))
            raise InputError(
                f"{origin(self.data)}: none of the {len(self)} rows can be used ({counts}). {remedy}"
            )

    @cached_property
    def _file(self) -> Index:
        return source_index(self.data)

    @cached_property
    def curves(self) -> Curves:
        return find_curves(self.data)

    @cached_property
    def specimen(self) -> Index:
        """A number for each physical device, counted in order of length and then width."""
        key = np.zeros(len(self), np.intp)
        for name in ("l", "w", "nfin", "m", "device", "lot", "wafer", "die", "x", "y"):
            if name in self.data.rows:
                codes = pd.factorize(self.data.rows[name], sort=True, use_na_sentinel=False)[0]
                key = pd.factorize(key * (codes.max() + 1) + codes, sort=True)[0]
        return key

    @cached_property
    def temperature_level(self) -> Index:
        """A number for each chuck setting, whatever the jitter of its readings."""
        return levels(numbers(self.data, "temp"), TEMPERATURE_JITTER)

    @cached_property
    def sweep(self) -> Vector:
        """Each row's value of whatever its curve sweeps, with the sign as measured."""
        values = np.arange(len(self), dtype=np.float64)
        for name in set(self.curves.swept) - {""}:
            sweeping = (np.array(self.curves.swept) == name)[self.curves.index]
            values = np.where(sweeping, numbers(self.data, name), values)
        return values

    def in_order(self, which: Mask) -> Index:
        """Those rows, sorted by device, curve and rising n-type sweep."""
        rows = np.flatnonzero(which)
        return rows[np.lexsort((self.sign * self.sweep[rows], self.curves.index[rows], self.specimen[rows]))]

    def points(self, columns: Mapping[str, ArrayLike], which: Mask | None = None) -> pd.DataFrame:
        """A point for each usable row (or those of ``which``), with ``columns`` for the recipe's windows."""
        order = self.in_order(self.usable if which is None else self.usable & which)
        every = {"curve": self.curves.index, "specimen": self.specimen, **columns}
        return pd.DataFrame(
            {"row": order, **{name: np.asarray(values)[order] for name, values in every.items()}}
        )

    def device_label(self, row: int) -> str:
        return device_label(self.data, row)


def device_label(data: Measurements, row: int) -> str:
    """The size of a row's device, and its name where it has one."""
    one = data.rows.iloc[row]
    known = {**data.header, **{str(name): value for name, value in one.dropna().items()}}
    sizes = [f"{n.upper()} {format_quantity(v, 'm')}" for n in "wl" if isinstance(v := known.get(n), float)]
    names = [
        f"{n} {known[n]:.15g}" if isinstance(known[n], float) else f"{n} {known[n]}"
        for n in ("device", "wafer", "die")
        if n in known
    ]
    name = ", ".join(names).removeprefix("device ")
    name = name if len(name) <= 26 else "…" + name[-25:]
    return ": ".join(filter(None, [name, ", ".join(sizes)])) or "Measured device"


def most_measured_temperature(rows: Rows, near: float = 25.0) -> Mask:
    """The usable rows at the temperature where most devices were measured; in a tie, nearest ``near``."""
    level, temp = rows.temperature_level, numbers(rows.data, "temp")

    def merit(candidate: int) -> tuple[int, float]:
        there = rows.usable & (level == candidate)
        return np.unique(rows.specimen[there]).size, -abs(temp[there].mean() - near)

    return np.asarray(rows.usable & (level == max(np.unique(level[rows.usable]), key=merit)))
