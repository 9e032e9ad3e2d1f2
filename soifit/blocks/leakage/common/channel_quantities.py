"""The channel quantities that a host model would supply: from its columns, or from a fitted core."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from soifit.blocks.base import Findings
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common import core_fit, device_table
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.cards.card import Card
from soifit.cards.compose import percent
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, Vector
from soifit.measurements.table import numbers, origin
from soifit.models import channel_core, cmg
from soifit.models.channel_core import Core
from soifit.support.errors import InputError, listing

# Corrections to the core, alike for all devices. Each prior sigma is about what it misses a host model by.
_CORRECTIONS = (
    Parameter("CORE_SHIFT", "V", "shift of the core's threshold", 0.0, 0.02),
    Parameter("CORE_ROLLOFF", "V", "that shift for each factor of e in length", 0.0, 0.01),
    Parameter("CORE_DRIFT", "V/K", "that shift for each kelvin", 0.0, 1e-4),
    Parameter("CORE_CHARGE", "", "factor on the core's charge", 1.0, 0.03, log=True),
    Parameter("CORE_VSAT", "", "factor on the core's saturation field", 1.0, 1.0, log=True),
    Parameter("CORE_SERIES", "", "factor on the core's series resistance", 1.0, 1.0, log=True),
    Parameter("CORE_KNEE", "", "factor on the sharpness of the core's saturation", 1.0, 0.4, log=True),
    Parameter("CORE_BULK", "", "factor on the core's bulk charge", 1.0, 0.5, log=True),
)
CORRECTIONS = {one.name: replace(one, kind="auxiliary") for one in _CORRECTIONS}
# These are never fitted. Their priors widen the intervals of the card's parameters.
UNFITTED = ("CORE_ROLLOFF", "CORE_DRIFT")
UNCERTAIN = "the fitted core leaves it uncertain"


class ChannelQuantities:
    """Channel quantities for some rows: ``columns`` where the user has them, and the rest from ``core``."""

    def __init__(self, at: cmg.OperatingPoint, columns: dict[str, Vector], core: Core | None) -> None:
        self.at, self.columns, self.core = at, columns, core
        self._latest: tuple[list[float], dict[str, Vector]] | None = None

    def some(self, rows: Index) -> "ChannelQuantities":
        core = self.core and Core(*(np.asarray(values)[rows] for values in self.core))
        return ChannelQuantities(
            self.at.some(rows), {name: values[rows] for name, values in self.columns.items()}, core
        )

    def quantities(self, card: cmg.Parameters) -> dict[str, Vector]:
        """qia, vdseff, vgsfbeff, ids and qi_acc. With neither a column nor a core, the channel is empty."""
        key = [card.get(name, one.default) for name, one in CORRECTIONS.items()]
        if self._latest is None or self._latest[0] != [*key, card.get("PHIG", 0.0)]:
            shift, rolloff, drift, charge, vsat, series, knee, bulk = key
            found: dict[str, Vector] = dict.fromkeys(channel_core.Channel._fields, np.zeros_like(self.at.vgs))
            if core := self.core:
                core = core._replace(
                    v0=core.v0 + shift + rolloff * np.log(self.at.l / 1e-7) + drift * (self.at.kelvin - 300),
                    vsat=core.vsat * vsat,
                    series=core.series * series,
                    knee=core.knee * knee,
                    bulk=core.bulk * bulk,
                )
                found = channel_core.channel(card, self.at, core)._asdict()
                found["qia"] = found["qia"] * charge
            if "qi_acc" not in self.columns:
                found["qi_acc"] = np.asarray(channel_core.accumulation_charge(card, self.at), np.float64)
            self._latest = [*key, card.get("PHIG", 0.0)], found | self.columns
        return self._latest[1]

    def uncorrected(self, card: cmg.Parameters) -> dict[str, Vector]:
        """The `quantities` as the drain current alone gives them, without the card's `CORRECTIONS`."""
        return self.quantities({name: value for name, value in card.items() if name not in CORRECTIONS})

    def gaps(self) -> Mask:
        """The rows for which one of the user's columns is empty."""
        return np.asarray(~np.isfinite(sum(self.columns.values(), np.zeros_like(self.at.vgs))))


def find_channel_quantities(
    terminals: TerminalCurrents,
    card: Values,
    needed: Sequence[str],
    findings: Findings,
    optional: Sequence[str] = (),
) -> ChannelQuantities:
    """The host's columns, or else a fitted core. ``optional`` columns need no core if absent."""
    rows = terminals.rows
    columns = {name: _column(rows, name, name) for name in (*needed, *optional) if name in rows.data}
    lacking = [name for name in needed if name not in columns]
    cores = core_fit.fit_cores(terminals, card) if lacking else None
    findings.conditions |= {"route": "B" if lacking else "A", "host_columns": ",".join(columns)}
    if not lacking:
        findings.notes.append(
            f"The host model's own columns give {listing(columns)}, so the card has the same error in that "
            "host as it has here."
        )
    elif cores is not None:
        findings.tables += device_table.to_tables(cores, core_fit.TABLES)
        worst = cores["Error in Id"].max()
        findings.notes.append(
            f"A small channel model (the core) gives {listing(lacking)}. It follows the drain current within "
            f"{percent(worst)} rms at each of {len(cores)} sizes and temperatures. Its tables are "
            "kept so that soifit can predict again, and no simulator uses them."
        )
        findings.conditions["core_error"] = float(worst)
    return ChannelQuantities(terminals.at, columns, _cores_of(cores, rows, terminals.at))


def channel_of(card: Card, rows: Rows, at: cmg.OperatingPoint) -> ChannelQuantities:
    """The channel quantities that ``card`` was fitted with, for other rows."""
    aliases, columns = card.provenance.get("options", {}).get("column", {}), {}
    for name in filter(None, str(card.conditions.get("host_columns", "")).split(",")):
        source = name if name in rows.data else str(aliases.get(name, name)).lower()
        if source not in rows.data:
            raise InputError(
                f"{origin(rows.data)}: lacks {name}, which this card took from a host model. "
                f"Name that column with --column {name}=SOURCE, or extract a card without it."
            )
        columns[name] = _column(rows, name, source)
    return ChannelQuantities(at, columns, _cores_of(device_table.from_card(card, core_fit.TABLES), rows, at))


def _column(rows: Rows, name: str, source: str) -> Vector:
    """Hosts differ in the sign of a p-type device's magnitudes; vgsfbeff has a sign of its own."""
    values = numbers(rows.data, source)
    return values if name == "vgsfbeff" else np.abs(values)


def _cores_of(cores: pd.DataFrame | None, rows: Rows, at: cmg.OperatingPoint) -> Core | None:
    return None if cores is None else Core(**device_table.look_up(cores, Core._fields, rows, at.w))
