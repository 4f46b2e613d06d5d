"""When a run that only waits, for takers or for tickets, gives up its place."""

import threading
import time
from dataclasses import dataclass, field

_CROWDED_SECONDS = 0.5  # in a full worker, a job whose answers come faster than this keeps its place


@dataclass(eq=False)
class Idle(Exception):
    """The run has nothing to do but wait for the answers to so many calls."""

    calls: int
    next_poll: float | None = None  # if some have tickets: by `time.time`
    has_more_to_ask: bool = False  # an answer has come, and its oracle's next call has not been made


@dataclass
class Wait:
    """What a round of calls still waits for. Its threads share it."""

    unanswered: int
    patience_seconds: float
    asking: set[int] = field(default_factory=set)  # the oracles with URLs that have calls left
    last_answer: float = field(default_factory=time.time)
    left_off: Idle | None = None  # once it has stopped polling in order to park
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def answered(self, calls: int) -> None:
        with self._lock:
            self.unanswered -= calls
            self.last_answer = time.time()

    def is_too_long(self, until: float, *, crowded: bool) -> bool:
        patience = min(self.patience_seconds, _CROWDED_SECONDS) if crowded else self.patience_seconds
        return until - self.last_answer > patience
