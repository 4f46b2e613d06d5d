"""The search for whole plans: diving with limited discrepancy (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa).

A dive rounds up the weight that is nearest to its next whole number, prices again, and goes on until all are whole.
Each rounding leaves behind the other way, in which that weight is rounded down. Later dives start from those: the ones
with the fewest such discrepancies first, and of them the earliest. Between dives, a MIP recombines all their columns.

An oracle can't be told to avoid a member, so the pricing is not exact, and the search proves nothing.
"""

import math
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.best_plan import BestPlan
from solvers.columns.elastic_master import GENTLE, STRICT, ElasticMaster, Optimum
from solvers.columns.node_pricing import NodePricing
from solvers.columns.nodes import Node, Room
from solvers.columns.pool import LOOSE, ColumnPool
from solvers.columns.recombination import recombine
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

WHOLE = 1e-7
MOST_ROUNDS = 30  # at one node
CLOSE_ENOUGH = 1e-4  # of a node's LP value, above its bound
MOST_OPEN, MOST_DIVES = 30, 64
MIP_NODES = 500


class Diving:
    def __init__(self, examiner: Examiner, pool: ColumnPool, best: BestPlan) -> None:
        self._pool, self._best, self._constant = pool, best, examiner.problem.constant
        self._master, self._pricing = ElasticMaster(pool), NodePricing(examiner, pool)
        self._node: Node | None = None
        self._open = [Node(-np.inf)]
        self._dives = 0  # that have ended since a plan last improved
        self._recombined = 0  # the number of columns that the last MIP had
        self._mip_is_due = False

    @property
    def can_go_on(self) -> bool:
        return bool(self._open)

    def relaxed_value(self) -> float:
        """Of the best fractional plan that the pool can make."""
        optimum = self._master.solve(self._pool.program.lower, self._pool.program.upper, STRICT)
        return optimum.value + self._constant if optimum and optimum.is_feasible else np.inf

    def aim(self, may_ask: bool, rng: np.random.Generator) -> bool:
        """Search on until there is something to ask the oracles. False if the search is over."""
        best = self._best
        if self._mip_is_due:
            self.recombine()
        before = best.upper_bound
        while may_ask and not best.gap_is_closed and (node := self._node or self._next_dive()):
            self._node = node
            if self._visit(node, rng):
                return True
            if self._mip_is_due and best.upper_bound == before:  # a new plan is reported first, since a MIP may be slow
                self.recombine()
        self.recombine()
        return False

    def ask(self, x: Vector) -> Dialogue[None]:
        assert self._node is not None
        yield from self._pricing.ask(self._node, x)

    def recombine(self, nodes: int = MIP_NODES) -> None:
        self._mip_is_due = False
        if len(self._pool) == self._recombined or self._best.gap_is_closed:
            return
        self._recombined = len(self._pool) if nodes == MIP_NODES else 0
        for z in recombine(self._pool, self._master, self._best, nodes):
            if self._offer(z):
                return

    def renew_patience(self) -> None:
        self._dives = 0

    def state(self) -> dict[str, Any]:
        return {
            "node": self._node and self._node.state(),
            "open": [node.state() for node in self._open],
            "dives": self._dives,
            "recombined": self._recombined,
            "mip_is_due": self._mip_is_due,
            "pricing": self._pricing.state(),
        }

    def restore(self, state: Json) -> None:
        self._node = state["node"] and Node.restore(state["node"])
        self._open = [Node.restore(node) for node in state["open"]]
        self._dives, self._recombined, self._mip_is_due = state["dives"], state["recombined"], state["mip_is_due"]
        self._pricing.restore(state["pricing"])

    def _next_dive(self) -> Node | None:
        self._open = [node for node in self._open if self._best.may_improve(node.bound)]
        self._open.sort(key=lambda node: (node.discrepancies, len(node.limits)))
        del self._open[MOST_OPEN:]
        return self._open.pop(0) if self._open and self._dives < MOST_DIVES else None

    def _visit(self, node: Node, rng: np.random.Generator) -> bool:
        """Plan a round at the node, and say so; or else take a step."""
        pool, best = self._pool, self._best
        node.bound = max(node.bound, best.proof.bound)
        lower, upper = node.box(pool)
        room = Room(pool, lower, upper)
        upper = np.where(room.fits | ~pool.is_whole[pool.owners], upper, lower)
        optimum = self._master.solve(lower, upper, STRICT if node.is_strict else GENTLE)
        if optimum and self._needs_columns(node, optimum):
            if self._pricing.aim(node, optimum, lower, room, rng):
                node.rounds += 1
                return True
            node.gainers = None if node.gainers else []
        elif not (optimum and optimum.is_feasible) and not node.is_strict and best.may_improve(node.bound):
            node.is_strict, node.gainers, node.rounds = True, None, 0
        elif optimum and optimum.is_feasible and best.may_improve(optimum.value + self._constant):
            self._round(node, optimum.z, room)
        else:
            self._end_dive(failed=True)
        return False

    def _needs_columns(self, node: Node, optimum: Optimum) -> bool:
        best, value = self._best, optimum.value + self._constant
        if node.gainers == [] or node.rounds >= MOST_ROUNDS or not best.may_improve(node.bound):
            return False
        if not (optimum.is_feasible and best.may_improve(value)):
            return True
        return value > best.rounded(node.bound) + CLOSE_ENOUGH * abs(optimum.value) * (not best.step) + 1e-9 * abs(
            value
        )

    def _round(self, node: Node, z: Vector, room: Room) -> None:
        """A variable that no oracle has is rounded to the nearer side, and a weight upwards."""
        integer = self._pool.program.integer
        fractional = integer[abs(z[integer] - np.round(z[integer])) > WHOLE]
        if not len(fractional):
            self._offer(z)
            self._end_dive(failed=False)
            return
        fractions = z[fractional] % 1
        goes_down = (self._pool.owners[fractional] == LOOSE) & (fractions < 0.5)
        chosen = np.where(goes_down, fractions, 1 - fractions).argmin()
        column, below = self._pool.label(fractional[chosen]), float(math.floor(z[fractional[chosen]]))
        ways = [(below + 1, np.inf), (-np.inf, below)]
        first, other = reversed(ways) if goes_down[chosen] else ways
        self._open.append(node.child(column, *other, is_discrepancy=True))
        self._node = node.child(column, *first, is_discrepancy=False)

    def _end_dive(self, failed: bool) -> None:
        self._node = None
        self._dives += 1
        self._mip_is_due = self._dives.bit_count() == 1

    def _offer(self, z: Vector) -> bool:
        """The continuous weights are solved for again, since they must suit the rounded ones exactly."""
        pool, program = self._pool, self._pool.program
        if len(program.integer) < len(z):
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[program.integer] = upper[program.integer] = np.round(z[program.integer])
            if (optimum := self._master.solve(lower, upper, STRICT)) and optimum.is_feasible:
                z = optimum.z
        if is_better := self._best.take(pool.plan(z)):
            self.renew_patience()
        return is_better
