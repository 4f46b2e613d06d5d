"""Count a write as stored only once enough replicas hold it.

WAIT covers what its own connection has written, and all that the primary did before that. A repeated operation writes
nothing, so each WAIT follows a PUBLISH, which replicas are sent, which costs no disk, and which a full Redis allows.
"""

from typing import Any

import redis.asyncio
from redis.connection import ConnectionInterface
from redis.exceptions import RedisError

from service.store.script import PREFIX

_WAIT_MS = 2000  # well within a connection's time-out
_MARK = ("PUBLISH", f"{PREFIX}replication", "")

# A taker's answer is costly, so the primary keeps it even while it can't be acknowledged.
ANSWERS = frozenset({"answer", "give_back"})
# These are not begun while replicas are missing. Their callers would be refused, and yet leave a job that nobody knows
# of, a call that is leased to nobody, or a claim that looks like a crash.
CHANGES = frozenset({"admit", "create", "stop", "resume", "delete", "take", "claim"})


class NotReplicated(RedisError):
    """The primary may have the write, but a failover could lose it."""


def await_replicas(connection: ConnectionInterface, replicas: int) -> None:
    """Call this on the connection that has just read a write's reply. Raises NotReplicated after a short wait."""
    if replicas:
        connection.send_packed_command(connection.pack_commands([_MARK, ("WAIT", replicas, _WAIT_MS)]))  # type: ignore[no-untyped-call]
        connection.read_response()
        _check(connection.read_response(), replicas)


class ReplicatedRedis(redis.asyncio.Redis):
    """A client that waits for replicas around those of the script's operations that someone relies on."""

    def __init__(self, pool: redis.asyncio.ConnectionPool, replicas: int) -> None:
        super().__init__(connection_pool=pool)
        self.auto_close_connection_pool = True
        self.replicas = replicas

    async def execute_command(self, *command: Any, **options: Any) -> Any:
        operation = command[3] if command[0] in ("EVAL", "EVALSHA") else None
        if operation in CHANGES:
            await self.await_replicas()
        if operation in CHANGES or operation in ANSWERS:
            return await self.await_replicas(command)
        reply = await super().execute_command(*command, **options)  # type: ignore[no-untyped-call]
        if operation and reply[0] == b"answered":  # which acknowledges a taker's repeated answer
            return await self.await_replicas(command)
        return reply

    async def await_replicas(self, command: tuple[Any, ...] = ("PING",)) -> Any:
        """Run the command, and return its reply once the replicas hold all that the primary then did."""
        async with self.pipeline(transaction=False) as pipeline:
            for words in (command, _MARK, ("WAIT", self.replicas, _WAIT_MS)):
                pipeline.execute_command(*words)
            # redis-py's own error would quote the command, and with it a request's credentials.
            reply, _, holders = replies = await pipeline.execute(raise_on_error=False)
        for error in replies:
            if isinstance(error, RedisError):
                raise error
        _check(holders, self.replicas)
        return reply


def _check(holders: int, replicas: int) -> None:
    if holders < replicas:
        raise NotReplicated(f"CUTPLANE_REPLICAS is {replicas}, but {holders} of Redis's replicas are up to date")
