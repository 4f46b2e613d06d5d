"""Put local oracles where a service can reach them, for as long as one job needs them."""

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from cutplane.client.entries import Entry, at_address
from cutplane.connection import Connection
from cutplane.kit import LocalOracle, hosted
from cutplane.kit.pyomo_lock import lending_turn
from cutplane.kit.taker import Taker

_MOST_AT_ONCE = 32  # as many as the service would call at once


def serving(connection: Connection, entries: list[Entry]) -> AbstractContextManager[list[Entry]]:
    """A job's oracles, with an address for each local one: on loopback if the service can call that, else a queue."""
    local = {entry["name"]: entry["function"] for entry in entries if "function" in entry}
    if not local:
        return nullcontext(entries)
    return _on_loopback(entries) if connection.can_be_called_back() else _through_queue(connection, entries, local)


@contextmanager
def _on_loopback(entries: list[Entry]) -> Iterator[list[Entry]]:
    with hosted(*(entry["function"] for entry in entries if "function" in entry)) as urls:
        addresses = iter(urls)
        yield [at_address(entry, url=next(addresses)) if "function" in entry else entry for entry in entries]


@contextmanager
def _through_queue(
    connection: Connection, entries: list[Entry], local: dict[str, LocalOracle]
) -> Iterator[list[Entry]]:
    queue = f"solve-{uuid.uuid4().hex}"
    capacity = max(_MOST_AT_ONCE, *(oracle.concurrency for oracle in local.values()))
    taker = Taker(connection, queue, local, capacity)
    try:
        taker.start()
        with lending_turn():
            yield [at_address(entry, queue=queue) for entry in entries]
    finally:
        taker.abandon()
