"""The data that a design would give: the card's prediction, with the errors of the measured rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from soifit.bench.plan import VOLTAGES
from soifit.blocks import load_block
from soifit.blocks.candidates import Candidates
from soifit.blocks.common.rows import Rows
from soifit.blocks.common.series import METER_PRECISION
from soifit.cards.card import Card
from soifit.fitting.problem import Index, Vector
from soifit.measurements.quantities import CURRENTS
from soifit.measurements.table import Measurements, Source, source_index
from soifit.planning.space import DesignSpace
from soifit.support.statistics import robust_sigma

_CHANNEL = ("id", "is")
_OVER_LEAKS = 3.0  # id and is are the channel's where they are this many times ig and ib
_NEIGHBOURS = 3  # points whose largest current sets an error's size, as a current may pass through zero
# A prediction within this share of a reading is what that reading shows: in the block's own current, and in
# the others, which other mechanisms share.
_DOMINANT, _ALL_BUT = 0.3, 0.01


def with_simulated(
    card: Card, data: Measurements, candidates: Candidates, space: DesignSpace, cells: list[tuple[int, int]]
) -> tuple[Measurements, Index]:
    """``data``, then the rows of the ``cells``; and for each row its place in ``cells``, or -1."""
    trials = [(space.sites[site], space.stimuli[stimulus]) for site, stimulus in cells]
    changes = [{**stimulus.settings, **site.labels} for site, stimulus in trials]
    measured = pd.concat([stimulus.rows for _, stimulus in trials], ignore_index=True)
    parts = [stimulus.rows.assign(**change) for (_, stimulus), change in zip(trials, changes, strict=True)]
    table = pd.concat(parts, ignore_index=True)
    if "used" in table:
        moved = [name for name in data.header if any(name in change for change in changes)]
        columns = [*data.rows.columns, *moved]
    else:  # another kind of measurement, which shares the process values alone
        moved = [name for name in data.header if name in table or name in space.own_settings]
        columns = list(table.columns)
    header = {name: value for name, value in data.header.items() if name not in moved}

    def as_data(rows: pd.DataFrame) -> Measurements:
        return Measurements(rows[[name for name in rows if name in columns]], header)

    def together() -> Measurements:
        old = data.rows.assign(**{name: data.header[name] for name in moved})
        sources = data.sources and (*data.sources, Source("the planned measurement", "", "", len(table)))
        whole = Measurements(pd.concat([old, as_data(table).rows], ignore_index=True), header, sources)
        file = np.append(source_index(data), np.full(len(table), max(len(data.sources), 1)))
        return replace(whole, _source_of_row=file)

    block, cell = load_block(card.block), np.repeat(np.arange(-1, len(cells)), [len(data), *map(len, parts)])
    if candidates.twin_current and "used" not in table:
        table["id"] = candidates.twin_current(card, as_data(table))
        columns.append("id")
        return together(), cell

    _scale_with_size(table, measured)
    if candidates.channel_current:
        old, new = (candidates.channel_current(card, as_data(rows)) for rows in (measured, table))
        _move_channel(table, measured, old, new)
        # The card's tables describe the channel of each measured device. The new ones need their own.
        tables = block.extraction(together(), {}).findings.tables
        card = card.model_copy(update={"analysis": card.analysis.model_copy(update={"tables": tables})})
    currents = [name for name in candidates.currents if name in data.rows and f"{name}_model" in table]
    predicted = block.predict(card, as_data(table)) if currents else {}
    for name in currents:
        floor = np.inf if candidates.settling_time else Rows(data).noise(name)
        share = _DOMINANT if name == currents[0] else _ALL_BUT
        change = _change(table, measured, name, predicted[f"{name}_model"], floor, share)
        table[name] += change
        if candidates.return_current in data.rows:
            table[candidates.return_current] -= change
    return together(), cell


def _scale_with_size(table: pd.DataFrame, measured: pd.DataFrame) -> None:
    """Until the card says better, the channel's current goes as W/L, and the others as W."""
    wider, longer = (table[side] / measured[side] if side in table else 1.0 for side in "wl")
    leaks = table[[name for name in ("ig", "ib") if name in table]].abs().sum(axis=1)
    for name in set(CURRENTS) & set(table.columns):
        is_channel = (table[name].abs() > _OVER_LEAKS * leaks) & (name in _CHANNEL)
        table[name] *= np.where(is_channel, wider / longer, wider)


def _move_channel(table: pd.DataFrame, measured: pd.DataFrame, old: Vector, new: Vector) -> None:
    """Where id and is are the channel's current, they follow it from ``old`` to ``new``."""
    for name in set(_CHANNEL) & set(table.columns):
        is_channel = np.abs(np.abs(measured[name]) - old) < old
        with np.errstate(all="ignore"):
            table[name] = np.where(is_channel, measured[name] * new / old, table[name])


def _change(
    table: pd.DataFrame, measured: pd.DataFrame, name: str, new: Vector, floor: float, share: float
) -> Vector:
    """What turns the copied current into the ``new`` prediction, with the error that it is likely to have."""
    reading, model, copied = measured[name].to_numpy(), measured[f"{name}_model"].to_numpy(), table[name]
    error = reading - model
    with np.errstate(all="ignore"):
        # What the card does not explain is another mechanism's current, which was scaled with the copy.
        is_own = np.abs(error) < np.maximum(share * np.abs(reading), 3 * floor)
        # An error is partly the meter's floor, and partly a share of the current.
        clear = is_own & (measured["used"] == 1).to_numpy() & (np.abs(model) > floor / METER_PRECISION)
        precision = robust_sigma((error / model)[clear]) if clear.any() else METER_PRECISION
        after, before = (maximum_filter1d(np.nan_to_num(np.abs(one)), _NEIGHBOURS) for one in (new, model))
        growth = np.hypot(floor, precision * after) / np.hypot(floor, precision * before)
        # No new bias is stronger than a measured one, so the other currents fall along with the card's.
        rebiased = (table.filter([*VOLTAGES]) - measured.filter([*VOLTAGES])).abs().sum(axis=1) > 0
        foreign = copied / reading * np.where(rebiased, np.fmin(after / before, 1.0), 1.0)
        factor = np.nan_to_num(np.where(is_own, growth, foreign), nan=1.0, posinf=1.0, neginf=1.0)
    return np.asarray(np.nan_to_num(new + error * factor - copied))
