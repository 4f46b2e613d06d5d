"""The function behind a recourse oracle: a weighted sum of subproblems, each one a component."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, Indices, compact
from cutplane.adapters.conic import ConicSolver
from cutplane.adapters.errors import ModelError
from cutplane.adapters.exact import ExactSolver, Optimum
from cutplane.adapters.linear import LinearSolver
from cutplane.adapters.rescaling import Rescaler
from cutplane.adapters.subproblem import Cut, Linearisation, Point, Subproblem
from cutplane.adapters.tuples import Unpackable
from cutplane.errors import Declined

Reply = dict[str, Any]
Solver = Callable[[Point], Linearisation | Cut]


@dataclass(frozen=True)
class Scenario(Unpackable):
    """`factor` is the probability, negated if the job maximises. `label` names it in messages and cuts."""

    label: str
    subproblem: Subproblem
    factor: float
    block_of: Indices | None = None  # each y, if this is a group of independent blocks
    keys: Sequence[Any] = ()  # the user's own label, or one for each of those blocks


class Scenarios:
    """Solves them one after another. `unit_sizes` are those of the job's variables.

    With `variables`, a call may give only those entries of x, and then gets only those of each vector.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        name: str,
        options: dict[str, Any],
        unit_sizes: Array | float = 1.0,
        variables: list[int] | None = None,
    ) -> None:
        self.scenarios, self.__name__, self.options, self._unit_sizes = scenarios, name, options, unit_sizes
        self.has_integers = any(scenario.subproblem.integer is not None for scenario in scenarios)
        self.variables = variables or (_linking_variables(scenarios) if self.has_integers else None)
        self._rescaler = Rescaler()
        self._solvers: dict[Subproblem, Solver] = {}
        self._exact_solvers: dict[Subproblem, ExactSolver] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver can't be pickled, so a copy starts cold."""
        return Scenarios, (self.scenarios, self.__name__, self.options, self._unit_sizes, self.variables)

    def __call__(self, x: ArrayLike, components: Sequence[int] | None = None, exact: bool = False) -> Reply:
        point = Point(self.point(x), self._unit_sizes, wants_y=exact)
        seen = slice(None) if np.size(x) == len(point.x) else np.array(self.variables)
        terms: list[Reply] = []
        cuts: dict[bytes, Reply] = {}
        failures: list[Declined] = []
        for scenario in self.scenarios if components is None else map(self.scenarios.__getitem__, components):
            try:
                found = self.solve_exactly(scenario, point) if exact else self.solve(scenario, point)
            except Declined as failure:
                failures.append(failure)
                continue
            if isinstance(found, Linearisation):
                slope = scenario.factor * found.slope[seen]
                terms.append({"value": scenario.factor * found.value, "subgradient": compact(slope)})
            elif isinstance(found, Optimum):
                terms.append(_exact_term(found, scenario.factor))
            else:
                _keep_deepest(cuts, [Cut(a[seen], b) for a, b in found], scenario.label)
                if exact:  # the other scenarios are too dear to solve for the sake of more cuts
                    return without_solution(list(cuts.values()))
        if cuts:
            return without_solution(list(cuts.values()))
        if failures:
            raise failures[0]
        return {"components": terms}

    def point(self, x: ArrayLike) -> Array:
        given, point = np.asarray(x, dtype=float), np.zeros(self.scenarios[0].subproblem.T.shape[1])
        if given.shape == point.shape:
            return given
        if not self.variables or given.shape != (len(self.variables),):
            raise ModelError(f"the oracle was made for a problem with {point.size} variables, but got {given.size}")
        point[self.variables] = given
        return point

    def solve(self, scenario: Scenario, x: Array | Point) -> Linearisation | list[Cut]:
        """With its integers relaxed."""
        point = x if isinstance(x, Point) else Point(x, self._unit_sizes)
        if cuts := scenario.subproblem.cuts_on_x_alone(point):
            return cuts
        try:
            found = self._solver(scenario.subproblem)(point)
        except (Declined, ModelError) as failure:
            raise _named(failure, scenario) from None
        return [found] if isinstance(found, Cut) else found

    def solve_exactly(self, scenario: Scenario, x: Array | Point) -> Optimum | list[Cut]:
        """There are no cuts if it has no solution and yet its relaxation has one."""
        point, subproblem = x if isinstance(x, Point) else Point(x, self._unit_sizes), scenario.subproblem
        relaxed = self.solve(scenario, point)
        if not isinstance(relaxed, Linearisation):
            return relaxed
        if subproblem.integer is None:
            return Optimum(relaxed.value, 0.0, relaxed.y)
        if subproblem not in self._exact_solvers:
            self._exact_solvers[subproblem] = ExactSolver(subproblem, self.options)
        try:
            return self._exact_solvers[subproblem].solve(point, relaxed) or []
        except (Declined, ModelError) as failure:
            raise _named(failure, scenario) from None

    def split(self, count: int) -> list["Scenarios"]:
        shares = enumerate(runs(len(self.scenarios), count))
        return [self.like(self.scenarios[run.start : run.stop], f"_{share}") for share, run in shares]

    def like(self, others: Sequence[Scenario], suffix: str = "") -> "Scenarios":
        """Other scenarios, with the same settings."""
        return Scenarios(others, self.__name__ + suffix, self.options, self._unit_sizes, self.variables)

    def _solver(self, subproblem: Subproblem) -> Solver:
        if subproblem not in self._solvers:
            self._solvers[subproblem] = (self._linear if subproblem.hessian is None else self._conic)(subproblem)
        return self._solvers[subproblem]

    def _linear(self, subproblem: Subproblem) -> Solver:
        rescaled = self._rescaler.linear(subproblem)
        solve = partial(self._linear_solver.solve, rescaled.subproblem)
        return solve if rescaled.subproblem is subproblem else lambda point: rescaled.as_given(solve(point))

    def _conic(self, subproblem: Subproblem) -> Solver:
        rescaled = self._rescaler.conic(subproblem)
        solver = ConicSolver(rescaled.subproblem, self.options, rescaled.cost_unit)
        return lambda point: rescaled.as_given(solver.solve(point.x / rescaled.x_units))

    @cached_property
    def _linear_solver(self) -> LinearSolver:
        return LinearSolver(self.options)


def runs(total: int, count: int) -> list[range]:
    """At most `count` runs of neighbours, of nearly equal length."""
    count = min(count, total)
    return [range(total * share // count, total * (share + 1) // count) for share in range(count)]


def without_solution(cuts: list[Reply]) -> Reply:
    return {"feasible": False, "cuts": cuts} if cuts else {"feasible": False}


def _linking_variables(scenarios: Sequence[Scenario]) -> list[int] | None:
    """With integer recourse, a job can close its gap only if these are binary, so it is told which they are."""
    held = np.any([scenario.subproblem.holds_x for scenario in scenarios], axis=0)
    return np.flatnonzero(held).tolist() if 0 < held.sum() < len(held) else None


def _exact_term(found: Optimum, factor: float) -> Reply:
    """`y` is for `Recourse`, which keeps a solution that it might not find again."""
    term: Reply = {"value": factor * found.value}
    if found.error:
        term["error"] = abs(factor) * found.error
    if found.timed_out:
        term["y"] = found.y
    return term


def _named(failure: Exception, scenario: Scenario) -> Exception:
    return type(failure)(f"{scenario.label}: {failure}")


def _keep_deepest(kept: dict[bytes, Reply], cuts: list[Cut], label: str) -> None:
    """Scenarios that differ only in their sides give parallel cuts, of which one implies the rest."""
    for a, b in cuts:
        direction = (a + 0.0).tobytes()  # −0.0 and 0.0 differ in their bytes
        if direction not in kept or b < kept[direction]["b"]:
            kept[direction] = {"a": compact(a), "b": b, "tag": label}


def __getattr__(name: str) -> Any:
    if name == "ScenariosInProcesses":  # released from here
        return import_module("cutplane.adapters.shares").ScenariosInProcesses
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
