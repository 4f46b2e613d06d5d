"""The box in which methods search, and all that is known of missing bounds. Other code asks here.

A variable is *open* if its bounds are so far apart that one of them must stand for none. On those variables the box is
*invented*: it spans `reach` either way from the start, within the caller's bounds. It grows tenfold whenever a face of
its own stands in the way, up to the *horizon*. A problem that still improves out there is unbounded.

The box steers the search only: no bound is ever proved over it.
"""

import numpy as np

from solvers.problem.arrays import Vector, or_one
from solvers.problem.problem import Problem

WIDEST_REAL = 1e7  # bounds further apart than this probably stand for infinity
HORIZON, GROWTH = 1e13, 10.0
NEAR_HORIZON = 1e-4  # of the way there, where a real solver may already have lost its accuracy


class SearchBox:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.is_open: Vector = problem.upper - problem.lower > WIDEST_REAL
        self.anchor = np.clip(self._natural_start(), problem.lower, problem.upper)
        scale = self.size(self.anchor)
        sides = abs(np.concatenate([problem.lower, problem.upper]))
        self.horizon = max(HORIZON, 1e3 * scale, 2 * sides[np.isfinite(sides)].max(initial=0.0))
        self.resize(GROWTH * scale)
        self.first_widths = or_one(self.upper - self.lower)
        self.earlier_upper: float | None = None  # the incumbent's value, before a better one last made the box grow

    def resize(self, reach: float) -> None:
        problem, self.reach = self._problem, reach
        self.lower = np.where(self.is_open, np.maximum(problem.lower, self.anchor - reach), problem.lower)
        self.upper = np.where(self.is_open, np.minimum(problem.upper, self.anchor + reach), problem.upper)
        self._invented_below, self._invented_above = self.lower > problem.lower, self.upper < problem.upper
        self.is_invented = bool((self._invented_below | self._invented_above).any())

    @property
    def at_horizon(self) -> bool:
        return self.reach >= self.horizon

    def is_near_horizon(self, x: Vector) -> bool:
        return bool(abs(x - self.anchor).max() > NEAR_HORIZON * self.horizon)

    def runs_off(self, slope: Vector) -> Vector:
        """The variables on which going downhill meets an invented face, or a bound that stands for none."""
        problem = self._problem
        distance = np.where(slope > 0, self.anchor - problem.lower, problem.upper - self.anchor)
        invented = np.where(slope > 0, self._invented_below, self._invented_above)
        return np.asarray(invented | (self.is_open & (distance > WIDEST_REAL / 2)))

    def size(self, x: Vector) -> float:
        """Of x's open variables, and at least 1."""
        return float(abs(x[self.is_open]).max(initial=1.0))

    def grow(self) -> bool:
        if not self.is_invented or self.at_horizon:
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
        below = self._invented_below & (x < self.anchor - self.reach / 2)
        above = self._invented_above & (x > self.anchor + self.reach / 2)
        return bool((below | above).any())

    def _natural_start(self) -> Vector:
        problem = self._problem
        for point in (problem.start, problem.interior_point):
            if point is not None:
                return point
        middle = (np.where(self.is_open, 0.0, problem.lower) + np.where(self.is_open, 0.0, problem.upper)) / 2
        inside = (problem.lower < problem.center) & (problem.center < problem.upper)
        return np.where(self.is_open | inside, problem.center, middle)
