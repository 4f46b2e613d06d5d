"""Diving with limited discrepancy (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa).

A dive rounds up the weight that is nearest to its next whole number, prices again, and goes on until all are whole.
Each rounding leaves behind the other way, in which that weight is rounded down. Later dives start from those: the ones
with the fewest such discrepancies first, and of them the earliest.

An oracle can't be told to avoid a member, so the pricing is not exact, and a dive proves nothing.
"""

import math
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.best_plan import BestPlan
from solvers.columns.elastic_master import ElasticMaster, Optimum
from solvers.columns.node_pricing import NodePricing
from solvers.columns.nodes import Node, Room
from solvers.columns.pool import LOOSE, ColumnPool
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

WHOLE = 1e-7
MOST_ROUNDS = 30  # at one node
CLOSE_ENOUGH = 1e-4  # of a node's LP value, above its bound
MOST_OPEN = 30
DEPTH_A_ROW = 5  # variables with no bounds could be rounded for ever


class Diving:
    def __init__(self, examiner: Examiner, pool: ColumnPool, master: ElasticMaster, best: BestPlan) -> None:
        self._pool, self._master, self._best = pool, master, best
        self._constant, self._pricing = examiner.problem.constant, NodePricing(examiner, pool)
        self._node: Node | None = None
        self._open: list[Node] = []

    @property
    def is_under_way(self) -> bool:
        return self._node is not None

    def restart(self) -> None:
        """Have the next dive start from the top, where new columns may lead it elsewhere."""
        self._open = [Node(-np.inf), *(node for node in self._open if node.limits)]

    def begin(self) -> bool:
        """Start a dive, if any is left that may improve on the best plan."""
        self._open = [node for node in self._open if self._best.may_improve(node.bound)]
        self._node = self._open.pop(0) if self._open else None
        return self.is_under_way

    def aim(self, rng: np.random.Generator) -> bool:
        """Dive on until there is something to ask the oracles. False if the dive ends first."""
        while self._node:
            if self._visit(self._node, rng):
                return True
        return False

    def ask(self, x: Vector) -> Dialogue[None]:
        assert self._node is not None
        yield from self._pricing.ask(self._node, x)

    def state(self) -> dict[str, Any]:
        nodes = {"node": self._node and self._node.state(), "open": [node.state() for node in self._open]}
        return nodes | {"pricing": self._pricing.state()}

    def restore(self, state: Json) -> None:
        self._node, self._open = state["node"] and Node.restore(state["node"]), list(map(Node.restore, state["open"]))
        self._pricing.restore(state["pricing"])

    def _visit(self, node: Node, rng: np.random.Generator) -> bool:
        """Plan a round at the node, and say so; or else take a step."""
        best, room = self._best, Room(self._pool, node)
        node.bound = max(node.bound, best.proof.bound)
        optimum = self._master.solve(room.lower, room.upper, node.is_strict)
        if optimum and self._needs_columns(node, optimum):
            if self._pricing.aim(node, optimum, room, rng):
                node.rounds += 1
                return True
            node.gainers = None if node.gainers else []
        elif not (optimum and optimum.is_feasible) and not node.is_strict and best.may_improve(node.bound):
            node.is_strict, node.gainers, node.rounds = True, None, 0
        elif optimum and optimum.is_feasible and best.may_improve(optimum.value + self._constant):
            self._node = self._rounded(node, optimum.z)
        else:
            self._node = None
        return False

    def _needs_columns(self, node: Node, optimum: Optimum) -> bool:
        best, value = self._best, optimum.value + self._constant
        if node.gainers == [] or node.rounds >= MOST_ROUNDS or not best.may_improve(node.bound):
            return False
        if not (optimum.is_feasible and best.may_improve(value)):
            return True
        return value > best.rounded(node.bound) + (1e-9 if best.step else CLOSE_ENOUGH) * abs(optimum.value)

    def _rounded(self, node: Node, z: Vector) -> Node | None:
        """The next node. A weight is rounded upwards, and a variable that no oracle has to the nearer side."""
        pool, integer = self._pool, self._pool.program.integer
        fractional = integer[abs(z[integer] - np.round(z[integer])) > WHOLE]
        if not len(fractional):
            self._best.take(pool.plan(self._master.settled(z)))
            return None
        if len(node.limits) > DEPTH_A_ROW * (len(pool.program.row_lower) + (pool.owners == LOOSE).sum()):
            return None
        fractions = z[fractional] % 1
        goes_down = (pool.owners[fractional] == LOOSE) & (fractions < 0.5)
        chosen = np.where(goes_down, fractions, 1 - fractions).argmin()
        column, below = pool.label(fractional[chosen]), float(math.floor(z[fractional[chosen]]))
        ways = [(below + 1, np.inf), (-np.inf, below)]
        first, other = reversed(ways) if goes_down[chosen] else ways
        waiting = [*self._open, node.child(column, *other, is_discrepancy=True)]
        self._open = sorted(waiting, key=lambda each: (each.discrepancies, len(each.limits)))[:MOST_OPEN]
        return node.child(column, *first, is_discrepancy=False)
