"""ngspice, as one process that stays alive: a fit changes a model's values thousands of times."""

import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from soifit.cards.export import number
from soifit.fitting.problem import Vector
from soifit.simulators.circuits import ModelValues, PlacedDevice, Pulses, RowSimulator, RowSweep
from soifit.simulators.process import Rejected, Session, last_words
from soifit.support.errors import EquipmentError

_COMPLAINT = re.compile(
    r"(?im)^.*(?:warning|error|fatal|unrecognized|unknown|ignored|no such|aborted|undefined|too small).*$"
)
# The BSIM models write these anew in every analysis, which can take longer than the analysis itself.
_CHECK_LOGS = ("b4soiv1check.log", "b4soicheck.log", "bsim4.out", "bsim4v5.out", "bsim4v6.out", "bsim4v7.out")
_DONE = "soifit-is-waiting"
# Left interactive, ngspice would wait for an answer when a parameter is undefined.
_SETTINGS = "set num_threads=1 filetype=binary numdgt=15 nomoremode norefvalue\nunset interactive"
# Each is tried if the one before does not converge. The default gmin, 1 pS, would load a floating body. The
# tightest abstol lies under the rounding of a model with inner resistors. Stepping can take minutes.
_DIRECT, _STEPPING = "itl1=200 itl2=60 gminsteps=0 srcsteps=0", "itl1=500 itl2=200 gminsteps=1 srcsteps=1"
DC_OPTIONS = (
    f"reltol=1e-7 abstol=1e-17 vntol=1e-9 gmin=1e-22 {_DIRECT}",
    f"reltol=1e-7 abstol=1e-14 vntol=1e-9 gmin=1e-22 {_DIRECT}",
    f"reltol=1e-7 abstol=1e-14 vntol=1e-9 gmin=1e-20 {_STEPPING}",
    f"reltol=1e-5 abstol=1e-11 vntol=1e-7 gmin=1e-20 {_STEPPING}",
)
_DIRECT_OPTIONS = 2
# Each is tried if the one before stops early. Tighter tolerances than these stall at the gate's edges.
_GEAR = "gmin=1e-20 itl1=500 gminsteps=1 srcsteps=1 method=gear"
TRANSIENT_OPTIONS = (
    f"reltol=1e-4 abstol=1e-14 vntol=1e-7 chgtol=1e-15 itl4=50 {_GEAR}",
    f"reltol=1e-3 abstol=1e-13 vntol=1e-6 chgtol=1e-14 itl4=200 {_GEAR}",
)
# ngspice's last resort for an operating point is a transient. A floating body may need it, but on a fit's
# trial far from the data it can take minutes.
_NO_LAST_RESORT, _LAST_RESORT = "optran 1 0 0 0 0 0", "optran 1 1 1 100n 10u 0"


class Ngspice:
    def __init__(self, session: Session) -> None:
        program = os.environ.get("SOIFIT_NGSPICE") or shutil.which("ngspice_con") or shutil.which("ngspice")
        if not program:
            raise EquipmentError(
                "ngspice is not installed. Install it (apt install ngspice, brew install ngspice, or from "
                "its website), and put it on the PATH or its path in SOIFIT_NGSPICE."
            )
        self.session, self._program = session, session.start(program, "-n", "-p")
        for name in _CHECK_LOGS:
            with suppress(OSError):
                (session.folder / name).symlink_to(os.devnull)
        self.owner: object = None  # of the circuit that is loaded
        self.altered: dict[tuple[str, str], float] = {}
        try:
            greeting = self._program.ask(f"{_SETTINGS}\nversion -s\necho {_DONE}\n", _DONE)
        except Rejected:
            greeting = ""
        if not (version := re.search(r"ngspice-(\S+)", greeting)):
            raise EquipmentError(f"{program}: does not answer as ngspice does. Install ngspice again.")
        self.name = f"ngspice {version[1]}"

    def send(self, commands: Iterable[str]) -> str:
        """Run commands, and return what they printed. They must hold no text of the user's."""
        # From a file: through the pipe, both sides could block on a long exchange.
        self.session.write("commands.cir", ["*ng_script", ".control", *commands, ".endc"])
        log = self._program.ask(f"source commands.cir\necho {_DONE}\n", _DONE).rpartition(_DONE)[0]
        complaints = (line.strip()[:200] for line in _COMPLAINT.findall(log))
        self.session.complaints[:] = dict.fromkeys([*self.session.complaints, *complaints])
        return log

    def load(self, lines: Iterable[str], owner: object = None) -> str:
        """Replace the circuit. Raises Rejected if ngspice cannot read it."""
        self.session.write("deck.cir", ["soifit", *lines, "vloaded loaded 0 1", ".end"])
        removal = [] if self.owner is None else ["remcirc"]
        self.owner, self.altered = owner or self, {}
        log = self.send([*removal, "source deck.cir", "print @vloaded[dc]"])
        if "@vloaded[dc] = " not in log or re.search(r"(?m)^Error on line", log):
            start = re.search(r"(?im)^.*(error|undefined|netlist line)", log)
            said = re.split(r"(?m)^.*vloaded", log[start.start() :])[0] if start else ""
            no_bin = ["So no bin of the model covers a size of the data."] if "valid modelname" in log else []
            raise Rejected(" ".join(said.split())[:400] or last_words(log), *no_bin)
        return log

    def alterations(self, values: ModelValues) -> list[str]:
        """The commands that bring the loaded models to ``values``."""
        changed = {key: value for key, value in values.items() if self.altered.get(key) != value}
        self.altered |= changed
        return [f"altermod {model} {name.lower()} = {number(v)}" for (model, name), v in changed.items()]

    def transient(
        self, lines: Sequence[str], pulses: Pulses, options: str, values: ModelValues, place: str = ""
    ) -> dict[str, Vector]:
        """Drive the nodes d and g of ``lines``, each followed by ``place``. The supply is the source vdd."""
        end, drain = pulses.corners[-1], f"d{place}"
        circuit = [
            f"vdd {'top' if pulses.r_sense else drain} 0 {number(pulses.vdd)}",
            f"rsense top {drain} {number(pulses.r_sense)}" if pulses.r_sense else "",
            f"vg g{place} 0 pwl({_pairs(pulses.corners, pulses.gate)})",
            f"vmarks marks 0 pwl(0 0 {_pairs(pulses.marks, 0 * pulses.marks)})",
        ]
        self.load([*lines, *circuit])
        steps = f"{number(min(end / 1e6, pulses.longest_step))} {number(end)} 0 {number(pulses.longest_step)}"
        run = [f"set temp={number(pulses.temp)} {options}", f"tran {steps}", "write out.raw all"]
        log = self.send([*self.alterations(values), *run, "destroy all"])
        found = self.session.results("out.raw")
        if (reached := found["time"][-1] if "time" in found else 0.0) < 0.999 * end:
            raise Rejected(f"The transient stopped at {reached:g} s.", *_COMPLAINT.findall(log)[-3:])
        return found


class NgspiceRows(RowSimulator):
    """One instance for each device, whose voltages are tables over the swept number of the step."""

    def __init__(
        self,
        ngspice: Ngspice,
        shared: Sequence[str],
        devices: Sequence[PlacedDevice],
        table: pd.DataFrame,
        options: Sequence[str] = DC_OPTIONS,
    ) -> None:
        super().__init__(shared, devices, table)
        self._ngspice, self._options = ngspice, options
        self._is_settled = False
        self._sources: dict[tuple[int, str], str] = {}

    def _load(self, sweep: RowSweep) -> None:
        lines, self._sources = [*self.shared, "vstep step 0 0"], {}
        for place in sweep.rows:
            lines += self.devices[place].lines
            for terminal in self.devices[place].terminals:
                node, levels = (
                    f"{terminal}_{place}",
                    sweep.levels(place, self.table["v" + terminal].to_numpy()),
                )
                if np.ptp(levels):
                    # A step more at each end keeps rounding from leaving the table.
                    padded = np.pad(levels, 1, "edge").tolist()
                    table = ",".join(f"{step},{level!r}" for step, level in enumerate(padded, -1))
                    lines.append(f"b{node} {node} 0 v=pwl(v(step),{table})")
                else:
                    lines.append(f"v{node} {node} 0 {number(levels[0])}")
                self._sources[place, terminal] = lines[-1].partition(" ")[0]
        self._ngspice.load(lines, owner=sweep)

    def run(self, sweep: RowSweep, variants: Sequence[ModelValues]) -> list[dict[tuple[int, str], Vector]]:
        # Only a new load takes a value back: some models act on whether it was given at all.
        if self._ngspice.owner is not sweep or self._ngspice.altered.keys() - variants[0].keys():
            self._load(sweep)
        jobs = [(variant, *run) for variant in variants for run in sweep.runs]
        found: list[dict[str, Vector]] = [{} for _ in jobs]
        pending = list(range(len(jobs)))
        for level, options in enumerate(self._options):
            commands = [f"set {options}"]
            for job in pending:
                variant, temp, first, count = jobs[job]
                commands += [*self._ngspice.alterations(variant), f"set temp={number(temp)}"]
                commands += [f"dc vstep {first} {first + count - 1} 1", f"write {job}.raw all", "destroy all"]
            self._ngspice.send([_NO_LAST_RESORT, *commands, _LAST_RESORT] if self._is_settled else commands)
            for job in pending:
                found[job] = max(found[job], self._ngspice.session.results(f"{job}.raw"), key=_steps)
            if not (pending := [job for job in pending if _steps(found[job]) < jobs[job][-1]]):
                # A fit goes on with what served at its start: values that need more are far from the data.
                if not self._is_settled and variants[0]:
                    self._options = self._options[level : max(level + 1, _DIRECT_OPTIONS)]
                break
        self._is_settled |= bool(variants[0])
        return [
            {key: vectors[f"i({source})"] for key, source in self._sources.items()} if _steps(vectors) else {}
            for vectors in found
        ]


def _steps(vectors: Mapping[str, Vector]) -> int:
    return vectors["v(step)"].size if "v(step)" in vectors else 0


def assignments(values: Mapping[str, float]) -> str:
    return " ".join(f"{name.lower()}={number(value)}" for name, value in values.items())


def _pairs(times: Vector, levels: Vector) -> str:
    return "\n+ ".join(f"{number(t)} {number(level)}" for t, level in zip(times, levels, strict=True))
