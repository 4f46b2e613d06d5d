"""A run's calls to the oracles that have URLs."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import orjson

from oracle_clients import AddressPolicy, BadReply, OracleClient, PendingCall, Unauthorised
from service.settings import Settings
from service.store import journal
from service.store.calls import OpenCall
from service.store.errors import Stopped
from service.store.leases import Lease
from service.worker.delivery import Delivery, Receiver, Write


class Callers:
    """One client for each oracle, used by one thread at a time. Any thread may stop them, or ask what is in flight."""

    def __init__(
        self, dimension: int, lease: Lease, settings: Settings, components: dict[int, int], write: Write
    ) -> None:
        self._dimension, self._job_id, self._settings = dimension, lease.job_id, settings
        self._components, self._write = components, write
        self._policy = address_policy(orjson.loads(lease.policy), settings)
        self._clients: dict[int, OracleClient] = {}
        self._in_flight: dict[int, tuple[OpenCall, PendingCall]] = {}
        self._stops: set[Callable[[OracleClient], None]] = set()
        self._stopping = threading.Lock()

    def ask(self, call: OpenCall, receive: Receiver, *, last: bool) -> None:
        """Make one request, or go back to its ticket."""
        pending = PendingCall(
            call.since or time.time(), ticket=call.ticket, on_ticket=partial(self._store_ticket, call)
        )
        queries = [(query.number, query.fields) for query in call.queries]
        replies: dict[int, dict[str, Any]] = {}
        self._in_flight[call.index] = call, pending
        try:
            self._client(call).ask_together(queries, replies.__setitem__, pending)
        except BadReply as error:
            # The ticket would give the same reply after the oracle is mended.
            if pending.ticket and not replies and not isinstance(error, Unauthorised):
                pending.set_ticket(None)
            raise
        finally:  # the good answers beside a bad one are kept
            del self._in_flight[call.index]
            answered = [query for query in call.queries if query.number in replies]
            if entries := [journal.encode(query, replies[query.number]) for query in answered]:
                seconds = max(0.0, time.time() - pending.since)
                receive(Delivery(entries, last, call.number if pending.ticket else None, seconds=seconds))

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

    def _store_ticket(self, call: OpenCall, pending: PendingCall) -> None:
        with suppress(Stopped):  # the call is seen through all the same
            if pending.ticket is None:
                self._write("close_calls", call.number)
            else:
                state = call.state(ticket=pending.ticket, since=epoch_ms(pending.since), attempts=pending.attempts)
                self._write("ticket", state, call.asked())

    def _client(self, call: OpenCall) -> OracleClient:
        if call.index not in self._clients:
            client = OracleClient(
                call.oracle,
                call.name,
                self._dimension,
                self._job_id,
                self._policy,
                ca_file=self._settings.ca_file,
                max_reply_bytes=self._settings.max_reply_bytes,
                components=self._components.get(call.index),
                before_retry=self._write,  # after a freeze, the job's new owner may have this call's answer
            )
            with self._stopping:
                self._clients[call.index] = client
                for stop in self._stops:
                    stop(client)
        return self._clients[call.index]


def epoch_ms(seconds: float) -> int:
    return round(1000 * seconds)


def address_policy(admitted: dict[str, Any], settings: Settings) -> AddressPolicy:
    """The policy of the API that admitted the job, unless this worker was given one of its own."""
    own = settings.allow_private_oracles
    return AddressPolicy(
        admitted["allow_private"] if own is None else own, settings.allowed_oracles or admitted["allowed"]
    )
