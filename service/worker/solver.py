"""One job's solver, which lives in a solver process, and is built again from the store whenever it has to move.

It moves when its process is dead or is in another job's long step. It moves to a process of its own when its steps
would slow the others, or when it is suspected of a crash or of passing the memory cap. Only there is it blamed.
"""

import logging
import time
from collections import deque
from collections.abc import Callable

from service.worker.solver_pool import ProcessDied, SolverPool, SolverProcess
from service.worker.solver_process import Step, StepRequest, StoredRun

log = logging.getLogger(__name__)

_SLOW_STEP_CPU_SECONDS = 0.02  # several times the whole round of a small job
_MOST_SLOW_STEPS = 3  # in a row, beside other jobs
_MOST_DEATHS = 4  # in one step
_KEPT = "Everything learned is kept, so resume it with another method, or"


class SolverFailed(Exception):
    """The job can't go on, for a reason that is its own. The argument is its message."""


class Solver:
    """`step` blocks the run's thread. `stored` says what to build the solver from; `check` may raise to end a step."""

    def __init__(self, pool: SolverPool, job_id: str, stored: Callable[[], StoredRun], check: Callable[[], None]):
        self._pool, self._job_id, self._stored, self._check = pool, job_id, stored, check
        self._place: tuple[SolverProcess, int] | None = None
        self._alone = False
        self._slow_steps = 0
        self._answers = deque[bytes]()  # a late one may be added during a step
        self._clock: tuple[float, float | None] = (0.0, None)  # seconds in finished steps, and when this one began

    @property
    def seconds(self) -> float:
        """Spent in steps, with those that were killed and the one under way, and without waiting for a turn."""
        finished, started = self._clock
        return finished if started is None else finished + time.monotonic() - started

    def tell(self, entries: list[bytes]) -> None:
        """Keep these entries of the journal for the next step."""
        self._answers.extend(entries)

    def step(self, oracle_seconds: float, solver_seconds: float) -> Step:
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
                    most = self._pool.settings.max_job_memory_bytes
                    raise SolverFailed(
                        f"The solver needed more memory than a job may have here ({most:,} bytes). "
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

    def _move(self, *, alone: bool) -> None:
        self.close()
        self._alone = alone

    def _try_step(self, oracle_seconds: float, solver_seconds: float) -> Step | None:
        """None if the run must move first."""
        answers = [self._answers.popleft() for _ in range(len(self._answers))]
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
