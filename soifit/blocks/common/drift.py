"""A gain that drifts while a file is measured, as an optional term of the DC blocks.

    reading = current (1 + GAIN_DRIFT elapsed),    elapsed from -1/2 at the first row to 1/2 at the last

Devices and temperatures are measured one after the other, so without this term a drift becomes scaling.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from soifit.blocks.base import Findings
from soifit.cards.compose import percent
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Objective, Problem, State, Vector
from soifit.measurements.table import Measurements, source_index

GAIN_DRIFT = Parameter(
    "GAIN_DRIFT",
    "",
    "change of all readings from the first row to the last",
    prior_sigma=0.05,
    low=-0.15,
    high=0.15,
    kind="auxiliary",
    least_evidence=30.0,
)
_FEWEST_CURVES = 10
_WORTH_NAMING, _SERIOUS = 0.002, 0.08


def require_many_curves(problem: Problem) -> None:
    """With few curves, or one a device, a drift shows only as a tilt, which a model's error has too."""
    curves, devices = (problem.points[name].nunique() for name in ("curve", "specimen"))
    if curves < max(_FEWEST_CURVES, 2 * devices):
        problem.set_state([GAIN_DRIFT.name], State.KNOWN, "the data has too few curves to show it")


def elapsed(data: Measurements) -> Vector:
    """Each row's distance from the middle of its file, as a share of all rows.

    The order of the files is not known, so only the drift within each one counts.
    """
    place = pd.Series(np.arange(len(data), dtype=np.float64)).groupby(source_index(data)).rank()
    return np.asarray((place - place.groupby(source_index(data)).transform("mean")) / len(data))


def with_drift(objective: Objective, sensitivity: Vector) -> Objective:
    """``objective``, to whose residuals the drift adds itself times ``sensitivity``."""
    name, plain_jacobian = GAIN_DRIFT.name, objective.jacobian

    def residuals(values: Values) -> Vector:
        plain = objective.residuals(values)
        return plain + values[name] * sensitivity if values.get(name) else plain

    def jacobian(values: Values, names: Sequence[str]) -> Vector:
        assert plain_jacobian is not None
        others = plain_jacobian(values, [other for other in names if other != name])
        return np.insert(others, names.index(name), sensitivity, axis=0) if name in names else others

    return Objective(residuals, jacobian if plain_jacobian else None)


def report_drift(findings: Findings, values: Values) -> None:
    if abs(drift := values.get(GAIN_DRIFT.name, 0.0)) > _WORTH_NAMING:
        if abs(drift) > _SERIOUS:
            findings.misfit_cause = "The gain seems to drift. Let the instruments settle, and measure again."
        (findings.serious if abs(drift) > _SERIOUS else findings.warnings).append(
            f"The gain seems to drift: the card fits best if the readings {'rise' if drift > 0 else 'fall'} "
            f"by {percent(abs(drift))} from the first row to the last. This was fitted as {GAIN_DRIFT.name}, "
            "and the card holds for the middle of the measurement. To check, repeat the first sweep at the "
            "end. If it agrees, add --fix GAIN_DRIFT=0."
        )
