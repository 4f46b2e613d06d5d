"""A request as it is stored: without the fields that are at their defaults, so that a new field is no need of a job
that doesn't use it. A stored job would change with a default, so no release may change one.
"""

import hashlib
from typing import Any, NamedTuple, Self

import orjson
from pydantic import ValidationError

from cutplane.models import JobRequest
from service.store import needs

Plain = dict[str, Any]

# The first release fingerprinted these too, and a submission that is retried across an upgrade must find its job.
_JOB = {"method": "auto", "seed": 0}
_PROBLEM = {"sense": "minimize", "constant": 0.0, "constraints": []}
_STOP = {"absolute_gap": 1e-6, "relative_gap": 1e-6, "max_oracle_calls": 100_000}
_ORACLE = {
    "weight": 1.0,
    "tolerance": 1e-6,
    "headers": {},
    "timeout_seconds": 300.0,
    "patience_seconds": 60.0,
    "protocol": "cutplane",
}


class StoredRequest(NamedTuple):
    """The JSON, and what the API must know of it without parsing it again."""

    body: bytes
    name: str | None
    method: str
    warm_start: str | None
    needs: str
    fingerprint: str

    @classmethod
    def of(cls, fields: Plain) -> Self:
        method = fields.get("method", "auto")
        return cls(
            body=orjson.dumps(fields),
            name=fields.get("name"),
            method=method if isinstance(method, str) else method["name"],
            warm_start=fields.get("warm_start"),
            needs=needs.of(fields),
            fingerprint=_fingerprint(fields),
        )


def without_defaults(request: JobRequest) -> Plain:
    return request.model_dump(exclude_defaults=True)


def public(body: bytes) -> bytes:
    """A stored request with its defaults and without its credentials.

    A later release's fields are shown as they are, but for those of an oracle: they could be credentials, so are null.
    """
    fields = orjson.loads(body)
    later: dict[tuple[str | int, ...], Any] = {}
    try:
        request = JobRequest.model_validate(fields)
    except ValidationError as error:
        if any(fault["type"] != "extra_forbidden" for fault in error.errors()):
            needs.require(needs.of(fields))
            raise
        later = {fault["loc"]: _parent(fields, fault["loc"]).pop(fault["loc"][-1]) for fault in error.errors()}
        request = JobRequest.model_validate(fields)
    shown = request.public()
    for path, value in later.items():
        _parent(shown, path)[path[-1]] = None if path[0] == "oracles" else value
    return orjson.dumps(shown)


def _parent(document: Any, path: tuple[str | int, ...]) -> Any:
    for step in path[:-1]:
        document = document[step]
    return document


def _fingerprint(fields: Plain) -> str:
    nested = {
        "problem": _PROBLEM | fields.get("problem", {}),
        "stop": _STOP | fields.get("stop", {}),
        "oracles": [_ORACLE | oracle for oracle in fields.get("oracles", ())],
    }
    return hashlib.sha256(orjson.dumps(_JOB | fields | nested, option=orjson.OPT_SORT_KEYS)).hexdigest()
