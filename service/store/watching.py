"""The store as a reader of many jobs' events sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from redis.asyncio import Redis

from service.store import script
from service.store.views import is_done, timestamp

ONLY_LATEST = 2**50  # as a count of events read, this is more than any job has
_PAGE_JOBS = 1000


class Unread(NamedTuple):
    """A job's events that a reader lacks, with how many there are in all, and the job's state at the same instant."""

    entries: list[bytes]
    total: int
    done: bool
    updated_at: str


@dataclass(frozen=True)
class Watching:
    """One owner's jobs. A job's *order* is its place among that owner's submissions."""

    redis: Redis
    owner: str

    async def newest_order(self) -> int:
        [order] = await self._call("newest")
        return int(order)

    async def jobs_after(self, order: int) -> dict[str, int]:
        """The id and order of each later job, oldest first."""
        jobs: dict[str, int] = {}
        while True:
            [page] = await self._call("jobs_after", order, _PAGE_JOBS)
            jobs |= {job_id.decode(): int(score) for job_id, score in zip(page[::2], page[1::2], strict=True)}
            if len(page) < 2 * _PAGE_JOBS:
                return jobs
            order = int(page[-1])

    async def unread(self, read: Mapping[str, int | None], newest_order: int) -> dict[str, Unread]:
        """For those of these jobs that the owner has, the events after the first so many.

        With None for that count, a job after `newest_order` is read from its start. Any other such job, and one whose
        reader is far behind or ahead, gives only its latest bounds and status.
        """
        pairs = [word for job_id, count in read.items() for word in (job_id, "" if count is None else count)]
        [rows] = await self._call("unread", newest_order, *pairs)
        return {
            job_id.decode(): Unread(entries, total, is_done(status.decode()), timestamp(updated_at))
            for job_id, entries, total, status, updated_at in rows
        }

    async def _call(self, operation: str, *arguments: script.Argument) -> list[Any]:
        _, values = await script.call(self.redis, operation, "", self.owner, *arguments, script=script.WATCHING)
        return values
