"""Which groups meet the spec limits, the yield, and the process capability index Cpk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from soifit.fitting.problem import Vector
from soifit.fitting.uncertainty import Z_95
from soifit.lots.specs import Spec
from soifit.lots.statistics import varies
from soifit.lots.store import GroupFit
from soifit.support.errors import counted, listing

IN_SPEC, ALL_SPECS = "in_spec", "all"
PASS, FAIL, BELOW, ABOVE, UNDETERMINED, NO_FIT = "pass", "fail", "below", "above", "undetermined", "no_fit"
Verdicts = NDArray[np.object_]

_TAIL = 0.025  # on each side of a 95 % interval
_FEWEST_FOR_CPK = 10
_MOST_MISSING = 0.1  # of the groups; those with no value may well be the tail of the distribution
_MOST_NOISE = 0.5  # of the variance
# A large lot fails the Shapiro-Wilk test by a harmless departure, so its statistic W has to be low too.
_NORMAL_P, _NORMAL_W, _MOST_TESTED = 0.01, 0.99, 5000


@dataclass(frozen=True)
class SpecCheck:
    """One spec on every group. ``values`` is NaN where the fit failed or left the value undetermined."""

    spec: Spec
    values: Vector
    errors: Vector
    verdicts: Verdicts


def check_spec(spec: Spec, fits: Sequence[GroupFit]) -> SpecCheck:
    """A value on a limit passes. Outliers are judged like all other groups."""
    usable = [fit.values if fit.passed and fit.has_measured(spec.name) else None for fit in fits]
    values = np.array([(one or {}).get(spec.name, np.nan) for one in usable], float)
    errors = np.array([(fit.errors or {}).get(spec.name, np.nan) for fit in fits], float)
    cases = [
        np.array([not fit.passed for fit in fits]),
        np.isnan(values),
        values < spec.low,
        values > spec.high,
    ]
    verdicts = np.select(cases, [NO_FIT, UNDETERMINED, BELOW, ABOVE], PASS).astype(object)
    return SpecCheck(spec, values, errors, verdicts)


def overall_verdicts(each: Sequence[Verdicts]) -> Verdicts:
    """A group passes if it passes every spec. One value outside its limits outweighs an undetermined one."""
    table = np.array(each)
    cases = [np.isin(table, kinds).any(axis=0) for kinds in ([NO_FIT], [BELOW, ABOVE], [UNDETERMINED])]
    return np.select(cases, [NO_FIT, FAIL, UNDETERMINED], PASS).astype(object)


def yield_interval(passed: int, total: int) -> tuple[float, float]:
    """The exact binomial (Clopper-Pearson) 95 % interval of ``passed / total``."""
    low = betaincinv(passed, total - passed + 1, _TAIL) if passed else 0.0
    high = betaincinv(passed + 1, total - passed, 1 - _TAIL) if passed < total else 1.0
    return float(low), float(high)


def cpk_with_interval(values: Vector, spec: Spec) -> tuple[float, float, float]:
    """Cpk of ``n`` normally distributed values, and its 95 % interval by Bissell's approximation.

    Cpk = min(high - mean, mean - low) / (3 sigma),   variance = 1 / (9 n) + Cpk**2 / (2 (n - 1))
    """
    mean, count = float(values.mean()), values.size
    cpk = min(spec.high - mean, mean - spec.low) / (3 * float(values.std(ddof=1)))
    half_width = Z_95 * math.sqrt(1 / (9 * count) + cpk**2 / (2 * (count - 1)))
    return cpk, cpk - half_width, cpk + half_width


def why_no_cpk(check: SpecCheck, unlike: Sequence[str]) -> str:
    """Why a Cpk would mislead, or nothing. ``unlike`` are conditions in which the groups differ by design."""
    from scipy.stats import shapiro

    known = np.isfinite(check.values)
    values = check.values[known]
    if unlike:
        return f"the groups differ in {listing(unlike)}, so they are not samples of the same device"
    if values.size < _FEWEST_FOR_CPK:
        return f"it needs at least {_FEWEST_FOR_CPK} values, and the lot has {values.size}"
    if (~known).mean() > _MOST_MISSING:
        return f"over {100 * _MOST_MISSING:.0f} % of the groups have no value, and they may be the worst ones"
    if not varies(values[:, None])[0]:
        return "all groups have the same value"
    if np.median(np.nan_to_num(check.errors[known])) ** 2 > _MOST_NOISE * values.var(ddof=1):
        return "the scatter comes mostly from the uncertainty of the fits, and not from the process"
    standard = (values - values.mean()) / values.std()
    statistic, chance = shapiro(standard[:: math.ceil(values.size / _MOST_TESTED)])
    if chance < _NORMAL_P and statistic < _NORMAL_W:
        return "the values are not normally distributed. Look for outliers, a long tail or wafers that differ"
    return ""


def spec_columns(checks: Sequence[SpecCheck]) -> dict[str, Any]:
    """What the specs add to lot.csv."""
    passes = overall_verdicts([check.verdicts for check in checks]) == PASS
    return {IN_SPEC: passes.astype(int), **{f"{one.spec.name}_spec": one.verdicts for one in checks}}


def yield_table(checks: Sequence[SpecCheck], unlike: Sequence[str]) -> pd.DataFrame:
    """yield.csv: a row for each spec, and a last row for all of them together."""
    rows = []
    for check in checks:
        spec, values, remarks = check.spec, check.values[np.isfinite(check.values)], []
        low, high = (limit if math.isfinite(limit) else np.nan for limit in (spec.low, spec.high))
        if reason := why_no_cpk(check, unlike):
            remarks.append(f"There is no Cpk, because {reason}.")
        distance = np.minimum(np.abs(check.values - spec.low), np.abs(check.values - spec.high))
        if close := int((distance < Z_95 * check.errors).sum()):
            remarks.append(
                f"For {counted(close, 'group')}, a limit lies inside the 95 % interval of the fitted value, "
                "so another measurement could give the other verdict."
            )
        cpk = (np.nan,) * 3 if reason else cpk_with_interval(values, spec)
        rows.append(
            {"name": spec.name, "unit": spec.unit, "low": low, "high": high}
            | _counts(check.verdicts)
            | {"mean": values.mean() if values.size else np.nan}
            | {"sigma": values.std(ddof=1) if values.size > 1 else np.nan}
            | dict(zip(("cpk", "cpk_low", "cpk_high"), cpk, strict=True))
            | {"remarks": " ".join(remarks)}
        )
    together = _counts(overall_verdicts([check.verdicts for check in checks]))
    return pd.DataFrame([*rows, {"name": ALL_SPECS, "unit": "", **together, "remarks": ""}])


def _counts(verdicts: Verdicts) -> dict[str, Any]:
    passed, total = int((verdicts == PASS).sum()), verdicts.size
    low, high = yield_interval(passed, total)
    return {
        "groups": total,
        IN_SPEC: passed,
        "outside": int(np.isin(verdicts, [BELOW, ABOVE, FAIL]).sum()),
        **{kind: int((verdicts == kind).sum()) for kind in (UNDETERMINED, NO_FIT)},
        **{"yield": passed / total, "yield_low": low, "yield_high": high},
    }
