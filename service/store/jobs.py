"""The store as the API sees it: one owner's jobs."""

import hashlib
import re
import uuid
from collections.abc import AsyncIterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson
from redis.asyncio import Redis
from redis.exceptions import RedisError

from service.store import journal, script, values
from service.store.errors import KeyReused, NoSuchJob, StaleRequest, TooManyJobs, TransferInterrupted, WrongStatus
from service.store.requests import StoredRequest
from service.store.views import View, is_done, view_of

JOB_ID = re.compile("[0-9a-f]{32}")
_PAGE_BYTES = 4 * 2**20
# A warm start is copied in pieces of this size, because Redis serves nobody else while a script runs.
_COPY_CALLS = 1000
_COPY_BYTES = 2**20
_SEARCH_JOBS = 500  # how many names a search reads in one script
_SEARCH_CALLS = 256  # how many entries are read at a time, when a call is not at its expected position
_ERRORS = {
    "interrupted": TransferInterrupted,
    "missing": NoSuchJob,
    "conflict": WrongStatus,
    "too_many": TooManyJobs,
    "reused": KeyReused,
    "stale": StaleRequest,
}


class Contents(NamedTuple):
    """What is stored of a job, read at one instant."""

    turn: int
    needs: bytes | None
    request: bytes
    snapshot: bytes | None
    journal_length: int
    inherited_length: int
    journal_bytes: int


class Page(NamedTuple):
    """Some entries of a list, with the list's length and the job's state at the same instant."""

    entries: list[bytes]
    total: int
    done: bool


class Entry(NamedTuple):
    """An answered call, and how many came before it in the journal."""

    position: int
    entry: bytes


class Inheritance(NamedTuple):
    """How a warm start differs from a copy of all the earlier job's answers."""

    changed_oracles: Sequence[int] = ()  # whose answers are left behind
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Jobs:
    redis: Redis
    owner: str
    max_active: int
    policy: bytes  # the addresses that these jobs may call; stored, as it depends on where the API listens

    async def create(
        self, request: StoredRequest, idempotency_key: str | None = None, inheritance: Inheritance | None = None
    ) -> View:
        job_id = uuid.uuid4().hex
        identity = (_digest(idempotency_key), request.fingerprint) if idempotency_key else ("", "")
        admission = (self.max_active, *identity)
        changed_oracles, warnings = inheritance or Inheritance()
        body, value = values.for_text(request.body)
        labels = (orjson.dumps(request.name), self.policy, orjson.dumps(warnings), request.method)
        contents = (*labels, request.needs, body, value.name)
        if not (request.warm_start or value.name):
            return view_of(*await self._call("create", job_id, *admission, *contents, 0, 0))
        if earlier := await self._call("admit", job_id, *admission):
            return view_of(*earlier)
        try:
            async with values.staging(self.redis, job_id, value):
                source = request.warm_start
                copied = await self._copy_calls(source, job_id, changed_oracles) if source else (0, 0)
                return view_of(*await self._call("create", job_id, *admission, *contents, *copied))
        finally:
            with suppress(RedisError):  # the copy also expires by itself
                await self._call("discard_copy", job_id)

    async def view(self, job_id: str) -> View:
        [fields] = await self._call("view", job_id)
        return view_of(fields)

    async def newest(self, statuses: Set[str], cursor: int | None, limit: int) -> tuple[list[View], str | None]:
        """A page of the jobs with these statuses, or with any if there are none; and the next page's cursor."""
        before = "+inf" if cursor is None else cursor
        _, (page, following) = await script.call(
            self.redis, "list", "", self.owner, ",".join(statuses), before, limit, _PAGE_BYTES
        )
        return [view_of(fields) for fields in page], following.decode() if following else None

    async def search(
        self, text: str, statuses: Set[str], cursor: int | None, limit: int
    ) -> tuple[list[View], str | None]:
        """Like `newest`, for the jobs whose name contains the text, in any case, or whose id begins with it."""
        text = text.casefold()
        views: list[View] = []
        size = 0
        async for job_id, name, order in self._names(statuses, cursor):
            if not (job_id.startswith(text) or text in name.casefold()):
                continue
            if len(views) == limit or size > _PAGE_BYTES:
                return views, str(order + 1)  # a cursor is exclusive, and the next page must begin with this job
            with suppress(NoSuchJob):
                views.append(await self.view(job_id))
                size += len(orjson.dumps(views[-1]))
        return views, None

    async def contents(self, job_id: str, *, with_snapshot: bool = False) -> Contents:
        stored = await self._contents(job_id, with_snapshot=with_snapshot)
        snapshot = stored.snapshot and await values.read(self.redis, job_id, stored.snapshot)  # which soon changes
        return stored._replace(snapshot=snapshot, request=await values.read(self.redis, job_id, stored.request))

    async def read(self, job_id: str, name: str, first: int, count: int) -> Page:
        """Entries of the job's "events" or "journal", from position `first`; fewer than `count` if they are large."""
        page = await self._page(job_id, name, first, count)
        return page._replace(entries=[await values.read(self.redis, job_id, entry) for entry in page.entries])

    async def find_call(self, job_id: str, number: int) -> Entry | None:
        """The answer to a call, if there is one.

        Call n is at position n - 1, unless the answers of its round came out of order. So look there first, and then
        further and further away.
        """
        total = (await self.read(job_id, "journal", 0, 0)).total
        expected = max(0, min(number, total) - 1)
        blocks = [range(first, min(first + _SEARCH_CALLS, total)) for first in range(0, total, _SEARCH_CALLS)]
        blocks.sort(key=lambda block: max(block.start - expected, expected - block.stop))
        for block in [range(expected, expected + 1), *blocks]:
            async for found in self._entries(job_id, block):
                if journal.call_number(found.entry) == number:
                    return found._replace(entry=await values.read(self.redis, job_id, found.entry))
        return None

    async def oracle_totals(self, job_id: str) -> list[dict[str, Any]]:
        """The calls and seconds of each oracle that has answered. The seconds are None if no call was timed."""
        [fields] = await self._call("oracle_totals", job_id)
        stored = {name.decode(): int(total) for name, total in zip(fields[::2], fields[1::2], strict=True)}
        indices = sorted(int(name.removeprefix("calls:")) for name in stored if name.startswith("calls:"))
        totals = []
        for index in indices:
            microseconds = stored.get(f"microseconds:{index}")
            seconds = None if microseconds is None else microseconds / 1e6
            totals.append({"oracle": index, "calls": stored[f"calls:{index}"], "seconds": seconds})
        return totals

    async def stop(self, job_id: str, status: str) -> View:
        [fields] = await self._call("stop", job_id, status, f"{status} by request")
        return view_of(fields)

    async def resume(self, job_id: str, request: StoredRequest | None = None, turn: int = 0) -> View:
        """Queue the job again, perhaps with a `request` that was derived from the one stored at `turn`."""
        body, value = values.for_text(request.body if request else b"")
        replacement = (*((request.method, request.needs) if request else ("", "")), body, value.name)
        async with values.staging(self.redis, job_id, value):
            return view_of(*await self._call("resume", job_id, self.max_active, self.policy, turn, *replacement))

    async def delete(self, job_id: str) -> None:
        await self._call("delete", job_id)

    async def _contents(self, job_id: str, *, with_snapshot: bool = False) -> Contents:
        """Large values are left as references, here and in `_page`."""
        turn, needs, request, snapshot, calls, inherited, size = await self._call(
            "contents", job_id, int(with_snapshot)
        )
        return Contents(int(turn), needs, request, snapshot, calls, inherited, int(size))

    async def _page(self, job_id: str, name: str, first: int, count: int) -> Page:
        entries, total, status = await self._call("read", job_id, name, first, count, _PAGE_BYTES)
        return Page(entries, total, is_done(status.decode()))

    async def _names(self, statuses: Set[str], cursor: int | None) -> AsyncIterator[tuple[str, str, int]]:
        """The id, name and order of submission of each job before the cursor, newest first."""
        before = "+inf" if cursor is None else cursor
        while True:
            _, [rows] = await script.call(self.redis, "names", "", self.owner, ",".join(statuses), before, _SEARCH_JOBS)
            for job_id, name, order in rows:
                yield job_id.decode(), orjson.loads(name) or "", int(order)
                before = int(order)
            if len(rows) < _SEARCH_JOBS:
                return

    async def _entries(self, job_id: str, positions: range) -> AsyncIterator[Entry]:
        position = positions.start
        while position < positions.stop:
            page = await self._page(job_id, "journal", position, positions.stop - position)
            if not page.entries:
                return
            for entry in page.entries:
                yield Entry(position, entry)
                position += 1

    async def _copy_calls(self, source: str, target: str, except_oracles: Sequence[int]) -> tuple[int, int]:
        """Copy the answers that `source` has now, a page at a time. Returns how many calls and bytes that was."""
        stored = await self._contents(source)
        skipped = orjson.dumps({str(index): True for index in except_oracles})
        calls = size = 0
        for name, length in (("inherited", stored.inherited_length), ("journal", stored.journal_length)):
            position = 0
            while position < length:
                page = (name, position, min(_COPY_CALLS, length - position), _COPY_BYTES)
                read, page_calls, page_size = await self._call("copy_calls", source, target, calls, skipped, *page)
                position += read
                calls += page_calls
                size += page_size
        return calls, size

    async def _call(self, operation: str, job_id: str, *arguments: script.Argument) -> list[Any]:
        if not JOB_ID.fullmatch(job_id):
            raise NoSuchJob
        verdict, fields = await script.call(self.redis, operation, job_id, self.owner, *arguments)
        if verdict in _ERRORS:
            raise _ERRORS[verdict](*(field.decode() for field in fields))
        return fields


async def expire_oldest(redis: Redis, age_seconds: float) -> str | None:
    """Remove the job that finished first if that was so long ago, and return its id."""
    _, [job_id] = await script.call(redis, "expire", "", round(1000 * age_seconds))
    return job_id.decode() if job_id else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
