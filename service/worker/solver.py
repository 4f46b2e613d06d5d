"""One job's solver, which lives in a solver process, and is built again from the store whenever it has to move.

It moves when its process is dead or is in another job's long step. It moves to a process of its own when its steps
would slow the others, or when it is suspected of a crash or of passing the memory cap. Only there is it blamed.

A tiny job begins in its own thread instead: messages to a process would double the time of its steps, which have too
little data to take long or much memory. It moves to a process for good once it grows, or has one slow step.
"""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from redis import Redis

from service.worker.solver_pool import ProcessDied, SolverPool, SolverProcess
from service.worker.solver_process import HostedRun, Step, StepRequest, StoredRun

log = logging.getLogger(__name__)

_SLOW_STEP_CPU_SECONDS = 0.02  # several times the whole round of a small job
_MOST_SLOW_STEPS = 3  # in a row, beside other jobs
_MOST_DEATHS = 4  # in one step
_KEPT = "Everything learned is kept, so resume it with another method, or"

# Steps that run together only fight over the interpreter, and would keep the event loop from renewing their leases.
_interpreter = threading.Lock()


class SolverFailed(Exception):
    """The job can't go on, for a reason that is its own. The argument is its message."""


class Solver:
    """`step` blocks the run's thread. `stored` says what to build the solver from; `check` may raise to end a step."""

    def __init__(
        self, pool: SolverPool, redis: Redis, job_id: str, stored: Callable[[], StoredRun], check: Callable[[], None]
    ):
        self._pool, self._job_id, self._stored, self._check = pool, job_id, stored, check
        self._place: tuple[SolverProcess, int] | None = None
        self._redis = redis
        self._in_thread: HostedRun | None = None
        self._has_outgrown_thread = False
        self._alone = False
        self._slow_steps = 0
        self._answers: list[tuple[int, dict[str, Any]]] = []
        self._clock: tuple[float, float | None] = (0.0, None)  # seconds in finished steps, and when this one began

    @property
    def seconds(self) -> float:
        """Spent in steps, with those that were killed and the one under way, and without waiting for a turn."""
        finished, started = self._clock
        return finished if started is None else finished + time.monotonic() - started

    @property
    def is_in_thread(self) -> bool:
        return self._in_thread is not None and not self._has_outgrown_thread

    def tell(self, number: int, reply: dict[str, Any]) -> None:
        self._answers.append((number, reply))

    def step(self, oracle_seconds: float, solver_seconds: float, *, is_tiny: bool) -> Step:
        if is_tiny and not self._has_outgrown_thread:
            return self._step_in_thread(oracle_seconds, solver_seconds)
        self._in_thread, self._has_outgrown_thread = None, True
        if self._slow_steps >= _MOST_SLOW_STEPS and self._place and len(self._place[0].runs) > 1:
            self._move(alone=True)
        deaths = 0
        while deaths < _MOST_DEATHS:
            try:
                if step := self._try_step(oracle_seconds, solver_seconds):
                    self._slow_steps = self._slow_steps + 1 if step.cpu_seconds > _SLOW_STEP_CPU_SECONDS else 0
                    return step
                self._move(alone=self._alone)
            except MemoryError:
                if self._alone:
                    raise SolverFailed(
                        f"The solver needed more memory than a job may have here ({self._pool.max_bytes:,} bytes). "
                        f"{_KEPT} once the service's operator has raised CUTPLANE_MAX_JOB_MEMORY_BYTES."
                    ) from None
                self._move(alone=True)
            except ProcessDied:
                log.warning("the solver's process died during a step", extra={"job_id": self._job_id})
                deaths += 1
                self._move(alone=True)
                self._check()
        raise SolverFailed(
            f"The solver crashed {_MOST_DEATHS} times in one step, perhaps because the machine is out of memory. "
            f"{_KEPT} on a larger machine."
        )

    def close(self) -> None:
        if self._place:
            self._pool.leave(*self._place)
            self._place = None

    def _step_in_thread(self, oracle_seconds: float, solver_seconds: float) -> Step:
        answers, self._answers = self._answers, []
        if self._in_thread is None:
            self._in_thread, answers = HostedRun(self._redis, self._stored()), []  # the journal has them
        with _interpreter:
            step = self._in_thread.step(StepRequest(None, answers, oracle_seconds, solver_seconds))
        self._clock = self.seconds + step.seconds, None
        self._has_outgrown_thread = step.cpu_seconds > _SLOW_STEP_CPU_SECONDS
        return step

    def _move(self, *, alone: bool) -> None:
        self.close()
        self._alone = alone

    def _try_step(self, oracle_seconds: float, solver_seconds: float) -> Step | None:
        """None if the run must move first."""
        answers, self._answers = self._answers, []
        stored = None
        if self._place is None:
            stored, answers = self._stored(), []  # the journal has them
            self._place = self._pool.join(alone=self._alone)
        process, key = self._place
        if not process.acquire():
            return None
        finished = self.seconds
        self._clock = finished, time.monotonic()
        try:
            step = process.step(key, StepRequest(stored, answers, oracle_seconds, solver_seconds), self._check)
        finally:
            self._clock = self.seconds, None
            process.release()
        self._clock = finished + step.seconds, None  # without the messages to and fro
        return step
