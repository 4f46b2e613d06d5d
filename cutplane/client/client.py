"""The Python client: one method for each thing that the HTTP API does."""

import math
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self
from urllib.parse import quote

import httpx

from cutplane.client.entries import GivenOracle, for_new_job, for_resuming
from cutplane.client.events import Event, JobEvent, follow_jobs, read_events
from cutplane.client.named_jobs import by_position
from cutplane.client.older_services import post_oracles
from cutplane.client.progress import is_watched, with_progress
from cutplane.client.solving import serving
from cutplane.client.temporary import TemporaryService
from cutplane.connection import DEFAULT_URL, LONG_POLL_SECONDS, Connection
from cutplane.errors import ServiceError
from cutplane.kit.functions import LocalOracle, require_oracle
from cutplane.kit.taker import Taker
from cutplane.models import BoundsEvent, Job, JobRequest, Problem, Stop, check_queue_name

Fields = Mapping[str, Any]
JobOrId = Job | str
OnEvent = Callable[[Event], None]

_CANCEL_SECONDS = 2  # how long Ctrl-C waits for the service
_CALLS_PER_PAGE = 1000


class Client:
    """A connection to one service. The defaults are CUTPLANE_URL and CUTPLANE_API_KEY in the environment.

    Once the service has answered, reads and submissions outlast an outage of up to `patience` seconds. Before that they
    fail at once, since the address is more likely wrong than the service down.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None, *, patience: float = 60) -> None:
        url = url or os.environ.get("CUTPLANE_URL") or DEFAULT_URL
        api_key = api_key or os.environ.get("CUTPLANE_API_KEY", "")
        self._connection = Connection(url, api_key.strip(), patience)
        self._temporary_service: ExitStack | None = None
        self.url = self._connection.url

    @classmethod
    def temporary(cls) -> Self:
        """Start a service on this machine and connect to it. Closing the client stops it and deletes its jobs."""
        with ExitStack() as stack:
            service = stack.enter_context(TemporaryService())
            client = cls(service.url())
            client._temporary_service = stack.pop_all()
        return client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()
        if self._temporary_service:
            self._temporary_service.close()

    def submit(self, job: Fields | JobRequest, *, idempotency_key: str | None = None) -> Job:
        """Start a job. Its vectors may be arrays, sparse rows or dicts by name. A retry never starts a second one."""
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return Job.model_validate(self._post_job(job, headers=headers))

    def validate(self, job: Fields | JobRequest) -> None:
        """Raise if `submit` would, and start nothing."""
        self._post_job(job, params={"dry_run": True})

    def solve(
        self,
        problem: Fields | Problem,
        *oracles: GivenOracle,
        on_event: OnEvent | None = None,
        progress: bool | None = None,
        **fields: Any,
    ) -> Job:
        """Submit a job, answer its calls with local functions, and return it once it is done.

        An oracle is a decorated function, a job's entry with such a "function" in place of its kind and URL, or an
        entry for a remote oracle. `fields` are the job's other fields, such as `method` and `stop`.

        `progress` shows the bounds meanwhile. It is the default in a terminal or a notebook, with no `on_event`.
        """
        with serving(self._connection, for_new_job(problem, oracles)) as entries:
            job = self.submit({"problem": problem, "oracles": entries, **fields})
            return self._wait_or_cancel(job.id, on_event, progress)

    def resume(
        self,
        job_id: JobOrId,
        *functions: GivenOracle,
        stop: Fields | Stop | None = None,
        method: str | Fields | None = None,
        oracles: Sequence[GivenOracle] | None = None,
        audit: bool | None = None,
        quorum: float | None = None,
        on_event: OnEvent | None = None,
        progress: bool | None = None,
    ) -> Job:
        """Go on from any stopped state, perhaps with other stopping rules, method, oracle addresses, audit or quorum.

        Given local functions, as for `solve`, it answers the job's calls and returns the job once it is done. It also
        waits if there is an `on_event`. Otherwise it returns at once.
        """
        if functions and oracles is not None:
            raise ValueError("give the job's oracles after its id or as `oracles`, not both")
        job_id, given = _id(job_id), functions or oracles or ()
        changes = {"stop": stop, "method": method, "audit": audit, "quorum": quorum}
        if not functions and all(isinstance(oracle, Mapping) and "function" not in oracle for oracle in given):
            job = self._act(job_id, "resume", changes | {"oracles": oracles})
            return self._follow(job_id, on_event, progress) if on_event else job
        request = self._get(_path(job_id, "request"))
        with serving(self._connection, for_resuming(request, given)) as entries:
            self._pause_if_active(job_id)
            self._act(job_id, "resume", changes | {"oracles": entries})
            return self._wait_or_cancel(job_id, on_event, progress)

    def work(self, *oracles: LocalOracle, queue: str, until: threading.Event | None = None) -> None:
        """Take the queue's calls and answer them, through any outage, until the event is set or Ctrl-C.

        One oracle answers every call. Several answer the calls to the oracles that jobs name after their functions.
        """
        by_name = {require_oracle(oracle).name: oracle for oracle in oracles}
        if not oracles or len(by_name) < len(oracles):
            raise ValueError("give at least one oracle, and no two whose functions have the same name")
        Taker(self._connection, _queue(queue), by_name).run(until or threading.Event())

    def queue_token(self, queue: str, seconds: int | None = None) -> str:
        """A stand-in for your key that can only take and answer this queue's calls. By default it lasts 30 days."""
        params = {} if seconds is None else {"seconds": seconds}
        reply = self._connection.send_with_retries("POST", f"/v1/queues/{_queue(queue)}/token", params=params)
        return str(reply["token"])

    def get(self, job_id: JobOrId) -> Job:
        return Job.model_validate(self._get(_path(job_id)))

    def wait(self, job_id: JobOrId, timeout: float = math.inf) -> Job:
        """The job once it is done, whatever its status. After `timeout` seconds, TimeoutError; the job goes on."""
        deadline = time.monotonic() + timeout
        while True:
            seconds = min(max(deadline - time.monotonic(), 0), LONG_POLL_SECONDS)
            job = Job.model_validate(self._get(_path(job_id), wait=round(seconds, 3)))
            if job.done:
                return job
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job.id} is still {job.status} after {timeout} seconds")

    def events(self, job_id: JobOrId) -> Iterator[Event]:
        """Every event from the job's start until it is done, once each and in order, across lost connections."""
        return read_events(self._connection, _path(job_id, "events"))

    def follow(self, job_ids: JobOrId | Iterable[JobOrId] | None = None) -> Iterator[JobEvent]:
        """The events of these jobs, or of all yours, each with `job_id` and `time`, on one connection and without end.

        It begins with each job's latest bounds and status, and sends them again after a lost connection.
        """
        jobs = [job_ids] if isinstance(job_ids, Job | str) else job_ids
        return follow_jobs(self._connection, None if jobs is None else map(_id, jobs))

    def jobs(self, status: str | Iterable[str] | None = None, *, light: bool = False) -> Iterator[Job]:
        """Your jobs with any of these statuses, newest first. `light` leaves out `x` and the other long fields."""
        params: dict[str, Any] = {"light": True} if light else {}
        if status:
            params["status"] = status if isinstance(status, str) else ",".join(status)
        return (Job.model_validate(job) for job in self._list("/v1/jobs", "jobs", **params))

    def calls(self, job_id: JobOrId) -> Iterator[dict[str, Any]]:
        """Each answered `call`, with its `oracle` (an index), `query` and `reply`, fetched a page at a time."""
        return self._list(_path(job_id, "calls"), "calls", limit=_CALLS_PER_PAGE)

    def history(self, job_id: JobOrId) -> list[BoundsEvent]:
        return [BoundsEvent.model_validate(row) for row in self._get(_path(job_id, "history"))["history"]]

    def certificate(self, job_id: JobOrId) -> dict[str, Any]:
        """The proof of the job's bound or of its infeasibility, for `cutplane.verify`."""
        return dict(self._get(_path(job_id, "certificate")))

    def pause(self, job_id: JobOrId) -> Job:
        return self._act(job_id, "pause")

    def cancel(self, job_id: JobOrId) -> Job:
        return self._act(job_id, "cancel")

    def delete(self, job_id: JobOrId) -> None:
        self._connection.send("DELETE", _path(job_id))

    def _get(self, path: str, **params: Any) -> Any:
        return self._connection.send_with_retries("GET", path, params=params)

    def _list(self, path: str, field: str, **params: Any) -> Iterator[dict[str, Any]]:
        while True:
            page = self._get(path, **params)
            yield from page[field]
            if page.get("next") is None:
                return
            params["cursor"] = page["next"]

    def _post_job(self, job: Fields | JobRequest, **options: Any) -> Any:
        post = partial(self._connection.send_with_retries, "POST", "/v1/jobs", **options)
        return post_oracles(post, by_position(job))

    def _act(self, job_id: JobOrId, action: str, body: Fields | None = None) -> Job:
        post = partial(self._connection.send, "POST", _path(job_id, action))
        return Job.model_validate(post() if body is None else post_oracles(post, body))

    def _pause_if_active(self, job_id: str) -> None:
        """A job whose program was killed is still trying to call it, and only a stopped job takes new addresses."""
        try:
            if not self.get(job_id).done:
                self.pause(job_id)
        except ServiceError as error:
            if error.status_code != httpx.codes.CONFLICT:  # it has just ended by itself
                raise

    def _follow(self, job_id: str, on_event: OnEvent | None, progress: bool | None) -> Job:
        if progress is None:
            progress = on_event is None and is_watched()
        if on_event or progress:
            for event in with_progress(self.events(job_id)) if progress else self.events(job_id):
                if on_event:
                    on_event(event)
        return self.wait(job_id)

    def _wait_or_cancel(self, job_id: str, on_event: OnEvent | None, progress: bool | None) -> Job:
        """If the wait is interrupted, the job's local oracles are about to stop. Their answers so far are kept."""
        try:
            return self._follow(job_id, on_event, progress)
        except BaseException as interruption:
            if not self._temporary_service:
                interruption.add_note(f"To continue the job, call client.resume({job_id!r}, ...) with its oracles.")
            with suppress(ServiceError):
                self._connection.send("POST", _path(job_id, "cancel"), timeout=_CANCEL_SECONDS)
            raise


def _id(job: JobOrId) -> str:
    if not isinstance(job_id := job.id if isinstance(job, Job) else job, str) or not job_id.strip(". "):
        raise ValueError("expected a job, or a job's id")
    return job_id


def _path(job: JobOrId, *more: str) -> str:
    return "/".join(["/v1/jobs", quote(_id(job), safe=""), *more])


def _queue(name: str) -> str:
    try:
        return check_queue_name(name)
    except ValueError as error:
        raise ValueError(f"a queue's name {error}") from None
