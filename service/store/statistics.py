"""Figures about the whole deployment, kept in Redis so that any API process can show them."""

import os
import resource
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson
import psutil
from redis.asyncio import Redis
from redis.exceptions import ResponseError

from service.store import script
from service.store.script import PREFIX

_WORKERS = f"{PREFIX}workers"
_SILENT_SECONDS = 10  # a worker that has not reported for this long is taken for dead
_MAXRSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass
class Backlog:
    """The unanswered calls on the queues of one name. A batch counts as one."""

    waiting: int = 0
    taken: int = 0
    longest_wait_seconds: float = 0.0


class Statistics(NamedTuple):
    statuses: dict[str, int]
    totals: dict[str, int]
    workers: dict[str, dict[str, Any]]
    backlogs: dict[str, Backlog]
    redis_bytes: int | None  # unknown where INFO is denied


async def report(redis: Redis, worker: str, jobs: int) -> None:
    now, _ = await redis.time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT_BYTES
    figures = {"at": now, "jobs": jobs, "cpu_seconds": _cpu_seconds(), "peak_bytes": peak}
    await redis.hset(_WORKERS, worker, orjson.dumps(figures))


async def read(redis: Redis) -> Statistics:
    async with redis.pipeline(transaction=False) as reads:
        for key in (f"{PREFIX}statuses", f"{PREFIX}totals", _WORKERS):
            reads.hgetall(key)
        reads.time()
        statuses, totals, reports, (now, _) = await reads.execute()
    workers = {name.decode(): orjson.loads(figures) for name, figures in reports.items()}
    for name in [name for name, figures in workers.items() if now - figures["at"] > _SILENT_SECONDS]:
        del workers[name]
        await redis.hdel(_WORKERS, name)
    return Statistics(_counts(statuses), _counts(totals), workers, await _backlogs(redis), await _used_bytes(redis))


async def _backlogs(redis: Redis) -> dict[str, Backlog]:
    """Nothing lists the queues, and a scan of all keys would be slow. So they are found through the active jobs."""
    backlogs: dict[str, Backlog] = defaultdict(Backlog)
    for owner in await redis.hkeys(f"{PREFIX}orders"):
        _, (calls, now) = await script.call(redis, "open_calls", "", owner, script=script.WATCHING)
        for call in map(orjson.loads, calls):
            if not call.get("queue"):
                continue
            backlog = backlogs[call["queue"]]
            if call.get("taken") and call["due"] > now:
                backlog.taken += 1
            else:
                backlog.waiting += 1
                backlog.longest_wait_seconds = max(backlog.longest_wait_seconds, (now - call["since"]) / 1000)
    return backlogs


async def _used_bytes(redis: Redis) -> int | None:
    try:
        return int((await redis.info("memory"))["used_memory"])
    except ResponseError:
        return None


def _cpu_seconds() -> float:
    """The processor time of this process and of its solver processes, including those that have exited."""
    seconds = _with_exited_children(os.times())
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            seconds += _with_exited_children(child.cpu_times())
    return seconds


def _with_exited_children(times: Any) -> float:
    return float(times.user + times.system + times.children_user + times.children_system)


def _counts(stored: dict[bytes, bytes]) -> dict[str, int]:
    return {name.decode(): int(count) for name, count in stored.items()}
