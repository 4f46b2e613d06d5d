"""The lines in which jobs wait for a worker. See lua/lines.lua."""

from collections.abc import Mapping
from typing import NamedTuple

import orjson
from redis.asyncio import Redis

from service.store import script
from service.store.needs import ABILITIES


class Turn(NamedTuple):
    """One stay of a job on a worker, which is one task in the queue."""

    job_id: str
    number: int
    owner: str


async def report_abilities(redis: Redis) -> None:
    await script.call(redis, "report_abilities", "", ABILITIES)


async def assign(redis: Redis, held: Mapping[str, int], free: int, shared: int) -> tuple[list[Turn], int]:
    """Take jobs for `free` places out of their lines, and count those that are left.

    Owners who hold less than an equal part of `shared` places get that much, whether or not any is free.
    """
    _, (chosen, left) = await script.call(redis, "assign", "", ABILITIES, orjson.dumps(held), free, shared)
    return _turns(chosen), left


async def unchecked(redis: Redis) -> list[Turn]:
    """Assigned turns that may lack a task."""
    _, [due] = await script.call(redis, "unchecked", "")
    return _turns(due)


def _turns(rows: list[list[bytes]]) -> list[Turn]:
    return [Turn(job_id.decode(), int(number), owner.decode()) for job_id, number, owner in rows]
