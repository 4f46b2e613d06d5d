"""The box in which methods search. Where the caller's is open or huge, it is invented and grows on demand.

It steers the search only: no bound is ever proved over it.
"""

import numpy as np

from solvers.problem.arrays import Vector, or_one
from solvers.problem.problem import Problem

HORIZON, GROWTH = 1e13, 10.0


class SearchBox:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._open = problem.is_open
        self.anchor = np.clip(self._natural_start(), problem.lower, problem.upper)
        scale = abs(self.anchor[self._open]).max(initial=1.0)
        sides = abs(np.concatenate([problem.lower, problem.upper]))
        self.horizon = max(HORIZON, 1e3 * scale, 2 * sides[np.isfinite(sides)].max(initial=0.0))
        self.resize(GROWTH * scale)
        self.first_widths = or_one(self.upper - self.lower)

    def resize(self, reach: float) -> None:
        problem, self.reach = self._problem, reach
        self.lower = np.where(self._open, np.maximum(problem.lower, self.anchor - reach), problem.lower)
        self.upper = np.where(self._open, np.minimum(problem.upper, self.anchor + reach), problem.upper)
        self.is_invented = bool((self.lower > problem.lower).any() or (self.upper < problem.upper).any())

    def grow(self) -> bool:
        if not self.is_invented or self.reach >= self.horizon:
            return False
        self.resize(GROWTH * self.reach)
        return True

    def contains(self, x: Vector) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def within_horizon(self, start: Vector, x: Vector) -> Vector:
        """x, or the point on the way there from `start` beyond which the box would never grow."""
        outwards = abs(x - self.anchor) > self.horizon
        room = self.horizon - np.sign(x - start) * (start - self.anchor)
        return start + (room / abs(x - start))[outwards].min() * (x - start) if outwards.any() else x

    def confines(self, x: Vector) -> bool:
        """Whether x is more than half-way to an invented face."""
        if not self.is_invented:
            return False
        below = (self.lower > self._problem.lower) & (x < self.anchor - self.reach / 2)
        above = (self.upper < self._problem.upper) & (x > self.anchor + self.reach / 2)
        return bool((below | above).any())

    def _natural_start(self) -> Vector:
        problem = self._problem
        for point in (problem.start, problem.interior_point):
            if point is not None:
                return point
        middle = (np.where(self._open, 0.0, problem.lower) + np.where(self._open, 0.0, problem.upper)) / 2
        inside = (problem.lower < problem.center) & (problem.center < problem.upper)
        return np.where(self._open | inside, problem.center, middle)
