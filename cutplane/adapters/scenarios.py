"""The function behind a recourse oracle: a weighted sum of subproblems, each one a component."""

import json
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, compact
from cutplane.adapters.conic import ConicSolver
from cutplane.adapters.errors import ModelError
from cutplane.adapters.linear import LinearSolver
from cutplane.adapters.rescaling import Rescaler
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem
from cutplane.errors import CutplaneError, Declined
from cutplane.kit import LocalOracle
from cutplane.kit.processes import OracleProcess
from cutplane.kit.results import Answered, Failed, Result

Reply = dict[str, Any]


class Scenario(NamedTuple):
    """`factor` is the probability, negated if the job maximises. `label` names it in messages and cuts."""

    label: str
    subproblem: Subproblem
    factor: float
    unit_sizes: Array  # of the job's variables


class Scenarios:
    """Solves them one after another."""

    def __init__(self, scenarios: Sequence[Scenario], name: str, options: dict[str, Any]) -> None:
        self.scenarios, self.__name__, self.options = scenarios, name, options
        self._rescaler = Rescaler()
        self._solvers: dict[Subproblem, Callable[[Array], Linearisation | Cut]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver can't be pickled, so a copy starts cold."""
        return Scenarios, (self.scenarios, self.__name__, self.options)

    def __call__(self, x: ArrayLike) -> Reply:
        point = self.point(x)
        components: list[Reply] = []
        cuts: dict[bytes, Reply] = {}
        failures: list[Declined] = []
        for scenario in self.scenarios:
            try:
                found = self.solve(scenario, point)
            except Declined as failure:
                failures.append(failure)
                continue
            if isinstance(found, Linearisation):
                slope = scenario.factor * found.slope
                components.append({"value": scenario.factor * found.value, "subgradient": compact(slope)})
            else:
                _keep_deepest(cuts, found, scenario.label)
        if cuts:
            return {"feasible": False, "cuts": list(cuts.values())}
        if failures:
            raise failures[0]
        return {"components": components}

    def point(self, x: ArrayLike | None) -> Array:
        if x is None:
            raise ModelError("x is None, as it is for a job with no solution; see the job's status and message")
        point, dimension = np.asarray(x, dtype=float), self.scenarios[0].subproblem.T.shape[1]
        if point.shape != (dimension,):
            raise ModelError(f"the oracle was made for a problem with {dimension} variables, but got {point.size}")
        return point

    def solve(self, scenario: Scenario, x: Array) -> Linearisation | list[Cut]:
        if cuts := scenario.subproblem.cuts_on_x_alone(x, scenario.unit_sizes):
            return cuts
        try:
            found = self._solver(scenario.subproblem)(x)
        except (Declined, ModelError) as failure:
            raise type(failure)(f"{scenario.label}: {failure}") from None
        return [found] if isinstance(found, Cut) else found

    def split(self, count: int) -> list["Scenarios"]:
        """Runs of neighbours, of nearly equal length."""
        total = len(self.scenarios)
        count = min(count, total)
        ends = [total * share // count for share in range(count + 1)]
        return [
            Scenarios(self.scenarios[ends[share] : ends[share + 1]], f"{self.__name__}_{share}", self.options)
            for share in range(count)
        ]

    def _solver(self, subproblem: Subproblem) -> Callable[[Array], Linearisation | Cut]:
        if subproblem not in self._solvers:
            if subproblem.hessian is None:
                rescaled = self._rescaler.linear(subproblem)
                solve = partial(self._linear_solver.solve, rescaled.subproblem)
            else:
                rescaled = self._rescaler.conic(subproblem)
                solve = partial(ConicSolver(rescaled.subproblem, self.options, rescaled.cost_unit).solve)
            self._solvers[subproblem] = partial(rescaled.solved_by, solve)
        return self._solvers[subproblem]

    @cached_property
    def _linear_solver(self) -> LinearSolver:
        return LinearSolver(self.options)


def _keep_deepest(kept: dict[bytes, Reply], cuts: list[Cut], label: str) -> None:
    """Scenarios that differ only in their sides give parallel cuts, of which one implies the rest."""
    for a, b in cuts:
        direction = (a + 0.0).tobytes()  # −0.0 and 0.0 differ in their bytes
        if direction not in kept or b < kept[direction]["b"]:
            kept[direction] = {"a": compact(a), "b": b, "tag": label}


class ScenariosInProcesses:
    """Gives each process the same share of the scenarios at every call, so that it keeps their warm starts."""

    def __init__(self, whole: Scenarios, count: int) -> None:
        self._whole, self.__name__ = whole, whole.__name__
        self._shares = [LocalOracle("subgradient", share) for share in whole.split(count)]
        self._processes = [OracleProcess() for _ in self._shares]
        for process in self._processes:
            weakref.finalize(self, process.close).atexit = False  # at exit, each ends with its parent

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenariosInProcesses, (self._whole, len(self._shares))

    def __call__(self, x: ArrayLike) -> Reply:
        replies = []
        for result in self._results([{"x": self._whole.point(x)}]):
            if not isinstance(result, Answered):
                raise CutplaneError(result.message)
            replies.append(json.loads(result.json))
        if cuts := [cut for reply in replies for cut in reply.get("cuts", [])]:
            return {"feasible": False, "cuts": cuts}
        for reply in replies:
            if "declined" in reply:
                raise Declined(reply["declined"])
        return {"components": [component for reply in replies for component in reply["components"]]}

    def _results(self, queries: list[dict[str, Any]]) -> list[Result]:
        """The threads only wait. Unlike a pool's they are daemons, so that Ctrl-C need not wait for the solvers."""
        results: list[Result] = [Failed("a process could not be asked")] * len(self._shares)

        def ask(index: int) -> None:
            results[index] = self._processes[index].compute(self._shares[index], queries)

        threads = [threading.Thread(target=ask, args=[index], daemon=True) for index in range(len(results))]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return results
