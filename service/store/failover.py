"""Follow Redis's address, or its Sentinels, to a new primary.

The old primary may keep its connections open: as a replica, frozen, cut off from its replicas, or still taking writes.
Then nothing else would make us reconnect.
"""

import asyncio
import logging
import uuid
from contextlib import suppress

import redis
import redis.asyncio
from docket import Docket
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from service.store import server
from service.store.replication import NotReplicated, ReplicatedRedis
from service.store.script import PREFIX

log = logging.getLogger(__name__)

_PROBE_SECONDS = 0.5


class _Replaced(RedisError):
    def __str__(self) -> str:
        return "another server has become the primary"


async def follow_failovers(
    url: str, client: redis.asyncio.Redis, blocking: redis.Redis | None = None, *dockets: Docket
) -> None:
    """Run for ever, and drop this process's connections whenever their server is unreachable or not the primary."""
    failing = False
    # The probe keeps one connection open, so it reaches the same server as this process's oldest connections.
    async with server.connect_async(url, client.replicas if isinstance(client, ReplicatedRedis) else 0) as probe:
        while True:
            if error := await _failover_error(url, probe):
                if not failing:
                    log.warning("Redis is not accepting writes; reconnecting until it does: %s", error)
                if blocking:
                    blocking.connection_pool.disconnect(inuse_connections=False)  # the others time out by themselves
                await _disconnect(probe.connection_pool, client.connection_pool)
            # pydocket's connections never time out, and may have reached the frozen server again since the last probe.
            has_recovered = failing and not error
            if has_recovered or isinstance(error, redis.TimeoutError | ReadOnlyError | _Replaced):
                for docket in dockets:
                    await _disconnect(docket._redis._connection_pool, docket._redis._pubsub_pool)
            failing = error is not None
            await asyncio.sleep(_PROBE_SECONDS)


async def _failover_error(url: str, probe: redis.asyncio.Redis) -> RedisError | None:
    if await _sentinels_name_another(probe.connection_pool):
        return _Replaced()
    try:
        await server.check_writable(probe)
    except ReadOnlyError as error:
        return error
    except (ResponseError, NotReplicated):
        # A server that is short of replicas, memory or disk may well be the right one, and it serves reads.
        return _Replaced() if await _leads_elsewhere(url, probe) else None
    except RedisError as error:
        return error
    return None


async def _sentinels_name_another(pool: redis.asyncio.ConnectionPool) -> bool:
    if isinstance(pool, SentinelConnectionPool) and (known := pool.master_address):
        with suppress(RedisError):  # a primary goes on working without its Sentinels
            return bool(await pool.get_master_address() != known)  # type: ignore[no-untyped-call]
    return False


async def _leads_elsewhere(url: str, probe: redis.asyncio.Redis) -> bool:
    """Whether a new connection reaches another server than the probe's. An ACL may deny INFO, so ask who listens."""
    channel = f"{PREFIX}probe:{uuid.uuid4().hex}"
    with suppress(RedisError):
        async with server.connect_async(url) as fresh, fresh.pubsub() as subscription:
            await subscription.subscribe(channel)
            if await subscription.get_message(timeout=_PROBE_SECONDS):
                return not await probe.publish(channel, "")
    return False


async def _disconnect(*pools: redis.asyncio.ConnectionPool | None) -> None:
    for pool in filter(None, pools):
        with suppress(RedisError, OSError):
            await pool.disconnect()
