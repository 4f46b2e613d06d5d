"""The store as the API sees it: one owner's jobs."""

import hashlib
import re
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson
from redis.asyncio import Redis
from redis.exceptions import RedisError

from cutplane.models import WaitingCall
from service.store import journal, script
from service.store.errors import CopyInterrupted, KeyReused, NoSuchJob, StaleRequest, TooManyJobs, WrongStatus

JOB_ID = re.compile("[0-9a-f]{32}")
_PAGE_BYTES = 4 * 2**20
# A warm start is copied in pieces of this size, because Redis serves nobody else while a script runs.
_COPY_CALLS = 1000
_COPY_BYTES = 2**20
_SEARCH_JOBS = 500  # how many names a search reads in one script
_SEARCH_CALLS = 256  # how many entries are read at a time, when a call is not at its expected position
_ERRORS = {
    "interrupted": CopyInterrupted,
    "missing": NoSuchJob,
    "conflict": WrongStatus,
    "too_many": TooManyJobs,
    "reused": KeyReused,
    "stale": StaleRequest,
}
_NO_RESULT: dict[str, Any] = {"x": None, "objective": None, "certified": False, "reach": None, "warnings": []}
# Fields that the first release did not have. At these values they are left out of a request's fingerprint, so that a
# submission which is retried across an upgrade still finds its job.
_LATER_DEFAULTS = {"audit": True}
NO_PROGRESS: dict[str, Any] = {
    "lower_bound": None,
    "upper_bound": None,
    "gap": None,
    "iterations": 0,
    "oracle_calls": 0,
    "oracle_seconds": 0.0,
    "solver_seconds": 0.0,
    "elapsed_seconds": 0.0,
}


def is_done(status: str) -> bool:
    return status not in ("queued", "running")


class View(NamedTuple):
    """A job as callers see it, and its turn, which names its task in the queue."""

    job: dict[str, Any]
    turn: int


class Contents(NamedTuple):
    """What is stored of a job, read at one instant."""

    turn: int
    request: bytes
    snapshot: bytes | None
    journal_length: int
    inherited_length: int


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
    start: Any = None  # the first point, unless the job has its own
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Jobs:
    redis: Redis
    owner: str
    max_active: int
    policy: bytes  # the addresses that these jobs may call; stored, as it depends on where the API listens

    async def create(
        self, request: dict[str, Any], idempotency_key: str | None = None, inheritance: Inheritance | None = None
    ) -> View:
        job_id = uuid.uuid4().hex
        identity = (_digest(idempotency_key.encode()), _fingerprint(request)) if idempotency_key else ("", "")
        admission = (self.max_active, *identity)
        changed_oracles, start, warnings = inheritance or Inheritance()
        if start is not None:
            request = request | {"problem": {"start": start} | request["problem"]}
        name, method = orjson.dumps(request.get("name")), _method_name(request)
        contents = (name, method, orjson.dumps(request), self.policy, orjson.dumps(warnings))
        source = request.get("warm_start")
        if not source:
            return _view(*await self._call("create", job_id, *admission, *contents, 0, 0))
        if earlier := await self._call("admit", job_id, *admission):
            return _view(*earlier)
        try:
            copied = await self._copy_calls(source, job_id, changed_oracles)
            return _view(*await self._call("create", job_id, *admission, *contents, *copied))
        finally:
            with suppress(RedisError):  # the copy also expires by itself
                await self._call("discard_copy", job_id)

    async def view(self, job_id: str) -> View:
        [fields] = await self._call("view", job_id)
        return _view(fields)

    async def newest(self, status: str | None, cursor: int | None, limit: int) -> tuple[list[View], str | None]:
        before = "+inf" if cursor is None else cursor
        _, (page, following) = await script.call(
            self.redis, "list", "", self.owner, status or "", before, limit, _PAGE_BYTES
        )
        return [_view(fields) for fields in page], following.decode() if following else None

    async def search(
        self, text: str, status: str | None, cursor: int | None, limit: int
    ) -> tuple[list[View], str | None]:
        """Like `newest`, for the jobs whose name contains the text, in any case, or whose id begins with it."""
        text = text.casefold()
        views: list[View] = []
        size = 0
        async for job_id, name, order in self._names(status, cursor):
            if not (job_id.startswith(text) or text in name.casefold()):
                continue
            if len(views) == limit or size > _PAGE_BYTES:
                return views, str(order + 1)  # a cursor is exclusive, and the next page must begin with this job
            with suppress(NoSuchJob):
                views.append(await self.view(job_id))
                size += len(orjson.dumps(views[-1].job))
        return views, None

    async def contents(self, job_id: str, *, with_snapshot: bool = False) -> Contents:
        turn, *rest = await self._call("contents", job_id, int(with_snapshot))
        return Contents(int(turn), *rest)

    async def read(self, job_id: str, name: str, first: int, count: int) -> Page:
        """Entries of the job's "events" or "journal", from position `first`; fewer than `count` if they are large."""
        entries, total, status = await self._call("read", job_id, name, first, count, _PAGE_BYTES)
        return Page(entries, total, is_done(status.decode()))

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
                    return found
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
        return _view(fields)

    async def resume(self, job_id: str, request: dict[str, Any] | None = None, turn: int = 0) -> View:
        """Queue the job again, perhaps with a `request` that was derived from the one stored at `turn`."""
        replacement = ("", b"") if request is None else (_method_name(request), orjson.dumps(request))
        [fields] = await self._call("resume", job_id, self.max_active, self.policy, turn, *replacement)
        return _view(fields)

    async def delete(self, job_id: str) -> None:
        await self._call("delete", job_id)

    async def _names(self, status: str | None, cursor: int | None) -> AsyncIterator[tuple[str, str, int]]:
        """The id, name and order of submission of each job before the cursor, newest first."""
        before = "+inf" if cursor is None else cursor
        while True:
            _, [rows] = await script.call(self.redis, "names", "", self.owner, status or "", before, _SEARCH_JOBS)
            for job_id, name, order in rows:
                yield job_id.decode(), orjson.loads(name) or "", int(order)
                before = int(order)
            if len(rows) < _SEARCH_JOBS:
                return

    async def _entries(self, job_id: str, positions: range) -> AsyncIterator[Entry]:
        position = positions.start
        while position < positions.stop:
            page = await self.read(job_id, "journal", position, positions.stop - position)
            if not page.entries:
                return
            for entry in page.entries:
                yield Entry(position, entry)
                position += 1

    async def _copy_calls(self, source: str, target: str, except_oracles: Sequence[int]) -> tuple[int, int]:
        """Copy the answers that `source` has now, a page at a time. Returns how many calls and bytes that was."""
        stored = await self.contents(source)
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
        verdict, values = await script.call(self.redis, operation, job_id, self.owner, *arguments)
        if verdict in _ERRORS:
            raise _ERRORS[verdict](*(value.decode() for value in values))
        return values


async def expire_oldest(redis: Redis, age_seconds: float) -> str | None:
    """Remove the job that finished first if that was so long ago, and return its id."""
    _, [job_id] = await script.call(redis, "expire", "", round(1000 * age_seconds))
    return job_id.decode() if job_id else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _fingerprint(request: dict[str, Any]) -> str:
    fields = {name: value for name, value in request.items() if (name, value) not in _LATER_DEFAULTS.items()}
    return _digest(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS))


def _method_name(request: dict[str, Any]) -> str:
    method = request.get("method") or "auto"
    return str(method if isinstance(method, str) else method["name"])


def _view(fields: list[Any]) -> View:
    job_id, turn, name, method, status, message, created_at, updated_at, progress, result, warnings, *calls = fields
    job = {
        "id": job_id.decode(),
        "name": orjson.loads(name),
        "status": status.decode(),
        "done": is_done(status.decode()),
        "message": message.decode(),
        "method": method.decode(),
        **_NO_RESULT,
        **(orjson.loads(result) if result else {}),
        **(orjson.loads(progress) if progress else NO_PROGRESS),
        "waiting_for": _waiting_for(*calls),
        "created_at": _timestamp(created_at),
        "updated_at": _timestamp(updated_at),
    }
    job["warnings"] = [*orjson.loads(warnings or b"[]"), *job["warnings"]]
    return View(job, int(turn))


def _waiting_for(open_calls: list[bytes], in_flight: bytes | None) -> list[dict[str, Any]]:
    """A call with a ticket may be in both lists, and then its entry in `in_flight` is the more recent."""
    entries = [*map(orjson.loads, open_calls), *orjson.loads(in_flight or b"[]")]
    calls = {call["call"]: call for call in entries}
    return [
        {name: call.get(name) for name in WaitingCall.model_fields} | {"since": _timestamp(call["since"])}
        for call in sorted(calls.values(), key=lambda call: (call["since"], call["call"]))
    ]


def _timestamp(milliseconds: bytes | int) -> str:
    moment = datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
