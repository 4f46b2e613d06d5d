"""Where a run happens: in a thread of the worker or, once it is suspected of crashing workers, in its own process.

Either way its solver's steps are taken elsewhere, so a crash here comes from handling an oracle's reply.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import closing
from ctypes import c_bool
from multiprocessing.connection import Connection
from typing import Protocol

from redis import Redis

from service import logs
from service.fork_server import ForkServer
from service.settings import Settings
from service.store import server
from service.store.leases import Lease
from service.worker.runner import Order, Runner
from service.worker.solver_pool import SolverPool

# A crash takes every job of a worker with it. Jobs that have been through this many, with no answer gained in
# between, are kept apart, so that only the guilty one goes on crashing.
SUSPICIOUS_CRASHES = 2


class Host(Protocol):
    async def run(self) -> bool:
        """Run the job until it ends or is stopped; False if it crashed."""

    def order(self, order: Order) -> None: ...

    @property
    def is_owed_answers(self) -> bool:
        """Whether an answer would be lost if the run ended now."""


def host(redis: Redis, lease: Lease, settings: Settings, solvers: SolverPool) -> Host:
    if lease.crashes >= SUSPICIOUS_CRASHES:
        return _InOwnProcess(lease, settings)
    return _InThread(Runner(redis, lease, settings, solvers))


class _InThread:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    async def run(self) -> bool:
        return await _in_new_thread(self._runner.run)

    def order(self, order: Order) -> None:
        self._runner.order(order)

    @property
    def is_owed_answers(self) -> bool:
        return self._runner.is_owed_answers


class _InOwnProcess:
    def __init__(self, lease: Lease, settings: Settings) -> None:
        # Forks of one clean server share its libraries' memory, so each costs a few megabytes.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        self._orders, self._order = context.Pipe(duplex=False)
        self._is_owed_answers = context.RawValue(c_bool)
        self._process = context.Process(target=_run_alone, args=(lease, settings, self._orders, self._is_owed_answers))

    async def run(self) -> bool:
        def start_and_join() -> None:
            self._process.start()
            self._process.join()

        with self._orders, self._order:
            return await _in_new_thread(start_and_join) and self._process.exitcode == 0

    def order(self, order: Order) -> None:
        if not self._order.closed:
            self._order.send(order)

    @property
    def is_owed_answers(self) -> bool:
        return bool(self._is_owed_answers.value)


def _run_alone(lease: Lease, settings: Settings, orders: Connection, is_owed_answers: c_bool) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the worker hears these too, and passes them on
    logs.configure(settings)
    forks = ForkServer()
    solvers = SolverPool(forks, settings)
    runner = Runner(server.connect(settings.redis_url), lease, settings, solvers)

    def obey() -> None:
        try:
            while True:
                if orders.poll(0.1):
                    runner.order(orders.recv())
                is_owed_answers.value = runner.is_owed_answers
        except EOFError:  # the worker is gone
            runner.order(Order.HAND_OVER)
            time.sleep(2)
            time.sleep(settings.shutdown_seconds if runner.is_owed_answers else 0)
            os._exit(0)

    threading.Thread(target=obey, daemon=True).start()
    with closing(forks):
        runner.run()


async def _in_new_thread(work: Callable[[], None]) -> bool:
    """Wait for `work`, and say whether it returned rather than raised."""
    loop = asyncio.get_running_loop()
    finished: asyncio.Queue[bool] = asyncio.Queue()

    def work_and_tell() -> None:
        returned = False
        try:
            work()
            returned = True
        finally:
            loop.call_soon_threadsafe(finished.put_nowait, returned)

    threading.Thread(target=work_and_tell, daemon=True).start()
    return await finished.get()
