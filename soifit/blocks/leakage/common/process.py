"""The process values of a leakage card, and each row's operating point."""

import numpy as np

from soifit.blocks.common.rows import Rows, most_measured_temperature
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Vector
from soifit.measurements.table import numbers, origin
from soifit.models import cmg
from soifit.models.physics import ZERO_CELSIUS
from soifit.support.errors import InputError

_MEANINGS = {
    "BULKMOD": ("", "1 with a body contact, 0 for SOI without one"),
    "TNOM": ("°C", "temperature at which the parameters hold as written"),
    "GEOMOD": ("", "0, 1 or 2 for a double, triple or quadruple gate"),
    "HFIN": ("m", "fin height"),
    "TFIN": ("m", "fin thickness"),
    "DELTAW": ("m", "loss of width for each fin"),
    "XL": ("m", "gate length less drawn length"),
    "LINT": ("m", "loss of length at each end"),
    "EOT": ("m", "equivalent oxide thickness"),
    "EPSROX": ("", "permittivity of the oxide"),
    "EPSRSUB": ("", "permittivity of the channel"),
    "PHIG": ("eV", "work function of the gate"),
    "EASUB": ("eV", "electron affinity of the channel"),
    "NSD": ("1/m3", "doping of source and drain"),
    "NBODY": ("1/m3", "doping of the body"),
    "K1": ("V^0.5", "body-effect coefficient"),
    "VFBSD": ("V", "flat-band voltage over source and drain"),
    "TOXG": ("m", "oxide thickness for tunnelling"),
    "TOXREF": ("m", "reference oxide thickness"),
    "NTOX": ("", "exponent of TOXREF/TOXG"),
    "POXEDGE": ("", "oxide thickness over the overlap, against TOXG"),
    "DLCIGS": ("m", "length of the source overlap"),
    "DLCIGD": ("m", "length of the drain overlap"),
    "GIDLMOD": ("", "switches GIDL and GISL on"),
    "IGCMOD": ("", "switches tunnelling to the channel and the overlaps on"),
    "IGBMOD": ("", "switches tunnelling to the body on"),
    "IGCLAMP": ("", "1 keeps CIGS and CIGD from falling under 0.01"),
    "IIMOD": ("", "form of impact ionization"),
}
_CHOICES = {"BULKMOD": (0, 1, 2), "GEOMOD": (0, 1, 2), "IGCLAMP": (0, 1), "IIMOD": (1, 2)}
_POSITIVE = ("EPSROX", "EPSRSUB", "NSD", "NBODY", "K1", "TOXREF", "POXEDGE", "DLCIGS", "DLCIGD")
_THICKEST_OXIDE = 1e-6  # m


class Process:
    """Collects a card's process values.

    A value that the user did not give is left off the card, so that a host keeps its own. Only where the
    block needs a value does it choose one.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.values: Values = {}
        self.notes: list[str] = []
        for name in ("vg", "vd", "l", "temp"):
            rows.number(name)
        rows.leave_out_flagged()
        rows.require_some("Measure again, within the instruments' compliance.")
        self.take("XL", "LINT")
        if "w" not in rows.data or "hfin" in rows.data:
            self._take_fin()

    def given(self, *columns: str) -> float | None:
        """The value of the first of ``columns`` that the data has."""
        found = (self._rows.constant(column, np.nan) for column in columns)
        return next((value for value in found if np.isfinite(value)), None)

    def take(self, *names: str) -> None:
        """Put on the card those of ``names`` that the data gives."""
        for name in names:
            if (value := self.given(name.lower())) is not None:
                self.put(name, value)

    def choose(self, name: str, fallback: float, note: str = "") -> None:
        """Put ``name`` on the card: as given, or else at ``fallback``."""
        self.take(name)
        if name not in self.values:
            self.values[name] = fallback
            if note:
                self.notes.append(note)

    def put(self, name: str, value: float) -> None:
        choices = _CHOICES.get(name)
        if (choices and value not in choices) or (name in _POSITIVE and value <= 0):
            allowed = f"one of {', '.join(map(str, choices))}" if choices else "positive"
            raise InputError(
                f"{origin(self._rows.data)}: {name.lower()} = {value:g} cannot be used: it has to be "
                f"{allowed}. Correct it in the file, or with --set {name.lower()}=VALUE."
            )
        self.values[name] = value

    def take_oxide(self, name: str, *stand_ins: str, required: bool = True) -> None:
        thickness = self.given(name.lower(), *stand_ins)
        if thickness is None:
            if required:
                raise self._rows.lacking("tox")
        elif thickness > _THICKEST_OXIDE:
            raise InputError(
                f"{origin(self._rows.data)}: an oxide {thickness:g} m thick cannot be right. "
                "Give it with its prefix, as in --set tox=2n."
            )
        else:
            self.put(name, thickness)

    def take_operating_mode(self) -> None:
        """BULKMOD and TNOM."""
        rows = self._rows
        contacted = "vb" in rows.data or bool(np.any(np.nan_to_num(numbers(rows.data, "ib"))))
        form = "bulk form, as the data has a" if contacted else "SOI form, as the data has no"
        self.choose(
            "BULKMOD",
            float(contacted),
            f"The card uses the {form} body terminal. To change that, give --set bulkmod=0 or 1.",
        )
        temp, usual = rows.number("temp"), cmg.DEFAULTS["TNOM"]
        if not np.nanmin(temp) - 0.5 <= usual <= np.nanmax(temp) + 0.5:
            usual = round(float(temp[most_measured_temperature(rows, near=usual)].mean()), 1)
        self.choose(
            "TNOM", usual, f"TNOM is set to {usual:g} °C. If the host has another, give --set tnom=VALUE."
        )

    def take_overlap_flat_band(self) -> bool:
        """Says whether the data gives it. If not, the block has to put VFBSD on the card."""
        self.take("VFBSD", "PHIG", "EASUB", "NSD")
        if not (known := bool(self.values.keys() & {"VFBSD", "PHIG"})):
            self.notes.append(
                "The card sets VFBSD, which also moves the host's overlap charge. To keep the host's own "
                "flat band, give its value with --set phig=VALUE or --set vfbsd=VALUE."
            )
        return known

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(name, *_MEANINGS[name], value, kind="process") for name, value in self.values.items()
        ]

    def _take_fin(self) -> None:
        if not any(name in self._rows.data for name in ("nfin", "hfin")):
            raise self._rows.lacking("w")
        self.put("HFIN", self._rows.constant("hfin"))
        self.take("TFIN", "DELTAW")
        self.choose(
            "GEOMOD", 0.0, "GEOMOD = 0: a fin's width is twice its height. For three faces, --set geomod=1."
        )
        if self.values["GEOMOD"] and "TFIN" not in self.values:
            raise self._rows.lacking("tfin")


def require_current(rows: Rows, *names: str) -> None:
    """One of these has to be in some file; the others may serve the core alone."""
    if not any(name in rows.data for name in names):
        raise InputError(
            f"{origin(rows.data)}: lacks the current {' or '.join(names)}. Record it, or if its column has "
            f"another name, say so with --column {names[0]}=SOURCE."
        )


def width(rows: Rows, card: cmg.Parameters) -> Vector:
    """The whole gated width [m] of each row's device. A planar ``w`` covers all its fingers."""
    if "HFIN" in card and ("nfin" in rows.data or "w" not in rows.data):
        return np.asarray(
            cmg.fin_width(card, rows.number("nfin") * rows.number("nf", 1.0)) * rows.number("m", 1.0)
        )
    return rows.number("w") * rows.number("m", 1.0)


def conditions(rows: Rows, card: cmg.Parameters) -> cmg.OperatingPoint:
    """Each row's operating point. The fourth terminal is the body, or with BULKMOD = 0 the substrate."""
    source, length = rows.signed("vs", 0.0), cmg.effective_length(card, rows.number("l"))
    fourth = "vb" if card.get("BULKMOD", 1) or "ve" not in rows.data else "ve"
    whole = width(rows, card)
    at = cmg.OperatingPoint(
        vgs=rows.signed("vg") - source,
        vds=rows.signed("vd") - source,
        vbs=rows.signed(fourth, 0.0) - source,
        kelvin=rows.number("temp") + ZERO_CELSIUS,
        w=whole,
        l=np.asarray(length, np.float64),
        n_type=rows.type == "n",
        finger=whole / (rows.number("nf", 1.0) * rows.number("m", 1.0)),
    )
    if (gone := (at.l <= 0) | (at.w <= 0)).any():
        raise InputError(
            f"{origin(rows.data, gone)}: lint, xl or deltaw leave the device no length or width. "
            "Check their units: they are in metres."
        )
    return at
