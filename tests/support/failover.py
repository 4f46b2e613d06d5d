"""A Redis whose address can pass to a replica, as it does behind a failover manager's DNS name or virtual address."""

import signal
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis

from tests.support.service import RedisServer, eventually, free_port


class ReplicatedRedis:
    """`primary` is the server that has the address. Redis can change its port and keep its connections open."""

    def __init__(self, directory, program=None):
        self._directory, self._program, self._servers, self._count = Path(directory), program, ExitStack(), 0

    def __enter__(self):
        self.primary = self._start()
        self.url = self.primary.url
        return self

    def __exit__(self, *_):
        self._servers.close()

    def detached_replica(self):
        """A server that has every write so far, and will get no more."""
        replica = self._start()
        replica.client.replicaof("127.0.0.1", self.primary.port)
        eventually(lambda: _is_in_step(replica.client))
        self.primary.client.set("replicated", self._count)
        eventually(lambda: replica.client.get("replicated") == b"%d" % self._count)
        replica.client.replicaof("no", "one")
        return replica

    @contextmanager
    def failing_over(self, replica, fate):
        """The old primary is "demoted" or "frozen", with its connections open, until it is killed on exit."""
        old, port = self.primary, self.primary.port
        old.move_to(free_port())
        if fate == "frozen":
            old.process.send_signal(signal.SIGSTOP)
        else:
            old.client.replicaof("127.0.0.1", old.port)  # of itself, so that it never syncs and its data stays
        replica.move_to(port)
        self.primary = replica
        try:
            yield old
        finally:
            old.kill()

    def _start(self):
        self._count += 1
        directory = self._directory / f"redis-{self._count}"
        return self._servers.enter_context(RedisServer(directory, self._program, repl_diskless_sync_delay=0))


def _is_in_step(replica):
    try:
        state = replica.info()
    except redis.BusyLoadingError:
        return False
    rewriting = state["aof_rewrite_in_progress"] or state["aof_rewrite_scheduled"]
    return state["master_link_status"] == "up" and not rewriting
