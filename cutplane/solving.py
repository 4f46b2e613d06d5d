"""Put local oracles where a service can reach them, for as long as one job needs them."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cutplane.kit import hosted
from cutplane.kit.long_poll import LongPoll, Send
from cutplane.kit.pyomo_lock import lending_turn
from cutplane.kit.taker import Taker

Entry = dict[str, Any]

_LOCAL_BATCH = 256
_MOST_AT_ONCE = 32  # as many as the service would call at once


@contextmanager
def called_back(entries: list[Entry]) -> Iterator[list[Entry]]:
    """A job's oracles, with those that have a "function" served on loopback."""
    with hosted(*(entry["function"] for entry in entries if "function" in entry)) as urls:
        addresses = iter(urls)
        yield [_served(entry, url=next(addresses)) if "function" in entry else entry for entry in entries]


@contextmanager
def through_queue(entries: list[Entry], send: Send, poll: LongPoll) -> Iterator[list[Entry]]:
    """The same, with a queue of their own and a taker for it."""
    queue = f"solve-{uuid.uuid4().hex}"
    local = {
        entry.get("name") or str(index): entry["function"] for index, entry in enumerate(entries) if "function" in entry
    }
    room = max(_MOST_AT_ONCE, *(getattr(oracle, "concurrency", 1) for oracle in local.values()))
    taker = Taker(send, poll, queue, local, room)
    try:
        taker.start()
        with lending_turn():
            yield [_served(entry, queue=queue) if "function" in entry else entry for entry in entries]
    finally:
        taker.abandon()


def _served(entry: Entry, **address: str) -> Entry:
    kind = entry["function"].kind
    defaults = {"batch": _LOCAL_BATCH} if kind in ("membership", "evaluation") else {}
    left_out = ("function", "url", "queue", *(("headers", "secret") if "queue" in address else ()))
    return defaults | {name: value for name, value in entry.items() if name not in left_out} | {"kind": kind, **address}
