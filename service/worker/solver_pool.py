"""A worker's solver processes, as its runs' threads see them.

New runs share one process, so that a job which mostly waits costs only its own data. A process is closed to new runs
once it has had a long step or has grown large, and is killed when its last run leaves.
"""

import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count

import psutil

from service.fork_server import ForkServer, NoProcess
from service.settings import Settings
from service.worker.solver_process import Step, StepRequest, serve

# Past either of these, a step is worth killing to stop its job, and not worth waiting behind. The first is processor
# time: on a busy machine every step is slow by the clock, and moving all the runs would only make it busier.
_LONG_STEP_CPU_SECONDS = 0.15
_LONG_STEP_SECONDS = 2.0
_POLL_SECONDS = 0.05
_LARGE_BYTES = 128 * 2**20


class ProcessDied(Exception):
    """The solver process ended during this run's step."""


class SolverProcess:
    def __init__(self, forks: ForkServer, settings: Settings) -> None:
        pid, self._connection = forks.fork(partial(serve, settings.redis_url))
        try:
            self._process = psutil.Process(pid)
            self._bytes_at_start = self._process.memory_info().rss
        except psutil.Error as error:
            raise NoProcess(repr(error)) from error
        self._replies = select.poll()
        self._replies.register(self._connection, select.POLLIN)
        self._max_bytes = settings.max_job_memory_bytes
        self._turn = threading.Condition()
        self._is_taken = False
        self._is_in_long_step = False
        self._measured_at = 0.0
        self._forgotten: list[int] = []
        self._killed = False
        self.runs: set[int] = set()
        self.takes_new_runs = True

    def acquire(self) -> bool:
        """Wait for a turn. False if the run had better move, because the process is dead or in a long step."""
        with self._turn:
            self._turn.wait_for(lambda: not self._is_taken or self._is_in_long_step)
            # Between steps, only its death makes it readable.
            if self._is_taken or self._killed or self._replies.poll(0):
                self.takes_new_runs = False
                self._turn.notify_all()
                return False
            self._is_taken = True
            return True

    def release(self) -> None:
        with self._turn:
            self._is_taken = False
            self._turn.notify()

    def step(self, key: int, request: StepRequest, check: Callable[[], None]) -> Step:
        """Take a step in an acquired turn. During a long one, `check` may raise to have the process killed.

        Raises MemoryError if the process passes its cap.
        """
        try:
            reply = self._exchange(key, request, check)
        except BaseException:
            self.kill()
            raise
        finally:
            self._is_in_long_step = False
        if isinstance(reply, Exception):
            raise reply
        return reply

    def forget(self, key: int) -> None:
        self.runs.remove(key)
        self._forgotten.append(key)

    def kill(self) -> None:
        self._killed, self.takes_new_runs = True, False
        with suppress(psutil.NoSuchProcess):
            self._process.kill()

    def close(self) -> None:
        self.kill()
        self._connection.close()

    def _exchange(self, key: int, request: StepRequest, check: Callable[[], None]) -> Step | Exception:
        forgotten = [self._forgotten.pop() for _ in range(len(self._forgotten))]  # other threads may be adding
        try:
            self._connection.send((key, request, forgotten))
            if not self._replies.poll(1000 * _POLL_SECONDS):
                self._watch_step(check)
            reply: Step | Exception = self._connection.recv()
            self._check_memory()
        except (OSError, EOFError, psutil.NoSuchProcess) as error:
            raise ProcessDied from error
        return reply

    def _watch_step(self, check: Callable[[], None]) -> None:
        """Wait for the end of a step that is not quick."""
        long_at, long_at_cpu = time.monotonic() + _LONG_STEP_SECONDS, self._cpu_seconds() + _LONG_STEP_CPU_SECONDS
        while not self._replies.poll(1000 * _POLL_SECONDS):
            self._check_memory()
            self._is_in_long_step = time.monotonic() > long_at or self._cpu_seconds() > long_at_cpu
            if self._is_in_long_step:
                with self._turn:
                    self._turn.notify_all()
                check()

    def _cpu_seconds(self) -> float:
        times = self._process.cpu_times()
        return float(times.user + times.system)

    def _check_memory(self) -> None:
        if time.monotonic() - self._measured_at < _POLL_SECONDS / 2:
            return
        self._measured_at = time.monotonic()
        grown = self._process.memory_info().rss - self._bytes_at_start
        if grown > _LARGE_BYTES:
            self.takes_new_runs = False
        if grown > self._max_bytes:
            raise MemoryError


class SolverPool:
    def __init__(self, forks: ForkServer, settings: Settings) -> None:
        self.forks, self.settings = forks, settings
        self._shared: SolverProcess | None = None
        self._keys = count()
        self._lock = threading.Lock()

    def join(self, *, alone: bool) -> tuple[SolverProcess, int]:
        """A process for a run, and the run's key in it."""
        with self._lock:
            if alone:
                process = SolverProcess(self.forks, self.settings)
                process.takes_new_runs = False
            elif self._shared and self._shared.takes_new_runs:
                process = self._shared
            else:
                process = self._shared = SolverProcess(self.forks, self.settings)
            process.runs.add(key := next(self._keys))
            return process, key

    def leave(self, process: SolverProcess, key: int) -> None:
        with self._lock:
            process.forget(key)
            if not process.runs and not process.takes_new_runs:
                process.close()
