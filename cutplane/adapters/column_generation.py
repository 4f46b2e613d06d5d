"""A linear or mixed-integer model's feasible set as an `optimization` oracle: the pricing problem."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, Indices, as_matrix, compact, cost_scale, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.highs import INFEASIBLE, OPTIMAL, LinearProgram, new_highs, pass_program, run, status_of
from cutplane.adapters.linking import Linked, link
from cutplane.adapters.problems import Master
from cutplane.adapters.program import Program
from cutplane.adapters.versions import version_of
from cutplane.errors import Declined
from cutplane.kit import LocalOracle
from cutplane.models import Problem

Reply = dict[str, Any]

# HiGHS's own gap, 1e-4, would keep a job from closing its default of 1e-6.
_OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_improving_solution_save": True}
_MOST_FURTHER_POINTS = 10
_FEASIBLE = 2  # HiGHS's code for the status of a solution
# A ray that gains less than this share of its terms is rounding.
_ROUNDING = 1e-9


class Pricing(LocalOracle):
    """An `optimization` oracle over the problem's variables with the indices `variables`."""

    def __init__(
        self, function: "_BestSolution", variables: list[int], problem_names: list[str], processes: int
    ) -> None:
        if processes < 0:
            raise ValueError("processes must be at least 1, or 0 to solve in this process")
        super().__init__("optimization", function, processes=processes, version=function.version)
        self.variables, self._problem_names = variables, problem_names

    @property
    def names(self) -> tuple[str, ...] | None:
        """`Client.solve` chooses the oracle's variables by these."""
        return tuple(self._problem_names[place] for place in self.variables) if self._problem_names else None

    @property
    def entry(self) -> dict[str, Any]:
        """What to give `Client.solve` when the model has only some of the variables of a problem without names."""
        return {"function": self, "variables": self.variables}


def pricing(
    problem: Mapping[str, Any] | Problem,
    model: Any,
    linking: Any = None,
    *,
    processes: int = 0,
    name: str = "pricing",
    options: Mapping[str, Any] | None = None,
) -> Pricing:
    """The oracle that returns the model's best solution in a direction, tagged with its nonzero values by name.

    `linking` are the model's variables that the problem has too: by default, all. `options` are HiGHS's.
    """
    master = Master(problem)
    linked = link(master, model, linking)
    _check_objective(master, linked)
    order = np.argsort(linked.places)
    function = _BestSolution(linked.program, linked.columns[order], name, _OPTIONS | dict(options or {}))
    return Pricing(function, linked.places[order].tolist(), master.names, processes)


def _check_objective(master: Master, linked: Linked) -> None:
    """The job's directions take the place of the model's objective, so a cost that only it has would be lost."""
    program, columns, places = linked
    if not program.is_linear:
        raise ModelError("a pricing model must be linear, with or without integer variables")
    counted = np.zeros(len(program.names))
    counted[columns] = sign_of(program.sense) * master.cost[places]
    for column in np.flatnonzero((program.cost != 0) & ~np.isclose(program.cost, counted, rtol=1e-9, atol=0))[:1]:
        raise ModelError(
            f"the pricing model gives {program.names[column]} a cost that the problem does not. Only the problem's "
            "objective counts: put the cost there, or remove the model's objective"
        )


class _BestSolution:
    def __init__(self, program: Program, columns: Indices, name: str, options: dict[str, Any]) -> None:
        self._program, self._columns, self.__name__, self._options = program, columns, name, options
        self._feasible_set = LinearProgram(
            np.zeros(len(program.names)),
            as_matrix("the constraints' matrix", program.matrix),
            program.row_lower,
            program.row_upper,
            program.lower,
            program.upper,
        )

    @property
    def version(self) -> str:
        """The names count, since the tags hold them; but not the numbers in those that cvxpy makes up."""
        names = [re.sub(r"^(var|param)\d+", "", name) for name in self._program.names]
        return version_of(self._feasible_set, self._program.integer, self._columns, names)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver can't be pickled, so a copy starts cold."""
        return _BestSolution, (self._program, self._columns, self.__name__, self._options)

    def __call__(self, direction: ArrayLike) -> Reply:
        if np.shape(direction) != self._columns.shape:
            raise ModelError(
                f"the model has {len(self._columns)} of the problem's variables, but the direction has "
                f"{np.size(direction)}; give the job this oracle's `.entry`, which lists them"
            )
        cost = np.zeros(len(self._program.names))
        cost[self._columns] = np.negative(direction)
        scale = cost_scale(cost)
        cost /= scale
        highs = self._highs
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        run(highs)
        if status_of(highs) == OPTIMAL:
            return self._reply(highs, scale)
        if status_of(highs) != INFEASIBLE and (ray := self._ray(cost)) is not None:
            return {"ray": compact(ray[self._columns]), "tag": self._by_name(ray)}
        if not self._has_solution(highs):
            highs = self._solved_cold(self._feasible_set._replace(cost=cost))
        if not self._has_solution(highs):
            raise Declined(f"HiGHS ended with the status {status_of(highs)!r}, also from a cold start")
        return self._reply(highs, scale)

    @cached_property
    def _highs(self) -> Any:
        highs = new_highs(self._options)
        pass_program(highs, self._feasible_set, self._program.integer)
        return highs

    def _solved_cold(self, program: LinearProgram) -> Any:
        highs = new_highs(self._options | {"presolve": "off"})
        pass_program(highs, program, self._program.integer)
        run(highs)
        if status_of(highs) == INFEASIBLE:
            raise ModelError("the pricing model has no solution: its own constraints contradict each other")
        return highs

    def _has_solution(self, highs: Any) -> bool:
        """A search that was stopped early has a bound to go with its solution, and the simplex method has none."""
        feasible = highs.getInfo().primal_solution_status == _FEASIBLE
        return status_of(highs) == OPTIMAL or bool(feasible and self._program.integer.any())

    def _reply(self, highs: Any, scale: float) -> Reply:
        best = highs.getSolution().col_value
        reply = self._member(best)
        if not self._program.integer.any():
            return reply
        earlier = [saved.col_value for saved in highs.getSavedMipSolutions() if not np.allclose(saved.col_value, best)]
        if earlier:
            reply["points"] = [self._member(values) for values in earlier[-_MOST_FURTHER_POINTS:]]
        info = highs.getInfo()
        if info.mip_dual_bound < info.objective_function_value:
            reply["bound"] = -scale * info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None
        return reply

    def _member(self, values: ArrayLike) -> Reply:
        solution = np.where(self._program.integer, np.round(np.asarray(values)), values) + 0.0
        return {"point": compact(solution[self._columns]), "tag": self._by_name(solution)}

    def _by_name(self, solution: Array) -> dict[str, float]:
        named = ((self._program.names[column], float(solution[column])) for column in np.flatnonzero(solution))
        return {name: value for name, value in named if name}

    def _ray(self, cost: Array) -> Array | None:
        """The steepest direction within the unit box in which the set goes on for ever, if the cost falls along it.

        If a model with integer variables has a solution, its convex hull has the same rays as its relaxation.
        """
        whole = self._feasible_set
        cone = LinearProgram(
            cost,
            whole.matrix,
            np.where(np.isfinite(whole.row_lower), 0.0, -np.inf),
            np.where(np.isfinite(whole.row_upper), 0.0, np.inf),
            np.where(np.isfinite(whole.lower), 0.0, -1.0),
            np.where(np.isfinite(whole.upper), 0.0, 1.0),
        )
        highs = new_highs({})
        pass_program(highs, cone)
        run(highs)
        ray = np.array(highs.getSolution().col_value) + 0.0
        falls = status_of(highs) == OPTIMAL and cost @ ray < -_ROUNDING * (np.abs(cost) @ np.abs(ray))
        return ray if falls else None
