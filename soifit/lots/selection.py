"""--where on a lot, whose files are read one by one."""

from dataclasses import dataclass, replace

import numpy as np

from soifit.measurements.combine import combine
from soifit.measurements.row_filter import FILE, Condition
from soifit.measurements.table import Measurements, numbers, origin, remarked, select

_MOST_SAMPLED = 200  # rows of a file, among which the nearest value is sought


@dataclass(frozen=True)
class FilterMatch:
    """The comparisons that no row of one file meets, and a ``sample`` of the values that it has."""

    unmet: frozenset[str]
    sample: Measurements


def selected(data: Measurements, condition: Condition) -> tuple[Measurements, FilterMatch]:
    """The rows that pass. As in one table of all files, a column that this file lacks is empty."""
    names = {name if name in data else name.lower() for name in condition.names}
    lacking = {name for name in names if name not in data and not (name == FILE and data.sources)}
    whole = replace(data, rows=data.rows.assign(**dict.fromkeys(lacking, np.nan)))
    columns = whole.rows[[name for name in names if name in whole.rows]]
    distinct = np.flatnonzero(~columns.duplicated().to_numpy()) if columns.size else np.zeros(1, np.intp)
    sample = select(replace(whole, rows=columns, notes=(), warnings=()), distinct[:_MOST_SAMPLED])
    unmet = frozenset(map(_comparison, condition.unmatched(whole)))
    kept = select(data, condition.evaluate(whole))
    if "pulse" in names and not len(kept) and (numbers(data, "pulse") == 0).any():
        warning = (
            f"{origin(data)}: holds pulse 0, and --where leaves none of its rows. If other files continue "
            "this train, add --set first_pulse=0, or they are taken to count from 1."
        )
        kept = remarked(kept, warnings=[] if "first_pulse" in data.header else [warning])
    return kept, FilterMatch(unmet, sample)


def unmatched(selections: list[FilterMatch], where: str) -> list[str]:
    """A warning for each value in ``where`` that no file has."""
    if not (unmet := frozenset.intersection(*(one.unmet for one in selections))):
        return []
    warnings = Condition(where).unmatched(combine([one.sample for one in selections]))
    return [warning for warning in warnings if _comparison(warning) in unmet]


def _comparison(warning: str) -> str:
    return warning.partition(". ")[0]
