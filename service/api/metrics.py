"""Prometheus metrics: this process's requests, and the whole deployment's jobs and workers."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cutplane.models import Status
from service.store.statistics import Backlog, Statistics

log = logging.getLogger(__name__)

_process_metrics = CollectorRegistry()
ProcessCollector(registry=_process_metrics)
_REQUESTS = Histogram(
    "cutplane_http_request_seconds",
    "Time until a response's headers were sent.",
    ["method", "route", "status"],
    buckets=(0.002, 0.01, 0.05, 0.25, 1, 5),
    registry=_process_metrics,
)
_OPEN = Gauge("cutplane_http_open_requests", "Requests being served, streams included.", registry=_process_metrics)
_METHODS = ("GET", "POST", "PUT", "DELETE", "OPTIONS")


class RequestMetrics:
    """Counts and logs requests, by route and never by query string, which may hold a token."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def measured(message: Message) -> None:
            if message["type"] == "http.response.start":
                seconds = time.perf_counter() - started
                status = message["status"]
                route = getattr(scope.get("route"), "path", "other")
                method = scope["method"] if scope["method"] in _METHODS else "other"
                _REQUESTS.labels(method, route, status).observe(seconds)
                log.debug(
                    "request", extra={"method": method, "path": scope["path"], "status": status, "seconds": seconds}
                )
            await send(message)

        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        with _OPEN.track_inprogress():
            await self._app(scope, receive, measured)


def exposition(statistics: Statistics | None) -> bytes:
    """`statistics` is None when Redis does not answer."""
    return generate_latest(_process_metrics) + generate_latest(_Deployment(statistics))


@dataclass
class _Deployment:
    statistics: Statistics | None

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("cutplane_redis_up", "Whether Redis answers.", self.statistics is not None)
        if self.statistics is None:
            return
        statuses, totals, workers, backlogs, redis_bytes = self.statistics
        if redis_bytes is not None:
            yield GaugeMetricFamily("cutplane_redis_used_bytes", "Memory that Redis uses.", redis_bytes)

        jobs = GaugeMetricFamily("cutplane_jobs", "Stored jobs.", labels=["status"])
        for status in Status:
            jobs.add_metric([status], statuses.get(status, 0))
        yield jobs
        yield from _queue_metrics(backlogs)

        for name, stored, unit, meaning in (
            ("oracle_calls", "oracle_calls", 1, "Answers journalled."),
            ("oracle_seconds", "oracle_microseconds", 1e-6, "Time that jobs waited for oracles."),
            ("solver_seconds", "solver_microseconds", 1e-6, "Time that jobs spent in the solver."),
            ("takeovers", "takeovers", 1, "Jobs taken over from a dead or silent worker."),
        ):
            yield CounterMetricFamily(f"cutplane_{name}", meaning, unit * totals.get(stored, 0))

        yield GaugeMetricFamily("cutplane_workers", "Worker processes alive.", len(workers))
        for name, family, meaning in (
            ("jobs", GaugeMetricFamily, "Jobs that a worker is running."),
            ("cpu_seconds", CounterMetricFamily, "A worker's processor time, with its solvers'."),
            ("peak_bytes", GaugeMetricFamily, "A worker's peak resident memory."),
        ):
            metric = family(f"cutplane_worker_{name}", meaning, labels=["worker"])
            for worker, figures in workers.items():
                metric.add_metric([worker], figures[name])
            yield metric


def _queue_metrics(backlogs: dict[str, Backlog]) -> Iterator[Metric]:
    for name, figure, meaning in (
        ("backlog", "waiting", "Calls that wait for a taker."),
        ("taken", "taken", "Calls that takers are working on."),
        ("oldest_seconds", "longest_wait_seconds", "The age of the oldest call that waits for a taker."),
    ):
        metric = GaugeMetricFamily(f"cutplane_queue_{name}", meaning, labels=["queue"])
        for queue, backlog in backlogs.items():
            metric.add_metric([queue], getattr(backlog, figure))
        yield metric
