"""The Lua script, and the few names that Python shares with it."""

import hashlib
from importlib import resources
from typing import Any

from redis import Redis as BlockingRedis
from redis.asyncio import Redis
from redis.exceptions import NoScriptError

FORMAT = 3  # as in lua/layout.lua
PREFIX = "cutplane:"
STATUS_CHANNEL = f"{PREFIX}status"
BOUNDS_CHANNEL = f"{PREFIX}bounds"
LINES_CHANNEL = f"{PREFIX}lines"  # a job is due
OFFERS_CHANNEL = f"{PREFIX}offers"  # each message is OWNER:QUEUE
ANSWERS_CHANNEL = f"{PREFIX}answers:"  # followed by a job's id
BOUNDS_THROTTLE_SECONDS = 0.05  # the least time between a job's messages on BOUNDS_CHANNEL

SOURCE = "\n".join(
    resources.files("service.store").joinpath(f"lua/{part}.lua").read_text(encoding="utf-8")
    for part in ("layout", "values", "lines", "status", "api", "workers", "calls")
)
SOURCE += "select_job(ARGV[2])\nreturn operations[ARGV[1]](unpack(ARGV, 3))\n"
DIGEST = hashlib.sha1(SOURCE.encode(), usedforsecurity=False).hexdigest()

Argument = bytes | str | int


async def call(redis: Redis, operation: str, job_id: str, *arguments: Argument) -> tuple[str, list[Any]]:
    """Run one operation. Returns its verdict, which is a word such as "ok" or "missing", and its values."""
    try:
        verdict, *values = await redis.evalsha(DIGEST, 0, operation, job_id, *arguments)
    except NoScriptError:
        verdict, *values = await redis.eval(SOURCE, 0, operation, job_id, *arguments)
    return verdict.decode(), values


def call_blocking(redis: BlockingRedis, operation: str, job_id: str, *arguments: Argument) -> tuple[str, list[Any]]:
    try:
        verdict, *values = redis.evalsha(DIGEST, 0, operation, job_id, *arguments)
    except NoScriptError:
        verdict, *values = redis.eval(SOURCE, 0, operation, job_id, *arguments)
    return verdict.decode(), values
