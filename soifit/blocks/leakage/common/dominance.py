"""Which leakage current dominates in each row."""

import numpy as np

from soifit.blocks.leakage.common.fit_windows import DOMINANCE, gate_offset, gidl_window, ionization_window
from soifit.blocks.leakage.common.terminal_currents import TerminalCurrents
from soifit.cards.card import Table
from soifit.fitting.problem import Index, Vector

KINDS = ("subthreshold", "gate tunnelling", "GIDL", "ionization", "gate-body diode", "no leakage seen")
NONE = len(KINDS) - 1
_CLEAR = 3.0  # times its background


def leakage_sizes(terminals: TerminalCurrents, bulk: bool) -> Vector:
    """For each of KINDS but the last, its current [A] in each row; 0 where it does not stand out."""
    gidl, gate = gidl_window(terminals, bulk), terminals.size("ig")
    way = -1.0 if gidl.terminal == "ib" else np.sign(terminals.at.vds)
    on = terminals.channel > terminals.threshold_current
    ionization = ionization_window(terminals)
    channel = terminals.channel > _CLEAR * terminals.channel_background
    meter = DOMINANCE * np.hypot(terminals.noise(gidl.terminal), terminals.floor(gidl.terminal))
    # The fit doubts the body's current where a sweep ends, but the channel cannot drive more than it carries.
    others = np.abs(terminals.channel) + terminals.gate_body if gidl.terminal == "ib" else np.inf
    background = np.fmin(gidl.background, others)
    junction = way * gidl.measured > np.max([_CLEAR * background, meter, 2 * terminals.imbalance()], axis=0)
    tunnelling = gate > np.maximum(
        DOMINANCE * np.hypot(terminals.noise("ig"), gate_offset(terminals)), 2 * terminals.diode
    )
    candidates = (
        (terminals.channel, channel & ~on & ~(junction & (gidl.terminal == "id"))),
        (gate, tunnelling),
        (way * gidl.measured, junction & ~terminals.conducting),
        (-ionization.measured, channel & (-ionization.measured > _CLEAR * ionization.background)),
        (terminals.diode, terminals.diode > 5 * terminals.noise("ig")),
    )
    return np.array([np.where(clear, size, 0.0) for size, clear in candidates])


def dominant(sizes: Vector) -> Index:
    """Each row's place in KINDS."""
    return np.where(sizes.any(axis=0), sizes.argmax(axis=0), NONE)


def dominance_table(terminals: TerminalCurrents, bulk: bool) -> Table:
    sizes, at = leakage_sizes(terminals, bulk), terminals.at
    kind, lines = dominant(sizes), []
    for place, name in enumerate(KINDS):
        if (there := (kind == place) & terminals.valid).any():
            spans = [terminals.rows.sign * volts[there] + 0.0 for volts in (at.vgs, at.vds)]
            largest = float(sizes[place, there].max()) if place < NONE else None
            ranges = [" to ".join(dict.fromkeys(f"{end:.3g}" for end in (v.min(), v.max()))) for v in spans]
            lines.append([name, float(there.sum()), largest, *ranges])
    return Table(
        title="The largest leakage current in each row",
        columns=["Current", "Rows", "Up to", "Vgs (V)", "Vds (V)"],
        units=["", "", "A", "", ""],
        rows=lines,
    )
