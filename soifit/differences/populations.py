"""Lots against the first one: as populations, and die by die where the dies match."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.blocks.common.comparison import spread_out
from soifit.blocks.plots import Axis, FigureSection, Plot, Series
from soifit.cards.card import Card, Table, read_card
from soifit.cards.compose import percent
from soifit.differences.curves import compare_curves
from soifit.differences.parameters import able_to_trade, cautions, joined_reasons, shown_names
from soifit.differences.significance import CURVES, Difference, Topic, shift_of_means
from soifit.differences.sources import Contender
from soifit.differences.tables import as_numbers, read_stored
from soifit.extraction.result import LOT_FILE
from soifit.extraction.stored import measured_rows
from soifit.fitting.problem import Vector
from soifit.lots.capability import ALL_SPECS, IN_SPEC, yield_interval
from soifit.lots.result import YIELD_FILE
from soifit.lots.statistics import outlier_scores
from soifit.lots.statuses import MOST_WITHOUT_VALUE
from soifit.lots.yield_text import limit_words, yield_percent
from soifit.measurements.table import select, texts
from soifit.support.errors import InputError, counted, listing, suggest

_FEWEST = 3  # groups, for a test
_MOST_CARDS = 24  # of each lot, for its curves
_CURVES, _PLOTTED = 2, 4
_LOG_FROM = 10.0  # positive values that span this factor are tested as logarithms


@dataclass(frozen=True)
class LotPart:
    """A lot, or one value of a key in it. ``table`` is its part of lot.csv, as text."""

    name: str
    folder: Path
    card: Card
    table: pd.DataFrame
    keys: tuple[str, ...]

    @cached_property
    def passed(self) -> pd.DataFrame:
        """The rows that passed, by labels such as "wafer 1, die 7". The lot's own name is no part of them."""
        rows = self.table[self.table["passed"] == "1"]
        keys = [key for key in self.keys if key != "lot" or rows[key].nunique() > 1]
        labels = [", ".join(f"{key} {row[key]}" for key in keys) for _, row in rows.iterrows()]
        return rows.set_axis(labels)

    @property
    def counted(self) -> pd.DataFrame:
        """Those of `passed` that are no outliers, or all if there is no other."""
        rows = self.passed[self.passed["outlier"] != "1"]
        return rows if len(rows) else self.passed

    def measured(self, names: Sequence[str]) -> pd.DataFrame:
        """The values of the groups that passed, with a gap where a value was held or left undetermined."""
        rows = self.passed
        values, errors = as_numbers(rows, names), as_numbers(rows, [f"{name}_stderr" for name in names])
        for name in names:
            is_open = np.array([name in words.split() for words in rows["undetermined"]], bool)
            is_figure = name in self.card.parameters and self.card.parameters[name].kind == "figure"
            values[name] = values[name].where(~is_open & (is_figure | errors[f"{name}_stderr"].notna()))
        return values


def lot_parts(folder: Path, by: str | None) -> list[LotPart]:
    table = read_stored(folder / LOT_FILE, ("passed", "outlier", "undetermined", "card"))[0]
    keys = tuple(table.columns[: list(table.columns).index("passed")])
    if by and by not in keys:
        raise InputError(f"--by: the groups of {folder} have no key {by!r}. {suggest(by, keys)}")
    parts = {f"{folder}, {by} {value}": rows for value, rows in table.groupby(by, sort=False)} if by else {}
    for name, rows in (parts := parts or {str(folder): table}).items():
        if not (rows["passed"] == "1").any():
            raise InputError(f"{name}: no group passed, so there is nothing to compare. See {LOT_FILE}.")
    card, others = read_card(folder), tuple(key for key in keys if key != by)
    return [LotPart(name, folder, card, rows, others) for name, rows in parts.items()]


def lot_topics(lots: Mapping[str, LotPart]) -> list[Topic]:
    """``lots`` are by letter."""
    whole = Topic(
        "The populations",
        "The values are means of the groups that passed, without outliers. The intervals come from the "
        "scatter between the groups. A change shows that these wafers differ. It does not show that all "
        "wafers of two processes would. "
        "“Scatter ×2” means twice the standard deviation of A, and is not tested.",
    )
    pairs = Topic(
        "Die by die",
        "Each group is compared with the group of the same name, outliers included. That removes the scatter "
        "that both have in common, and so shows smaller changes.",
        plot_caption="Each marker is one group. A group that has not changed lies on the dashed line.",
    )
    _add_overview(whole, lots)
    whole.warnings += cautions([Contender(letter, lot.card) for letter, lot in lots.items()])
    try:
        alike = compare_curves(whole, [_sample(letter, lot) for letter, lot in lots.items()], _CURVES)
    except InputError as error:
        alike = set()
        whole.warnings.append(f"The curves were not compared: {error}")
    reference, names = lots["A"], list[str]()
    for letter, lot in list(lots.items())[1:]:
        shown = [n for n in shown_names(reference.card, lot.card) if n in reference.table or n in lot.table]
        names += [name for name in shown if name not in names]
        found = _compared(letter, reference, lot, shown, None)
        whole.rows += found
        matched = reference.passed.index.intersection(lot.passed.index)
        if len(matched) >= _FEWEST and reference.passed.index.is_unique and lot.passed.index.is_unique:
            tested = [row for row in _compared(letter, reference, lot, shown, matched) if row.shift]
            found, pairs.rows = found + tested, pairs.rows + tested
            pairs.remarks.append(f"A and {letter} have {counted(len(matched), 'group')} in common.")
            pairs.remarks += _changed_alone(letter, reference, lot, [row.quantity for row in tested], matched)
        for row in found if letter in alike else ():
            row.may_trade = row.quantity in able_to_trade(reference.card, lot.card)
    caption = (
        "These are the parameters that differ most clearly. Every group that passed is shown, outliers too."
    )
    if plots := [_distributions(row, lots) for row in _clearest(whole.rows)]:
        whole.further.append(FigureSection(f"{whole.title}: distributions", caption, plots))
    pairs.plots += [_pair_plot(row, lots) for row in _clearest(pairs.rows)]
    return [whole, pairs]


def _add_overview(topic: Topic, lots: Mapping[str, LotPart]) -> None:
    """Each lot's fits, and its yield against its own limits. Both come from lot.csv, which --by splits."""
    limits = {letter: _spec_limits(lot.folder) for letter, lot in lots.items() if IN_SPEC in lot.table}
    columns, rows = ["Lot", "Fits passed", "Outliers", "Worst fit error"], list[list[float | str | None]]()
    columns += ["In spec", "Yield, % (95 % interval)", "Spec limits"] if limits else []
    for letter, lot in lots.items():
        total, worst = len(lot.table), as_numbers(lot.passed, ["max"])["max"].max()
        outliers = int((lot.passed["outlier"] == "1").sum())
        row = [letter, f"{len(lot.passed):,} of {total:,}", f"{outliers:,}", percent(worst)]
        if letter in limits:
            passed = int((lot.table[IN_SPEC] == "1").sum())
            share, low, high = map(yield_percent, (passed / total, *yield_interval(passed, total)))
            row += [f"{passed:,} of {total:,}", f"{share} ({low} to {high})", limits[letter]]
        elif limits:
            row += ["", "", "none: it was run without --spec"]
        rows.append([*row])
    topic.overview = Table(title="", columns=columns, units=[""] * len(columns), rows=rows)
    if len(set(limits.values()) - {""}) > 1:
        topic.warnings.append(
            "The lots have different spec limits, so their yields cannot be compared. Run `soifit lot` "
            "again with the same --spec for each."
        )


def _spec_limits(folder: Path) -> str:
    """In words; empty if yield.csv is gone."""
    if not (folder / YIELD_FILE).is_file():
        return ""
    rows = read_stored(folder / YIELD_FILE, ("name", "unit", "low", "high"))[0].sort_values("name")
    ends = as_numbers(rows, ("low", "high")).to_numpy()
    return "; ".join(
        f"{name} {limit_words(low, high, unit)}"
        for name, unit, (low, high) in zip(rows["name"], rows["unit"], ends, strict=True)
        if name != ALL_SPECS and np.isfinite([low, high]).any()
    )


def _sample(letter: str, lot: LotPart) -> Contender:
    groups = lot.counted.sort_index().iloc[spread_out(len(lot.counted), _MOST_CARDS)]
    members = tuple((str(label), read_card(lot.folder / file)) for label, file in groups["card"].items())
    central = int(np.argsort([card.quality.rms or 0 for _, card in members])[len(members) // 2])
    card, group = members[central][1], groups.iloc[central]
    rows = measured_rows(card)
    for key in group.index[: list(group.index).index("passed")]:  # its files may hold other groups too
        if rows and (own := texts(rows, key) == group[key]).any() and key != "temp":  # which jitters
            rows = select(rows, own)
    return Contender(letter, card, rows, members=members)


def _compared(
    letter: str, reference: LotPart, other: LotPart, names: list[str], matched: "pd.Index[str] | None"
) -> list[Difference]:
    """The populations, or with ``matched`` those groups in pairs."""
    lots, found = (reference, other), []
    tables = [lot.measured(names) for lot in lots]
    if matched is None:
        tables = [
            one[(lot.passed["outlier"] != "1").to_numpy()] for one, lot in zip(tables, lots, strict=True)
        ]
    else:
        first, second = (table.loc[matched] for table in tables)
        tables = [first.where(second.notna()), second.where(first.notna())]
    for name in names:
        a, b = (table[name].dropna().to_numpy() for table in tables)
        unit = (reference.card.parameters.get(name) or other.card.parameters[name]).unit
        reason = joined_reasons(
            {
                "A": _why_untested(reference, name, a.size, len(tables[0])),
                letter: _why_untested(other, name, b.size, len(tables[1])),
            }
        )
        if reason:
            means = [float(as_numbers(lot.counted, [name])[name].mean()) for lot in lots]
            found.append(Difference(letter, name, unit, means[0], means[1], remark=reason))
            continue
        both = np.concatenate([a, b])
        log = bool(both.min() > 0 and both.max() > _LOG_FROM * both.min())
        means = [float(np.exp(np.log(one).mean()) if log else one.mean()) for one in (a, b)]
        shift = shift_of_means(a, b, paired=matched is not None, log=log)
        remark = _scatter_ratio(a, b, log)
        if matched is not None:
            remark = f"{int((b > a).sum())} rose, {int((b < a).sum())} fell"
        found.append(Difference(letter, name, unit, means[0], means[1], shift, remark))
    return found


def _why_untested(lot: LotPart, name: str, count: int, total: int) -> str:
    """Why ``count`` values of ``total`` groups are not enough for a test; empty if they are."""
    if count >= max(_FEWEST, (1 - MOST_WITHOUT_VALUE) * total):
        return ""
    if name not in lot.card.parameters:
        return "absent"
    if total < _FEWEST:
        return f"under {_FEWEST} groups"
    status = lot.card.parameters[name].status
    return {"fitted": "often undetermined", "derived": "no interval"}.get(status, status)


def _scatter_ratio(first: Vector, second: Vector, log: bool) -> str:
    a, b = (float((np.log(one) if log else one).std(ddof=1)) for one in (first, second))
    return f"scatter ×{b / a:.2g}" if a else ""


def _changed_alone(
    letter: str, reference: LotPart, other: LotPart, names: list[str], matched: "pd.Index[str]"
) -> list[str]:
    """One damaged die hardly moves a mean, so it is named."""
    if not names:
        return []
    a, b = (lot.measured(names).loc[matched].to_numpy() for lot in (reference, other))
    columns = [f"{name}_stderr" for name in names]
    first, second = (as_numbers(lot.passed, columns).loc[matched].to_numpy() for lot in (reference, other))
    errors = np.nan_to_num(np.hypot(first, second))
    # Centred, so that changes of one sign are not judged on a logarithmic scale.
    scores = outlier_scores(b - a - np.nanmedian(b - a, axis=0), errors)
    found = [
        f"{label} ({listing(np.array(names)[row != 0], 3)})"
        for label, row in zip(matched, scores, strict=True)
        if row.any()
    ]
    return [f"In {letter}, these changed unlike the rest: {'; '.join(found)}."] if found else []


def _clearest(rows: Sequence[Difference]) -> list[Difference]:
    """The parameters with the most certain changes, each once."""
    tested = sorted((row for row in rows if row.shift and row.quantity != CURVES), key=lambda row: row.p)
    return list({row.quantity: row for row in tested}.values())[:_PLOTTED]


def _axis(row: Difference, label: str) -> Axis:
    return Axis(label, row.unit, bool(row.shift and row.shift.log))


def _distributions(row: Difference, lots: Mapping[str, LotPart]) -> Plot:
    series = []
    for place, (letter, lot) in enumerate(lots.items()):
        values = np.sort(lot.measured([row.quantity])[row.quantity].dropna().to_numpy())
        points = Series(values, (np.arange(values.size) + 0.5) / max(values.size, 1), "points", place, letter)
        series += [points, replace(points, style="line", label="")]
    share = Axis("Groups at or below the value", "%")
    return Plot(f"Distribution of {row.quantity}", _axis(row, row.quantity), share, series)


def _pair_plot(row: Difference, lots: Mapping[str, LotPart]) -> Plot:
    name, series = row.quantity, []
    values = {
        letter: lot.measured([name])[name] for letter, lot in lots.items() if lot.passed.index.is_unique
    }
    reference = values.pop("A")
    for letter, own in values.items():
        paired = own.reindex(reference.index).to_numpy()
        colour = list(lots).index(letter)
        series.append(Series(reference.to_numpy(), paired, "points", colour, letter, scatter=True))
    ends = np.array([reference.min(), reference.max()])
    series.append(Series(ends, ends, "dashed", None, "no change"))
    return Plot(
        f"{name} of each group",
        _axis(row, f"{name} in A"),
        _axis(row, f"{name} in {listing(values)}"),
        series,
    )
