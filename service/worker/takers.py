"""A run's calls to the oracles that fetch them. The API journals their answers, and the run reads them from there."""

import time
from collections.abc import Callable, Set

from redis import Redis

from service.store import journal
from service.store.calls import OpenCall, milliseconds
from service.store.errors import Stopped
from service.store.leases import Lease
from service.store.script import ANSWERS_CHANNEL
from service.worker.delivery import Delivery, Receiver, Write

_OFFERS_AT_ONCE = 250  # Lua takes only so many arguments
_RECHECK_SECONDS = 5.0  # an announcement can be lost


class Takers:
    def __init__(
        self, redis: Redis, lease: Lease, replicas: int, queued: set[int], components: dict[int, int], write: Write
    ) -> None:
        """`queued` holds the indices of the oracles that have queues."""
        self._redis, self._lease, self._replicas, self._queued = redis, lease, replicas, queued
        self._components, self._write = components, write
        self._announcements = redis.pubsub()
        self._extent = journal.Extent(lease.journal_length, lease.journal_bytes)  # as last read
        self._last_read: bytes | None = None
        self._read_at = time.monotonic()
        self._arrived: dict[int, bytes] = {}
        self.awaited: set[int] = set()

    def offer(self, calls: list[OpenCall], still_wanted: Set[int]) -> None:
        """`still_wanted` holds the numbers of the earlier calls that the solver has no answer to."""
        if calls and not self._announcements.subscribed:  # its confirmation makes us read what has come before
            self._announcements.subscribe(ANSWERS_CHANNEL + self._lease.job_id)
        for first in range(0, len(calls), _OFFERS_AT_ONCE):
            share = calls[first : first + _OFFERS_AT_ONCE]
            self._write("offer", *(part for call in share for part in (self._state(call), call.asked())))
        self.awaited = self.awaited & still_wanted | {query.number for call in calls for query in call.queries}

    def collect(self, receive: Receiver, check: Callable[[], None], seconds: float) -> None:
        """Deliver the answers that have come, or else wait so long for more. `check` may raise to end the wait."""
        if numbers := [number for number in self._arrived if number in self.awaited]:
            self.awaited.difference_update(numbers)
            return receive(Delivery([self._arrived.pop(number) for number in numbers], extent=self._extent))
        check()
        if self._is_announced(seconds):
            self._read_journal()
        elif time.monotonic() - self._read_at > _RECHECK_SECONDS:
            self._write()  # which stops the run if a failover has lost its offers
            self._read_journal()

    def close(self) -> None:
        self._announcements.close()

    def _state(self, call: OpenCall) -> bytes:
        known = {"components": self._components[call.index]} if call.index in self._components else {}
        return call.state(queue=call.oracle.queue, lease=milliseconds(call.oracle.timeout_seconds), attempts=0, **known)

    def _is_announced(self, seconds: float) -> bool:
        announced = self._announcements.get_message(timeout=seconds) is not None
        while announced and self._announcements.get_message():
            pass  # one read serves them all
        return announced

    def _read_journal(self) -> None:
        owner, job_id = self._lease.owner.decode(), self._lease.job_id
        extent = journal.extent(self._redis, job_id)
        if self._replicas and extent != self._extent:
            self._write("confirm")  # which waits until the replicas hold these answers too
        first = self._extent.calls - bool(self._last_read)
        entries = journal.entries(self._redis, owner, job_id, "journal", extent.calls, first)
        if self._last_read and next(entries, None) != self._last_read:  # a failover has lost answers that we have used
            raise Stopped
        for entry in entries:
            self._last_read = entry
            if journal.oracle_index(entry) in self._queued:
                self._arrived[journal.call_number(entry)] = entry
        self._extent, self._read_at = extent, time.monotonic()
