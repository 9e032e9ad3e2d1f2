"""What keeps a group from standing among the others: the bench's verdict, or figures of another device."""

import math
from collections import Counter
from dataclasses import replace

from soifit.lots.groups import Group
from soifit.lots.store import GroupFit
from soifit.measurements.units import format_quantity

_SAME_SIZE, _SAME_TEMP = 0.02, 3.0  # relative, and in K


def with_bench_causes(groups: list[Group], fits: list[GroupFit]) -> list[GroupFit]:
    """What the bench flagged comes first in the reason of a group that failed, and is a remark otherwise."""
    told = []
    for group, fit in zip(groups, fits, strict=True):
        if not (cause := group.bench_cause):
            told.append(fit)
        elif fit.passed:
            told.append(replace(fit, remarks=(*fit.remarks, f"{cause}, and those points are left out")))
        else:
            follows = (
                fit.reason
                if group.sound_rows
                else "No usable point is left. Check the die; `soifit acquire --retake` measures it again."
            )
            told.append(replace(fit, reason=f"{cause[0].upper()}{cause[1:]}. {follows}"))
    return told


def with_like_figures(fits: list[GroupFit]) -> list[GroupFit]:
    """Fail the groups that lack the device from which the others' figures were read."""
    keys = Counter(
        tuple(sorted(_rounded(fit.figures_at).items())) for fit in fits if fit.passed and fit.figures_at
    )
    if not keys:
        return fits
    commonest = min(keys, key=lambda key: (-keys[key], key))
    usual = next(f for f in fits if f.passed and tuple(sorted(_rounded(f.figures_at).items())) == commonest)
    return [replace(fit, reason=_other_device(fit, usual)) if fit.passed else fit for fit in fits]


def _rounded(conditions: dict[str, float]) -> dict[str, float]:
    return {
        name: round(value) if name == "temp" else float(f"{value:.3g}") for name, value in conditions.items()
    }


def _other_device(fit: GroupFit, usual: GroupFit) -> str:
    for name, wanted in usual.figures_at.items():
        found = fit.figures_at.get(name, wanted)
        # Groups with nothing in common differ by design, as with --by l.
        if not _same(name, found, wanted) and (_covers(usual, name, found) or _covers(fit, name, wanted)):
            return (
                f"Its figures would be those of {_words(name, found)}, and the other groups' are those of "
                f"{_words(name, wanted)}: a device is missing or unusable. Measure it, or add --where "
                "to compare what all groups have."
            )
    return ""


def _same(name: str, one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_TEMP if name == "temp" else math.isclose(one, other, rel_tol=_SAME_SIZE)


def _covers(fit: GroupFit, name: str, value: float) -> bool:
    low, high = (fit.valid_range or {}).get(name.removesuffix("_longest"), (math.inf, -math.inf))
    return low <= value <= high or _same(name, low, value) or _same(name, high, value)


def _words(name: str, value: float) -> str:
    if name == "temp":
        return f"{value:g} °C"
    size, _, which = name.partition("_")
    return f"{size.upper()} = {format_quantity(value, 'm')}" + (f" as the {which}" if which else "")
