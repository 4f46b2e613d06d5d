"""The threads that run one function, shared by every URL and queue through which it is served."""

import math
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from cutplane.kit.functions import LocalOracle, require_oracle
from cutplane.kit.processes import OracleProcess
from cutplane.kit.results import Answered, Result, compute
from cutplane.protocol.calls import queries_in

Compute = Callable[[LocalOracle, Sequence[dict[str, Any]]], Result]


class Executor:
    """Its threads end once nothing serves the function. They are daemons, so that Ctrl-C need not wait for a call."""

    def __init__(self, oracle: LocalOracle) -> None:
        self._oracle = oracle  # keeps alive the objects whose ids name this executor
        self._shares: SimpleQueue[tuple[_Computation, int] | None] = SimpleQueue()
        self._started = False
        self._starting = threading.Lock()
        weakref.finalize(self, self._shares.put, None).atexit = False

    def submit(self, oracle: LocalOracle, call: dict[str, Any]) -> Future[Result]:
        """Answer a call's body. A batch is split among the threads."""
        with self._starting:
            if not self._started:
                self._start_threads()
        computation = _Computation(self, oracle, call)
        for index in range(len(computation.shares)):
            self._shares.put((computation, index))
        return computation.future

    def _start_threads(self) -> None:
        arguments = self._shares, bool(self._oracle.processes)
        for _ in range(self._oracle.concurrency):
            threading.Thread(target=_work, args=arguments, name=f"oracle-{self._oracle.name}", daemon=True).start()
        self._started = True


_executors: weakref.WeakValueDictionary[tuple[object, ...], Executor] = weakref.WeakValueDictionary()
_executors_lock = threading.Lock()


def executor_for(oracle: LocalOracle) -> Executor:
    """One for each function, however many times it was decorated or its method was bound."""
    function = require_oracle(oracle).function
    bound_to = getattr(function, "__self__", None)
    unbound = getattr(function, "__func__", function)
    # A process keeps the first oracle that it is sent, so it can't serve the same function decorated differently.
    decoration = (oracle.kind, oracle.names) if oracle.processes else None
    key = (id(bound_to), id(unbound), oracle.threads, oracle.processes, decoration)
    with _executors_lock:
        return _executors.setdefault(key, Executor(oracle))


class _Computation:
    """One call, in shares that may run at the same time. It can be cancelled until the first begins."""

    def __init__(self, executor: Executor, oracle: LocalOracle, call: dict[str, Any]) -> None:
        self._executor = executor  # so that whoever serves the function next waits for this call
        self._oracle = oracle
        self._batched = "queries" in call
        queries = queries_in(call)
        size = math.ceil(len(queries) / oracle.concurrency) or 1
        self.shares = [queries[start : start + size] for start in range(0, len(queries), size)] or [[]]
        self.future: Future[Result] = Future()
        self._results: dict[int, Result] = {}
        self._wanted: bool | None = None
        self._lock = threading.Lock()

    def run(self, index: int, compute: Compute) -> None:
        with self._lock:
            if self._wanted is None:
                self._wanted = self.future.set_running_or_notify_cancel()
        if not self._wanted:
            return
        result = compute(self._oracle, self.shares[index])
        with self._lock:
            self._results[index] = result
            complete = len(self._results) == len(self.shares)
        if complete:
            self.future.set_result(self._combined())

    def _combined(self) -> Result:
        replies = []
        for _, result in sorted(self._results.items()):
            if not isinstance(result, Answered):
                return result
            replies.append(result.json)
        return Answered(b'{"answers":[%s]}' % b",".join(replies) if self._batched else replies[0])


def _work(shares: SimpleQueue[tuple[_Computation, int] | None], in_child_process: bool) -> None:
    process = OracleProcess()
    while share := shares.get():
        computation, index = share
        computation.run(index, process.compute if in_child_process else compute)
        del share, computation  # or its call would stay in memory until the next
    shares.put(None)  # for the other threads
    process.close()
