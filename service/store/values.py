"""Large values, which are stored and read in pieces so that Redis serves others in between. See lua/values.lua."""

import re
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from redis import Redis as BlockingRedis
from redis.asyncio import Redis
from redis.exceptions import RedisError

from service.store import script
from service.store.errors import TransferInterrupted

PIECE_BYTES = 2**20
_REFERENCE = re.compile(rb'\{(?:"call":\d+,"oracle":\d+,)?"stored":\["([\w-]+)",(\d+),(\d+)\]\}')


class Value(NamedTuple):
    """What must be staged before the write that refers to it."""

    name: str
    data: bytes

    def piece(self, offset: int) -> tuple[str, int, bytes]:
        """The arguments of the script's `stage`."""
        return self.name, offset, self.data[offset : offset + PIECE_BYTES]


NOTHING = Value("", b"")


def for_text(text: bytes) -> tuple[bytes, Value]:
    """What to write for a request or a snapshot, and what to stage first."""
    if len(text) <= PIECE_BYTES:
        return text, NOTHING
    value = _named(text)
    return _reference(b"{", value, 0, len(text)), value


def for_entries(entries: list[bytes]) -> tuple[bytes, Value]:
    """The same for the answers to one request, a line for each. They share one value."""
    if sum(map(len, entries)) <= PIECE_BYTES:
        return b"\n".join(entries), NOTHING
    value, offset, lines = _named(b"".join(entries)), 0, []
    for entry in entries:
        lines.append(_reference(entry[: entry.index(b'"query":')], value, offset, len(entry)))
        offset += len(entry)
    return b"\n".join(lines), value


@asynccontextmanager
async def staging(redis: Redis, job_id: str, value: Value) -> AsyncIterator[None]:
    """Stage the value for a write in this block, and remove it if that did not commit it."""
    try:
        length = 0
        while length < len(value.data):
            _, [length] = await script.call(redis, "stage", job_id, *value.piece(length))
        yield
    finally:
        if value.name:
            with suppress(RedisError):  # it also expires by itself
                await script.call(redis, "unstage", job_id, value.name)


async def read(redis: Redis, job_id: str, stored: bytes) -> bytes:
    """What a reference stands for. Any other text stands for itself."""
    return b"".join([_whole(await redis.getrange(*span), *span) for span in _spans(job_id, stored)]) or stored


def read_blocking(redis: BlockingRedis, job_id: str, stored: bytes) -> bytes:
    return b"".join([_whole(redis.getrange(*span), *span) for span in _spans(job_id, stored)]) or stored


def _named(data: bytes) -> Value:
    return Value(f"{uuid.uuid4().hex}-{len(data)}", data)


def _reference(opening: bytes, value: Value, offset: int, size: int) -> bytes:
    return b'%s"stored":["%s",%d,%d]}' % (opening, value.name.encode(), offset, size)


def _spans(job_id: str, stored: bytes) -> Iterator[tuple[str, int, int]]:
    """The key, and the first and last byte, of each piece."""
    if reference := _REFERENCE.fullmatch(stored):
        key = f"{script.PREFIX}job:{job_id}:value:{reference[1].decode()}"
        start = int(reference[2])
        end = start + int(reference[3])
        for first in range(start, end, PIECE_BYTES):
            yield key, first, min(first + PIECE_BYTES, end) - 1


def _whole(piece: Any, key: str, first: int, last: int) -> bytes:
    if len(piece) <= last - first:
        raise TransferInterrupted(f"{key} was removed while it was being read")
    return bytes(piece)
