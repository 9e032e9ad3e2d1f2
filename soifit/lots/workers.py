"""Running tasks in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

from soifit.support.errors import SoifitError

Label = TypeVar("Label")
Answer = TypeVar("Answer")
Task = tuple[Label, tuple[Any, ...]]  # what the caller knows it by, and the function's arguments

CRASHED = "The process that worked on it died, also when it was tried again. It may have run out of memory."
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED = 3  # tasks a worker: enough that none waits, and few enough that a lot is never all in memory


@dataclass(frozen=True)
class Failure:
    """Stands for the answer of a task that gave none."""

    reason: str


def guarded(function: Callable[..., Answer], *arguments: Any) -> Answer | Failure:
    try:
        return function(*arguments)
    except SoifitError as error:
        return Failure(" ".join(str(error).split()))
    except Exception as error:  # whatever one die's data provokes, the other dies go on
        return Failure(f"soifit could not cope with this data ({type(error).__name__}: {error}).")


class Workers:
    """Runs each task in this process. Subclasses spread them out."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return

    def each(
        self, function: Callable[..., Answer], tasks: Iterable[Task[Label]]
    ) -> Iterator[tuple[Label, Answer | Failure]]:
        """Each task's answer, as they finish. ``tasks`` is drawn from only as workers come free."""
        for label, arguments in tasks:
            yield label, guarded(function, *arguments)

    def all(
        self, function: Callable[..., Answer], arguments: Iterable[tuple[Any, ...]]
    ) -> list[Answer | Failure]:
        """The answers in the order of the ``arguments``."""
        answers = dict(self.each(function, enumerate(arguments)))
        return [answers[place] for place in range(len(answers))]


def completed(
    submit: Callable[[tuple[Any, ...]], "Future[Any]"], tasks: Iterable[Task[Label]], room: Callable[[], int]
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
    """Fresh interpreters, which unlike multiprocessing's do not run the user's script again."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._start()

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._count, initializer=_settle_in, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(kill_workers=True)

    def each(
        self, function: Callable[..., Answer], tasks: Iterable[Task[Label]]
    ) -> Iterator[tuple[Label, Answer | Failure]]:
        suspects = []

        def submit(arguments: tuple[Any, ...]) -> "Future[Any]":
            try:
                future: Future[Any] = self._pool.submit(guarded, function, *arguments)
            except BrokenExecutor:
                self._pool.shutdown(kill_workers=True)
                self._pool = self._start()
                future = self._pool.submit(guarded, function, *arguments)
            return future

        for task, future in completed(submit, tasks, lambda: _QUEUED * self._count):
            if future.exception():
                suspects.append(task)
            else:
                yield task[0], future.result()
        # A dying process takes all the tasks under way with it. Run alone, only the culprit fails again.
        for task, future in completed(submit, suspects, lambda: 1):
            yield task[0], Failure(CRASHED) if future.exception() else future.result()


def local_workers(wanted: int | None) -> Workers:
    """``wanted`` processes, or one for each core that this process may use."""
    from loky import cpu_count

    count = wanted or cpu_count()
    return Processes(count) if count > 1 else Workers()


def _settle_in(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent deals with it
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot dismiss its workers."""
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)
