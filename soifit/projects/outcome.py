"""What a run found, as its summary, its report and its files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from soifit.blocks.host.base import NOTABLE_CHANNEL
from soifit.blocks.plots import FigureSection
from soifit.cards.card import CARD_FILE, Card, Table
from soifit.cards.compose import percent
from soifit.cards.library import MODEL_FILE, Library
from soifit.cards.views import card_verdict, verdict_word
from soifit.extraction.result import FIT_FILE, REPORT_FILE, Result, result_files
from soifit.extraction.stored import RUN_FILE
from soifit.measurements.writer import table_content
from soifit.projects.assembly import Assembly
from soifit.projects.project import Project, project_text
from soifit.projects.steps import DeviceJob, RecipeStep
from soifit.reporting.plottable import Plottable
from soifit.reporting.summary import Banner, Part, Summary
from soifit.support.display import Overview
from soifit.support.errors import counted, listing
from soifit.support.swap import Content
from soifit.switching import files as history_files
from soifit.switching.result import History
from soifit.switching.sections import sections
from soifit.switching.uncertainty import AXES_FILE, axes_text

INPUTS = "inputs"


@dataclass(frozen=True, eq=False)
class ProjectRun(Plottable):
    """What `run` made. ``cards`` are by folder, such as "nfet/body-currents"; ``reused`` names those that
    an earlier run left. ``steps`` has a line for each recipe of each device, fitted or not.

    It has ``passed`` if every card has, and the simulator confirmed ``model``, which is None without a host.
    ``verdict`` is the word on the report, which also tells of reservations.
    """

    passed: bool
    verdict: str
    cards: dict[str, Card]
    steps: tuple[str, ...]
    reused: tuple[str, ...]
    warnings: tuple[str, ...]
    model: Path | None
    history: History | None
    files: tuple[Path, ...]
    _results: Mapping[str, Result] = field(default_factory=dict)  # by folder

    def _overview(self) -> Overview:
        headline = f"{self.verdict}, {counted(len(self.cards), 'card')}"
        history = self.history._overview() if self.history else Overview("")
        return Overview(
            headline + (f", in {self.model}" if self.model else ""),
            [*self.steps, *history.lines],
            history.tables,
            self.warnings,
        )

    def _sections(self) -> list[FigureSection]:
        return (self.history._sections() if self.history else []) + [
            replace(section, title=f"{name}, {section.title}")
            for name, result in self._results.items()
            for section in result._sections()
        ]


@dataclass(frozen=True)
class RunFindings:
    """All that the files of a run are made from."""

    project: Project
    origin: str
    steps: Sequence[RecipeStep]
    model: Assembly | None
    history: History | None
    notices: Sequence[str]  # of files that were passed over

    @property
    def cards(self) -> dict[str, Card]:
        return {step.folder: step.result.card for step in self.steps if step.result}

    @property
    def failures(self) -> list[str]:
        found = [f"{name}: {text}" for name, card in self.cards.items() for text in card.quality.failures]
        if not self.model and (failed := [s.recipe for s in self.steps if s.result and not s.result.passed]):
            found.append(
                "If the data was not measured for a recipe that failed, leave it out of the project with "
                f"skip = {json.dumps(sorted(set(failed)))}."
            )
        checks = self.model.checks if self.model else []
        return found + [f"{one.quantity}: {one.verdict}" for one in checks if not one.passed]

    @property
    def reservations(self) -> list[str]:
        """What could lead to a wrong design."""
        found = [f"{name}: {text}" for name, card in self.cards.items() for text in card.quality.reservations]
        for name, score in self.model.scores.items() if self.model else ():
            found = [
                text for text in found if not (text.startswith(f"{name}/") and "host's drain current" in text)
            ]
            if score.channel and score.channel.rms > NOTABLE_CHANNEL:
                found.append(
                    f"{name}: {score.channel} The delays and the body's currents depend on it. If the host "
                    'is to follow this wafer, add recipes = ["channel"] to the project.'
                )
        return found + (self.model.warnings if self.model else [])

    @property
    def verdict(self) -> str:
        return verdict_word(not self.failures, self.reservations)

    @property
    def warnings(self) -> tuple[str, ...]:
        about_delays = self.history.warnings if self.history else ()
        return (*self.failures, *self.reservations, *about_delays, *self.notices)

    @property
    def lines(self) -> list[list[str]]:
        """The device, the recipe, the verdict and the error, or why there is none."""
        lines = []
        for step in self.steps:
            if not step.result:
                lines.append([step.device, step.recipe, "not fitted", step.why_not])
                continue
            card = step.result.card
            errors = f"{percent(card.quality.rms or 0.0)} rms on {card.quality.points_used:,} points."
            own = card.parameters.items()
            if undetermined := [n for n, one in own if one.status == "undetermined" and one.kind == "model"]:
                errors += f" Undetermined: {listing(undetermined)}."
            if unseen := card.provenance.get("host", {}).get("unseen"):
                errors += f" Not visible in the data: {listing(unseen)}."
            lines.append([step.device, step.recipe, card_verdict(card), errors])
        return lines

    def pdf(self) -> bytes:
        rows: list[list[float | str | None]] = [list(line) for line in self.lines]
        steps = Table(title="", columns=["Device", "Recipe", "Verdict", "Error"], units=[""] * 4, rows=rows)
        parts = [
            Part(
                "What was fitted",
                "Each card's own pages follow at the end, and say how its error is defined.",
                [steps],
            )
        ]
        parts += sections(self.history) if self.history else []
        for name, score in self.model.scores.items() if self.model else ():
            parts.append(Part(f"{MODEL_FILE} against all data of {name}", score.caption, score.tables[:2]))
        results = (step.result for step in self.steps if step.result)
        return Summary(
            self.project.title or "Extraction run",
            ", ".join(self.project.devices),
            self.origin,
            parts,
            self._banners(),
            self.warnings,
            [(one.card, one.fit, None) for one in results],
        ).pdf()

    def _banners(self) -> list[Banner]:
        banners: list[Banner] = [("good", self.verdict, "Every card meets its quality limits.")]
        if self.failures:
            banners = [("bad", self.verdict, "Do not design on this result. The reasons are listed below.")]
        elif self.reservations:
            banners = [("caution", self.verdict, "Read the reservations below before you design on it.")]
        if self.model and self.model.checks and all(one.passed for one in self.model.checks):
            simulator = self.model.checks[0].simulator.partition(",")[0]
            words = f"{MODEL_FILE} gives the fitted currents of every device: {simulator} ran it."
            banners.append(("good", "VERIFIED", " ".join([words, *self.model.added])))
        return banners

    def files(self, jobs: Sequence[DeviceJob], earlier: Path, *, report: bool) -> dict[str, Content]:
        """By name in the result folder. run.json comes first, as it marks the folder as complete."""
        record = {
            "format": 1,
            "passed": not self.failures,
            "failures": self.failures,
            "reservations": self.reservations,
            "steps": [
                dict(zip(("device", "recipe", "verdict", "remark"), line, strict=True)) for line in self.lines
            ],
            "checks": [one.model_dump(mode="json") for one in (self.model.checks if self.model else ())],
        }
        files: dict[str, Content] = {RUN_FILE: json.dumps(record, indent=1) + "\n"}
        if self.model:
            files[MODEL_FILE] = text = self.model.path.read_bytes()
            files[AXES_FILE] = axes_text(text, self.model.axes)
        if report:
            files[REPORT_FILE] = self.pdf()
        files |= history_files.result_files(self.history, report=False) if self.history else {}
        for step in self.steps:
            for name, content in (result_files(step.result, report=False) if step.result else {}).items():
                is_kept = step.is_reused and name in (CARD_FILE, FIT_FILE)
                files[f"{step.folder}/{name}"] = earlier / step.folder / name if is_kept else content
        return files | {f"{INPUTS}/{name}": content for name, content in self._inputs(jobs).items()}

    def _inputs(self, jobs: Sequence[DeviceJob]) -> Mapping[str, Content]:
        """A project that repeats this run: the host in one file, and the data as it was read."""
        project: dict[str, Any] = {"format": 1} | self.project.model_dump(
            include={"title", "section", "history"}, exclude_defaults=True
        )
        files: dict[str, Content] = {}
        if host := jobs[0].host:
            files["host.lib"] = Library(host, jobs[0].section).copy_text({}).encode("latin-1")
            project["host"] = "host.lib"
        project["device"] = []
        for job, device in zip(jobs, self.project.devices.values(), strict=True):
            own = {
                f"{job.name}-{place}.toml": one
                for place, one in enumerate(job.recipes, 1)
                if isinstance(one, Path)
            }
            recipes = [*(one for one in job.recipes if isinstance(one, str)), *own]
            table = device.model_dump(include={"model", "skip", "fix", "free"}, exclude_defaults=True)
            project["device"].append(table | {"data": [job.name], "recipes": recipes})
            files |= own
            for place, part in enumerate(job.parts, 1):
                stem = Path(part.sources[0].path).stem if part.sources else "data"
                files[f"{job.name}/{place:04}-{stem[:100]}.csv"] = table_content(part)
        return {"project.toml": project_text(project), **files}
