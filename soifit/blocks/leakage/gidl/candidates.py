"""The measurements that are worth trying next."""

from soifit.blocks.candidates import Candidates, Guess
from soifit.cards.card import Card

_USUAL_TGIDL = -1.4e-3  # 1/K, as fitted to the measured p devices of IHP's SG13G2


def _typical(card: Card, open_names: set[str]) -> list[Guess]:
    """BSIM's default for TGIDL is much steeper, and the intervals depend on it."""
    return [{"TGIDL": _USUAL_TGIDL, "BGIDL": None} if "TGIDL" in open_names else {}]


def _relative(card: Card) -> tuple[str, ...]:
    """The error of CGIDL goes as CGIDL + Vdb³, at the least Vdb. The larger of the two decides its form."""
    least = sum(min(map(abs, card.valid_range.get(name, (0.0,)))) for name in ("vd", "vb"))
    entry = card.parameters.get("CGIDL")
    return ("TGIDL", "CGIDL", "CGISL") if entry and least**3 < entry.value else ("TGIDL",)


CANDIDATES = Candidates(
    ("temp", "l", "w", "vd", "vb"), ("ib", "id"), "is", typical=_typical, relative=_relative
)
