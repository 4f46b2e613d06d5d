"""A job's oracles, asked together: over HTTP, through queues, or by going back to what an earlier run left open."""

import time
from collections import defaultdict
from collections.abc import Set
from concurrent import futures
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import orjson
from redis import Redis

from cutplane.models import JobRequest, Oracle
from oracle_clients import Interrupted, OracleClient
from service.fork_server import ForkServer
from service.settings import Settings
from service.store import journal
from service.store.calls import OpenCall
from service.store.errors import Stopped
from service.store.leases import Lease
from service.worker.callers import Callers
from service.worker.delivery import Delivery, Receiver, Write
from service.worker.takers import Takers
from service.worker.waiting import Idle, Wait
from solvers import Query

_MOST_AT_ONCE = 32
_TICK_SECONDS = 0.2


class Failure(NamedTuple):
    error: Exception
    at: float


class Dispatcher:
    """`ask` blocks the run's thread. The methods that stop it are for any other."""

    def __init__(
        self, request: JobRequest, lease: Lease, settings: Settings, redis: Redis, forks: ForkServer, write: Write
    ) -> None:
        self._oracles, self._names, self._write = request.oracles, request.oracle_names, write
        # How many each function has always answered with.
        self.components = {int(index): count for index, count in orjson.loads(lease.polling or b"{}").items()}
        queued = {index for index, oracle in enumerate(request.oracles) if oracle.queue}
        self.callers = Callers(request.problem.dimension, lease, settings, forks, self.components, write)
        self._takers = Takers(redis, lease, settings.replicas, queued, self.components, write)
        self._threads = futures.ThreadPoolExecutor(_MOST_AT_ONCE)  # starts none until two oracles are asked at once
        stored = [OpenCall.read(orjson.loads(asked), orjson.loads(state)) for state, asked in lease.open_calls]
        self._left_open = {query.number: call for call in stored for query in call.queries}
        self._park_seconds = settings.park_seconds
        self._wait = Wait()
        self._asking: dict[int, futures.Future[None]] = {}  # the latest thread of each oracle with a URL
        self._is_starting_threads = False
        self._crowded = False
        self._closed_to_calls = False
        self.failure: Failure | None = None  # the first in a round that has several oracles

    @property
    def busy_oracles(self) -> int:
        """How many are being called in threads."""
        return sum(not thread.done() for thread in list(self._asking.values()))

    def drop_moved_calls(self) -> None:
        """Give up the open calls that an oracle can't finish at its new address."""
        moved = {call.number for call in self._left_open.values() if not _can_finish(call, self._oracles[call.index])}
        for number in moved:
            self._write("discard_calls", number)
        if moved:  # a taker may have answered one since the claim, so begin again from the journal as it now is
            raise Stopped

    def ask(self, queries: list[Query], needed: int, receive: Receiver, solver_seconds: float) -> None:
        """Make those of the calls that have not been made, and wait until `needed` of them all are answered.

        With several oracles, `receive` is called from several threads, and for a late answer at any time.

        Raises Idle when only takers and tickets are awaited, and for long. Waking a parked job replays its journal, so
        that must also be longer than the solver has worked.
        """
        patience = max(self._park_seconds, solver_seconds)
        resumed, fresh = self._take_up([query for query in queries if not self._wait.is_made(query.number)])
        asked = {query.number: query for query in queries} if resumed else {}
        if all(_is_same(query, asked.get(query.number)) for call in resumed for query in call.queries):
            late = {query.number for query in queries if self._wait.is_made(query.number)}
            return self._ask(resumed + self._requests(fresh), receive, patience, late, len(queries) - needed)
        # After a change of method, an open call may hold a number that now stands for another query. Its answer will
        # be paid for, so wait for it; the next run then finds it in the journal, and numbers its own query anew.
        self._ask(resumed, lambda delivery: receive(delivery._replace(wanted=False)), patience)
        raise Stopped

    def poll_tickets(self, receive: Receiver) -> None:
        """Poll each ticket that an earlier run left, which takes no solver. Raises Idle unless all are answered."""
        ticketed = {call.number: call for call in self._left_open.values() if call.ticket}
        calls, _ = self._take_up([query for call in ticketed.values() for query in call.queries])
        try:
            self._ask(calls, lambda delivery: receive(delivery._replace(wanted=False)), patience=0)
        except Idle as idle:
            idle.has_more_to_ask = idle.calls < sum(len(call.queries) for call in calls)
            raise

    def leave_off_polling_if_idle(self) -> None:
        """End the round if every oracle with a URL is between two polls, and will be for long."""
        wait = self._wait
        polls = [pending.next_poll for _, pending in self.callers.in_flight() if pending.next_poll]
        if self.failure or wait.left_off or self._is_starting_threads:
            return
        if not polls or len(polls) < min(self.busy_oracles, _MOST_AT_ONCE):
            return
        if wait.is_too_long(min(polls), crowded=self._crowded):
            wait.left_off = Idle(wait.unanswered, min(polls))
            self.stop_asking()
            self.stop_polling()

    def stop_asking(self) -> None:
        """Start no more calls, and retry none."""
        self._closed_to_calls = True
        self.callers.stop(OracleClient.stop_asking)

    def stop_polling(self) -> None:
        self.callers.stop(OracleClient.stop_polling)

    def interrupt(self) -> None:
        self.callers.stop(OracleClient.interrupt)

    def park_soon(self) -> None:
        self._crowded = True

    def close(self) -> None:
        self.stop_asking()  # a late call is seen through, but not retried
        self._threads.shutdown()
        self.callers.close()
        self._takers.close()

    def _take_up(self, queries: list[Query]) -> tuple[list[OpenCall], list[Query]]:
        """The open calls that hold these numbers, with their oracles' present settings, and the other queries."""
        resumed: dict[int, OpenCall] = {}
        fresh = []
        for query in queries:
            if (call := self._left_open.pop(query.number, None)) is None:
                fresh.append(query)
            elif call.number not in resumed:
                # A taker that has the call will answer in the form that it was given.
                oracle = self._oracles[call.index].model_copy(update={"batch": call.oracle.batch})
                resumed[call.number] = replace(call, name=self._names[call.index], oracle=oracle)
        return list(resumed.values()), fresh

    def _requests(self, queries: list[Query]) -> list[OpenCall]:
        by_oracle: dict[int, list[Query]] = defaultdict(list)
        for query in queries:
            by_oracle[query.oracle].append(query)
        return [
            OpenCall(self._names[index], self._oracles[index], own[first : first + size])
            for index, own in by_oracle.items()
            for size in [self._oracles[index].batch or 1]
            for first in range(0, len(own), size)
        ]

    def _ask(
        self, calls: list[OpenCall], receive: Receiver, patience: float, late: Set[int] = frozenset(), spare: int = 0
    ) -> None:
        """`late` are the numbers of earlier calls that are still wanted. Of all these, `spare` may stay unanswered."""
        queued = [call for call in calls if call.oracle.queue]
        by_oracle: dict[int, list[OpenCall]] = defaultdict(list)
        for call in calls:
            if not call.oracle.queue:
                by_oracle[call.index].append(call)
        wait, numbers = self._wait, {query.number for call in calls for query in call.queries} | late
        wait.begin(numbers, len(numbers) - spare, patience)

        def receive_and_count(delivery: Delivery) -> None:
            receive(delivery)
            wait.answered(map(journal.call_number, delivery.entries))

        try:
            if len(by_oracle) == 1 and not (queued or late or spare):
                return self._ask_in_turn(calls, receive_and_count, alone=True)
            self._start_threads(by_oracle, receive_and_count)
            self._await_answers(queued, late, receive_and_count)
        except Interrupted:
            if not (idle := wait.left_off):
                raise
            raise Idle(wait.unanswered, idle.next_poll, has_more_to_ask=wait.unanswered < idle.calls) from None

    def _start_threads(self, by_oracle: dict[int, list[OpenCall]], receive: Receiver) -> None:
        self._is_starting_threads = True
        for index, own in by_oracle.items():
            self._asking[index] = self._threads.submit(self._ask_beside_others, own, receive, self._asking.get(index))
        self._is_starting_threads = False

    def _await_answers(self, queued: list[OpenCall], late: Set[int], receive: Receiver) -> None:
        try:
            self._takers.offer(queued, late)
            while (seconds := self._wait.seconds_left()) > 0 and not self.failure:
                if self._takers.awaited:
                    self._takers.collect(receive, self._check_takers, min(seconds, _TICK_SECONDS))
                else:
                    self._wait.until_news(_TICK_SECONDS, lambda: self.failure)
        except Idle:
            raise
        except Exception as error:
            self._fail(error)
        if self.failure:
            futures.wait(self._asking.values())
            raise self.failure.error

    def _ask_beside_others(
        self, calls: list[OpenCall], receive: Receiver, earlier: futures.Future[None] | None
    ) -> None:
        """`earlier` is the same oracle's last thread."""
        try:
            if earlier:
                earlier.result()
            self._ask_in_turn(calls, receive, alone=False)
        except Exception as error:
            self._fail(error)

    def _ask_in_turn(self, calls: list[OpenCall], receive: Receiver, *, alone: bool) -> None:
        """One oracle's requests, one at a time, so that each one's answers are safe before the next is sent."""
        for call in calls:
            if self._closed_to_calls and not call.ticket:
                raise Interrupted("the run was stopped")
            self.callers.ask(call, receive, self.leave_off_polling_if_idle, last=alone and call is calls[-1])

    def _check_takers(self) -> None:
        is_idle = not self.busy_oracles and self._wait.is_too_long(time.time(), crowded=self._crowded)
        if self._closed_to_calls:
            raise Interrupted("the run was stopped")
        if is_idle:
            raise Idle(self._wait.unanswered)

    def _fail(self, error: Exception) -> None:
        """The first error is the cause. Those after it come from stopping the other calls."""
        self.failure = self.failure or Failure(error, time.monotonic())
        self.stop_asking()
        self._wait.wake()


def _can_finish(call: OpenCall, oracle: Oracle) -> bool:
    if call.oracle.queue:
        return oracle.queue is not None
    return (oracle.url, oracle.batch, oracle.protocol) == (call.oracle.url, call.oracle.batch, call.oracle.protocol)


def _is_same(stored: Query, asked: Query | None) -> bool:
    if asked is None or (stored.oracle, stored.fields.keys()) != (asked.oracle, asked.fields.keys()):
        return False
    return all(np.array_equal(value, asked.fields[name]) for name, value in stored.fields.items())
