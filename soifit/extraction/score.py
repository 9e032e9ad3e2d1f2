"""A model file's predictions for some data, and the report of their errors."""

from dataclasses import dataclass

import numpy as np

from soifit.blocks.common.rows import Rows
from soifit.blocks.host import plots
from soifit.blocks.host.scoring import (
    ERROR_CAPTION,
    ChannelError,
    channel_error,
    error_tables,
    predictions,
    row_errors,
)
from soifit.blocks.host.transistors import CURRENTS, HostRows, with_body_current_inwards
from soifit.blocks.plots import Figures
from soifit.cards.card import Table
from soifit.cards.compose import percent, rms_and_worst
from soifit.extraction.result import with_columns
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements, numbers, origin
from soifit.simulators.host import Host
from soifit.support.errors import counted


@dataclass(frozen=True, eq=False)
class Score:
    """``rows`` have the ``_model`` columns. ``errors`` are those of each current that was measured."""

    model: str  # in words
    file: str  # likewise
    rows: Rows
    errors: dict[str, Vector]
    tables: list[Table]
    channel: ChannelError | None  # None if the data does not show it
    warnings: list[str]

    @property
    def caption(self) -> str:
        """For the ``tables``."""
        lost = "Where both currents are lost in the noise, there is no error."
        return f"{ERROR_CAPTION} {lost} {self.channel or ''}".rstrip()

    @property
    def overall_error(self) -> tuple[float | None, float | None]:
        """The rms and the worst error of all currents together."""
        every = np.ravel(list(self.errors.values()))
        return rms_and_worst(every[np.isfinite(every)])

    def figures(self) -> Figures:
        return plots.figures(self.rows, {name: np.isfinite(one) for name, one in self.errors.items()})

    def pdf(self) -> bytes:
        from soifit.reporting.summary import Part, Summary

        parts = [Part(one.title, one.caption, (), one.plots) for one in self.figures().sections]
        rms, worst = (percent(one or 0.0) for one in self.overall_error)
        whole = f"The model is in {self.file}. Its error in all currents is {rms} rms and {worst} at worst."
        parts.insert(0, Part("Errors", f"{whole} {self.caption}", self.tables))
        return Summary(
            "Model against data", self.model, origin(self.rows.data), parts, (), self.warnings
        ).pdf()


def score(host: Host, data: Measurements) -> Score:
    data = with_body_current_inwards(data)
    rows, warnings = HostRows(with_columns(data, predictions(host, data)), host.polarity), list(data.warnings)
    if missing := int(np.isnan(numbers(rows.data, "id_model")).sum()):
        complaints = [line for line in host.session.complaints if "less than W" not in line]
        said = f" {host.simulator} said last: {complaints[-1]}" if complaints else ""
        warnings.append(
            f"There is no prediction for {counted(missing, 'row')}: a voltage is missing, a train is too "
            f"long, or the simulator did not converge.{said}"
        )
    if ignored := [line for line in host.session.complaints if "unrecognized parameter" in line]:
        warnings.append(
            f"{host.simulator} does not know all of the model's parameters: {'; '.join(ignored[:5])}."
        )
    if not host.is_soi and "vb" not in data and "ve" not in data:
        warnings.append("The data has no vb, so the body is taken to be at 0 V.")
    errors = {name: row_errors(rows, name) for name in CURRENTS if name in data}
    channel = channel_error(rows, np.ones(len(rows), bool))
    words = f"{host.name}, {host.title} in {host.simulator}"
    top, section = host.library.top, host.library.section
    file = f"{top.path}{f', section {section}' if section else ''} (SHA-256 {top.sha256[:16]}…)"
    return Score(words, file, rows, errors, error_tables(rows), channel, warnings)
