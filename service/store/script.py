"""The Lua scripts, and the few names that Python shares with them."""

import hashlib
from importlib import resources
from typing import Any, NamedTuple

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

Argument = bytes | str | int


class Script(NamedTuple):
    source: str
    digest: str


def _load(*parts: str) -> Script:
    files = [resources.files("service.store").joinpath(f"lua/{part}.lua") for part in parts]
    source = "\n".join(file.read_text(encoding="utf-8") for file in files)
    source += "select_job(ARGV[2])\nreturn operations[ARGV[1]](unpack(ARGV, 3))\n"
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


MAIN = _load("layout", "values", "lines", "status", "api", "workers", "calls")
SOURCE, DIGEST = MAIN
WATCHING = _load("layout", "watching")


async def call(
    redis: Redis, operation: str, job_id: str, *arguments: Argument, script: Script = MAIN
) -> tuple[str, list[Any]]:
    """Run one operation. Returns its verdict, which is a word such as "ok" or "missing", and its values."""
    try:
        verdict, *values = await redis.evalsha(script.digest, 0, operation, job_id, *arguments)
    except NoScriptError:
        verdict, *values = await redis.eval(script.source, 0, operation, job_id, *arguments)
    return verdict.decode(), values


def call_blocking(redis: BlockingRedis, operation: str, job_id: str, *arguments: Argument) -> tuple[str, list[Any]]:
    try:
        verdict, *values = redis.evalsha(DIGEST, 0, operation, job_id, *arguments)
    except NoScriptError:
        verdict, *values = redis.eval(SOURCE, 0, operation, job_id, *arguments)
    return verdict.decode(), values
