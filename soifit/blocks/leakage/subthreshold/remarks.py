"""What a reader has to know about the figures: whose they are, what differs, and what is missing."""

from collections.abc import Sequence

import pandas as pd

from soifit.blocks.base import Findings
from soifit.blocks.leakage.subthreshold.readings import DEVICES_FILE, UNITS
from soifit.blocks.leakage.subthreshold.summary import at_reference
from soifit.measurements.units import format_quantity
from soifit.models.physics import ZERO_CELSIUS
from soifit.support.errors import counted, listing

_SWING_PER_KELVIN = 1.984e-4  # V/dec: k/q ln 10
_LEAST_SWING = 0.95  # of that limit
_NOTABLE_SHIFT, _SERIOUS_SHIFT = 0.003, 0.02  # V, between two sweeps of one device
_CLEAR = 3.0  # standard errors
_MOST_NAMED = 5


def _volts(value: float) -> str:
    return format_quantity(value, "V")


def label(device: "pd.Series[float]") -> str:
    w, l = (format_quantity(device[name], "m") for name in "WL")
    size = f"W {w}, L {l} at {device['T']:.0f} °C"
    return f"{device['Device']} ({size})" if device["Device"] else size


def _labels(frame: pd.DataFrame) -> str:
    return listing((label(device) for _, device in frame.iterrows()), most=3)


def say_whose(findings: Findings, frame: pd.DataFrame, headline: pd.DataFrame, icc: float) -> None:
    whose = label(headline.iloc[0])
    if len(headline) > 1:
        size = label(headline.assign(Device="").iloc[0])
        sigma = _volts(headline["Vth"].std())
        whose = f"the mean of {len(headline)} devices of {size}, whose VTH has a sigma of {sigma}"
    if len(frame) > 1:
        findings.warnings.append(f"The card's figures are for {whose}. {DEVICES_FILE} has every device.")
    findings.notes.append(
        f"The figures are for {whose}, with n-type signs and a threshold at {format_quantity(icc, 'A')} W/L. "
        "They are read off the curves; their errors come from the measurement noise."
    )


def say_odd(findings: Findings, frame: pd.DataFrame, odd: pd.DataFrame) -> None:
    for place, (figure, median, count) in zip(odd.index[:_MOST_NAMED], odd.to_numpy(), strict=False):
        own, usual = (format_quantity(value, UNITS[figure]) for value in (frame[figure][place], median))
        findings.serious.append(
            f"Left out of the card's figures, as unlike all others: {label(frame.loc[place])}. Its {figure} "
            f"is {own}, and the median of the {count} others of its size is {usual}."
        )
    if len(odd) > _MOST_NAMED:
        rest = frame.loc[odd.index[_MOST_NAMED:]]
        findings.serious.append(f"Also left out: {_labels(rest)}. {DEVICES_FILE} marks them.")


def say_what_differs(
    findings: Findings, frame: pd.DataFrame, headline: pd.DataFrame, conditions: Sequence[str]
) -> None:
    """Say how the threshold differs between conditions, directions of a sweep, and repeats."""
    for name in conditions:
        alike = at_reference(frame, [other for other in conditions if other != name])
        if len(same := alike[(alike["L"] == headline["L"].iloc[0]) & (alike["W"] == headline["W"].iloc[0])]):
            alike = same[(same["T"] - headline["T"].iloc[0]).abs() < 1]
        means = alike.groupby(name, sort=False)["Vth"].mean().dropna()
        each = listing((f"{_volts(vth)} at {value}" for value, vth in means.items()), most=6)
        findings.warnings.append(
            f"The data has several values of {name}, which are kept apart: VTH is {each}. The card's figures "
            f"are for {name} = {headline[name].iloc[0]}."
        )
    lagging = frame[
        frame["Hysteresis"].abs() > (_CLEAR * frame["Hysteresis error"]).clip(lower=_NOTABLE_SHIFT)
    ]
    if len(lagging):
        worst = lagging.iloc[lagging["Hysteresis"].abs().argmax()]
        others = f" It shows in {counted(len(lagging) - 1, 'other device')} too." if len(lagging) > 1 else ""
        (findings.serious if abs(worst["Hysteresis"]) > _SERIOUS_SHIFT else findings.warnings).append(
            f"Hysteresis: the threshold of {label(worst)} is {_volts(worst['Vth'])} on the way up, "
            f"from off to on, and {_volts(worst['Vth down'])} on the way down.{others} The other "
            "figures are from the upward sweep."
        )
    if len(repeated := frame[frame["Repeat range"].notna()]):
        worst = repeated.iloc[repeated["Repeat range"].argmax()]
        gap = worst["Repeat range"]
        said = (
            findings.serious
            if gap > _SERIOUS_SHIFT
            else findings.warnings
            if gap > _NOTABLE_SHIFT
            else findings.notes
        )
        said.append(
            f"A sweep was repeated on {_labels(repeated)}, and the figures are the means of the repeats. "
            f"Their thresholds differ by up to {_volts(gap)}. To keep them apart, number them in a column "
            "of your own."
        )


def say_gaps(findings: Findings, frame: pd.DataFrame, icc: float) -> None:
    swept_high, has_threshold = frame["Vd high"].notna(), frame["Vth"].notna()
    upper, lower = (format_quantity(share * icc, "A") for share in (1, 0.01))
    limit = _LEAST_SWING * _SWING_PER_KELVIN * (frame["T"] + ZERO_CELSIUS)
    gaps = {
        f"No threshold, as the current does not rise through {upper} W/L": ~has_threshold,
        "No swing, as the sweep ends, or noise or other leakage takes over, before the "
        f"current falls to {lower} W/L": has_threshold & frame["Swing"].isna(),
        "No DIBL, as the device does not switch off at the high drain voltage": (
            swept_high & has_threshold & frame["DIBL"].isna()
        ),
        "No DIBL, as the gate was swept at one drain voltage only": ~swept_high,
        "No Ioff, as it is under the noise or the sweep misses 0 V": frame["Ioff"].isna(),
        "No maximum-gm threshold, as gm has no peak in a sweep at a low drain voltage": (
            has_threshold & frame["Vth gm"].isna()
        ),
        "The swing is too large, as other leakage adds to the drain current": frame["Is bent"],
    }
    findings.warnings += [
        f"{cause}: {_labels(frame[which])}." for cause, which in gaps.items() if which.any()
    ]
    if frame["Is bent"].any():
        findings.misfit_cause = (
            "Other leakage adds to the drain current where the swing is read. Add a gate sweep at a lower "
            "drain voltage, or raise the threshold's current with --set icc=VALUE."
        )
    if (steep := frame["Swing"] < limit).any():
        findings.serious.append(
            "A swing under kT/q ln 10, which only a floating body or a wrong temperature gives: "
            f"{_labels(frame[steep])}."
        )
