"""What routes depend on: the process's connections, and the jobs of whoever is calling."""

import asyncio
import time
from typing import Annotated, Any

import orjson
from fastapi import Depends, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from oracle_clients import AddressPolicy
from service.api.computing import Computing
from service.api.errors import ApiError, invalid_field
from service.api.keys import ANONYMOUS, Key, Keyring, events_subject
from service.api.notifications import Notifier
from service.settings import Settings
from service.store import server
from service.store.jobs import JOB_ID, Jobs
from service.store.journal import to_json
from service.store.queues import Queues


class Backend:
    """The connections and limits that all of this process's requests share."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.redis = server.connect_async(settings.redis_url, settings.replicas)
        self.notifier = Notifier(self.redis)
        self.keyring = Keyring(settings.api_keys)
        self.policy = AddressPolicy(settings.private_oracles_allowed, settings.allowed_oracles)
        self.computing = Computing()
        # Streams take turns at Redis, so that a burst of them leaves room for other requests.
        self.stream_reads = asyncio.Semaphore(2)
        self._stored_policy = orjson.dumps(
            {"allow_private": settings.private_oracles_allowed, "allowed": settings.allowed_oracles}
        )

    def jobs_of(self, key: Key) -> Jobs:
        return Jobs(self.redis, key.owner, self.settings.max_active_jobs, self._stored_policy)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


SharedBackend = Annotated[Backend, Depends(_backend)]
_Bearer = Annotated[
    HTTPAuthorizationCredentials | None,
    Depends(HTTPBearer(auto_error=False, scheme_name="API key", description="Needed if the service has keys.")),
]


def _unauthorised(detail: str) -> ApiError:
    return ApiError(401, detail, headers={"WWW-Authenticate": "Bearer"})


async def _caller(backend: SharedBackend, bearer: _Bearer) -> Key:
    if not backend.settings.api_keys:
        return Key(ANONYMOUS, b"")
    if bearer is None:
        raise _unauthorised("this service needs an API key: send it as `Authorization: Bearer KEY`")
    if key := backend.keyring.find(bearer.credentials):
        return key
    raise _unauthorised(
        "that API key is not known here: check it against the service's CUTPLANE_API_KEYS. If you sent a queue's "
        "token, it has expired, or this route needs a key"
    )


Caller = Annotated[Key, Depends(_caller)]


async def _own_jobs(backend: SharedBackend, caller: Caller) -> Jobs:
    return backend.jobs_of(caller)


async def _readable_jobs(
    backend: SharedBackend,
    bearer: _Bearer,
    job_id: str,
    token: Annotated[str | None, Query(description="In place of a key: a token for this job.")] = None,
) -> Jobs:
    if bearer or not token or not backend.settings.api_keys:
        return backend.jobs_of(await _caller(backend, bearer))
    if key := backend.keyring.signer(token, job_id, time.time()):
        return backend.jobs_of(key)
    raise _unauthorised("that token has expired or is for another job: get a new one from POST /v1/jobs/ID/token")


def split_at_commas(values: list[str]) -> list[str]:
    """A parameter with several values may be repeated, or have commas between them."""
    return [part for value in values for part in value.split(",")]


async def _followed_jobs(
    job: Annotated[list[str] | None, Query(description="Only these jobs. Repeat it, or use commas.")] = None,
) -> list[str]:
    job_ids = list(dict.fromkeys(split_at_commas(job or [])))
    if not all(map(JOB_ID.fullmatch, job_ids)):
        raise invalid_field("job", "must be whole ids of jobs; leave it out to follow all your jobs")
    return job_ids


FollowedJobs = Annotated[list[str], Depends(_followed_jobs)]


async def _follower(
    backend: SharedBackend,
    bearer: _Bearer,
    job_ids: FollowedJobs,
    token: Annotated[str | None, Query(description="In place of a key: a token for this stream.")] = None,
) -> Key:
    if bearer or not token or not backend.settings.api_keys:
        return await _caller(backend, bearer)
    one_job = job_ids if len(job_ids) == 1 else []
    for subject in (events_subject([]), events_subject(job_ids), *one_job):
        if key := backend.keyring.signer(token, subject, time.time()):
            return key
    raise _unauthorised("that token has expired or is for other jobs: get a new one from POST /v1/events/token")


async def _own_queues(backend: SharedBackend, bearer: _Bearer) -> Queues:
    if bearer and (signed := backend.keyring.queue_signer(bearer.credentials, time.time())):
        key, name = signed
        return Queues(backend.redis, key.owner, only=name)
    return Queues(backend.redis, (await _caller(backend, bearer)).owner)


Follower = Annotated[Key, Depends(_follower)]
OwnQueues = Annotated[Queues, Depends(_own_queues)]
OwnJobs = Annotated[Jobs, Depends(_own_jobs)]
ReadableJobs = Annotated[Jobs, Depends(_readable_jobs)]


def json_response(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """A response that skips FastAPI's own validation and encoding, which are slow on a long vector."""
    return Response(to_json(content), status, headers, "application/json")
