"""Replies that were computed and that nobody has fetched yet."""

import logging
import sqlite3
import time
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

log = logging.getLogger("cutplane.kit")

MOST_REPLIES = 100_000
MOST_BYTES_IN_MEMORY = 64 * 2**20
MOST_BYTES = 8 * 2**30
# Only after this long may a reply be dropped, and only to make room. Its job may be gone without having said so.
KEPT_SECONDS = 7 * 24 * 3600


class _Record(NamedTuple):
    size: int
    since: float


class Unfetched:
    """By ticket. The latest are in memory, and the rest in a temporary file. It is for one thread at a time."""

    def __init__(self) -> None:
        self._records: dict[str, _Record] = {}  # oldest first
        self._in_memory: dict[str, bytes] = {}
        self._bytes = self._bytes_in_memory = 0

    def __contains__(self, ticket: str) -> bool:
        return ticket in self._records

    def get(self, ticket: str) -> bytes | None:
        if ticket in self._in_memory or ticket not in self._records:
            return self._in_memory.get(ticket)
        [reply] = self._disk.execute("SELECT reply FROM replies WHERE ticket = ?", [ticket]).fetchone()
        return bytes(reply)

    def add(self, ticket: str, reply: bytes) -> None:
        """Always keeps it, since it has been paid for."""
        self._records[ticket] = _Record(len(reply), time.monotonic())
        self._in_memory[ticket] = reply
        self._bytes += len(reply)
        self._bytes_in_memory += len(reply)
        self._move_to_disk()

    def remove(self, ticket: str) -> None:
        if (record := self._records.pop(ticket, None)) is None:
            return
        self._bytes -= record.size
        if self._in_memory.pop(ticket, None) is not None:
            self._bytes_in_memory -= record.size
        else:
            with suppress(sqlite3.Error):  # a full disk must not keep a reply from being fetched
                self._disk.execute("DELETE FROM replies WHERE ticket = ?", [ticket])

    def make_room(self) -> bool:
        """Whether there is then room to begin another call."""
        self._move_to_disk()
        while self._memory_is_full() or len(self._records) >= MOST_REPLIES or self._bytes >= MOST_BYTES:
            ticket, oldest = next(iter(self._records.items()))
            if time.monotonic() - oldest.since < KEPT_SECONDS:
                return False
            self.remove(ticket)
        return True

    def _memory_is_full(self) -> bool:
        """The newest may stay whatever its size, since it is usually fetched at once."""
        return len(self._in_memory) > 1 and self._bytes_in_memory > MOST_BYTES_IN_MEMORY

    def _move_to_disk(self) -> None:
        try:
            while self._memory_is_full():
                ticket, reply = next(iter(self._in_memory.items()))
                self._disk.execute("REPLACE INTO replies VALUES (?, ?)", [ticket, reply])
                del self._in_memory[ticket]
                self._bytes_in_memory -= len(reply)
        except sqlite3.Error as error:
            log.warning("A reply that has not been fetched can't be written to a temporary file: %s", error)

    @cached_property
    def _disk(self) -> sqlite3.Connection:
        """A database with no name is one private file, which vanishes even if this process is killed."""
        disk = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        disk.executescript("PRAGMA auto_vacuum = FULL; CREATE TABLE replies (ticket TEXT PRIMARY KEY, reply BLOB)")
        return disk
