"""Reads and validates a request's body. The result is a job to store, or an error that names the bad field."""

from collections.abc import Iterator
from contextlib import contextmanager

import orjson
from fastapi import Request
from pydantic import ValidationError

from cutplane.errors import DocumentError
from cutplane.models import JobRequest, ResumeRequest, field_errors
from cutplane.protocol.documents import read_json
from oracle_clients import AddressPolicy, Forbidden
from service.api.errors import ApiError, invalid, invalid_field
from service.store.requests import StoredRequest, without_defaults
from solvers import Refusal, check_job

MAX_CONTAINERS = 1_000_000  # `[]` is two bytes in a body and fifty times that in memory


async def read_bytes(request: Request, limit: int) -> bytes:
    """The body, whatever its content type, because `curl -d` labels JSON as a form."""
    too_large = ApiError(
        413, f"the body is larger than the limit of {limit:,} bytes; write long vectors in sparse form"
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


async def read_body(request: Request, limit: int) -> bytes:
    """A body that is also small enough to parse."""
    body = await read_bytes(request, limit)
    if body.count(b"[") + body.count(b"{") > MAX_CONTAINERS:
        raise invalid_field(
            "body",
            f"has more arrays and objects than the limit of {MAX_CONTAINERS:,}; "
            "if they are constraints, have a separation oracle return them as cuts instead",
        )
    return body


def new_job(body: bytes, policy: AddressPolicy) -> StoredRequest:
    with as_api_errors():
        return _checked(JobRequest.model_validate(read_json(body)), policy)


def amended_job(stored: bytes, body: bytes, policy: AddressPolicy) -> StoredRequest:
    """The stored request with the changes in a resume's body."""
    with as_api_errors():
        changes = ResumeRequest.model_validate(read_json(body))
        earlier = JobRequest.model_validate(orjson.loads(stored))
        amended = changes.apply(earlier)
        _check_versions(earlier, amended)
        return _checked(amended, policy)


def _checked(request: JobRequest, policy: AddressPolicy) -> StoredRequest:
    _check_addresses(request, policy)
    job = without_defaults(request)
    check_job(job)
    return StoredRequest.of(job)


def _check_versions(earlier: JobRequest, amended: JobRequest) -> None:
    for index, (old, new) in enumerate(zip(earlier.oracles, amended.oracles, strict=True)):
        if old.version != new.version:
            stored = "no version" if old.version is None else f"version {old.version!r}"
            raise invalid_field(
                f"oracles[{index}].version",
                f"the oracle has changed: this job's answers are from {stored}; "
                "submit a new job, with this one as its `warm_start`",
            )


@contextmanager
def as_api_errors() -> Iterator[None]:
    """Turn the errors of parsing and validation into 422 responses."""
    try:
        yield
    except DocumentError as error:
        raise invalid_field("body", str(error)) from None
    except ValidationError as error:
        raise invalid(field_errors(error)) from None
    except Refusal as error:
        raise invalid_field(error.field, error.message) from None


def _check_addresses(request: JobRequest, policy: AddressPolicy) -> None:
    for index, oracle in enumerate(request.oracles):
        try:
            if oracle.url:
                policy.check_url(oracle.url)
        except Forbidden as error:
            raise invalid_field(f"oracles[{index}].url", str(error)) from None
