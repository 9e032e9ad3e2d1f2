"""Separating the ionization current Iii from the currents that flow without it.

    ib = ib0 - Iii,    Iii = M Ic = id M/(1 + M)

The background ib0 comes from a second run with ionization off; or, on a true bipolar transistor, from the
point where collector and base are level; or else it is one unknown constant for each curve.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from soifit.blocks.bjt_ii.parasitics import REFERENCES, Parasitics
from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import despiked, runs
from soifit.cards.card import Card, card_values
from soifit.fitting.problem import Index, Vector
from soifit.measurements.table import is_unflagged, origin, texts
from soifit.models.bjt_ionization import multiplication
from soifit.models.physics import ZERO_CELSIUS, Real
from soifit.support.errors import InputError

SATURATED_VDB = 0.3  # V of Vdb, from where the drain junction's own current no longer changes
LEAST_BIPOLAR_FALL = 0.2  # of the background: below, the base current's own slope spoils the difference
_SPIKE = 0.05  # of the scale: a reading this far from its neighbours does not set its curve's level
_UNTRUSTED = 1e-9  # the weight of such a reading
_LEAST_M = -0.5  # keeps M/(1 + M) finite in a wild trial
Method = Literal["two runs", "bipolar", "one run"]


def is_bipolar(rows: Rows) -> bool:
    return bool((texts(rows.data, "structure") == "bipolar").all())


class BjtConditions:
    """What the multiplication depends on, for each row, with n-type signs."""

    def __init__(self, rows: Rows, lint: float, needs_length: bool) -> None:
        vd, vs, vb = rows.signed("vd"), rows.signed("vs", 0.0), rows.signed("vb")
        self.reversed = vd < vs
        self.vdb, self.vbs = np.maximum(vd, vs) - vb, vb - np.minimum(vd, vs)
        self.temp = rows.number("temp")
        self.leff = rows.number("l") - 2 * lint if needs_length else np.full(len(rows), np.inf)
        if (self.leff <= 0).any():
            raise InputError(
                f"{origin(rows.data, self.leff <= 0)}: l is no more than twice lint = {lint:g} m, which "
                "leaves no channel. Check both, and their units."
            )

    def multiplication(
        self, values: Mapping[str, float], places: Index | slice = slice(None), drop: Real = 0.0
    ) -> Vector:
        """M, with the inner body ``drop`` [V] below its contact."""
        return card_multiplication(values, self.vdb[places] + drop, self.leff[places], self.temp[places])


def card_multiplication(values: Mapping[str, float], vdb: Real, leff: Real, temp: Real) -> Vector:
    """M for a card's values, at ``temp`` in °C."""
    names = ("CBJTII", "EBJTII", "VBCI", "ABJTII", "MBJTII", "TVBCI")
    parameters = {name.lower(): values[name] for name in names}
    t_ratio = (temp + ZERO_CELSIUS) / (values["TNOM"] + ZERO_CELSIUS)
    return np.asarray(multiplication(vdb, leff, t_ratio, **parameters), float)


class Ionization(NamedTuple):
    """The ionization current [A] by the model and as measured, and the drain current without the leaks."""

    model: Vector
    measured: Vector
    drain: Vector


class Currents:
    """Each row's measured currents, with n-type signs.

    ``iii`` is the ionization current; from one run, `comparison` has yet to add each curve's constant.
    ``scale`` is what an error in it is divided by: the size of the readings that it is a difference of.
    """

    def __init__(self, rows: Rows, bias: BjtConditions) -> None:
        self.id, self.ib = rows.optional("id"), rows.optional("ib")
        self._curve, self._bias = rows.curves.index, bias
        self.parasitics = Parasitics.of(rows, bias.vdb, bias.vbs, bias.leff)
        self.read_at = (
            "id" if "id_off" in rows.data and not ("ib" in rows.data and "ib_off" in rows.data) else "ib"
        )
        reading = self.ib if self.read_at == "ib" else self.id
        sound = np.isfinite(self.id + reading + bias.vdb) & is_unflagged(rows.data)
        flat = sound & (bias.vdb >= SATURATED_VDB - 1e-9)
        order = rows.in_order(np.isfinite(reading))
        smooth = np.full(len(rows), np.nan)
        smooth[order] = despiked(reading[order], self._curve[order])

        self.method: Method = "two runs"
        self.background = rows.optional(self.read_at + "_off")
        if not np.isfinite(self.background).any():
            self.method, self.background = "bipolar", self._at_zero_bias(rows, bias.vdb, rows.in_order(sound))
            if not is_bipolar(rows) or not np.isfinite(self.background).any():
                self.method, self.background = "one run", self._at_first_point(smooth, rows.in_order(flat))
        sign = 1 if self.read_at == "ib" else -1
        self.iii, self.despiked_iii = (self.background - reading) * sign, (self.background - smooth) * sign
        scales = {
            "two runs": np.hypot(np.hypot(smooth, self.background), self.despiked_iii),
            "bipolar": np.abs(self.iii),
            "one run": np.hypot(smooth, self.despiked_iii),
        }
        self.scale = np.where(scales[self.method] > 0, scales[self.method], np.nan)
        self._trusted = np.abs(reading - smooth) < _SPIKE * self.scale
        self.comparable = flat & np.isfinite(self.scale)
        if self.method == "bipolar":
            self.comparable &= self.iii >= LEAST_BIPOLAR_FALL * np.abs(self.background)

    def _at_zero_bias(self, rows: Rows, vdb: Vector, order: Index) -> Vector:
        level = np.full(len(rows.curves), np.nan)
        for run in runs(self._curve[order]):
            points = order[run]
            if vdb[points[0]] <= 1e-9 < vdb[points[-1]]:
                level[self._curve[points[0]]] = np.interp(0.0, vdb[points], self.ib[points])
        return level[self._curve]

    def _at_first_point(self, smooth: Vector, order: Index) -> Vector:
        level = np.full(self._curve.max() + 1, np.nan)
        level[self._curve[order[::-1]]] = smooth[order[::-1]]
        return level[self._curve]

    def comparison(self, places: Index, scale: Vector) -> Callable[[Mapping[str, float]], Ionization]:
        """The ionization at ``places``, as a function of a card's values.

        From one run, each curve's background is what brings the two nearest: weighted least squares.
        """
        parasitics, curve = self.parasitics.select(places), self._curve[places]
        drain, ib, iii, background = (one[places] for one in (self.id, self.ib, self.iii, self.background))
        counts = self.comparable[places] & np.isfinite(scale)
        weight = np.where(counts, np.where(self._trusted[places], 1.0, _UNTRUSTED) / scale**2, 0.0)

        def compare(values: Mapping[str, float]) -> Ionization:
            measured, multiplied, drop, gain = iii, drain, np.zeros(1), np.ones(places.size)
            if "RSERIES" in values:
                leak = parasitics.leak(values)
                multiplied = drain - leak - values["IOFFSET"]
                if values["RSERIES"] or values["RSQUARE"]:
                    drop, gain = parasitics.resistance(values) * ib, parasitics.base_gain(values, iii)
                # A second run has the same leak, which then cancels.
                measured = iii + (gain - 1) * (background + leak if self.method == "two runs" else background)
                measured = measured if self.method == "two runs" else measured - leak
            m = np.maximum(self._bias.multiplication(values, places, drop), _LEAST_M)
            model = multiplied * m / (1 + m)
            if self.method == "one run":
                pull = np.bincount(curve, np.where(counts, weight * gain * (model - measured), 0.0))
                total = np.bincount(curve, np.where(counts, weight * gain**2, 0.0))
                measured = measured + gain * (pull / np.where(total > 0, total, np.nan))[curve]
            return Ionization(model, measured, multiplied)

        return compare

    def against(self, values: Mapping[str, float]) -> Ionization:
        """The comparison for every row."""
        with np.errstate(all="ignore"):
            return self.comparison(np.arange(self.id.size), self.scale)(values)


def values_with_references(card: Card) -> dict[str, float]:
    """The card's values, and the conditions at which its leaks are given."""
    values = card_values(card)
    values.update({name: float(card.conditions[name]) for name in REFERENCES if name in card.conditions})
    return values
