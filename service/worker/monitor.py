"""A thread beside each run, which acts for it while it is blocked in a call.

It publishes the calls in flight. That costs a write, so a call shows only once it has proved slow. While the run
drains, it also keeps the job's next claim waiting, and lets go of the calls that are no longer wanted.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import orjson
from redis import Redis
from redis.exceptions import RedisError

from service.store import script, values
from service.store.leases import Lease
from service.store.views import is_done
from service.worker.callers import epoch_ms
from service.worker.dispatcher import Dispatcher

_TICK_SECONDS = 0.1
_SLOW_SECONDS = 0.1
_DRAINING_REPORT_SECONDS = 0.5


class Monitor:
    def __init__(
        self,
        redis: Redis,
        lease: Lease,
        dispatcher: Dispatcher,
        on_tick: Callable[[Dispatcher], None],
        is_draining: Callable[[], bool],
    ) -> None:
        self._redis, self._lease, self._dispatcher = redis, lease, dispatcher
        self._on_tick, self._is_draining = on_tick, is_draining
        self._closed = threading.Event()
        self._known_turn = lease.turn
        self._reported = b"[]"
        self._next_draining_report = 0.0

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="monitor", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self._on_tick(self._dispatcher)
            calls, draining = self._slow_calls(), self._is_draining()
            if calls != self._reported or (draining and time.monotonic() >= self._next_draining_report):
                with suppress(RedisError):  # the next tick tries again
                    self._report(calls, draining)

    def _slow_calls(self) -> bytes:
        return orjson.dumps(
            [
                {
                    "oracle": call.name,
                    "call": call.number,
                    "since": epoch_ms(pending.since),
                    "attempts": pending.attempts,
                    "last_error": pending.last_error,
                }
                for call, pending in self._dispatcher.callers.in_flight()
                if time.time() - pending.since >= _SLOW_SECONDS
            ]
        )

    def _report(self, calls: bytes, draining: bool) -> None:
        lease = self._lease
        verdict, fields = script.call_blocking(
            self._redis, "report_calls", lease.job_id, lease.epoch, calls, int(draining), self._known_turn
        )
        self._reported = calls
        if not draining:
            return
        self._next_draining_report = time.monotonic() + _DRAINING_REPORT_SECONDS
        if verdict != "ok":  # the job is deleted or someone else's, so its answers could not be kept
            return self._dispatcher.interrupt()
        status, turn, request = fields
        if status == b"cancelled" or not is_done(status.decode()):  # its tickets are discarded, or the next run's
            self._dispatcher.stop_polling()
        if request:
            request = values.read_blocking(self._redis, lease.job_id, request)
            self._known_turn = int(turn)
            self._hang_up_on_moved_oracles(orjson.loads(request)["oracles"])

    def _hang_up_on_moved_oracles(self, oracles: list[dict[str, object]]) -> None:
        """Resuming with a new address is how a user gives up on a call that will never end."""
        for call, _ in self._dispatcher.callers.in_flight():
            if oracles[call.index].get("url") != call.oracle.url:
                self._dispatcher.callers.interrupt(call.index)
