"""A taker: a program that fetches the calls on one of a service's queues, and answers them."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

from cutplane.connection import LONG_POLL_SECONDS, Connection
from cutplane.errors import ServiceError, ServiceUnavailable
from cutplane.kit.executors import executor_for
from cutplane.kit.functions import LocalOracle
from cutplane.kit.long_poll import LongPoll
from cutplane.kit.results import Answered, Failed, Postponed, Result

log = logging.getLogger("cutplane.kit")

_RETRY_SECONDS = 0.5
_TICK_SECONDS = 0.05
# A lease is renewed once this share of it has passed, which leaves the rest to outlast an outage.
_RENEWAL_SHARE = 0.25
_LONGEST_RENEWAL_SECONDS = 30
_GIVE_BACK_SECONDS = 2

Call = dict[str, Any]


class Taker:
    """Takes a call only when it has a free slot to begin it in, so that other takers get the rest.

    `oracles` are by the names that jobs give them. If there is only one, it answers every call.
    """

    def __init__(
        self, connection: Connection, queue: str, oracles: dict[str, LocalOracle], capacity: int | None = None
    ) -> None:
        self._send = connection.send
        self._poll = LongPoll(connection)
        self._take_path = f"/v1/queues/{queue}/take"
        self._oracles = oracles
        self._executors = {name: executor_for(oracle) for name, oracle in oracles.items()}
        distinct = {self._executors[name]: oracle.concurrency for name, oracle in oracles.items()}
        self._free_slots = threading.Semaphore(capacity or sum(distinct.values()))
        self._polling_thread = threading.Thread(target=self._take_calls, name="taker", daemon=True)
        self._held: dict[Future[Result], str] = {}  # the path of each call that was taken and is not finished
        self._answering: set[str] = set()  # those of them that are not being given back
        self._lock = threading.Lock()
        self._closed = threading.Event()  # to new calls
        self._abandoned = threading.Event()
        self._refusal: ServiceError | None = None  # why the service will give no more calls

    def start(self) -> None:
        self._polling_thread.start()

    def run(self, until: threading.Event) -> None:
        """Work until the event is set, and then finish the calls that were taken. On an exception, give them back."""
        try:
            self._free_slots.acquire()
            self._begin(self._send("POST", self._take_path))  # sent once, so that a wrong address or key raises at once
            self.start()
            # Polled, since `until.wait` holds a lock that a signal's handler would need to set it.
            while not (until.is_set() or self._closed.is_set()):
                time.sleep(_TICK_SECONDS)
            self._close()
            while self._held:
                time.sleep(_TICK_SECONDS)
        finally:
            self.abandon()
        if self._refusal:
            raise self._refusal

    def abandon(self) -> None:
        """Stop now. Other takers can have the calls that this one holds without waiting for their leases."""
        self._close()
        self._abandoned.set()
        held = dict(self._held)
        for future in held:
            future.cancel()
        with suppress(ServiceUnavailable):
            for path in held.values():
                self._give_back(path)
        if self._polling_thread.is_alive():
            self._polling_thread.join(_GIVE_BACK_SECONDS)
        self._poll.close()

    def _close(self) -> None:
        with self._lock:
            self._closed.set()
        self._free_slots.release()  # wakes the thread that takes calls, if it is waiting for a slot
        self._poll.hang_up()

    def _take_calls(self) -> None:
        take = partial(self._poll.post, self._take_path, LONG_POLL_SECONDS)
        try:
            while self._free_slots.acquire() and not self._closed.is_set():
                self._begin(_retrying(take, unless=self._closed))
        except ServiceError as error:
            self._refusal = None if self._closed.is_set() else error
        finally:
            self._closed.set()

    def _begin(self, call: Call | None) -> None:
        """Use the slot that was acquired for this call, or else release it."""
        path = f"/v1/jobs/{call['job_id']}/calls/{call['call']}" if call else ""
        with self._lock:
            # After an outage that outlasted the lease, we may be offered a call that we are still computing.
            new = call if path not in self._answering else None
            if new and not self._closed.is_set():
                future = self._submit(new)
                self._held[future] = path
                self._answering.add(path)
                arguments = path, future, new["lease_seconds"]
                threading.Thread(target=self._finish_call, args=arguments, name="taken-call", daemon=True).start()
                return
        self._free_slots.release()
        if new:
            self._give_back(path)

    def _submit(self, call: Call) -> Future[Result]:
        name = next(iter(self._oracles)) if len(self._oracles) == 1 else call["oracle"]
        if name not in self._oracles:
            fault = f"its taker has only the oracles {', '.join(self._oracles)}; use one as its `name` in the job"
        elif (oracle := self._oracles[name]).kind != call["kind"]:
            fault = f"the job gives it the kind {call['kind']}, but its taker's function has the kind {oracle.kind}"
        else:
            return self._executors[name].submit(oracle, call)
        refused: Future[Result] = Future()
        refused.set_result(Failed(fault))
        return refused

    def _finish_call(self, path: str, future: Future[Result], lease_seconds: float) -> None:
        try:
            try:
                result = self._renew_until_done(path, future, lease_seconds)
                unanswered = self._answer(path, result) if isinstance(result, Answered) else result
            finally:
                self._answering.remove(path)  # before reporting, since that may bring the call straight back to us
            if unanswered:
                self._report(path, unanswered)
        except ServiceError as error:
            if not self._abandoned.is_set():
                log.warning("The service did not take the result of %s: %s", path, error)
        finally:
            del self._held[future]
            self._free_slots.release()

    def _renew_until_done(self, path: str, future: Future[Result], lease_seconds: float) -> Result | None:
        usual = min(_RENEWAL_SHARE * lease_seconds, _LONGEST_RENEWAL_SECONDS)
        pause = usual
        while not wait([future], pause).done and not self._abandoned.is_set():
            try:
                self._send("POST", f"{path}/renew")
                pause = usual
            except ServiceUnavailable:
                pause = min(usual, _RETRY_SECONDS)
            except ServiceError:  # it is answered or deleted, but a function that has begun can't be stopped
                future.cancel()
        return None if self._abandoned.is_set() or future.cancelled() else future.result()

    def _answer(self, path: str, result: Answered) -> Failed | None:
        try:
            _retrying(partial(self._send, "PUT", path, content=result.json), unless=self._abandoned)
        except ServiceError as error:
            if error.status_code not in (413, 422):
                raise
            return Failed(f"the service refused its reply: {error}")
        return None

    def _report(self, path: str, result: Failed | Postponed) -> None:
        report: dict[str, Any] = {"message": result.message}
        if isinstance(result, Postponed):
            report["retry_after"] = 1 if result.seconds is None else max(float(result.seconds), 0)
        _retrying(partial(self._send, "POST", f"{path}/error", json=report), unless=self._abandoned)

    def _give_back(self, path: str) -> None:
        report = {"message": "its taker stopped", "retry_after": 0}
        try:
            self._send("POST", f"{path}/error", json=report, timeout=_GIVE_BACK_SECONDS)
        except ServiceUnavailable:
            raise
        except ServiceError as error:
            log.debug("%s was not given back: %s", path, error)


def _retrying(request: Callable[[], Any], *, unless: threading.Event) -> Any:
    """Repeat a request through an outage of any length."""
    warned = False
    while True:
        try:
            return request()
        except ServiceError as error:
            if not _is_transient(error) or unless.wait(_RETRY_SECONDS):
                raise
            if not warned:
                log.warning("Waiting for the service: %s", error)
                warned = True


def _is_transient(error: ServiceError) -> bool:
    status = error.status_code or 0
    return isinstance(error, ServiceUnavailable) or status in (408, 429) or status >= 500
