"""The card as SPICE parameters."""

from soifit.cards.card import SIMULATOR_KINDS, Card


def spice_card(card: Card) -> str:
    lines = [f"* soifit {card.block}, {card.type}-type"]
    for name, entry in card.parameters.items():
        if entry.kind in SIMULATOR_KINDS:
            lines.append(f".param {name}={entry.value!r}")
    return "\n".join(lines) + "\n"
