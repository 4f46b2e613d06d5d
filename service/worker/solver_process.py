"""What runs in a solver process: it keeps the `Run`s of some jobs, and takes one step at a time when asked.

It holds nothing that the store lacks, so it may be killed at any moment.
"""

import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import orjson
from redis import Redis
from redis.exceptions import RedisError

from service.store import journal, server, values
from service.store.errors import NoSuchJob
from solvers import Call, Outcome, Progress, Query, Run


class StoredRun(NamedTuple):
    """What a `Run` is built from."""

    owner: str
    job_id: str
    request: bytes
    snapshot: bytes | None
    journal_length: int
    inherited_length: int
    warnings: list[str]  # the service's own, to go with the solver's


class StepRequest(NamedTuple):
    stored: StoredRun | None  # if the process does not have the run yet
    answers: list[bytes]  # as the journal has them
    oracle_seconds: float
    solver_seconds: float


class Step(NamedTuple):
    queries: list[Query]
    answers_needed: int  # to those, before the next step
    outcome: Outcome | None
    progress: Progress
    snapshot: bytes  # this and the result are empty if the iteration and the bounds are as they were
    result: bytes
    components: dict[int, int]  # of each function in the journal, if that has just been read
    seconds: float
    cpu_seconds: float


class SolverError(Exception):
    """An unexpected exception in a step. The argument is its traceback."""


def serve(redis_url: str, connection: Connection) -> None:
    """Answer each (run's key, request, keys of runs to forget) with a step or an exception, until the worker leaves."""
    redis = server.connect(redis_url)
    runs: dict[int, HostedRun] = {}

    def step(key: int, request: StepRequest, forgotten: list[int]) -> Step | Exception:
        for other in forgotten:
            runs.pop(other, None)
        try:
            if request.stored:
                runs[key] = HostedRun(redis, request.stored)
                redis.connection_pool.disconnect()  # kept idle, a connection could outlast a failover
            return runs[key].step(request)
        except RedisError as error:
            redis.connection_pool.disconnect()
            return RedisError(str(error))
        except NoSuchJob as error:
            return error
        except MemoryError:
            return MemoryError()
        except Exception:
            return SolverError(traceback.format_exc())

    with suppress(EOFError, OSError):
        while True:
            connection.send(step(*connection.recv()))


class HostedRun:
    def __init__(self, redis: Redis, stored: StoredRun) -> None:
        started = time.monotonic()
        self._redis, self._warnings = redis, stored.warnings
        self._components: dict[int, int] = {}
        self._sent: Progress | None = None
        self._run = Run(
            orjson.loads(values.read_blocking(redis, stored.job_id, stored.request)),
            self._replay(stored, "journal", stored.journal_length),
            orjson.loads(values.read_blocking(redis, stored.job_id, stored.snapshot)) if stored.snapshot else None,
            self._replay(stored, "inherited", stored.inherited_length),
            clock=time.monotonic,
        )
        self._building_seconds = time.monotonic() - started

    def step(self, request: StepRequest) -> Step:
        run, started, cpu_started = self._run, time.monotonic(), time.thread_time()
        for call in map(journal.decode, request.answers):
            run.tell(call.number, call.reply)
        run.pace(request.oracle_seconds, request.solver_seconds + self._building_seconds)
        queries = run.step()
        seconds = time.monotonic() - started + self._building_seconds
        cpu_seconds = time.thread_time() - cpu_started
        components = self._components
        self._components, self._building_seconds = {}, 0.0
        needed = min(run.answers_needed, len(queries))
        return Step(
            queries, needed, run.outcome, run.progress, *self._changed_state(), components, seconds, cpu_seconds
        )

    def _changed_state(self) -> tuple[bytes, bytes]:
        """The snapshot and the result. They may be large, and an iteration may have thousands of steps."""
        progress = self._run.progress._replace(oracle_calls=0)
        if progress == self._sent and not self._run.outcome:
            return b"", b""
        self._sent = progress
        result = self._run.result()
        if self._warnings:
            result = result | {"warnings": [*result.get("warnings", []), *self._warnings]}
        return journal.to_json(self._run.snapshot()), journal.to_json(result)

    def _replay(self, stored: StoredRun, name: str, length: int) -> Iterator[Call]:
        for call in journal.replay(self._redis, stored.owner, stored.job_id, name, length):
            if "components" in call.query or call.is_exact:
                pass  # its oracle's entry states the number, or one value may stand for the sum
            elif "components" in call.reply:
                self._components[call.oracle] = len(call.reply["components"])
            elif "value" in call.reply:
                self._components[call.oracle] = 1
            yield call
