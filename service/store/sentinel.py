"""Connections to the primary that Sentinel names. The URL is read by pydocket, so that it means the same to both."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis.asyncio
import redis.sentinel
from docket._redis_sentinel import OwnedSentinelConnectionPool, parse_sentinel_url

_SENTINEL_SECONDS = 1.0  # how long one Sentinel may keep us from asking the next


class AsyncPool(OwnedSentinelConnectionPool, redis.asyncio.BlockingConnectionPool):  # type: ignore[misc]
    """It waits for a free connection, and closes its connections to the Sentinels with its own."""


def pool(url: str, **options: Any) -> redis.ConnectionPool:
    return redis.sentinel.SentinelConnectionPool(**_arguments(url, _Sentinels, options))  # type: ignore[no-untyped-call]


def async_pool(url: str, **options: Any) -> AsyncPool:
    return AsyncPool(**_arguments(url, _AsyncSentinels, options))  # type: ignore[no-untyped-call]


def _arguments(url: str, manager: type, options: dict[str, Any]) -> dict[str, Any]:
    parts = parse_sentinel_url(url)
    timeouts = {"socket_timeout": _SENTINEL_SECONDS, "socket_connect_timeout": _SENTINEL_SECONDS}
    sentinels = manager(parts.sentinels, sentinel_kwargs=timeouts | parts.sentinel_kwargs)
    primary = {"service_name": parts.service_name, "sentinel_manager": sentinels, "db": parts.db}
    return primary | options | parts.connection_kwargs


class _Sentinels(redis.Sentinel):
    def discover_master(self, service_name: str) -> Any:
        with _brief_errors():
            return super().discover_master(service_name)


class _AsyncSentinels(redis.asyncio.Sentinel):
    async def discover_master(self, service_name: str) -> Any:
        with _brief_errors():
            return await super().discover_master(service_name)


@contextmanager
def _brief_errors() -> Iterator[None]:
    """redis-py's message lists every option of each connection that failed, and ours goes into the log."""
    try:
        yield
    except redis.ConnectionError as error:
        raise type(error)(re.sub("<.*?> - ", "", str(error))) from None
