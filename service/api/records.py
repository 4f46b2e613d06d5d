"""Routes that show what a job was asked, what its oracles said, and what that proves."""

from typing import Annotated, Any

import orjson
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict

import solvers
from cutplane.models import JobRequest
from cutplane.verify import verify
from service.api.dependencies import Backend, ReadableJobs, SharedBackend, json_response
from service.api.errors import ApiError
from service.api.shortening import shorten_call
from service.api.validation import SMALL_BODY_BYTES
from service.store import journal

router = APIRouter(prefix="/v1/jobs", tags=["records"])

_POSITION_LIMIT = 2**40
Shorten = Annotated[
    int | None,
    Query(ge=1, le=1000, description="Keep at most so many entries of each vector, and items of each list."),
]


class AnsweredCall(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    call: int
    oracle: int
    query: dict[str, Any]
    reply: dict[str, Any]


class FoundCall(AnsweredCall):
    position: int
    """How many calls were answered before it, which is its `cursor` in the list of calls."""


class CallList(BaseModel):
    calls: list[AnsweredCall]
    next: str | None
    total: int


class OracleTotals(BaseModel):
    oracle: int
    calls: int
    seconds: float | None


class OracleList(BaseModel):
    oracles: list[OracleTotals]


@router.get("/{job_id}/request", response_model=dict[str, Any])
async def get_request(job_id: str, jobs: ReadableJobs) -> Response:
    """The job as submitted or last resumed, with defaults filled in and without credentials."""
    stored = (await jobs.contents(job_id)).request
    return json_response(await to_thread.run_sync(lambda: JobRequest.model_validate(orjson.loads(stored)).public()))


@router.get("/{job_id}/calls", response_model=CallList)
async def list_calls(
    job_id: str,
    backend: SharedBackend,
    jobs: ReadableJobs,
    cursor: Annotated[int, Query(ge=0, lt=_POSITION_LIMIT, description="How many calls to skip.")] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    shorten: Shorten = None,
) -> Response:
    """The journal: every query and its reply, in the order that they were answered."""
    entries, total, _ = await jobs.read(job_id, "journal", cursor, limit)
    following = cursor + len(entries)
    calls = await _parsed(backend, entries, shorten) if shorten else [orjson.Fragment(entry) for entry in entries]
    return json_response({"calls": calls, "next": str(following) if following < total else None, "total": total})


@router.get("/{job_id}/calls/{call}", response_model=FoundCall)
async def get_call(
    job_id: str, call: int, backend: SharedBackend, jobs: ReadableJobs, shorten: Shorten = None
) -> Response:
    """One answered call, by the number that the oracle was sent and that messages give."""
    found = await jobs.find_call(job_id, call)
    if found is None:
        raise ApiError(404, f"the job has no answer to call {call}: that call failed, is in flight or was never made")
    [fields] = await _parsed(backend, [found.entry], shorten)
    return json_response(fields | {"position": found.position})


@router.get("/{job_id}/oracles", response_model=OracleList)
async def list_oracles(job_id: str, jobs: ReadableJobs) -> Response:
    """For each oracle that has answered, by its index: how many calls it answered, and how long they took in all."""
    return json_response({"oracles": await jobs.oracle_totals(job_id)})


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


async def _parsed(backend: Backend, entries: list[bytes], shorten: int | None) -> list[dict[str, Any]]:
    def parse() -> list[dict[str, Any]]:
        return [shorten_call(entry, shorten) if shorten else orjson.loads(entry) for entry in entries]

    if sum(map(len, entries)) <= SMALL_BODY_BYTES:
        return parse()
    return await to_thread.run_sync(parse, limiter=backend.heavy_work)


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
