"""The LP of a search tree's nodes: the least t over a box, with the objective's model at most t.

However many components the model has, the LP has one t, and holds only the rows that its solutions have lately needed:
a constraint, a set's cut, or the sum of each component's highest linearisation at some point. Each row reads

    a·x − c·t ≤ b,    where c is 0 for a constraint or a set's cut.

So multipliers y ≥ 0 prove that (y·c)·t ≥ (Aᵀy)·x − y·b, and the least of the right side over the box gives the bound.
"""

from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector, or_one, row_sizes, scale_columns, to_dense
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem
from solvers.subproblems import highs
from solvers.subproblems.highs import Status
from solvers.subproblems.linear_program import OPTIONS

VIOLATED = 1e-9  # of a row's largest term
ROUNDING = 1e-13  # of a proof's terms
ROWS_AT_ONCE = 10
IDLE_SOLVES = 100  # after which a row that has had no multiplier leaves


class Unsolved(Exception):
    """HiGHS gave neither a solution nor a ray that proves there is none."""


class Vertex(NamedTuple):
    x: Vector
    bound: float  # infinite if the box holds no point
    slope: Vector  # of the plane that proves the bound


class NodeProgram:
    def __init__(self, problem: Problem, weights: Vector, cuts: Cuts, near: Vector) -> None:
        self._problem, self._weights, n = problem, weights, problem.dimension
        self._units = or_one(problem.upper - problem.lower)
        self._units[problem.integer] = 1.0
        self.use(cuts)
        slope, offset = self._tangent(near)
        self._origin, self._unit = slope @ near + offset, abs(slope * self._units).max() or 1.0  # of t
        self._highs = highs.new(np.full(n + 1, -np.inf), np.full(n + 1, np.inf), OPTIONS)
        highs.configure(self._highs, {"simplex_iteration_limit": 100 * n + 1000})
        highs.set_cost(self._highs, np.append(np.zeros(n), 1.0))
        self._rows = np.zeros((0, n + 2))  # a, c and b
        self._last_used: Vector = np.zeros(0, int)
        self.solves = 0
        self._add(np.r_[slope, 1.0, -offset][None])

    def use(self, cuts: Cuts) -> None:
        """The cuts to draw on from now on. The earlier ones must still hold."""
        inequalities, _, equations, targets = self._problem.sides
        sets, self._lines = (cuts.take(np.flatnonzero((cuts.component == SET) == is_set)) for is_set in (True, False))
        a = np.vstack([to_dense(each) for each in (inequalities.a, equations, -equations, sets.a)])
        b = np.concatenate([inequalities.b, targets, -targets, sets.b])
        sizes = or_one(row_sizes(scale_columns(a, self._units)))
        self._sets = np.c_[a, 0 * b, b] / sizes[:, None]

    def value(self, x: Vector) -> float:
        """The model's, which is infinite where a constraint or a set's cut is plainly broken."""
        slope, offset = self._tangent(x)
        return np.inf if (self._excess(x) > 1e3 * VIOLATED).any() else float(slope @ x + offset)

    def tighten(self, vertex: Vertex, slack: float) -> bool:
        """Add rows that remove the vertex, unless it is feasible and the model there is within `slack` of its bound."""
        excess = self._excess(vertex.x)
        worst = np.argsort(-excess)[:ROWS_AT_ONCE]
        if excess.max(initial=0.0) > VIOLATED and self._add(self._sets[worst[excess[worst] > VIOLATED]]):
            return True
        slope, offset = self._tangent(vertex.x)
        return bool(slope @ vertex.x + offset > vertex.bound + slack) and self._add(np.r_[slope, 1.0, -offset][None])

    def solve(self, lower: Vector, upper: Vector) -> Vertex:
        """Raises Unsolved."""
        self.solves += 1
        if self.solves % IDLE_SOLVES == 0:
            self._drop_idle_rows()
        self._highs.changeColsBounds(len(lower), np.arange(len(lower)), lower / self._units, upper / self._units)
        for _ in range(2):
            if vertex := self._run(lower, upper):
                return vertex
            self._highs.clearSolver()
        raise Unsolved

    def _run(self, lower: Vector, upper: Vector) -> Vertex | None:
        status = highs.run(self._highs)
        if status == Status.kInfeasible:
            y = np.maximum(-np.asarray(self._highs.getDualRay()[2]), 0.0) * (self._rows[:, -2] == 0)
            return Vertex(lower, np.inf, 0 * lower) if self._least(y, lower, upper)[0] > 0 else None
        if status != Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        y = np.maximum(-np.array(solution.row_dual), 0.0)
        (least, slope), total = self._least(y, lower, upper), y @ self._rows[:, -2]
        x = np.clip(np.array(solution.col_value)[:-1] * self._units, lower, upper)
        return Vertex(x, least / total, slope / total) if total > 0 else None

    def _least(self, y: Vector, lower: Vector, upper: Vector) -> tuple[float, Vector]:
        """Of (Aᵀy)·x − y·b over the box, and Aᵀy."""
        used = y.nonzero()[0]
        self._last_used[used] = self.solves
        total, sizes = y[used] @ self._rows[used], y[used] @ abs(self._rows[used])
        slope, terms = total[:-2], sizes[:-2] @ np.maximum(-lower, upper) + sizes[-1]
        return float(slope @ np.where(slope > 0, lower, upper) - total[-1] - ROUNDING * terms), slope

    def _excess(self, x: Vector) -> Vector:
        return np.asarray(self._sets[:, :-2] @ x - self._sets[:, -1])

    def _tangent(self, x: Vector) -> tuple[Vector, float]:
        lines, problem = self._lines, self._problem
        values, theta = lines.a @ x - lines.b, np.full(len(self._weights), -np.inf)
        np.maximum.at(theta, lines.component, values)
        top, highest = np.zeros(len(theta), int), np.flatnonzero(values == theta[lines.component])
        top[lines.component[highest]] = highest
        return problem.cost + self._weights @ lines.a[top], float(problem.constant - self._weights @ lines.b[top])

    def _add(self, rows: Vector) -> bool:
        """Whether any is new."""
        scaled = np.c_[rows[:, :-2] * self._units, -rows[:, -2] * self._unit]
        sizes = or_one(abs(scaled).max(axis=1))[:, None]
        rows, scaled = rows / sizes, scaled / sizes
        is_new = np.array([not (self._rows[self._rows[:, -1] == row[-1]] == row).all(axis=1).any() for row in rows])
        rows, sides = rows[is_new], (rows[:, -1] + rows[:, -2] * self._origin)[is_new]
        highs.add_rows(self._highs, scaled[is_new], sides - np.inf, sides)  # a lost entry can only weaken a proof
        self._rows = np.vstack([self._rows, rows])
        self._last_used = np.append(self._last_used, np.full(len(rows), self.solves))
        if self._highs.getNumRow() != len(self._rows):
            raise Unsolved
        return bool(is_new.any())

    def _drop_idle_rows(self) -> None:
        is_idle = self._last_used < self.solves - IDLE_SOLVES
        is_idle[np.argmax(self._last_used * (self._rows[:, -2] > 0))] = False  # without a line, t has no least value
        if is_idle.any():
            self._highs.deleteRows(int(is_idle.sum()), np.flatnonzero(is_idle))
            self._rows, self._last_used = self._rows[~is_idle], self._last_used[~is_idle]
