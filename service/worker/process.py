"""The worker's event loop: it takes tasks, claims their jobs, stops runs that are no longer wanted, and hands over."""

import asyncio
import gc
import logging
import os
import signal
import sys
import time
from collections import deque
from contextlib import closing
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NoReturn

from docket import CurrentExecution, Docket, Execution, Retry
from docket.dependencies import AdmissionBlocked

from service import logs, queue
from service.fork_server import ForkServer
from service.retries import repeat, with_retries
from service.settings import Settings
from service.store import leases, lines, script, server, statistics
from service.store.failover import follow_failovers
from service.store.leases import Lease
from service.store.lines import Turn
from service.worker.adoption import adopt_jobs, open_old_queue
from service.worker.discards import discard_tickets
from service.worker.hosts import Host, host
from service.worker.places import Places
from service.worker.runner import Order
from service.worker.solver_pool import SolverPool

log = logging.getLogger(__name__)

_RUN_PATIENCE_SECONDS = 1.5  # how long a hand-over waits for a run that is owed no answer
_EXIT_PATIENCE_SECONDS = 4.0
_POLL_SECONDS = 0.05
_RECHECK_SECONDS = 3.0  # by when we have left a primary that has been demoted


def main(settings: Settings) -> NoReturn:
    logs.configure(settings)
    gc.freeze()  # a full collection would otherwise walk every imported module between two calls
    with closing(ForkServer()) as forks:
        asyncio.new_event_loop().run_until_complete(WorkerProcess(settings, forks).serve())
    os._exit(0)  # without waiting for the threads of abandoned runs


@dataclass
class _Running:
    lease: Lease
    host: Host
    since: float = field(default_factory=time.monotonic)
    orders: set[Order] = field(default_factory=set)
    unwanted: asyncio.Event = field(default_factory=asyncio.Event)

    def order(self, order: Order) -> None:
        if order not in self.orders:
            self.orders.add(order)
            self.host.order(order)


class WorkerProcess:
    def __init__(self, settings: Settings, forks: ForkServer) -> None:
        self._settings, self._forks = settings, forks
        self._solvers = SolverPool(forks, settings)
        self._redis = server.connect_async(settings.redis_url, settings.replicas)
        self._blocking_redis = server.connect(settings.redis_url)
        self._places = Places(self._redis, settings.jobs_per_worker)
        self._running: dict[str, _Running] = {}  # a run that is draining stays here after its task has ended
        self._ended_turns: deque[tuple[float, Turn]] = deque()
        self._run_tasks: set[asyncio.Task[str]] = set()
        self._leaving = asyncio.Event()
        self._stopped_waiting = asyncio.Event()

    async def serve(self) -> None:
        """Work until told to stop, or until standard input closes because the supervisor has died."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._leaving.set)
        loop.add_reader(sys.stdin, self._leaving.set)
        loop.add_reader(self._forks.sentinel, self._leaving.set)  # only a new worker can have another

        working = asyncio.create_task(self._work())
        await asyncio.wait([working, asyncio.create_task(self._leaving.wait())], return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            return working.result()

        loop.remove_reader(sys.stdin)
        loop.remove_reader(self._forks.sentinel)
        log.info("worker stopping; handing over %d jobs", len(self._running))
        working.cancel()  # pydocket takes no more tasks, and waits for those it has
        self._order_all(Order.HAND_OVER)
        if self._is_owed_answers():
            log.info("waiting up to %g s for the answers to calls in flight", self._settings.drain_seconds)
        loop.call_later(_RUN_PATIENCE_SECONDS, self._stopped_waiting.set)
        loop.call_later(self._settings.drain_seconds, self._order_all, Order.ABANDON)
        deadline = time.monotonic() + self._settings.shutdown_seconds
        last_owed = time.monotonic()
        while (self._running or not working.done()) and time.monotonic() < deadline:
            if self._is_owed_answers():
                last_owed = time.monotonic()
            elif time.monotonic() - last_owed > _EXIT_PATIENCE_SECONDS:
                break
            await asyncio.sleep(_POLL_SECONDS)

    def _is_owed_answers(self) -> bool:
        return any(running.host.is_owed_answers for running in self._running.values())

    def _order_all(self, order: Order) -> None:
        for running in self._running.values():
            running.order(order)

    async def _work(self) -> None:
        server.check_format(await with_retries(lambda: self._redis.get(f"{script.PREFIX}format")))
        url = self._settings.redis_url
        async with queue.open_queue(url) as docket, open_old_queue(url) as old_docket, asyncio.TaskGroup() as watch:
            watch.create_task(follow_failovers(url, self._redis, self._blocking_redis, docket, old_docket))
            docket.register(self._run_job, names=[queue.TASK])
            await with_retries(lambda: queue.expire_dead_leases(docket, self._redis))
            await with_retries(lambda: lines.report_abilities(self._redis))
            watch.create_task(adopt_jobs(old_docket, self._redis, self._settings))
            async with queue.Consumer(docket, self._settings) as consumer, asyncio.TaskGroup() as background:
                background.create_task(repeat(0.5, self._places.listen))
                background.create_task(repeat(0, lambda: self._share_places(docket, consumer)))
                background.create_task(repeat(0.2, self._stop_unwanted_runs))
                background.create_task(repeat(1, lambda: queue.requeue_lost_jobs(docket, self._redis)))
                background.create_task(repeat(1, lambda: self._requeue_revived_turns(docket)))
                background.create_task(repeat(0.5, lambda: discard_tickets(self._redis, self._settings)))
                background.create_task(repeat(2, lambda: self._report(consumer.name)))
                log.info("worker ready for %d jobs at once", self._settings.jobs_per_worker)
                await consumer.run_forever()

    async def _report(self, name: str) -> None:
        await statistics.report(self._redis, name, len(self._running))
        if not self._leaving.is_set():
            await lines.report_abilities(self._redis)

    async def _run_job(
        self,
        job_id: str,
        turn: int,
        owner: str,
        task: Execution = CurrentExecution(),  # noqa: B008 (how pydocket injects)
        retry: Retry = queue.FOR_EVER,
    ) -> None:
        if task.key in self._places:
            verdict = "taken"  # by ourselves: an outage let the lease lapse
        elif self._leaving.is_set():
            verdict = "again"
        else:
            try:
                with self._places.holding(task.key, owner):
                    verdict = await self._claim_and_run(task.key, job_id, turn)
            except Exception:
                log.exception("could not run the job", extra={"job_id": job_id})
                raise
        if verdict == "over":
            self._ended_turns.append((time.monotonic(), Turn(job_id, turn, owner)))
        if verdict == "again":
            retry.after(timedelta(0))
        if verdict == "taken":
            # Its holder shares our queue message. Acknowledging that would lose the job if the holder died, and
            # queueing it again would take the job from the holder, so leave it as it is.
            raise AdmissionBlocked(task, handled=True)

    async def _claim_and_run(self, key: str, job_id: str, turn: int) -> str:
        # A claim may wait for as long as an earlier run's call takes, which is too long for a worker that is stopping.
        claiming = asyncio.create_task(with_retries(lambda: leases.claim(self._redis, job_id, turn)))
        if not await _ends_before(claiming, self._stopped_waiting):
            claiming.cancel()
            return "again"
        if (lease := claiming.result()) is None:
            return "over"
        running = self._running[key] = _Running(lease, host(self._blocking_redis, lease, self._settings, self._solvers))
        if self._leaving.is_set():
            running.order(Order.HAND_OVER)
        if self._places.wanted:
            running.order(Order.PARK)
        run_task = asyncio.create_task(self._run_and_release(key, running))
        self._run_tasks.add(run_task)
        run_task.add_done_callback(self._run_tasks.discard)
        # A stopped job may drain for an hour, and must not keep another from its place all that time.
        if not await _ends_before(run_task, running.unwanted) and await with_retries(
            lambda: leases.is_over(self._redis, job_id, turn)
        ):
            return "over"
        return await run_task

    async def _run_and_release(self, key: str, running: _Running) -> str:
        lease = running.lease
        try:
            crashed = not await self._wait_for_run(running.host)
            if crashed:
                log.error("the job crashed its run", extra={"job_id": lease.job_id, "epoch": lease.epoch})
            return await with_retries(lambda: leases.release(self._redis, lease, crashed=crashed))
        finally:
            del self._running[key]

    async def _wait_for_run(self, host: Host) -> bool:
        """Wait for the run to end, or for a hand-over to give up on it; False if it crashed."""
        run = asyncio.create_task(host.run())
        await _ends_before(run, self._stopped_waiting)
        while not run.done() and host.is_owed_answers:
            await asyncio.wait([run], timeout=_RUN_PATIENCE_SECONDS)
        return run.result() if run.done() else True

    async def _stop_unwanted_runs(self) -> None:
        if runs := [running for running in self._running.values() if not running.unwanted.is_set()]:
            for position in await leases.stopped(self._redis, [running.lease for running in runs]):
                runs[position].order(Order.DRAIN)
                runs[position].unwanted.set()

    async def _requeue_revived_turns(self, docket: Docket) -> None:
        """In a failover, the old primary may call a turn over, and we then end its task on one that does not."""
        while self._ended_turns and time.monotonic() - self._ended_turns[0][0] > _RECHECK_SECONDS:
            _, turn = self._ended_turns[0]
            if not await leases.is_over(self._redis, turn.job_id, turn.number):
                await queue.enqueue(docket, turn)
            self._ended_turns.popleft()

    async def _share_places(self, docket: Docket, consumer: queue.Consumer) -> None:
        await self._places.await_change()
        if not self._leaving.is_set():
            await self._places.fill(docket, consumer)
            self._make_room()

    def _make_room(self) -> None:
        """When full, park the jobs that only wait, and send back those past their owner's share or their slice."""
        runs = [running for running in self._running.values() if not running.unwanted.is_set()]  # the oldest first
        owners = self._places.over_their_share()
        for running in [running for running in runs if running.lease.owner.decode() in owners][: self._places.excess]:
            running.order(Order.YIELD)
        if self._places.wanted:
            self._order_all(Order.PARK)
        for running in runs[: self._places.wanted]:
            if time.monotonic() - running.since > self._settings.slice_seconds:
                running.order(Order.YIELD)


async def _ends_before(task: asyncio.Task[Any], event: asyncio.Event) -> bool:
    """Wait for the task or the event, and say whether the task is done."""
    waiting = asyncio.create_task(event.wait())
    await asyncio.wait([task, waiting], return_when=asyncio.FIRST_COMPLETED)
    waiting.cancel()
    return task.done()
