"""A worker's places, and how the owners of jobs share them.

A free place goes to the owner who holds the fewest. A slow plain call can't be parked, so an owner with less than an
equal share does not wait for a full worker: its job starts at once, and another's leaves at the end of its round.
"""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from docket import Docket
from redis.asyncio import Redis

from service import queue
from service.store import lines
from service.store.script import LINES_CHANNEL

_POLL_SECONDS = 0.2  # nothing announces that a parked job has come due
_PING_SECONDS = 15


class Places:
    def __init__(self, redis: Redis, count: int) -> None:
        self._redis, self._count = redis, count
        self._owners: dict[str, str] = {}  # of each task that holds a place, by its key
        self._changed = asyncio.Event()
        self.wanted = 0  # how many jobs wait for a place while there is none

    def __contains__(self, key: str) -> bool:
        return key in self._owners

    @property
    def excess(self) -> int:
        return max(0, len(self._owners) - self._count)

    def over_their_share(self) -> set[str]:
        held = Counter(self._owners.values())
        return {owner for owner, count in held.items() if count > max(1, self._count // len(held))}

    @contextmanager
    def holding(self, key: str, owner: str) -> Iterator[None]:
        self._owners[key] = owner
        try:
            yield
        finally:
            del self._owners[key]
            self._changed.set()

    async def await_change(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._changed.wait()
        self._changed.clear()

    async def fill(self, docket: Docket, consumer: queue.Consumer) -> None:
        """Queue a task for each job that should have a place. Any worker with room may be the one to take it."""
        untaken = await queue.untaken(docket, self._redis)
        if not untaken:
            consumer.concurrency = self._count
        held = Counter(self._owners.values())
        is_full = held.total() >= self._count
        sharing = is_full and consumer.concurrency == self._count  # or else the last extra tasks have yet to arrive
        free = self._count - held.total() - untaken
        turns, left = await lines.assign(self._redis, held, free, self._count if sharing else 0)
        for turn in turns:
            await queue.enqueue(docket, turn)
        if sharing and turns:
            consumer.concurrency = held.total() + untaken + len(turns)
        self.wanted = left + untaken if is_full else 0

    async def listen(self) -> None:
        """Notice each job that lines up, until the connection is lost."""
        async with self._redis.pubsub() as subscription:
            await subscription.subscribe(LINES_CHANNEL)
            while True:
                if await subscription.get_message(timeout=_PING_SECONDS):
                    self._changed.set()
                else:
                    await subscription.ping()
