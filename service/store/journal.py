"""The journal, a job's list of answered calls: encoding an entry, and reading the entries back."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson
from redis import Redis

from service.store import script, values
from service.store.errors import NoSuchJob
from solvers import Call, Query

_PAGE_CALLS = 1000
_PAGE_BYTES = 2**20
_SHORT_VECTOR = 64  # a vector this short is not worth making sparse
_SPARSE_ENTRY_COST = 3  # an index and a value take about this many times the room of a dense entry


def to_json(value: Any) -> bytes:
    # orjson leaves arrays that are not contiguous to `default`.
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY, default=lambda array: array.tolist())


def encode(query: Query, reply: dict[str, Any]) -> bytes:
    """`call` and `oracle` must come first, where they are read without parsing the rest."""
    fields = {name: _compact(value) for name, value in query.fields.items()}
    return to_json({"call": query.number, "oracle": query.oracle, "query": fields, "reply": reply})


def decode(entry: bytes) -> Call:
    fields = orjson.loads(entry)
    return Call(fields["call"], fields["oracle"], fields["query"], fields["reply"])


def call_number(entry: bytes) -> int:
    """Without parsing the whole entry, which may be huge."""
    return int(entry[len(b'{"call":') : entry.index(b",")])


def oracle_index(entry: bytes) -> int:
    start = entry.index(b'"oracle":') + len(b'"oracle":')
    return int(entry[start : entry.index(b",", start)])


def _compact(value: Any) -> Any:
    is_long_vector = isinstance(value, np.ndarray) and value.size > _SHORT_VECTOR
    if is_long_vector and _SPARSE_ENTRY_COST * np.count_nonzero(value) < value.size:
        indices = np.flatnonzero(value)
        return {"indices": indices, "values": value[indices]}
    return value


def replay(redis: Redis, owner: str, job_id: str, name: str, length: int) -> Iterator[Call]:
    return map(decode, entries(redis, owner, job_id, name, length))


def entries(redis: Redis, owner: str, job_id: str, name: str, length: int, position: int = 0) -> Iterator[bytes]:
    """From `position` to `length` in the job's list `name` ("journal" or "inherited"), a page at a time."""
    while position < length:
        count = min(_PAGE_CALLS, length - position)
        verdict, page = script.call_blocking(redis, "read", job_id, owner, name, position, count, _PAGE_BYTES)
        if verdict != "ok" or not page[0]:
            raise NoSuchJob
        position += len(page[0])
        for entry in page[0]:
            yield values.read_blocking(redis, job_id, entry)


class Extent(NamedTuple):
    calls: int
    size: int  # in bytes


def extent(redis: Redis, job_id: str) -> Extent:
    """What the job's journal holds now."""
    _, (length, size) = script.call_blocking(redis, "journal_extent", job_id)
    return Extent(length, int(size or 0))
