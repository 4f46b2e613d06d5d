"""Solve a quadratic or conic subproblem at one x with Clarabel, an interior-point solver.

The variables are v = (u, y), where u is a copy of the linking variables. The subproblem is Clarabel's

    minimise ½ v·P v + c·v   with   b − A v in a product of cones

and the rows u = x, whose duals z give the subgradient −z. If it has no solution, phase one finds the distance

    D(x) = min {‖u − x‖₁ : b − A v in the cones}

D is convex, and zero wherever there is a solution, so D(x) + g·(x' − x) ≤ 0 is a cut for its subgradient g.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cutplane.adapters.arrays import HUGE, Array, Matrix, cost_scale, sparse
from cutplane.adapters.errors import ModelError
from cutplane.adapters.interior_point import (
    ATTEMPTS,
    INACCURATE,
    INFEASIBLE,
    LARGEST_ERROR,
    SOLVED,
    TARGET,
    UNBOUNDED,
    Answer,
    Attempt,
    ConicProgram,
    clarabel,
    minimise,
    refined,
    size_of,
)
from cutplane.adapters.program import Cone
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem, unbounded
from cutplane.errors import Declined

# A query this near the domain, beside its own size, is within the error of the cuts that led to it.
_ROUNDING = 2e-8
# Where the objective moves by more than this share as x moves by rounding, its slope is taken to be infinite.
_INFINITE_SLOPE, _NARROWER = 1e-5, 10
# A solution is refined if its terms are this many times its value, or so large that they may cancel in the job's sum.
_CANCELLATION, _LARGE_TERMS = 100, 1e3


class ConicSolver:
    """For one subproblem."""

    def __init__(
        self, sub: Subproblem, options: dict[str, Any], cost_unit: float = 1.0, *, huge_bounds_last: bool = True
    ) -> None:
        """`cost_unit` is what a cost of 1 here is in the job."""
        self._sub, self._options, self._cost_unit = sub, options, cost_unit
        dimension, size = sub.T.shape[1], len(sub.q)
        equations, inequalities = _linear_rows(sub)
        is_huge = (inequalities.side >= HUGE) & huge_bounds_last
        self._huge = _nonnegative(inequalities.matrix[is_huge], inequalities.side[is_huge])
        blocks = [equations, _nonnegative(inequalities.matrix[~is_huge], inequalities.side[~is_huge]), *sub.cones]
        matrix = sparse().vstack([block.matrix for block in blocks], format="csc")
        hessian: Matrix = sub.hessian
        used = matrix.count_nonzero(axis=0) + hessian.count_nonzero(axis=0)
        self._linked = np.flatnonzero(used[:dimension])
        columns = np.r_[self._linked, dimension + np.arange(size)]
        self._matrix = matrix[:, columns]
        self._side = np.concatenate([block.side for block in blocks])
        self._cones = [getattr(clarabel(), block.type)(*block.arguments) for block in blocks]
        self._scale = cost_scale(np.r_[sub.q, hessian.data])
        self._hessian = hessian[columns][:, columns] / self._scale
        self._cost = np.r_[np.zeros(len(self._linked)), sub.q] / self._scale
        self._copy = sparse().eye_array(len(self._linked), len(columns))

    def solve(self, x: Array) -> Linearisation | Cut:
        """A huge bound usually stands for none, and would cost accuracy. So it is used only if it turns out to bind."""
        if not len(self._huge.side):
            return self._solve(x)
        with suppress(ModelError, Declined):
            found = self._solve(x)
            if isinstance(found, Cut) or (self._huge.matrix @ np.r_[x, found.y] <= self._huge.side).all():
                return found
        return ConicSolver(self._sub, self._options, self._cost_unit, huge_bounds_last=False).solve(x)

    def _solve(self, x: Array) -> Linearisation | Cut:
        linked = x[self._linked]
        fixed = Cone("ZeroConeT", (len(linked),), self._copy, linked)
        answer = self._run(self._hessian, self._cost, fixed, ATTEMPTS[:1])
        if answer.status not in SOLVED:
            distance = self._distance(linked)
            if distance.status == INFEASIBLE:
                # Not the cut 0 ≤ −1, since a solution beyond Clarabel's range would make that a wrong proof.
                raise ModelError(
                    "Clarabel finds no solution, whatever the linking variables are. Either the constraints "
                    "contradict each other, or the solution is so large that the model needs rescaling"
                )
            rounding = _ROUNDING * max(1.0, np.abs(linked).max(initial=0))
            if _checked(distance).value > rounding:
                return self._feasibility_cut(x, distance)
            answer = self._run(self._hessian, self._cost, fixed, ATTEMPTS[1:])
            if answer.status not in SOLVED:
                outside, nearest = max(distance.value, 0.0), distance.v[: len(self._cost)]
                with suppress(Declined):
                    return self._forgiving(x, outside + rounding, nearest)
                # Far from 0 the rounding is wide, and across it even a finite slope may seem infinite.
                return self._forgiving(x, outside + rounding / _NARROWER, nearest)
        return self._linearisation(x, answer.value, -answer.duals, answer.v)

    def _distance(self, linked: Array) -> Answer:
        """Phase one, with further variables t and the rows u − t ≤ x and −u − t ≤ −x."""
        count, size = self._copy.shape
        identity = sparse().eye_array(count)
        matrix = sparse().block_array([[self._copy, -identity], [-self._copy, -identity]])
        rows = _nonnegative(matrix, np.r_[linked, -linked])
        return self._run(sparse().csc_array((size + count,) * 2), np.r_[np.zeros(size), np.ones(count)], rows)

    def _feasibility_cut(self, x: Array, distance: Answer) -> Cut:
        """An interior-point solver leaves noise where a slope is zero, and errs in proportion to the distance."""
        above, below = distance.duals.reshape(2, -1)
        a = np.zeros(len(x))
        a[self._linked] = np.where(np.abs(below - above) > TARGET, below - above, 0.0)
        return Cut(a, float(a @ x - (1 - LARGEST_ERROR) * distance.value))

    def _forgiving(self, x: Array, margin: float, nearest: Array) -> Linearisation:
        """x is on the domain's boundary, to within the solver's accuracy, so let u move a little from it."""
        linked = x[self._linked]
        matrix = sparse().vstack([self._copy, -self._copy])
        box = _nonnegative(matrix, np.r_[linked, -linked] + margin)
        # The quadratic cost's own slope would draw u further than it needs to go, so it is taken off and put back.
        slope = (self._hessian @ nearest)[: len(linked)]
        answer = self._run(self._hessian, self._cost - slope @ self._copy, box)
        if answer.status == UNBOUNDED:
            raise unbounded()
        above, below = _checked(answer).duals.reshape(2, -1)
        value, gain = answer.value + slope @ linked, margin * answer.duals.sum()
        if gain > _INFINITE_SLOPE * size_of(value, self._cost, answer.v):
            raise Declined("x is on the boundary of its domain, where its value or its slope is infinite")
        return self._linearisation(x, value + gain, slope + below - above, answer.v)

    def _linearisation(self, x: Array, value: float, linked_slope: Array, v: Array) -> Linearisation:
        slope = self._sub.linking_cost.copy()
        slope[self._linked] += self._scale * linked_slope
        total = self._scale * value + self._sub.linking_cost @ x + self._sub.constant
        return Linearisation(float(total), slope, v[len(self._linked) :])

    def _run(self, hessian: Matrix, cost: Array, rows: Cone, attempts: Sequence[Attempt] = ATTEMPTS) -> Answer:
        """Solve with the subproblem's rows, and these that hold x. The duals are those of the latter."""
        own = self._matrix.copy()
        own.resize(own.shape[0], len(cost))
        matrix, side = sparse().vstack([own, rows.matrix], format="csc"), np.r_[self._side, rows.side]
        cones = [*self._cones, getattr(clarabel(), rows.type)(*rows.arguments)]
        program = ConicProgram(hessian, cost, matrix, side, cones)
        answer = minimise(program, self._options, attempts)
        fixed = len(rows.side) if rows.type == "ZeroConeT" else 0
        if answer.status in SOLVED and self._needs_refining(answer, hessian, cost, is_fixed=fixed > 0):
            closer = refined(program, self._options, answer, fixed)
            # With u fixed, a failure shows that x is just outside the domain, which the first solve could not see.
            if closer.status in SOLVED or (fixed and closer.status != INACCURATE):
                answer = closer
        return answer._replace(duals=answer.duals[len(self._side) :])

    def _needs_refining(self, answer: Answer, hessian: Matrix, cost: Array, *, is_fixed: bool) -> bool:
        """Clarabel's error is in proportion to the terms, which may cancel: in x² − 2000x + 1e6, or in a distance."""
        if not hessian.nnz:
            return not is_fixed and bool(np.abs(answer.v).max() > _CANCELLATION)
        terms = max(abs(answer.value), float(np.abs(cost) @ np.abs(answer.v)))
        value = answer.value + self._sub.constant / self._scale
        return terms > _CANCELLATION * abs(value) or terms * self._scale * self._cost_unit > _LARGE_TERMS


def _checked(answer: Answer) -> Answer:
    if answer.status not in SOLVED:
        raise Declined(f"Clarabel found no accurate solution with any settings; its last result was {answer.status}")
    return answer


def _nonnegative(matrix: Matrix, side: Array) -> Cone:
    return Cone("NonnegativeConeT", (len(side),), matrix, side)


def _linear_rows(sub: Subproblem) -> list[Cone]:
    """The rows that hold y and the bounds on y, over (x, y), as equations and inequalities."""
    dimension, size = sub.T.shape[1], len(sub.q)
    rows = sparse().hstack([sub.T, sub.W], format="csr")[sub.has_y]
    matrix = sparse().vstack([rows, sparse().eye_array(size, dimension + size, k=dimension)], format="csr")
    lower, upper = np.r_[sub.row_lower[sub.has_y], sub.lower], np.r_[sub.row_upper[sub.has_y], sub.upper]
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    sides = np.r_[upper[above], -lower[below]]
    return [
        Cone("ZeroConeT", (int(equal.sum()),), matrix[equal], upper[equal]),
        _nonnegative(sparse().vstack([matrix[above], -matrix[below]], format="csr"), sides),
    ]
