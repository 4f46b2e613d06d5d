"""Every error leaves as application/problem+json (RFC 9457)."""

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

from service.store.errors import (
    AlreadyAnswered,
    CopyInterrupted,
    KeyReused,
    NoSuchCall,
    NoSuchJob,
    TooManyJobs,
    WrongStatus,
)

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


class Refused(Exception):
    """Raise this anywhere under a route to answer with a problem."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[Mapping[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.status, self.detail, self.errors, self.headers = status, detail, list(errors), headers

    def response(self) -> Response:
        title = HTTPStatus(self.status).phrase
        body = {"type": "about:blank", "title": title, "status": self.status, "detail": self.detail}
        return Response(orjson.dumps(body | {"errors": self.errors}), self.status, self.headers, MEDIA_TYPE)


def invalid(errors: Sequence[Mapping[str, str]]) -> Refused:
    return Refused(422, "; ".join(f"{error['field']}: {error['message']}" for error in errors), errors)


def invalid_field(field: str, message: str) -> Refused:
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
        return _as_refusal(error).response()

    expected = (Refused, RequestValidationError, HTTPException, ClientDisconnect, RedisError, CopyInterrupted)
    for kind in (*expected, NoSuchJob, NoSuchCall, AlreadyAnswered, WrongStatus, TooManyJobs, KeyReused, Exception):
        app.add_exception_handler(kind, answer)


def _as_refusal(error: Exception) -> Refused:
    soon = {"Retry-After": "2"}
    match error:
        case Refused():
            return error
        case RequestValidationError():
            return invalid([{"field": str(fault["loc"][-1]), "message": fault["msg"]} for fault in error.errors()])
        case HTTPException(status_code=404):
            return Refused(404, "there is no such route; /openapi.json lists them")
        case HTTPException():
            return Refused(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return Refused(400, "the body ended early")
        case NoSuchJob():
            return Refused(404, "there is no such job: it was deleted, it expired, or it belongs to another key")
        case NoSuchCall():
            return Refused(404, "the job has no such call on a queue that is open to you")
        case AlreadyAnswered():
            return Refused(409, "the call has been answered")
        case WrongStatus():
            hint = "pause it before changing it" if error.args[0] in ("queued", "running") else "it has already stopped"
            return Refused(409, f"the job is {error.args[0]}: {hint}")
        case TooManyJobs():
            return Refused(429, "you are at the limit on active jobs: wait for one to end, or stop one", headers=soon)
        case KeyReused():
            return invalid_field("Idempotency-Key", "was already used for a different job; give each job its own")
        case OutOfMemoryError():
            return Refused(503, "Redis is out of memory: delete old jobs or give it more, then retry", headers=soon)
        case CopyInterrupted():
            return Refused(503, "copying the warm start was interrupted, and no job was made; retry", headers=soon)
        case RedisError():
            log.warning("Redis is unavailable: %s", error)
            return Refused(503, "Redis is unavailable; try again shortly", headers=soon)
    return Refused(500, "an internal error, logged by the service")
