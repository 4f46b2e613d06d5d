"""Wakes the requests that wait on a job or a queue, from one Redis subscription for the whole process.

A notification carries no data: the request that wakes reads the store. So a spurious notification costs one read, and
a lost one only delays the request until its own time-out.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from redis.asyncio import Redis

from service.store.jobs import JOB_ID
from service.store.script import BOUNDS_CHANNEL, BOUNDS_THROTTLE_SECONDS, OFFERS_CHANNEL, STATUS_CHANNEL

_PING_SECONDS = 15
# After announcing a job's bounds, its run is silent about them for a moment. One read after that sees them all.
_BOUNDS_DELAY_SECONDS = 1.25 * BOUNDS_THROTTLE_SECONDS


class Listener:
    def __init__(self, wants_bounds: bool) -> None:
        self.wants_bounds = wants_bounds
        self.notified = asyncio.Event()

    async def wait(self, seconds: float) -> None:
        """Wait for a notification, for `seconds` at most. One that came since the last wait ended counts."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.notified.wait()
        self.notified.clear()


class Changes(Listener):
    """Collects the ids of the jobs that have changed, whoever owns them. With no `followed` ones, it takes any."""

    def __init__(self, followed: Collection[str]) -> None:
        super().__init__(wants_bounds=True)
        self._followed = frozenset(followed)
        self.job_ids: set[str] = set()
        self.ignored: set[str] = set()  # found to be another key's
        self.everything = False  # whether any job may have changed unannounced

    def add(self, subject: str) -> None:
        is_followed = subject in self._followed if self._followed else JOB_ID.fullmatch(subject)
        if is_followed and subject not in self.ignored:
            self.job_ids.add(subject)
            self.notified.set()


class Notifier:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._listeners: dict[str, set[Listener]] = defaultdict(set)
        self._followers: set[Changes] = set()
        self.closed = False
        self._connected_at = math.inf

    @property
    def connected_seconds(self) -> float:
        """How long this process has been connected to Redis without a break."""
        return max(0.0, time.monotonic() - self._connected_at)

    @contextmanager
    def listening(self, subject: str, *, to_bounds: bool = False) -> Iterator[Listener]:
        """Listen to a job's id, or to OWNER:QUEUE. Enter this before reading, so that no change can be missed."""
        listener = Listener(to_bounds)
        self._listeners[subject].add(listener)
        try:
            yield listener
        finally:
            self._listeners[subject].remove(listener)
            if not self._listeners[subject]:
                del self._listeners[subject]

    @contextmanager
    def following(self, job_ids: Collection[str]) -> Iterator[Changes]:
        """Listen to many jobs, or to all if none is given."""
        self._followers.add(changes := Changes(job_ids))
        try:
            yield changes
        finally:
            self._followers.remove(changes)

    async def run(self) -> None:
        """Notify listeners of each message that the store publishes, until the connection is lost."""
        try:
            await self._forward_messages()
        finally:
            self._connected_at = math.inf

    def close(self) -> None:
        """End every wait, so that the process can stop."""
        self.closed = True
        self._notify_all()

    async def _forward_messages(self) -> None:
        async with self._redis.pubsub() as subscription:
            await subscription.subscribe(STATUS_CHANNEL, BOUNDS_CHANNEL, OFFERS_CHANNEL)
            while True:
                match await subscription.get_message(timeout=_PING_SECONDS):
                    case None:
                        await subscription.ping()
                    case {"type": "subscribe"}:  # anything may have changed while we were disconnected
                        self._connected_at = time.monotonic()
                        self._notify_all()
                    case {"type": "message", "channel": channel, "data": subject}:
                        self._on_message(subject.decode(), bounds=channel.decode() == BOUNDS_CHANNEL)

    def _on_message(self, subject: str, *, bounds: bool) -> None:
        if bounds:
            asyncio.get_running_loop().call_later(_BOUNDS_DELAY_SECONDS, lambda: self._notify(subject, bounds=True))
        else:
            self._notify(subject, bounds=False)

    def _notify(self, subject: str, *, bounds: bool) -> None:
        for listener in self._listeners.get(subject, ()):
            if listener.wants_bounds or not bounds:
                listener.notified.set()
        for changes in self._followers:
            changes.add(subject)

    def _notify_all(self) -> None:
        for subject in self._listeners:
            self._notify(subject, bounds=False)
        for changes in self._followers:
            changes.everything = True
            changes.notified.set()
