"""Routes about the service itself. None needs a key, and none shows anything of a job."""

from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from redis.exceptions import RedisError

from service.api import metrics
from service.api.dependencies import SharedBackend
from service.store import server, statistics
from solvers import describe_methods

router = APIRouter(tags=["service"])


@router.get("/v1/methods")
async def list_methods() -> dict[str, list[dict[str, Any]]]:
    """Each method, its options and the oracle kinds that it takes."""
    return {"methods": describe_methods()}


@router.get("/v1/callback")
async def get_callback(request: Request, backend: SharedBackend) -> dict[str, str | None]:
    """Your connection's address as the service sees it, if every worker is on this machine and may call its loopback.

    If this is the client's own address, workers can call an oracle that it hosts.
    Through a tunnel or a proxy, the two differ.
    """
    settings = backend.settings
    workers_are_local = settings.workers and settings.redis_url.startswith("unix://")
    calls_back = workers_are_local and settings.private_oracles_allowed and not settings.oracle_proxy
    peer = request.client
    return {"peer": f"{peer.host}:{peer.port}" if peer and calls_back else None}


@router.get("/healthz")
async def health() -> dict[str, str]:
    """This process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
async def readiness(backend: SharedBackend) -> dict[str, str]:
    """A job could be stored now."""
    await server.check_writable(backend.redis)
    return {"status": "ok"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(backend: SharedBackend) -> Response:
    """Prometheus metrics for this process and for every worker."""
    try:
        deployment = await statistics.read(backend.redis)
    except RedisError:
        deployment = None
    return Response(metrics.exposition(deployment), media_type=CONTENT_TYPE_LATEST)
