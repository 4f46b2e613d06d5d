"""Pricing within a dive. The oracles know nothing of its limits, which reach them only through the directions."""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.elastic_master import Optimum
from solvers.columns.nodes import Node, Room
from solvers.columns.pool import ColumnPool
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

LEAST_GAIN = 1e-7  # of a column's terms
NOISE = 0.05


class NodePricing:
    def __init__(self, examiner: Examiner, pool: ColumnPool) -> None:
        self._examiner, self._pool = examiner, pool
        # For each oracle in the round: what direction·p must pass to help, and what a unit more would take off the LP.
        self._stakes: list[tuple[int, float, float]] = []
        self._value: float | None = None  # the LP's, if the round asks every oracle that could lower it

    def aim(self, node: Node, optimum: Optimum, lower: Vector, room: Room, rng: np.random.Generator) -> bool:
        """Plan a round, unless nobody has a new question. Those that last helped are asked until they no longer do."""
        pool, count = self._pool, len(self._pool.sets)
        prices, thresholds = np.split(optimum.duals, [-count])
        direction, closed = -(pool.cost + prices @ pool.forms), room.closed_entries()
        owners, members = pool.owners[pool.is_member], pool.is_member
        fixed, used = (np.bincount(owners, z[members], count) for z in (lower, optimum.z))
        has_rays = np.isin(np.arange(count), pool.owners[~members])
        free = np.minimum(pool.most, used + 1) - fixed
        reduced = pool.program.cost + optimum.duals @ pool.program.rows
        is_blocked = np.isin(np.arange(count), pool.owners[reduced < -1e-6 * abs(pool.program.cost).max()])

        self._stakes = []
        for index in np.flatnonzero((free > 0) | has_rays).tolist() if node.gainers is None else node.gainers:
            reduction, own = pool.sets[index], slice(pool.starts[index], pool.starts[index + 1])
            aimed = direction[own]
            if is_blocked[index]:
                aimed = aimed + NOISE * (abs(aimed) + 0.1 * abs(aimed).mean()) * rng.normal(size=len(aimed))
            aimed = np.where(closed[own], -abs(aimed).sum(), aimed)
            aimed = reduction.tilted_from_rays(aimed) if reduction.rays else aimed
            scale = reduction.scale_for(aimed)
            if aimed.any() and not pool.was_asked(index, scale * aimed):
                reduction.plan = {"direction": scale * aimed + 0.0}
                self._stakes.append((index, float(scale * thresholds[index]), float(free[index] / scale)))
        self._value = optimum.value if node.gainers is None else None
        return bool(self._stakes)

    def ask(self, node: Node, x: Vector) -> Dialogue[None]:
        pool, problem, known = self._pool, self._examiner.problem, len(self._pool)
        yield from self._examiner.examine([problem.oracles[index] for index, _, _ in self._stakes], x)
        gainers, fall = [], 0.0
        for index, threshold, worth in self._stakes:
            direction = np.array(pool.sets[index].plan["direction"])
            gains = [
                np.inf if answer.is_ray else direction @ answer.point - threshold
                for answer in pool.answers_since(known, index)
                if direction @ answer.point - threshold * (not answer.is_ray)
                > LEAST_GAIN * abs(direction) @ abs(answer.point)
            ]
            if gains:
                gainers.append(index)
                fall += max(worth, 1e-300) * max(gains)
        is_exact = all(pool.sets[index].last_inexact is None for index, _, _ in self._stakes)
        if self._value is not None and is_exact:
            node.bound = max(node.bound, self._value - fall + problem.constant)
        node.gainers = gainers if gainers or self._value is not None else None

    def state(self) -> dict[str, Any]:
        return {"stakes": list(map(list, self._stakes)), "value": self._value}

    def restore(self, state: Json) -> None:
        self._stakes, self._value = list(map(tuple, state["stakes"])), state["value"]
