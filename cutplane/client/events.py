"""Read a job's server-sent events, and reconnect where the stream broke off."""

from collections.abc import Iterable, Iterator

import httpx

from cutplane.connection import Connection, Outage
from cutplane.errors import ServiceUnavailable
from cutplane.models import BoundsEvent, StatusEvent

Event = BoundsEvent | StatusEvent

_EVENT_TYPES: dict[str, type[Event]] = {"bounds": BoundsEvent, "status": StatusEvent}


def read_events(connection: Connection, path: str) -> Iterator[Event]:
    headers: dict[str, str] = {}
    outage = Outage()
    while True:
        with connection.retrying(outage), connection.stream(path, headers) as response:
            if response.status_code == httpx.codes.NO_CONTENT:
                return
            if not response.headers.get("content-type", "").startswith("text/event-stream"):
                raise connection.not_cutplane()
            outage.end()
            finished = False
            for fields in _split_events(response.iter_bytes()):
                headers["Last-Event-ID"] = fields["id"]
                if fields.get("event") in _EVENT_TYPES:
                    event = _EVENT_TYPES[fields["event"]].model_validate_json(fields["data"])
                    finished = isinstance(event, StatusEvent) and event.done
                    yield event
            if finished:
                return
            raise ServiceUnavailable(f"the service at {connection.url} keeps ending the stream early")


def _split_events(chunks: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each complete event. Split as bytes: a message may hold Unicode's other line breaks."""
    pending = b""
    for chunk in chunks:
        *blocks, pending = (pending + chunk).replace(b"\r\n", b"\n").split(b"\n\n")
        for block in blocks:
            lines = (line.decode().partition(":") for line in block.split(b"\n"))
            fields = {name: value.removeprefix(" ") for name, _, value in lines}
            if "id" in fields:
                yield fields
