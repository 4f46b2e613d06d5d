"""Routes that show what a job was asked, what its oracles said, and what that proves."""

from typing import Annotated, Any

import orjson
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

import solvers
from cutplane.models import JobRequest
from cutplane.verify import verify
from service.api.dependencies import ReadableJobs, SharedBackend, json_response
from service.api.errors import ApiError
from service.store import journal

router = APIRouter(prefix="/v1/jobs", tags=["records"])


class AnsweredCall(BaseModel):
    call: int
    oracle: int
    query: dict[str, Any]
    reply: dict[str, Any]


class CallList(BaseModel):
    calls: list[AnsweredCall]
    next: str | None


@router.get("/{job_id}/request", response_model=dict[str, Any])
async def get_request(job_id: str, jobs: ReadableJobs) -> Response:
    """The job as submitted or last resumed, with defaults filled in and without credentials."""
    stored = (await jobs.contents(job_id)).request
    return json_response(await to_thread.run_sync(lambda: JobRequest.model_validate(orjson.loads(stored)).public()))


@router.get("/{job_id}/calls", response_model=CallList)
async def list_calls(
    job_id: str,
    jobs: ReadableJobs,
    cursor: Annotated[int, Query(ge=0, lt=2**40, description="How many calls to skip.")] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Response:
    """The journal: every query and its reply, in the order that they were answered."""
    entries, total, _ = await jobs.read(job_id, "journal", cursor, limit)
    following = cursor + len(entries)
    calls = [orjson.Fragment(entry) for entry in entries]
    return json_response({"calls": calls, "next": str(following) if following < total else None})


@router.get("/{job_id}/certificate", response_model=dict[str, Any])
async def get_certificate(job_id: str, backend: SharedBackend, jobs: ReadableJobs) -> Response:
    """The proof of the job's bound, or of infeasibility, for `cutplane verify`. 409 while nothing is proved."""
    stored = await jobs.contents(job_id, with_snapshot=True)

    def prove(snapshot: bytes) -> bytes | None:
        calls = journal.replay(backend.blocking_redis, jobs.owner, job_id, "journal", stored.journal_length)
        inherited = journal.replay(backend.blocking_redis, jobs.owner, job_id, "inherited", stored.inherited_length)
        proof = solvers.certificate(orjson.loads(stored.request), calls, orjson.loads(snapshot), inherited)
        return _checked(journal.to_json(proof)) if proof else None

    document = None
    if stored.snapshot:
        document = await to_thread.run_sync(prove, stored.snapshot, limiter=backend.heavy_work)
    if not document:
        raise ApiError(409, "this job has proved no bound so far, so it has no certificate")
    return Response(document, media_type="application/json")


def _checked(certificate: bytes) -> bytes:
    """Verify a certificate before sending it: after a failover, a stored proof may cite answers that were lost."""
    verdict = verify(orjson.loads(certificate))
    if not verdict.holds:
        raise ApiError(
            409,
            f"this job's stored answers don't prove its bound, so it has no certificate ({verdict.message}); "
            "submit it again with this job as its `warm_start`",
        )
    return certificate
