"""The store as a taker sees it: the calls on one owner's queues."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson
from redis.asyncio import Redis

from service.store import script
from service.store.calls import milliseconds
from service.store.errors import AlreadyAnswered, NoSuchCall, NoSuchJob, StaleRequest
from service.store.jobs import JOB_ID

_ERRORS = {"missing": NoSuchJob, "no_call": NoSuchCall, "answered": AlreadyAnswered, "stale": StaleRequest}
_MOST_CALLS = 2**32  # the most bits in a Redis bitmap, which records the calls that were answered


class Taken(NamedTuple):
    job_id: str
    asked: bytes


class Asked(NamedTuple):
    """An open call, and how many components its function has answered with so far."""

    asked: dict[str, Any]
    components: int | None


@dataclass(frozen=True)
class Queues:
    redis: Redis
    owner: str
    only: str | None = None  # the one queue that a token allows

    async def take(self, queue: str, grace_seconds: float) -> Taken | float:
        """A call, now leased. If there is none, the seconds until one is next due.

        For `grace_seconds`, a lease that has run out still holds.
        """
        verdict, values = await script.call(self.redis, "take", "", self.owner, queue, milliseconds(grace_seconds))
        if verdict == "ok":
            return Taken(values[0].decode(), values[1])
        return float("inf") if values[0] is None else float(values[0]) / 1000

    async def asked(self, job_id: str, number: int) -> Asked:
        asked, components = await self._call("asked", job_id, number)
        return Asked(orjson.loads(asked), int(components) if components else None)

    async def answer(self, job_id: str, number: int, lines: bytes, components: int | None) -> int | None:
        """Journal the answers. Returns the turn to queue, if the job was parked until now."""
        [turn] = await self._call("answer", job_id, number, lines, components or "")
        return int(turn) if turn else None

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
        verdict, values = await script.call(
            self.redis, operation, job_id, self.owner, self.only or "", number, *arguments
        )
        if verdict != "ok":
            raise _ERRORS[verdict]
        return values
