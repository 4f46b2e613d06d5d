"""Routes that submit, show and control jobs."""

import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel, BeforeValidator

from cutplane.models import Job, JobList, Status
from service.api import validation
from service.api.dependencies import Caller, OwnJobs, ReadableJobs, SharedBackend, json_response, split_at_commas
from service.api.errors import invalid_field
from service.api.keys import Key
from service.api.warm_start import warm_started
from service.settings import Settings
from service.store import needs, views
from service.store.errors import NoSuchJob, StaleRequest
from service.store.views import View

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

LONGEST_WAIT_SECONDS = 3600
RECHECK_SECONDS = 5  # a waiting request reads the store this often, in case a notification was lost
_CURSOR_LIMIT = 2**53  # a cursor is the score of a sorted set, which is a double


class Token(BaseModel):
    """Used in place of an API key. Send a queue's token as a bearer token, and any other as `?token=`."""

    token: str
    expires_at: datetime

    @classmethod
    def for_reading(cls, subject: str, key: Key, settings: Settings) -> Self:
        expires_at = int(time.time()) + settings.token_seconds
        return cls(token=key.token(subject, expires_at), expires_at=datetime.fromtimestamp(expires_at, UTC))


def documented_body(model: str, *, required: bool) -> dict[str, Any]:
    content = {"application/json": {"schema": {"$ref": f"#/components/schemas/{model}"}}}
    return {"requestBody": {"required": required, "content": content}}


@router.post(
    "",
    status_code=202,
    response_model=Job,
    responses={200: {"description": "A dry run found nothing wrong.", "content": {"application/json": {}}}},
    openapi_extra=documented_body("JobRequest", required=True),
)
async def submit_job(
    request: Request,
    backend: SharedBackend,
    jobs: OwnJobs,
    dry_run: Annotated[bool, Query(description="Only validate.")] = False,
    idempotency_key: Annotated[
        str | None, Header(max_length=255, description="A repeat with the same key returns the same job.")
    ] = None,
) -> Response:
    """Start a job. It is stored durably before this answers."""
    body = await validation.read_body(request, backend.settings.max_body_bytes)
    job = await backend.computing.run(len(body), validation.new_job, body, backend.policy)
    try:
        inherited = None
        if job.warm_start:
            earlier = await jobs.contents(job.warm_start)
            needs.require(earlier.needs)
            solution = (await jobs.view(job.warm_start))["x"]
            size = len(job.body) + len(earlier.request)
            job, inherited = await backend.computing.run(size, warm_started, job, earlier.request, solution)
        if dry_run:
            return json_response({"valid": True})
        view = await jobs.create(job, idempotency_key, inherited)
    except NoSuchJob:
        raise invalid_field("warm_start", "there is no such job; give the id of one of yours") from None
    _log_if_queued(view)
    return json_response(view, 202, {"Location": f"{router.prefix}/{view['id']}"})


@router.get("", response_model=JobList)
async def list_jobs(
    jobs: OwnJobs,
    status: Annotated[
        list[Status], BeforeValidator(split_at_commas), Query(default_factory=list, description="Any of these.")
    ],
    light: Annotated[bool, Query(description="Leave out `x`, `duals`, their names, and `combination`.")] = False,
    search: Annotated[str, Query(description="Part of a job's name, in any case, or the start of its id.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[int | None, Query(ge=0, lt=_CURSOR_LIMIT, description="The `next` of the page before.")] = None,
) -> Response:
    """Your jobs, newest first."""
    if search:
        page, following = await jobs.search(search, set(status), cursor, limit)
    else:
        page, following = await jobs.newest(set(status), cursor, limit)
    return json_response({"jobs": list(map(views.light, page)) if light else page, "next": following})


@router.get("/{job_id}", response_model=Job)
async def get_job(
    job_id: str,
    backend: SharedBackend,
    jobs: ReadableJobs,
    wait: Annotated[
        float, Query(ge=0, allow_inf_nan=False, description="Hold the reply until `done`, for so many seconds at most.")
    ] = 0,
) -> Response:
    """The job's status, bounds and best point."""
    deadline = time.monotonic() + min(wait, LONGEST_WAIT_SECONDS)
    with backend.notifier.listening(job_id) as listener:
        while True:
            job = await jobs.view(job_id)
            left = deadline - time.monotonic()
            if job["done"] or backend.notifier.closed or left <= 0:
                return json_response(job)
            await listener.wait(min(left, RECHECK_SECONDS))


@router.post("/{job_id}/pause", response_model=Job)
async def pause_job(job_id: str, jobs: OwnJobs) -> Response:
    """Stop for now, keeping everything learned. A paused job never expires."""
    return _logged(await jobs.stop(job_id, Status.PAUSED))


@router.post("/{job_id}/cancel", response_model=Job)
async def cancel_job(job_id: str, jobs: OwnJobs) -> Response:
    """Stop, keeping everything learned until the job expires."""
    return _logged(await jobs.stop(job_id, Status.CANCELLED))


@router.post("/{job_id}/resume", response_model=Job, openapi_extra=documented_body("ResumeRequest", required=False))
async def resume_job(job_id: str, request: Request, backend: SharedBackend, jobs: OwnJobs) -> Response:
    """Continue a stopped job, perhaps with other stopping rules, another method or new addresses."""
    body = await validation.read_body(request, backend.settings.max_body_bytes)
    view = await jobs.resume(job_id) if body.strip() in (b"", b"{}", b"null") else None
    while view is None:
        stored = await jobs.contents(job_id)
        needs.require(stored.needs)
        size = len(stored.request) + len(body)
        amended = await backend.computing.run(size, validation.amended_job, stored.request, body, backend.policy)
        with suppress(StaleRequest):  # someone else has resumed it meanwhile, so amend their request
            view = await jobs.resume(job_id, amended, stored.turn)
    _log_if_queued(view)
    return json_response(view)


@router.delete("/{job_id}", status_code=204)
async def delete_job(job_id: str, jobs: OwnJobs) -> None:
    """Stop the job and remove all its data."""
    await jobs.delete(job_id)
    log.info("job deleted", extra={"job_id": job_id})


@router.post("/{job_id}/token")
async def make_token(job_id: str, backend: SharedBackend, caller: Caller, jobs: OwnJobs) -> Token:
    """A short-lived token that can read this job and do nothing else."""
    await jobs.view(job_id)
    return Token.for_reading(job_id, caller, backend.settings)


def _logged(view: View) -> Response:
    log.info("job %s", view["message"], extra={"job_id": view["id"], "status": view["status"]})
    return json_response(view)


def _log_if_queued(view: View) -> None:
    if view["status"] == Status.QUEUED:
        log.info("job queued", extra={"job_id": view["id"], "status": "queued"})
