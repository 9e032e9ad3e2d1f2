"""A host: one transistor of the user's own model file, in the simulator that can run it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Literal

import pandas as pd

from soifit.cards.library import Definition, Library
from soifit.cards.netlist import Statement
from soifit.simulators.circuits import PlacedDevice, RowSimulator
from soifit.simulators.process import Rejected, Session, most_telling, new_session
from soifit.support.errors import EquipmentError, InputError, listing, suggest

TIMEOUT = 300.0  # s; ngspice takes a minute to read a large library
_FAMILIES = {
    "bsimsoi": (10, 58, 70),
    "bsimsoi3": (55, 56, 57),
    "bsim4": (14, 54),
    "bsimcmg": (17, 72, 110),
}
_HSPICE_SOI = 57  # with VERSION 4 or later, HSPICE takes this level for BSIMSOI 4
TITLES = {"bsimsoi": "BSIMSOI", "bsimsoi3": "BSIMSOI 3", "bsim4": "BSIM4", "bsimcmg": "BSIM-CMG"}
_P_TYPE = ("pmos", "p", "-1", "0", "-1.0")
_DECIMAL_COMMA = re.compile(r"\b\w+\s*=\s*[-+]?\d+,\d\S*")
# These names go into a simulator's commands, where other characters could start a program.
SAFE_NAME = re.compile(r"[\w.:+-]+", re.ASCII)


@dataclass(frozen=True)
class Instance:
    """A transistor to simulate. ``values`` are such as w and l, in SI units."""

    values: Mapping[str, float]
    is_tied: bool = True  # for an SOI host: whether the body is driven


@dataclass(frozen=True)
class ModelCard:
    """One model as the simulator has it: its ``name`` there, its ``key`` in the library, and its values."""

    name: str
    key: tuple[str, str]
    given: Mapping[str, float]


@dataclass(frozen=True)
class Placement:
    """Transistors as deck lines. ``cards`` are their models, where those can be changed."""

    shared: list[str]
    devices: list[PlacedDevice]
    cards: list[ModelCard]


class NoTransistor(InputError):
    """``fault`` is the message without its remedy, for a command that has other options."""

    def __init__(self, fault: str, remedy: str = "") -> None:
        super().__init__(f"{fault} {remedy}".rstrip())
        self.fault = fault


def family_of(model: Statement) -> str:
    """Such as "bsim4"; "other" for a model that soifit knows nothing about."""
    level = model.values["LEVEL"].value if "LEVEL" in model.values else None
    version = model.values["VERSION"].text.strip("'\"") if "VERSION" in model.values else ""
    if level == _HSPICE_SOI and version[:1] >= "4":
        return "bsimsoi"
    is_mosfet = model.master in ("nmos", "pmos")
    matches = (
        family
        for family, levels in _FAMILIES.items()
        if (level in levels if is_mosfet else model.master.startswith(family))
    )
    return next(matches, "other")


def polarity_of(model: Statement) -> Literal["n", "p"]:
    stated = [
        model.values[name].text.strip("\"' ").lower() for name in ("TYPE", "DEVTYPE") if name in model.values
    ]
    return "p" if next(iter(stated), model.master) in _P_TYPE else "n"


def find_transistor(library: Library, name: str | None) -> tuple[Definition | None, list[Definition]]:
    """The sub-circuit called ``name``, if it is one, and the model or the bins of its transistor."""
    path = library.top.path
    if name is None:
        names = _transistor_names(library)
        if len(names) != 1:
            found = f"has several transistors: {listing(names)}" if names else "has no transistor model"
            raise InputError(
                f"{path}: {found}. {'Name one with --model.' if names else 'Give a model file.'}"
            )
        name = names[0]
    named = library.definitions(name)
    for wrapper in (one for one in named if one.statement.is_subcircuit and one.key == ("", name.lower())):
        if models := _inner_models(library, wrapper):
            return wrapper, models
        raise NoTransistor(
            f"{wrapper.place}: the sub-circuit {name} holds no MOSFET.", "Name another with --model."
        )
    if models := _bins(named, name, ""):
        return None, models
    fault = f"{path}: has no model {name!r}."
    if names := _transistor_names(library):
        raise InputError(f"{fault} {suggest(name, names)}")
    raise NoTransistor(fault, "Give a SPICE model file.")


def _bins(definitions: Iterable[Definition], name: str, scope: str) -> list[Definition]:
    pattern = re.compile(rf"{re.escape(name)}(\.\d+)?", re.I)
    models = (one for one in definitions if not one.statement.is_subcircuit and one.key[0] == scope)
    return [one for one in models if pattern.fullmatch(one.statement.name)]


def _inner_models(library: Library, wrapper: Definition, depth: int = 4) -> list[Definition]:
    """The models of the first MOSFET in a sub-circuit, or else in those that it calls."""
    elements = re.findall(r"(?im)^[ \t]*([mx])\S*\s+([^=\r\n]*?)\s*(?:\w+\s*=|$)", wrapper.statement.inside)
    for letter, words in sorted(((a.lower(), b.split()) for a, b in elements), key=lambda one: one[0]):
        called = next((word for word in reversed(words) if word.lower() != "params:"), "")
        named = library.definitions(called)
        if letter == "m":
            found = _bins(named, called, wrapper.key[1]) or _bins(named, called, "")
        else:
            inner = [one for one in named if one.statement.is_subcircuit and one.key[1] == called.lower()]
            found = _inner_models(library, inner[0], depth - 1) if inner and depth else []
        if found:
            return found
    return []


def _transistor_names(library: Library) -> list[str]:
    """The sub-circuits that hold a MOSFET, and the MOSFET models that none of them uses."""
    top = [one for one in library.definitions() if not one.statement.scope]
    wrappers = [
        one.statement
        for one in top
        if one.statement.is_subcircuit and re.search(r"(?im)^\s*m", one.statement.inside)
    ]
    wrapped = {word for one in wrappers for word in re.findall(r"[\w.]+", one.inside.lower())}
    models = [
        re.sub(r"\.\d+$", "", one.statement.name)
        for one in top
        if not one.statement.is_subcircuit
        and (
            one.statement.master in ("nmos", "pmos") or library.verilog or family_of(one.statement) != "other"
        )
    ]
    return list(
        dict.fromkeys([*(one.name for one in wrappers), *(n for n in models if n.lower() not in wrapped)])
    )


def _refuse_doubles(library: Library, models: Sequence[Definition]) -> None:
    first: dict[tuple[str, str], Definition] = {}
    for one in models:
        other = first.setdefault(one.key, one)
        if other != one and not any(re.search(r"(?im)^\s*\.if\b", file.text) for file in library.files):
            raise InputError(
                f"{one.place}: defines {one.statement.name} again, after {other.place}. Simulators differ in "
                "which one they take. Remove one of them."
            )


def _refuse_decimal_commas(models: Sequence[Definition]) -> None:
    for one in models:
        if found := _DECIMAL_COMMA.search(one.statement.body):
            raise InputError(
                f"{one.file.place(one.statement.start + found.start())}: has {found[0]}, and a simulator "
                "reads a number only up to the comma. Write it with a decimal point."
            )


class Host(ABC):
    """``models`` are the transistor's model, or its bins; ``wrapper`` is the sub-circuit around them."""

    simulator: str

    def __init__(self, session: Session, library: Library, name: str | None) -> None:
        self.session, self.library = session, library
        self.wrapper, self.models = find_transistor(library, name)
        _refuse_doubles(library, self.models)
        _refuse_decimal_commas(self.models)
        first = self.models[0].statement
        self.name = self.wrapper.statement.name if self.wrapper else name or re.sub(r"\.\d+$", "", first.name)
        self.family, self.polarity = family_of(first), polarity_of(first)
        self.title = TITLES.get(self.family, f"the model {first.master}")
        if not SAFE_NAME.fullmatch(self.name):
            raise InputError(
                f"{self.origin}: the name has characters that a simulator misreads. Rename the model."
            )

    @property
    def origin(self) -> str:
        """To begin a message with."""
        return f"{self.library.top.path}, model {self.name}"

    @property
    def is_soi(self) -> bool:
        """Whether the body floats unless it is tied."""
        return self.family.startswith("bsimsoi")

    @contextmanager
    def explaining(self, task: str) -> Iterator[None]:
        """Turn a simulator's rejection into an error that quotes it."""
        try:
            yield
        except Rejected as rejection:
            raise EquipmentError(
                f"{self.origin}: {self.simulator} could not {task}. It says: {most_telling(rejection.args)} "
                "Check that the file runs in that simulator. --debug shows the whole deck."
            ) from None

    @abstractmethod
    def place(self, instances: Sequence[Instance]) -> Placement:
        """Transistors on the library as it is written."""

    @abstractmethod
    def place_for_fit(self, instances: Sequence[Instance]) -> Placement:
        """The same transistors, in a form that loads quickly, and whose model values can be changed."""

    @abstractmethod
    def values(self, placement: Placement, names: Iterable[str]) -> list[dict[str, float]]:
        """For each card, the values of those ``names`` that the model has, defaults included."""

    @abstractmethod
    def rows(self, placement: Placement, table: pd.DataFrame) -> RowSimulator:
        """The simulator of a table whose `device` counts through the placement's transistors."""


@contextmanager
def open_host(
    path: str | PathLike[str], model: str | None = None, section: str | None = None, timeout: float = TIMEOUT
) -> Iterator[Host]:
    """The transistor ``model`` of a file. The simulator ends with the block, and the file is only read."""
    from soifit.simulators.spice_host import SpiceHost
    from soifit.simulators.verilog_host import VerilogHost

    if not timeout > 0:
        raise InputError(f"--timeout {timeout:g}: gives a simulator no time. Give a number of seconds.")
    library = Library(path, section)
    first = find_transistor(library, model)[1][0].statement
    is_built_in = first.master in ("nmos", "pmos") and family_of(first) != "bsimcmg"
    with new_session(timeout) as session:
        yield (SpiceHost if is_built_in else VerilogHost)(session, library, model)
