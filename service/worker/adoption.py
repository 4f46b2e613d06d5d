"""Take over the jobs of formats 1 and 2, whose workers have a task queue of their own.

Its leases are what say that such a worker has gone. So a job that one of them holds is left alone until its task comes
to us, and is then upgraded and lined up like any other.
"""

import asyncio

from docket import Docket, Retry
from redis.asyncio import Redis

from service import queue
from service.retries import repeat, with_retries
from service.settings import Settings
from service.store import script


def open_old_queue(url: str) -> Docket:
    return queue.open_queue(url, f"{script.PREFIX}queue")


async def adopt_jobs(docket: Docket, redis: Redis, settings: Settings) -> None:
    """Run for ever."""

    async def adopt(job_id: str, turn: int, retry: Retry = queue.FOR_EVER) -> None:
        await with_retries(lambda: script.call(redis, "adopt", job_id, turn))

    async def adopt_due() -> None:
        any_was_due = True
        while any_was_due:
            _, (held, any_was_due) = await script.call(redis, "adopt_due", "")
            for job_id, turn in held:
                await docket.add(queue.TASK, key=f"{job_id.decode()}:{int(turn)}")(job_id.decode(), int(turn))
                await script.call(redis, "checked", job_id.decode(), turn)

    docket.register(adopt, names=[queue.TASK])
    await with_retries(lambda: queue.expire_dead_leases(docket, redis))
    async with queue.Consumer(docket, settings) as consumer, asyncio.TaskGroup() as background:
        background.create_task(repeat(1, adopt_due))
        await consumer.run_forever()
