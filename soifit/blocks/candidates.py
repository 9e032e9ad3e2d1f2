"""What a block says about the measurements that are worth trying on its fitted card."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec

from soifit.blocks.base import Block
from soifit.cards.card import Card
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements

Current = Callable[[Card, Measurements], Vector]
Guess = dict[str, float | None]


@dataclass(frozen=True)
class Candidates:
    """A block takes part in planning by having one of these as ``CANDIDATES``, in its ``candidates.py``.

    ``vary`` names the settings that the card can predict at other values: temp, l, w and the voltages of
    DC sweeps, or t_off and vdd of pulsed records. ``currents`` are the columns that it predicts, and
    ``return_current`` is the one that closes their sum.

    ``gives`` lists, by setting, what varying it gives in a way that the Jacobian does not show. Names
    that the card lacks are wanted too, unless it has determined another of the same setting.
    ``typical`` takes the card and the open names. It gives guesses, of which the first that fits is taken:
    likelier values than the card's, and None for those to fit again. ``relative`` takes the forecast
    card, and names the intervals to state as a share of the value. ``channel_current`` is for a card that
    depends on it, and ``twin_current`` is the drain current of a floating device's body-tied twin.
    """

    vary: tuple[str, ...]
    currents: tuple[str, ...] = ()
    return_current: str = ""
    gives: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    typical: Callable[[Card, set[str]], list[Guess]] | None = None
    is_likely: Callable[[Card, Card], bool] = lambda card, trial: True  # of the fit that a guess led to
    relative: Callable[[Card], tuple[str, ...]] = lambda _: ()
    unpromised: tuple[str, ...] = ()  # open names for which no forecast would hold
    channel_current: Current | None = None
    twin_current: Current | None = None
    finer: int = 1  # by this factor, new sweeps get smaller steps than the measured ones
    settling_time: str = ""  # for pulsed records, the card's figure that says how long the decay takes


def candidates_of(block: Block) -> Candidates | None:
    name = f"{type(block).__module__}.candidates"
    is_package = hasattr(import_module(type(block).__module__), "__path__")
    return import_module(name).CANDIDATES if is_package and find_spec(name) else None
