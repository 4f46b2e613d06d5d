"""Solve a call's scenarios side by side: in threads, in processes or on a Dask cluster.

Each solver has the same share of the scenarios at every call, so that it keeps their models and their bases.
"""

import json
import os
import pickle
import threading
import weakref
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.scenarios import Reply, Scenarios, runs, without_solution
from cutplane.errors import CutplaneError, Declined
from cutplane.kit import LocalOracle
from cutplane.kit.processes import OracleProcess
from cutplane.kit.results import Answered

Queries = dict[int, dict[str, Any]]  # one for each share that is needed, whose `components` count within that share

# HiGHS lets go of the interpreter while it solves, so threads gain only where that is most of the time.
_WORTH_THREADS = 300  # entries of a subproblem's matrix
_MOST_THREADS = 8


def side_by_side(whole: Scenarios, processes: int, cluster: Any) -> Callable[..., Reply]:
    if processes < 0:
        raise ValueError("processes must be at least 1, or 0 to solve in this process")
    if cluster is not None:
        if processes:
            raise ValueError("give processes or a cluster, not both")
        return ScenariosOnCluster(whole, cluster)
    if processes:
        return ScenariosInProcesses(whole, processes)
    threads = min(_cores(), _MOST_THREADS, len(whole.scenarios))
    return ScenariosInThreads(whole, threads) if threads > 1 and (whole.has_integers or _are_large(whole)) else whole


def _are_large(whole: Scenarios) -> bool:
    entries = sum(each.subproblem.W.nnz for each in whole.scenarios if each.subproblem.hessian is None)
    return bool(entries >= _WORTH_THREADS * len(whole.scenarios))


class Shares(ABC):
    def __init__(self, whole: Scenarios, count: int) -> None:
        self._whole, self._count, self.__name__ = whole, count, whole.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._whole, self._count)

    def __call__(self, x: ArrayLike, components: Sequence[int] | None = None, exact: bool = False) -> Reply:
        self._whole.point(x)  # a wrong one is refused here, and not once by each share
        total = len(self._whole.scenarios)
        every = range(total)
        asked = every if components is None else [every[index] for index in components]
        ascending = sorted(set(asked))
        queries = {
            share: {"x": np.asarray(x, float), "components": [index - run.start for index in own], "exact": exact}
            for share, run in enumerate(runs(total, len(self._shares)))
            if (own := ascending[bisect_left(ascending, run.start) : bisect_left(ascending, run.stop)])
        }
        replies = self._replies(queries)
        if any("feasible" in reply for reply in replies):
            return without_solution([cut for reply in replies for cut in reply.get("cuts", [])])
        for reply in replies:
            if "declined" in reply:
                raise Declined(reply["declined"])
        terms = dict(zip(ascending, (term for reply in replies for term in reply["components"]), strict=True))
        return {"components": [terms[index] for index in asked]}

    @cached_property
    def _shares(self) -> list[Any]:
        return self._whole.split(self._count)

    @abstractmethod
    def _replies(self, queries: Queries) -> list[Reply]: ...


class ScenariosInThreads(Shares):
    """Small subproblems gain from threads only when they are solved exactly."""

    @cached_property
    def _are_large(self) -> bool:
        return _are_large(self._whole)

    def _replies(self, queries: Queries) -> list[Reply]:
        tasks = [partial(_reply, self._shares[share], query) for share, query in queries.items()]
        is_exact = any(query["exact"] for query in queries.values())
        return _at_once(tasks) if is_exact or self._are_large else [task() for task in tasks]


class ScenariosInProcesses(Shares):
    @cached_property
    def _processes(self) -> list[tuple[OracleProcess, LocalOracle]]:
        processes = [(OracleProcess(), LocalOracle("subgradient", share)) for share in self._shares]
        for process, _ in processes:
            weakref.finalize(self, process.close).atexit = False  # at exit, each ends with its parent
        return processes

    def _replies(self, queries: Queries) -> list[Reply]:
        def ask(process: OracleProcess, oracle: LocalOracle, query: dict[str, Any]) -> Reply:
            result = process.compute(oracle, [query])
            if not isinstance(result, Answered):
                raise CutplaneError(result.message)
            return dict(json.loads(result.json))

        return _at_once([partial(ask, *self._processes[share], query) for share, query in queries.items()])


class ScenariosOnCluster(Shares):
    """A share is the result of a task, so Dask builds it again if its worker is lost."""

    def __init__(self, whole: Scenarios, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "gather", "nthreads")):
            raise TypeError('cluster must be a distributed.Client, as in cluster=distributed.Client("tcp://host:8786")')
        super().__init__(whole, 0)
        self._client = client

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("an oracle with a cluster stays in the process that has the cluster's client")

    @cached_property
    def _shares(self) -> list[Any]:
        """One for each thread that the cluster has at the first call."""
        self._client.wait_for_workers(1)
        workers = [worker for worker, threads in self._client.nthreads().items() for _ in range(threads)]
        return [
            self._client.submit(
                pickle.loads, pickle.dumps(share), pure=False, workers=[worker], allow_other_workers=True
            )
            for share, worker in zip(self._whole.split(len(workers)), cycle(workers))
        ]

    def _replies(self, queries: Queries) -> list[Reply]:
        tasks = [self._client.submit(_reply, self._shares[k], query, pure=False) for k, query in queries.items()]
        return list(self._client.gather(tasks))


def _reply(share: Scenarios, query: dict[str, Any]) -> Reply:
    try:
        return share(query["x"], query["components"], query["exact"])
    except Declined as reason:  # another share's cut is of more use
        return {"declined": str(reason)}


def _at_once(tasks: Sequence[Callable[[], Reply]]) -> list[Reply]:
    """Unlike a pool's, the threads are daemons, so that Ctrl-C need not wait for the solvers."""
    replies: list[Reply] = [{}] * len(tasks)
    errors: dict[int, BaseException] = {}

    def run(index: int) -> None:
        try:
            replies[index] = tasks[index]()
        except BaseException as error:
            errors[index] = error

    threads = [threading.Thread(target=run, args=[index], daemon=True) for index in range(len(tasks))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[min(errors)]
    return replies


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
