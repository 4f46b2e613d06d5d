"""A Redis that can fail over: by its address passing to a replica, as a DNS name does, or through Sentinel."""

import signal
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import redis

from tests.support.programs import require
from tests.support.service import PATIENCE, RedisServer, eventually, free_port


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
        """The old primary is "demoted", "frozen" or "alone", with its connections open, until it is killed on exit."""
        old, port = self.primary, self.primary.port
        old.move_to(free_port())
        if fate == "frozen":
            old.process.send_signal(signal.SIGSTOP)
        elif fate == "alone":
            old.client.config_set("min-replicas-to-write", 1)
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
    return state.get("master_link_status") == "up" and not rewriting


class SentinelRedis:
    """A primary, one replica, and real Sentinels that watch them."""

    NAME = "jobs"

    def __init__(self, directory, sentinels=1, down_after_ms=2000):
        self._directory, self._count, self._down_after_ms = Path(directory), sentinels, down_after_ms
        self._program, self._processes = require("redis-server"), ExitStack()

    def __enter__(self):
        with self._processes as processes:
            options = {"repl_diskless_sync_delay": 0}
            self.primary, self.replica = [
                processes.enter_context(RedisServer(self._directory / f"redis-{number}", self._program, **options))
                for number in range(2)
            ]
            eventually(self._attach_replica)  # now, since a Sentinel looks for new replicas only every ten seconds
            self.sentinels = [processes.enter_context(self._sentinel(number)) for number in range(self._count)]
            self.mend()
            self._processes = processes.pop_all()
        addresses = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://{addresses}/{self.NAME}"
        return self

    def __exit__(self, *_):
        self._processes.close()

    def cut_off_replica(self):
        """It gets no more writes, and can still be promoted."""
        self.replica.client.config_set("masterauth", "wrong")
        self.primary.client.client_kill_filter(_type="replica")

    def ask_for_failover(self):
        """As an operator does, and again if Sentinel gives up. The old primary goes on taking writes."""
        old, sentinel = self.primary, self.sentinels[0].client

        def is_promoted():
            if (named := self._named_primary()) is old:
                with suppress(redis.ResponseError):  # until the Sentinel has heard from the replica lately
                    sentinel.sentinel_failover(self.NAME)
            return named not in (None, old)

        # Sentinel won't promote a replica that has been cut off for ten times this long.
        sentinel.sentinel_set(self.NAME, "down-after-milliseconds", 1000 * PATIENCE)
        eventually(is_promoted)
        sentinel.sentinel_set(self.NAME, "down-after-milliseconds", self._down_after_ms)

    def await_promotion(self, old):
        eventually(lambda: self._named_primary() not in (None, old))

    def mend(self):
        """Make the other server a replica of the Sentinels' choice, some seconds before they would."""

        def is_mended():
            named = self._named_primary()
            return named and self._attach_replica() and self._named_primary() is named

        eventually(is_mended)

    def _attach_replica(self):
        """Whether it is in step. Sentinel closes its servers' connections when it changes their roles."""
        with suppress(redis.ConnectionError):
            self.replica.client.config_set("masterauth", "")
            self.replica.client.replicaof("127.0.0.1", self.primary.port)
            return _is_in_step(self.replica.client)

    def _named_primary(self):
        """The primary, once the Sentinels know each other and both servers, agree on it, and find it up."""
        states = [sentinel.client.sentinel_masters()[self.NAME] for sentinel in self.sentinels]
        views = {(state["port"], state["num-slaves"], state["num-other-sentinels"] + 1) for state in states}
        if views == {(self.replica.port, 1, self._count)}:
            self.primary, self.replica = self.replica, self.primary
        is_settled = all(state["flags"] in ("master", {"master"}) for state in states)
        return self.primary if is_settled and views == {(self.primary.port, 1, self._count)} else None

    def _sentinel(self, number):
        folder = self._directory / f"sentinel-{number}"
        folder.mkdir()
        (folder / "sentinel.conf").write_text(
            f"sentinel monitor {self.NAME} 127.0.0.1 {self.primary.port} {self._count // 2 + 1}\n"
            f"sentinel down-after-milliseconds {self.NAME} {self._down_after_ms}\n"
            f"sentinel failover-timeout {self.NAME} 3000\n"
        )
        return _Sentinel(folder, self._program)


class _Sentinel(RedisServer):
    def __init__(self, folder, program):
        super().__init__(folder, program, appendonly="no", logfile="sentinel.log")
        self._command[1:1] = [folder / "sentinel.conf", "--sentinel"]
