"""Read server-sent events, and reconnect where the stream broke off."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import httpx

from cutplane.connection import Connection, Outage
from cutplane.errors import ServiceUnavailable
from cutplane.models import BoundsEvent, StatusEvent

Event = BoundsEvent | StatusEvent


class JobBoundsEvent(BoundsEvent):
    """A `bounds` event in the stream of many jobs."""

    job_id: str
    time: datetime


class JobStatusEvent(StatusEvent):
    """A `status` event in the stream of many jobs."""

    job_id: str
    time: datetime


JobEvent = JobBoundsEvent | JobStatusEvent

_EVENT_TYPES: dict[str, type[Event]] = {"bounds": BoundsEvent, "status": StatusEvent}
_JOB_EVENT_TYPES: dict[str, type[JobEvent]] = {"bounds": JobBoundsEvent, "status": JobStatusEvent}
_MOST_IDS_IN_A_URL = 200  # proxies commonly refuse a URL past 8 kB


def read_events(connection: Connection, path: str) -> Iterator[Event]:
    headers: dict[str, str] = {}
    outage = Outage()
    while True:
        with connection.retrying(outage), connection.stream(path, headers) as response:
            if response.status_code == httpx.codes.NO_CONTENT:
                return
            finished = False
            for fields in _events_in(response, connection, outage):
                headers["Last-Event-ID"] = fields["id"]
                if fields["event"] in _EVENT_TYPES:
                    event = _EVENT_TYPES[fields["event"]].model_validate_json(fields["data"])
                    finished = isinstance(event, StatusEvent) and event.done
                    yield event
            if finished:
                return
            raise _ended_early(connection)


def follow_jobs(connection: Connection, job_ids: Iterable[str] | None) -> Iterator[JobEvent]:
    """The events of these jobs, or with None of all the caller's, without end."""
    if job_ids is None:
        yield from _read_many(connection, "/v1/events")
        return
    wanted = set(job_ids)
    if not wanted:
        return
    query = httpx.QueryParams({"job": ",".join(sorted(wanted))} if len(wanted) <= _MOST_IDS_IN_A_URL else {})
    yield from (event for event in _read_many(connection, f"/v1/events?{query}") if event.job_id in wanted)


def _read_many(connection: Connection, path: str) -> Iterator[JobEvent]:
    outage = Outage()
    while True:
        with connection.retrying(outage), connection.stream(path, {}) as response:
            for fields in _events_in(response, connection, outage):
                if fields["event"] in _JOB_EVENT_TYPES:
                    yield _JOB_EVENT_TYPES[fields["event"]].model_validate_json(fields["data"])
            raise _ended_early(connection)


def _events_in(response: httpx.Response, connection: Connection, outage: Outage) -> Iterator[dict[str, str]]:
    if not response.headers.get("content-type", "").startswith("text/event-stream"):
        raise connection.not_cutplane()
    outage.end()
    return _split_events(response.iter_bytes())


def _ended_early(connection: Connection) -> ServiceUnavailable:
    return ServiceUnavailable(f"the service at {connection.url} keeps ending the stream early")


def _split_events(chunks: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each complete event. Split as bytes: a message may hold Unicode's other line breaks."""
    pending = b""
    for chunk in chunks:
        *blocks, pending = (pending + chunk).replace(b"\r\n", b"\n").split(b"\n\n")
        for block in blocks:
            lines = (line.decode().partition(":") for line in block.split(b"\n"))
            fields = {name: value.removeprefix(" ") for name, _, value in lines}
            if "event" in fields:
                yield fields
