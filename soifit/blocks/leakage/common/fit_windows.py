"""Each mechanism's window: the rows in which one terminal's current is that mechanism and little else."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from soifit.blocks.common.repeats import combined_codes
from soifit.blocks.leakage.common.sweeps import grouped
from soifit.blocks.leakage.common.terminal_currents import LOW_DRAIN, TerminalCurrents
from soifit.fitting.problem import Mask, Vector

DOMINANCE = 8.0  # how many times larger than all competing currents a fitted current has to be
_LOST_ROWS = 3  # fewer may be spikes
_FEWEST_CLEAR, _CHANCE = 8, 0.02  # rows of one device and temperature, and their share
_DECADE = 10.0
_DEPLETED = (0.1, 0.45)  # V of Vgb, between which nothing tunnels to the body
_GAIN_ERROR = 0.05  # of a larger current, which may unbalance the sum
NOISE = "under the noise floor"
OFFSET = "within the offset or junction leakage"
DIODE = "a gate-to-body diode conducts"
BODY_BIAS = "the channel conducts at another body bias"
TOO_FEW = "clear, but too few or too even to fit"
OVERLAP = "gate tunnelling dominates"


@dataclass(frozen=True)
class FitWindow:
    """A terminal's current [A] with n-type signs, a bound on other currents in it, and why rows are out."""

    terminal: str
    measured: Vector
    background: Vector
    reasons: np.ndarray

    @property
    def inside(self) -> Mask:
        return np.asarray(self.reasons == "")

    def without(self, which: Mask, reason: str) -> "FitWindow":
        return replace(self, reasons=np.where(which & self.inside, reason, self.reasons))

    def common_reasons(self, among: Mask) -> str:
        """The commonest reasons against the rows ``among``, in words."""
        counts = Counter(np.where(self.inside, TOO_FEW, self.reasons)[among]).most_common(3)
        return ", ".join(f"{count} ({reason})" for reason, count in counts)


def offset_name(terminal: str) -> str:
    """The parameter that holds the fitted offset of a terminal's current."""
    return f"{terminal.upper()}_OFFSET"


def find_window(
    terminals: TerminalCurrents,
    terminal: str,
    size: Vector,
    excluded: Mapping[str, Mask],
    competing: Mapping[str, Vector],
) -> FitWindow:
    """The window of ``terminal``. ``size`` is its current, signed so that the mechanism makes it positive.

    A row is out if ``excluded``, or if the noise and ``competing`` currents are large: the largest is named.
    """
    measured, reasons = terminals.current[terminal], terminals.rows.reasons.copy()
    reasons[terminals.valid] = ""
    bounds = {NOISE: np.full(size.size, terminals.noise(terminal)), **competing}
    stack = np.nan_to_num(np.array(list(bounds.values())), posinf=1e3)
    background = np.sqrt((stack**2).sum(axis=0))
    for reason, which in {f"no value for {terminal}": np.isnan(measured), **excluded}.items():
        reasons[which & (reasons == "")] = reason
    weak = ~(np.abs(size) > DOMINANCE * background) & (reasons == "")
    reasons[weak] = np.array(list(bounds), object)[stack.argmax(axis=0)][weak]
    reasons[(size < 0) & (reasons == "")] = f"{terminal} flows the other way"
    return FitWindow(terminal, measured, background, reasons)


def gidl_terminal(terminals: TerminalCurrents, bulk: bool) -> str:
    """GIDL shows in the body's current where there is one. In the drain's it mixes with the gate's."""
    return "ib" if bulk and terminals.has("ib") else "id"


def gidl_window(terminals: TerminalCurrents, bulk: bool) -> FitWindow:
    at, terminal = terminals.at, gidl_terminal(terminals, bulk)
    if terminal == "ib":
        size = -terminals.current["ib"]
        diode = np.fmin(terminals.diode, terminals.size("ig") if terminals.has("ig") else np.inf)
        competing = {DIODE: diode, OVERLAP: np.maximum(terminals.gate_body - diode, 0.0)}
    else:
        size = terminals.current["id"] * (1.0 if bulk else np.sign(at.vds))
        competing = {OVERLAP: terminals.size("ig")}
    noise = terminals.noise(terminal)
    spoilt = sum(competing.values()) > np.maximum(size / 3, 5 * noise)
    opposed = terminals.turned_over(size, noise) & (terminal == "ib")
    spoilt |= opposed
    competing[OFFSET] = terminals.floor(terminal)
    tail = terminals.channel_driven(size, noise, spoilt)
    competing["the channel's current or its ionization dominates"] = np.where(
        spoilt, 0.0, tail - competing[OFFSET]
    ).clip(0)
    collecting = np.maximum(at.vds, 0.0) - at.vbs if bulk else terminals.drop
    is_unbalanced = terminals.imbalance() > np.maximum(
        size / 2, _GAIN_ERROR * terminals.size("ig") * (terminal == "ib")
    )
    excluded = {
        "the channel conducts": terminals.conducting,
        OVERLAP: opposed & ~(terminals.diode > noise),
        "no voltage to collect GIDL": collecting < 0.01,
        # Noise in the larger currents unbalances the sum too, so this only bars a row, and does not weigh it.
        "the four currents do not sum to zero": is_unbalanced & (size > DOMINANCE * noise),
    }
    window = find_window(terminals, terminal, size, excluded, competing)
    # GIDL grows as the gate goes off, so nothing after rows that are lost in the noise or an offset is GIDL.
    lost, late = np.isin(window.reasons, (NOISE, OFFSET)), np.zeros(size.size, bool)
    for sweep in terminals.gate_sweeps:
        late[sweep] = np.cumsum(lost[sweep]) >= _LOST_ROWS
    window = window.without(late, "does not grow as the gate goes off")
    # A few rows among very many that show nothing are chance.
    clear, measured = (
        np.bincount(terminals.device, rows)[terminals.device] for rows in (window.inside, terminals.valid)
    )
    window = window.without((clear < _FEWEST_CLEAR) & (clear < _CHANCE * measured), TOO_FEW)
    # Of the devices near the noise only the leakiest show, and beside clearer ones they would bias the card.
    specimen, peak = terminals.rows.specimen, np.zeros(terminals.rows.specimen.max() + 1)
    np.maximum.at(peak, specimen[window.inside], (size / window.background)[window.inside])
    faint = peak < _DECADE * DOMINANCE
    return window if faint.all() else window.without(faint[specimen], "its device is too near the noise")


def ionization_window(terminals: TerminalCurrents) -> FitWindow:
    """Ionization is the body's current that is a small share of the channel's, and needs a drain voltage."""
    size, channel = -terminals.current["ib"], terminals.channel
    rest = np.maximum(terminals.floor("ib"), terminals.body_at_rest)
    excluded = {
        "too little drain voltage": terminals.drop <= LOW_DRAIN,
        "the channel is off": ~(channel > DOMINANCE * terminals.channel_background),
        "avalanche: the body takes a third of the current": size > channel / 2,
    }
    competing = {
        "within the body current at low drain bias": rest,
        "GIDL dominates": np.maximum(terminals.off_state_body - rest, 0.0),
        # The standard model's own arithmetic rounds a smaller share away.
        "a negligible share of the channel's current": 1e-10 * np.abs(channel),
        "the gate current makes the channel's uncertain": np.abs(size)
        * terminals.channel_background
        / np.maximum(channel, 1e-30),
    }
    return find_window(terminals, "ib", size, excluded, competing)


def gate_windows(
    terminals: TerminalCurrents, bulk: bool, unknown_channel: Mapping[str, Mask]
) -> list[FitWindow]:
    """The gate's current; with a body contact also the body's; and the drain's where it is the gate's alone.

    ``unknown_channel`` bars the rows whose channel charge is not known well enough.
    """
    at, gate = terminals.at, terminals.current["ig"]
    vgd, vgb = at.vgs - at.vds, at.vgs - at.vbs
    lowest, highest = np.minimum(at.vgs, vgd), np.maximum(at.vgs, vgd)
    diode = {DIODE: terminals.diode}
    excluded = {
        "the gate lies between source and drain, where ig changes sign": (lowest < -1e-3) & (highest > 1e-3),
        "no voltage across the oxide": np.maximum(-lowest, highest) < 0.02,
        **unknown_channel,
    }
    way = np.sign(lowest + highest)
    windows = [find_window(terminals, "ig", gate * way, excluded, diode | {OFFSET: gate_offset(terminals)})]

    resting = (terminals.drop <= LOW_DRAIN) & ((vgb > 0) & (lowest > 0) | (np.abs(at.vbs) <= 0.01) & bulk)
    if bulk and terminals.has("ib"):
        size = -terminals.current["ib"] * np.sign(vgb)
        excluded = {"a junction is biased": ~resting, **unknown_channel}
        # What does not come from the gate is not tunnelling.
        foreign = np.maximum(np.abs(size) - terminals.size("ig"), 0.0)
        depleted = (vgb > _DEPLETED[0]) & (vgb < _DEPLETED[1]) & np.isfinite(size)
        for sweep in terminals.gate_sweeps:  # nor is what flows in depletion
            if (idle := sweep[depleted[sweep]]).size:
                foreign[sweep] = np.maximum(foreign[sweep], np.abs(size[idle]).min() - terminals.noise("ib"))
        competing = diode | {OFFSET: np.maximum(terminals.floor("ib"), foreign)}
        windows.append(find_window(terminals, "ib", size, excluded, competing))
    if terminals.has("id"):
        # With no drain voltage and no channel, the drain takes just its own share of the gate's current.
        alone = (terminals.drop < 1e-4) & (at.vgs < -0.1) & (resting | (not bulk)) & windows[0].inside
        windows.append(find_window(terminals, "id", terminals.current["id"], {"not at rest": ~alone}, {}))
    return windows


def gate_offset(terminals: TerminalCurrents) -> Vector:
    """What the gate's meter reads with next to no voltage across the oxide, for each device and body bias."""
    volts = terminals.oxide_volts
    code = combined_codes(terminals.device, terminals.body_level)
    offset = np.zeros(code.max() + 1)
    for rows in grouped(code, volts, (volts < 0.06) & np.isfinite(terminals.current["ig"])):
        least = rows[volts[rows] < volts[rows[0]] + 2e-3]
        offset[code[rows[0]]] = terminals.size("ig")[least].max() - terminals.noise("ig")
    return np.asarray(np.maximum(offset[code], terminals.offset_error("ig")))
