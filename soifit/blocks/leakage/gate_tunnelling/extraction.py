"""Fitting gate tunnelling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from soifit.blocks.base import Findings
from soifit.blocks.common.rows import Rows
from soifit.blocks.leakage.common.channel_quantities import (
    CORRECTIONS,
    UNCERTAIN,
    UNFITTED,
    ChannelQuantities,
    find_channel_quantities,
)
from soifit.blocks.leakage.common.extraction import FEWEST_POINTS, LeakageExtraction, Model, too_faint
from soifit.blocks.leakage.common.fit_windows import BODY_BIAS, TOO_FEW, FitWindow, gate_windows
from soifit.blocks.leakage.common.process import Process, conditions, require_current
from soifit.blocks.leakage.common.size_terms import size_factors
from soifit.blocks.leakage.common.sweeps import grouped
from soifit.blocks.leakage.common.terminal_currents import LOW_DRAIN, TerminalCurrents
from soifit.blocks.leakage.gate_tunnelling.parameters import IGT, PATHS, SWITCHED_OFF, VFBSD, path_parameters
from soifit.fitting.outcome import Outcome
from soifit.fitting.parameters import Parameter, Values
from soifit.fitting.problem import Index, Mask, State, Vector
from soifit.measurements.table import Measurements
from soifit.measurements.units import format_quantity
from soifit.models import cmg
from soifit.models import gate_tunnelling as equations
from soifit.models.physics import Array

_LEAST_CHARGE = 0.1  # V; under it the charge is exponential in a threshold that the core knows to 20 mV
_CHARGE_ERROR, _PINCH_OFF_ERROR = 0.01, 0.15  # in the current, of what the fitted core gives
_LEAST_POWER = 1.7  # of the voltage; tunnelling starts with its square
_USUAL_OVERLAP = 3e-9  # m
_NEEDS = ("qia", "vdseff")  # of the host
_HOST_ERROR = "4 % rms in ig and 12 % in ib"


def windows(terminals: TerminalCurrents, card: cmg.Parameters, inner: ChannelQuantities) -> list[FitWindow]:
    excluded = {"no value from the host model": inner.gaps()}
    if "qia" not in inner.columns:
        unsure = "near threshold, where the core's charge is unsure"
        reason = unsure if inner.core else "no drain current to fit a core to"
        excluded[reason] = (terminals.gate > 0) & ~(inner.quantities(card)["qia"] > _LEAST_CHARGE)
    found, on = gate_windows(terminals, bool(card["BULKMOD"]), excluded), terminals.gate > 0
    # The equations go by the inversion charge alone. Over a depleted body, a reverse bias lowers that charge
    # but not the oxide's field, and no card follows both biases.
    stepped = terminals.body_step(on & np.any([window.inside for window in found], axis=0)) > 0
    return [window.without(stepped & bool(card["BULKMOD"]), BODY_BIAS) for window in found]


class GateExtraction(LeakageExtraction):
    def __init__(self, data: Measurements, fixed: Mapping[str, float | None]) -> None:
        rows, findings = Rows(data), Findings()
        require_current(rows, "ig")
        process = _process(rows)
        flat_band = [] if process.take_overlap_flat_band() else [VFBSD]
        terminals = TerminalCurrents(rows, conditions(rows, process.values)).less_offset("ig")
        inner = find_channel_quantities(terminals, process.values, _NEEDS, findings, optional=("qi_acc",))
        found = windows(terminals, process.values, inner)
        unseen = _unseen_paths(terminals, process.values, inner, found)
        unseen = {path: why for path, why in unseen.items() if fixed.get("A" + path) is None}
        found = [_without(window, terminals, unseen) for window in found]
        process.put("IGCMOD", 1)
        process.put("IGBMOD", float(not {"IGBINV", "IGBACC"} <= unseen.keys()))

        factors = size_factors(process.values, terminals.at)
        members = {path: list(path_parameters(path, factors)) for path in PATHS}
        auxiliaries = [
            CORRECTIONS[name]
            for name in ("CORE_SHIFT", "CORE_CHARGE", *UNFITTED)
            if inner.core and "qia" not in inner.columns
        ]
        if "PHIG" not in process.values and "IGBACC" not in unseen:
            doped = cmg.value(process.values, "EASUB") + (0.0 if rows.type == "n" else cmg.SILICON_GAP)
            auxiliaries.append(
                Parameter("PHIG", "eV", "the gate's work function", doped, 0.5, kind="auxiliary")
            )
        own = [parameter for parameters in members.values() for parameter in parameters]
        super().__init__(terminals, process, found, [*own, *flat_band, IGT, *auxiliaries], findings)

        self._inner = inner.some(self.links[0])
        self.absent.add("VFBSD")  # where PHIG is given, it follows from that
        if "qia" not in inner.columns:
            self.uncertainty = np.hypot(self.uncertainty, np.where(self.at.vgs > 0, _CHARGE_ERROR, 0.0))
        if "vdseff" not in inner.columns:
            # The core knows the charge at low drain voltage much better than its fall towards the drain.
            self.inexact = pinched = (self.at.vgs > 0) & (np.abs(self.at.vds) > LOW_DRAIN)
            self.uncertainty = np.hypot(self.uncertainty, np.where(pinched, _PINCH_OFF_ERROR, 0.0))
        self.set_state([one.name for one in auxiliaries if one.name in CORRECTIONS], State.ASSUMED, UNCERTAIN)
        for path in unseen.keys() & members.keys():
            self._switch_off(path, members[path] + flat_band if path == "IGS" else members[path])
        self.hold_without_temperatures("IGT", *(f"A{path}1" for path in members if path not in unseen))
        if process.values["IGCLAMP"]:
            for name in self.parameters.keys() & {"CIGS", "CIGD"}:
                self.parameters[name] = replace(self.parameters[name], low=0.01)
        if {"IGS", "IGC"} <= unseen.keys():
            self.refusal = _why_not_visible(terminals)
            return
        for path, why in unseen.items():
            if path != "IGD":
                words = "the overlaps" if path == "IGS" else PATHS[path].words
                findings.warnings.append(
                    f"The card has no tunnelling to {words}: {why}. {PATHS[path].remedy}"
                )
        twins = {one.name: one.name.replace("IGD", "IGS") for one in members["IGD"]}
        off = np.flatnonzero(terminals.gate[self.links[0]] <= 0)
        if self.tie_sides(twins, off, insist=bool(twins.keys() & fixed.keys())) and "IGS" not in unseen:
            findings.notes.append(
                "The drain overlap is set equal to the source's, as the data shows no difference."
            )
        if inner.core:
            self.warn_of_fitted_core(_HOST_ERROR, _NEEDS)

    def _switch_off(self, path: str, members: list[Parameter]) -> None:
        self.parameters["A" + path] = replace(self.parameters["A" + path], default=SWITCHED_OFF)
        self.set_state([parameter.name for parameter in members], State.KNOWN, "switched off")

    def is_piloted(self, parameter: Parameter) -> bool:
        return parameter.kind == "model" or parameter.name == "PHIG"

    def model(self, chosen: Index) -> Model:
        inner, terminal = self._inner.some(chosen), self.points["terminal"].to_numpy()[chosen]
        at, taken = inner.at, {name: terminal == name for name in set(terminal)}
        # A column of the Jacobian moves one path, so the others are kept from the last call.
        shared = [
            name
            for name in self.parameters
            if name in ("IGT", "VFBSD") or self.parameters[name].kind == "auxiliary"
        ]
        inputs = {path: [name for name in self.parameters if path in name] + shared for path in PATHS}
        if "AIGD" not in self.parameters:
            inputs["IGD"] += inputs["IGS"]
        keys: dict[str, list[float]] = {}
        parts: dict[str, Array] = {}

        def currents(values: Values) -> Vector:
            for path, names in inputs.items():
                if (key := [values[name] for name in names]) != keys.get(path):
                    keys[path] = key
                    parts.update(_path_currents(path, values, inner))
            whole = equations.terminal_currents(values, at, parts)
            return np.asarray(sum(np.where(there, whole[name], 0.0) for name, there in taken.items()))

        return currents

    def guesses(self, values: Values, held: Values, chosen: Index) -> list[Values]:
        """With the usual B and C, each path's A is set to match the points that it should dominate."""
        at, terminal = self.at.some(chosen), self.points["terminal"].to_numpy()[chosen]
        inner, gate, measured = self._inner.some(chosen), terminal == "ig", np.abs(self.measured[chosen])
        on = self.terminals.gate[self.links[0][chosen]] > 0
        own: dict[str, tuple[Mask, float]] = {
            "IGS": (gate & ~on, 0.5) if (gate & ~on).any() else (gate, 0.1),
            "IGC": (gate & on, 0.7),
            "IGBINV": ((terminal == "ib") & on, 1.0) if "ib" in terminal else (gate & on, 1e-3),
            "IGBACC": ((terminal == "ib") & ~on, 1.0) if "ib" in terminal else (gate & ~on, 0.05),
        }
        guess = dict(values)
        for path, (there, share) in own.items():
            if "A" + path not in held and there.any():
                there = there & (measured >= np.median(measured[there]))
                carrier = equations.ELECTRONS if "IGB" in path else equations.channel_carrier(at)
                for _ in range(3):
                    mirrored = guess | {
                        name.replace("IGS", "IGD"): guess[name] for name in guess if "IGS" in name
                    }
                    paths = ("IGS", "IGD") if path == "IGS" else (path,)
                    size = sum(
                        np.abs(part)
                        for one in paths
                        for part in _path_currents(one, mirrored, inner).values()
                    )
                    excess = np.median(np.log(np.maximum(size, 1e-300) / (share * measured))[there])
                    step = excess / (carrier.barrier * values["TOXG"])
                    guess["A" + path] = float(np.clip(guess["A" + path] + step, 1e-3, 0.05))
        return [guess | ({"AIGD": guess["AIGS"]} if "AIGD" in guess else {})]

    def review(self, outcome: Outcome) -> None:
        super().review(outcome)
        if outcome.estimates.get("VFBSD") and outcome.estimates["VFBSD"].adjusted:
            self.findings.warnings.append(
                "VFBSD was fitted, and GIDL depends on it too. For a gidl card in the same model, "
                f"extract that with --set vfbsd={outcome.values['VFBSD']:.4f}."
            )
        if self.parameters.get("PHIG", IGT).kind == "auxiliary":
            self.findings.warnings.append(
                "Tunnelling in accumulation starts at the host's flat band. The data fits "
                f"PHIG = {outcome.values['PHIG']:.2f} eV, which the card does not set: give the host's with "
                "--set phig=VALUE."
            )


def _process(rows: Rows) -> Process:
    process = Process(rows)
    process.take_operating_mode()
    process.take_oxide("TOXG", "toxp", "tox")
    process.take_oxide("EOT", "tox", required=False)
    process.take("EPSROX", "EPSRSUB", "NBODY", "K1")
    for name in ("TOXREF", "NTOX", "POXEDGE"):
        process.choose(name, cmg.DEFAULTS[name])
    process.choose("IGCLAMP", 0.0)
    overlap = process.given("dlcigd") or _USUAL_OVERLAP
    note = (
        f"The overlaps are taken to be {format_quantity(overlap, 'm')} long; if the true length differs, the "
        "fitted AIGS and AIGD compensate for that."
    )
    process.choose("DLCIGS", overlap, note)
    process.choose("DLCIGD", process.values["DLCIGS"])
    return process


def _path_currents(path: str, values: cmg.Parameters, inner: ChannelQuantities) -> dict[str, Array]:
    at = inner.at
    if path in ("IGS", "IGD"):
        overlap = equations.source_overlap if path == "IGS" else equations.drain_overlap
        return {path.lower(): overlap(values, at)}
    channel = inner.quantities(values)
    if path == "IGC":
        igcs, igcd = equations.channel(values, at, channel["qia"], channel["vdseff"])
        return {"igcs": igcs, "igcd": igcd}
    if path == "IGBINV":
        return {"igbinv": equations.body_inversion(values, at, channel["qia"])}
    return {"igbacc": equations.body_accumulation(values, at, channel["qi_acc"])}


def _is_tunnelling(terminals: TerminalCurrents, gate: FitWindow, among: Mask) -> bool:
    """Whether ig rises faster than the oxide's voltage. An offset is level, and a cable's leak is ohmic."""
    volts = terminals.oxide_volts
    devices = grouped(terminals.device, volts, gate.inside & among)
    steep = [
        rows.size
        for rows in devices
        if volts[rows[-1]] > 1.1 * volts[rows[0]]
        and np.polyfit(np.log(volts[rows]), np.log(np.abs(gate.measured[rows])), 1)[0] > _LEAST_POWER
    ]
    return sum(steep) >= FEWEST_POINTS


def _unseen_paths(
    terminals: TerminalCurrents, card: Values, inner: ChannelQuantities, found: list[FitWindow]
) -> dict[str, str]:
    """The paths that the data does not show, and why."""
    at, gate, on = terminals.at, found[0], terminals.gate > 0
    # At a high drain voltage hot carriers reach the gate too.
    calm = on & (terminals.drop <= LOW_DRAIN)
    calm = calm if (calm & terminals.valid).sum() >= FEWEST_POINTS else on
    faint, unseen = "too little of it rises above the noise", {}
    if not _is_tunnelling(terminals, gate, calm):
        unseen["IGC"] = faint
    if not _is_tunnelling(terminals, gate, ~on) and (
        "IGC" in unseen or np.unique(at.l[gate.inside]).size < 2
    ):
        unseen |= dict.fromkeys(("IGS", "IGD"), faint)
    if body := next((window for window in found if window.terminal == "ib"), None):
        sides = {"IGBINV": on, "IGBACC": ~on}
        return unseen | {path: faint for path, side in sides.items() if too_faint(body, side, at.w * at.l)}
    # Without ib the two are only a change of shape in ig. With a body contact, a wrong guess would also put
    # a current into the wrong terminal, so that asks for the host's exact charge.
    blurred = "without ib the data cannot tell it from the other paths"
    reached = (inner.quantities(card)["qia"][gate.inside] > 1.0).sum() >= FEWEST_POINTS / 2
    if "IGC" in unseen or not reached or (card["BULKMOD"] and "qia" not in inner.columns):
        unseen["IGBINV"] = blurred
    beyond = cmg.body_flat_band(card, at) - at.vgs + at.vbs
    if "PHIG" not in card or "IGS" in unseen or (gate.inside & (beyond > 0.2)).sum() < FEWEST_POINTS:
        unseen["IGBACC"] = blurred
    return unseen


def _without(window: FitWindow, terminals: TerminalCurrents, unseen: Mapping[str, str]) -> FitWindow:
    """``window``, less the rows of the paths that are switched off."""
    on, off = ("IGBINV", "IGBACC") if window.terminal == "ib" else ("IGC", "IGS")
    return window.without(np.where(terminals.gate > 0, on in unseen, off in unseen), TOO_FEW)


def _why_not_visible(terminals: TerminalCurrents) -> str:
    current = terminals.current["ig"][
        np.isfinite(terminals.current["ig"]) & (terminals.diode < terminals.noise("ig"))
    ]
    size = np.percentile(np.abs(current), 99) if current.size else 0.0
    largest, noise = (format_quantity(float(amperes), "A") for amperes in (size, terminals.noise("ig")))
    cause = f"ig stays under {largest}, within its noise of {noise} rms"
    if size > 10 * terminals.noise("ig"):
        cause = (
            f"ig reaches {largest}, over a noise of {noise}, but does not rise faster than the gate voltage"
        )
    return (
        f"Gate tunnelling is not visible: {cause}. Nothing was fitted. To see it, measure a "
        "device with a larger gate area, up to a higher gate voltage, on a sensitive range. If "
        "ig is large, suspect a short."
    )
