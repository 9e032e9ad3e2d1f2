"""card.json: the parameters, how good they are, where they hold, and where they came from."""

import json
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from pydantic import BaseModel, ConfigDict, Field, model_validator

from soifit.cards.checksum import CHECKSUM_KEY, changed_parts, checksum_of
from soifit.fitting.parameters import Kind, Status
from soifit.support.display import Overview, Presentable
from soifit.support.errors import InputError
from soifit.support.output import recover
from soifit.support.settings import validated

if TYPE_CHECKING:
    import lmfit

CARD_FILE = "card.json"
PLAN_FILE = "next-plan.toml"
SIMULATOR_KINDS: tuple[Kind, ...] = ("model", "term", "process")


class StoredPart(BaseModel):
    """A part of a JSON file of ours. Keys that a later release adds are carried along."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False, defer_build=True)


class Entry(StoredPart):
    """One parameter. ``interval`` is at 95 %, and ``adjusted`` says whether the last fit moved it."""

    value: float
    unit: str = ""
    stderr: float | None = None
    status: Status = "fixed"
    interval: tuple[float, float] | None = None
    kind: Kind = "model"
    adjusted: bool = False
    description: str = ""
    note: str = ""


class Quality(StoredPart):
    """Errors as fractions, over the points used; None where nothing was fitted.

    Where the devices scatter, ``scatter`` is the sigma of ln(data/card) between them, and the limits judge
    ``misfit_rms`` and ``misfit_max``, which are left once each device has a factor of its own.
    ``reservations`` are the serious warnings: they do not fail the card, but have to be read before its use.
    """

    rms: float | None = None
    max: float | None = None
    points_used: int = 0
    points_total: int = 0
    passed: bool = False
    measure: str = ""
    limits: dict[str, float] = Field(default_factory=dict)
    failures: list[str] = Field(default_factory=list)
    reservations: list[str] = Field(default_factory=list)
    scatter: float | None = None
    misfit_rms: float | None = None
    misfit_max: float | None = None


class StageSummary(StoredPart):
    """What a stage of the recipe did, or why it was skipped."""

    name: str
    parameters: list[str] = Field(default_factory=list)
    points: int = 0
    rms_before: float | None = None
    rms_after: float | None = None
    skipped: str = ""


class OpenQuestion(StoredPart):
    """Parameters that the data left open, why, and the measurement that would close them."""

    parameters: list[str]
    reason: str
    remedy: str = ""


class Forecast(StoredPart):
    """Half of the 95 % interval that a parameter should get: in its ``unit``, or ``relative`` to its value.

    It is None for a value that will have no interval. Of an ``optional`` term, the measurement shows whether
    it is needed.
    """

    name: str
    half_width: float | None = None
    unit: str = ""
    relative: bool = False
    optional: bool = False


class NextMeasurement(StoredPart):
    """What to measure, what that should close, and the text of a plan file that measures it."""

    advice: str
    forecasts: list[Forecast] = Field(default_factory=list)
    plan: str = ""


class Table(StoredPart):
    """A block's own figures, such as one row a device. Numbers are in the SI ``units`` of their columns."""

    title: str
    columns: list[str]
    units: list[str]
    rows: list[list[float | str | None]]


class Analysis(StoredPart):
    """How the fit went."""

    stages: list[StageSummary] = Field(default_factory=list)
    open: list[OpenQuestion] = Field(default_factory=list)
    next_measurement: NextMeasurement | None = None
    correlations: list[tuple[str, str, float]] = Field(default_factory=list)
    error_method: str = ""
    notes: list[str] = Field(default_factory=list)
    tables: list[Table] = Field(default_factory=list)


class Card(Presentable, StoredPart):
    """A parameter card. ``card.parameters["MUBO"].value`` is in SI units, with temperatures in °C.

    ``valid_range`` gives the lowest and highest of each size, temperature, bias and time that was fitted,
    with the signs as measured. ``conditions`` holds what predictions need beside the parameters.
    ``edited`` names what was changed by hand since soifit wrote the card.
    """

    format: Literal[1] = 1
    block: str
    type: Literal["n", "p"]
    parameters: dict[str, Entry]
    quality: Quality = Field(default_factory=Quality)
    warnings: list[str] = Field(default_factory=list)
    valid_range: dict[str, tuple[float, float]] = Field(default_factory=dict)
    conditions: dict[str, float | str] = Field(default_factory=dict)
    analysis: Analysis = Field(default_factory=Analysis)
    provenance: dict[str, Any] = Field(default_factory=dict)
    edited: list[str] = Field(default_factory=list)

    def lmfit_parameters(self) -> "lmfit.Parameters":
        """As `Result.lmfit_parameters`, but a card keeps only the correlations of 0.9 or more in size.

        So a pair that ``correl`` lacks is not known to be uncorrelated.
        """
        from soifit.cards.views import as_lmfit

        return as_lmfit(self, self.analysis.correlations)

    def _overview(self) -> Overview:
        from soifit.cards.views import card_overview

        return card_overview(self)

    @model_validator(mode="before")
    @classmethod
    def _compare_checksum(cls, content: Any) -> Any:
        if not isinstance(content, dict) or CHECKSUM_KEY not in content:
            return content
        rest = {key: value for key, value in content.items() if key != CHECKSUM_KEY}
        with suppress(KeyError, TypeError, AttributeError):  # validation then names what is malformed
            rest["edited"] = list(dict.fromkeys([*rest.get("edited", []), *changed_parts(content)]))
        return rest


@runtime_checkable
class ResultLike(Protocol):
    """The result of a fit or of a lot, which is taken wherever a card is."""

    @property
    def card(self) -> Card | None: ...


CardSource = Card | ResultLike | str | PathLike[str]


class _Values(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise InputError(
            f"The card lacks the parameter {name}. Add it to {CARD_FILE}, or extract the card again."
        )


def card_values(card: Card) -> dict[str, float]:
    """Each parameter's value by name. Asking for one that the card lacks is an InputError."""
    return _Values((name, entry.value) for name, entry in card.parameters.items())


def card_sign(card: Card) -> int:
    """What turns n-type voltages and currents into the card's own, and back."""
    return 1 if card.type == "n" else -1


def card_text(card: Card) -> str:
    """The content of card.json."""
    content = card.model_dump(mode="json", exclude=None if card.edited else {"edited"})
    return json.dumps(content | {CHECKSUM_KEY: checksum_of(content)}, indent=1, ensure_ascii=True) + "\n"


def has_checksum(path: Path) -> bool:
    """False for a card file of release 0.1.0."""
    return CHECKSUM_KEY in json.loads(path.read_bytes())


def card_path(place: str | PathLike[str]) -> Path:
    """The card file that ``place`` is, or holds."""
    return Path(place) / CARD_FILE if Path(place).is_dir() else Path(place)


def read_card(place: CardSource) -> Card:
    """A card from its file, its result folder, or a `Result`."""
    if isinstance(place, Card):
        return place
    if not isinstance(place, str | PathLike):
        if not isinstance(place.card, Card):
            raise InputError("This result has no card. Its warnings say why.")
        return place.card
    recover(Path(place))
    path, remedy = card_path(place), f"Give the {CARD_FILE} that `soifit extract` wrote, or its folder."
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. {remedy}") from error
    except (ValueError, RecursionError) as error:
        line = f", from line {error.lineno} on" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{path}: is not a card: it is no JSON{line}. {remedy}") from error
    if not isinstance(content, dict) or "block" not in content:
        raise InputError(f"{path}: is not a card: it names no block. {remedy}")
    return validated(content, Card, str(path))
