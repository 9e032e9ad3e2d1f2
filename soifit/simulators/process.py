"""Running a simulator within a time limit, and reading its raw files."""

import logging
import queue
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from soifit.fitting.problem import Vector
from soifit.support.errors import EquipmentError

_log = logging.getLogger(__name__)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CAUSE = re.compile(r"(?i)fatal|singular matrix")
_SEQUEL = re.compile(r"(?i)checkvalid|zero length|gmin|stepping|no such vector|less than W")
_LAST_WORDS = 300  # characters of a log that a message quotes


class Rejected(Exception):
    """The simulator ran, and gave no result for the files. The arguments are its complaints."""


def most_telling(complaints: Iterable[str]) -> str:
    """The few complaints that name a cause, before those that only follow from it."""
    ranked = sorted(complaints, key=lambda line: (not _CAUSE.search(line), bool(_SEQUEL.search(line))))
    return " ".join(ranked[:3])


def last_words(log: str) -> str:
    return " ".join(log.split())[-_LAST_WORDS:] or "It printed nothing."


@dataclass
class Session:
    """A folder to work in. Netlists name only the files in it, never a path of the user's."""

    folder: Path
    timeout: float
    exits: ExitStack = field(default_factory=ExitStack)
    complaints: list[str] = field(default_factory=list)

    def write(self, name: str, deck: Iterable[str]) -> None:
        text = "\n".join([*deck, ""])
        _log.debug("Deck %s:\n%s", name, text)
        (self.folder / name).unlink(missing_ok=True)  # overwriting a file makes some disks wait for it
        (self.folder / name).write_bytes(text.encode("latin-1"))

    def start(self, *command: str) -> "Program":
        """A program that keeps running until the session ends."""
        return self.exits.enter_context(Program(command, self.folder, self.timeout))

    def run(self, *command: str) -> str:
        """Run a program to its end, and return what it printed."""
        with Program(command, self.folder, self.timeout) as program:
            return program.ask("", until=None)

    def results(self, name: str, log: str | None = None) -> dict[str, Vector]:
        """The real vectors of a binary raw file, which is then removed.

        Without a file there are none; or, given the simulator's ``log``, that raises Rejected.
        """
        path = self.folder / name
        head, _, data = (path.read_bytes() if path.exists() else b"").partition(b"Binary:\n")
        path.unlink(missing_ok=True)
        names = re.findall(r"(?m)^\s+\d+\s+(\S+)", head.decode(errors="replace").partition("\nVariables:")[2])
        if not names or len(data) < 8 * len(names):
            if log is not None:
                raise Rejected(*self.complaints or [last_words(log)])
            return {}
        table = np.frombuffer(data, np.float64, len(data) // (8 * len(names)) * len(names))
        return dict(zip(names, table.reshape(-1, len(names)).T, strict=True))


@contextmanager
def new_session(timeout: float) -> Iterator[Session]:
    """``timeout`` [s] bounds each run of a simulator."""
    with tempfile.TemporaryDirectory(prefix="soifit-") as folder, ExitStack() as exits:
        yield Session(Path(folder), timeout, exits)


class Program:
    """A running simulator. A thread reads its output, since a pipe cannot time out on Windows."""

    def __init__(self, command: tuple[str, ...], folder: Path, timeout: float) -> None:
        self._name, self._timeout = Path(command[0]).name, timeout
        try:
            self._process = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
        except OSError as error:
            message = f"{command[0]}: cannot be started: {error.strerror}. Install it again."
            raise EquipmentError(message) from error
        self._farewell = ""  # what it printed as it ended
        self._output: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            while chunk := stream.read1():  # type: ignore[attr-defined]
                self._output.put(chunk)
        self._output.put(b"")

    def ask(self, text: str, until: str | None) -> str:
        """Send ``text``, and return what is printed up to the line ``until``, or else to the end."""
        assert self._process.stdin
        with suppress(OSError):  # a program that has ended is reported below
            self._process.stdin.write(text.encode())
            self._process.stdin.flush() if until else self._process.stdin.close()
        received, deadline, chunk = bytearray(), time.monotonic() + self._timeout, b" "
        while chunk and not (until and received[-len(until) - 2 :].rstrip().endswith(until.encode())):
            try:
                chunk = self._output.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                self._process.kill()
                raise EquipmentError(
                    f"{self._name} did not finish within {self._timeout:g} s. Give it fewer points, or more "
                    "time with --timeout if the command has that option. "
                    f"Its last output: {last_words(received.decode('latin-1'))}"
                ) from None
            received += chunk
        printed = _COLOUR.sub("", received.decode("latin-1"))
        _log.debug("%s was sent:\n%s\nIt printed:\n%s", self._name, text, printed)
        if not chunk:
            self._output.put(b"")
            printed = self._farewell = self._farewell or printed
            if self._process.wait() < 0:
                raise EquipmentError(
                    f"{self._name} crashed, with signal {-self._process.returncode}. Check the model file, "
                    f"or install {self._name} again. Its last output: {last_words(printed)}"
                )
            if until:
                raise Rejected(last_words(printed))
        return printed

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()
