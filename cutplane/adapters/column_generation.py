"""A linear or mixed-integer model's feasible set as an `optimization` oracle: the pricing problem."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, Indices, Matrix, as_matrix, compact, cost_scale, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.highs import INFEASIBLE, OPTIMAL, UNBOUNDED, LinearProgram, WarmSolver
from cutplane.adapters.knapsack import Knapsack
from cutplane.adapters.linking import link
from cutplane.adapters.mixed_integer import Found, holds, minimise
from cutplane.adapters.problems import Master
from cutplane.adapters.program import Linked, Program
from cutplane.adapters.units import Balance, Units, cost_unit, has_small, is_balanced, is_moderate, scaled
from cutplane.adapters.versions import version_of
from cutplane.errors import Declined
from cutplane.kit import LocalOracle
from cutplane.kit.functions import Copies
from cutplane.models import Problem

Reply = dict[str, Any]

_MOST_FURTHER_POINTS = 10
# A gap, or a ray's gain, that is less than this share of its terms is rounding.
_ROUNDING = 1e-9
# With so few variables, HiGHS's restarts and heuristics take longer than the search that they are meant to shorten.
_FEW_VARIABLES = 200
_PLAIN_SEARCH = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}


class Pricing(LocalOracle):
    """An `optimization` oracle over the problem's variables with the indices `variables`."""

    variables: list[int]

    def __init__(
        self,
        function: "BestSolution",
        variables: list[int],
        problem_names: list[str],
        processes: int,
        copies: Copies = None,
    ) -> None:
        if processes < 0:
            raise ValueError("processes must be at least 1, or 0 to solve in this process")
        super().__init__("optimization", function, processes=processes, version=function.version, copies=copies)
        self.is_empty = function.is_empty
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
    copies: Copies = None,
    processes: int = 0,
    name: str = "pricing",
    options: Mapping[str, Any] | None = None,
) -> Pricing:
    """The oracle that returns the model's best solution in a direction, tagged with its nonzero values by name.

    `linking` are the model's variables that the problem has too: by default, all. With `copies`, the problem's
    variables are the sum of so many solutions: a number, or {"lower": …, "upper": …}. `options` are HiGHS's.
    """
    master = Master(problem)
    linked = link(master, model, linking)
    program = replace(linked.program, cost=_problems_cost(master, linked))
    order = np.argsort(linked.places)
    function = BestSolution(program, linked.columns[order], name, dict(options or {}))
    return Pricing(function, linked.places[order].tolist(), master.names, processes, copies)


def _problems_cost(master: Master, linked: Linked) -> Array:
    """The job's directions take the place of the model's objective, so a cost that only it has would be lost."""
    program, columns, places, *_ = linked
    if not program.is_linear:
        raise ModelError("a pricing model must be linear, with or without integer variables")
    counted = np.zeros(len(program.names))
    counted[columns] = sign_of(program.sense) * master.cost[places]
    for column in np.flatnonzero((program.cost != 0) & ~np.isclose(program.cost, counted, rtol=1e-9, atol=0))[:1]:
        raise ModelError(
            f"the pricing model gives {program.name_of(column)} a cost that the problem does not. Only the problem's "
            "objective counts: put the cost there, or remove the model's objective"
        )
    return counted


class BestSolution:
    """It works in the units of `units.py`, in which integer variables keep their own."""

    def __init__(self, program: Program, columns: Indices, name: str, options: dict[str, Any]) -> None:
        self._program, self._columns, self.__name__, self._options = program, columns, name, options
        matrix = as_matrix("the constraints' matrix", program.matrix)
        units = _units(program, matrix)
        self._units = units.columns
        self._feasible_set = LinearProgram(
            np.zeros(len(program.names)),
            scaled(matrix, units),
            program.row_lower / units.rows,
            program.row_upper / units.rows,
            program.lower / units.columns,
            program.upper / units.columns,
        )

    @property
    def version(self) -> str:
        """The names count, since the tags hold them; but not the numbers in those that cvxpy makes up."""
        program = self._program
        names = [re.sub(r"^(var|param)\d+", "", name) for name in program.names]
        limits = program.row_lower, program.row_upper, program.lower, program.upper
        return version_of(program.matrix, limits, program.integer, self._columns, names)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver can't be pickled, so a copy starts cold."""
        return BestSolution, (self._program, self._columns, self.__name__, self._options)

    def __call__(self, direction: ArrayLike) -> Reply:
        if np.shape(direction) != self._columns.shape:
            raise ModelError(
                f"the model has {len(self._columns)} of the problem's variables, but the direction has "
                f"{np.size(direction)}; give the job this oracle's `.entry`, which lists them"
            )
        cost = np.zeros(len(self._program.names))
        cost[self._columns] = np.negative(direction)
        cost *= self._units
        price = cost_scale(cost) if is_moderate(cost) else cost_unit(cost)
        cost /= price
        status, solutions, bound = self._minimise(self._feasible_set._replace(cost=cost))
        if status == INFEASIBLE:
            raise ModelError("the pricing model has no solution: its own constraints contradict each other")
        if status != OPTIMAL and (ray := self._ray(cost)) is not None:
            return self._entry("ray", ray)
        if not solutions:
            raise Declined(f"HiGHS ended with the status {status!r} and no solution, also from a cold start")
        best, *others = solutions[: 1 + _MOST_FURTHER_POINTS]
        reply = self._entry("point", best)
        if others:
            reply["points"] = [self._entry("point", other) for other in others]
        if bound < cost @ best - _ROUNDING * (np.abs(cost) @ np.abs(best)):
            reply["bound"] = -price * bound if np.isfinite(bound) else None
        return reply

    def is_empty(self) -> bool:
        """Whether the model is proved to have no solution."""
        return self._minimise(self._feasible_set).status == INFEASIBLE

    def _minimise(self, program: LinearProgram) -> Found:
        if self._knapsack:
            y = self._knapsack.minimise(program.cost)
            distinct = {each.tobytes(): each for each in [y, *self._knapsack.nearly_best(program.cost)]}
            return Found(OPTIMAL, list(distinct.values()), float(program.cost @ y))
        integer = self._program.integer
        status, y, *_ = self._linear_solver.solve(None, program, expected=(OPTIMAL, UNBOUNDED))
        if not integer.any():
            return Found(status, [y], float(program.cost @ y)) if status == OPTIMAL else Found(status, [], -np.inf)
        if status == OPTIMAL:  # the relaxation starts warm, and its optimum is often whole, as for paths and flows
            whole = np.where(integer, np.round(y), y)
            if np.abs(whole - y).max() <= _ROUNDING and holds(program, integer, whole):
                return Found(status, [whole], float(program.cost @ y))
        return minimise(program, integer, (_PLAIN_SEARCH if len(integer) <= _FEW_VARIABLES else {}) | self._options)

    @cached_property
    def _knapsack(self) -> Knapsack | None:
        """In the model's own units, where its entries are whole."""
        program = self._program
        as_given = {"matrix": program.matrix, "row_lower": program.row_lower, "row_upper": program.row_upper}
        return Knapsack.of(self._feasible_set._replace(**as_given), program.integer)

    @cached_property
    def _linear_solver(self) -> WarmSolver:
        return WarmSolver(self._options)

    def _entry(self, field: str, rescaled: Array) -> Reply:
        values = rescaled * self._units + 0.0
        named = ((self._program.names[column], float(values[column])) for column in np.flatnonzero(values))
        return {field: compact(values[self._columns]), "tag": {name: value for name, value in named if name}}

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
        status, ray, *_ = WarmSolver({}).solve(None, cone, expected=(OPTIMAL,))
        falls = status == OPTIMAL and cost @ ray < -_ROUNDING * (np.abs(cost) @ np.abs(ray))
        return ray if falls else None


def _units(program: Program, matrix: Matrix) -> Units:
    sides, bounds = [program.row_lower, program.row_upper], [program.lower, program.upper]
    units = Units(np.ones(matrix.shape[0]), np.ones(matrix.shape[1]))
    if is_balanced(matrix) and not has_small(np.concatenate([*sides, *bounds])):
        return units
    real = ~program.integer
    balance = Balance(matrix[:, real], matrix[:, ~real], program.cost[real], *(each[real] for each in bounds))
    rows, units.columns[real] = balance.units(sides)
    return units._replace(rows=rows)
