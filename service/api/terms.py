"""The terms of a job's objective at its best point, such as each scenario's cost, read back from the journal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from redis import Redis

from cutplane.models import FUNCTION_KINDS
from service.store import journal, server
from service.store.jobs import Contents

Fields = dict[str, Any]


class _Function:
    """What one oracle has said at the best point. Several calls may each have asked for some of its components."""

    def __init__(self, entry: Fields, x: list[float]) -> None:
        self._entry = entry
        self._point = np.array([x[index] for index in entry["variables"]] if entry.get("variables") else x)
        self._values: list[float | None] = [None] * (entry.get("components") or 0)

    @property
    def is_complete(self) -> bool:
        return bool(self._values) and None not in self._values

    def values(self) -> list[float | None]:
        weight = self._entry.get("weight", 1.0)
        return [None if value is None else weight * value for value in self._values]

    def read(self, entry: bytes) -> None:
        query = orjson.loads(entry[: entry.index(b',"reply":')] + b"}")["query"]  # the reply may be huge
        is_true_value = query.get("exact") or not self._entry.get("relaxed")
        if not (is_true_value and np.array_equal(_dense(query["x"], self._point.size), self._point)):
            return
        reply = orjson.loads(entry)["reply"]
        terms = reply.get("components") or ([reply] if "value" in reply else [])
        if terms and not query.get("components"):
            self._values = [term["value"] for term in terms]
        elif terms:
            for index, term in zip(query["components"], terms, strict=True):
                self._values[index] = term["value"]


def terms_at(x: list[float], redis_url: str, owner: str, job_id: str, stored: Contents) -> list[Fields]:
    """For each function oracle, its components' values at `x`, times its weight. None where no answer is stored."""
    entries = enumerate(orjson.loads(stored.request)["oracles"])
    functions = {index: _Function(entry, x) for index, entry in entries if entry["kind"] in FUNCTION_KINDS}
    wanted = dict(functions)
    with server.connect(redis_url) as redis:
        calls = _latest_first(redis, owner, job_id, stored)
        while wanted and (entry := next(calls, None)):
            if function := wanted.get(index := journal.oracle_index(entry)):
                function.read(entry)
                if function.is_complete:
                    del wanted[index]
    return [{"oracle": index, "values": function.values()} for index, function in functions.items()]


def _latest_first(redis: Redis, owner: str, job_id: str, stored: Contents) -> Iterator[bytes]:
    """In ever longer runs from the end, which is usually where the best point is."""
    for name, end in (("journal", stored.journal_length), ("inherited", stored.inherited_length)):
        count = 1
        while end > 0:
            yield from journal.entries(redis, owner, job_id, name, end, max(0, end - count))
            end, count = end - count, 2 * count


def _dense(vector: list[float] | Fields, size: int) -> Any:
    if isinstance(vector, list):
        return vector
    dense = np.zeros(size)
    dense[vector["indices"]] = vector["values"]
    return dense
