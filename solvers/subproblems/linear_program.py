"""A warm-started LP on HiGHS, rescaled so that the solver's fixed tolerances suit the problem at hand."""

from typing import NamedTuple

import highspy
import numpy as np

from solvers.problem.arrays import Matrix, Vector, is_dense, or_one, row_sizes, scale_columns, scale_rows

OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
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
        self._highs = highspy.Highs()
        self._configure(OPTIONS)
        self._highs.addVars(len(cost), (lower - origin) / units, (upper - origin) / units)
        self.change_cost(cost)

    def change_cost(self, cost: Vector) -> None:
        self._cost_unit = (abs(cost * self._units).max() or 1.0) / self._sharpness
        self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost * self._units / self._cost_unit)

    def add_rows(self, rows: Matrix, lower: Vector, upper: Vector) -> None:
        shift, rows = rows @ self._origin, scale_columns(rows, self._units)
        sizes = or_one(row_sizes(rows))
        rows = scale_rows(rows, 1 / sizes)
        if is_dense(rows):
            row, columns = rows.nonzero()
            starts, values = np.searchsorted(row, np.arange(len(sizes))), rows[row, columns]
        else:
            starts, columns, values = rows.indptr[:-1], rows.indices, rows.data
        lower, upper = np.minimum((lower - shift) / sizes, 1e19), np.maximum((upper - shift) / sizes, -1e19)
        self._highs.addRows(len(sizes), lower, upper, len(values), starts, columns, values)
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
                self._configure(options)
                if self._run():
                    break
            self._configure(OPTIONS | {"solver": "choose"})
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        z = self._origin + self._units * np.array(solution.col_value)
        return Solution(z, -self._cost_unit * np.array(solution.row_dual) / self._row_units)

    def _run(self) -> bool:
        run(self._highs)
        return self._highs.getModelStatus() in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)

    def _configure(self, options: dict[str, object]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def run(highs: highspy.Highs) -> None:
    """HiGHS fixes its number of threads at a thread's first solve, and then refuses any other number but 0."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        highs.setOptionValue("threads", 0)
        highs.run()
