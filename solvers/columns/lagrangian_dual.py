"""Stabilised prices for column generation, from a bundle method on the Lagrangian dual.

With many linking constraints the restricted master's prices jump about, and each round's members help little. When each
variable belongs to at most one `optimization` oracle, pricing the constraints A·x ≤ b at π splits the problem by block:

    φ(π) = b·π − constant + Σ max {d·p : p a member of the block},    d = −(cost + Aᵀπ),

and −φ(π) is a bound. φ is convex, with one component a block, and each member is one of its linearisations. So this is
a problem like any other, with a relaxation of its own. A variable in no block is its own, with its bounds as members.
A block's ray r allows only the prices with d·r ≤ 0, which is a cut of φ's domain.

It only suggests prices. Bounds are proved in the job's own variables, and the restricted master finishes the job.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.methods.auto.smoothed_bundle import SmoothedBundle
from solvers.methods.base import Trial
from solvers.problem.arrays import Json, Matrix, Vector, compact, stack
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.support import Support
from solvers.relaxation.relaxation import Relaxation

LEAST_ROWS = 10  # with fewer, the restricted master's own prices need fewer calls
GAP_SHARE = 0.5  # of the job's allowed gap, to which the dual is solved
HOPELESS = 1e4  # a bound this many times any member's cost suggests that no mixture is feasible


def with_demands_as_rows(problem: Problem) -> Problem:
    """A bound that keeps a sum of copies away from 0 is a demand, and links them as a constraint would."""
    summed = [variable for oracle in problem.oracles if oracle.copies != (1, 1) for variable in oracle.variables]
    demands = np.intersect1d(summed, np.flatnonzero((problem.lower > 0) | (problem.upper < 0))).astype(int)
    if not len(demands):
        return problem
    lower, upper = problem.lower[demands], problem.upper[demands]
    return replace(
        problem,
        rows=stack([problem.rows, sparse.eye_array(problem.dimension, format="csr")[demands]]),
        row_lower=np.append(problem.row_lower, np.where((lower > 0) | (lower == upper), lower, -np.inf)),
        row_upper=np.append(problem.row_upper, np.where((upper < 0) | (lower == upper), upper, np.inf)),
    )


def suits(problem: Problem) -> bool:
    seen = np.concatenate([oracle.variables for oracle in problem.oracles])
    disjoint = np.bincount(seen).max() == 1
    return problem.kinds == {"optimization"} and disjoint and len(problem.row_lower) >= LEAST_ROWS


class LagrangianDual:
    def __init__(self, problem: Problem, blocks: list[Support]) -> None:
        self._problem, self._blocks = problem, blocks
        inequalities, _, equations, targets = problem.sides
        self._rows = sparse.csc_array(stack([inequalities.a, equations]))
        in_blocks = np.concatenate([block.oracle.variables for block in blocks])
        self._loose = np.setdiff1d(np.arange(problem.dimension), in_blocks)
        self._relaxation = Relaxation(self._dual_problem(np.append(inequalities.b, targets)))
        self._bundle = SmoothedBundle(self._relaxation)
        # How many of each block's members and rays are among its cuts.
        self._members_added, self._rays_added = [0] * len(blocks), [0] * len(blocks)
        self.prices: Vector | None = None  # those of the round under way
        self.is_finished = False

    def recall_columns(self) -> None:
        """Take those of the job's earlier runs. Without them, a resumed round's gain would be judged by no model."""
        if not any(self._members_added):
            self._add_columns(-self._problem.cost if self.prices is None else self._direction(self.prices))

    def propose(self, rng: np.random.Generator) -> Vector | None:
        """The direction to price in, over all the job's variables. None once the dual has nothing more to give."""
        self.recall_columns()
        proposal = None if self.is_finished else self._bundle.propose(rng)
        prices = None if proposal is None else self._relaxation.problem.admit(proposal)
        # The dual's own subproblems can err, and the answer to such prices would be one that it already has.
        is_repeat = prices is not None and self.prices is not None and np.array_equal(prices, self.prices)
        self.is_finished = prices is None or is_repeat or self._is_unbounded_at(prices)
        self.prices = None if self.is_finished else prices
        return None if self.prices is None else self._direction(self.prices)

    def observe(self) -> float:
        """Learn from the best members at the round's prices. Returns the bound that they give."""
        relaxation, prices = self._relaxation, self.prices
        assert prices is not None
        predicted, previous = relaxation.model.value(prices), relaxation.upper_bound
        direction = self._direction(prices)
        self._add_columns(direction)
        if self._is_unbounded_at(prices) or not relaxation.model.is_complete:
            return -np.inf  # the next step keeps within the new cuts, and need not keep away from them
        best = [block.furthest(direction[block.oracle.variables]) for block in self._blocks]
        value = relaxation.model.value(prices)
        relaxation.offer(prices, value)
        self._bundle.observe(Trial(prices, value, predicted, previous, proposed=True))
        costs = (
            abs(self._problem.cost[block.oracle.variables]) @ abs(member)
            for block, member in zip(self._blocks, best, strict=True)
        )
        self.is_finished = -value > HOPELESS * (
            sum(costs) + abs(self._problem.cost).sum() + abs(self._problem.constant)
        )
        return -value

    def constraint_duals(self) -> Vector:
        """The round's prices, as signed multipliers of the caller's constraints."""
        assert self.prices is not None
        return self._problem.signed_duals(*np.split(self.prices, [self._problem.sides.inequalities.size]))

    def state(self) -> dict[str, Any]:
        own = {"prices": self.prices, "finished": bool(self.is_finished)}
        return own | {"relaxation": self._relaxation.state(), "bundle": self._bundle.state()}

    def restore(self, state: Json) -> None:
        self.prices = None if state["prices"] is None else np.array(state["prices"], float)
        self.is_finished = state["finished"]
        self._relaxation.restore(state["relaxation"])
        self._bundle.restore(state["bundle"])

    def _direction(self, prices: Vector) -> Vector:
        return np.asarray(-(self._problem.cost + prices @ self._rows))

    def _is_unbounded_at(self, prices: Vector) -> bool:
        direction = self._direction(prices)
        return any(block.rises_along_ray(direction[block.oracle.variables]) for block in self._blocks if block.rays)

    def _add_columns(self, direction: Vector) -> None:
        """The new ones, and each block's best, which may have been dropped. The first must cover every component."""
        blocks = self._blocks
        rays = [block.ray_rows[added:] for block, added in zip(blocks, self._rays_added, strict=True)]
        self._rays_added = [len(block.rays) for block in blocks]
        if count := sum(map(len, rays)):
            self._add([*rays, np.zeros((0, len(self._loose)))], np.full(count, SET))
        if not all(block.members for block in blocks):
            return
        members = []
        for block, added in zip(blocks, self._members_added, strict=True):
            points = block.points
            best = (points @ direction[block.oracle.variables]).argmax()
            members.append(points[np.union1d(best, np.arange(added, len(points)))])
        self._members_added = [len(block.members) for block in blocks]
        component = np.repeat(np.arange(len(blocks) + len(self._loose)), [*map(len, members), *[1] * len(self._loose)])
        self._add([*members, sparse.diags_array(self._better_bounds(direction))], component)

    def _better_bounds(self, direction: Vector) -> Vector:
        """Each loose variable's best member."""
        ends = np.array([self._problem.lower[self._loose], self._problem.upper[self._loose]])
        better, other = np.where(direction[self._loose] > 0, ends[::-1], ends)
        return np.where(np.isfinite(better), better, np.where(np.isfinite(other), other, 0.0))

    def _add(self, blocks: list[Matrix], component: Vector) -> None:
        """A member p gives θ ≥ −cost·p − (A·p)·π, and a ray gives the same with θ = 0. The loose variables are last."""
        points = sparse.block_diag(blocks, format="csr")
        order = np.concatenate([*(block.oracle.variables for block in self._blocks), self._loose])
        unlabelled = np.zeros(len(component), int)
        slopes, b = compact(-points @ self._rows[:, order].T), points @ self._problem.cost[order]
        self._relaxation.add(Cuts.exact(slopes, b, component, unlabelled, unlabelled, unlabelled))

    def _dual_problem(self, sides: Vector) -> Problem:
        """A loose variable that has no bound on one side needs a reduced cost that points away from it."""
        problem, count = self._problem, len(sides)
        endless = self._loose[np.isinf(problem.upper - problem.lower)[self._loose]]
        stop = problem.stop
        function = Oracle.read(0, {"kind": "subgradient", "tolerance": 1e-9}, np.arange(count))
        return Problem(
            sign=1.0,
            cost=sides,
            constant=-problem.constant,
            lower=np.where(np.arange(count) < problem.sides.inequalities.size, 0.0, -np.inf),
            upper=np.full(count, np.inf),
            rows=compact(self._rows[:, endless].T),
            row_lower=np.where(np.isinf(problem.upper[endless]), -problem.cost[endless], -np.inf),
            row_upper=np.where(np.isinf(problem.lower[endless]), -problem.cost[endless], np.inf),
            oracles=[function],
            stop=replace(stop, absolute_gap=GAP_SHARE * stop.absolute_gap, relative_gap=GAP_SHARE * stop.relative_gap),
            center=np.zeros(count),
        )
