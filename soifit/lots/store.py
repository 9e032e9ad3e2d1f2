"""The groups' cards on disk. A later run reuses those that are still valid.

Each is saved in a hidden folder as its fit ends, and joins the result only when the whole lot is done.
"""

import hashlib
import json
import re
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import soifit
from soifit.cards.card import Card, card_text, card_values
from soifit.fitting.parameters import Status
from soifit.lots.fits import FitSetup, adjusted, fit_group, most_typical, parameter_names
from soifit.lots.groups import Group, Inventory
from soifit.lots.workers import Failure, Task, Workers, run_task
from soifit.support.atomic import write_file
from soifit.support.errors import InputError
from soifit.support.record import folder_record
from soifit.support.swap import checksum

CARDS, _PILOTS = "cards", "cards/pilots"
_UNFINISHED = ".soifit-unfinished"
_FIGURES = "figures_"
_PILOTS_WANTED = 5
_MOST_POOR_PILOTS = 40
_NAME_LENGTH, _HASH_LENGTH = 80, 8


@dataclass(frozen=True)
class GroupFit:
    """What the lot keeps in memory of one group's card."""

    reason: str
    card: str = ""  # its file, from the lot's folder
    rms: float | None = None
    max: float | None = None
    points: int = 0
    freedom: int = 0  # how many parameters do not follow from others
    values: dict[str, float] | None = None
    errors: dict[str, float] | None = None
    valid_range: dict[str, tuple[float, float]] | None = None
    figures_at: dict[str, float] = field(default_factory=dict)  # the device that its figures were read from
    retest: str = ""
    remarks: tuple[str, ...] = ()
    statuses: dict[str, tuple[Status, str]] = field(default_factory=dict)  # each with its note

    @property
    def passed(self) -> bool:
        return not self.reason

    @property
    def undetermined(self) -> list[str]:
        return [name for name, (status, _) in self.statuses.items() if status == "undetermined"]

    def has_measured(self, name: str) -> bool:
        """False if the value is undetermined, is fixed, or stopped at a bound."""
        return name not in self.statuses or self.statuses[name][0] in ("fitted", "derived")


def _summary(card: Card, file: str) -> GroupFit:
    quality, entries = card.quality, card.parameters.items()
    return GroupFit(
        "" if quality.passed else " ".join(quality.failures),
        file,
        quality.rms,
        quality.max,
        quality.points_used,
        sum(entry.status != "derived" for _, entry in entries),
        dict(card_values(card)),
        {name: entry.stderr for name, entry in entries if entry.stderr is not None},
        card.valid_range,
        _figures_at(card),
        card.provenance.get("retest", ""),
        tuple(quality.reservations),
        {name: (entry.status, entry.note) for name, entry in entries},
    )


def _figures_at(card: Card) -> dict[str, float]:
    given = card.conditions.items()
    found = {name.removeprefix(_FIGURES): float(value) for name, value in given if name.startswith(_FIGURES)}
    # A trend with length depends on the longest device too.
    low, high = card.valid_range.get("l", (0.0, 0.0))
    return found | {"l_longest": high} if found and high > low else found


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _file_names(by: Sequence[str], groups: Sequence[Group]) -> list[str]:
    """ "wafer-3_die-17.json". A name that had to be changed, or that only case sets apart, gets a hash."""
    wanted = ["_".join(map("-".join, zip(by, group.key, strict=True))) for group in groups]
    safe = [re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[:_NAME_LENGTH] for name in wanted]
    counts = Counter(name.lower() for name in safe)
    hashed = [f"{name}_{_hash(one.key)[:_HASH_LENGTH]}" for name, one in zip(safe, groups, strict=True)]
    return [
        f"{name if name == full and counts[name.lower()] == 1 else unique}.json"
        for name, full, unique in zip(safe, wanted, hashed, strict=True)
    ]


class CardStore:
    """Gets each group's card, from the folder if it is there and otherwise from the workers."""

    def __init__(
        self, folder: Path, by: Sequence[str], inventory: Inventory, fitting: FitSetup, workers: Workers
    ) -> None:
        self._folder, self._inventory, self._fitting, self._workers = folder, inventory, fitting, workers
        self._groups, self._names = inventory.groups, _file_names(by, inventory.groups)
        # --set, --column and --where show in the data's digest.
        self._settings = _hash(
            soifit.__version__,
            fitting.recipe.model_dump(),
            asdict(fitting.overrides),
            fitting.retest,
            fitting.options.get("name"),
        )
        self._recorded = folder_record(folder).files
        self.files: dict[str, Path] = {}  # where each card is now, by its name in the result
        self.reused = 0

    def _pilot_order(self) -> list[int]:
        """By a hash of the groups' keys: all over the lot, and mostly the same when it grows."""
        places = (place for place, group in enumerate(self._groups) if not group.fault)
        return sorted(places, key=lambda place: _hash(self._groups[place].key))

    def possible_names(self, wanted: Collection[str]) -> list[str]:
        """What the card of `start` may hold, found without a fit. Empty if only a fit can tell.

        The search ends as soon as the ``wanted`` names are found.
        """
        names: dict[str, None] = {}
        for place in self._pilot_order()[:_PILOTS_WANTED]:
            found = run_task(parameter_names, self._fitting, self._inventory.rows(self._groups[place]))
            if isinstance(found, Failure) or not found:  # another group will be fitted in its place
                return []
            names |= dict.fromkeys(found)
            if names.keys() >= set(wanted):
                break
        return list(names)

    def start(self, tick: Callable[[int, int], None]) -> Card:
        """The most typical of a few groups' cards by the whole recipe."""
        order = self._pilot_order()
        wanted, answers = min(_PILOTS_WANTED, len(order)), dict[int, Card | Failure]()
        good: list[Card] = []
        poor: list[Card] = []
        while len(good) < wanted and len(answers) < len(order) and len(poor) < _MOST_POOR_PILOTS:
            batch = order[len(answers) : len(answers) + wanted - len(good)]
            for place, answer, _ in self._cards(batch, None, _PILOTS):
                answers[place] = answer
                tick(sum(isinstance(one, Card) and one.quality.passed for one in answers.values()), wanted)
            cards = [card for place in order if isinstance(card := answers.get(place), Card)]
            good = [card for card in cards if card.quality.passed]
            poor = [card for card in cards if not card.quality.passed]
        if good:
            return good[most_typical(good)]
        if poor:
            return min(poor, key=lambda card: (card.quality.rms is None, card.quality.rms))
        reasons = [answer.reason for _, answer in sorted(answers.items()) if isinstance(answer, Failure)]
        if causes := [cause for place in sorted(answers) if (cause := self._groups[place].bench_cause)]:
            reasons[0] += f" Note that {causes[0]}."
        raise InputError(
            reasons[0] + (f" None of the {len(reasons)} groups can be fitted." if reasons[1:] else "")
        )

    def fits(self, start: Card, tick: Callable[[int, int], None]) -> list[GroupFit]:
        """Every group's fit with the parameters of ``start``."""
        fits = {place: GroupFit(group.fault) for place, group in enumerate(self._groups) if group.fault}
        places = [place for place in range(len(self._groups)) if place not in fits]
        for place, answer, reused in self._cards(places, start, CARDS):
            file = f"{CARDS}/{self._names[place]}"
            fits[place] = GroupFit(answer.reason) if isinstance(answer, Failure) else _summary(answer, file)
            self.reused += reused
            tick(len(fits), len(self._groups))
        return [fits[place] for place in sorted(fits)]

    def _cards(
        self, places: Sequence[int], start: Card | None, part: str
    ) -> Iterator[tuple[int, Card | Failure, bool]]:
        """Each group's place, its card, and whether that was on disk."""
        taken = start and (start.type, card_values(start), adjusted(start), start.analysis.open)
        basis = _hash(self._settings, taken)
        text, missing = None if start is None else card_text(start), {}
        for place in places:
            fingerprint = _hash(basis, self._groups[place].digest)
            if card := self._reused(f"{part}/{self._names[place]}", fingerprint):
                yield place, card, True
            else:
                missing[place] = fingerprint
        tasks: Iterator[Task[int]] = (
            (place, (self._fitting, self._inventory.rows(self._groups[place]), text, fingerprint))
            for place, fingerprint in missing.items()
        )
        for place, answer in self._workers.each(fit_group, tasks):
            if isinstance(answer, Failure):
                yield place, answer, False
            else:
                name = f"{part}/{self._names[place]}"
                self.files[name] = self._folder / _UNFINISHED / name
                write_file(self.files[name], answer)
                yield place, Card.model_validate_json(answer), False

    def _reused(self, name: str, fingerprint: str) -> Card | None:
        paths = [self._folder / _UNFINISHED / name]
        if checksum(self._folder / name) == self._recorded.get(name, ""):
            paths.insert(0, self._folder / name)
        for path in paths:
            if (card := _stored(path)) and card.provenance.get("fingerprint") == fingerprint:
                self.files[name] = path
                return card
        return None

    def forget_unfinished(self) -> None:
        shutil.rmtree(self._folder / _UNFINISHED, ignore_errors=True)


def damaged_cards(folder: Path) -> set[str]:
    """The groups' cards that soifit wrote and that are no cards any more: they are fitted again."""
    files = folder_record(folder).files
    names = (name for name in files if name.startswith(f"{CARDS}/") and name.endswith(".json"))
    return {name for name in names if checksum(folder / name) != files[name] and not _stored(folder / name)}


def _stored(path: Path) -> Card | None:
    try:
        return Card.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None
