"""Trials in ngspice, which reads the SPICE file as it is written."""

import os
import re
import shutil
from collections.abc import Mapping

import numpy as np

from soifit.blocks.trials import Pass, Points, Readings, Transient
from soifit.cards.export import number
from soifit.fitting.problem import Vector
from soifit.simulators.process import Rejected, Session
from soifit.support.errors import EquipmentError

_COMPLAINT = re.compile(r"(?i)warning|error|fatal|unrecognized|unknown|ignored|no such|aborted")
_TIGHT = "reltol=1e-10 abstol=1e-22 vntol=1e-12 gmin=1e-30"


class Ngspice:
    def __init__(self, session: Session, library: bytes) -> None:
        program = os.environ.get("SOIFIT_NGSPICE") or shutil.which("ngspice_con") or shutil.which("ngspice")
        if not program:
            raise EquipmentError(
                "ngspice is not installed. Install it (apt install ngspice, brew install ngspice, "
                "or from its "
                "website), and put it on the PATH or its path in SOIFIT_NGSPICE."
            )
        self._session, self._program = session, program
        (session.folder / "card.lib").write_bytes(library)
        version = re.search(r"ngspice-(\S+)", session.run(program, "--version"))
        if not version:
            raise EquipmentError(f"{program}: does not answer as ngspice does. Install ngspice again.")
        self.name = f"ngspice {version[1]}"

    def points(self, trial: Points) -> list[Readings]:
        return [self._pass(trial, one) for one in trial.passes]

    def _pass(self, trial: Points, changes: Pass) -> Readings:
        currents = {terminal: np.full(len(trial.table), np.nan) for terminal in trial.terminals}
        altered = {**trial.fixture, **changes.model}
        commands = [
            f"altermod {trial.model.name} {name.lower()} = {number(v)}" for name, v in altered.items()
        ]
        for _, group in trial.table.groupby("temp"):
            circuit = [f".options temp={number(group['temp'].iloc[0])} {_TIGHT}"]
            for row, point in zip(group.index, group.to_dict("records"), strict=True):
                circuit += [f"v{t}_{row} {t}_{row} 0 {number(point['v' + t])}" for t in trial.terminals]
                # BSIM warns of a junction whose perimeter is under its width.
                perimeters = dict.fromkeys(("pd", "ps"), 2 * point["w"])
                sizes = _values(
                    {**{name: point[name] for name in trial.sizes}, **perimeters, **changes.instance}
                )
                circuit.append(
                    f"m{row} {' '.join(f'{t}_{row}' for t in trial.terminals)} {trial.model.name} {sizes}"
                )
            found = self._run(circuit, [*commands, "op"])
            for terminal, values in currents.items():
                values[group.index] = [-found[f"i(v{terminal}_{row})"][0] for row in group.index]
        return currents

    def transient(self, trial: Transient) -> tuple[Vector, Vector, Vector]:
        end = trial.corners[-1]
        circuit = [
            *(f"x{place} d g 0 b {model.name}" for place, model in enumerate(trial.models)),
            f"vdd {'top' if trial.r_sense else 'd'} 0 {number(trial.vdd)}",
            *[f"rsense top d {number(trial.r_sense)}"] * bool(trial.r_sense),
            f"vg g 0 pwl({_pairs(trial.corners, trial.gate)})",
            f"vmarks marks 0 pwl(0 0 {_pairs(trial.marks, 0 * trial.marks)})",
            ".options reltol=1e-6 method=gear itl1=500",
        ]
        found = self._run(circuit, [f"tran {number(end / 1e6)} {number(end)} 0 {number(end / 1e3)}"])
        if found["time"][-1] < 0.999 * end:
            raise Rejected(*self._session.complaints, f"The transient stopped at {found['time'][-1]:g} s.")
        return found["time"], -found["i(vdd)"], found["v(b)"]

    def _run(self, circuit: list[str], commands: list[str]) -> dict[str, Vector]:
        control = ["set num_threads=1", "set filetype=binary", *commands, "write out.raw all", "quit"]
        deck = ["soifit verify", ".include card.lib", *circuit, ".control", *control, ".endc", ".end", ""]
        (self._session.folder / "trial.cir").write_text("\n".join(deck), "ascii")
        log = self._session.run(self._program, "-n", "-b", "trial.cir")
        self._session.complaints += [
            line.strip()[:120] for line in log.splitlines() if _COMPLAINT.search(line)
        ]
        return self._session.results("out.raw", log)


def _values(values: Mapping[str, float]) -> str:
    return " ".join(f"{name}={number(value)}" for name, value in values.items())


def _pairs(times: Vector, levels: Vector) -> str:
    return "\n+ ".join(f"{number(t)} {number(level)}" for t, level in zip(times, levels, strict=True))
