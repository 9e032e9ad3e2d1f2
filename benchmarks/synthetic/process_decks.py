"""Plain `ngspice -b` decks that measure any model text. They share no code with soifit.

A ``library`` is text that defines the models, such as a `.model` or an `.include` line. Voltages and currents
have the signs of a measurement, and a current is positive into its terminal.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SOI_PINS, BULK_PINS = "dgseb", "dgsb"  # e is the back gate
# The default gmin would load a floating body, and tighter transients stall at the gate's edges.
_DC = "reltol=1e-7 abstol=1e-18 vntol=1e-9 gmin=1e-20 itl1=500"
_PULSED = "reltol=1e-4 abstol=1e-14 vntol=1e-7 chgtol=1e-15 gmin=1e-20 method=gear"
_CHAIN = "reltol=1e-4 abstol=1e-13 vntol=1e-7 gmin=1e-20 itl1=500 method=gear"
_TIMEOUT = 600  # s
_LEAD_IN = 1e-6  # s of steady state before a pulse
_STAGES, _TIMED = 6, (2, 4)  # inverters in the chain, and the two outputs between which it is timed


def analyse(circuit, analysis, vectors):
    """Run one analysis in an empty folder. The result's rows are the swept value, and then the vectors."""
    control = ["set num_threads=1 numdgt=15 wr_singlescale", analysis, f"wrdata out {' '.join(vectors)}"]
    with tempfile.TemporaryDirectory() as folder:
        deck = ["deck", *circuit, ".control", *control, ".endc", ".end", ""]
        Path(folder, "deck.cir").write_text("\n".join(deck))
        # BSIMSOI writes this log anew for each instance, which takes longer than the analysis.
        Path(folder, "b4soiv1check.log").symlink_to(os.devnull)
        done = subprocess.run(
            ["ngspice", "-b", "-n", "deck.cir"], cwd=folder, capture_output=True, timeout=_TIMEOUT
        )
        if not Path(folder, "out").exists():
            raise RuntimeError((done.stdout + done.stderr).decode("latin-1")[-2000:])
        return np.loadtxt(Path(folder, "out"), ndmin=2).T


def currents(library, model, rows, *, pins=SOI_PINS, element="m", unit=1.0):
    """``rows`` with id, ig, is and ib at their w, l, temp and voltages. A missing voltage is 0 V.

    ``element`` is "x" for a sub-circuit, and ``unit`` [m] is the one in which the model takes its sizes.
    """
    rows, read = rows.reset_index(drop=True), [pin for pin in pins if pin != "e"]
    found = np.zeros((len(rows), len(read)))
    for (temp, w, length), part in rows.groupby(["temp", "w", "l"]):
        transistor = f"{element}1 {' '.join(pins)} {model} w={w / unit:.9g} l={length / unit:.9g}"
        circuit = [library, transistor, f".options temp={temp} {_DC}", "vrow row 0 0"]
        for pin in pins:
            # Each voltage is a table over the swept number of the row.
            levels = np.pad(part.get(f"v{pin}", np.zeros(len(part))), 1, "edge")
            table = ",".join(f"{row},{volts}" for row, volts in enumerate(levels, -1))
            circuit.append(f"b{pin} {pin} 0 v=pwl(v(row),{table})")
        swept = analyse(circuit, f"dc vrow 0 {len(part) - 1} 1", [f"i(b{pin})" for pin in read])
        found[part.index] = 0.0 - swept[1:].T
    return rows.assign(**{f"i{pin}": column for pin, column in zip(read, found.T, strict=True)})


def floating_curves(library, model, rows):
    """``rows`` with the id of a floating SOI device. All curves share their evenly spaced vd, from 0 V."""
    rows, parts = rows.reset_index(drop=True), []
    for temp, part in rows.groupby("temp"):
        curves = [curve for _, curve in part.groupby(["w", "l", "vg"])]
        drain = curves[0]["vd"].to_numpy()
        circuit = [library, f".options temp={temp} {_DC}", "vswept swept 0 0"]
        for at, curve in enumerate(curves):
            w, length, vg = curve[["w", "l", "vg"]].iloc[0]
            circuit += [f"m{at} d{at} g{at} 0 0 {model} w={w} l={length}", f"vg{at} g{at} 0 {vg}"]
            circuit.append(f"vd{at} swept d{at} 0")
        sweep = f"dc vswept 0 {drain[-1] + drain[1] / 2} {drain[1]}"
        found = analyse(circuit, sweep, [f"i(vd{at})" for at in range(len(curves))])[1:]
        parts += [curve.assign(id=current) for curve, current in zip(curves, found, strict=True)]
    return pd.concat(parts).sort_index()


def _pwl(times, levels):
    return "pwl(" + " ".join(f"{t:.15g} {v:.15g}" for t, v in zip(times, levels, strict=True)) + ")"


def pulsed_record(library, device, times, *, temp, vdd, vg_on, t_off, t_edge, r_sense):
    """The steady drain current, and the current at ``times`` after the gate has been at 0 V for ``t_off``.

    ``device`` is a line for a transistor between the nodes d, g and 0.
    """
    back = _LEAD_IN + t_off + t_edge
    corners = [0, _LEAD_IN, _LEAD_IN + t_edge, back - t_edge, back]
    # ngspice takes a step at each corner of a source, even an idle one.
    off = _LEAD_IN + np.geomspace(10 * t_edge, 0.98 * t_off, 200)
    steps = np.concatenate([[0], off, back + np.geomspace(times[0] / 10, times[-1], 800)])
    circuit = [
        library,
        device,
        f"vsupply supply 0 {vdd}",
        f"rsense supply d {r_sense}",
        f"vgate g 0 {_pwl(corners, [vg_on, vg_on, 0, 0, vg_on])}",
        f"vidle idle 0 {_pwl(steps, 0 * steps)}",
        f".options temp={temp} {_PULSED}",
    ]
    end = back + 1.01 * times[-1]
    t, current = analyse(circuit, f"tran 1u {end} 0 {end / 2000}", ["i(vsupply)"])
    if t[-1] < back + times[-1]:
        raise RuntimeError(f"The transient stopped at {t[-1]:g} s.")
    return -current[0], np.interp(back + times, t, -current)


def pulse_train(library, device, times, *, pulses, temp, vdd, vg_on, t_on, t_off, t_edge, r_sense):
    """The drain current at ``times`` in each pulse, a row a pulse. The gate rests at 0 V before the first."""
    period = t_on + t_off
    origins = _LEAD_IN + t_edge + period * np.arange(pulses)[:, None]
    on, off = (np.geomspace(3 * t_edge, 0.99 * phase, 60) for phase in (t_on, t_off))
    steps = np.append(0, origins + np.append(on, t_on + off))
    circuit = [
        library,
        device,
        f"vsupply supply 0 {vdd}",
        f"rsense supply d {r_sense}",
        f"vgate g 0 pulse(0 {vg_on} {_LEAD_IN} {t_edge} {t_edge} {t_on} {period})",
        f"vidle idle 0 {_pwl(steps, 0 * steps)}",
        f".options temp={temp} {_PULSED}",
    ]
    end = origins.max() + 1.001 * t_on
    t, current = analyse(circuit, f"tran 1u {end} 0 {period / 200}", ["i(vsupply)"])
    return np.interp(origins + times, t, -current, right=np.nan)


def _crossing_times(t, volts, level):
    before = np.flatnonzero((volts[:-1] > level) != (volts[1:] > level))
    share = (level - volts[before]) / (volts[before + 1] - volts[before])
    return t[before] + share * (t[before + 1] - t[before])


def chain_delays(library, vdd, temp, *, w, length, load):
    """The delay [s] of a floating inverter of nfet and pfet: at its first edge after rest, and its second."""
    edges = _pwl(np.array([0, 0.2, 0.23, 2.2, 2.23]) * 1e-9, [0, 0, vdd, vdd, 0])
    circuit = [library, f"vsupply supply 0 {vdd}", f"vinput out0 0 {edges}", f".options temp={temp} {_CHAIN}"]
    for stage in range(1, _STAGES + 1):
        gate, drain = f"out{stage - 1}", f"out{stage}"
        circuit += [
            f"mdown{stage} {drain} {gate} 0 0 nfet w={w} l={length}",
            f"mup{stage} {drain} {gate} supply 0 pfet w={2 * w} l={length}",
            f"cload{stage} {drain} 0 {load}",
        ]
    t, *outputs = analyse(circuit, "tran 0.5p 4.2n 0 0.5p", [f"v(out{stage})" for stage in _TIMED])
    early, late = (_crossing_times(t, volts, vdd / 2) for volts in outputs)
    first, second = (late - early) / (_TIMED[1] - _TIMED[0])
    return first, second
