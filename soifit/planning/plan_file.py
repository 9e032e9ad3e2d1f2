"""Writing a plan as TOML."""

import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from soifit.bench.plan import Plan
from soifit.support.settings import toml_value, validated

_INLINE = ("values", "compliance", "vg", "vd", "vs", "vb", "vb1", "vb2", "ve")
_TABLES = ("dc", "pulsed")
_COMMENT_WIDTH = 108


def joined_plans(plans: Mapping[str, Mapping[str, Any]]) -> Mapping[str, Any]:
    """One plan that makes the measurements of all ``plans``, under their names. They share no device."""
    first, *others = plans.values()
    if not others:
        return first
    return {name: value for name, value in first.items() if name not in _TABLES} | {
        "device": [one | {"measurements": [name]} for name, plan in plans.items() for one in plan["device"]],
        "measurements": {
            name: {kind: plan[kind] for kind in _TABLES if kind in plan} for name, plan in plans.items()
        },
    }


def plan_text(content: Mapping[str, Any], comment: str) -> str:
    """Raises InputError if `soifit acquire` would not take it."""
    printable = "".join(letter if letter.isprintable() else " " for letter in comment)
    lines = ["# " + line for line in textwrap.wrap(printable, _COMMENT_WIDTH)]
    text = "\n".join([*lines, *_table(content, "")]) + "\n"
    validated(tomllib.loads(text), Plan, "the plan")
    return text


def _table(content: Mapping[str, Any], prefix: str) -> Iterator[str]:
    later: list[tuple[str, str, Any]] = []
    for key, value in content.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            later += [(f"[[{prefix}{key}]]", key, one) for one in value]
        elif isinstance(value, dict) and value and key not in _INLINE:
            later.append((f"[{prefix}{key}]", key, value))
        elif value != {}:
            yield f"{key} = {toml_value(value)}"
    for heading, key, table in later:
        lines = list(_table(table, f"{prefix}{key}."))
        holds_only_tables = lines[:1] == [""] and not heading.startswith("[[")
        yield from lines if holds_only_tables else ("", heading, *lines)
