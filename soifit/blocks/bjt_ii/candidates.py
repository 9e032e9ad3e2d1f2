"""The measurements that are worth trying next."""

from soifit.blocks.candidates import Candidates, Guess
from soifit.cards.card import Card, card_values

_USUAL_TVBCI = -0.5  # a built-in potential of 0.8 V that falls by 1.3 mV/K


def _typical(card: Card, open_names: set[str]) -> list[Guess]:
    """With CBJTII and TVBCI at 0, a forecast would miss the errors of EBJTII and VBCI."""
    values, found = card_values(card), Guess()
    if "CBJTII" in open_names and not values["CBJTII"] and "l" in card.valid_range:
        found["CBJTII"] = values["EBJTII"] / 2 * (card.valid_range["l"][0] - 2 * values["LINT"])
    if "TVBCI" in open_names and not values["TVBCI"]:
        found["TVBCI"] = _USUAL_TVBCI
    return [found]


# Not the voltages: the card does not predict the collector current, which it multiplies.
CANDIDATES = Candidates(
    ("temp", "l"),
    ("ib",),
    gives={"temp": ("TVBCI", "VBCI_TVBCI")},
    typical=_typical,
    relative=lambda _: ("CBJTII", "TVBCI"),
)
