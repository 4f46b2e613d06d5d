"""Stabilised prices for column generation, from a bundle method on the Lagrangian dual.

With many linking constraints the restricted master's prices jump about, and each round's members help little. When each
variable belongs to at most one `optimization` oracle, pricing the constraints A·x ≤ b at π splits the problem by block:

    φ(π) = b·π − constant + Σ max {d·p : p a member of the block},    d = −(cost + Aᵀπ),

and −φ(π) is a bound. φ is convex, with one component a block, and each member is one of its linearisations. So this is
a problem like any other, with a relaxation of its own. A variable in no block is its own, with its bounds as members.

It only suggests prices. Bounds are proved in the job's own variables, and the restricted master finishes the job.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.methods.auto.smoothed_bundle import SmoothedBundle
from solvers.methods.base import Trial
from solvers.problem.arrays import Json, Matrix, Vector, compact, stack
from solvers.problem.cuts import Cuts
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.support import Support
from solvers.relaxation.relaxation import Relaxation

LEAST_ROWS = 10  # with fewer, the restricted master's own prices need fewer calls
GAP_SHARE = 0.5  # of the job's allowed gap, to which the dual is solved
HOPELESS = 1e4  # a bound this many times any member's cost suggests that no mixture is feasible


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
        self._has_members = False  # whether those of earlier runs of the job are among its cuts
        self.prices: Vector | None = None  # those of the round under way
        self.is_finished = False

    def propose(self, rng: np.random.Generator) -> Vector | None:
        """The direction to price in, over all the job's variables. None once the dual has nothing more to give."""
        self._recall_members()
        proposal = None if self.is_finished else self._bundle.propose(rng)
        self.prices = None if proposal is None else self._relaxation.problem.admit(proposal)
        self.is_finished = self.prices is None
        return None if self.prices is None else self._direction(self.prices)

    def observe(self) -> float:
        """Learn from the best members at the round's prices. Returns the bound that they give."""
        relaxation, prices = self._relaxation, self.prices
        assert prices is not None
        predicted, previous = relaxation.model.value(prices), relaxation.upper_bound
        direction = self._direction(prices)
        best = [block.furthest(direction[block.oracle.variables])[None] for block in self._blocks]
        self._add(best, direction)
        value = relaxation.model.value(prices)
        relaxation.offer(prices, value)
        self._bundle.observe(Trial(prices, value, predicted, previous, proposed=True))
        costs = (
            abs(self._problem.cost[block.oracle.variables]) @ abs(member[0])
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

    def _recall_members(self) -> None:
        if not self._has_members and all(block.members for block in self._blocks):
            self._add([block.points for block in self._blocks], -self._problem.cost)
            self._has_members = True

    def _add(self, members: list[Vector], direction: Vector) -> None:
        """Each member p gives θ ≥ −cost·p − (A·p)·π. Each loose variable gives that for its better bound."""
        problem, loose = self._problem, self._loose
        ends = np.array([problem.lower[loose], problem.upper[loose]])
        better, other = np.where(direction[loose] > 0, ends[::-1], ends)
        at_bound = np.where(np.isfinite(better), better, np.where(np.isfinite(other), other, 0.0))
        points: Matrix = sparse.block_diag([*members, sparse.diags_array(at_bound)], format="csr")
        order = np.concatenate([*(block.oracle.variables for block in self._blocks), loose])
        component = np.repeat(np.arange(len(members) + len(loose)), [*map(len, members), *[1] * len(loose)])
        unlabelled = np.zeros(len(component), int)
        slopes, b = compact(-points @ self._rows[:, order].T), points @ problem.cost[order]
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
