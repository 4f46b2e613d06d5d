"""The store as a worker's event loop sees it: claiming jobs and giving them up."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import orjson
from redis.asyncio import Redis
from redis.exceptions import RedisError

from service.retries import with_retries
from service.store import script, server, values
from service.store.needs import ABILITIES

log = logging.getLogger(__name__)

_DRAINING_POLL_SECONDS = 0.1
_EARLY_POLL_SECONDS = 0.02
_AFTER_OUTAGE_SECONDS = 3  # time for a draining run to renew its `draining` key, which it could not do in the outage
MOST_CRASHES = 5
_CRASH_MESSAGE = (
    f"the job's worker crashed {MOST_CRASHES} times in a row with no new answer in between, perhaps for lack of "
    "memory; its answers are kept, so resume it with more memory or another method"
)


class Lease(NamedTuple):
    """The right to run a job until someone else claims it, and the job as it stood at the claim."""

    job_id: str
    turn: int
    epoch: int
    crashes: int  # since the last journalled answer
    journal_length: int
    inherited_length: int
    unattended_ms: int  # running time that `progress` does not count yet
    open_calls: list[list[bytes]]
    polling: bytes | None  # if it was woken only to poll its tickets: how many components each function has, as JSON
    request: bytes  # this and the snapshot may be references to large values
    owner: bytes
    policy: bytes
    progress: bytes | None
    snapshot: bytes | None
    journal_bytes: int


async def claim(redis: Redis, job_id: str, turn: int) -> Lease | None:
    """Take the job, once its previous run has stored the answers to its calls in flight.

    Returns None if the job has stopped, has gone on to a later turn, or is left for a worker of a later release.
    """
    deadline = None
    while True:
        try:
            verdict, fields = await script.call(redis, "claim", job_id, turn, ABILITIES, MOST_CRASHES, _CRASH_MESSAGE)
        except RedisError:
            if deadline is None:
                raise
            await with_retries(lambda: server.check_writable(redis))
            await asyncio.sleep(_AFTER_OUTAGE_SECONDS)
            continue
        if verdict == "draining":
            deadline = deadline or await _deadline(redis, job_id)
            if time.monotonic() >= deadline.at:
                await script.call(redis, "out_of_time", job_id, turn, out_of_time(deadline.max_seconds))
        elif verdict != "early":
            break
        await asyncio.sleep(_DRAINING_POLL_SECONDS if deadline else _EARLY_POLL_SECONDS)
    if verdict == "failed":
        log.error(_CRASH_MESSAGE, extra={"job_id": job_id, "status": "failed"})
    if verdict != "ok":
        return None
    lease = Lease(job_id, turn, *fields)
    return lease._replace(journal_bytes=int(lease.journal_bytes))


class _Deadline(NamedTuple):
    max_seconds: float
    at: float


async def _deadline(redis: Redis, job_id: str) -> _Deadline:
    """When the job reaches its `max_seconds`, which passes while it waits for an earlier run's calls too."""
    _, (request, progress, unattended_ms) = await script.call(redis, "time_used", job_id)
    stop = orjson.loads(await values.read(redis, job_id, request or b"{}")).get("stop", {})
    max_seconds = stop.get("max_seconds", math.inf)
    counted = orjson.loads(progress or "{}").get("elapsed_seconds", 0)
    used = counted + int(unattended_ms or 0) / 1000
    return _Deadline(max_seconds, time.monotonic() + max_seconds - used)


def out_of_time(max_seconds: float) -> str:
    return f"Ran for {max_seconds:g} s. Resume with a larger `stop.max_seconds`."


async def is_over(redis: Redis, job_id: str, turn: int) -> bool:
    """Whether the job has stopped, or has gone on to a later turn."""
    _, [over] = await script.call(redis, "is_over", job_id, turn)
    return bool(over)


async def release(redis: Redis, lease: Lease, *, crashed: bool = False) -> Literal["over", "taken", "again"]:
    """Give the job up; say whether its turn is over, was taken by another worker, or must be run again."""
    verdict, _ = await script.call(redis, "release", lease.job_id, lease.turn, lease.epoch, int(crashed))
    return cast(Literal["over", "taken", "again"], verdict)


async def stopped(redis: Redis, leases: Sequence[Lease]) -> list[int]:
    """The positions of the leases whose jobs were stopped, deleted or claimed by another worker."""
    runs = [part for lease in leases for part in (lease.job_id, str(lease.epoch))]
    _, [positions] = await script.call(redis, "stopped", "", *runs)
    return list(positions)
