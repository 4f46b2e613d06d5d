"""One deadline for all of a request's waits, which another thread can cut short.

httpx's time-outs apply to each read, and so would let an oracle that drips its reply hold a job for ever.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from oracle_clients.errors import Interrupted

# Waits are cut into slices this long, which is how soon an interrupt is noticed.
SLICE_SECONDS = 0.05

T = TypeVar("T")


class Deadline:
    def __init__(self) -> None:
        self._end = 0.0
        self._interrupted = threading.Event()
        self._unless: threading.Event | None = None

    def start(self, seconds: float, unless: threading.Event | None = None) -> None:
        """Until `commit`, the event `unless` interrupts too: a request that was never sent has cost nothing."""
        self._end = time.monotonic() + seconds
        self._unless = unless

    def commit(self) -> None:
        self.next_slice()
        self._unless = None

    def shorten(self, seconds: float) -> None:
        self._end = min(self._end, time.monotonic() + seconds)

    def interrupt(self) -> None:
        self._interrupted.set()

    def next_slice(self) -> float:
        """How long to wait before asking again. Raises Interrupted or TimeoutError when waiting must end."""
        if self._interrupted.is_set() or (self._unless and self._unless.is_set()):
            raise Interrupted("interrupted")
        remaining = self._end - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        return min(remaining, SLICE_SECONDS)

    def run(self, operation: Callable[[], T], abort: Callable[[], None] | None = None) -> T:
        """Run in a thread what can't be done in slices. If time is up, `abort` ends it, or else it is left behind."""
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(operation())
            except Exception as error:
                outcome.set_exception(error)

        self.next_slice()
        threading.Thread(target=run, name="oracle-connection", daemon=True).start()
        try:
            while not outcome.done():
                wait([outcome], self.next_slice())
        finally:
            if abort and not outcome.done():
                abort()
                wait([outcome])
        return outcome.result()
