"""The LP over a pool's weights, solved again and again as a dive bounds them and pricing adds more.

Each row may be violated at a price, so that there are always multipliers to price with. Nothing is proved from them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.columns.pool import ColumnPool
from solvers.integer.mixed_integer import Program
from solvers.problem.arrays import Vector, or_one, row_sizes, scale_rows
from solvers.subproblems import highs
from solvers.subproblems.highs import Status

OPTIONS = {"presolve": "off", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8}
# Of the dearest column's cost, for a violation as large as a row's largest entry. The gentle one keeps prices steady.
GENTLE, STRICT = 2.0, 1e5
VIOLATED = 1e-9


class Optimum(NamedTuple):
    z: Vector
    value: float  # with the price of any violation, and without the objective's constant
    duals: Vector  # positive where a row's upper side binds
    is_feasible: bool


class ElasticMaster:
    def __init__(self, pool: ColumnPool) -> None:
        self._pool = pool
        self._row_units: Vector = np.zeros(0)
        self._columns = 0

    def solve(self, lower: Vector, upper: Vector, is_strict: bool = True) -> Optimum | None:
        """If strict, with no violation that can be avoided. None if the LP is unbounded, or defeats HiGHS."""
        self._follow(self._pool.program)
        elastic = self._solve(lower, upper, STRICT if is_strict else GENTLE, np.inf)
        if not is_strict or (elastic and elastic.is_feasible):
            return elastic
        return self._solve(lower, upper, 0.0, 0.0) or elastic  # a big M can make any price too low

    def relaxed(self) -> Optimum | None:
        """Under no dive's limits."""
        return self.solve(self._pool.program.lower, self._pool.program.upper)

    def settled(self, z: Vector) -> Vector:
        """z with its nearly whole entries rounded, and the continuous ones solved for again to suit them exactly."""
        program = self._pool.program
        if len(program.integer) == len(z):
            return np.round(z)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.integer] = upper[program.integer] = np.round(z[program.integer])
        optimum = self.solve(lower, upper)
        return optimum.z if optimum and optimum.is_feasible else z

    def _solve(self, lower: Vector, upper: Vector, penalty: float, most_violation: float) -> Optimum | None:
        lp, cost, slacks = self._highs, self._pool.program.cost, 2 * len(self._row_units)
        unit, count = abs(cost).max(initial=0.0) or 1.0, slacks + len(cost)
        highs.set_cost(lp, np.append(np.full(slacks, penalty), cost / unit))
        bounds = np.append(np.zeros(slacks), lower), np.append(np.full(slacks, most_violation), upper)
        lp.changeColsBounds(count, np.arange(count), *bounds)
        lp.setOptionValue("simplex_iteration_limit", 1000 + 20 * count)
        if highs.run(lp) not in (Status.kOptimal, Status.kInfeasible):
            lp.clearSolver()
            highs.run(lp)
        if lp.getModelStatus() != Status.kOptimal:
            return None
        solution = lp.getSolution()
        violations, z = np.split(np.array(solution.col_value), [slacks])
        duals, is_feasible = -unit * np.array(solution.row_dual) / self._row_units, violations.max() <= VIOLATED
        value = cost @ z + (0.0 if is_feasible else unit * penalty * violations.sum())
        return Optimum(z, float(value), duals, bool(is_feasible))

    def _follow(self, program: Program) -> None:
        """New columns keep the basis. New rows are rare, and start the LP afresh."""
        if (count := len(program.row_lower)) != len(self._row_units):
            self._row_units = units = or_one(row_sizes(program.rows))
            self._highs, self._columns = highs.new(np.zeros(2 * count), np.full(2 * count, np.inf), OPTIONS), 0
            slacks = sparse.hstack([sparse.eye_array(count), -sparse.eye_array(count)], format="csr")
            highs.add_rows(self._highs, slacks, program.row_lower / units, program.row_upper / units)
        if count := len(program.cost) - self._columns:
            new, zeros = scale_rows(program.rows[:, self._columns :], 1 / self._row_units).tocsc(), np.zeros(count)
            self._highs.addCols(count, zeros, zeros, zeros, new.nnz, new.indptr[:-1], new.indices, new.data)
            self._columns += count
