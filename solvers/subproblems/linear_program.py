"""A warm-started LP on HiGHS, rescaled so that the solver's fixed tolerances suit the problem at hand."""

from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Matrix, Vector, or_one, row_sizes, scale_columns, scale_rows
from solvers.subproblems import highs
from solvers.subproblems.highs import Status

OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# Tried from scratch, in turn, when the simplex method ends without an answer.
RESCUES: tuple[dict[str, object], ...] = (
    {"simplex_scale_strategy": 2},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7, "presolve": "on"},
    {"solver": "ipm"},
)


class Solution(NamedTuple):
    z: Vector
    duals: Vector  # positive where a row's upper side binds


class LinearProgram:
    """Minimise cost·z over lower ≤ z ≤ upper and the rows added.

    HiGHS sees (z − origin) / units, rows of size 1 and a cost of size `sharpness`: smaller units tighten its primal
    tolerance, and more sharpness its dual one.
    """

    def __init__(
        self, cost: Vector, lower: Vector, upper: Vector, origin: Vector, units: Vector, sharpness: float = 1.0
    ) -> None:
        self._origin, self._units = origin, units
        self._sharpness = sharpness
        self._row_units: Vector = np.zeros(0)
        self._highs = highs.new((lower - origin) / units, (upper - origin) / units, OPTIONS)
        self.change_cost(cost)

    def change_cost(self, cost: Vector) -> None:
        self._cost_unit = (abs(cost * self._units).max() or 1.0) / self._sharpness
        highs.set_cost(self._highs, cost * self._units / self._cost_unit)

    def add_rows(self, rows: Matrix, lower: Vector, upper: Vector) -> None:
        shift, rows = rows @ self._origin, scale_columns(rows, self._units)
        sizes = or_one(row_sizes(rows))
        lower, upper = np.minimum((lower - shift) / sizes, 1e19), np.maximum((upper - shift) / sizes, -1e19)
        highs.add_rows(self._highs, scale_rows(rows, 1 / sizes), lower, upper)  # a lost entry can only weaken a proof
        self._row_units = np.concatenate([self._row_units, sizes])

    def start_from(self, other: "LinearProgram") -> None:
        """Take the basis of the same LP in other units."""
        self._highs.setBasis(other._highs.getBasis())

    def solve(self) -> Solution | None:
        """None when the LP seems infeasible or defeats the solver. Neither that nor a solution proves anything."""
        self._highs.setOptionValue("simplex_iteration_limit", 1000 + 20 * (len(self._row_units) + len(self._units)))
        if not self._run():
            for options in RESCUES:
                self._highs.clearSolver()
                highs.configure(self._highs, options)
                if self._run():
                    break
            highs.configure(self._highs, OPTIONS | {"solver": "choose"})
        if self._highs.getModelStatus() != Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        z = self._origin + self._units * np.array(solution.col_value)
        return Solution(z, -self._cost_unit * np.array(solution.row_dual) / self._row_units)

    def _run(self) -> bool:
        return highs.run(self._highs) in (Status.kOptimal, Status.kInfeasible)
