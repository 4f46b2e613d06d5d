"""Pricing within a dive. The oracles know nothing of its limits, which reach them only through the directions."""

from typing import Any, NamedTuple

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.elastic_master import Optimum
from solvers.columns.nodes import Node, Room
from solvers.columns.pool import ColumnPool
from solvers.columns.scatter import blurred
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

LEAST_GAIN = 1e-7  # of a column's terms


class Stake(NamedTuple):
    """What one oracle's answer can do for the LP, in the units of the direction sent."""

    oracle: int
    threshold: float  # a member p helps if direction·p passes this
    worth: float  # about how far the LP's value falls for each unit by which it does


class NodePricing:
    def __init__(self, examiner: Examiner, pool: ColumnPool) -> None:
        self._examiner, self._pool = examiner, pool
        self._stakes: list[Stake] = []
        self._value: float | None = None  # the LP's, if the round asks every oracle that could lower it

    def aim(self, node: Node, optimum: Optimum, room: Room, rng: np.random.Generator) -> bool:
        """Plan a round, unless nobody has a new question. Those that last helped are asked until they no longer do."""
        pool, program = self._pool, self._pool.program
        directions, thresholds = pool.directions(optimum.duals), optimum.duals[-len(pool.sets) :]
        closed = np.split(room.closed_entries(), pool.starts[1:])
        free = np.minimum(pool.most, pool.counts(optimum.z) + 1) - pool.counts(room.lower)
        # An oracle would only repeat a column that the LP wants and the limits forbid.
        is_wanted = program.cost + optimum.duals @ program.rows < -LEAST_GAIN * abs(program.cost).max()
        blocked = set(pool.owners[is_wanted].tolist())

        self._stakes = []
        due = np.flatnonzero((free > 0) | pool.has_rays).tolist() if node.gainers is None else node.gainers
        for index in due:
            direction = blurred(directions[index], rng) if index in blocked else directions[index]
            if scale := pool.aim(index, np.where(closed[index], -abs(direction).sum(), direction)):
                self._stakes.append(Stake(index, float(scale * thresholds[index]), float(free[index] / scale)))
        self._value = optimum.value if node.gainers is None else None
        return bool(self._stakes)

    def ask(self, node: Node, x: Vector) -> Dialogue[None]:
        sets, problem, known = self._pool.sets, self._examiner.problem, len(self._pool)
        yield from self._examiner.examine([problem.oracles[stake.oracle] for stake in self._stakes], x)
        gains = {stake: gain for stake in self._stakes if (gain := self._gain(stake, known))}
        if self._value is not None and all(sets[stake.oracle].last_inexact is None for stake in self._stakes):
            fall = sum(stake.worth * gain if gain < np.inf else gain for stake, gain in gains.items())
            node.bound = max(node.bound, self._value - fall + problem.constant)
        node.gainers = [stake.oracle for stake in gains] if gains or self._value is not None else None

    def state(self) -> dict[str, Any]:
        return {"stakes": list(map(list, self._stakes)), "value": self._value}

    def restore(self, state: Json) -> None:
        self._stakes, self._value = [Stake(*stake) for stake in state["stakes"]], state["value"]

    def _gain(self, stake: Stake, known: int) -> float:
        """Of the oracle's best new column."""
        direction, best = np.array(self._pool.sets[stake.oracle].plan["direction"]), 0.0
        for answer in self._pool.answers_since(known, stake.oracle):
            gain = np.inf if answer.is_ray else float(direction @ answer.point) - stake.threshold
            if gain > max(best, LEAST_GAIN * abs(direction) @ abs(answer.point)):
                best = gain
        return best
