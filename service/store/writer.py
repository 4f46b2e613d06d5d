"""The store as a running job sees it: writes that are retried through an outage.

Each write is fenced: it carries the run's epoch, and the store refuses it if another run has claimed the job since.
"""

import logging
import time
from contextlib import suppress

import hiredis
from redis import Redis
from redis.exceptions import NoScriptError, RedisError

from service.store import script
from service.store.errors import Stopped, Superseded
from service.store.leases import Lease
from service.store.replication import await_replicas
from service.store.values import NOTHING, Value

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.1
_FRESH_SECONDS = 0.5  # an acknowledgement this recent shows that the job is still ours, as no lease is shorter


class Writer:
    """One run's writes, in order, on a connection of its own. For one thread at a time.

    `send` does not wait, so that the solver can compute while Redis syncs its disk. A write is retried until it is
    acknowledged, however long Redis is unreachable or full, and the script applies a repeated one only once.
    """

    def __init__(self, redis: Redis, lease: Lease, replicas: int = 0) -> None:
        self._lease, self._replicas = lease, replicas
        pool = redis.connection_pool
        self._connection = pool.connection_class(**pool.connection_kwargs)  # it connects when first used
        self._applied = 0  # the number of the last write that changed the store
        self._found_gap = False
        self.calls_relied_on = lease.journal_length  # how long the journal was when the run last read it
        self._pending: tuple[script.Argument, ...] | None = None
        self._staged = NOTHING  # the pending write's large value
        self._sent = False
        self._sent_at = time.monotonic()
        self._refusal: type[Stopped] | None = None
        self.holds_answers = False  # is it waiting for Redis with answers or a ticket that exist nowhere else?

    def send(self, operation: str, *arguments: script.Argument, staged: Value = NOTHING) -> None:
        self._await_acknowledgement()
        fence = (self._lease.epoch, self._applied + 1, self.calls_relied_on, staged.name)
        self._pending = (operation, self._lease.job_id, *fence, *arguments)
        self._staged = staged
        self.holds_answers = operation in ("journal", "ticket")
        self._sent = False
        self._sent_at = time.monotonic()
        if staged.name:
            return self._await_acknowledgement()
        with suppress(RedisError):  # it is sent again while we wait for its acknowledgement
            self._transmit("EVALSHA", script.DIGEST, 0, *self._pending)
            self._sent = True

    def settle(self) -> None:
        """Return once everything sent is durable; raise Stopped if the run may not go on."""
        self._await_acknowledgement()
        if not self._refusal and time.monotonic() - self._sent_at > _FRESH_SECONDS:
            # We may have been frozen since Redis said yes, and our next call may already be in the journal.
            self.send("confirm")
            self._await_acknowledgement()
        if self._refusal:
            raise self._refusal

    def close(self) -> None:
        self._await_acknowledgement()
        self._connection.disconnect()

    def _transmit(self, *command: script.Argument) -> None:
        self._connection.connect()  # sending would connect too, but without asking Sentinel where to
        # redis-py's own packing, in Python, would be a good part of what the service adds to a call.
        self._connection.send_packed_command([hiredis.pack_command(command)])  # type: ignore[arg-type]

    def _stage(self) -> None:
        """Send the pieces that the store lacks."""
        value, length = self._staged, 0
        while length < len(value.data):
            self._transmit("EVAL", script.SOURCE, 0, "stage", self._lease.job_id, *value.piece(length))
            _, length = self._connection.read_response()

    def _acknowledged(self, verdict: bytes, applied: int) -> None:
        self._applied = max(self._applied, applied)
        self._pending, self._staged, self.holds_answers = None, NOTHING, False
        if verdict != b"ok":
            self._refusal = Superseded if verdict == b"superseded" else Stopped
        if verdict == b"gap" and not self._found_gap:
            self._found_gap = True
            about = {"job_id": self._lease.job_id}
            log.warning("Redis has lost writes that it acknowledged; going on from what it has", extra=about)

    def _await_acknowledgement(self) -> None:
        warned = False
        while self._pending:
            try:
                if not self._sent:
                    self._stage()
                    self._transmit("EVAL", script.SOURCE, 0, *self._pending)
                self._sent = False
                verdict, applied = self._connection.read_response()
                if verdict != b"interrupted":
                    await_replicas(self._connection, self._replicas)
                    self._acknowledged(verdict, applied)
            except NoScriptError:
                continue
            except RedisError as error:
                if not warned:
                    log.warning("holding a write until Redis takes it: %s", error, extra={"job_id": self._lease.job_id})
                    warned = True
                self._connection.disconnect()  # after a failover, the address leads to another server
                time.sleep(_RETRY_SECONDS)
