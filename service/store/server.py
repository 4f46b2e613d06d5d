"""Connecting to Redis, and checking that it is fit to hold jobs."""

import logging
import re
from typing import Any

import redis
import redis.asyncio
from redis.exceptions import AuthenticationError, NoPermissionError, RedisError, ResponseError

from service.settings import StartupError
from service.store.replication import ReplicatedRedis
from service.store.script import (
    ANSWERS_CHANNEL,
    BOUNDS_CHANNEL,
    FORMAT,
    LINES_CHANNEL,
    OFFERS_CHANNEL,
    PREFIX,
    STATUS_CHANNEL,
)

log = logging.getLogger(__name__)

_TIMEOUT = 5.0  # seconds
_TIMEOUTS = {"socket_timeout": _TIMEOUT, "socket_connect_timeout": _TIMEOUT}
_MOST_ASYNC_CONNECTIONS = 32
_UNLIMITED_CONNECTIONS = 2**16
_OLDEST_VERSION = (6, 2)  # the first with XAUTOCLAIM, which the task queue needs


def connect(url: str, **options: Any) -> redis.Redis:
    # The threads that share this pool are bounded elsewhere, and none should be refused a connection.
    options |= {"max_connections": _UNLIMITED_CONNECTIONS, **_TIMEOUTS}
    if not _names_sentinels(url):
        return redis.Redis.from_url(url, **options)
    from service.store import sentinel  # slow to import

    return redis.Redis.from_pool(sentinel.pool(url, **options))


def connect_async(url: str, replicas: int = 0) -> redis.asyncio.Redis:
    options = {"max_connections": _MOST_ASYNC_CONNECTIONS, "timeout": _TIMEOUT, **_TIMEOUTS}
    pool: redis.asyncio.ConnectionPool
    if _names_sentinels(url):
        from service.store import sentinel  # slow to import

        pool = sentinel.async_pool(url, **options)
    else:
        pool = redis.asyncio.BlockingConnectionPool.from_url(url, **options)
    return ReplicatedRedis(pool, replicas) if replicas else redis.asyncio.Redis.from_pool(pool)


def _names_sentinels(url: str) -> bool:
    return url.partition("://")[0].endswith("+sentinel")


async def check_writable(server: redis.asyncio.Redis) -> None:
    """Raise if a job could not be stored: on a replica, short of replicas, memory or disk, or under an ACL.

    It stores nothing.
    """
    await server.set(f"{PREFIX}never", 1, xx=True)
    await server.publish(STATUS_CHANNEL, "")
    if isinstance(server, ReplicatedRedis):
        await server.await_replicas()


def _without_credentials(url: str) -> str:
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}"


def check(url: str) -> None:
    """Refuse a server that will never work, and warn of one that could lose data or is unreachable for now."""
    try:
        with connect(url, protocol=2) as server:  # the protocol that a server speaks however old it is
            info = _info(server)
            _check_kind(info or _info_from_hello(server))
            _check_permissions(server)
            check_format(server.get(f"{PREFIX}format"))
            for risk in _risks(server, info):
                log.warning(risk)
    except AuthenticationError:
        raise StartupError(
            f"Redis at {_without_credentials(url)} refused the user name or password: correct them in the URL"
        ) from None
    except NoPermissionError as error:
        raise StartupError(
            f"the ACL of Redis at {_without_credentials(url)} is too narrow ({error}): "
            f"the user needs its keys, channels and commands, as in `~{PREFIX}* &* +@all -@dangerous`"
        ) from None
    except (TypeError, ValueError):
        raise StartupError(
            "the Redis URL is malformed; write it as redis://[user:password@]host[:port][/db], "
            "or as redis+sentinel://[user:password@]host:port,host:port/name[/db]"
        ) from None
    except RedisError as error:
        log.warning("Redis at %s does not answer; waiting for it (%s)", _without_credentials(url), error)


def check_format(stored: bytes | str | None) -> None:
    if stored is not None and int(stored) > FORMAT:
        raise StartupError(
            f"this Redis holds jobs in storage format {int(stored)}, and this release reads up to {FORMAT}: "
            "upgrade Cutplane"
        )


def _info(server: redis.Redis) -> dict[str, Any]:
    try:
        return dict(server.info())
    except ResponseError:  # an ACL may deny it, and a hosted server hide it
        return {}


def _info_from_hello(server: redis.Redis) -> dict[str, Any]:
    """The version and the mode, under INFO's names, from a command that no ACL can deny."""
    try:
        words = server.execute_command("HELLO")  # type: ignore[no-untyped-call]
    except ResponseError:
        return {}
    fields = words if isinstance(words, dict) else dict(zip(words[::2], words[1::2], strict=True))
    return {"redis_version": fields[b"version"].decode(), "cluster_enabled": fields[b"mode"] == b"cluster"}


def _check_kind(info: dict[str, Any]) -> None:
    version = str(info.get("redis_version", ""))
    if version and tuple(map(int, re.findall(r"\d+", version))) < _OLDEST_VERSION:
        oldest = ".".join(map(str, _OLDEST_VERSION))
        raise StartupError(f"this Redis is version {version}, and Cutplane needs {oldest} or later: upgrade it")
    if info.get("cluster_enabled"):
        raise StartupError("this Redis is in cluster mode, and Cutplane needs one server: set cluster-enabled no")


def _check_permissions(server: redis.Redis) -> None:
    """Try a script, and every channel that we use. An ACL that allows subscribing to a channel allows publishing."""
    server.eval("return 1", 0)
    with server.pubsub() as subscription:
        subscription.subscribe(STATUS_CHANNEL, BOUNDS_CHANNEL, LINES_CHANNEL, OFFERS_CHANNEL, ANSWERS_CHANNEL)
        for docket in ("tasks", "queue"):
            subscription.subscribe(f"{PREFIX}{docket}:state:")
            subscription.psubscribe(f"{PREFIX}{docket}:cancel:*")
        subscription.ping()
        while (reply := subscription.get_message(timeout=_TIMEOUT)) and reply["type"] != "pong":
            pass


def _risks(server: redis.Redis, info: dict[str, Any]) -> list[str]:
    if not info:
        return ["Redis denies INFO, so check yourself that it has appendonly yes and maxmemory-policy noeviction"]
    risks = []
    if info.get("maxmemory_policy", "noeviction") != "noeviction":
        risks.append(f"Redis may evict jobs (maxmemory-policy {info['maxmemory_policy']}): set it to noeviction")
    if not info.get("aof_enabled"):
        risks.append("Redis does not persist every write, so restarting it loses jobs: set appendonly yes")
    elif (fsync := _configured(server, "appendfsync")) not in ("always", None):
        risks.append(f"Redis may lose the last answers in a power cut (appendfsync {fsync}): set it to always")
    return risks


def _configured(server: redis.Redis, name: str) -> str | None:
    try:
        return server.config_get(name).get(name)
    except ResponseError:  # hosted servers hide CONFIG
        return None
