"""Which worker runs which job, by way of pydocket. The store decides whether a job runs at all.

Each turn of a job is one task. Storing a job and queueing its task are two writes, so `requeue_lost_jobs` later
makes sure of the second for any job whose API process died in between.
"""

import asyncio
import logging
import os
import socket
from contextlib import suppress
from datetime import timedelta
from typing import Any

from docket import Docket, Worker
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from service.retries import with_retries
from service.settings import Settings
from service.store import script

log = logging.getLogger(__name__)

TASK = "run_job"
_LONGER_THAN_ANY_LEASE_MS = 10**10
_MOST_HELD_TASKS = 2**16


async def run_job(job_id: str, turn: int) -> None:
    """The task's name and signature, for processes that only add it. A worker registers the real one."""
    raise NotImplementedError


def open_queue(url: str) -> Docket:
    docket = Docket(f"{script.PREFIX}queue", url, execution_ttl=timedelta(0))
    docket.register(run_job, names=[TASK])
    return docket


async def enqueue(docket: Docket, job_id: str, turn: int) -> None:
    """Add the turn's task, unless it is already waiting or running."""
    await docket.add(TASK, key=f"{job_id}:{turn}")(job_id, turn)


async def requeue_lost_jobs(docket: Docket, redis: Redis) -> None:
    """Queue a task for each active job that may lack one."""
    _, [due] = await script.call(redis, "unchecked", "")
    for job_id, turn in due:
        await enqueue(docket, job_id.decode(), int(turn))
        await script.call(redis, "checked", job_id.decode(), turn)


async def waiting(docket: Docket, redis: Redis) -> int:
    """How many tasks no worker has taken."""
    taken = await redis.xpending(docket.stream_key, docket.worker_group_name)
    return max(0, int(await redis.xlen(docket.stream_key) - taken["pending"]))


async def expire_dead_leases(docket: Docket, redis: Redis) -> None:
    """End the leases of this machine's dead workers now, so that a restart need not wait them out."""
    stream = docket.stream_key
    group = docket.worker_group_name
    with suppress(ResponseError):  # no worker has made the group yet
        for consumer in await redis.xinfo_consumers(stream, group):
            name = consumer["name"].decode()
            if not _died_here(name):
                continue
            if held := await redis.xpending_range(stream, group, "-", "+", _MOST_HELD_TASKS, name):
                messages: list[Any] = [message["message_id"] for message in held]
                await redis.xclaim(stream, group, name, 0, messages, idle=_LONGER_THAN_ANY_LEASE_MS, justid=True)
                await redis.delete(docket.redelivery_sweep_key)
            else:
                await redis.xgroup_delconsumer(stream, group, name)


def _died_here(worker_name: str) -> bool:
    host, _, pid = worker_name.rpartition("#")
    if host != socket.gethostname():
        return False
    try:
        os.kill(int(pid), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return int(pid) == os.getpid()  # in a restarted container, our predecessor had our id


class Consumer(Worker):
    """A pydocket worker that goes back to taking tasks after an outage.

    pydocket's own worker waits for its running tasks to end first. Ours can run for a week, and handing them back would
    abandon their calls in flight.
    """

    def __init__(self, docket: Docket, settings: Settings) -> None:
        super().__init__(
            docket,
            concurrency=settings.jobs_per_worker,
            redelivery_timeout=timedelta(seconds=settings.lease_seconds),
            reconnection_delay=timedelta(seconds=1),
            scheduling_resolution=timedelta(seconds=5),  # we schedule nothing for later
            schedule_automatic_tasks=False,
        )

    async def _poll(self, redis: Any, session: Any, forever: bool) -> None:
        while True:
            try:
                await super()._poll(redis, session, forever)
            except* RedisError as errors:
                log.warning("taking no new jobs until Redis is back: %s", errors.exceptions[0])
            else:
                return
            session.draining.clear()
            await self._stop_heartbeat()
            await with_retries(lambda: redis.set(self.docket.key("writable"), 1, ex=1))
            # Every lease lapsed during the outage. Let their holders renew them before we look for abandoned tasks.
            await asyncio.sleep(self.redelivery_timeout.total_seconds() / 3)
            log.info("taking new jobs again")
