"""The virtual bench's time, and the way in which a simulator's failure stops its run."""

import threading
from datetime import datetime, timedelta

from soifit.bench.clock import Clock
from soifit.support.errors import SoifitError


class SkippingClock(Clock):
    """Time passes only when the host waits or an instrument works, and then at once."""

    def __init__(self) -> None:
        super().__init__()
        self._time, self._lock = 0.0, threading.Lock()
        self._began = super().date()
        self._failure: SoifitError | None = None

    def fail(self, error: SoifitError) -> None:
        """Stop the run where a signal would: before its next command, and so before it stores a reading."""
        self._failure = self._failure or error

    @property
    def is_stopping(self) -> bool:
        return self._interrupted or self._failure is not None

    def check(self) -> None:
        super().check()
        if self._failure and self._mode != "shielded":
            raise self._failure

    def date(self) -> datetime:
        return self._began + timedelta(seconds=self._time)

    def now(self) -> float:
        return self._time

    def advance(self, seconds: float) -> None:
        with self._lock:
            self._time += seconds
