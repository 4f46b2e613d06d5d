"""Wakes the requests that wait on a job or a queue, from one subscription for the whole process.

A ring carries no news: whoever wakes reads the store. So a spurious ring costs one read, and a lost one is made up
for by the reader's own time-out.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis.asyncio import Redis

from service.store.script import BOUNDS_CHANNEL, OFFERS_CHANNEL, QUIET_SECONDS, STATUS_CHANNEL

_PING_SECONDS = 15


class Listener:
    def __init__(self, hears_bounds: bool) -> None:
        self.hears_bounds = hears_bounds
        self.rung = asyncio.Event()

    async def wait(self, seconds: float) -> bool:
        """Wait for a ring since the last wait ended; False if none came in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.rung.wait()
        rung = self.rung.is_set()
        self.rung.clear()
        return rung


class Bell:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._listeners: dict[str, set[Listener]] = defaultdict(set)
        self.closed = False
        self._connected_at = math.inf

    @property
    def connected_seconds(self) -> float:
        """How long this process has been up and in touch with Redis without a break."""
        return max(0.0, time.monotonic() - self._connected_at)

    @contextmanager
    def listening(self, subject: str, *, to_bounds: bool = False) -> Iterator[Listener]:
        """Listen to a job's id, or to OWNER:QUEUE. Enter this before reading, so that no change can be missed."""
        self._listeners[subject].add(listener := Listener(to_bounds))
        try:
            yield listener
        finally:
            self._listeners[subject].remove(listener)
            if not self._listeners[subject]:
                del self._listeners[subject]

    async def relay(self) -> None:
        """Ring for each announcement, until the connection is lost."""
        try:
            await self._relay()
        finally:
            self._connected_at = math.inf

    async def _relay(self) -> None:
        async with self._redis.pubsub() as subscription:
            await subscription.subscribe(STATUS_CHANNEL, BOUNDS_CHANNEL, OFFERS_CHANNEL)
            while True:
                match await subscription.get_message(timeout=_PING_SECONDS):
                    case None:
                        await subscription.ping()
                    case {"type": "subscribe"}:  # anything may have happened while we were away
                        self._connected_at = time.monotonic()
                        self._ring_all()
                    case {"type": "message", "channel": channel, "data": subject}:
                        self._announced(subject.decode(), bounds=channel.decode() == BOUNDS_CHANNEL)

    def close(self) -> None:
        """Send everyone home, so that the process can stop."""
        self.closed = True
        self._ring_all()

    def _announced(self, subject: str, *, bounds: bool) -> None:
        if bounds:  # the store announces no more of them for a moment, so one read after it catches them all
            asyncio.get_running_loop().call_later(1.25 * QUIET_SECONDS, lambda: self._ring(subject, bounds=True))
        else:
            self._ring(subject, bounds=False)

    def _ring(self, subject: str, *, bounds: bool) -> None:
        for listener in self._listeners.get(subject, ()):
            if listener.hears_bounds or not bounds:
                listener.rung.set()

    def _ring_all(self) -> None:
        for subject in self._listeners:
            self._ring(subject, bounds=False)
