"""The card's figures: those of one size, and the trends with size, temperature and substrate bias."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from soifit.blocks.leakage.subthreshold.readings import DeviceFigures, Measurand, average, difference
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import Vector
from soifit.measurements.curves import levels
from soifit.models.physics import ZERO_CELSIUS, thermal_voltage
from soifit.support.statistics import robust_sigma

_OWN = {
    "Vth": ("VTH", "V", "constant-current threshold at the lowest drain voltage"),
    "Vth high": ("VTHSAT", "V", "threshold at the highest drain voltage"),
    "Swing": ("SWING", "V/dec", "swing at the lowest drain voltage"),
    "Swing high": ("SWINGSAT", "V/dec", "swing at the highest drain voltage"),
    "DIBL": ("DIBL", "V/V", "fall of the threshold with the drain voltage"),
    "Ioff": ("IOFF", "A", "drain current at Vgs = 0 and the highest drain voltage"),
    "dVth/dVb": ("DVTHDVB", "V/V", "change of the threshold with the body's voltage"),
    "Vth gm": ("VTHGM", "V", "threshold by extrapolation from the maximum of gm"),
    "gm max": ("GMMAX", "S", "peak transconductance at the lowest drain voltage"),
    "gm max high": ("GMMAXSAT", "S", "largest transconductance at the highest drain voltage"),
    "Ion": ("ION", "A", "drain current at the highest gate and drain voltages"),
    "Vth down": ("VTHDOWN", "V", "threshold of the sweep from on to off"),
    "Hysteresis": ("HYSTERESIS", "V", "that threshold less VTH, which is from off to on"),
}
_TRENDS = ("ROLLOFF", "ROLLOFFW", "DVTHDVE", "DVTHDT", "DSWINGDT", "EAIOFF")
NAMES = (*(name for name, _, _ in _OWN.values()), *_TRENDS)
_SAME_TEMPERATURE, _TEMPERATURE_RANGE = 1.5, 5.0  # K
_SAME_BIAS = 5e-3  # V
_FEWEST_ALIKE, _ENOUGH_ALIKE = 3, 5  # devices
_FARTHER_AMONG_FEW = 3.0  # times the least distance, since a few devices give no sigma to speak of
_ODD_SIGMAS = 6.0
# The least distance from the median that makes a device odd: in volts, or in the logarithm.
_ODD = {"Vth": 0.03, "Swing": 0.02, "Ion": float(np.log(1.5))}


def odd_devices(frame: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The outliers of each size, with the ``figure`` at fault, and the others' ``median`` and ``count``."""
    odd: dict[int, tuple[str, float, int]] = {}
    for _, alike in frame.groupby(["L", "W", levels(frame["T"].to_numpy(float), 0.5), *conditions]):
        for name, least in _ODD.items():
            if len(known := alike[name].dropna()) >= _FEWEST_ALIKE:
                values = np.log(known.to_numpy()) if name == "Ion" else known.to_numpy()
                distance = np.abs(values - np.median(values))
                floor = least if len(known) >= _ENOUGH_ALIKE else _FARTHER_AMONG_FEW * least
                for place in known.index[distance > max(_ODD_SIGMAS * robust_sigma(distance), floor)]:
                    odd.setdefault(place, (name, known.drop(place).median(), len(known) - 1))
    return pd.DataFrame(odd.values(), index=list(odd), columns=["figure", "median", "count"])


def at_reference(frame: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows at each condition's value nearest 0, or if that is a text, at the first one."""
    for name in conditions:
        size = pd.to_numeric(frame[name], errors="coerce").abs()
        order = size.fillna(np.inf) if size.notna().any() else frame["First row"]
        frame = frame[frame[name] == frame[name].iloc[order.argmin()]]
    return frame


def nominal_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The devices at the temperature that has most; of equals, that nearest 27 °C."""
    temp = frame["T"].to_numpy(float)
    near = np.abs(temp[:, None] - temp) < _SAME_TEMPERATURE
    return frame.iloc[np.flatnonzero(near[np.lexsort((np.abs(temp - 27), -near.sum(axis=1)))[0]])]


def headline_rows(frame: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The devices whose figures the card gives: the widest of the shortest that have a threshold."""
    nominal = nominal_rows(at_reference(frame[frame["Vth"].notna()], conditions))
    return _widest(nominal.nsmallest(1, "L", keep="all"))


def figures(
    frame: pd.DataFrame, devices: list[DeviceFigures], conditions: Sequence[str], sign: float
) -> Iterator[tuple[Parameter, Measurand]]:
    """The figures that the data gives. Where several devices have one size, a figure is their mean."""

    def column(name: str, rows: pd.DataFrame) -> tuple[Vector, Vector]:
        values, errors = np.reshape([devices[place].readings[name] for place in rows.index], (-1, 2)).T
        return values, errors

    def mean(name: str, rows: pd.DataFrame) -> Measurand:
        return average(Measurand(*pair) for pair in zip(*column(name, rows), strict=True))

    def step(first: pd.DataFrame, second: pd.DataFrame) -> Measurand:
        return difference(mean("Vth", first), mean("Vth", second), 1.0)

    headline, known = headline_rows(frame, conditions), frame[frame["Vth"].notna()]
    plain = at_reference(known, conditions)
    nominal = nominal_rows(plain)
    found = [(*words, mean(name, headline)) for name, words in _OWN.items()]
    if nominal["L"].nunique() > 1:
        rolloff = step(_widest(nominal.nlargest(1, "L", keep="all")), headline)
        found.append(("ROLLOFF", "V", "threshold of the longest device less that of the shortest", rolloff))
    widths = max((rows for _, rows in nominal.groupby("L")), key=lambda rows: rows["W"].nunique())
    if widths["W"].nunique() > 1:
        rolloff = step(_widest(widths), widths.nsmallest(1, "W", keep="all"))
        found.append(("ROLLOFFW", "V", "threshold of the widest device less that of the narrowest", rolloff))
    if "ve" in conditions:
        stepped = nominal_rows(at_reference(known, [name for name in conditions if name != "ve"]))
        stepped = max(
            (rows for _, rows in stepped.groupby(["L", "W"])), key=lambda rows: rows["ve"].nunique()
        )
        coupling = _slope(sign * stepped["ve"].to_numpy(float), *column("Vth", stepped))
        found.append(("DVTHDVE", "V/V", "change of the threshold with the substrate's voltage", coupling))

    # The shortest of the sizes that were measured at most temperatures.
    heated = max(
        (rows for _, rows in plain.groupby(["L", "W"])), key=lambda rows: rows["T"].round().nunique()
    )
    kelvin = heated["T"].to_numpy(float) + ZERO_CELSIUS
    if np.ptp(kelvin) > _TEMPERATURE_RANGE:
        off, off_error = column("Ioff", heated)
        # Ioff grows with the drain's voltage, so only those at one voltage compare.
        drain = levels(heated["Vd high"].fillna(heated["Vd low"]).to_numpy(float), _SAME_BIAS)
        off = np.where(drain == np.bincount(drain).argmax(), off, np.nan)
        activation = _slope(-1 / thermal_voltage(kelvin), np.log(off), off_error / off)
        found += [
            ("DVTHDT", "V/K", "drift of the threshold", _slope(kelvin, *column("Vth", heated))),
            ("DSWINGDT", "V/dec/K", "drift of the swing", _slope(kelvin, *column("Swing", heated))),
            ("EAIOFF", "eV", "activation energy of Ioff", activation),
        ]
    for name, unit, words, reading in found:
        if np.isfinite(reading.value):
            yield Parameter(name, unit, words, reading.value, kind="figure"), reading


def _widest(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.nlargest(1, "W", keep="all")


def _slope(x: np.ndarray, y: Vector, errors: Vector) -> Measurand:
    """Of the straight line through the points. Its error is the readings', not the line's misfit."""
    known = np.isfinite(y)
    if known.sum() < 2 or np.ptp(x[known]) <= 0.01 * np.abs(x).max():
        return Measurand()
    lever = x[known] - x[known].mean()
    lever /= lever @ lever
    return Measurand(float(lever @ y[known]), float(np.linalg.norm(lever * errors[known])))
