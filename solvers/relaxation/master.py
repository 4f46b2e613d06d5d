"""The relaxation's LP over (x, θ), with one θ for each component."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Matrix, Vector, or_one, row_sizes, scale_columns, scale_rows, stack
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem
from solvers.relaxation.bounding import polished_proof
from solvers.relaxation.proof import Lagrangian, Proof
from solvers.relaxation.search_box import SearchBox
from solvers.subproblems.interior import THIN, deepest
from solvers.subproblems.linear_program import LinearProgram
from solvers.subproblems.proximal.program import with_theta

# HiGHS's tolerances are absolute, so the LP's units follow the gap: this many gaps, within these shares of the box.
GAPS_A_UNIT, FINEST, COARSEST = 1e2, 1e-6, 1e-2
STALE_SCALING, STALE_GROWTH = 1e3, 4  # how far the gap may fall, and the cuts multiply, before the LP is scaled afresh
RECENT_CUTS = 10  # beyond one for each component, that set the scale of θ


class Optimum(NamedTuple):
    vertex: Vector
    value: float
    duals: Vector  # the constraints', signed by the side that binds, and then the cuts'


class Refutation(NamedTuple):
    proof: Proof  # that the caller's own box holds no feasible point, if that is so
    violation: float  # how far the rows must move to admit one in the search box, as a share of its size
    box_is_empty: bool  # whether the search box certainly holds none


class Master:
    """Scaled for one stage of a run: one box, one set of components, one order of magnitude of the gap."""

    def __init__(self, problem: Problem, box: SearchBox, cuts: Cuts, weights: Vector, near: Vector, gap: float) -> None:
        self._problem, self._box, self._weights, self._near = problem, box, weights, near
        self._gap, self._first_size, self._loaded = gap, cuts.size, 0
        self._lp = self._scaled_program(cuts)
        self._lp.add_rows(self._lift(problem.rows), problem.row_lower, problem.row_upper)

    def rescaled(self, cuts: Cuts, near: Vector, gap: float) -> "Master":
        """Itself while its scaling suits; then a successor that starts from its basis."""
        if STALE_SCALING * gap >= self._gap and cuts.size <= STALE_GROWTH * (self._first_size + 1):
            return self
        successor = Master(self._problem, self._box, cuts, self._weights, near, gap)
        successor._load(cuts, self._loaded)
        successor._lp.start_from(self._lp)
        return successor

    def solve(self, cuts: Cuts) -> Optimum | None:
        self._load(cuts, cuts.size)
        return self._read(self._lp)

    def refute(self, cuts: Cuts, near: Vector) -> Refutation:
        """For an LP that seems infeasible."""
        problem, box, sets = self._problem, self._box, cuts.take(cuts.component == SET)
        rows = stack([problem.rows, sets.a])
        low, high = np.append(problem.row_lower, sets.b - np.inf), np.append(problem.row_upper, sets.b)
        found = deepest((box.lower, box.upper), rows, low, high, self._push(rows), self._near)
        if found is None or found.room >= 0:
            return Refutation(Proof(), 0.0, box_is_empty=False)
        lagrangian = Lagrangian.of(problem, sets, found.duals, None)
        allowance = 1e-10 * float(abs(lagrangian.rows.b) @ lagrangian.y)
        proof = polished_proof(lagrangian, found.x, box, near, allowance, wanted=np.inf)
        boxed = replace(lagrangian, problem=replace(problem, lower=box.lower, upper=box.upper))
        return Refutation(proof, -found.room, -found.room >= THIN or boxed.prove(near, allowance).bound == np.inf)

    def solve_loosely(self, cuts: Cuts, violation: float) -> Optimum | None:
        """With each row moved outwards a little. The multipliers still prove a bound for the true rows."""
        problem, lp = self._problem, self._scaled_program(cuts)
        slack = violation * self._push(problem.rows)
        lp.add_rows(self._lift(problem.rows), problem.row_lower - slack, problem.row_upper + slack)
        slack = violation * self._push(cuts.a) * (cuts.component == SET)
        lp.add_rows(self._lift(cuts.a, cuts.component), cuts.b - np.inf, cuts.b + slack)
        return self._read(lp)

    def _load(self, cuts: Cuts, count: int) -> None:
        if count > self._loaded:
            new, self._loaded = slice(self._loaded, count), count
            self._lp.add_rows(self._lift(cuts.a[new], cuts.component[new]), cuts.b[new] - np.inf, cuts.b[new])

    def _read(self, lp: LinearProgram) -> Optimum | None:
        if (solution := lp.solve()) is None:
            return None
        problem, box = self._problem, self._box
        x, theta = np.split(solution.z, [problem.dimension])
        value = float(problem.cost @ x + self._weights @ theta + problem.constant)
        return Optimum(np.clip(x, box.lower, box.upper), value, solution.duals)

    def _scaled_program(self, cuts: Cuts) -> LinearProgram:
        problem, box, weights = self._problem, self._box, self._weights
        units = or_one(box.upper - box.lower)
        rows = scale_columns(stack([problem.rows, cuts.a, problem.cost[None]]), units)
        units = units / np.maximum(or_one(row_sizes(scale_rows(rows, 1 / or_one(row_sizes(rows))).T)), 1e-8)

        lines = cuts.take(np.flatnonzero(cuts.component != SET))
        variations = (weights[lines.component] * row_sizes(scale_columns(lines.a, units)))[
            -RECENT_CUTS - len(weights) :
        ]
        typical = np.median(variations[variations > 0]) if variations.any() else 0.0
        variation = max(abs(problem.cost * units).max(), typical) or 1.0
        zoom = float(np.clip(GAPS_A_UNIT * self._gap / variation, FINEST, COARSEST))

        theta = np.full(len(weights), -np.inf)
        np.maximum.at(theta, lines.component, lines.a @ self._near - lines.b)
        has_cut = theta > -np.inf  # the others are held at 0, and nothing is proved until they have one
        theta, endless = np.where(has_cut, theta, 0.0), np.where(has_cut, np.inf, 0.0)
        return LinearProgram(
            cost=np.append(problem.cost, weights),
            lower=np.append(box.lower, -endless),
            upper=np.append(box.upper, endless),
            origin=np.append(self._near, theta),
            units=zoom * np.append(units, variation / weights),
            sharpness=min(0.1 / zoom, 1e4),
        )

    def _lift(self, a: Matrix, component: Vector | None = None) -> Matrix:
        """Rows over x, as rows over (x, θ)."""
        component = np.full(a.shape[0], SET) if component is None else component
        return with_theta(a, component, len(self._weights))

    def _push(self, rows: Matrix) -> Vector:
        return or_one(abs(rows) @ (self._box.upper - self._box.lower))
