"""The store as a taker sees it: the calls on one owner's queues."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from redis.asyncio import Redis

from service.store import needs, script, values
from service.store.calls import milliseconds
from service.store.errors import AlreadyAnswered, NoSuchCall, NoSuchJob, StaleRequest, TransferInterrupted
from service.store.jobs import JOB_ID

_ERRORS = {
    "missing": NoSuchJob,
    "no_call": NoSuchCall,
    "answered": AlreadyAnswered,
    "stale": StaleRequest,
    "interrupted": TransferInterrupted,
}
_MOST_CALLS = 2**32  # the most bits in a Redis bitmap, which records the calls that were answered


class Taken(NamedTuple):
    job_id: str
    asked: bytes


class Asked(NamedTuple):
    """An open call, and how many components its function has answered with so far."""

    asked: bytes
    components: int | None
    is_upgraded: bool  # or else a worker of format 2 may have the job, and could not read a large value


@dataclass(frozen=True)
class Queues:
    redis: Redis
    owner: str
    only: str | None = None  # the one queue that a token allows

    async def take(self, queue: str, grace_seconds: float) -> Taken | float:
        """A call, now leased. If there is none, the seconds until one is next due.

        For `grace_seconds`, a lease that has run out still holds.
        """
        verdict, fields = await script.call(self.redis, "take", "", self.owner, queue, milliseconds(grace_seconds))
        if verdict == "ok":
            return Taken(fields[0].decode(), fields[1])
        return float("inf") if fields[0] is None else float(fields[0]) / 1000

    async def asked(self, job_id: str, number: int) -> Asked:
        asked, components, needed = await self._call("asked", job_id, number)
        needs.require(needed)
        return Asked(asked, int(components) if components else None, bool(needed))

    async def answer(
        self, job_id: str, number: int, entries: list[bytes], components: int | None, *, in_pieces: bool
    ) -> None:
        """Journal the answers, and wake the job if it was parked until now."""
        lines, value = values.for_entries(entries) if in_pieces else (b"\n".join(entries), values.NOTHING)
        async with values.staging(self.redis, job_id, value):
            await self._call("answer", job_id, number, components or "", lines, value.name)

    async def renew(self, job_id: str, number: int) -> None:
        await self._call("renew", job_id, number)

    async def give_back(self, job_id: str, number: int, reason: str, seconds: float = 0, failure: str = "") -> None:
        """Offer the call again after so many seconds. With a `failure`, the job first fails with that message."""
        await self._call("give_back", job_id, number, reason, milliseconds(seconds), failure)

    async def _call(self, operation: str, job_id: str, number: int, *arguments: script.Argument) -> list[Any]:
        if not JOB_ID.fullmatch(job_id):
            raise NoSuchJob
        if not 0 < number < _MOST_CALLS:
            raise NoSuchCall
        verdict, fields = await script.call(
            self.redis, operation, job_id, self.owner, self.only or "", number, *arguments
        )
        if verdict != "ok":
            raise _ERRORS[verdict]
        return fields
