"""What else changes the body current as the drain rises: the body's resistance, and the drain's leakage.

    Vb' = Vb - Rb ib,    ib = ib0 exp(ΔVb'/(NBASE kT/q)) - M (id - Ileak)/(1 + M) - Ileak

Each is an optional term. None of them is exported: the host model has its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from soifit.blocks.common.rows import Rows
from soifit.cards.compose import percent
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import Index, Vector
from soifit.measurements.table import numbers
from soifit.measurements.units import format_quantity
from soifit.models.physics import ZERO_CELSIUS, intrinsic_density, thermal_voltage

_term = partial(Parameter, kind="auxiliary")
_SHAPES = (
    _term("NBASE", "", "ideality of the base current", 1.1, 0.3, low=0.7, high=3.0, requires="RSERIES"),
    _term("NBASE_V", "1/V", "change of ln NBASE with the body voltage", 0.0, 1.0, requires="RSERIES"),
    _term("NBASE_VT", "1/V/K", "change of NBASE_V with temperature", 0.0, 0.01, requires="RSERIES"),
    _term("GIDL_B", "V", "voltage in the exponent of GIDL", 25.0, 1.0, log=True, requires="IGIDL"),
    _term("GIDL_E", "V", "Vdg at which GIDL starts", 0.8, 0.7, low=-2.0, high=2.5, requires="IGIDL"),
    _term("GIDL_T", "1/K", "growth of ln GIDL with temperature", 0.0, 0.01, requires="IGIDL"),
    _term("JUNCTION_T", "", "power of ni in IJUNCTION", 1.0, 0.5, requires="IJUNCTION"),
    _term(
        "JUNCTION_V",
        "V",
        "offset of Vdb under the root in IJUNCTION",
        0.8,
        0.5,
        low=0.0,
        requires="IJUNCTION",
    ),
)
_SIZES = {
    "RSERIES": ("Ω", "resistance between the body and its contact"),
    "RSQUARE": ("Ω", "the part of it that goes as W/L"),
    "IGIDL": ("A", "GIDL of the widest device at the highest Vdg"),
    "IJUNCTION": ("A", "generation in the drain junction, on the widest and hottest device at 1 V"),
    "IOFFSET": ("A", "offset of the drain current"),
}
_LEAKS = {"IGIDL": "GIDL", "IJUNCTION": "Leakage of the drain junction"}
NAMES = (*_SIZES, *(parameter.name for parameter in _SHAPES))
REFERENCES = ("leak_vdg", "leak_w", "leak_temp")  # in a card's conditions: where the leaks have their values
_PLAUSIBLE_DROP = 0.05  # V over the body's resistance, at the largest body current
_USUAL_VBS, _USUAL_KELVIN = 0.6, 300.0  # where NBASE and NBASE_V hold
_GIDL_COLLECTION = 0.5  # V³, the default of BSIM's CGIDL
_LEAST_FIELD, _MOST_EXPONENT = 0.05, 30.0  # V; they keep the formulas finite
_WORTH_NAMING = 0.005  # of the readings


@dataclass(frozen=True)
class Parasitics:
    """What the parasitics depend on, for each row, with n-type signs."""

    vdg: Vector
    vdb: Vector
    vbs: Vector
    kelvin: Vector
    width: Vector  # times the multiplier; 1 where the data has no width
    squares: Vector  # W/L of one device, over the multiplier

    @classmethod
    def of(cls, rows: Rows, vdb: Vector, vbs: Vector, leff: Vector) -> Self:
        w, m = numbers(rows.data, "w", 1.0), numbers(rows.data, "m", 1.0)
        vdg = rows.sign * (numbers(rows.data, "vd") - numbers(rows.data, "vg", 0.0))
        kelvin = numbers(rows.data, "temp") + ZERO_CELSIUS
        return cls(vdg, np.maximum(vdb, 0.0), vbs, kelvin, w * m, w / m / leff)

    def select(self, places: Index) -> Self:
        return type(self)(*(getattr(self, field.name)[places] for field in fields(self)))

    def references(self) -> dict[str, float]:
        highest = (self.vdg.max(), self.width.max(), self.kelvin.max() - ZERO_CELSIUS)
        return dict(zip(REFERENCES, map(float, highest), strict=True))

    def parameters(self, ib: Vector, scale: Vector) -> list[Parameter]:
        """The terms. A plausible leak is as large as the readings' ``scale`` [A] where it shows most."""
        usual = {p.name: p.default for p in _SHAPES} | self.references() | dict.fromkeys(_LEAKS, 0.0)
        shapes = [*(self.leak(usual | {name: 1.0}) for name in _LEAKS), np.ones(scale.size)]
        ohms = _PLAUSIBLE_DROP / float(np.abs(ib).max())
        knees = [ohms, ohms / float(self.squares.max()), *(1 / float(np.max(one / scale)) for one in shapes)]
        sizes = [_term(name, *words, knee=k) for (name, words), k in zip(_SIZES.items(), knees, strict=True)]
        return [*(p if p.name == "IOFFSET" else replace(p, low=0.0) for p in sizes), *_SHAPES]

    def resistance(self, values: Mapping[str, float]) -> Vector:
        return values["RSERIES"] + values["RSQUARE"] * self.squares

    def base_gain(self, values: Mapping[str, float], fall: Vector) -> Vector:
        """By what factor the base current rises when ib has fallen by ``fall`` [A], which lifts the body."""
        # Recombination, with its higher ideality, matters most at a low bias and a low temperature.
        slope = values.get("NBASE_V", 0.0) + values.get("NBASE_VT", 0.0) * (self.kelvin - _USUAL_KELVIN)
        ideality = values["NBASE"] * np.exp(slope * (self.vbs - _USUAL_VBS))
        exponent = self.resistance(values) * fall / (ideality * thermal_voltage(self.kelvin))
        return np.asarray(np.exp(np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT)))

    def leak(self, values: Mapping[str, float]) -> Vector:
        """The current [A] from drain to body that does not grow with the collector's."""
        total, reference = np.zeros(self.vdb.size), values["leak_temp"] + ZERO_CELSIUS
        if values["IGIDL"]:
            field, top = (
                np.maximum(v - values["GIDL_E"], _LEAST_FIELD) for v in (self.vdg, values["leak_vdg"])
            )
            exponent = values["GIDL_B"] * (1 / top - 1 / field) + values["GIDL_T"] * (self.kelvin - reference)
            shape = field / top * self.vdb**3 / (_GIDL_COLLECTION + self.vdb**3)
            total += values["IGIDL"] * shape * np.exp(np.minimum(exponent, _MOST_EXPONENT))
        if values["IJUNCTION"]:
            depth = np.sqrt((values["JUNCTION_V"] + self.vdb) / (values["JUNCTION_V"] + 1))
            ni_ratio = intrinsic_density(self.kelvin) / intrinsic_density(reference)
            total += values["IJUNCTION"] * depth * ni_ratio ** values["JUNCTION_T"]
        return total * self.width / values["leak_w"]

    def warnings(self, values: Mapping[str, float], ib: Vector, scale: Vector) -> list[str]:
        """Name each parasitic that matters."""
        found, ohms = [], self.resistance(values)
        drop = float(np.max(np.abs(ohms * ib)))
        if drop > _WORTH_NAMING * float(thermal_voltage(self.kelvin.min())):
            largest = float(ohms[np.argmax(np.abs(ohms * ib))])
            found.append(
                f"A body resistance of {format_quantity(largest, 'Ω', 2)} moves the inner body by up to "
                f"{format_quantity(drop, 'V', 2)}. It was fitted, and the card holds for the inner body "
                "voltage: give the host model its own body resistance."
            )
        none = {**values, **dict.fromkeys(_LEAKS, 0.0)}
        currents = {words: self.leak(none | {name: values[name]}) for name, words in _LEAKS.items()}
        for words, amperes in (currents | {"An offset in id": np.array([values["IOFFSET"]])}).items():
            if (share := float(np.max(np.abs(amperes) / scale))) > _WORTH_NAMING:
                found.append(
                    f"{words} of up to {format_quantity(np.abs(amperes).max(), 'A', 2)} is in the "
                    f"data, at most {percent(share)} of a reading. It was fitted, and is not "
                    "included in the card's multiplication M."
                )
        return found
