"""Which worker runs which job, by way of pydocket. The store decides which jobs run, and when.

Each turn of a job is one task. Assigning a turn and queueing its task are two writes, so `requeue_lost_jobs` later
makes sure of the second for any job whose worker died in between.
"""

import asyncio
import logging
import os
import socket
from contextlib import suppress
from datetime import timedelta
from typing import Any

from docket import Docket, Retry, Worker
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from service.retries import with_retries
from service.settings import Settings
from service.store import lines, script

log = logging.getLogger(__name__)

TASK = "run_job"
FOR_EVER = Retry.forever(timedelta(seconds=1))
_LONGER_THAN_ANY_LEASE_MS = 10**10
_MOST_HELD_TASKS = 2**16


def open_queue(url: str, name: str = f"{script.PREFIX}tasks") -> Docket:
    return Docket(name, url, execution_ttl=timedelta(0))


async def enqueue(docket: Docket, turn: lines.Turn) -> None:
    """Add the turn's task, unless it is already waiting or running."""
    await docket.add(TASK, key=_key(turn))(*turn)


async def requeue_lost_jobs(docket: Docket, redis: Redis) -> None:
    """Queue a task for each assigned job that may lack one."""
    for turn in await lines.unchecked(redis):
        await enqueue(docket, turn)
        if await redis.exists(docket.runs_key(_key(turn))):  # in a failover, the docket may have reached another server
            await script.call(redis, "checked", turn.job_id, turn.number)


def _key(turn: lines.Turn) -> str:
    return f"{turn.job_id}:{turn.number}"


async def untaken(docket: Docket, redis: Redis) -> int:
    """How many tasks no worker has taken."""
    if not (tasks := await redis.xlen(docket.stream_key)):
        return 0
    taken = await redis.xpending(docket.stream_key, docket.worker_group_name)
    return max(0, int(tasks - taken["pending"]))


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
