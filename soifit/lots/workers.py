"""Running tasks in this process, on this machine's cores, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

from numpy.linalg import LinAlgError

from soifit.support.errors import EXIT_BUG, InputError, SoifitError

Label = TypeVar("Label")
Answer = TypeVar("Answer")
Task = tuple[Label, tuple[Any, ...]]  # what the caller knows it by, and the function's arguments
Tasks = Iterable[Task[Label]]

CRASHED = (
    "The process for this task crashed, and crashed again on a second try. It may have run out of memory."
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED = 3  # tasks per worker: enough that none waits, and few enough that a lot is never all in memory
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    """Why a task gave no answer. A programming error has a ``traceback``, as text for the parent process."""

    reason: str
    traceback: str = ""


class Bug(SoifitError):
    """Nothing could be done, because of a programming error in a task."""

    exit_code = EXIT_BUG


Answers = Iterator[tuple[Label, Answer | Failure]]


def failure_of(error: BaseException) -> Failure:
    """Tell bad input, a numerical failure and a bug of ours apart."""
    if isinstance(error, SoifitError):
        return Failure(" ".join(str(error).split()))
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, LinAlgError | FloatingPointError | OverflowError):
        return Failure(f"A calculation failed on this data ({cause}). Check the data with `soifit show`.")
    advice = "Please run the command again with --debug, and report what it prints."
    reason = f"soifit has a bug here, and your data is not to blame ({cause}). {advice}"
    return Failure(reason, "".join(traceback.format_exception(error)))


def run_task(function: Callable[..., Answer], *arguments: Any) -> Answer | Failure:
    try:
        return function(*arguments)
    except Exception as error:  # whatever happens to one die, the other dies go on
        return failure_of(error)


class Workers:
    """Runs each task in this process. Subclasses spread them out."""

    bug = ""  # the reason of the first task that failed by a programming error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return

    def each(self, function: Callable[..., Answer], tasks: Tasks[Label]) -> Answers[Label, Answer]:
        """Each task's answer, as they finish. ``tasks`` is drawn from only as workers come free."""
        for label, answer in self._run(function, tasks):
            if isinstance(answer, Failure) and answer.traceback:
                _log.debug("A task failed here:\n%s", answer.traceback)
                self.bug = self.bug or answer.reason
            yield label, answer

    def _run(self, function: Callable[..., Answer], tasks: Tasks[Label]) -> Answers[Label, Answer]:
        return ((label, run_task(function, *arguments)) for label, arguments in tasks)

    @contextmanager
    def blaming_bugs(self) -> Iterator[None]:
        """Once a task has met a bug, the input is not to blame if nothing usable is left."""
        try:
            yield
        except InputError as error:
            if self.bug:
                raise Bug(self.bug) from error
            raise

    def all(
        self, function: Callable[..., Answer], arguments: Iterable[tuple[Any, ...]]
    ) -> list[Answer | Failure]:
        """The answers in the order of the ``arguments``."""
        answers = dict(self.each(function, enumerate(arguments)))
        return [answers[place] for place in range(len(answers))]


def completed(
    submit: Callable[[tuple[Any, ...]], "Future[Any]"], tasks: Tasks[Label], room: Callable[[], int]
) -> Iterator[tuple[Task[Label], "Future[Any]"]]:
    """Tasks with their finished futures, keeping no more than ``room()`` under way."""
    waiting = iter(tasks)
    running: dict[Future[Any], Task[Label]] = {}
    while True:
        for task in islice(waiting, max(room() - len(running), 0)):
            running[submit(task[1])] = task
        if not running:
            return
        # Without a timeout, Windows would not see Ctrl-C.
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


class Processes(Workers):
    """A pool of loky's processes. Unlike those of multiprocessing, they do not rerun the user's script."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._start()

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._count, initializer=_initialize_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(kill_workers=True)

    def _run(self, function: Callable[..., Answer], tasks: Tasks[Label]) -> Answers[Label, Answer]:
        suspects = []

        def submit(arguments: tuple[Any, ...]) -> "Future[Any]":
            try:
                future: Future[Any] = self._pool.submit(run_task, function, *arguments)
            except BrokenExecutor:
                self._pool.shutdown(kill_workers=True)
                self._pool = self._start()
                future = self._pool.submit(run_task, function, *arguments)
            return future

        for task, future in completed(submit, tasks, lambda: _QUEUED * self._count):
            if future.exception():
                suspects.append(task)
            else:
                yield task[0], future.result()
        # A dying process takes all the tasks under way with it. Run alone, only the culprit fails again.
        for task, future in completed(submit, suspects, lambda: 1):
            if error := future.exception():
                yield task[0], Failure(CRASHED) if isinstance(error, BrokenExecutor) else failure_of(error)
            else:
                yield task[0], future.result()


def local_workers(wanted: int | None) -> Workers:
    """``wanted`` processes, or one for each core that this process may use."""
    from loky import cpu_count

    count = wanted or cpu_count()
    return Processes(count) if count > 1 else Workers()


def _initialize_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent deals with it
    if os.name == "posix":
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    """End this worker when its parent is gone, because a killed parent cannot stop it."""
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)
