"""The calls that an app is computing or has lately answered, so that a repeat or a poll finds its own."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field

from cutplane.errors import TryLater
from cutplane.kit.results import Answered, Result
from cutplane.kit.unfetched import Unfetched

TICKET_SECONDS = 2.0  # a call that is older than this is answered with a ticket
_CLOSING_SECONDS = 0.5
MOST_CALLS = 10_000
MOST_BYTES = 64 * 2**20


@dataclass
class RecentCall:
    future: Future[Result]
    started: float = field(default_factory=time.monotonic)
    withdrawn: bool = False  # its ticket was deleted, but a repeat of the call may still join it
    fetched: bool = False
    waiters: set[Callable[[], None]] = field(default_factory=set)

    def can_be_joined(self, is_valid: Callable[[Result], bool]) -> bool:
        if self.future.cancelled():
            return False
        return not self.future.done() or is_valid(self.future.result())

    def wake_waiters(self) -> None:
        for wake in list(self.waiters):
            wake()


class RecentCalls:
    """By ticket, in bounded memory. A reply is kept until it is fetched, and then for a while in case that failed.

    Slow calls have room of their own for that, so that no run of quick ones displaces them.
    """

    def __init__(self) -> None:
        self._running: dict[str, RecentCall] = {}
        self._unfetched = Unfetched()
        self._quick = _Finished()
        self._slow = _Finished()
        self._lock = threading.RLock()  # a future that is done already runs its callback at once

    def find(self, ticket: str) -> RecentCall | None:
        with self._lock:
            if (reply := self._unfetched.get(ticket)) is not None:
                waited = RecentCall(Future(), started=-math.inf)  # it counts as slow, since its caller did not stay
                waited.future.set_result(Answered(reply))
                return waited
            return self._running.get(ticket) or self._slow.get(ticket) or self._quick.get(ticket)

    def join_or_start(
        self, ticket: str, start: Callable[[], Future[Result]], is_valid: Callable[[Result], bool]
    ) -> RecentCall:
        """A call that ended badly is computed again, since the function may have been fixed."""
        with self._lock:
            entry = self.find(ticket)
            if entry and entry.can_be_joined(is_valid):
                entry.withdrawn = False
                return entry
            if len(self._running) >= MOST_CALLS:
                raise TryLater(f"{MOST_CALLS:,} calls are waiting already")
            self.forget(ticket)
            if not self._unfetched.make_room():
                raise TryLater("there is no room for another reply until earlier ones are fetched")
            self._running[ticket] = started = RecentCall(start())
            started.future.add_done_callback(lambda _: self._finish(ticket, started))
            return started

    def fetch(self, ticket: str, entry: RecentCall) -> Result:
        """The result of a call that is done, for a caller who is there to receive it."""
        with self._lock:
            entry.fetched = True
            self._release(ticket, entry)
        return entry.future.result()

    def withdraw(self, ticket: str, entry: RecentCall) -> None:
        with self._lock:
            entry.withdrawn = True
            entry.future.cancel()
            self._release(ticket, entry)

    def forget(self, ticket: str) -> None:
        with self._lock:
            self._running.pop(ticket, None)
            self._unfetched.remove(ticket)
            self._quick.remove(ticket)
            self._slow.remove(ticket)

    def close(self) -> None:
        """Begin no call that is waiting, and after a moment let go of the requests for those that have begun."""
        with self._lock:
            begun = [entry for entry in list(self._running.values()) if not entry.future.cancel()]
        wait([entry.future for entry in begun], _CLOSING_SECONDS)
        for entry in begun:
            entry.wake_waiters()

    def _finish(self, ticket: str, entry: RecentCall) -> None:
        with self._lock:
            if self._running.get(ticket) is entry:
                del self._running[ticket]
                if not entry.future.cancelled():
                    self._keep(ticket, entry)
        entry.wake_waiters()

    def _release(self, ticket: str, entry: RecentCall) -> None:
        if ticket in self._unfetched:
            self._unfetched.remove(ticket)
            self._keep(ticket, entry)

    def _keep(self, ticket: str, entry: RecentCall) -> None:
        result = entry.future.result()
        if isinstance(result, Answered) and not (entry.fetched or entry.withdrawn):
            self._unfetched.add(ticket, result.json)
        else:
            was_slow = time.monotonic() - entry.started >= TICKET_SECONDS
            (self._slow if was_slow else self._quick).add(ticket, entry)


class _Finished:
    """Drops the oldest entries when it is full, but never the newest."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, RecentCall] = OrderedDict()
        self._bytes = 0

    def get(self, ticket: str) -> RecentCall | None:
        return self._entries.get(ticket)

    def add(self, ticket: str, entry: RecentCall) -> None:
        self._entries[ticket] = entry
        self._bytes += _size(entry)
        while len(self._entries) > 1 and (len(self._entries) > MOST_CALLS or self._bytes > MOST_BYTES):
            self.remove(next(iter(self._entries)))

    def remove(self, ticket: str) -> None:
        if entry := self._entries.pop(ticket, None):
            self._bytes -= _size(entry)


def _size(entry: RecentCall) -> int:
    result = entry.future.result()
    return len(result.json if isinstance(result, Answered) else result.message)
