"""Loops that keep going through an outage of Redis."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from redis.exceptions import RedisError

log = logging.getLogger(__name__)

T = TypeVar("T")

_RETRY_SECONDS = 0.2


async def repeat(seconds: float, task: Callable[[], Awaitable[object]]) -> None:
    """Run a background task for ever, with a pause of `seconds` between runs. Its errors are only logged."""
    while True:
        try:
            await task()
        except RedisError as error:
            log.debug("a background task failed: %s", error)
        except Exception:
            log.exception("a background task failed")
        await asyncio.sleep(seconds)


async def with_retries(attempt: Callable[[], Awaitable[T]]) -> T:
    """Retry `attempt` until Redis responds, and return its result."""
    warned = False
    while True:
        try:
            return await attempt()
        except RedisError as error:
            if not warned:
                log.warning("waiting for Redis: %s", error)
                warned = True
        await asyncio.sleep(_RETRY_SECONDS)
