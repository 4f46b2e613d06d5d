"""The Python client of the HTTP API."""

import json
import math
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self
from urllib.parse import quote

import httpx

from cutplane.arrays import to_json
from cutplane.errors import ServiceError, ServiceUnavailable
from cutplane.kit import LocalOracle
from cutplane.kit.long_poll import LongPoll
from cutplane.kit.taker import Taker
from cutplane.models import BoundsEvent, Job, JobList, JobRequest, Problem, StatusEvent, Stop, check_queue_name
from cutplane.solving import called_back, through_queue

DEFAULT_URL = "http://127.0.0.1:8000"

Event = BoundsEvent | StatusEvent
Fields = Mapping[str, Any]

_EVENTS: dict[str, type[Event]] = {"bounds": BoundsEvent, "status": StatusEvent}
_LONG_POLL_SECONDS = 30
_LEAVING_SECONDS = 2
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Client:
    """A connection to one service. The defaults are CUTPLANE_URL and CUTPLANE_API_KEY in the environment.

    Once the service has answered, reads and submissions outlast an outage of up to `patience` seconds. Before that they
    fail at once, since the address is more likely wrong than the service down.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None, *, patience: float = 60) -> None:
        address = _parse(url or os.environ.get("CUTPLANE_URL") or DEFAULT_URL)
        key = (api_key or os.environ.get("CUTPLANE_API_KEY", "")).strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("an API key holds only printable ASCII characters")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._address, self._key = address, key
        self._patience, self._heard_from = patience, False
        self._http = httpx.Client(
            base_url=address,
            headers={"Content-Type": "application/json"} | ({"Authorization": f"Bearer {key}"} if key else {}),
            limits=httpx.Limits(max_connections=None),
            timeout=httpx.Timeout(3 * _LONG_POLL_SECONDS, connect=10),
            # A proxy from the environment could not reach this machine's loopback.
            trust_env=address.host not in _LOOPBACK,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(self, job: Fields | JobRequest, *, idempotency_key: str | None = None) -> Job:
        """Start a job. Its vectors may be numpy arrays or scipy sparse rows. A retry never starts a second one."""
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return Job.model_validate(self._repeatable("POST", "/v1/jobs", content=to_json(job), headers=headers))

    def validate(self, job: Fields | JobRequest) -> None:
        """Raise ServiceError if `submit` would, and start nothing."""
        self._repeatable("POST", "/v1/jobs", content=to_json(job), params={"dry_run": True})

    def solve(
        self,
        problem: Fields | Problem,
        *oracles: LocalOracle | Fields,
        on_event: Callable[[Event], None] | None = None,
        **fields: Any,
    ) -> Job:
        """Solve with local oracles, and return the finished job. They use a queue unless the service can call them.

        An oracle is a decorated function, a job's entry with such a "function" in place of its kind and URL, or an
        entry for a remote oracle. `fields` are the job's other fields, such as `method` and `stop`.
        """
        entries = [dict(oracle) if isinstance(oracle, Mapping) else {"function": oracle} for oracle in oracles]
        needs_queue = any("function" in entry for entry in entries) and not self._is_called_back()
        with through_queue(entries, self._once, self._long_poll()) if needs_queue else called_back(entries) as served:
            job = self.submit({"problem": problem, "oracles": served, **fields})
            try:
                if on_event:
                    for event in self.events(job.id):
                        on_event(event)
                return self.wait(job.id)
            except BaseException:
                with suppress(ServiceError):  # Its oracles are about to vanish; what they said is kept.
                    self._once("POST", _path(job.id, "cancel"), timeout=_LEAVING_SECONDS)
                raise

    def work(self, *oracles: LocalOracle, queue: str, until: threading.Event | None = None) -> None:
        """Take the queue's calls and answer them, through any outage, until the event is set or Ctrl-C.

        One oracle answers every call. Several answer the calls to the oracles that jobs name after their functions.
        """
        by_name = {getattr(oracle, "name", ""): oracle for oracle in oracles}
        if not oracles or len(by_name) < len(oracles):
            raise ValueError("give at least one oracle, and no two whose functions have the same name")
        queue = _queue(queue)
        Taker(self._once, self._long_poll(), queue, by_name).run(until or threading.Event())

    def queue_token(self, queue: str, seconds: int | None = None) -> str:
        """A stand-in for your key that can only take and answer this queue's calls. By default it lasts 30 days."""
        params = {} if seconds is None else {"seconds": seconds}
        return str(self._repeatable("POST", f"/v1/queues/{_queue(queue)}/token", params=params)["token"])

    def get(self, job_id: str) -> Job:
        return Job.model_validate(self._repeatable("GET", _path(job_id)))

    def wait(self, job_id: str, timeout: float = math.inf) -> Job:
        """The job once it is done, whatever its status. After `timeout` seconds, TimeoutError; the job goes on."""
        deadline = time.monotonic() + timeout
        while True:
            seconds = min(max(deadline - time.monotonic(), 0), _LONG_POLL_SECONDS)
            job = Job.model_validate(self._repeatable("GET", _path(job_id), params={"wait": round(seconds, 3)}))
            if job.done:
                return job
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job_id} is still {job.status} after {timeout} seconds")

    def events(self, job_id: str) -> Iterator[Event]:
        """Every event from the job's start until it is done, once each and in order, across lost connections."""
        headers: dict[str, str] = {}
        outage = _Outage(self._patience)
        while True:
            try:
                with self._http.stream("GET", _path(job_id, "events"), headers=headers) as response:
                    self._check(response)
                    if response.status_code == httpx.codes.NO_CONTENT:
                        return
                    if not response.headers.get("content-type", "").startswith("text/event-stream"):
                        raise self._stranger()
                    outage, finished = _Outage(self._patience), False
                    for fields in _server_sent(response.iter_bytes()):
                        headers["Last-Event-ID"] = fields["id"]
                        if fields.get("event") in _EVENTS:
                            event = _EVENTS[fields["event"]].model_validate_json(fields["data"])
                            finished = isinstance(event, StatusEvent) and event.done
                            yield event
                if finished:
                    return
                raise ServiceUnavailable(f"the service at {self.url} keeps ending the stream early")
            except (httpx.TransportError, ServiceUnavailable) as error:
                self._sit_out(outage, error)

    def jobs(self, status: str | None = None) -> Iterator[Job]:
        """Your jobs, newest first, fetched a page at a time."""
        params = {"status": status} if status else {}
        while True:
            page = JobList.model_validate(self._repeatable("GET", "/v1/jobs", params=params))
            yield from page.jobs
            if page.next is None:
                return
            params["cursor"] = page.next

    def history(self, job_id: str) -> list[BoundsEvent]:
        return [BoundsEvent.model_validate(row) for row in self._repeatable("GET", _path(job_id, "history"))["history"]]

    def certificate(self, job_id: str) -> dict[str, Any]:
        """The proof of the job's bound or of its infeasibility, for `cutplane.verify`."""
        return dict(self._repeatable("GET", _path(job_id, "certificate")))

    def pause(self, job_id: str) -> Job:
        return Job.model_validate(self._once("POST", _path(job_id, "pause")))

    def cancel(self, job_id: str) -> Job:
        return Job.model_validate(self._once("POST", _path(job_id, "cancel")))

    def resume(
        self,
        job_id: str,
        *,
        stop: Fields | Stop | None = None,
        method: str | Fields | None = None,
        oracles: Sequence[Fields] | None = None,
        audit: bool | None = None,
    ) -> Job:
        """Go on from any stopped state, perhaps with other stopping rules, method, oracle addresses or audit."""
        changes = to_json({"stop": stop, "method": method, "oracles": oracles, "audit": audit})
        return Job.model_validate(self._once("POST", _path(job_id, "resume"), content=changes))

    def delete(self, job_id: str) -> None:
        self._once("DELETE", _path(job_id))

    def _is_called_back(self) -> bool:
        """Whether the service's workers can reach this machine's loopback."""
        if self._http.base_url.host not in _LOOPBACK:
            return False
        outage = _Outage(self._patience)
        while True:
            try:
                with self._http.stream("GET", "/v1/callback") as response:
                    if response.status_code == httpx.codes.NOT_FOUND:  # an older service, which has no queues either
                        return True
                    host, port, *_ = response.extensions["network_stream"].get_extra_info("client_addr")
                    return f'"{host}:{port}"'.encode() in response.read()
            except httpx.TransportError as error:
                self._sit_out(outage, error)

    def _long_poll(self) -> LongPoll:
        own = Client(str(self._address), self._key)
        return LongPoll(own._once, own.close)

    def _once(self, method: str, path: str, **options: Any) -> Any:
        if self._http.is_closed:  # a taker's threads may outlive the block that they were started in
            raise ServiceError("the client has been closed")
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise self._unreachable(error) from error
        self._check(response)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise self._stranger() from None

    def _repeatable(self, method: str, path: str, **options: Any) -> Any:
        outage = _Outage(self._patience)
        while True:
            try:
                return self._once(method, path, **options)
            except ServiceUnavailable as error:
                self._sit_out(outage, error)

    def _sit_out(self, outage: "_Outage", error: Exception) -> None:
        if not (self._heard_from and outage.pause()):
            raise error if isinstance(error, ServiceError) else self._unreachable(error)

    def _check(self, response: httpx.Response) -> None:
        if response.is_success:
            self._heard_from = True
            return
        kind = ServiceUnavailable if response.status_code in (502, 503, 504) else ServiceError
        if not response.headers.get("content-type", "").startswith("application/problem+json"):
            status = f"{response.status_code} {response.reason_phrase}"
            raise kind(f"{self.url} answered {status}; is that the address of Cutplane?", response.status_code)
        self._heard_from = True
        problem = json.loads(response.read())
        raise kind(problem.get("detail") or problem["title"], response.status_code, problem.get("errors"))

    def _unreachable(self, error: Exception) -> ServiceUnavailable:
        advice = "start it with `cutplane serve`, or set CUTPLANE_URL to its address"
        return ServiceUnavailable(f"can't reach the service at {self.url} ({error or type(error).__name__}); {advice}")

    def _stranger(self) -> ServiceError:
        return ServiceError(f"{self.url} answered, but not as Cutplane does; is that the right address?")


class _Outage:
    """Growing pauses between attempts, timed from the first failure."""

    def __init__(self, patience: float) -> None:
        self._patience, self._pause = patience, 0.05
        self._began: float | None = None

    def pause(self) -> bool:
        """Sleep, unless patience has run out."""
        self._began = self._began or time.monotonic()
        if time.monotonic() - self._began >= self._patience:
            return False
        time.sleep(self._pause)
        self._pause = min(2 * self._pause, 2)
        return True


def _parse(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 65536:
            return address
    raise ValueError(f"the service's address must be a URL such as {DEFAULT_URL}")


def _path(job_id: str, *more: str) -> str:
    if not isinstance(job_id, str) or not job_id.strip(". "):
        raise ValueError("expected a job's id, such as job.id")
    return "/".join(["/v1/jobs", quote(job_id, safe=""), *more])


def _queue(name: str) -> str:
    try:
        return check_queue_name(name)
    except ValueError as error:
        raise ValueError(f"a queue's name {error}") from None


def _server_sent(chunks: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each complete event. Split as bytes: a message may hold Unicode's other line breaks."""
    pending = b""
    for chunk in chunks:
        *blocks, pending = (pending + chunk).replace(b"\r\n", b"\n").split(b"\n\n")
        for block in blocks:
            lines = (line.decode().partition(":") for line in block.split(b"\n"))
            fields = {name: value.removeprefix(" ") for name, _, value in lines}
            if "id" in fields:
                yield fields
