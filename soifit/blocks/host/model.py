"""A host whose mechanisms take any values: their priors, their settings in the simulator, and model.lib."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from soifit.blocks.host.recipe import HostRecipe, Mechanism
from soifit.blocks.host.transistors import Transistors
from soifit.cards.editing import StoredChanges, ValueChange
from soifit.cards.library import MODEL_FILE
from soifit.fitting.parameters import Parameter, Values
from soifit.simulators.circuits import ModelValues
from soifit.simulators.host import Host
from soifit.support.errors import InputError, listing

_SIZE_PREFIXES = ("L", "W", "P", "N")  # of the binning terms, X + LX/L + WX/W + ...
_BINNING_LENGTH = 1e-6  # m; the unit of length in those terms, unless a BINUNIT other than 1 makes it 1 m
_USUAL_SIGMA = 0.5  # of the host's value, where a recipe gives no prior


class HostModel:
    """The mechanisms of a recipe in a host, at the sizes of some data.

    A state of the host is a dictionary of parameters and selectors. What it does not name stays as the
    user's file has it.
    """

    def __init__(self, host: Host, transistors: Transistors, recipe: HostRecipe) -> None:
        self.host, self.recipe = host, recipe
        self.transistors = transistors
        self.placement = host.place_for_fit(self.transistors.instances)
        self._cards = self.placement.cards
        named = {name: _names(one) for name, one in recipe.every.items()}
        self._old = host.values(self.placement, dict.fromkeys(n for names in named.values() for n in names))
        if not self._cards:
            raise InputError(f"{host.origin}: no model of it is in use at the data's sizes. Check w and l.")
        self.lacking = {
            name: missing
            for name, one in recipe.every.items()
            if (missing := [n for n in named[name] if n not in self._old[0] and n not in one.optional])
        }
        # One mechanism of several, such as the bipolar's ionization, may be newer than the host.
        if set(recipe.own) <= set(self.lacking) or (
            self.lacking.keys() & recipe.own and not recipe.file.combines
        ):
            missing = [n for name in recipe.own for n in self.lacking.get(name, ())]
            raise InputError(
                f"{host.origin}: this version of {host.title} has no {listing(missing)}, and "
                f"{host.simulator} would ignore it. Correct the name in {recipe.label}, or use a later "
                "version of the model."
            )
        self.mechanisms = {name: one for name, one in recipe.every.items() if name not in self.lacking}
        self.own = [name for name in recipe.own if name not in self.lacking]
        self._owner = {n: one for name, one in self.mechanisms.items() for n in named[name]}

    def has(self, name: str) -> bool:
        return name in self._old[0]

    def host_value(self, name: str) -> float:
        """As the user's file has it, in the first bin that the data uses."""
        return self._old[0][name]

    def parameters(self, mechanism: Mechanism, values: Mapping[str, float]) -> list[Parameter]:
        """A mechanism's parameters. Their defaults are ``values``, or else the best guess before a fit."""
        found: dict[str, Parameter] = {}
        for name in filter(self.has, mechanism.priors):
            if base := mechanism.length_term_of(name):
                found[name] = self._length_term(name, found[base])
                continue
            prior, own = mechanism.priors[name], self.host_value(name)
            low, high = prior.bounds or (-math.inf, math.inf)
            is_usable = low < own < high and not (prior.log and own <= 0)
            is_stated = is_usable and (name in self._cards[0].given or name in mechanism.optional)
            start = own if is_stated or prior.start is None else prior.start
            if prior.log and start <= 0:
                raise InputError(f"{self.recipe.label}: {name} is {start:g} in the host. Give it a `start`.")
            found[name] = Parameter(
                name,
                prior.unit,
                prior.about,
                values.get(name, start),
                prior.sigma or (1.0 if prior.log or prior.knee else _USUAL_SIGMA * abs(start) or 1.0),
                prior.log,
                prior.knee,
                min(low, start),
                max(high, start),
                "term" if name in mechanism.optional else "model",
                remedy=prior.remedy or mechanism.remedy,
            )
        return list(found.values())

    def _length_term(self, name: str, base: Parameter) -> Parameter:
        unit = _BINNING_LENGTH if self._cards[0].given.get("BINUNIT", 1) == 1 else 1.0
        shortest = min(one.values["l"] for one in self.transistors.instances)
        change = base.derivative(base.default) / max(base.prior_sigma if base.log else 1.0, 1.0)
        about, remedy = f"length term of {base.name}", "Measure three or more lengths."
        return Parameter(name, "", about, 0.0, change * shortest / unit, kind="term", remedy=remedy)

    def switched(self, on: Iterable[str], values: Values, off: Iterable[str] = ()) -> Values:
        """The state with the mechanisms ``on`` at their ``values``, and those ``off`` without current."""
        state: Values = {}
        for one in (self.mechanisms[name] for name in on):
            state |= _upper(one.set) | {n: values[n] for n in one.priors if n in values}
        for name in off:
            state |= _upper(self.mechanisms[name].off)
        return state

    def _changes(self, state: Mapping[str, float], place: int) -> dict[str, ValueChange]:
        """What a state means for one card."""
        given, old, changes = self._cards[place].given, self._old[place], {}
        for name, value in state.items():
            mechanism = self._owner[name]
            if (prior := mechanism.priors.get(name)) is None:
                changes[name] = ValueChange(None, value)  # a selector
            elif not mechanism.replaces_scaling:
                # Each bin keeps its difference from the first.
                moved = ValueChange(self.host_value(name), value, prior.log).applied(old[name])
                changes[name] = ValueChange(old[name], moved, prior.log)
            else:
                for side in (name, *(other for other in map(str.upper, prior.also) if other in given)):
                    terms = {
                        p + side: ValueChange(given[p + side], 0.0)
                        for p in _SIZE_PREFIXES
                        if p + side in given
                    }
                    # NDIODE is no size term of a parameter DIODE.
                    changes = {
                        n: one for n, one in terms.items() if n not in self._owner or n in state
                    } | changes
                    changes[side] = ValueChange(given.get(side, old[name]), value, prior.log)
        return changes

    def settings(self, state: Mapping[str, float]) -> ModelValues:
        """A state, as the simulator takes it."""
        return {
            (card.name, name): change.new
            for place, card in enumerate(self._cards)
            for name, change in self._changes(state, place).items()
        }

    def changes(self, state: Mapping[str, float], idle: Collection[str], appended: str) -> StoredChanges:
        """What model.lib gets. The ``idle`` terms are written only if they moved."""
        by_key: dict[tuple[str, str], dict[str, ValueChange]] = {}
        for place, card in enumerate(self._cards):
            changes = self._changes(state, place)
            changes = {n: one for n, one in changes.items() if n not in idle or one.old != one.new}
            for name, other in by_key.get(card.key, {}).items():
                # An expression that depends on the size has no one offset.
                if name in changes and other != changes[name] and other.new == changes[name].new:
                    changes[name] = ValueChange(None, other.new)
            by_key[card.key] = changes
        return StoredChanges(models=list(by_key.items()), appended=appended)

    def remarks(self, corners: Sequence[str]) -> list[str]:
        """What a user of model.lib has to know of its bins, and of the ``corners`` that moved."""
        remarks, used = [], {card.key for card in self._cards}
        if untouched := [one.statement.name for one in self.host.models if one.key not in used]:
            remarks.append(
                f"The data has no device in {len(untouched)} of the {len(self.host.models)} bins, which "
                f"stay as they were: {listing(untouched)}. Currents may jump at the edges of the fitted bins."
            )
        if corners:
            remarks.append(
                f"The fit ran in the section {self.host.library.section}. The sections {listing(corners)} "
                "moved with it, and keep their offsets from it; they were not simulated."
            )
        if len(self.host.library.sections) > 1 and not self.host.library.is_compact:
            remarks.append(
                f"The library is large, so the other sections of {MODEL_FILE} load your own files by their "
                "full paths. ngspice needs those files whichever section you load."
            )
        return remarks


def _upper(values: Mapping[str, float]) -> Values:
    return {name.upper(): value for name, value in values.items()}


def _names(mechanism: Mechanism) -> list[str]:
    return [*mechanism.priors, *_upper(mechanism.set), *_upper(mechanism.off)]
