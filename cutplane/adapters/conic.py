"""Solve a quadratic or conic subproblem at one x with Clarabel, an interior-point solver.

The variables are v = (u, y), where u is a copy of the linking variables. The subproblem is Clarabel's

    minimise ½ v·P v + c·v   with   b − A v in a product of cones

and the rows u = x, whose duals z give the subgradient −z. If it has no solution, phase one finds the distance

    D(x) = min {‖u − x‖₁ : b − A v in the cones}

D is convex, and zero wherever there is a solution, so D(x) + g·(x' − x) ≤ 0 is a cut for its subgradient g. Values are
those of the dual, which errs on the safe side.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import HUGE, Array, Matrix, cost_scale, sparse
from cutplane.adapters.errors import ModelError, require
from cutplane.adapters.program import Cone
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem, unbounded
from cutplane.errors import Declined

# Clarabel aims for the first, and settles for the second. Both are within a job's default tolerance, 1e-6.
_TARGET, _ACCEPTED = 1e-9, 1e-7
# A query this near the domain, beside its own size, is within the error of the cuts that led to it.
_ROUNDING = 2e-8
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_SETTINGS = {"verbose": False} | dict.fromkeys(_TOLERANCES, _TARGET)
_SETTINGS |= {f"reduced_{name}": _ACCEPTED for name in _TOLERANCES}
_SOLVED, _INFEASIBLE, _UNBOUNDED = ("Solved", "AlmostSolved"), "PrimalInfeasible", "DualInfeasible"
# Where the objective moves by more than this share as x moves by rounding, its slope is taken to be infinite.
_INFINITE_SLOPE = 1e-5
# The share of its size by which an answer's residuals may move its value: a job's default tolerance.
_LARGEST_ERROR = 1e-6
# A solution is refined if its terms are this many times its value, or so large that they may cancel in the job's sum.
_CANCELLATION, _LARGE_TERMS = 100, 1e3


class _Attempt(NamedTuple):
    rescaled: bool
    settings: dict[str, Any]


# Shorter steps stay further from the cones' boundaries. Rescaling is last, so it has the last word on a failure:
# Clarabel wrongly calls some models infeasible if their numbers are large.
_ATTEMPTS = (
    _Attempt(False, {}),
    _Attempt(False, {"max_step_fraction": 0.8, "equilibrate_enable": False}),
    _Attempt(False, {"max_step_fraction": 0.9, "tol_feas": 1e-14}),
    _Attempt(True, {"max_step_fraction": 0.9, "tol_feas": 1e-12}),
)


class _Answer(NamedTuple):
    status: str
    value: float
    v: Array
    duals: Array  # of the rows that hold x


class ConicSolver:
    """For one subproblem."""

    def __init__(
        self, sub: Subproblem, options: dict[str, Any], cost_unit: float = 1.0, *, huge_bounds_last: bool = True
    ) -> None:
        """`cost_unit` is what a cost of 1 here is in the job."""
        self._clarabel = require("clarabel", "solving a quadratic or conic subproblem")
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
        self._cones = [getattr(self._clarabel, block.type)(*block.arguments) for block in blocks]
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
        answer = self._run(self._hessian, self._cost, fixed, _ATTEMPTS[:1])
        if answer.status not in _SOLVED:
            distance = self._distance(linked)
            if distance.status == _INFEASIBLE:
                # Not the cut 0 ≤ −1, since a solution beyond Clarabel's range would make that a wrong proof.
                raise ModelError(
                    "Clarabel finds no solution, whatever the linking variables are. Either the constraints "
                    "contradict each other, or the solution is so large that the model needs rescaling"
                )
            rounding = _ROUNDING * max(1.0, np.abs(linked).max(initial=0))
            if _checked(distance).value > rounding:
                return self._feasibility_cut(x, distance)
            answer = self._run(self._hessian, self._cost, fixed, _ATTEMPTS[1:])
            if answer.status not in _SOLVED:
                return self._forgiving(x, max(distance.value, 0.0) + rounding, distance.v[: len(self._cost)])
        return self._linearisation(x, answer.value, -answer.duals, answer.v)

    def _distance(self, linked: Array) -> _Answer:
        """Phase one, with further variables t and the rows u − t ≤ x and −u − t ≤ −x."""
        count, size = self._copy.shape
        identity = sparse().eye_array(count)
        matrix = sparse().block_array([[self._copy, -identity], [-self._copy, -identity]])
        rows = _nonnegative(matrix, np.r_[linked, -linked])
        return self._run(sparse().csc_array((size + count,) * 2), np.r_[np.zeros(size), np.ones(count)], rows)

    def _feasibility_cut(self, x: Array, distance: _Answer) -> Cut:
        """An interior-point solver leaves noise where a slope is zero, and errs in proportion to the distance."""
        above, below = distance.duals.reshape(2, -1)
        a = np.zeros(len(x))
        a[self._linked] = np.where(np.abs(below - above) > _TARGET, below - above, 0.0)
        return Cut(a, float(a @ x - (1 - _LARGEST_ERROR) * distance.value))

    def _forgiving(self, x: Array, margin: float, nearest: Array) -> Linearisation:
        """x is on the domain's boundary, to within the solver's accuracy, so let u move a little from it."""
        linked = x[self._linked]
        matrix = sparse().vstack([self._copy, -self._copy])
        box = _nonnegative(matrix, np.r_[linked, -linked] + margin)
        # The quadratic cost's own slope would draw u further than it needs to go, so it is taken off and put back.
        slope = (self._hessian @ nearest)[: len(linked)]
        answer = self._run(self._hessian, self._cost - slope @ self._copy, box)
        if answer.status == _UNBOUNDED:
            raise unbounded()
        above, below = _checked(answer).duals.reshape(2, -1)
        value, gain = answer.value + slope @ linked, margin * answer.duals.sum()
        if gain > _INFINITE_SLOPE * _size(value, self._cost, answer.v):
            raise Declined("x is on the boundary of its domain, where its value or its slope is infinite")
        return self._linearisation(x, value + gain, slope + below - above, answer.v)

    def _linearisation(self, x: Array, value: float, linked_slope: Array, v: Array) -> Linearisation:
        slope = self._sub.linking_cost.copy()
        slope[self._linked] += self._scale * linked_slope
        total = self._scale * value + self._sub.linking_cost @ x + self._sub.constant
        return Linearisation(float(total), slope, v[len(self._linked) :])

    def _run(self, hessian: Matrix, cost: Array, rows: Cone, attempts: Sequence[_Attempt] = _ATTEMPTS) -> _Answer:
        """Solve with the subproblem's rows, and these that hold x."""
        own = self._matrix.copy()
        own.resize(own.shape[0], len(cost))
        matrix, side = sparse().vstack([own, rows.matrix], format="csc"), np.r_[self._side, rows.side]
        cones = [*self._cones, getattr(self._clarabel, rows.type)(*rows.arguments)]

        triangle = sparse().triu(hessian, format="csc")

        def solved(slope: Array, room: Array, rescaled: bool, settings: dict[str, Any]) -> _Answer:
            # v is measured in units of `length`, and the objective in units of length·price.
            length, price = _units(hessian, slope, room) if rescaled else (1.0, 1.0)
            objective = triangle * (length / price), slope / price
            solver = self._clarabel.DefaultSolver(*objective, matrix, room / length, cones, self._settings(settings))
            found = solver.solve()
            status, value = str(found.status), length * price * found.obj_val_dual
            v, slacks, duals = length * np.array(found.x), length * np.array(found.s), price * np.array(found.z)
            if status in _SOLVED:
                # Clarabel's own test is relative to the size of v, so with a large v it passes values that are far off.
                error = np.abs(hessian @ v + slope + duals @ matrix) @ np.abs(v)
                error += np.abs(matrix @ v + slacks - room) @ np.abs(duals)
                status = status if error <= _LARGEST_ERROR * _size(value, slope, v) else "Inaccurate"
            return _Answer(status, value, v, duals[len(self._side) :])

        def first_solved(slope: Array, room: Array, attempts: Sequence[_Attempt]) -> _Answer:
            for attempt in attempts:
                if (answer := solved(slope, room, *attempt)).status in _SOLVED:
                    break
            return answer

        first = first_solved(cost, side, attempts)
        fixed = len(rows.side) if rows.type == "ZeroConeT" else 0
        if first.status not in _SOLVED or not self._needs_refining(first, hessian, cost, is_fixed=fixed > 0):
            return first
        # Solve for the step from that solution. If u is fixed, its slope would only magnify the residuals.
        origin = np.r_[rows.side[:fixed], first.v[fixed:]]
        slope = cost + hessian @ origin
        step = first_solved(np.r_[np.zeros(fixed), slope[fixed:]], side - matrix @ origin, _ATTEMPTS)
        step.duals[:fixed] -= slope[:fixed]
        whole = step._replace(value=step.value + (cost + slope) @ origin / 2, v=origin + step.v)
        # With u fixed, a failure shows that x is just outside the domain, which the first solve was too coarse to see.
        return whole if step.status in _SOLVED or fixed else first

    def _needs_refining(self, answer: _Answer, hessian: Matrix, cost: Array, *, is_fixed: bool) -> bool:
        """Clarabel's error is in proportion to the terms, which may cancel: in x² − 2000x + 1e6, or in a distance."""
        if not hessian.nnz:
            return not is_fixed and bool(np.abs(answer.v).max() > _CANCELLATION)
        terms = max(abs(answer.value), float(np.abs(cost) @ np.abs(answer.v)))
        value = answer.value + self._sub.constant / self._scale
        return terms > _CANCELLATION * abs(value) or terms * self._scale * self._cost_unit > _LARGE_TERMS

    def _settings(self, attempt: dict[str, Any]) -> Any:
        settings = self._clarabel.DefaultSettings()
        for name, value in (_SETTINGS | attempt | self._options).items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, OverflowError):
                raise ModelError(f"Clarabel does not accept the option {name}={value!r}") from None
        return settings


def _size(value: float, cost: Array, v: Array) -> float:
    return max(1.0, abs(value), float(np.abs(cost) @ np.abs(v)))


def _units(hessian: Matrix, cost: Array, side: Array) -> tuple[float, float]:
    """A typical side, which one huge bound does not move, and the objective's slope at that distance."""
    length = max(1.0, float(np.median(np.abs(side[side != 0])))) if side.any() else 1.0
    return length, max(1.0, np.abs(cost).max(initial=0), length * np.abs(hessian.data).max(initial=0))


def _checked(answer: _Answer) -> _Answer:
    if answer.status not in _SOLVED:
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
