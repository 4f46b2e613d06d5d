"""Routes that show what a job was asked, what its oracles said, and what that proves."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict

import solvers
from cutplane.verify import verify
from service.api.dependencies import Backend, ReadableJobs, SharedBackend, json_response
from service.api.errors import ApiError
from service.api.shortening import shorten_calls
from service.api.terms import terms_at
from service.store import journal, needs, requests, server
from service.store.jobs import Contents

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


class OracleTerms(BaseModel):
    oracle: int
    values: list[float | None]


class Terms(BaseModel):
    objective: float | None
    oracles: list[OracleTerms]


@router.get("/{job_id}/request", response_model=dict[str, Any])
async def get_request(job_id: str, backend: SharedBackend, jobs: ReadableJobs) -> Response:
    """The job as submitted or last resumed, with defaults filled in and without credentials."""
    stored = (await jobs.contents(job_id)).request
    return _json(await backend.computing.run(len(stored), requests.public, stored))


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
    calls = [orjson.Fragment(entry) for entry in await _shortened(backend, entries, shorten)]
    return json_response({"calls": calls, "next": str(following) if following < total else None, "total": total})


@router.get("/{job_id}/calls/{call}", response_model=FoundCall)
async def get_call(
    job_id: str, call: int, backend: SharedBackend, jobs: ReadableJobs, shorten: Shorten = None
) -> Response:
    """One answered call, by the number that the oracle was sent and that messages give."""
    found = await jobs.find_call(job_id, call)
    if found is None:
        raise ApiError(404, f"the job has no answer to call {call}: that call failed, is in flight or was never made")
    [entry] = await _shortened(backend, [found.entry], shorten)
    return _json(b'%s,"position":%d}' % (entry.removesuffix(b"}"), found.position))


@router.get("/{job_id}/oracles", response_model=OracleList)
async def list_oracles(job_id: str, jobs: ReadableJobs) -> Response:
    """For each oracle that has answered, by its index: how many calls it answered, and how long they took in all."""
    return json_response({"oracles": await jobs.oracle_totals(job_id)})


@router.get("/{job_id}/terms", response_model=Terms)
async def get_terms(job_id: str, backend: SharedBackend, jobs: ReadableJobs) -> Response:
    """What each component of each function oracle adds to the objective at `x`. Null if its answer is not stored."""
    job = await jobs.view(job_id)
    if job["x"] is None:
        return json_response({"objective": None, "oracles": []})
    stored = await jobs.contents(job_id)
    needs.require(stored.needs)
    size = len(stored.request) + stored.journal_bytes
    oracles = await backend.computing.run(
        size, terms_at, job["x"], backend.settings.redis_url, jobs.owner, job_id, stored
    )
    return json_response({"objective": job["objective"], "oracles": oracles})


@router.get("/{job_id}/certificate", response_model=dict[str, Any])
async def get_certificate(job_id: str, backend: SharedBackend, jobs: ReadableJobs) -> Response:
    """The proof of the job's bound, or of infeasibility, for `cutplane verify`. 409 while nothing is proved."""
    stored = await jobs.contents(job_id, with_snapshot=True)
    needs.require(stored.needs)
    size = len(stored.request) + stored.journal_bytes
    return _json(
        await backend.computing.run(size, _certificate, backend.settings.redis_url, jobs.owner, job_id, stored)
    )


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


async def _shortened(backend: Backend, entries: list[bytes], most: int | None) -> list[bytes]:
    return await backend.computing.run(sum(map(len, entries)), shorten_calls, entries, most) if most else entries


def _certificate(redis_url: str, owner: str, job_id: str, stored: Contents) -> bytes:
    """It is verified before it is sent: after a failover, a stored proof may cite answers that were lost."""
    with server.connect(redis_url) as redis:
        calls = journal.replay(redis, owner, job_id, "journal", stored.journal_length)
        inherited = journal.replay(redis, owner, job_id, "inherited", stored.inherited_length)
        snapshot = orjson.loads(stored.snapshot or b"null")
        proof = solvers.certificate(orjson.loads(stored.request), calls, snapshot, inherited)
    if not proof:
        raise ApiError(409, "this job has proved no bound so far, so it has no certificate")
    certificate = journal.to_json(proof)
    verdict = verify(orjson.loads(certificate))
    if not verdict.holds:
        raise ApiError(
            409,
            f"this job's stored answers don't prove its bound, so it has no certificate ({verdict.message}); "
            "submit it again with this job as its `warm_start`",
        )
    return certificate
