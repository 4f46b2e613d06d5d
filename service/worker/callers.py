"""A run's calls to the oracles that have URLs."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import orjson

from oracle_clients import AddressPolicy, BadReply, OracleClient, PendingCall, Unauthorised
from service.fork_server import ForkServer, NoProcess
from service.settings import Settings
from service.store import journal
from service.store.calls import OpenCall
from service.store.errors import Stopped, Superseded
from service.store.leases import Lease
from service.store.script import Argument
from service.worker.delivery import Delivery, Receiver, Write


class Answers:
    """The journal's entries for one request, as its replies pass their checks."""

    def __init__(self, call: OpenCall) -> None:
        self.call = call
        self.queries = [(query.number, query.fields) for query in call.queries]
        self.entries: list[bytes] = []
        self._asked = {query.number: query for query in call.queries}

    def add(self, number: int, reply: dict[str, Any]) -> None:
        self.entries.append(journal.encode(self._asked[number], reply))


class Callers:
    """One client for each oracle, used by one thread at a time. Any thread may stop them, or ask what is in flight."""

    def __init__(
        self,
        dimension: int,
        lease: Lease,
        settings: Settings,
        forks: ForkServer,
        components: dict[int, int],
        write: Write,
    ) -> None:
        self._dimension, self._job_id, self._settings, self._forks = dimension, lease.job_id, settings, forks
        self._components, self._write = components, write
        self._policy = address_policy(orjson.loads(lease.policy), settings)
        self._clients: dict[int, OracleClient] = {}
        self._in_flight: dict[int, tuple[OpenCall, PendingCall]] = {}
        self._stops: set[Callable[[OracleClient], None]] = set()
        self._stopping = threading.Lock()

    def ask(self, call: OpenCall, receive: Receiver, on_wait: Callable[[], None], *, last: bool) -> None:
        """Make one request, or go back to its ticket. `on_wait` runs as each wait between two polls begins."""
        pending = PendingCall(
            call.since or time.time(),
            ticket=call.ticket,
            on_ticket=partial(self._store_ticket, call),
            on_wait=on_wait,
            before_poll=self._write_unless_superseded,
        )
        client, answers = self._client(call), Answers(call)
        self._in_flight[call.index] = call, pending
        try:
            client.ask_together(answers.queries, answers.add, pending, partial(self._read_large, client, answers))
        except BadReply as error:
            # The ticket would give the same reply after the oracle is mended.
            if pending.ticket and not answers.entries and not isinstance(error, Unauthorised):
                pending.set_ticket(None)
            raise
        finally:  # the good answers beside a bad one are kept
            del self._in_flight[call.index]
            if client.checker.components:
                self._components[call.index] = client.checker.components
            if answers.entries:
                seconds = max(0.0, time.time() - pending.since)
                receive(Delivery(answers.entries, last, call.number if pending.ticket else None, seconds=seconds))

    def in_flight(self) -> list[tuple[OpenCall, PendingCall]]:
        return list(self._in_flight.values())

    def stop(self, how: Callable[[OracleClient], None]) -> None:
        """Apply one of OracleClient's ways of stopping to every client, including those not yet made."""
        with self._stopping:
            if how not in self._stops:
                self._stops.add(how)
                for client in self._clients.values():
                    how(client)

    def interrupt(self, index: int) -> None:
        if client := self._clients.get(index):
            client.interrupt()

    def close(self) -> None:
        with self._stopping:
            while self._clients:
                self._clients.popitem()[1].close()

    def _read_large(self, client: OracleClient, answers: Answers, body: bytes) -> None:
        reading = (answers.call, self._dimension, client.checker.components, body)
        try:
            answers.entries, client.checker.components, fault = self._forks.call(_read, *reading)
        except NoProcess:  # holding up the other jobs is better than losing the answer
            return client.read(answers.queries, body, answers.add)
        if fault:
            raise fault

    def _store_ticket(self, call: OpenCall, pending: PendingCall) -> None:
        if pending.ticket is None:
            return self._write_unless_superseded("close_calls", call.number)
        state = call.state(ticket=pending.ticket, since=epoch_ms(pending.since), attempts=pending.attempts)
        self._write_unless_superseded("ticket", state, call.asked())

    def _write_unless_superseded(self, *write: Argument) -> None:
        """A stopped job's call is seen through. But an oracle may forget a reply once it has been fetched, so a run
        that could not store it must leave it for the job's new owner."""
        try:
            self._write(*write)
        except Superseded:
            raise
        except Stopped:
            pass

    def _client(self, call: OpenCall) -> OracleClient:
        if call.index not in self._clients:
            client = OracleClient(
                call.oracle,
                call.name,
                self._dimension,
                self._job_id,
                self._policy,
                network=self._settings.network,
                max_reply_bytes=self._settings.max_reply_bytes,
                components=self._components.get(call.index),
                before_retry=self._write,  # after a freeze, the job's new owner may have this call's answer
            )
            with self._stopping:
                self._clients[call.index] = client
                for stop in self._stops:
                    stop(client)
        return self._clients[call.index]


def _read(
    call: OpenCall, dimension: int, components: int | None, body: bytes
) -> tuple[list[bytes], int | None, BadReply | None]:
    """In a process of its own: a reply's entries, its function's number of components, and what was wrong with it."""
    client = OracleClient(call.oracle, call.name, dimension, "", AddressPolicy(False), components=components)
    answers, fault = Answers(call), None
    try:
        client.read(answers.queries, body, answers.add)
    except BadReply as error:
        fault = error
    return answers.entries, client.checker.components, fault


def epoch_ms(seconds: float) -> int:
    return round(1000 * seconds)


def address_policy(admitted: dict[str, Any], settings: Settings) -> AddressPolicy:
    """The policy of the API that admitted the job, unless this worker was given one of its own."""
    own = settings.allow_private_oracles
    return AddressPolicy(
        admitted["allow_private"] if own is None else own, settings.allowed_oracles or admitted["allowed"]
    )
