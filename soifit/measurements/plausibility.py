"""Finding values that cannot be right. `show` warns of them, and `extract` refuses them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soifit.measurements.completion.file_names import name_values
from soifit.measurements.quantities import CURRENTS
from soifit.measurements.table import Measurements, is_unflagged, numbers, origin, select, source_index, texts
from soifit.measurements.units import ZERO_CELSIUS
from soifit.support.errors import InputError

# The range of a quantity, far wider than any process, and the unit that a value beyond it is likely in.
_RANGES = {
    "w": (1e-9, 0.05, "m", "um"),
    "l": (1e-9, 0.01, "m", "um"),
    **dict.fromkeys(("tox", "eot", "toxg"), (1e-10, 2e-6, "m", "nm")),
    **dict.fromkeys(("tsi", "tbox", "hfin", "tfin"), (3e-10, 1e-4, "m", "nm")),
    **dict.fromkeys(("nch", "nbody", "nsd"), (2e19, 1e28, "m-3", "cm-3")),
    "cb": (1e-20, 1e-8, "F", "fF"),
    "temp": (-ZERO_CELSIUS, 600.0, "°C", "K"),
    "tnom": (-ZERO_CELSIUS, 250.0, "°C", "K"),
    **dict.fromkeys(
        ("vg", "vd", "vs", "vb", "vb1", "vb2", "vdd", "vg_on", "vg_off"), (-210.0, 210.0, "V", "mV")
    ),
    **dict.fromkeys(CURRENTS, (-20.0, 20.0, "A", "uA")),
}
_SAMPLE = 300_000  # rows; a wrong unit or sign is never in a few alone
_OUTLIER_SHARE = 0.05  # of the rows; fewer wild currents are outliers, for the fit to leave out
_NEARLY_ALL = 0.95
_LEAST_VDS = 0.02  # V; below it, an offset can decide the sign of the current
_LARGEST_OFFSET = 2e-3  # V; down to here the sign still counts, if the channel is on
_CHANNEL_ON = 1e-5  # S
_FEWEST_ROWS = 10
_LIQUID_NITROGEN = 77  # K
_ROOM_IN_KELVIN = (293.0, 293.15, 295.0, 298.0, 298.15, 300.15)


class Doubt(NamedTuple):
    """``remedy`` is for a data file. A plan has its own."""

    place: str
    cause: str
    remedy: str


def doubts(data: Measurements) -> list[str]:
    """What cannot be right in ``data``, each with its remedy."""
    if len(data) > _SAMPLE:
        data = select(data, np.sort(np.random.default_rng(0).integers(len(data), size=_SAMPLE)))
    found = [f"{place}: {cause}. {remedy}" for place, cause, remedy in doubtful_values(data)]
    return [*found, *filter(None, [_signs(data, _trusted(data))])]


def doubtful_values(data: Measurements) -> list[Doubt]:
    """The doubts that need no measured current, and so can be known beforehand."""
    trusted = _trusted(data)
    found = [_out_of_range(data, name, trusted) for name in _RANGES if name in data]
    return [doubt for doubt in (*found, _multiplier(data), _kelvin(data)) if doubt]


def _trusted(data: Measurements) -> NDArray[np.bool_]:
    return is_unflagged(data) if "flag" in data else np.ones(len(data), bool)


def require_plausible(data: Measurements) -> None:
    if found := doubts(data):
        raise InputError("\n".join(found[:4]))


def _out_of_range(data: Measurements, name: str, trusted: NDArray[np.bool_]) -> Doubt | None:
    low, high, unit, likely = _RANGES[name]
    values = numbers(data, name)
    wrong = ((values < low) | (values > high)) & trusted
    if not wrong.any() or (unit == "A" and wrong.mean() < _OUTLIER_SHARE):
        return None
    value = values[wrong][0]
    if value <= 0 and unit in ("m", "m-3"):
        remedy = f"Correct it in the file, or with --set {name}=VALUE."
    elif name in data.rows:
        remedy = f'If it is in {likely}, say so with --column "{name}={name} ({likely})".'
    else:
        remedy = f"If it is in {likely}, say so with --set {name}={value:g}{likely}."
    return Doubt(origin(data, wrong), f"{name} = {value:g} {unit} cannot be right", remedy)


def _multiplier(data: Measurements) -> Doubt | None:
    if not (wrong := numbers(data, "m") % 1 > 0).any():
        return None
    return Doubt(
        origin(data, wrong),
        f"m = {numbers(data, 'm')[wrong][0]:g} cannot be right for a count of parallel devices",
        "If the column is something else, rename it with --column other=m.",
    )


def _kelvin(data: Measurements) -> Doubt | None:
    temp, source = numbers(data, "temp"), source_index(data)
    for place in np.unique(source[temp >= _LIQUID_NITROGEN]):
        here = source == place
        named = name_values(Path(data.sources[place].path)).get("temp") if data.sources else None
        if isinstance(named, float) and (np.abs(temp[here] - named - ZERO_CELSIUS) < 1).any():
            cause = (
                f"temp = {named + ZERO_CELSIUS:.0f} °C cannot be right, since the "
                "file's name gives that number in kelvin"
            )
        elif np.isin(temp[here], _ROOM_IN_KELVIN).any():
            cause = "temp is in °C, and holds what looks like room temperature in kelvin"
        else:
            continue
        option = '--column "temp=temp (K)"' if "temp" in data.rows else f"--set temp={temp[here][0]:g}K"
        return Doubt(origin(data, here), cause, f"If it is in kelvin, say so with {option}.")
    return None


def _signs(data: Measurements, trusted: NDArray[np.bool_]) -> str | None:
    """Check that the largest drain currents follow the sign of Vds, and that Vds suits the polarity."""
    if "id" not in data.rows or "ib1" in data:
        return None
    current, kinds, source = numbers(data, "id"), texts(data, "type"), source_index(data)
    supply = numbers(data, "vd" if "vd" in data else "vdd")
    drain = supply - numbers(data, "vs", 0.0)
    conducts = (np.abs(drain) > _LARGEST_OFFSET) & (np.abs(current) > _CHANNEL_ON * np.abs(drain))
    usable = trusted & np.isfinite(current) & ((np.abs(drain) > _LEAST_VDS) | conducts)
    for other in ("ig", "ib"):  # what comes from the gate or the body may flow either way
        usable &= ~(np.abs(numbers(data, other)) > np.abs(current) / 3)
    for place in np.unique(source[usable]):
        for kind, sign in (("n", 1), ("p", -1)):
            here = usable & (source == place) & (kinds == kind)
            if np.count_nonzero((source == place) & (kinds == kind)) < _FEWEST_ROWS or here.sum() < 3:
                continue
            large = here & (np.abs(current) >= max(np.quantile(np.abs(current[here]), 0.9), 1e-300))
            if not large.any():
                continue
            if np.mean(current[large] * drain[large] < 0) > _NEARLY_ALL:
                if np.isnan(numbers(data, "vs")[large]).all() and np.median(sign * current[large]) > 0:
                    return _raised_source(data, here, sign)
                return (
                    f"{origin(data, here)}: id has the wrong sign: it flows against the drain's voltage. "
                    "A current is positive when it flows into the terminal. "
                    "To reverse its sign, use --column id=-id."
                )
            # Against ground too: a source above a grounded drain is only a device turned round.
            if np.mean((sign * drain[here] < 0) & (sign * supply[here] < 0)) > _NEARLY_ALL:
                return (
                    f"{origin(data, here)}: the signs of vd and id contradict type = {kind}. "
                    f"Correct it with --set type={'p' if kind == 'n' else 'n'}; or, if the file holds "
                    "magnitudes, reverse the sign of each voltage and current, as in --column vd=-vd."
                )
    return None


def _raised_source(data: Measurements, rows: NDArray[np.bool_], sign: int) -> str:
    """The current suits the polarity and the drain's voltage does not: the source is not at 0 V."""
    voltages = np.concatenate([numbers(data, name)[rows] for name in ("vg", "vd")])
    likely = -sign * np.fmax.reduce(-sign * voltages)
    return (
        f"{origin(data, rows)}: id flows against the drain's voltage, with the source taken at 0 V. "
        f"If the source was at another voltage, give it, as in --set vs={likely:g}, and give the body's "
        "voltage too. Otherwise check the type, and the signs of the columns."
    )
