"""One stream for the events of many jobs.

Nothing is stored for it. Each connection counts the events that it has sent of each job, and reads the rest from that
job's own list when the store announces a change.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.sse import EventSourceResponse
from redis.exceptions import RedisError

from service.api.dependencies import Backend, Caller, FollowedJobs, Follower, SharedBackend
from service.api.events import KEEP_ALIVE, KEEP_ALIVE_SECONDS, UNBUFFERED
from service.api.jobs import Token
from service.api.keys import events_subject
from service.api.notifications import Changes
from service.store.errors import NoSuchJob
from service.store.script import BOUNDS_THROTTLE_SECONDS
from service.store.watching import ONLY_LATEST, Unread, Watching

router = APIRouter(prefix="/v1/events", tags=["watching"])

_JOBS_A_READ = 50  # Redis serves nobody else while a script runs


@router.get(
    "",
    response_class=Response,
    responses={200: {"description": "`bounds` and `status` events.", "content": {"text/event-stream": {}}}},
)
async def stream_many_events(
    backend: SharedBackend,
    key: Follower,
    job_ids: FollowedJobs,
    catch_up: Annotated[bool, Query(description="Begin with each job's latest bounds and status.")] = True,
) -> Response:
    """Server-sent events of all your jobs, later ones included, each with `job_id` and `time`. It stays open."""
    store = Watching(backend.redis, key.owner)
    reader = _Reader(backend, store, job_ids, await store.newest_order())
    # One job that has expired must not keep a reader from the others.
    if job_ids and not await reader.finds_any():
        raise NoSuchJob
    return EventSourceResponse(reader.stream(catch_up), headers=UNBUFFERED)


@router.post("/token")
async def make_events_token(backend: SharedBackend, caller: Caller, job_ids: FollowedJobs) -> Token:
    """A short-lived token that can open `GET /v1/events` and do nothing else. Given `job`, it is for just those."""
    return Token.for_reading(events_subject(job_ids), caller, backend.settings)


class _Reader:
    """One connection. With no `job_ids`, it follows all the owner's jobs."""

    def __init__(self, backend: Backend, store: Watching, job_ids: list[str], newest_order: int) -> None:
        self._backend, self._store, self._job_ids = backend, store, job_ids
        self._newest_at_start = self._listed_to = newest_order
        self._sent: dict[str, int] = {}
        self._active: set[str] = set()

    async def finds_any(self) -> bool:
        for job_ids in _batches(self._job_ids):
            if await self._unread(job_ids):
                return True
        return False

    async def stream(self, catch_up: bool) -> AsyncIterator[bytes]:
        notifier = self._backend.notifier
        with notifier.following(self._job_ids) as changes:
            changes.everything = catch_up
            recheck_at = time.monotonic()
            while not notifier.closed:
                if is_recheck := time.monotonic() >= recheck_at:
                    recheck_at = time.monotonic() + KEEP_ALIVE_SECONDS
                    yield KEEP_ALIVE
                with suppress(RedisError):  # `changes` keeps what is unread until Redis is back
                    await self._look_for_changes(changes, is_recheck)
                    async for text in self._frames(changes):
                        yield text
                await asyncio.sleep(BOUNDS_THROTTLE_SECONDS)  # so that a burst of changes costs one read
                await changes.wait(recheck_at - time.monotonic())

    async def _look_for_changes(self, changes: Changes, is_recheck: bool) -> None:
        """Add the jobs that may have changed with no notification."""
        if changes.everything:
            changes.everything = False
            changes.job_ids.update(self._job_ids, self._sent)
            self._sent = dict.fromkeys(self._sent, ONLY_LATEST)  # a failover may have replaced events that were sent
            self._listed_to = 0
        if is_recheck:
            changes.job_ids.update(self._active)
            changes.ignored.clear()  # or it would grow without end
        if not self._job_ids and (is_recheck or not self._listed_to):
            async with self._backend.stream_reads:
                later = await self._store.jobs_after(self._listed_to)
            changes.job_ids.update(later)
            self._listed_to = max(later.values(), default=self._listed_to)

    async def _frames(self, changes: Changes) -> AsyncIterator[bytes]:
        for job_ids in _batches(list(changes.job_ids)):
            changes.job_ids.difference_update(job_ids)  # before reading, so that a change meanwhile counts
            try:
                unread = await self._unread(job_ids)
            except RedisError:
                changes.job_ids.update(job_ids)
                raise
            changes.ignored.update(set(job_ids) - unread.keys())
            for job_id in job_ids:
                self._remember(job_id, unread.get(job_id))
            if text := b"".join(_frames_of(job_id, job) for job_id, job in unread.items()):
                yield text

    async def _unread(self, job_ids: list[str]) -> dict[str, Unread]:
        async with self._backend.stream_reads:
            sent = {job_id: self._sent.get(job_id) for job_id in job_ids}
            return await self._store.unread(sent, self._newest_at_start)

    def _remember(self, job_id: str, job: Unread | None) -> None:
        """None stands for a job that has been deleted, or is another key's."""
        self._active.discard(job_id)
        self._sent.pop(job_id, None)
        if job:
            self._sent[job_id] = job.total
            if not job.done:
                self._active.add(job_id)


def _batches(job_ids: list[str]) -> list[list[str]]:
    return [job_ids[first : first + _JOBS_A_READ] for first in range(0, len(job_ids), _JOBS_A_READ)]


def _frames_of(job_id: str, job: Unread) -> bytes:
    added = f'{{"job_id":"{job_id}","time":"{job.updated_at}",'.encode()
    events = (entry.partition(b" {") for entry in job.entries)
    return b"".join(b"event: %s\ndata: %s%s\n\n" % (kind, added, fields) for kind, _, fields in events)
