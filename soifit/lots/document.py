"""The PDF report of a lot. Its length is bounded, whatever the size of the lot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import soifit
from soifit.blocks import load_block
from soifit.cards.card import Card
from soifit.cards.compose import percent
from soifit.fitting.problem import Mask
from soifit.lots import charts
from soifit.lots.cards import claim, meaning, quantity_words, signed_percent
from soifit.lots.charts import Quantity, in_one_unit
from soifit.lots.groups import Group
from soifit.lots.maps import MOST_WAFERS, Layout
from soifit.lots.population import Population
from soifit.lots.statistics import centre_and_scatter, varies
from soifit.lots.store import Fit
from soifit.reporting import tables
from soifit.reporting.drawing import Painter
from soifit.reporting.typesetting import typeset
from soifit.support.errors import listing

_MOST_MAPPED, _MOST_CORRELATED, _MOST_HISTOGRAMS = 3, 18, 30


@dataclass(frozen=True)
class Findings:
    """All that the report tells. ``template`` names the block, the units and the provenance."""

    by: tuple[str, ...]
    groups: list[Group]
    labels: list[str]
    fits: list[Fit]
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
    def error(self) -> Quantity:
        return Quantity(
            "rms error", "%", np.where(self.failed, np.nan, np.array([f.rms for f in self.fits], float))
        )

    @cached_property
    def level(self) -> Quantity | None:
        """Each group's curves against the typical card's, averaged over the points."""
        if not (corners := self.population.corners):
            return None
        values = np.full(len(self.fits), np.nan)
        values[corners.members] = np.expm1(np.clip(corners.spread.levels, -50, 50))
        return Quantity(f"{quantity_words(corners.reference.quantities[0])[0]} / typical − 1", "%", values)

    @cached_property
    def varying(self) -> list[Quantity]:
        """The parameters that vary, in the card's order."""
        population, entries = self.population, self.template.parameters
        moving = varies(population.values[population.counted])
        columns = zip(population.names, population.values.T, moving, strict=True)
        return [Quantity(name, entries[name].unit, values) for name, values, moves in columns if moves]

    def noise_and_scatter(self, name: str) -> tuple[float, float]:
        """A parameter's usual standard error in one group, and its standard deviation over the groups."""
        population = self.population
        at = population.counted[:, None], [population.names.index(name)]
        return (
            float(centre_and_scatter(population.errors[at])[0][0]),
            float(centre_and_scatter(population.values[at])[1][0]),
        )

    def noise_share(self, name: str) -> float:
        """The share of a parameter's variance that the fits' noise accounts for."""
        noise, scatter = self.noise_and_scatter(name)
        return float(np.nan_to_num((noise / scatter) ** 2, nan=float(self.open_share(name) > 0)))

    def is_fitted(self, name: str) -> bool:
        """Whether it is news of the device, and neither given nor a restatement of other parameters."""
        return self.template.parameters[name].status not in ("derived", "fixed")

    def open_share(self, name: str) -> float:
        """The share of the counted groups whose data left the parameter undetermined."""
        population = self.population
        return float(np.isnan(population.determined[population.counted, population.names.index(name)]).mean())

    def clearest(self, most: int) -> list[Quantity]:
        """The parameters whose scatter stands furthest above the fits' noise, in the card's order."""

        def rank(one: Quantity) -> tuple[bool, bool, float]:
            return self.open_share(one.name) > 0.5, not self.is_fitted(one.name), self.noise_share(one.name)

        chosen = {one.name for one in sorted(self.varying, key=rank)[:most]}
        return [one for one in self.varying if one.name in chosen]


def render(found: Findings) -> bytes:
    block, painter, population = load_block(found.template.block), Painter(), found.population
    counted, corners, layout = population.counted, population.corners, Layout(found.by, found.groups)
    curves = [painter.panel(plot) for plot in charts.curve_plots(corners, counted, 3)] if corners else []
    correlated = found.clearest(_MOST_CORRELATED)
    matrix = charts.rank_correlations(correlated, counted)
    real = np.array([max(1 - found.noise_share(one.name), 0.05) for one in correlated])
    real *= [1.0 if found.is_fitted(one.name) else 0.01 for one in correlated]
    files = [str(source.get("path")) for source in found.template.provenance["data"]]
    sound = all(card.quality.passed for card in found.cards.values())
    content = {
        "title": block.title,
        "subtitle": f"{block.name} lot, {found.template.type}-type, by {listing(found.by, 4)}",
        "version": soifit.__version__,
        "origin": listing(files, most=2),
        "source_of_data": str(found.template.provenance.get("header", {}).get("source", ""))[:200],
        "passed": sound and not found.failed.any(),
        "usable": sound and bool(found.cards),
        "verdict": _verdict(found, sound),
        "claim": claim(corners, counted.size) if corners else "",
        "measure": block.measure,
        "tiles": _tiles(found),
        "warnings": [*_card_failures(found), *found.warnings],
        "curves": curves,
        "parameters": _parameters(found),
        "maps": _maps(found, layout),
        "map_note": layout.note
        + f" The first {MOST_WAFERS} of {len(layout.wafers)} wafers are shown."
        * (len(layout.wafers) > MOST_WAFERS),
        "wafers": _wafers(found, layout),
        "histograms": _histograms(found),
        "correlated": [one.name for one in correlated]
        if len(correlated) > 1 and np.isfinite(matrix).any()
        else [],
        "correlations": np.where(np.isfinite(matrix), matrix.round(2), np.array(None)).tolist(),
        "chance": f"{min(2 / np.sqrt(max(counted.size - 1, 1)), 1.0):.2f}",
        "scatter": [
            painter.panel(plot) for plot in charts.scatter_plots(correlated, matrix, real, counted, 4)
        ],
        "corners": _corner_tables(found),
        "outliers": _outliers(found),
        "failures": _failures(found),
        "open": tables.open_questions(found.cards.get("typical", found.template)),
        "provenance": _provenance(found.template),
    }
    return typeset('#import "lot.typ": lot\n#lot()', content)


def _card_failures(found: Findings) -> list[str]:
    return [failure for card in found.cards.values() for failure in card.quality.failures]


def _verdict(found: Findings, sound: bool) -> str:
    failed, total = int(found.failed.sum()), len(found.fits)
    if failed == total:
        return (
            "No group meets the recipe's quality limits, so there is no card. The reasons are listed below."
        )
    if not sound:
        return "Do not design on these corners. The reasons are listed below."
    if failed:
        return f"{failed:,} of {total:,} groups failed. The statistics and the cards are those of the rest."
    return "Every group meets the recipe's quality limits, with the same parameters fitted."


def _tiles(found: Findings) -> list[dict[str, str]]:
    population, limit = found.population, found.template.quality.limits.get("rms")
    error = percent(float(np.nanmedian(found.error.values))) if population.passed.size else "none"
    tiles = [
        (f"{population.passed.size:,}", "groups passed", f"of {len(found.fits):,}"),
        (f"{len(population.outliers):,}", "outliers among them", "not in the statistics"),
        (error, "median rms error", f"limit {percent(limit)}" if limit else ""),
    ]
    if corners := population.corners:
        scatter = np.std(corners.spread.levels[np.isin(corners.members, population.counted)], ddof=1)
        name = quantity_words(corners.reference.quantities[0])[0]
        tiles.append((percent(float(scatter)), "σ from group to group", f"of {name}, on average"))
    return [dict(zip(("value", "label", "remark"), tile, strict=True)) for tile in tiles]


def _parameters(found: Findings) -> dict[str, Any]:
    rows = []
    for one in found.varying:
        own, (noise, scatter) = one.values[found.population.counted], found.noise_and_scatter(one.name)
        rounded = [float(f"{value:.1e}") for value in (scatter, noise)]
        cells, unit = in_one_unit(
            [float(np.nanmedian(own)), *rounded, np.nanmin(own), np.nanmax(own)], one.unit
        )
        if share := found.open_share(one.name):
            remark = f"undetermined in {100 * share:.0f} %" if share > 0.01 else "undetermined in a few"
        else:
            remark = "mostly fit noise" if found.noise_share(one.name) > 0.5 else ""
        rows.append([one.name, unit, *cells, remark])
    head = ("Name", "Unit", "Median", "σ", "Fit noise", "Lowest", "Highest", "")
    return tables.table("", head, rows, "llrrrrrw", 60, "lot.csv")


def _maps(found: Findings, layout: Layout) -> list[dict[str, Any]]:
    mapped = [*filter(None, [found.level]), *found.clearest(_MOST_MAPPED), found.error]
    return [layout.chart(one, found.failed, found.outlier) for one in mapped if layout.shown]


def _wafers(found: Findings, layout: Layout) -> dict[str, Any]:
    wafers = list(layout.wafers.items()) if len(layout.wafers) > 1 else []
    head = ["Wafer", "Passed", "Outliers"]
    rows = [
        [name, f"{(~found.failed[members]).sum()} of {len(members)}", str(found.outlier[members].sum())]
        for name, members in wafers
    ]
    for one in [*filter(None, [found.level]), *found.clearest(2)]:
        figures = []
        for _, members in wafers:
            counted = np.intersect1d(np.array(members), found.population.counted)
            centre, scatter = (float(part[0]) for part in centre_and_scatter(one.values[counted, None]))
            figures += [round(centre, 3) if one.unit == "%" else centre, float(f"{scatter:.1e}")]
        cells, unit = in_one_unit(figures, one.unit)
        head.append(f"{one.name}\n{unit}".strip())
        for row, pair in zip(rows, zip(cells[::2], cells[1::2], strict=True), strict=True):
            row.append(" ± ".join(filter(None, pair)))
    return tables.table("Each wafer's median ± σ", head, rows, "w" + "r" * (len(head) - 1), 50, "lot.csv")


def _histograms(found: Findings) -> list[dict[str, Any]]:
    counted, corners, drawn = found.population.counted, found.population.corners, []
    if counted.size < 2:
        return []
    marked = [name for name in ("typical", "low", "high") if corners]
    if corners and found.level:
        levels = {
            name: float(np.expm1(corners.spread.level(corners.cards[name].response))) for name in marked
        }
        drawn.append(charts.histogram(found.level, counted, levels))
    drawn.append(charts.histogram(found.error, counted, {}))
    for one in found.clearest(_MOST_HISTOGRAMS):
        entries = {name: found.cards[name].parameters.get(one.name) for name in marked}
        drawn.append(charts.histogram(one, counted, {name: e.value for name, e in entries.items() if e}))
    return drawn


def _corner_tables(found: Findings) -> list[dict[str, Any]]:
    if not (corners := found.population.corners):
        return []
    rows = [
        [
            name,
            meaning(name, corners, found.sigmas),
            signed_percent(corners.spread.level(one.response)),
            f"{one.miss:.2f} σ",
        ]
        for name, one in corners.cards.items()
    ]
    level = f"Mean {quantity_words(corners.reference.quantities[0])[0]}"
    made = [tables.table("", ("Card", "What it stands for", level, "Off its aim by"), rows, "lwrr")]
    names, shown = (
        list(found.cards),
        [one for one in found.varying if one.name in corners.reference.card.parameters],
    )
    for some in filter(None, (names[:5], names[5:])):
        rows = []
        for one in shown:
            cells, unit = in_one_unit(
                [found.cards[name].parameters[one.name].value for name in names], one.unit
            )
            rows.append([one.name, unit, *(cells[names.index(name)] for name in some)])
        made.append(tables.table("", ("Name", "Unit", *some), rows, "lw" + "r" * len(some), 60))
    return made


def _outliers(found: Findings) -> dict[str, Any]:
    rows = [
        [found.labels[place], percent(found.error.values[place]), words]
        for place, words in sorted(found.population.outliers.items())
    ]
    title = "Outliers: fitted well, but far from the rest"
    return tables.table(title, ("Group", "rms error", "What stands out"), rows, "wrw", 30, "lot.csv")


def _failures(found: Findings) -> dict[str, Any]:
    rows = [
        [f"{label}\n{fit.reason}"] for label, fit in zip(found.labels, found.fits, strict=True) if fit.reason
    ]
    return tables.table("Failed", (), rows, "w", 30, "lot.csv")


def _provenance(template: Card) -> list[dict[str, Any]]:
    # One group's header and notes are not the lot's.
    record = {name: value for name, value in template.provenance.items() if name != "header"}
    analysis = template.analysis.model_copy(update={"notes": []})
    return tables.provenance(template.model_copy(update={"provenance": record, "analysis": analysis}))
