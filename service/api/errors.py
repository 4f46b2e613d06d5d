"""Every error is sent as application/problem+json (RFC 9457)."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from redis.exceptions import OutOfMemoryError, RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from service.fork_server import NoProcess
from service.store.errors import (
    AlreadyAnswered,
    KeyReused,
    LaterRelease,
    NoSuchCall,
    NoSuchJob,
    TooManyJobs,
    TransferInterrupted,
    WrongStatus,
)
from service.store.replication import NotReplicated
from service.store.views import is_done

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class FieldError(BaseModel):
    field: str
    message: str


class ProblemDetails(BaseModel):
    """What went wrong, and for a bad request the path of each bad field."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []


class ApiError(Exception):
    """Raise this anywhere under a route to send an error response."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[Mapping[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.status = status
        self.detail = detail
        self.errors = list(errors)
        self.headers = headers

    def response(self) -> Response:
        title = HTTPStatus(self.status).phrase
        body = {"type": "about:blank", "title": title, "status": self.status, "detail": self.detail}
        return Response(orjson.dumps(body | {"errors": self.errors}), self.status, self.headers, MEDIA_TYPE)


def invalid(errors: Sequence[Mapping[str, str]]) -> ApiError:
    return ApiError(422, "; ".join(f"{error['field']}: {error['message']}" for error in errors), errors)


def invalid_field(field: str, message: str) -> ApiError:
    return invalid([{"field": field, "message": message}])


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {
        "description": description,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}},
    }
    for status, description in (("4XX", "The request was refused."), (503, "Redis is unavailable or full."))
}


def install(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> Response:
        return _as_api_error(error).response()

    expected = (ApiError, RequestValidationError, HTTPException, ClientDisconnect, RedisError, NoProcess, LaterRelease)
    for kind in (*expected, NoSuchJob, NoSuchCall, AlreadyAnswered, WrongStatus, TooManyJobs, KeyReused, Exception):
        app.add_exception_handler(kind, answer)


def _field_at(location: Sequence[str | int]) -> str:
    """A location ends with a number if the fault is in one of a parameter's several values."""
    return next(step for step in reversed(location) if isinstance(step, str))


def _as_api_error(error: Exception) -> ApiError:
    soon = {"Retry-After": "2"}
    match error:
        case ApiError():
            return error
        case RequestValidationError():
            return invalid([{"field": _field_at(fault["loc"]), "message": fault["msg"]} for fault in error.errors()])
        case HTTPException(status_code=404):
            return ApiError(404, "there is no such route; /openapi.json lists them")
        case HTTPException():
            return ApiError(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return ApiError(400, "the connection closed before the whole body arrived; send the request again")
        case NoSuchJob():
            return ApiError(404, "there is no such job: it was deleted, it expired, or it belongs to another key")
        case NoSuchCall():
            return ApiError(404, "the job is not waiting for that call on any queue that your key or token may use")
        case AlreadyAnswered():
            return ApiError(409, "the call has already been answered, so you can stop working on it")
        case WrongStatus():
            [status] = error.args
            hint = "it has already stopped" if is_done(status) else "pause it before changing it"
            return ApiError(409, f"the job is {status}: {hint}")
        case TooManyJobs():
            return ApiError(429, "you are at the limit on active jobs: wait for one to end, or stop one", headers=soon)
        case KeyReused():
            return invalid_field("Idempotency-Key", "was already used for a different job; give each job its own")
        case OutOfMemoryError():
            return ApiError(503, "Redis is out of memory: delete old jobs or give it more, then retry", headers=soon)
        case TransferInterrupted():
            return ApiError(503, "a transfer with Redis was interrupted, and nothing changed; retry", headers=soon)
        case NoProcess():
            return ApiError(503, "the process that read this large body died, perhaps out of memory", headers=soon)
        case LaterRelease():
            needs = ", ".join(error.args)
            return ApiError(503, f"the job needs {needs}, which this API process lacks: upgrade it", headers=soon)
        case NotReplicated():
            return ApiError(503, f"{error}; try again shortly", headers=soon)
        case RedisError():
            log.warning("Redis is unavailable: %s", error)
            return ApiError(503, "Redis is unavailable; try again shortly", headers=soon)
    return ApiError(500, "an internal error occurred; the service's log has the details")
