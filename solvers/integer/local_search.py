"""A compass search for a better plan, where exact values give no cuts. It proves nothing.

The *linking* variables are those that a relaxed oracle sees. Each is taken for a resource, of which *more* is the
direction that the oracles' cuts favour; a relaxed subproblem makes do with less than a true one. The moves are

    more of them all, or of one;    less of them all, or of one;    less of one, made up for by the cheapest other.

The master then chooses the variables that no oracle sees. A move that gains is made again, and when none does the
steps are halved.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers.integer.master import IntegerMaster
from solvers.integer.mixed_integer import Effort
from solvers.integer.relaxation import IntegerRelaxation
from solvers.problem.arrays import Json, Vector, or_one, row_sizes
from solvers.relaxation.relaxation import Relaxation

HALVINGS = 6
NODES = 100  # for the master to complete a point


class LocalSearch:
    def __init__(self, relaxation: IntegerRelaxation, continuous: Relaxation) -> None:
        self._relaxation, self._problem = relaxation, relaxation.problem
        self._master = IntegerMaster(relaxation, continuous)  # not the job's, which excludes assignments
        problem = self._problem
        self._is_linking, self._is_seen = np.zeros((2, problem.dimension), bool)
        for oracle in problem.oracles:
            self._is_seen[oracle.variables] = True
            self._is_linking[oracle.variables] |= oracle.relaxed
        self._movable = np.flatnonzero(self._is_linking & (problem.lower < problem.upper))
        self.centre: Vector | None = None
        self._halvings = self._move = self._failures = 0

    def points(self) -> Iterator[Vector]:
        """Each is to be tried before the next is taken."""
        moves = 3 * (len(self._movable) + 1)
        while self._halvings <= HALVINGS:
            best = self._relaxation.incumbent
            if best is not None and (self.centre is None or (best != self.centre).any()):
                self.centre, self._move, self._failures = best, max(self._move - 1, 0), 0
            if self.centre is None:
                return
            if self._failures >= moves:
                self._halvings, self._move, self._failures = self._halvings + 1, 0, 0
                continue
            step = self._step(self.centre, self._move % moves)
            self._move, self._failures = self._move + 1, self._failures + 1
            if (x := self._completed(self.centre, step)) is not None:
                yield x
        self._halvings = 0

    def state(self) -> dict[str, Any]:
        return {"centre": self.centre, "place": [self._halvings, self._move, self._failures]}

    def restore(self, state: Json) -> None:
        self.centre = None if state["centre"] is None else np.array(state["centre"], float)
        self._halvings, self._move, self._failures = state["place"]

    def _step(self, centre: Vector, move: int) -> Vector:
        problem, cuts, movable = self._problem, self._relaxation.cuts, self._movable
        slopes, widths = cuts.a.T @ (1 / or_one(row_sizes(cuts.a))), problem.upper - problem.lower
        typical = np.maximum(abs(centre), max(abs(centre[movable]).mean(), 1.0))
        sizes, more = np.minimum(widths, typical) / 2**self._halvings, np.where(slopes > 0, -1.0, 1.0)
        sizes[problem.integer] = np.ceil(sizes[problem.integer])
        sort, place = divmod(move, len(movable) + 1)
        chosen, step = movable if place == 0 else movable[[place - 1]], np.zeros(problem.dimension)
        step[chosen] = (more if sort == 0 else -more)[chosen] * sizes[chosen]
        step = np.clip(centre + step, problem.lower, problem.upper) - centre
        if sort < 2:
            return step
        prices = problem.cost * more / abs(slopes)
        has_room = np.where(more > 0, centre < problem.upper, centre > problem.lower)
        cheaper = movable[(has_room & (slopes != 0) & (prices < prices[chosen].min()))[movable]]
        if not len(cheaper):
            return 0 * step
        other = cheaper[prices[cheaper].argmin()]
        step[other] = -(slopes @ step) / slopes[other]
        step[problem.integer] = np.round(step[problem.integer])
        return step

    def _completed(self, centre: Vector, step: Vector) -> Vector | None:
        """The moved point, within the constraints. If they demand it, the other linking variables give way."""
        problem = self._problem
        x: Vector = np.clip(centre + step, problem.lower, problem.upper)
        x[problem.integer] = np.clip(x, np.ceil(problem.lower), np.floor(problem.upper))[problem.integer]
        if np.array_equal(x, centre):
            return None
        if self._is_seen.all() and problem.admit(x) is not None:
            return x
        for is_held in (self._is_seen, step != 0):
            box = np.where(is_held, x, problem.lower), np.where(is_held, x, problem.upper)
            for point in self._master.solve(box, Effort(nodes=NODES), lambda _: None).points[:1]:
                return problem.admit(point)
        return None
