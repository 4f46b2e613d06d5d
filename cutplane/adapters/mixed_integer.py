"""Solve a mixed-integer program with HiGHS, and return only solutions that hold once their integers are rounded.

To HiGHS, z = 4e-7 is whole. With p ≤ 1e7·z that allows p = 4 for nothing, so it has solved a relaxation: its bound is
valid, but its solution is not. Then the search goes on here. First the variables that a big M limits get the bounds
that any better solution obeys, from which HiGHS makes M small. If that is not enough, we branch on z.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Array, sparse
from cutplane.adapters.highs import (
    INFEASIBLE,
    OPTIMAL,
    TIME_LIMIT,
    UNBOUNDED,
    LinearProgram,
    Solution,
    WarmSolver,
    check_dropped_entries,
    new_highs,
    pass_program,
    run,
    solution_of,
    with_huge_bounds_last,
)

# HiGHS's own gap, 1e-4, would keep a job from closing its default of 1e-6.
_OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_improving_solution_save": True, "time_limit": 600.0}
_FEASIBLE = 2  # HiGHS's code for the status of a solution
# A row may be off by HiGHS's tolerance, and by a share of its terms: a lesser one for those that may hold a big M.
_TOLERANCE, _ROUNDING, _ROUNDING_OF_WHOLE = 1e-6, 1e-12, 1e-15
# Rounding that adds less than this share of the cost's terms has not changed the solution.
_SAME_COST = 1e-8
_BIG_M = 1e4


class Found(NamedTuple):
    """`solutions` are distinct and best first, and none can cost less than `bound`.

    `status` is HiGHS's first, unless the search shows that there is no solution, or runs out of time.
    """

    status: str
    solutions: list[Array]
    bound: float


class _Node(NamedTuple):
    bound: float
    lower: Array
    upper: Array


def minimise(program: LinearProgram, integer: NDArray[np.bool_], options: dict[str, Any]) -> Found:
    return _Search(program, integer, _OPTIONS | options).run()


def holds(program: LinearProgram, integer: NDArray[np.bool_], y: Array, tolerance: float = _TOLERANCE) -> bool:
    """Whether y, whose integers are whole, meets the rows and the bounds."""
    matrix, activity = program.matrix, program.matrix @ y
    roundings = np.where(integer, _ROUNDING_OF_WHOLE, _ROUNDING) * np.abs(y)
    # This is abs(matrix) @ roundings, without the new matrix that would take longer than a small solve.
    terms = np.abs(matrix.data) * np.repeat(roundings, np.diff(matrix.indptr))
    allowed = tolerance + np.bincount(matrix.indices, terms, len(activity))
    in_rows = (program.row_lower - allowed <= activity) & (activity <= program.row_upper + allowed)
    return bool(in_rows.all() and ((program.lower - tolerance <= y) & (y <= program.upper + tolerance)).all())


class _Search:
    def __init__(self, program: LinearProgram, integer: NDArray[np.bool_], options: dict[str, Any]) -> None:
        self._program, self._integer, self._options = program, integer, options
        self._deadline = time.monotonic() + options["time_limit"]
        self._solutions: list[Array] = []

    def run(self) -> Found:
        lower, upper = self._program.lower, self._program.upper
        lower = np.where(self._integer, np.ceil(lower - _TOLERANCE), lower)
        upper = np.where(self._integer, np.floor(upper + _TOLERANCE), upper)
        waiting, bounds, first_status = [_Node(-np.inf, lower, upper)], [], None
        while waiting and (first_status is None or time.monotonic() < self._deadline):
            node = waiting.pop()
            if node.bound >= self._best_cost():
                continue
            status, bound, inexact = self._solve(node)
            node = node._replace(bound=max(node.bound, bound))
            if inexact is None:
                bounds.append(node.bound)
            else:
                waiting += self._children(node, inexact) if first_status else [self._tightened(node, inexact)]
            first_status = first_status or status
        bound = min([self._best_cost(), *bounds, *(node.bound for node in waiting)])
        solutions = sorted(self._solutions, key=lambda y: self._program.cost @ y)
        if bound == np.inf:
            return Found(INFEASIBLE, solutions, bound)
        return Found(str(first_status) if time.monotonic() < self._deadline else TIME_LIMIT, solutions, bound)

    def _best_cost(self) -> float:
        return min((float(self._program.cost @ y) for y in self._solutions), default=np.inf)

    def _solve(self, node: _Node) -> tuple[str, float, Array | None]:
        """HiGHS's status and bound, and its solution if that does not survive rounding."""
        program, constant = _without_fixed(self._program._replace(lower=node.lower, upper=node.upper))
        attempts: list[Any] = []

        def attempt(bounded: LinearProgram) -> Solution:
            """Presolve can't be trusted with huge bounds, which a second attempt has, nor when it finds nothing."""
            is_first = not attempts
            if is_first:
                attempts.append(self._run(bounded, {}))
            if not is_first or attempts[0].getInfo().primal_solution_status != _FEASIBLE:
                attempts.append(self._run(bounded, {"presolve": "off"}))
            return solution_of(attempts[-1])

        status, y, *_ = with_huge_bounds_last(program, attempt)
        info = attempts[-1].getInfo()
        if status == UNBOUNDED or info.primal_solution_status != _FEASIBLE:
            return status, np.inf if status == INFEASIBLE else -np.inf, None
        check_dropped_entries(program.matrix, y)
        for values in (y, *(saved.col_value for saved in attempts[-1].getSavedMipSolutions())):
            self._keep(np.where(node.lower == node.upper, node.lower, values))
        y, cost = np.where(node.lower == node.upper, node.lower, y), self._program.cost
        survives = self._best_cost() <= cost @ y + _SAME_COST * (np.abs(cost) @ np.abs(y))
        is_whole = (y == np.round(y))[self._integer].all()
        return status, info.mip_dual_bound + constant, None if survives or is_whole else y

    def _run(self, program: LinearProgram, options: dict[str, Any]) -> Any:
        seconds = max(self._deadline - time.monotonic(), 0.0)
        highs = new_highs(self._options | options | {"time_limit": seconds})
        pass_program(highs, program, self._integer)
        run(highs)
        return highs

    def _keep(self, values: Array) -> None:
        """Round the integers. If the rows then fail, find the other variables again."""
        program = self._program
        y = np.where(self._integer, np.round(values), np.clip(values, program.lower, program.upper)) + 0.0
        if not self._holds(y):
            lower, upper = np.where(self._integer, y, program.lower), np.where(self._integer, y, program.upper)
            rest, _ = _without_fixed(program._replace(lower=lower, upper=upper))
            found = WarmSolver({}).solve(None, rest, expected=(OPTIMAL, INFEASIBLE))
            if found.status != OPTIMAL or not self._holds(y := np.where(lower == upper, lower, found.y)):
                return
        if not any(np.allclose(y, known, rtol=_ROUNDING) for known in self._solutions):
            self._solutions.append(y)

    def _holds(self, y: Array) -> bool:
        tolerance = max(_TOLERANCE, self._options.get("mip_feasibility_tolerance", 0.0))
        return holds(self._program, self._integer, y, tolerance)

    def _tightened(self, node: _Node, inexact: Array) -> _Node:
        """Bound the other variables of the rows with a big M, by LPs that have the best cost in place of those rows."""
        program, nearest = self._program, np.round(inexact)
        self._keep(np.where(self._integer, nearest + np.sign(inexact - nearest), inexact))
        is_big = abs(program.matrix) @ self._integer >= _BIG_M
        relaxation = LinearProgram(
            program.cost,
            sparse().vstack([program.matrix[~is_big], sparse().csc_array([program.cost])], format="csc"),
            np.r_[program.row_lower[~is_big], -np.inf],
            np.r_[program.row_upper[~is_big], self._best_cost()],
            node.lower,
            node.upper,
        )
        lower, upper, solver = node.lower.copy(), node.upper.copy(), WarmSolver({})
        for column in np.flatnonzero((is_big @ abs(program.matrix) > 0) & (upper - lower > _BIG_M)):
            for sign, bounds in ((1, lower), (-1, upper)):
                if abs(bounds[column]) < _BIG_M or time.monotonic() > self._deadline:
                    continue
                cost = sign * (np.arange(len(lower)) == column).astype(float)
                least = solver.solve(None, relaxation._replace(cost=cost), expected=(OPTIMAL, UNBOUNDED))
                if least.status == OPTIMAL:
                    with_room = np.floor(cost @ least.y - abs(cost @ least.y) - 1)
                    bounds[column] = sign * max(sign * bounds[column], with_room)
        return node._replace(lower=lower, upper=upper)

    def _children(self, node: _Node, inexact: Array) -> list[_Node]:
        """Branch on the integer whose rounding moves most: below, above and at its nearest whole number."""
        reach = np.abs(self._program.cost) + abs(self._program.matrix).sum(axis=0)
        column = np.argmax(np.where(self._integer, np.abs(inexact - np.round(inexact)) * reach, -1))
        nearest, children = np.round(inexact[column]), []
        for low, high in ((nearest, nearest), (-np.inf, nearest - 1), (nearest + 1, np.inf)):
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
            if lower[column] <= upper[column]:
                children.append(_Node(node.bound, lower, upper))
        return children


def _without_fixed(program: LinearProgram) -> tuple[LinearProgram, float]:
    """Move the fixed variables into the sides and a constant, where no tolerance applies to them."""
    fixed = program.lower == program.upper
    if not fixed.any():
        return program, 0.0
    values = np.where(fixed, program.lower, 0.0)
    matrix, activity = program.matrix.multiply(~fixed).tocsc(), program.matrix @ values
    matrix.eliminate_zeros()
    rest = program._replace(
        cost=np.where(fixed, 0.0, program.cost),
        matrix=matrix,
        row_lower=program.row_lower - activity,
        row_upper=program.row_upper - activity,
    )
    return rest, float(program.cost @ values)
