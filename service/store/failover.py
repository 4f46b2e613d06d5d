"""Follow Redis's address to a new primary.

The old one may keep its connections open, as a replica or frozen, and then nothing else would make us leave it.
"""

import asyncio
import logging
from contextlib import suppress

import redis
import redis.asyncio
from docket import Docket
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from service.store import server

log = logging.getLogger(__name__)

_PROBE_SECONDS = 0.5


async def follow_failovers(url: str, client: redis.asyncio.Redis, blocking: redis.Redis, docket: Docket) -> None:
    """For ever: drop this process's connections whenever the server that they lead to is away or a replica."""
    failing = False
    # The probe has a connection of its own, which is therefore as old as any.
    async with server.connect_async(url) as probe:
        while True:
            if error := await _refusal(probe):
                if not failing:
                    log.warning("Redis takes no writes; connecting again until it does: %s", error)
                blocking.connection_pool.disconnect(inuse_connections=False)  # the others time out by themselves
                await _disconnect(probe.connection_pool, client.connection_pool)
            # pydocket's never time out, and it may have reached a frozen server again since the last probe began.
            if isinstance(error, redis.TimeoutError | ReadOnlyError) or (failing and not error):
                await _disconnect(docket._redis._connection_pool, docket._redis._pubsub_pool)
            failing = error is not None
            await asyncio.sleep(_PROBE_SECONDS)


async def _refusal(probe: redis.asyncio.Redis) -> RedisError | None:
    try:
        await server.check_writable(probe)
    except ResponseError as error:  # one that is out of memory or disk is still the right server, and serves reads
        return error if isinstance(error, ReadOnlyError) else None
    except RedisError as error:
        return error
    return None


async def _disconnect(*pools: redis.asyncio.ConnectionPool | None) -> None:
    for pool in filter(None, pools):
        with suppress(RedisError, OSError):
            await pool.disconnect()
