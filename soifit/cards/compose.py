"""Turning the outcome of a fit into the parts of a card, with its findings in plain words."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from soifit.cards.card import Entry, OpenQuestion, Quality, StageSummary
from soifit.fitting.outcome import ALL_HELD, Estimate, Outcome
from soifit.fitting.problem import Vector
from soifit.fitting.recipe import Limits
from soifit.fitting.residuals import AUTOCORRELATED_ABOVE
from soifit.support.errors import counted, listing

UNDETERMINED_PREFIX = "Undetermined: "
SKIPPED_FILE = "Passed over"  # how the readers begin a notice of a file that holds no data of this kind


def entries(outcome: Outcome) -> dict[str, Entry]:
    return {
        name: Entry(
            value=estimate.value,
            unit=estimate.parameter.unit,
            stderr=estimate.stderr,
            status=estimate.status,
            interval=estimate.interval,
            kind=estimate.parameter.kind,
            adjusted=estimate.adjusted,
            description=estimate.parameter.description,
            note=estimate.note,
        )
        for name, estimate in outcome.estimates.items()
    }


def percent(fraction: float) -> str:
    if 9.995 <= abs(fraction) < 1e4:
        return f"{100 * fraction:,.0f} %"
    return f"{100 * fraction:.2g} %" if abs(fraction) < 0.1 else f"{100 * fraction:.3g} %"


def rms_and_worst(errors: Vector) -> tuple[float | None, float | None]:
    """None without errors. One that is no number counts as huge."""
    sizes = np.minimum(np.abs(np.nan_to_num(errors, nan=np.inf)), 1e12)
    return (float(np.sqrt(np.mean(sizes**2))), float(sizes.max())) if sizes.size else (None, None)


def quality(
    outcome: Outcome,
    limits: Limits,
    measure: str,
    rows: tuple[int, int],
    faults: list[str],
    worst_device: str = "",
    cause: str = "",
) -> Quality:
    """The verdict. ``rows`` counts those used and all; ``faults`` are failures that the block found."""
    errors, failures = outcome.errors, list(faults)
    rms, worst = rms_and_worst(outcome.misfit)
    if rms is not None and worst is not None:
        advice = cause or (
            "The report shows which curves fit badly. "
            "Narrow the data with --where, or check the process values."
        )
        if worst_device:
            advice = f"The device that fits worst is {worst_device}. {advice}"
        if outcome.scatter:
            advice = f"That is the model's misfit, without the scatter between the devices. {advice}"
        if rms > limits.rms:
            failures.append(
                f"The rms error, {percent(rms)}, is over the limit of {percent(limits.rms)}. {advice}"
            )
        elif worst > limits.max:
            failures.append(
                f"The worst error, {percent(worst)}, is over the limit of {percent(limits.max)}. {advice}"
            )
        needed = max(limits.min_points, 2 * sum(estimate.adjusted for estimate in outcome.estimates.values()))
        if errors.size < needed:
            failures.append(
                f"Only {errors.size} points could be fitted, and {needed} are needed. Measure more points."
            )
        if (share := outcome.outliers.sum() / outcome.in_window.sum()) > limits.outlier_share:
            failures.append(
                f"{percent(share)} of the points are outliers, over the limit of "
                f"{percent(limits.outlier_share)}. Check the probes' contact and measure again."
            )
    total_rms, total_worst = rms_and_worst(errors)
    return Quality(
        rms=total_rms,
        max=total_worst,
        points_used=rows[0],
        points_total=rows[1],
        passed=not failures,
        measure=measure,
        limits=limits.model_dump(),
        failures=failures,
        scatter=outcome.scatter or None,
        misfit_rms=rms if outcome.scatter else None,
        misfit_max=worst if outcome.scatter else None,
    )


def nothing_determined(outcome: Outcome) -> list[str]:
    """The reservation on a card that passed with no fitted parameter. A card of figures has none to fit."""
    statuses = [one.status for one in outcome.estimates.values() if one.parameter.kind in ("model", "term")]
    if not statuses or "fitted" in statuses:
        return []
    is_open = "undetermined" in statuses
    cause = "other values fit this data as well" if is_open else "each is fixed, or lies on a bound"
    return [
        f"The card reproduces the curves, but no single parameter of the model is determined: {cause}. "
        "Use the card only as a whole, and only near the measured conditions."
    ]


def ranked_warnings(quality: Quality, reading: Iterable[str], fitting: Iterable[str]) -> list[str]:
    """Most serious first: failures, reservations, the readers' guesses, the fit's warnings, skipped files.

    A warning that is the same for several files is given once.
    """
    files_of: dict[str, list[str]] = defaultdict(list)
    skipped = []
    for warning in reading:
        if warning.startswith(SKIPPED_FILE):
            skipped.append(warning)
        else:
            file, _, words = warning.partition(": ")
            files_of[words or warning].append(file if words else "")
    guesses = [": ".join(filter(None, [listing(files, most=2), words])) for words, files in files_of.items()]
    return [*quality.failures, *quality.reservations, *guesses, *fitting, *skipped]


def stage_summaries(outcome: Outcome) -> list[StageSummary]:
    return [StageSummary(**vars(record)) for record in outcome.stages]


def open_questions(outcome: Outcome) -> list[OpenQuestion]:
    """The undetermined parameters, grouped by cause."""
    groups: dict[str, list[Estimate]] = defaultdict(list)
    for estimate in outcome.estimates.values():
        term = outcome.estimates.get(estimate.parameter.requires)
        meaningless = term is not None and term.value == 0  # the exponent of a term that is not there
        if estimate.status == "undetermined" and estimate.parameter.kind != "auxiliary" and not meaningless:
            groups[estimate.note].append(estimate)
    questions = []
    for reason, members in groups.items():
        # A group's terms share the remedy of the parameters that they scale.
        leading = [member for member in members if member.parameter.kind != "term"] or members[:1]
        remedies = dict.fromkeys(member.parameter.remedy for member in leading if member.parameter.remedy)
        names = [
            member.parameter.name for member in sorted(members, key=lambda m: m.parameter.kind == "term")
        ]
        questions.append(OpenQuestion(parameters=names, reason=reason, remedy=" ".join(remedies)))
    return questions


def error_method(outcome: Outcome) -> str:
    method = "Intervals are at 95 %, from the Jacobian of the fit and the scatter of its residuals."
    if outcome.autocorrelation_length > AUTOCORRELATED_ABOVE:
        method += (
            f" The residuals are autocorrelated over about {outcome.autocorrelation_length:.0f} points, so "
            "what is left of the error, however small, is not plain noise. "
            "The intervals are widened to allow for that. They also cover how far the values move when "
            "one curve is left out (a jackknife)."
        )
    if outcome.scatter:
        method += (
            " Each device has a random factor of its own, so the intervals "
            "include the scatter between devices."
        )
    return method


def undetermined_warning(question: OpenQuestion) -> str:
    names = listing(question.parameters, most=5)
    return f"{UNDETERMINED_PREFIX}{names}; {question.reason}. {question.remedy}".strip()


def fit_warnings(outcome: Outcome) -> list[str]:
    """What a reader has to know about the fit itself."""
    warnings = list(map(undetermined_warning, open_questions(outcome)))
    skipped = [
        f"{record.name} ({record.skipped})"
        for record in outcome.stages
        if record.skipped not in ("", ALL_HELD)
    ]
    if skipped:
        warnings.append(f"Skipped {'stages' if skipped[1:] else 'stage'}: {'; '.join(skipped)}.")
    shown = {name: e for name, e in outcome.estimates.items() if e.parameter.kind != "auxiliary"}
    if bounded := [f"{name} = {e.value:.3g}" for name, e in shown.items() if e.status == "at-bound"]:
        warnings.append(
            f"On a bound: {listing(bounded)}. "
            "The best fit lies beyond the bound. Check the process values, or widen [bounds] in the recipe."
        )
    if pairs := [f"{a}/{b}" for a, b, _ in outcome.correlations if a in shown and b in shown]:
        warnings.append(
            f"Strongly correlated: {listing(pairs, most=6)}. In each pair, one parameter can compensate for "
            "the other. Use the card as a whole, and do not change one of them alone."
        )
    if outliers := int(outcome.outliers.sum()):
        warnings.append(f"Left out as outliers: {counted(outliers, 'isolated point')}, marked in fit.csv.")
    if not outcome.converged:
        warnings.append(
            "The last fit stopped at its step limit before it converged, probably because some parameters "
            "compensate for each other. Hold one of them with --fix."
        )
    return warnings
