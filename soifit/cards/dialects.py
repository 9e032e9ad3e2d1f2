"""Writing an export as SPICE, Spectre and Verilog-A files."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping

from soifit.cards.card import Card
from soifit.cards.compose import percent
from soifit.cards.export import Export, Model, chosen_name, number, simulator_values
from soifit.support.errors import InputError

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# Anything else could end a comment, continue a line or start an expression in some dialect.
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,:()=+\-/%_<>^~']")
# Quotes go, as they enclose an expression in SPICE. Only the apostrophe of "host's" or "groups'" stays.
_QUOTED = re.compile(r"(?<!\w)'([^']*)'(?!\w)")
_NO_APOSTROPHE = re.compile(r"(?!(?<=\w)'s\b|(?<=s)'[ .,])'")
_SPELT = str.maketrans({"µ": "u", "°": "deg", "·": " ", "−": "-", "Ω": "Ohm", "’": "'", ";": ",", "`": ""})
_MOST_LISTED = 20


def exported_files(card: Card, export: Export) -> dict[str, str]:
    """The text of each file, by its name in a result folder."""
    if bad := next((name for name in card.parameters if not _IDENTIFIER.fullmatch(name)), None):
        raise InputError(
            f"The card has a parameter {bad!r}, which is not a valid name in a simulator. "
            "Extract the card again."
        )
    about = _about(card, export)
    files = {
        f"{card.block}.lib": _spice(card, export, about),
        f"{card.block}.scs": _spectre(card, export, about),
    }
    if export.verilog:
        files[f"{card.block}.va"] = "\n".join([*comments("//", about), "", export.verilog])
    return files


def comments(mark: str, paragraphs: Iterable[str]) -> list[str]:
    """Text as comment lines that no simulator can read as anything else."""
    plain = (unicodedata.normalize("NFKD", text.translate(_SPELT)) for text in paragraphs)
    plain = (_NO_APOSTROPHE.sub("", _QUOTED.sub(r"\1", text)) for text in plain)
    safe = (_UNSAFE.sub("?", re.sub(r"[\u0300-\u036f]", "", text)) for text in plain)
    return [f"{mark} {line}" for text in safe for line in textwrap.wrap(text, 100, subsequent_indent="  ")]


def _about(card: Card, export: Export) -> list[str]:
    quality, provenance = card.quality, card.provenance
    lines = [
        f"soifit {provenance.get('versions', {}).get('soifit', '')}: {card.block} card, {card.type}-type."
    ]
    if not quality.passed:
        lines += ["THIS CARD FAILED ITS QUALITY LIMITS. DO NOT DESIGN WITH IT.", *quality.failures]
    lines += quality.reservations
    if quality.rms is not None and quality.max is not None:
        errors = f"{percent(quality.rms)} rms, {percent(quality.max)} at worst"
        lines.append(f"Error: {errors}, over {quality.points_used} points.")
    ranges = (
        f"{name} {low:g}" if high == low else f"{name} {low:g} to {high:g}"
        for name, (low, high) in card.valid_range.items()
    )
    lines.append(f"Valid range (SI units, temp in degC): {', '.join(ranges) or 'none'}.")
    sources = provenance.get("data", [])
    lines += [
        f"Data: {one.get('path')} (sha256 {str(one.get('sha256'))[:16]})" for one in sources[:_MOST_LISTED]
    ]
    if len(sources) > _MOST_LISTED:
        lines.append(f"Data: {len(sources) - _MOST_LISTED} more files, listed in card.json.")
    if origin := provenance.get("header", {}).get("source"):
        lines.append(f"Source of the data: {str(origin)[:200]}")
    lines.append(f"Recipe: {provenance.get('recipe', {}).get('name', card.block)}.")
    for name in simulator_values(card):
        entry = card.parameters[name]
        if entry.status in ("undetermined", "at-bound") and (entry.value or entry.kind != "term"):
            lines.append(f"{name} is {entry.status}: {entry.note}".removesuffix(": "))
    return [*lines, *export.remarks]


def _assignments(values: Mapping[str, float], lower: bool = False) -> list[str]:
    return [f"+ {name.lower() if lower else name}={number(value)}" for name, value in values.items()]


def _figures(card: Card, export: Export) -> dict[str, float]:
    """Figures become global parameters, so those of a named card begin with its name."""
    prefix = f"{chosen}_" if (chosen := chosen_name(card)) else ""
    return {prefix + name: value for name, value in export.figures.items()}


def _caption(model: Model, *more: str) -> list[str]:
    return [" ".join(filter(None, [f"For {model.host.title}.", model.remark, *more]))]


def _spice(card: Card, export: Export, about: list[str]) -> str:
    lines = comments("*", about)
    lines += [f".param {name}={number(value)}" for name, value in _figures(card, export).items()]
    for model in () if export.circuit else export.models:
        host, kind = model.host, model.host.master
        if host.levels:
            kind = f"{host.spice_type.format(card.type)} level={host.levels[0]}"
        if host.version:
            kind += f" version={host.version}"
        lines += ["", *comments("*", _caption(model, model.host.remark)), f".model {model.name} {kind}"]
        lines += _assignments(model.written)
    return "\n".join([*lines, export.circuit and "\n" + export.circuit])


def _spectre(card: Card, export: Export, about: list[str]) -> str:
    lines = [*comments("//", about), "simulator lang=spectre"]
    if export.verilog:
        lines.append(f'ahdl_include "{card.block}.va"')
    lines += [f"parameters {name}={number(value)}" for name, value in _figures(card, export).items()]
    for model in export.models:
        built_in = bool(model.host.levels)
        lines += ["", *comments("//", _caption(model))]
        polarity = f" type={card.type}" if built_in and "{}" in model.host.spice_type else ""
        version = f" version={model.host.version}" if model.host.version else ""
        lines.append(f"model {model.name} {model.host.master}{polarity}{version}")
        lines += _assignments(model.written, lower=built_in)
    return "\n".join([*lines, ""])
