"""Solve a linear subproblem at one x, and turn its duals into a linearisation or a feasibility cut.

    Q(x) = min {q·y : row_lower − T x ≤ W y ≤ row_upper − T x,  lower ≤ y ≤ upper}

With row duals π, a subgradient of Q is −πT. If there is no solution, phase one finds the least total shortfall

    S(x) = min {Σ|s| : row_lower − T x ≤ W y + s ≤ row_upper − T x,  lower ≤ y ≤ upper}

S is convex, and zero wherever there is a solution. With its row duals σ and column duals d, and each multiplied by the
bound at which it is active, S(x') ≥ σ·sides + d·bounds − σT x' for every x'. So −σT x' ≤ −σ·sides − d·bounds is a cut.
"""

from typing import Any

import numpy as np

from cutplane.adapters.arrays import Array, Matrix, sparse
from cutplane.adapters.highs import INFEASIBLE, OPTIMAL, UNBOUNDED, LinearProgram, Solution, WarmSolver
from cutplane.adapters.subproblem import Cut, Linearisation, Point, Subproblem, unbounded
from cutplane.errors import Declined

# A shortfall below this share of its terms is rounding: the query lies on a feasibility cut, not beyond it.
_ROUNDING = 1e-9
# A sum below this share of its terms is zero, and so is a dual of phase one, which lies between −1 and 1.
_CANCELLATION, _DUAL_NOISE = 1e-13, 1e-14
# What a row is widened by when a shortfall is forgiven: HiGHS's own tolerance, and the rounding in T x.
_HIGHS_TOLERANCE, _PRODUCT_ROUNDING = 1e-7, 1e-14


class LinearSolver:
    """For any number of subproblems, one at a time."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._phase_two, self._phase_one = WarmSolver(options), WarmSolver(options)
        self._elastic_matrices: dict[int, Matrix] = {}
        self._transposes: dict[int, Matrix] = {}
        self._options = options

    def solve(self, sub: Subproblem, x: Array | Point) -> Linearisation | Cut:
        point = Point.of(x)
        x, program = point.x, LinearProgram(sub.q, sub.W, *sub.sides(point), sub.lower, sub.upper)
        solution = self._phase_two.solve(sub, program, expected=(OPTIMAL, INFEASIBLE), brief=not point.wants_y)
        if solution.status == OPTIMAL:
            return self._linearisation(sub, x, solution)
        if solution.status == UNBOUNDED:
            self._check_bounded(program)
        least = _optimal(self._phase_one.solve(sub, self._elastic(program), expected=(OPTIMAL,)))
        cut = _feasibility_cut(sub, least)
        added, removed = least.y[len(sub.q) :].reshape(2, -1)
        shortfall = added + removed
        if shortfall.any() and cut.a @ x - cut.b > _ROUNDING * (np.abs(cut.a) @ np.abs(x) + abs(cut.b)):
            return cut
        return self._forgiving(sub, x, program, shortfall)

    def _elastic(self, program: LinearProgram) -> LinearProgram:
        """Phase one, with s as the difference of two columns for each row."""
        rows, columns = program.matrix.shape
        if id(program.matrix) not in self._elastic_matrices:
            identity = sparse().eye_array(rows)
            self._elastic_matrices[id(program.matrix)] = sparse().hstack([program.matrix, identity, -identity], "csc")
        return program._replace(
            cost=np.r_[np.zeros(columns), np.ones(2 * rows)],
            matrix=self._elastic_matrices[id(program.matrix)],
            lower=np.r_[program.lower, np.zeros(2 * rows)],
            upper=np.r_[program.upper, np.full(2 * rows, np.inf)],
        )

    def _forgiving(self, sub: Subproblem, x: Array, program: LinearProgram, shortfall: Array) -> Linearisation:
        """No cut would remove x, so widen the rows. Duals for any sides give a valid linearisation."""
        margin = shortfall + _HIGHS_TOLERANCE + _PRODUCT_ROUNDING * (abs(sub.T) @ np.abs(x))
        widened = program._replace(row_lower=program.row_lower - margin, row_upper=program.row_upper + margin)
        solution = self._phase_two.solve(sub, widened, expected=(OPTIMAL,))
        if solution.status == UNBOUNDED:
            self._check_bounded(program)
        found = self._linearisation(sub, x, _optimal(solution))
        return found._replace(value=found.value + np.abs(solution.row_duals) @ margin)

    def _check_bounded(self, program: LinearProgram) -> None:
        """HiGHS may call a badly scaled program unbounded. It is so only if its cost falls along some ray."""
        row_lower, row_upper, lower, upper = (
            np.where(np.isfinite(bound), 0.0, bound)
            for bound in (program.row_lower, program.row_upper, program.lower, program.upper)
        )
        rays = LinearProgram(program.cost, program.matrix, row_lower, row_upper, lower.clip(-1), upper.clip(max=1))
        ray = _optimal(WarmSolver(self._options).solve(None, rays, expected=(OPTIMAL,))).y
        if program.cost @ ray < -_ROUNDING * (np.abs(program.cost) @ np.abs(ray)):
            raise unbounded()

    def _linearisation(self, sub: Subproblem, x: Array, solution: Solution) -> Linearisation:
        if id(sub.T) not in self._transposes:
            self._transposes[id(sub.T)] = sub.T.T
        value = solution.value + sub.linking_cost @ x + sub.constant
        return Linearisation(
            float(value), sub.linking_cost - self._transposes[id(sub.T)] @ solution.row_duals, solution.y
        )


def _optimal(solution: Solution) -> Solution:
    if solution.status != OPTIMAL:
        raise Declined(f"HiGHS ended with the status {solution.status!r}, also from a cold start")
    return solution


def _feasibility_cut(sub: Subproblem, least: Solution) -> Cut:
    """The constant comes from the model's own bounds and not from S(x), which would lose it to rounding at a far x."""
    sides = np.where(least.row_duals > 0, sub.row_lower, sub.row_upper)
    counts = np.isfinite(sides) & (np.abs(least.row_duals) > _DUAL_NOISE)
    row_duals, column_duals = np.where(counts, least.row_duals, 0.0), least.column_duals[: len(sub.q)]
    terms = np.r_[row_duals[counts] * sides[counts], column_duals * least.y[: len(sub.q)]]
    constant = _without_rounding(terms.sum(), np.abs(terms).sum())
    slope = _without_rounding(row_duals @ sub.T, np.abs(row_duals) @ abs(sub.T))
    return Cut(-slope, -float(constant))


def _without_rounding(total: Array, size_of_terms: Array) -> Array:
    """Exact zeros where the terms cancel, since a cut must not take its direction from rounding."""
    return np.where(np.abs(total) > _CANCELLATION * size_of_terms, total, 0.0)
