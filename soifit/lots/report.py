"""The PDF report of a lot. Its length is bounded, whatever the size of the lot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import soifit
from soifit.blocks import load_block
from soifit.blocks.plots import FigureSection, Plot
from soifit.cards.card import Card
from soifit.cards.compose import percent
from soifit.fitting.problem import Mask
from soifit.lots import plots
from soifit.lots.capability import SpecCheck
from soifit.lots.cards import LARGEST_MISS, corner_meaning, coverage_statement, quantity_words, signed_percent
from soifit.lots.groups import Group
from soifit.lots.orientation import Orientation
from soifit.lots.plots import GroupValues, in_one_unit
from soifit.lots.population import Population
from soifit.lots.result import LotFigures
from soifit.lots.spec_report import spec_section
from soifit.lots.statistics import centre_and_scatter, varies
from soifit.lots.store import GroupFit
from soifit.lots.wafer_maps import WaferMap
from soifit.reporting import tables
from soifit.reporting.drawing import panel
from soifit.reporting.plottable import TypstChart
from soifit.reporting.typesetting import typeset
from soifit.support.errors import listing

_MOST_MAPPED, _MOST_CORRELATED, _MOST_HISTOGRAMS = 3, 18, 30
_MOST_CURVES, _MOST_SCATTER_PLOTS, _MOST_CARD_COLUMNS, _MOST_SOURCE_LETTERS = 3, 4, 5, 200
_MOST_PARAMETERS, _MOST_WAFER_ROWS, _MOST_LISTED = 60, 50, 30  # rows of a table
_LEAST_INTEREST, _UNFITTED_INTEREST = 0.05, 0.01  # weights in the choice of scatter plots
_LARGEST_LOG = 50  # keeps the exponential finite for a wild outlier


@dataclass(frozen=True)
class LotSummary:
    """All that the report tells. ``template`` names the block, the units and the provenance."""

    by: tuple[str, ...]
    groups: list[Group]
    labels: list[str]
    fits: list[GroupFit]
    population: Population
    template: Card
    cards: dict[str, Card]
    warnings: list[str]
    sigmas: float

    @cached_property
    def failed(self) -> Mask:
        return np.array([not fit.passed for fit in self.fits])

    @cached_property
    def outlier(self) -> Mask:
        return np.isin(np.arange(len(self.fits)), list(self.population.outliers))

    @cached_property
    def error(self) -> GroupValues:
        rms = np.array([fit.rms for fit in self.fits], float)
        return GroupValues("rms error", "%", np.where(self.failed, np.nan, rms))

    @cached_property
    def level(self) -> GroupValues | None:
        """Each group's curves against the typical card's, averaged over the points."""
        if not (corners := self.population.corners):
            return None
        values = np.full(len(self.fits), np.nan)
        values[corners.members] = np.expm1(np.clip(corners.statistics.levels, -_LARGEST_LOG, _LARGEST_LOG))
        return GroupValues(f"{quantity_words(corners.reference.quantities[0])[0]} / typical − 1", "%", values)

    @cached_property
    def varying(self) -> list[GroupValues]:
        """The parameters that vary, in the card's order."""
        population, entries = self.population, self.template.parameters
        moving = varies(population.values[population.counted])
        columns = zip(population.names, population.values.T, moving, strict=True)
        return [GroupValues(name, entries[name].unit, values) for name, values, moves in columns if moves]

    def noise_and_scatter(self, name: str) -> tuple[float, float]:
        """A parameter's usual standard error in one group, and its standard deviation over the groups."""
        population = self.population
        at = population.counted[:, None], [population.names.index(name)]
        errors, values = centre_and_scatter(population.errors[at]), centre_and_scatter(population.values[at])
        return float(errors[0][0]), float(values[1][0])

    def noise_share(self, name: str) -> float:
        """The share of a parameter's variance that the fits' noise accounts for."""
        noise, scatter = self.noise_and_scatter(name)
        return float(np.nan_to_num((noise / scatter) ** 2, nan=float(self.undetermined_share(name) > 0)))

    def is_fitted(self, name: str) -> bool:
        """Whether the parameter comes from the data, and is neither fixed nor derived."""
        return self.template.parameters[name].status not in ("derived", "fixed")

    def undetermined_share(self, name: str) -> float:
        """The share of the counted groups whose data left the parameter undetermined."""
        population = self.population
        return float(np.isnan(population.determined[population.counted, population.names.index(name)]).mean())

    def most_significant(self, most: int) -> list[GroupValues]:
        """The parameters whose scatter stands furthest above the fits' noise, in the card's order."""

        def rank(one: GroupValues) -> tuple[bool, bool, float]:
            return (
                self.undetermined_share(one.name) > 0.5,
                not self.is_fitted(one.name),
                self.noise_share(one.name),
            )

        chosen = {one.name for one in sorted(self.varying, key=rank)[:most]}
        return [one for one in self.varying if one.name in chosen]


def render(
    lot: LotSummary, orientation: Orientation, checks: list[SpecCheck], yields: pd.DataFrame | None
) -> bytes:
    block, population = load_block(lot.template.block), lot.population
    counted, corners = population.counted, population.corners
    wafer_map = WaferMap(lot.by, lot.groups, orientation)
    curves = plots.curve_plots(corners, counted, _MOST_CURVES) if corners else []
    matrix, scatter = _correlations(lot)
    files = [str(source.get("path")) for source in lot.template.provenance["data"]]
    sound = all(card.quality.passed for card in lot.cards.values())
    content = {
        "title": block.title,
        "subtitle": f"{block.name} lot, {lot.template.type}-type, by {listing(lot.by, 4)}",
        "version": soifit.__version__,
        "origin": listing(files, most=2),
        "source_of_data": str(lot.template.provenance.get("header", {}).get("source", ""))[
            :_MOST_SOURCE_LETTERS
        ],
        "passed": sound and not lot.failed.any(),
        "usable": sound and bool(lot.cards),
        "verdict": _verdict(lot, sound),
        "claim": coverage_statement(corners, counted.size) if corners else "",
        "measure": block.measure,
        "tiles": _tiles(lot),
        "warnings": lot.warnings,
        "curves": list(map(panel, curves)),
        "specs": None if yields is None else spec_section(checks, yields, wafer_map, lot.labels),
        "parameters": _parameters(lot),
        "maps": _maps(lot, wafer_map),
        "map_note": wafer_map.note,
        "wafers": _wafers(lot, wafer_map),
        "histograms": _histograms(lot),
        **matrix,
        "chance": f"{min(2 / np.sqrt(max(counted.size - 1, 1)), 1.0):.2f}",
        "scatter": list(map(panel, scatter)),
        "corners": _corner_tables(lot),
        "outliers": _outliers(lot),
        "failures": _failures(lot),
        "open": tables.open_questions(lot.cards.get("typical", lot.template)),
        "provenance": _provenance(lot.template),
    }
    return typeset('#import "lot.typ": lot\n#lot()', content)


def figures(
    lot: LotSummary, orientation: Orientation, checks: list[SpecCheck], yields: pd.DataFrame | None
) -> LotFigures:
    """The figures of `render`, each by itself."""
    corners, wafer_map = lot.population.corners, WaferMap(lot.by, lot.groups, orientation)
    curves = plots.curve_plots(corners, lot.population.counted, _MOST_CURVES) if corners else []
    matrix, scatter = _correlations(lot)
    specs = {} if yields is None else spec_section(checks, yields, wafer_map, lot.labels)
    width = "150pt" if len(wafer_map.wafers) == 1 else "499pt"
    map_call = f"box(width: {width}, wafer-map(chart, {width}))"
    charts = [
        TypstChart(f"{kind}: {' '.join(chart['title'].split())}", "lot.typ", call, chart)
        for kind, call, every in (
            ("Limits", "histogram(chart)", specs.get("histograms", [])),
            ("Pass and fail", map_call, specs.get("maps", [])),
            ("Wafer map", map_call, _maps(lot, wafer_map)),
            ("Distribution", "histogram(chart)", _histograms(lot)),
        )
        for chart in every
    ]
    if matrix["correlated"]:
        call = "correlation-matrix(chart.correlated, chart.correlations)"
        charts.append(TypstChart("Correlation matrix", "lot.typ", call, matrix))
    return [FigureSection("Curves", "", curves), FigureSection("Correlations", "", scatter)], charts


def _correlations(lot: LotSummary) -> tuple[dict[str, Any], list[Plot]]:
    """The matrix as the template takes it, and the scatter plots of the most telling pairs."""
    correlated, counted = lot.most_significant(_MOST_CORRELATED), lot.population.counted
    matrix = plots.rank_correlations(correlated, counted)
    real = np.array([max(1 - lot.noise_share(one.name), _LEAST_INTEREST) for one in correlated])
    real *= [1.0 if lot.is_fitted(one.name) else _UNFITTED_INTEREST for one in correlated]
    has_pairs = len(correlated) > 1 and np.isfinite(matrix).any()
    content = {
        "correlated": [one.name for one in correlated] if has_pairs else [],
        "correlations": np.where(np.isfinite(matrix), matrix.round(2), np.array(None)).tolist(),
    }
    return content, plots.scatter_plots(correlated, matrix, real, counted, _MOST_SCATTER_PLOTS)


def _verdict(lot: LotSummary, sound: bool) -> str:
    failed, total = int(lot.failed.sum()), len(lot.fits)
    if failed == total:
        return (
            "No group meets the recipe's quality limits, so there is no card. The reasons are listed below."
        )
    if not sound:
        return "Do not design on these corners. The reasons are listed below."
    if failed:
        return (
            f"{failed:,} of {total:,} groups failed. The statistics and the cards come from the other groups."
        )
    return "Every group's fit meets the recipe's quality limits. All groups have the same free parameters."


def _tiles(lot: LotSummary) -> list[dict[str, str]]:
    population, limit = lot.population, lot.template.quality.limits.get("rms")
    error = percent(float(np.nanmedian(lot.error.values))) if population.passed.size else "none"
    outliers = len(population.outliers)
    tiles = [
        (f"{population.passed.size:,}", "fits passed", f"of {len(lot.fits):,}"),
        (f"{outliers:,}", f"outlier{'s' * (outliers != 1)} among them", "left out of the corners"),
        (error, "median rms error", f"limit {percent(limit)}" if limit else ""),
    ]
    if corners := population.corners:
        scatter = np.std(corners.statistics.levels[np.isin(corners.members, population.counted)], ddof=1)
        name = quantity_words(corners.reference.quantities[0])[0]
        tiles.append((percent(float(scatter)), "σ from group to group", f"of {name}, on average"))
    return [dict(zip(("value", "label", "remark"), tile, strict=True)) for tile in tiles]


def _parameters(lot: LotSummary) -> dict[str, Any]:
    rows = []
    for one in lot.varying:
        own, (noise, scatter) = one.values[lot.population.counted], lot.noise_and_scatter(one.name)
        rounded = [float(f"{value:.1e}") for value in (scatter, noise)]
        figures = [float(np.nanmedian(own)), *rounded, np.nanmin(own), np.nanmax(own)]
        cells, unit = in_one_unit(figures, one.unit)
        if share := lot.undetermined_share(one.name):
            remark = (
                f"undetermined in {100 * share:.0f} % of the groups"
                if share > 0.01
                else "undetermined in a few groups"
            )
        else:
            remark = "σ is mostly fit noise" if lot.noise_share(one.name) > 0.5 else ""
        rows.append([one.name, unit, *cells, remark])
    head = ("Name", "Unit", "Median", "σ", "Fit noise", "Lowest", "Highest", "")
    return tables.table("", head, rows, "llrrrrrw", _MOST_PARAMETERS, "lot.csv")


def _maps(lot: LotSummary, wafer_map: WaferMap) -> list[dict[str, Any]]:
    mapped = [*filter(None, [lot.level]), *lot.most_significant(_MOST_MAPPED), lot.error]
    return [wafer_map.chart(one, lot.failed, lot.outlier) for one in mapped if wafer_map.shown]


def _wafers(lot: LotSummary, wafer_map: WaferMap) -> dict[str, Any]:
    wafers = list(wafer_map.wafers.items()) if len(wafer_map.wafers) > 1 else []
    head = ["Wafer", "Fits passed", "Outliers"]
    rows = [
        [name, f"{(~lot.failed[members]).sum()} of {len(members)}", str(lot.outlier[members].sum())]
        for name, members in wafers
    ]
    for one in [*filter(None, [lot.level]), *lot.most_significant(2)]:
        figures = []
        for _, members in wafers:
            counted = np.intersect1d(np.array(members), lot.population.counted)
            centre, scatter = (float(part[0]) for part in centre_and_scatter(one.values[counted, None]))
            figures += [round(centre, 3) if one.unit == "%" else centre, float(f"{scatter:.1e}")]
        cells, unit = in_one_unit(figures, one.unit)
        head.append(f"{one.name}\n{unit}".strip())
        for row, pair in zip(rows, zip(cells[::2], cells[1::2], strict=True), strict=True):
            row.append(" ± ".join(filter(None, pair)))
    alignment = "w".ljust(len(head), "r")
    return tables.table("Each wafer's median ± σ", head, rows, alignment, _MOST_WAFER_ROWS, "lot.csv")


def _histograms(lot: LotSummary) -> list[dict[str, Any]]:
    counted, corners, drawn = lot.population.counted, lot.population.corners, []
    if counted.size < 2:
        return []
    marked = [name for name in ("typical", "low", "high") if corners]
    if corners and lot.level:
        level = corners.statistics.level
        levels = {name: float(np.expm1(level(corners.cards[name].response))) for name in marked}
        drawn.append(plots.histogram(lot.level, counted, levels))
    drawn.append(plots.histogram(lot.error, counted, {}))
    for one in lot.most_significant(_MOST_HISTOGRAMS):
        entries = {name: lot.cards[name].parameters.get(one.name) for name in marked}
        drawn.append(plots.histogram(one, counted, {name: e.value for name, e in entries.items() if e}))
    return drawn


def _corner_tables(lot: LotSummary) -> list[dict[str, Any]]:
    if not (corners := lot.population.corners):
        return []
    rows = []
    for name, corner in corners.cards.items():
        shift = signed_percent(corners.statistics.level(corner.response))
        rows.append([name, corner_meaning(name, corners, lot.sigmas), shift, f"{corner.deviation:.2f} σ"])
    quantity = quantity_words(corners.reference.quantities[0])[0]
    level = f"{quantity} against the lot"
    note = (
        f"“{level}” is how far the card's {quantity} lies above or below the geometric mean of the groups, "
        "averaged over the points. It should be near zero for the typical card. Each card is fitted to the "
        "curves that its meaning describes. “Error of the card” is its rms distance from those curves, in "
        f"standard deviations between the groups. Up to {LARGEST_MISS:g} σ is acceptable."
    )
    made = [tables.table("", ("Card", "Meaning", level, "Error of the card"), rows, "lwrr") | {"note": note}]
    names = list(lot.cards)
    shown = [one for one in lot.varying if one.name in corners.reference.card.parameters]
    for some in filter(None, (names[:_MOST_CARD_COLUMNS], names[_MOST_CARD_COLUMNS:])):
        rows = []
        for one in shown:
            values = [lot.cards[name].parameters[one.name].value for name in names]
            cells, unit = in_one_unit(values, one.unit)
            rows.append([one.name, unit, *(cells[names.index(name)] for name in some)])
        made.append(tables.table("", ("Name", "Unit", *some), rows, "lw" + "r" * len(some), _MOST_PARAMETERS))
    return made


def _outliers(lot: LotSummary) -> dict[str, Any]:
    rows = [
        [lot.labels[place], percent(lot.error.values[place]), words]
        for place, words in sorted(lot.population.outliers.items())
    ]
    title, head = (
        "Outliers: groups that fit well, but lie far from the others",
        ("Group", "rms error", "Difference from the others"),
    )
    return tables.table(title, head, rows, "wrw", _MOST_LISTED, "lot.csv")


def _failures(lot: LotSummary) -> dict[str, Any]:
    rows = [[f"{lot.labels[place]}\n{lot.fits[place].reason}"] for place in np.flatnonzero(lot.failed)]
    return tables.table("Groups whose fit failed", (), rows, "w", _MOST_LISTED, "lot.csv")


def _provenance(template: Card) -> list[dict[str, Any]]:
    # One group's header and notes are not the lot's.
    record = {name: value for name, value in template.provenance.items() if name != "header"}
    analysis = template.analysis.model_copy(update={"notes": []})
    return tables.provenance(template.model_copy(update={"provenance": record, "analysis": analysis}))
