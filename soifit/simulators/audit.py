"""Reading the exported files against the card. A simulator shows only the values that its points feel."""

import math
import re
from collections.abc import Mapping

from soifit.cards.netlist import statements, without_comments

_MODULE = re.compile(r"(?s)\bmodule\s+(\w+)(.*?)\bendmodule")
_PARAMETER = re.compile(r"\bparameter\s+(?:real|integer)\s+(\w+)\s*=\s*([^\s;]+)")
_FIGURE = re.compile(r"(?im)^(?:\.param|parameters)\s+(\w+)\s*=\s*(\S+)")
# A card holds models and sub-circuits, never commands.
_COMMAND = re.compile(r"(?im)^\s*(\*#|\*ng_script|\.(?!(?:model|subckt|ends|param)\b)\w+)")

Written = dict[str, dict[str, float | str]]


def written_values(name: str, text: str) -> Written:
    """Each model's or module's values; one that is no number stays text."""
    if name.endswith(".va"):
        modules = _MODULE.findall(re.sub(r"//.*", "", text))
        return {module: {n: _number(v) for n, v in _PARAMETER.findall(body)} for module, body in modules}
    found: Written = {"": {n: _number(v) for n, v in _FIGURE.findall(without_comments(text))}}
    for one in statements(text):
        values = {n: a.text if a.value is None else a.value for n, a in one.values.items()}
        found[one.name.lower()] = {"its kind": one.master, **values}
    return found


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numeric(values: Mapping[str, float | str]) -> dict[str, float]:
    """The values that a Verilog-A module can be given."""
    return {n: v for n, v in values.items() if isinstance(v, float) and math.isfinite(v) and n != "LEVEL"}


def commands_in(text: str) -> list[str]:
    return _COMMAND.findall(text)


def differences(name: str, text: str, original: str) -> list[str]:
    """Where the values of a file differ from those that the card gives."""
    found, faults = written_values(name, text), []
    for model, expected in written_values(name, original).items():
        if model not in found:
            faults.append(f"{name} lacks the model {model}.")
            continue
        place = f"{name}, {model}" if model else name
        for key in {**expected, **found[model]}:
            given, due = found[model].get(key), expected.get(key)
            if given is None or due is None:
                faults.append(f"{place}: {key} is {'missing' if given is None else 'not on the card'}.")
            elif given != due and not (
                isinstance(given, float)
                and isinstance(due, float)
                and math.isclose(given, due, rel_tol=1e-12)
            ):
                faults.append(f"{place}: {key} is {given}, and the card has {due}.")
    return faults
