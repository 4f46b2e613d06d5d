"""Routes that submit, show and control jobs."""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel
from redis.exceptions import RedisError

from cutplane.models import Job, JobList, Status
from service import queue
from service.api import intake
from service.api.context import Backend, Caller, OwnJobs, ReadableJobs, TheBackend, json_response
from service.api.problems import invalid_field
from service.store.errors import NoSuchJob, StaleRequest
from service.store.jobs import View

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

LONGEST_WAIT_SECONDS = 3600
RECHECK_SECONDS = 5


class Token(BaseModel):
    """Stands in for a key. A job's goes in ?token=, as a browser's EventSource needs, and a queue's in the header."""

    token: str
    expires_at: datetime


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
    backend: TheBackend,
    jobs: OwnJobs,
    dry_run: Annotated[bool, Query(description="Only validate.")] = False,
    idempotency_key: Annotated[
        str | None, Header(max_length=255, description="A repeat with the same key returns the same job.")
    ] = None,
) -> Response:
    """Start a job. It is stored durably before this answers."""
    job = await intake.new_job(backend, await intake.read_body(request, backend.settings.max_body_bytes))
    try:
        if source := job.get("warm_start"):
            intake.check_warm_start(job, orjson.loads((await jobs.contents(source)).request))
        if dry_run:
            return json_response({"valid": True})
        view = await jobs.create(job, idempotency_key)
    except NoSuchJob:
        raise invalid_field("warm_start", "there is no such job; give the id of one of yours") from None
    await _enqueue_if_queued(backend, view)
    return json_response(view.job, 202, {"Location": f"{router.prefix}/{view.job['id']}"})


@router.get("", response_model=JobList)
async def list_jobs(
    jobs: OwnJobs,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[int | None, Query(ge=0, lt=2**53, description="The `next` of the page before.")] = None,
) -> Response:
    """Your jobs, newest first."""
    views, following = await jobs.newest(status, cursor, limit)
    return json_response({"jobs": [view.job for view in views], "next": following})


@router.get("/{job_id}", response_model=Job)
async def get_job(
    job_id: str,
    backend: TheBackend,
    jobs: ReadableJobs,
    wait: Annotated[
        float, Query(ge=0, allow_inf_nan=False, description="Hold the reply until `done`, for so many seconds at most.")
    ] = 0,
) -> Response:
    """The job's status, bounds and best point."""
    deadline = time.monotonic() + min(wait, LONGEST_WAIT_SECONDS)
    with backend.bell.listening(job_id) as listener:
        while True:
            job = (await jobs.view(job_id)).job
            if job["done"] or backend.bell.closed or (left := deadline - time.monotonic()) <= 0:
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
async def resume_job(job_id: str, request: Request, backend: TheBackend, jobs: OwnJobs) -> Response:
    """Go on from any stopped state, perhaps with other stopping rules, another method or new addresses."""
    body = await intake.read_body(request, backend.settings.max_body_bytes)
    view = await jobs.resume(job_id) if body.strip() in (b"", b"{}", b"null") else None
    while view is None:
        stored = await jobs.contents(job_id)
        with suppress(StaleRequest):
            view = await jobs.resume(job_id, await intake.amended_job(backend, stored.request, body), stored.turn)
    await _enqueue_if_queued(backend, view)
    return json_response(view.job)


@router.delete("/{job_id}", status_code=204)
async def delete_job(job_id: str, jobs: OwnJobs) -> None:
    """Stop the job and remove all its data."""
    await jobs.delete(job_id)
    log.info("job deleted", extra={"job_id": job_id})


@router.post("/{job_id}/token")
async def make_token(job_id: str, backend: TheBackend, caller: Caller, jobs: OwnJobs) -> Token:
    """A short-lived token that can read this job and do nothing else."""
    await jobs.view(job_id)
    expires_at = int(time.time()) + backend.settings.token_seconds
    return Token(token=caller.token(job_id, expires_at), expires_at=datetime.fromtimestamp(expires_at, UTC))


def _logged(view: View) -> Response:
    log.info("job %s", view.job["message"], extra={"job_id": view.job["id"], "status": view.job["status"]})
    return json_response(view.job)


async def _enqueue_if_queued(backend: Backend, view: View) -> None:
    if view.job["status"] == Status.QUEUED:
        await enqueue(backend, view.job["id"], view.turn)
        log.info("job queued", extra={"job_id": view.job["id"], "status": "queued"})


async def enqueue(backend: Backend, job_id: str, turn: int) -> None:
    with suppress(RedisError, TimeoutError):  # the job is stored, so a worker will queue it if we cannot
        async with asyncio.timeout(2):
            await queue.enqueue(backend.docket, job_id, turn)
