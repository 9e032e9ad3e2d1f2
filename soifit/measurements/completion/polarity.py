"""The polarity of a bipolar transistor whose file does not state it."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from soifit.measurements.table import Measurements, Value, numbers, origin, remarked

_FORWARD_BIAS = 0.3  # V; a silicon junction conducts from here on
_LEAST_VCE = 0.1  # V
_LEAST_SHARE = 1e-3  # of the largest collector current


def with_bipolar_polarity(data: Measurements) -> Measurements:
    """Guess npn or pnp from the rows in the forward-active region, if they allow only one of the two.

    The largest current does not tell: it may be that of a forward-biased collector or substrate junction.
    """
    if data.header.get("structure") != "bipolar" or "type" in data:
        return data
    active = {kind: _forward_active(data, sign) for kind, sign in (("n", 1), ("p", -1))}
    if all(rows.any() for rows in active.values()):
        # A collector far below the p-type substrate turns on a parasitic pnp.
        isolated = ~(numbers(data, "ve") - numbers(data, "vd") > _FORWARD_BIAS)
        active = {kind: rows & isolated for kind, rows in active.items()}
    if len(kinds := [kind for kind, rows in active.items() if rows.any()]) != 1:
        return data
    warning = (
        f"{origin(data)}: is taken as {'an npn' if kinds == ['n'] else 'a pnp'} transistor, from the signs "
        f"in its forward-active region. Confirm it with --set type={kinds[0]}, or give the other type."
    )
    return remarked(replace(data, header={**data.header, "type": kinds[0]}), warnings=[warning])


def with_polarity_of_its_device(parts: list[Measurements]) -> list[Measurements]:
    """A file with no forward-active rows takes the polarity of the same transistor's other files."""

    def transistor(part: Measurements) -> tuple[object, ...] | None:
        is_named = part.header.get("structure") == "bipolar" and "device" in part.header and part.sources
        return (Path(part.sources[0].path).parent, part.header["device"]) if is_named else None

    kinds: dict[object, set[Value]] = defaultdict(set)
    for part in parts:
        if transistor(part) and "type" in part.header:
            kinds[transistor(part)].add(part.header["type"])

    def completed(part: Measurements) -> Measurements:
        if "type" in part or len(found := kinds[transistor(part)]) != 1:
            return part
        note = f"{origin(part)}: has the polarity of the other files of device {part.header['device']}."
        return remarked(replace(part, header={**part.header, "type": next(iter(found))}), notes=[note])

    return list(map(completed, parts))


def _forward_active(data: Measurements, sign: int) -> np.ndarray:
    """The rows that a transistor of this sign would give. A missing column excludes no row."""
    emitter, collector = numbers(data, "vs", 0.0), sign * numbers(data, "id")
    return np.asarray(
        (collector > _LEAST_SHARE * np.fmax.reduce(np.abs(collector)))
        & ~(sign * (numbers(data, "vd") - emitter) < _LEAST_VCE)
        & ~(sign * (numbers(data, "vb") - emitter) < _FORWARD_BIAS)
        & ~(sign * numbers(data, "ib") < 0)
    )
