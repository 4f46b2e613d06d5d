"""What a run needs of its job's request. The bulk of the problem is for the solver alone."""

import time
from typing import NamedTuple

import orjson
from redis import Redis

from cutplane.models import JobRequest
from cutplane.protocol.signing import secret_warning
from service.fork_server import ForkServer
from service.store import needs, values
from service.store.leases import Lease


class Outline(NamedTuple):
    request: JobRequest  # whose problem has only its dimension
    warnings: list[str]
    reading_seconds: float


def read_outline(redis: Redis, lease: Lease, forks: ForkServer) -> Outline:
    """Raises LaterRelease if the request uses what this release lacks, whatever was recorded of its needs."""
    started = time.monotonic()
    body = values.read_blocking(redis, lease.job_id, lease.request)
    request = _parse(body) if len(body) <= values.PIECE_BYTES else forks.call(_parse, body)
    return Outline(request, _secret_warnings(request), time.monotonic() - started)


def _parse(body: bytes) -> JobRequest:
    job = orjson.loads(body)
    needs.require(needs.of(job))
    return JobRequest.model_validate(job | {"problem": {"dimension": job["problem"]["dimension"]}})


def _secret_warnings(request: JobRequest) -> list[str]:
    return [
        f"Oracle {name!r}: {warning}"
        for name, oracle in zip(request.oracle_names, request.oracles, strict=True)
        if oracle.secret and (warning := secret_warning(oracle.secret))
    ]
