"""Fitting without the broken devices, and saying how the others differ from each other."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction, Findings
from soifit.blocks.body.stimulus import is_pulsed
from soifit.blocks.common.repeats import Conflict, combined_codes, conflicts, file_name, poolings
from soifit.blocks.common.rows import Rows
from soifit.cards.card import Table
from soifit.cards.compose import percent
from soifit.fitting.outcome import Outcome
from soifit.fitting.problem import Vector
from soifit.fitting.recipe import Limits
from soifit.fitting.screening import BrokenDevice, DeviceErrors
from soifit.measurements.curves import levels
from soifit.measurements.table import Measurements, flagged, numbers, source_index, texts
from soifit.support.errors import InputError, counted, listing

BROKEN = "broken device"  # the flag of its rows
_LEFT_OUT = "Devices left out"
_MOST_ROUNDS = 3
_MOST_SPELT_OUT = 3  # devices; the table has all
_NOTABLE = 0.25  # of the rms limit: a difference between repeats that is worth a warning
_ODD_SHAPE = 3.0  # times the misfit of the others


@dataclass(frozen=True)
class Fit:
    """A block's problem, and what the engine made of it."""

    problem: Extraction
    outcome: Outcome


@dataclass
class Faults:
    """The evidence against each ``broken`` specimen, and the files that ``disagree`` but stayed in."""

    broken: dict[int, str]
    disagree: list[Conflict]

    def report(self, data: Measurements, findings: Findings) -> None:
        findings.failures[:0] = [
            f"The data contradicts itself: {one.evidence}. Check the probes' contact, and measure again."
            for one in self.disagree
            if one.decisive
        ][:_MOST_SPELT_OUT]
        if spikes := [one.evidence for one in self.disagree if not one.decisive]:
            more = f" Likewise for {counted(len(spikes) - 1, 'more pair')} of files." if spikes[1:] else ""
            findings.warnings.append(f"Check the probes' contact: {spikes[0]}.{more}")
        named = [(device_name(Rows(data), specimen), evidence) for specimen, evidence in self.broken.items()]
        said = [
            f"Left out as broken, or unlike all others: {name}; {why}."
            for name, why in named[:_MOST_SPELT_OUT]
        ]
        if rest := [name for name, _ in named[_MOST_SPELT_OUT:]]:
            said.append(f'Also left out: {listing(rest)}. The table "{_LEFT_OUT}" has the evidence.')
        findings.serious[:0] = said
        if named:
            lines: list[list[float | str | None]] = [[*pair] for pair in named]
            findings.tables.append(
                Table(title=_LEFT_OUT, columns=["Device", "Evidence"], units=["", ""], rows=lines)
            )


def fit_sound_devices(
    fit: Callable[[Measurements], Fit], data: Measurements, limits: Limits, progress: Callable[[str], None]
) -> tuple[Fit, Faults]:
    """Run ``fit`` on the devices that are not broken, as if the others had not been measured."""
    disagreements = list(conflicts(data))
    broken = {one.specimen: one.evidence for one in disagreements if one.decisive}
    if broken and len(broken) == np.unique(Rows(data).specimen).size:
        return fit(data), Faults({}, disagreements)

    def without(suspects: Collection[int]) -> Fit:
        specimens = [*broken, *suspects]
        return fit(flagged(data, np.isin(Rows(data).specimen, specimens), BROKEN) if specimens else data)

    best = without(())
    for _ in range(_MOST_ROUNDS):
        if not (found := _screen(best, without, limits, progress)):
            break
        best, devices = found
        broken |= {device.specimen: _evidence(device) for device in devices}
    return best, Faults(broken, [one for one in disagreements if one.specimen not in broken])


def _screen(
    whole: Fit, without: Callable[[list[int]], Fit], limits: Limits, progress: Callable[[str], None]
) -> tuple[Fit, list[BrokenDevice]] | None:
    """The devices of ``whole`` that prove broken, and the fit without them."""
    errors = DeviceErrors.of(whole.problem, whole.outcome.values, whole.outcome.used)
    suspects = errors.suspects(limits) if errors else []
    while suspects:
        progress(f"Fitting again without {counted(len(suspects), 'suspect device')}")
        trial = None
        with suppress(InputError):  # too little is left
            trial = without(suspects)
        if trial is None or trial.problem.refusal:
            break
        errors = DeviceErrors.of(
            whole.problem, whole.outcome.values | trial.outcome.values, whole.outcome.used
        )
        devices = errors.confirmed(suspects, limits) if errors else []
        if len(devices) == len(suspects):
            return trial, devices
        suspects = [device.specimen for device in devices]
    return None


def _evidence(device: BrokenDevice) -> str:
    words = (
        f"it measures {device.factor:.3g} times what the card predicts, where the other devices are within "
        f"{percent(device.usual_scatter)} rms"
    )
    if device.misfit > _ODD_SHAPE * device.usual_misfit:
        words += (
            f", and the shape of its curves is off by {percent(device.misfit)} rms, against their "
            f"{percent(device.usual_misfit)}"
        )
    return words


def device_name(rows: Rows, specimen: int) -> str:
    """A device's name and size; without a name, also a file by which to find it."""
    row, sources = int((rows.specimen == specimen).argmax()), rows.data.sources
    label = rows.device_label(row)
    if ": " in label or len(sources) < 2:
        return label
    return f"{label} ({file_name(rows.data, source_index(rows.data)[row])})"


def review(fit: Fit, limits: Limits) -> None:
    """Add to the findings what only the finished fit can show."""
    if not fit.problem.refusal:
        _review_scatter(fit, limits)
        _review_repeats(fit, limits)
        _review_silent_devices(fit)
        fit.problem.review(fit.outcome)


def log_errors(errors: Vector) -> Vector:
    """ln(model/data), which weighs a model that is too high and one that is too low alike."""
    return np.log(np.clip(1 + errors, 1e-6, 1e6))


def _review_silent_devices(fit: Fit) -> None:
    """Name the devices of which nothing was fitted. That is serious if others of their size did show."""
    rows, findings, points = fit.problem.rows, fit.problem.findings, fit.problem.points
    if fit.problem.device_factor(np.flatnonzero(fit.outcome.used)) is None:
        return
    first = np.unique(rows.specimen, return_index=True)[1]
    shown = np.isin(rows.specimen[first], points["specimen"])
    silent = ~shown & (texts(rows.data, "flag")[first] != BROKEN)
    # In a file with both sweeps and pulsed records, a device may have only the kind that another fit takes.
    pulsed = is_pulsed(rows.data)
    silent &= np.isin(rows.specimen[first], rows.specimen[pulsed == pulsed[fit.problem.links[0][0]]])
    size = combined_codes(*(levels(numbers(rows.data, name)[first]) for name in ("l", "w", "nfin", "m")))
    most_show = (np.bincount(size, shown) > np.bincount(size, silent))[size]
    for which, said, words in (
        (silent & most_show, findings.serious, " Others of that size were fitted: check for an open probe."),
        (silent & ~most_show, findings.warnings, ""),
    ):
        if (specimens := rows.specimen[first[which]]).size:
            names = [device_name(rows, specimen) for specimen in specimens[:_MOST_SPELT_OUT]]
            more = " and others" if specimens.size > len(names) else ""
            reason = Counter(rows.reasons[np.isin(rows.specimen, specimens)]).most_common(1)[0][0]
            said.append(
                f"Nothing could be fitted on {counted(specimens.size, 'device')}: {'; '.join(names)}{more}. "
                f"Most of those points are left out as: {reason}.{words}"
            )


def _review_scatter(fit: Fit, limits: Limits) -> None:
    """Say how far single devices lie from the card, which is that of the typical one."""
    outcome, rows, findings = fit.outcome, fit.problem.rows, fit.problem.findings
    if not outcome.scatter:
        return
    low, high = min(outcome.factors.values()), max(outcome.factors.values())
    words = (
        f"The {len(outcome.factors)} devices scatter by {percent(outcome.scatter)} (one sigma) about the "
        f"card, from {low:.3g} to {high:.3g} times its value."
    )
    if outcome.scatter > np.log1p(limits.max):
        findings.failures.append(
            f"{words} No single card describes them. Fit each with `soifit lot --by device`, or by size."
        )
    else:
        (findings.serious if outcome.scatter > limits.rms else findings.warnings).append(
            f"{words} The card is that of the typical device, and its intervals include the scatter. A size "
            "dependence that the model lacks would also appear as scatter."
        )
    first = dict(zip(*np.unique(rows.specimen, return_index=True), strict=True))
    lines: list[list[float | str | None]] = [
        [rows.device_label(first[specimen]), factor] for specimen, factor in outcome.factors.items()
    ]
    findings.tables.append(
        Table(
            title="Each device against the card", columns=["Device", "Data/card"], units=["", ""], rows=lines
        )
    )


def worst_device(fit: Fit) -> str:
    """Which device misses most, if there are several and it stands out; else empty."""
    specimen = fit.problem.points["specimen"].to_numpy()[fit.outcome.used]
    squares = pd.Series(log_errors(fit.outcome.misfit) ** 2)
    misfit = squares.groupby(specimen).mean().sort_values() ** 0.5
    if misfit.size < 2 or not misfit.iloc[-1] > _ODD_SHAPE / 2 * misfit.iloc[:-1].median():
        return ""
    return device_name(fit.problem.rows, int(misfit.index[-1]))


def _review_repeats(fit: Fit, limits: Limits) -> None:
    """Say what was fitted as one, although it was measured apart."""
    problem, findings = fit.problem, fit.problem.findings
    if not problem.pools_repeats:
        return
    points = problem.points[fit.outcome.used]
    quantity = pd.factorize(points["terminal"])[0] if "terminal" in points else np.zeros(len(points), np.intp)
    for one in poolings(
        problem.rows, points["row"].to_numpy(), fit.outcome.errors, quantity, problem.ignored_biases
    ):
        words = (
            f"One card is fitted to {one.what}, which differ by {percent(one.difference)} at the same bias."
        )
        if one.difference < _NOTABLE * limits.rms:
            findings.notes.append(words)
        else:
            (findings.serious if one.difference > limits.rms else findings.warnings).append(
                f"{words} {one.remedy}"
            )
