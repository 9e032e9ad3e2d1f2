"""soifit's names for quantities, and the labels that other programs give them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from soifit.measurements.units import Unit, ascii_signs, measures, narrow_signs, parse_unit

# The unit that each quantity is kept in; None where it has none, or none that files spell.
UNITS: dict[str, str | None] = {
    name: unit
    for unit, names in {
        "V": "vg vd vs vb ve vb1 vb2 vg_on vg_off vdd v_sense vg_scope vd_scope vbody vbody_dc vdseff "
        "vgsfbeff qia qi_acc vfbsd",
        "A": "ig id is ib ie ib1 ib2 id_dc id_off ib_off noise_floor",
        "s": "t t_off t_on t_pulse t_edge",
        "m2": "ad as",
        "m": "w l pd ps tox tsi tbox eot toxg toxp toxref hfin tfin lint xl deltaw dlcigs dlcigd",
        "m-3": "nch nbody nsd",
        "°C": "temp tnom",
        "Ω": "r_sense",
        "S": "gmb gds",
        "F": "cb",
        "Hz": "freq",
        None: "m nf nfin x y pulse first_pulse samples segment record used bulkmod genmod geomod iimod "
        "igclamp epsrox epsrsub phig easub k1 ntox poxedge",
    }.items()
    for name in names.split()
}
CURRENTS = ("id", "ig", "ib", "is", "ie", "ib1", "ib2")
JUNCTION_SIZES = ("ad", "as", "pd", "ps")  # the areas and perimeters of the drain and the source
TEXTS = ("device", "type", "lot", "wafer", "die", "flag", "reason", "structure")

# Voltages between two terminals: the terminal, the one it is measured against, and the sign.
DIFFERENCES = {
    **{f"v{terminal}s": (f"v{terminal}", "vs", 1) for terminal in "gdbe"},
    **{f"vs{terminal}": (f"v{terminal}", "vs", -1) for terminal in "gdb"},
}
_BIPOLAR_DIFFERENCES = {"vce": "vds", "vbe": "vbs", "vec": "vsd", "veb": "vsb"}
_TERMINALS = {
    "g": "g gate topgate frontgate",
    "d": "d drain drn",
    "s": "s source src",
    "b": "b body bulk base bdy blk",
    "e": "e bg backgate",
    "b1": "b1 body1",
    "b2": "b2 body2",
    # These depend on what else the file holds.
    "sub": "sub subs subst substrate",
    "c": "c collector",
    "em": "emitter",
}
_ALIASES = {
    "device": "dut dev devname devicename deviceid",
    "type": "polarity devicetype",
    "lot": "lotid",
    "wafer": "waferid",
    "die": "dieid chip",
    "x": "diex",
    "y": "diey",
    "w": "width gatewidth channelwidth wg wdrawn",
    "l": "length gatelength channellength lg lgate ldrawn",
    "m": "mult multiplier",
    "temp": "temperature chucktemp chucktemperature tchuck tamb",
    "t": "time",
    "r_sense": "senseresistor",
    "freq": "frequency",
    "id": "ids",
    "ves": "vbgs",
}
_OWN_COLUMNS = re.compile(r"ref_\w+|\w+_model")
_IN_BRACKETS = re.compile(r"(.*?\S)[\s_]*[(\[{]([^()\[\]{}]*)[)\]}]")
_AFTER_A_SIGN = re.compile(r"(.*?\S)(?: in |\s*[/,_ ]\s*)(\S+)")
_INSTANCE = re.compile(r"([MQJ][NP]?)?\d+")  # no unit: the transistor in `Id(M1)`, or the step in `Id(2)`
_CONTACT = re.compile(
    r"(?i)[np]?(gate|drain|source|substrate|body|bulk|base|emitter|collector)(?:_?contact)?"
)
_SENTAURUS = {"OuterVoltage": "voltage", "TotalCurrent": "current"}
_NODE = re.compile(r"(?i)v\((v\w+)\)")  # `v(vg)`, a node that is named after its voltage
_REPEAT = re.compile(r" #\d+$")


def normalized(label: str) -> str:
    """A label without its case and punctuation: "V_gs", "V(gs)" and "VGS" are one."""
    return re.sub(r"[\s_.()\[\]{}$]|(?<=[a-z])-(?=[a-z]{2})", "", narrow_signs(label).casefold())


def _known_keys() -> dict[str, str]:
    known = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
    for terminal, words in _TERMINALS.items():
        for word in words.split():
            for letter, quantity in (("v", "voltage"), ("i", "current")):
                forms = [letter + word, word + quantity]
                if len(word) > 2:
                    forms += [word + letter, quantity + word]
                known |= dict.fromkeys(forms, letter + terminal)
    own = (*UNITS, *TEXTS, *DIFFERENCES, *_BIPOLAR_DIFFERENCES, "vcb")
    return known | {normalized(name): name for name in own}


_KNOWN = _known_keys()


@dataclass(frozen=True)
class ParsedLabel:
    """The quantity and unit in a label. ``unit`` is None where ``unit_text`` is not understood."""

    name: str
    unit_text: str = ""
    unit: Unit | None = None

    @property
    def understood(self) -> bool:
        return not self.unit_text or self.unit is not None


def base_unit(name: str) -> str | None:
    """The unit that soifit keeps ``name`` in."""
    if name in UNITS or name not in _KNOWN.values():
        return UNITS.get(name)
    return {"v": "V", "i": "A"}.get(name[0])


def split_label(label: str) -> tuple[str, str]:
    """A label's name, and what it has in brackets at its end."""
    match = _IN_BRACKETS.fullmatch(narrow_signs(label))
    return (match[1], match[2].strip()) if match else (label, "")


def with_unit(name: str, unit_text: str) -> ParsedLabel:
    if unit_text.lower() in ("", "-", "#", "none") or name in TEXTS or _INSTANCE.fullmatch(unit_text):
        return ParsedLabel(name)
    if name == "t" and (unit := parse_unit(unit_text)) and measures(unit, "°C"):
        name = "temp"
    if (base := base_unit(name)) is None:
        return ParsedLabel(name)
    unit = parse_unit(unit_text, base)
    return ParsedLabel(name, unit_text, unit if unit and measures(unit, base) else None)


@lru_cache(4096)
def parse_label(label: str) -> ParsedLabel | None:
    """The quantity that a column's label or a header's key stands for, if soifit knows it."""
    label = unrepeated(ascii_signs(label))
    contact, _, dataset = label.partition(" ")
    if dataset in _SENTAURUS and (terminal := _CONTACT.fullmatch(contact)):
        label = f"{terminal[1]} {_SENTAURUS[dataset]}"
    elif node := _NODE.fullmatch(label):
        label = node[1]
    if _OWN_COLUMNS.fullmatch(label.lower()):
        return ParsedLabel(label.lower())
    if name := _KNOWN.get(normalized(label)):
        return ParsedLabel(name)
    stem, unit_text = split_label(label)
    if name := _KNOWN.get(normalized(stem)):
        found = with_unit(name, unit_text)
        return found if found.understood or name not in JUNCTION_SIZES else None  # `Pd (W)` is a power
    if (match := _AFTER_A_SIGN.fullmatch(label)) and (name := _KNOWN.get(normalized(match[1]))):
        found = with_unit(name, match[2])
        # A bare prefix is no unit here: `id_n` and `vg_m` are other quantities.
        return found if found.unit and parse_unit(match[2]) else None
    return None


def as_terminal(quantity: ParsedLabel) -> ParsedLabel:
    """Vgs as vg, for a value given from outside a file. ValueError for Vsg and the like."""
    if quantity.name not in DIFFERENCES:
        return quantity
    terminal, _, sign = DIFFERENCES[quantity.name]
    if sign < 0:
        raise ValueError(f"it has the opposite sign of {terminal}, so give {terminal} itself, against ground")
    return replace(quantity, name=terminal)


def is_text_label(label: str) -> bool:
    return (found := parse_label(label)) is not None and found.name in TEXTS


def has_terminals(labels: Iterable[str]) -> bool:
    """Whether any of ``labels`` is a voltage or a current."""
    return any(base_unit(found.name) in ("V", "A") for found in filter(None, map(parse_label, labels)))


def distinct(labels: list[str]) -> list[str]:
    """The labels, with a count after each repeat."""
    seen: dict[str, int] = {}
    result = []
    for label in labels:
        seen[label] = seen.get(label, 0) + 1
        result.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return result


def unrepeated(label: str) -> str:
    """The label that `distinct` was given."""
    return _REPEAT.sub("", label)


def is_bipolar(names: set[str]) -> bool:
    return bool(names & {"vc", "ic", "vce", "vec", "vcb"}) and not names & {"vg", "vgs", "vd", "vds", "id"}


def terminal_names(names: set[str]) -> dict[str, str | None]:
    """New names for those that depend on the others; None for one that means nothing in this file."""
    bipolar_only = ("vc", "ic", "vem", "iem", "vcb", *_BIPOLAR_DIFFERENCES)
    if is_bipolar(names):
        moved = {"c": "d", "e": "s", "em": "s", "s": "e", "sub": "e"}
        renamed = {kind + old: kind + new for kind in "vi" for old, new in moved.items()}
        return {**renamed, **_BIPOLAR_DIFFERENCES}
    # On bulk silicon the "substrate" is the body. Beside a body, or on SOI, it is the wafer under the oxide.
    handle = names & {"vb", "vbs", "vsb", "vb1", "tbox", "tsi", "t_off"}
    substrate = {
        "vsub": "ve" if handle or "ib" in names else "vb",
        "isub": "ie" if names & {"ib", "ib1", "vsub"} and (handle or "ib" in names) else "ib",
    }
    return {**dict.fromkeys(bipolar_only), **substrate}
