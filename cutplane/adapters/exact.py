"""Solve a subproblem with its integers kept, at one x.

    Q(x) = min {q·y : row_lower − T x ≤ W y ≤ row_upper − T x,  lower ≤ y ≤ upper,  some of y whole}

Q is not convex, so there is no slope to report: only a solution, and a bound on what any other could cost.
"""

from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, cost_scale
from cutplane.adapters.highs import INFEASIBLE, TIME_LIMIT, LinearProgram
from cutplane.adapters.mixed_integer import holds, minimise
from cutplane.adapters.rescaling import with_integers_kept
from cutplane.adapters.subproblem import Linearisation, Point, Subproblem
from cutplane.errors import Declined

# Costs that differ by less than this share of their terms are the same.
_ROUNDING = 1e-9
_OPTIONS = {
    "mip_feasibility_tolerance": 1e-7,  # as for the relaxation. HiGHS's 1e-6 moves costs by more than a job's gap
    "mip_heuristic_run_feasibility_jump": False,  # which takes most of a small subproblem's time
}


class Optimum(NamedTuple):
    """value ≤ Q(x) ≤ value + error, which is the cost of `y`. If time ran out, a second solve may find another."""

    value: float
    error: float
    y: Array
    timed_out: bool = False


class ExactSolver:
    """For one subproblem. Each solve has a HiGHS of its own, so the relaxation's basis stays as it is."""

    def __init__(self, subproblem: Subproblem, options: dict[str, Any]) -> None:
        assert subproblem.integer is not None
        self._given, self._integer, self._options = subproblem, subproblem.integer, options
        self._rescaled = with_integers_kept(subproblem)

    def solve(self, point: Point, relaxed: Linearisation) -> Optimum | None:
        """None if there is no solution. `relaxed` is the relaxation's answer at this point."""
        sub, _, y_units, cost_unit = self._rescaled
        scale = cost_scale(sub.q)
        program = LinearProgram(sub.q / scale, sub.W, *sub.sides(point), sub.lower, sub.upper)
        constant = float(self._given.linking_cost @ point.x) + self._given.constant

        # Options may allow a gap. Which solution is found must then not depend on the relaxation's basis.
        if not self._options:
            y = np.where(self._integer, np.round(relaxed.y), relaxed.y) + 0.0
            optimum = self._between(relaxed.value, y, constant)
            if not optimum.error and holds(program, self._integer, y / y_units):
                return optimum

        status, solutions, bound = minimise(program, self._integer, _OPTIONS | self._options)
        if status == INFEASIBLE:
            return None
        if not solutions:
            raise Declined(f"HiGHS ended with the status {status!r} and no solution with whole numbers")
        bound = max(cost_unit * scale * bound + constant, relaxed.value)
        return self._between(bound, y_units * solutions[0], constant)._replace(timed_out=status == TIME_LIMIT)

    def _between(self, bound: float, y: Array, constant: float) -> Optimum:
        terms = np.r_[self._given.q * y, constant]
        cost = float(terms.sum())
        if cost - bound <= _ROUNDING * np.abs(terms).sum():
            return Optimum(cost, 0.0, y)
        return Optimum(float(bound), float(cost - bound), y)
