"""`soifit simulate`: a card's prediction for rows of conditions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from soifit.blocks import load_block
from soifit.blocks.common.overview import curve_plots
from soifit.blocks.plots import FigureSection, Plot
from soifit.cards.card import Card, CardSource, read_card
from soifit.cards.compose import percent, rms_and_worst
from soifit.extraction.result import plain_table, with_columns
from soifit.extraction.stored import model_file
from soifit.fitting.problem import Vector
from soifit.measurements.load import Data, load
from soifit.measurements.plausibility import require_plausible
from soifit.measurements.quantities import CURRENTS, TEXTS, UNITS
from soifit.measurements.table import Measurements, is_unflagged, numbers, origin
from soifit.measurements.units import parse_quantity
from soifit.measurements.writer import table_content
from soifit.reporting.plottable import Plottable, all_sections
from soifit.support.arguments import checked
from soifit.support.display import Overview
from soifit.support.encoding import decode
from soifit.support.errors import InputError, counted, listing
from soifit.support.output import write_output
from soifit.support.record import is_released_prediction
from soifit.support.swap import Content

if TYPE_CHECKING:
    from soifit.extraction.score import Score

_FIRST_BYTES = 4096
_SLACK = 0.02  # of a valid range, for the jitter of readings


@dataclass(frozen=True, eq=False)
class Prediction(Plottable):
    """What `simulate` found: in ``table`` every row with its ``_model`` columns.

    Where rows hold measurements, ``rms`` and ``max`` are the errors, as fractions of what ``measure``
    says, over ``compared`` rows; otherwise they are None.
    """

    table: Measurements
    measure: str
    rms: float | None
    max: float | None
    compared: int
    warnings: tuple[str, ...]
    _score: "Score | None" = field(default=None, repr=False)
    _models: tuple[Path, ...] = field(default=(), repr=False)  # the files that predicted it
    _card: Card | None = None

    @property
    def errors(self) -> dict[str, pd.DataFrame]:
        """For a model file: the errors by "current", by "region" and by "device", as fractions."""
        tables = self._score.tables if self._score else []
        return {one.title.split()[-1]: pd.DataFrame(one.rows, columns=one.columns) for one in tables}

    def _overview(self) -> Overview:
        headline = counted(len(self.table), "point")
        if self.rms is not None and self.max is not None:
            headline += (
                f"; on {self.compared:,} of them, the error in {self.measure} is {percent(self.rms)} rms "
                f"and {percent(self.max)} at worst"
            )
        tables = {f"Errors by {by}, as fractions": table for by, table in self.errors.items()}
        return Overview(headline, (), tables | {"The first points": self.table.rows.head()}, self.warnings)

    def _sections(self) -> list[FigureSection]:
        if self._score and self.compared:
            return self._score.figures().sections
        if self._card and self.compared:
            used = np.isfinite(_error_sizes(self._card, self.table))
            table = with_columns(self.table, {"used": used.astype(np.int8)})
            return all_sections(load_block(self._card.block).figures(self._card, table))
        return [FigureSection("Prediction", "", list(_predicted_curves(self.table)))]

    @checked
    def save(self, path: str | PathLike[str], *, report: bool = True, force: bool = False) -> list[Path]:
        """Write the table as CSV; for a model file and measured rows, with ``report``, also a PDF.

        A file that soifit did not write, or that was changed since, is an InputError unless ``force`` is set.
        """
        files: dict[Path, Content] = {Path(path): table_content(plain_table(self.table))}
        if report and self._score and self.compared:
            files.setdefault(Path(path).with_suffix(".pdf"), self._score.pdf())
        inputs = [*self._models, *(Path(source.path) for source in self.table.sources)]
        for place, content in files.items():
            write_output(
                place,
                content,
                command="simulate",
                force=force,
                inputs=inputs,
                is_earlier=is_released_prediction,
            )
        return list(files)


def simulate(
    card: CardSource,
    data: Data | None = None,
    *,
    settings: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    model: str | None = None,
    section: str | None = None,
    timeout: float = 300.0,
) -> Prediction:
    """Predict every row of ``data`` with ``card``: a Card, a card.json or its folder. Nothing is written.

    ``data``, ``settings``, ``columns`` and ``where`` are as for `read`. A `body` card also takes no data
    and makes up the rows from ``settings``: ``t_off`` [s], one or several as in "1m,10m", and for a
    train ``t_on`` [s] and ``pulses``.

    ``card`` may also be a model file. Its transistor ``model``, in the library's ``section``, then runs in a
    simulator, for at most ``timeout`` [s] at a time, and gives whole terminal currents.
    """
    reading = {"settings": settings, "columns": columns, "where": where}
    if isinstance(card, str | PathLike) and _is_model_file(Path(card)):
        return _scored(Path(card), model, section, timeout, data, reading)
    source, card = card, read_card(card)
    if host := card.provenance.get("host"):
        with model_file(source) as path:
            found = _scored(
                path, model or host["written"], section or host["section"], timeout, data, reading
            )
        return replace(found, warnings=(*_verdict(card), *found.warnings))
    if model or section:
        raise InputError(
            "--model and --section name a part of a model file, and this is a card. Leave them out."
        )
    block = load_block(card.block)
    if data is None:
        data = block.rows_from_settings(card, _quantities(settings or {}))
        if data is None:
            raise InputError(
                f"A {card.block} card needs points to predict. Name a file with the sizes and biases."
            )
        settings = None
    rows = load(data, settings=settings, columns=columns, where=where)
    require_plausible(rows)
    table = with_columns(rows, block.predict(card, rows))
    predicted = np.isfinite(
        numbers(table, next(name for name in table.rows.columns if name.endswith("_model")))
    )
    if not predicted.any():
        raise InputError(
            f"{origin(rows)}: no point has all the values that a {card.block} card needs. Fill in the gaps."
        )

    errors = _error_sizes(card, table)
    errors = errors[np.isfinite(errors)]
    warnings = [*_verdict(card), *rows.warnings, *_outside_range(card, table), *block.cautions(card, table)]
    if not predicted.all():
        warnings.append(
            f"{(~predicted).sum()} points lack a value that the card needs, and have no prediction."
        )
    rms, worst = rms_and_worst(errors)
    return Prediction(table, block.measure, rms, worst, errors.size, tuple(warnings), _card=card)


def _verdict(card: Card) -> Iterator[str]:
    if not card.quality.passed:
        yield "The card did not pass its quality limits, so its predictions are not to be trusted."
    if card.edited:
        yield f"This card was edited by hand ({listing(card.edited)})."
    yield from card.quality.reservations


def _error_sizes(card: Card, table: Measurements) -> Vector:
    """NaN for a row that is flagged, or has nothing to compare."""
    with np.errstate(all="ignore"):
        sizes = np.abs(load_block(card.block).errors(card, table))
    return np.where(is_unflagged(table), sizes, np.nan)


def _predicted_curves(table: Measurements) -> Iterator[Plot]:
    """The predicted currents as if they were measured, and then what else was predicted."""
    rows = table.rows
    conditions = [name for name in rows if name in (*UNITS, *TEXTS) and name not in CURRENTS]
    currents = {f"{name}_model": name for name in CURRENTS if f"{name}_model" in rows}
    others = [name for name in rows.columns if name.endswith("_model") and name not in currents]
    for predicted in filter(None, (list(currents), others)):
        yield from curve_plots(replace(table, rows=rows[conditions + predicted].rename(columns=currents)))


def _is_model_file(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in (".json", ".csv", ".pdf", ".toml"):
        return False
    with path.open("rb") as stream:
        return not decode(stream.read(_FIRST_BYTES)).lstrip().startswith("{")


def _scored(
    path: Path,
    model: str | None,
    section: str | None,
    timeout: float,
    data: Data | None,
    reading: Mapping[str, Any],
) -> Prediction:
    from soifit.blocks.host.scoring import MEASURE
    from soifit.extraction.score import score
    from soifit.simulators.host import open_host

    if data is None:
        raise InputError("A model file needs points to predict. Name a file with the sizes and biases.")
    with open_host(path, model, section, timeout) as host:
        rows = load(data, **reading)
        require_plausible(rows)
        found, models = score(host, rows), tuple(file.path for file in host.library.files)
    errors = np.reshape(list(found.errors.values()), (-1, len(rows)))
    rms, worst = found.overall_error
    compared = int(np.isfinite(errors).any(axis=0).sum())
    return Prediction(found.rows.data, MEASURE, rms, worst, compared, tuple(found.warnings), found, models)


def _quantities(settings: Mapping[str, float | str]) -> dict[str, list[float]]:
    values = {}
    for name, value in settings.items():
        try:
            values[name.lower()] = [parse_quantity(part.strip()) for part in str(value).split(",")]
        except ValueError as error:
            raise InputError(f"{name} = {value}: {error}. Give a value in SI units, such as 10m.") from error
    return values


def _outside_range(card: Card, table: Measurements) -> list[str]:
    beyond = []
    for name, (low, high) in load_block(card.block).valid_range(card, table).items():
        values = numbers(table, name)
        slack_low, slack_high = (
            _SLACK * (abs(end) if low > 0 else high - low) + 1e-3 * name.startswith("v")
            for end in (low, high)
        )
        if count := int(((values < low - slack_low) | (values > high + slack_high)).sum()):
            span = f"from {low:g} to {high:g}" if high > low else f"at {low:g}"
            fitted = f"fitted {span} {UNITS.get(name) or ''}".rstrip()
            beyond.append(f"{name} in {counted(count, 'point')} ({fitted})")
    if not beyond:
        return []
    words = f"Outside the card's valid range, and so extrapolated: {'; '.join(beyond)}."
    if unknown := [name for question in card.analysis.open for name in question.parameters]:
        words += f" There the result may depend on the undetermined {listing(unknown, most=5)}."
    return [words]
