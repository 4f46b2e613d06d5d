"""A job's events, as a live stream and as a table."""

import csv
import io
import time
from collections.abc import AsyncIterator
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Header, Query, Response
from fastapi.sse import EventSourceResponse
from pydantic import BaseModel
from redis.exceptions import RedisError

from cutplane.models import BoundsEvent
from service.api.dependencies import Backend, ReadableJobs, SharedBackend
from service.api.errors import invalid_field
from service.store.errors import NoSuchJob
from service.store.jobs import Jobs

router = APIRouter(prefix="/v1/jobs", tags=["watching"])

KEEP_ALIVE = b": keep-alive\n\n"
KEEP_ALIVE_SECONDS = 5
UNBUFFERED = {"Cache-Control": "no-cache, no-transform", "X-Accel-Buffering": "no"}
_PAGE_EVENTS = 1000
_TIMER_SLACK_SECONDS = 1  # a wait that ends a little early must still be followed by a keep-alive
_MOST_ID_DIGITS = 15


class History(BaseModel):
    history: list[BoundsEvent]


@router.get(
    "/{job_id}/events",
    response_class=Response,
    responses={
        200: {"description": "`bounds` and `status` events.", "content": {"text/event-stream": {}}},
        204: {"description": "The job is done and the reader has every event."},
    },
)
async def stream_events(
    job_id: str,
    backend: SharedBackend,
    jobs: ReadableJobs,
    in_header: Annotated[str, Header(alias="Last-Event-ID", description="Continue after this event.")] = "",
    in_query: Annotated[str, Query(alias="last_event_id", description="The same; the header wins.")] = "",
) -> Response:
    """Server-sent events from the job's start, closing once it is done."""
    last_id = in_header or in_query or "0"
    if not (last_id.isascii() and last_id.isdigit() and len(last_id) <= _MOST_ID_DIGITS):
        raise invalid_field("Last-Event-ID", "must be the id of an event from this stream, which is a whole number")
    _, total, done = await jobs.read(job_id, "events", 0, 0)
    if done and int(last_id) >= total:
        return Response(status_code=204, headers=UNBUFFERED)
    return EventSourceResponse(_follow(backend, jobs, job_id, min(int(last_id), total)), headers=UNBUFFERED)


async def _follow(backend: Backend, jobs: Jobs, job_id: str, sent: int) -> AsyncIterator[bytes]:
    """The stream's text, from the event after the first `sent`."""
    wrote_at = time.monotonic()
    with backend.notifier.listening(job_id, to_bounds=True) as listener:
        while not backend.notifier.closed:
            try:
                async with backend.stream_reads:
                    entries, total, done = await jobs.read(job_id, "events", sent, _PAGE_EVENTS)
            except NoSuchJob:
                return
            except RedisError:  # keep the reader's place until Redis is back
                entries, total, done = [], sent, False
            if entries:
                yield b"".join(_frame(event_id, entry) for event_id, entry in enumerate(entries, start=sent + 1))
                sent += len(entries)
                wrote_at = time.monotonic()
            elif time.monotonic() - wrote_at >= KEEP_ALIVE_SECONDS - _TIMER_SLACK_SECONDS:
                yield KEEP_ALIVE
                wrote_at = time.monotonic()
            if sent >= total:
                if done:
                    return
                await listener.wait(KEEP_ALIVE_SECONDS)


def _frame(event_id: int, entry: bytes) -> bytes:
    kind, _, data = entry.partition(b" ")
    return b"id: %d\nevent: %s\ndata: %s\n\n" % (event_id, kind, data)


@router.get("/{job_id}/history", response_model=History, responses={200: {"content": {"text/csv": {}}}})
async def get_history(job_id: str, jobs: ReadableJobs, format: Literal["json", "csv"] = "json") -> Response:
    """Every `bounds` event so far."""
    if format == "json":
        rows = [row async for row in _bounds(jobs, job_id)]
        return Response(b'{"history":[%s]}' % b",".join(rows), media_type="application/json")
    text = io.StringIO()
    table = csv.DictWriter(text, BoundsEvent.model_fields, lineterminator="\n")
    table.writeheader()
    async for row in _bounds(jobs, job_id):
        table.writerow(orjson.loads(row))
    download = {"Content-Disposition": f'attachment; filename="history-{job_id}.csv"'}
    return Response(text.getvalue(), media_type="text/csv", headers=download)


async def _bounds(jobs: Jobs, job_id: str) -> AsyncIterator[bytes]:
    total = (await jobs.read(job_id, "events", 0, 0)).total
    for first in range(0, total, _PAGE_EVENTS):
        for entry in (await jobs.read(job_id, "events", first, _PAGE_EVENTS)).entries:
            if entry.startswith(b"bounds "):
                yield entry.removeprefix(b"bounds ")
