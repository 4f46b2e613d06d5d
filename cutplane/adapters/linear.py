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
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem, Unbounded, combined_rows
from cutplane.errors import Declined

# A shortfall below this share of its terms is rounding: the query lies on a feasibility cut, not beyond it.
_ROUNDING = 1e-9
# What a row is widened by when a shortfall is forgiven: HiGHS's own tolerance, and the rounding in T x.
_HIGHS_TOLERANCE, _PRODUCT_ROUNDING = 1e-7, 1e-14


class LinearSolver:
    """For any number of subproblems, one at a time."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._phase_two, self._phase_one = WarmSolver(options), WarmSolver(options)
        self._elastic_matrices: dict[int, Matrix] = {}

    def solve(self, sub: Subproblem, x: Array) -> Linearisation | Cut:
        program = LinearProgram(sub.q, sub.W, *sub.sides(x), sub.lower, sub.upper)
        solution = self._phase_two.solve(sub, program, expected=(OPTIMAL, INFEASIBLE))
        if solution.status == OPTIMAL:
            return _linearisation(sub, x, solution)
        if solution.status == UNBOUNDED:
            raise Unbounded
        least = _optimal(self._phase_one.solve(sub, self._elastic(program), expected=(OPTIMAL,)))
        cut = _feasibility_cut(sub, x, least)
        if cut.a @ x - cut.b > _ROUNDING * (np.abs(cut.a) @ np.abs(x) + abs(cut.b)) and _shortfall(sub, least).any():
            return cut
        return self._forgiving(sub, x, program, _shortfall(sub, least))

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
        margin = np.abs(shortfall) + _HIGHS_TOLERANCE + _PRODUCT_ROUNDING * (abs(sub.T) @ np.abs(x))
        widened = program._replace(row_lower=program.row_lower - margin, row_upper=program.row_upper + margin)
        solution = _optimal(self._phase_two.solve(sub, widened, expected=(OPTIMAL,)))
        found = _linearisation(sub, x, solution)
        return found._replace(value=found.value + np.abs(solution.row_duals) @ margin)


def _optimal(solution: Solution) -> Solution:
    if solution.status == UNBOUNDED:
        raise Unbounded
    if solution.status != OPTIMAL:
        raise Declined(f"HiGHS ended with the status {solution.status!r}, also from a cold start")
    return solution


def _linearisation(sub: Subproblem, x: Array, solution: Solution) -> Linearisation:
    value = sub.q @ solution.y + sub.linking_cost @ x + sub.constant
    return Linearisation(float(value), sub.linking_cost - solution.row_duals @ sub.T, solution.y)


def _shortfall(sub: Subproblem, least: Solution) -> Array:
    added, removed = least.y[len(sub.q) :].reshape(2, -1)
    shortfall: Array = added - removed
    return shortfall


def _feasibility_cut(sub: Subproblem, x: Array, least: Solution) -> Cut:
    """The constant comes from the model's own bounds and not from S(x), which would lose it to rounding at a far x."""
    columns = len(sub.q)
    sides = _active(least.activity + sub.T @ x, sub.row_lower, sub.row_upper)
    terms = np.r_[least.row_duals * sides, least.column_duals[:columns] * least.y[:columns]]
    constant = combined_rows(terms[:, None], np.ones(len(terms)))[0]
    return Cut(-combined_rows(sub.T, least.row_duals), -float(constant))


def _active(activity: Array, lower: Array, upper: Array) -> Array:
    """The nearer bound of each row, or 0 for a row with none."""
    nearer = np.where(np.abs(activity - lower) <= np.abs(activity - upper), lower, upper)
    return np.where(np.isfinite(nearer), nearer, 0.0)
