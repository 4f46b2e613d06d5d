"""Follow Redis's address to a new primary.

The old primary may keep its connections open, as a replica or frozen, and then nothing else would make us reconnect.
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
    """Run for ever, and drop this process's connections whenever their server is unreachable or a replica."""
    failing = False
    # The probe keeps one connection open, so it reaches the same server as this process's oldest connections.
    async with server.connect_async(url) as probe:
        while True:
            if error := await _failover_error(probe):
                if not failing:
                    log.warning("Redis is not accepting writes; reconnecting until it does: %s", error)
                blocking.connection_pool.disconnect(inuse_connections=False)  # the others time out by themselves
                await _disconnect(probe.connection_pool, client.connection_pool)
            # pydocket's connections never time out, and may have reached the frozen server again since the last probe.
            has_recovered = failing and not error
            if has_recovered or isinstance(error, redis.TimeoutError | ReadOnlyError):
                await _disconnect(docket._redis._connection_pool, docket._redis._pubsub_pool)
            failing = error is not None
            await asyncio.sleep(_PROBE_SECONDS)


async def _failover_error(probe: redis.asyncio.Redis) -> RedisError | None:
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
