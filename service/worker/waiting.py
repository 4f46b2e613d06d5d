"""When a run has waited enough for its answers, and when one that only waits gives up its place."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_CROWDED_SECONDS = 0.5  # in a full worker, a job whose answers come faster than this keeps its place
# Of the time that a quorum took. A call that misses it narrowly would cost its oracle the whole of the next round.
_GRACE = 0.2


@dataclass(eq=False)
class Idle(Exception):
    """The run has nothing to do but wait for the answers to so many calls."""

    calls: int
    next_poll: float | None = None  # if some have tickets: by `time.time`
    has_more_to_ask: bool = False  # an answer has come, and its oracle's next call has not been made


class Wait:
    """What a run still waits for. Its threads share it, and a late call stays in it from one round to the next."""

    def __init__(self) -> None:
        self.left_off: Idle | None = None  # once it has stopped polling in order to park
        self._changed = threading.Condition()
        self._awaited: set[int] = set()  # the numbers of the calls that have been made
        self._new: set[int] = set()  # those of this round
        self._needed = 0
        self._answered: set[int] = set()
        self._patience_seconds = 0.0
        self._began = self._last_answer = time.time()
        self._ends_at = math.inf

    def is_made(self, number: int) -> bool:
        return number in self._awaited

    def begin(self, numbers: Iterable[int], needed: int, patience_seconds: float) -> None:
        """A round, which needs so many of these calls answered."""
        with self._changed:
            earlier, self._awaited = self._awaited, set(numbers)
            self._new, self._needed = self._awaited - earlier, needed
            self._answered &= self._awaited
            self._patience_seconds, self._ends_at = patience_seconds, math.inf
            self._began = self._last_answer = time.time()

    @property
    def unanswered(self) -> int:
        """How many more answers the round needs."""
        return max(self._needed - len(self._answered), 0)

    def answered(self, numbers: Iterable[int]) -> None:
        with self._changed:
            self._answered.update(self._awaited.intersection(numbers))
            self._last_answer = time.time()
            self._changed.notify()

    def seconds_left(self) -> float:
        """Infinite until the round has the answers that it needs."""
        with self._changed:
            if self.unanswered:
                return math.inf
            now = time.time()
            self._ends_at = min(self._ends_at, now + _GRACE * (now - self._began))
            return 0.0 if self._new <= self._answered else self._ends_at - now

    def until_news(self, seconds: float, has_failed: Callable[[], object]) -> None:
        with self._changed:
            if not has_failed() and (left := self.seconds_left()) > 0:
                self._changed.wait(min(seconds, left))

    def wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def is_too_long(self, until: float, *, crowded: bool) -> bool:
        patience = min(self._patience_seconds, _CROWDED_SECONDS) if crowded else self._patience_seconds
        return self.unanswered > 0 and until - self._last_answer > patience
