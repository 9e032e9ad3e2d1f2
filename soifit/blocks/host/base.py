"""What all fits inside a host share: their parameters and stages, and the proof of the written file."""

import tempfile
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.blocks.base import Extraction
from soifit.blocks.host.model import HostModel
from soifit.blocks.host.scoring import channel_error, predictions
from soifit.blocks.host.transistors import HostRows
from soifit.cards.editing import with_changes
from soifit.cards.library import MODEL_FILE
from soifit.fitting.engine import noun_of
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.recipe import Recipe, Stage
from soifit.fitting.solver import Solver
from soifit.fitting.uncertainty import Z_95
from soifit.measurements.table import numbers
from soifit.measurements.units import format_quantity
from soifit.simulators.host import open_host
from soifit.support.errors import joined

USED_CURRENTS = "used_currents"  # the column of fit.csv that names a row's currents that were fitted
_DRAWS = 6  # of the fit's uncertainty, for `soifit history`
_STUDENT = 2.447 / Z_95  # widens the 95 % interval of a variance that comes from only six draws
NOTABLE_CHANNEL, _SERIOUS_CHANNEL = 0.02, 0.1  # rms errors of the drain current
_PROCESS_VALUES = {"tox": ("TOX", "TOXE"), "tsi": ("TSI",), "tbox": ("TBOX",), "eot": ("EOT",)}
_SAME_PROCESS = 0.2  # the electrical and the physical oxide differ by less


class HostExtraction(Extraction):
    """Its findings hold model.lib, and what that file gives for every row."""

    is_costly = True
    why_channel_is_unchecked = (
        "The host's channel was not checked: too few rows of this fit have a drain current that the channel "
        "alone carries."
    )
    unseen: Sequence[str] = ()  # the recipe's mechanisms that the data does not show

    def __init__(
        self, model: HostModel, points: pd.DataFrame, mechanisms: Sequence[str], values: Values
    ) -> None:
        """The parameters are those of ``mechanisms``, and start at ``values``."""
        self.model, self._mechanisms = model, [model.mechanisms[name] for name in mechanisms]
        parameters = [p for one in self._mechanisms for p in model.parameters(one, values)]
        if len(mechanisms) > 1:  # several have a "prefactor"
            owner = {name: title for title in mechanisms for name in model.mechanisms[title].priors}
            parameters = [replace(p, description=f"{owner[p.name]}: {p.description}") for p in parameters]
        selectors = [
            Parameter(name.upper(), "", "selects this mechanism", value, kind="process")
            for one in self._mechanisms
            for name, value in one.set.items()
        ]
        super().__init__(model.transistors.rows, points, [*parameters, *selectors])
        self.absent.update(n for one in model.recipe.own.values() for n in one.priors)
        self.findings.files[MODEL_FILE] = model.host.library.copy_text({}).encode("latin-1")
        self._compare_process_values()

    def adapt(self, recipe: Recipe) -> Recipe:
        return recipe.model_copy(update={"stage": self.stages()})

    def stages(self) -> tuple[Stage, ...]:
        """The recipe's stages without their windows, since the start is near the optimum already."""
        fit, select = (defaultdict[tuple[str, ...], list[str]](list) for _ in range(2))
        for stage in (stage for one in self._mechanisms for stage in one.stages):
            fit[stage.needs] += stage.fit
            select[stage.needs] += stage.select
        early = set(fit.get((), ()))
        return tuple(
            Stage.model_validate(
                {
                    "name": what + (f", by {joined([noun_of(n) for n in needs])}" if needs else ""),
                    key: names,
                    "needs": needs,
                }
            )
            for what, key, groups in (("refining", "fit", fit), ("optional terms", "select", select))
            for needs, listed in groups.items()
            if (names := [name for name in dict.fromkeys(listed) if not needs or name not in early])
        )

    def _compare_process_values(self) -> None:
        given = self.model.placement.cards[0].given
        for column, names in _PROCESS_VALUES.items():
            stated, name = (
                np.nanmedian(numbers(self.rows.data, column, 0.0)),
                next((n for n in names if n in given), ""),
            )
            if stated and name and abs(stated / given[name] - 1) > _SAME_PROCESS:
                self.findings.serious.append(
                    f"The data says {column} = {format_quantity(float(stated), 'm')}, and the host has "
                    f"{name} = {format_quantity(given[name], 'm')}. The fit uses the latter. Check that "
                    "this is the right model."
                )

    @abstractmethod
    def state_of(self, values: Values) -> Values:
        """What is written into the host, for these values of the parameters."""

    def appended_text(self, values: Values) -> str:
        """What model.lib gets beside the host."""
        return ""

    def written_name(self) -> str:
        """The transistor of model.lib that was fitted."""
        return self.model.host.name

    @abstractmethod
    def difference_from_fit(self, outcome: Outcome, values: Values) -> float:
        """How far the findings' predictions are from the fit's own, over the difference that is allowed."""

    def review(self, outcome: Outcome) -> None:
        values = {name: outcome.values[name] for name in self.parameters}
        idle = [name for name, parameter in self.parameters.items() if parameter.kind == "term"]
        changes = self.model.changes(self.state_of(values), idle, self.appended_text(values))
        text, corners = with_changes(self.model.host.library, changes)
        self.findings.provenance["changes"] = changes.model_dump(mode="json", exclude_defaults=True)
        self.findings.files[MODEL_FILE] = text.encode("latin-1")
        self.findings.warnings += self.model.remarks(corners.moved)
        self.findings.serious += corners.warnings
        # Bins that keep their differences have no one value to draw.
        if len(self.model.placement.cards) == 1 or all(one.replaces_scaling for one in self._mechanisms):
            self.findings.provenance["draws"] = self._draws(outcome, values)
        self.simulate_written_file()
        used = np.full(len(self.rows), "", object)
        rows, points = (part[outcome.used[self.links[1]]] for part in self.links)
        terminals = self.points["terminal"].to_numpy()[points] if "terminal" in self.points else "id"
        np.add.at(used, rows, np.asarray(terminals, object) + " ")
        self.findings.columns[USED_CURRENTS] = [words.strip() for words in used]
        if not self.difference_from_fit(outcome, values) <= 1:
            self.findings.failures.append(
                f"{MODEL_FILE} does not give the currents of the model that was fitted. The host may draw "
                "random values, or have expressions of the temperature. Switch its statistics off."
            )

    def _draws(self, outcome: Outcome, values: Values) -> list[Values]:
        """Random values around the fit, whose squared distances add up to an estimate of its covariance."""
        parameters = [
            p
            for p in self.parameters.values()
            if outcome.estimates[p.name].adjusted and p.kind != "auxiliary"
        ]
        solver = Solver(self, np.flatnonzero(outcome.used), self.model.recipe.file.residuals, values)
        linear = solver.linearise(values, [p.name for p in parameters])
        precision = linear.jacobian @ linear.jacobian.T / linear.effective_variance + np.eye(len(parameters))
        # Each fit has its own seed, since `soifit run` adds the draws of all fits as independent ones.
        seed = list(f"{self.model.host.name} {self.model.recipe.file.block}".encode())
        normal = np.random.default_rng(seed).standard_normal((len(parameters), _DRAWS))
        steps = np.linalg.solve(np.linalg.cholesky(precision).T, normal).T * _STUDENT / np.sqrt(_DRAWS)
        return [
            {
                p.name: p.value(p.variable(values[p.name]) + step)
                for p, step in zip(parameters, draw.tolist(), strict=True)
            }
            for draw in steps
        ]

    def simulate_written_file(self) -> None:
        """Run model.lib in a fresh simulator, and say how far its drain current is from the data."""
        host = self.model.host
        with tempfile.TemporaryDirectory(prefix="soifit-") as folder:
            (path := Path(folder, MODEL_FILE)).write_bytes(self.findings.files[MODEL_FILE])
            with open_host(path, self.written_name(), host.library.section, host.session.timeout) as written:
                predicted = self.findings.columns = dict(predictions(written, self.rows.data))
        data = self.rows.data
        table = HostRows(replace(data, rows=data.rows.assign(**predicted)), host.polarity)
        if not (error := channel_error(table, self.model.transistors.tied)):
            self.findings.conditions["drain_current"] = self.why_channel_is_unchecked
            return
        self.findings.conditions |= {"drain_current": str(error), "drain_current_rms": error.rms}
        if error.rms > NOTABLE_CHANNEL and all(one.off for one in self._mechanisms):
            (self.findings.serious if error.rms > _SERIOUS_CHANNEL else self.findings.warnings).append(
                f"{error} The fitted values compensate for that error. Fit the recipe channel first, and "
                f"then this one in its {MODEL_FILE}."
            )
