"""The application: routes, middleware, the dashboard and background tasks."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic.json_schema import models_json_schema

from cutplane.models import JobRequest, ResumeRequest
from service.api import about, errors, events, jobs, many_events, queues, records
from service.api.dependencies import Backend
from service.api.metrics import RequestMetrics
from service.api.origins import OriginCheck
from service.retries import repeat
from service.settings import Settings
from service.store.failover import follow_failovers
from service.store.jobs import expire_oldest

log = logging.getLogger(__name__)

_DASHBOARD = Path(__file__).parent.parent / "dashboard" / "static"
_REVALIDATE = {"Cache-Control": "no-cache"}
_RESUBSCRIBE_SECONDS = 0.5
_LONGEST_EXPIRY_INTERVAL_SECONDS = 60
_CANCELLATION_SECONDS = 1  # how long background tasks have to end at shutdown


def create_app(settings: Settings) -> FastAPI:
    app = _Application(
        title="Cutplane",
        summary="Solve convex problems that are known only through oracles.",
        version=version("cutplane"),
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        docs_url=None,  # FastAPI's own page loads its scripts from the internet
        redoc_url=None,
    )
    app.state.backend = Backend(settings)
    for module in (jobs, events, many_events, records, queues, about):
        app.include_router(module.router, responses=errors.DOCUMENTED)
    errors.install(app)
    if (_DASHBOARD / "index.html").exists():
        app.add_api_route("/", _dashboard, include_in_schema=False)
        app.add_api_route("/docs", _api_page, include_in_schema=False)
        app.mount("/static", _StaticFiles(directory=_DASHBOARD))

    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After"],
        )
    if not settings.api_keys:
        app.add_middleware(OriginCheck, settings=settings)
    app.add_middleware(RequestMetrics)
    return app


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add the schemas that FastAPI cannot see, because our routes read and write these bodies themselves."""
        if self.openapi_schema is None:
            models = (JobRequest, ResumeRequest, queues.CallError, errors.ProblemDetails)
            _, schemas = models_json_schema(
                [(model, "validation") for model in models],
                ref_template="#/components/schemas/{model}",
            )
            super().openapi()["components"]["schemas"].update(schemas["$defs"])
        return super().openapi()


async def _dashboard() -> Response:
    return FileResponse(_DASHBOARD / "index.html", headers=_REVALIDATE)


async def _api_page() -> Response:
    return FileResponse(_DASHBOARD / "docs.html", headers=_REVALIDATE)


class _StaticFiles(StaticFiles):
    """Browsers must revalidate these, or after an upgrade they would mix the modules of two releases."""

    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_REVALIDATE)
        return response


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    async with backend.redis:
        failovers = follow_failovers(backend.settings.redis_url, backend.redis)
        loops = [repeat(_RESUBSCRIBE_SECONDS, backend.notifier.run), failovers]
        if retention := backend.settings.retention_seconds:
            interval = min(_LONGEST_EXPIRY_INTERVAL_SECONDS, retention / 2)
            loops.append(repeat(interval, lambda: _expire(backend, retention)))
        tasks = [asyncio.create_task(loop) for loop in loops]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_CANCELLATION_SECONDS)
    backend.computing.close()


async def _expire(backend: Backend, retention_seconds: float) -> None:
    while job_id := await expire_oldest(backend.redis, retention_seconds):
        log.info("job expired", extra={"job_id": job_id})
