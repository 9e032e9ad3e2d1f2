"""`soifit lot`: from the measurements of many dies to a table, statistics and corner cards."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from soifit.api.extract import parse_overrides
from soifit.cards.card import Card, read_card
from soifit.cards.export import simulator_name
from soifit.fitting.recipe import load_recipe, recipe_label
from soifit.lots import result
from soifit.lots.capability import IN_SPEC, check_spec, spec_columns, yield_table
from soifit.lots.cards import CardComposer, corner_warnings
from soifit.lots.comparability import with_bench_causes, with_like_figures
from soifit.lots.fits import FitSetup
from soifit.lots.groups import GroupingOptions, Inventory, group_label, items_of
from soifit.lots.orientation import Orientation, Side
from soifit.lots.population import Population, describe, find_corners
from soifit.lots.reference import GroupData
from soifit.lots.retests import RetestRule
from soifit.lots.specs import GivenLimits, refuse_misspelt, spec_texts, specs_for
from soifit.lots.statuses import undetermined_warnings
from soifit.lots.store import CardStore, GroupFit, damaged_cards
from soifit.lots.workers import local_workers
from soifit.measurements.load import Data
from soifit.measurements.options import Options
from soifit.measurements.row_filter import Condition
from soifit.support.errors import InputError, counted
from soifit.support.output import ResultFolder

_MOST_SIGMAS = 6.0


def lot(
    recipe: str | PathLike[str],
    data: Data,
    *,
    output: str | PathLike[str],
    by: str | Iterable[str] = ("wafer", "die"),
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    fix: Mapping[str, float | str | None] | None = None,
    free: Iterable[str] = (),
    sigma: float = 3.0,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Callable[[str, int, int], None] | None = None,
    force: bool = False,
    name: str | None = None,
    retest: RetestRule = "last",
    x_direction: Literal["right", "left"] = "right",
    y_direction: Literal["up", "down"] = "up",
    notch: Side | None = None,
    specs: Mapping[str, GivenLimits] | None = None,
) -> result.Lot:
    """Fit every group of a lot with the same parameters, and write the folder ``output``.

    ``by`` names the columns that tell the groups apart, as a list or as "wafer,die". ``recipe``, ``data``,
    ``settings``, ``columns``, ``where``, ``fix``, ``free`` and ``name`` are as for `extract`. The corner
    cards lie ``sigma`` standard deviations from the typical one. Without ``report`` there is no PDF.

    ``specs`` gives limits on parameters and figures, as text or as pairs in SI units with None for an open
    side: ``{"VTH": "300m..400m", "SWING": (None, 0.08)}``. `Lot.yields` then has the yield and Cpk.

    Where a die has a sweep twice, ``retest`` says which is fitted. ``x_direction``, ``y_direction`` and
    ``notch`` say how the prober counts and how the wafer lay, for the maps.

    ``workers`` is the number of processes on this machine (default: one a core; 1: only this one). With
    ``scheduler``, the address of a dask.distributed cluster, they only read the files and the cluster fits.
    ``progress`` is called with a step's name, how much of it is done, and its size.
    ``force`` also replaces files that soifit did not write, or that were changed since.

    Fits that an earlier run left in ``output`` are reused if their data, recipe and options are the same.
    A bad group or file raises nothing: see `Lot.passed` and `Lot.table`. Raises InputError if no group can
    be fitted at all, and EquipmentError if the cluster fails.
    """
    folder, keys, tell = Path(output), _keys(by, bool(specs)), progress or (lambda *_: None)
    _check(sigma, workers, settings, columns, where)
    limits = spec_texts(specs)
    plan, path = load_recipe(recipe if isinstance(recipe, str) else Path(recipe))
    options = dict[str, Any](set=dict(settings or {}), column=dict(columns or {}), where=where or "")
    options["name"] = simulator_name(name)
    fitting = FitSetup(plan, recipe_label(recipe, path), parse_overrides(fix, free), options, retest)
    reading = GroupingOptions(plan.block, keys, options["set"], options["column"], options["where"])
    items, skipped = items_of(data, partial(result.is_output, folder))
    target = ResultFolder(folder, "lot", force, [item for item, _ in items if isinstance(item, Path)])
    result.check_folder(target, plan.block, report, bool(limits))

    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        pool = readers = stack.enter_context(local_workers(workers))
        if scheduler:
            from soifit.lots.cluster import Cluster

            pool = stack.enter_context(Cluster(scheduler))
        tell("Reading files", 0, len(items))
        spool = stack.enter_context(tempfile.TemporaryFile())
        with readers.blaming_bugs():
            inventory = Inventory(
                items, reading, readers, spool, lambda done: tell("Reading files", done, len(items))
            )
        keys = inventory.by
        store = CardStore(folder, keys, inventory, fitting, pool)
        if limits and (known := store.possible_names(limits)):
            refuse_misspelt(limits, known)
        with pool.blaming_bugs():
            start = store.start(partial(tell, "Choosing the parameters"))
        wanted = specs_for(limits, start)  # only a fit shows which of those the card has, and which are fixed
        fits = store.fits(start, partial(tell, "Fitting groups"))
        fits = with_bench_causes(inventory.groups, with_like_figures(fits))

        def sample_of(place: int) -> GroupData:
            text = store.files[fits[place].card].read_text("utf-8")
            return GroupData(fitting, inventory.rows(inventory.groups[place]), text)

        tell("Statistics and corners", 0, 1)
        population = describe(fits, start)
        if isinstance(found := find_corners(population, fits, sample_of, sigma, pool), str):
            population.why_no_corners = found
        else:
            population.corners = found
        tell("Statistics and corners", 1, 1)

    labels = [group_label(keys, group) for group in inventory.groups]
    of_fits, of_files = _warnings(population, fits, labels, sigma), [*skipped, *inventory.warnings]
    provenance = {
        name: value for name, value in start.provenance.items() if name not in ("fingerprint", "retest")
    }
    provenance |= {"data": list(map(asdict, inventory.sources)), "lot": {"by": list(keys)}}
    cards = _cards(store, CardComposer(population, fits, provenance, of_fits + of_files, sigma), labels)
    failures = [failure for card in cards.values() for failure in card.quality.failures]
    guesses = undetermined_warnings(cards["typical"]) if cards else []
    warnings = [*failures, *of_fits, *guesses, *of_files]
    table, pdf = result.lot_table(keys, inventory.groups, fits, population), None
    checks = [check_spec(spec, fits) for spec in wanted]
    yields = yield_table(checks, population.unlike) if checks else None
    if checks:
        table = table.assign(**spec_columns(checks))
    template = start.model_copy(update={"provenance": provenance})
    findings = (keys, inventory.groups, labels, fits, population, template, cards, warnings, sigma)
    details = (Orientation(x_direction, y_direction, notch), checks, yields)
    if report:
        from soifit.lots.report import LotSummary, render

        pdf = render(LotSummary(*findings), *details)
    summary = result.summary_files(table, yields, cards, pdf)
    target.replace({**summary, **store.files}, expendable=damaged_cards(folder))
    store.forget_unfinished()
    files = [folder / name for name in summary]
    corners = {name: card for name, card in cards.items() if name != "typical"}
    figures, bug = partial(_figures, findings, *details), readers.bug or pool.bug
    return result.Lot(
        table,
        cards.get("typical"),
        corners,
        tuple(warnings),
        store.reused,
        tuple(files),
        yields,
        bug,
        figures,
    )


def _figures(findings: tuple[Any, ...], *details: Any) -> result.LotFigures:
    """The report's module loads matplotlib, which a lot with no report does without."""
    from soifit.lots.report import LotSummary, figures

    return figures(LotSummary(*findings), *details)


def _keys(by: str | Iterable[str], has_specs: bool) -> tuple[str, ...]:
    names = (name.strip().lower() for name in (by.split(",") if isinstance(by, str) else by))
    keys = tuple(dict.fromkeys(filter(None, names)))
    if not keys:
        raise InputError(
            "--by: names no column. Name the columns that identify a group, as in --by wafer,die."
        )
    if taken := [name for name in keys if name in result.OWN_COLUMNS or (has_specs and name == IN_SPEC)]:
        raise InputError(
            f"--by: lot.csv has its own column {taken[0]!r}. Rename yours with --column group={taken[0]}."
        )
    return keys


def _check(
    sigma: float,
    workers: int | None,
    settings: Mapping[str, float | str] | None,
    columns: Mapping[str, str] | None,
    where: str | None,
) -> None:
    """Refuse bad options now, so that they are not reported as a failure of every file."""
    if not 0 < sigma <= _MOST_SIGMAS:
        raise InputError(
            f"--sigma: {sigma:g} is out of range. Give a number above 0, up to {_MOST_SIGMAS:g}."
        )
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few processes. Give 1 or more.")
    Options.parse(settings, columns)
    if where:
        Condition(where)


def _warnings(population: Population, fits: list[GroupFit], labels: list[str], sigmas: float) -> list[str]:
    warnings, labelled = [], list(zip(labels, fits, strict=True))
    if failed := [label for label, fit in labelled if not fit.passed]:
        warnings.append(
            f"The fit failed for {len(failed):,} of {len(fits):,} groups ({_some(failed)}). The statistics "
            "and corners leave out failed groups. lot.csv gives the reasons."
        )
    if retested := [f"{label}: {fit.retest}" for label, fit in labelled if fit.retest]:
        warnings.append(
            f"Sweeps were repeated in {counted(len(retested), 'group')} ({_some(retested)}). Use --retest to "
            "fit the first, the last or all. If they are of different devices, give each a `device` name."
        )
    if noted := [
        f"{label}: {fit.remarks[0].rstrip('.')}" for label, fit in labelled if fit.passed and fit.remarks
    ]:
        warnings.append(
            f"{counted(len(noted), 'group')} passed with a serious warning ({_some(noted, 2)}). "
            "The column `remarks` of lot.csv has all of these warnings."
        )
    if outliers := [labels[place] for place in sorted(population.outliers)]:
        warnings.append(
            f"The lot has {counted(len(outliers), 'outlier')} ({_some(outliers)}). An outlier fits well, but "
            "lies far from the other groups. lot.csv marks it, and the parameter statistics and corners "
            "leave it out."
        )
    if population.why_no_corners:
        warnings.append(f"There are no corner cards, because {population.why_no_corners}.")
    if population.corners:
        warnings += corner_warnings(population.corners, population.counted.size, sigmas)
    return warnings


def _some(labels: list[str], most: int = 3) -> str:
    return "; ".join(labels[:most]) + (f"; and {len(labels) - most:,} more" if labels[most:] else "")


def _cards(store: CardStore, composer: CardComposer, labels: list[str]) -> dict[str, Card]:
    """The typical card and the corners. Without corners, the most central group's card is the typical."""
    population = composer.population
    if population.corners:
        return composer.cards(population.corners)
    if population.central is None:
        return {}
    card, label = read_card(store.files[composer.fits[population.central].card]), labels[population.central]
    record = {"corner": "typical", "meaning": f"the card of {label}", "groups": 1}
    warning = f"This card is not a mean of the lot. It is the card of one group: {label}."
    provenance = {name: value for name, value in card.provenance.items() if name != "fingerprint"}
    provenance["lot"] = composer.provenance["lot"] | record
    update = {"warnings": [warning, *card.warnings], "provenance": provenance}
    return {"typical": card.model_copy(update=update)}
