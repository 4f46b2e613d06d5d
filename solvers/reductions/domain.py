"""Where a reduction may send queries of its own: within the bounds and constraints on its oracle's variables.

Equations leave only some variables free. The others follow them: x = x₀ + axes·(x − x₀)[free].
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from solvers.problem.arrays import Vector, stack, to_dense
from solvers.problem.problem import Problem
from solvers.relaxation.search_box import SearchBox
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.dual_projection import nearest_point
from solvers.subproblems.frame import hull
from solvers.subproblems.interior import flattened
from solvers.subproblems.region import Region


class Domain:
    def __init__(self, problem: Problem, variables: Vector) -> None:
        self._region = _own_region(problem, variables)
        # A centre needs a box, and one that is invented must be known to hold a feasible point.
        box = SearchBox(problem)
        near = self.nearest(box.anchor[variables])
        near = box.anchor[variables] if near is None else near
        reach = np.where(box.is_open[variables], box.reach + abs(near), np.inf)
        lower, upper = np.maximum(self._region.lower, near - reach), np.minimum(self._region.upper, near + reach)
        region = replace(self._region, lower=lower, upper=upper)
        region = flattened(region, near) if len(region.b) + len(region.targets) else region
        center = analytic_center(region, near)
        frame, fixed = hull(region, near if center is None else center), region.lower == region.upper

        self.center = frame.origin  # strictly inside every inequality
        self.lower = np.where(fixed, region.lower, self._region.lower)
        self.upper = np.where(fixed, region.upper, self._region.upper)
        self.free = np.flatnonzero(~fixed)
        if frame.dimension < len(self.free):
            pivots = linalg.qr((frame.axes / region.widths[:, None]).T, mode="r", pivoting=True)[1]
            self.free = np.sort(pivots[: frame.dimension])
        self.axes = np.linalg.solve(frame.axes[self.free].T, frame.axes.T).T
        self._moving = self.axes.any(axis=1)
        varies = abs(region.a @ frame.axes).sum(axis=1) > 1e-12 * (abs(region.a) @ region.widths)
        self._a, self._b = region.a[varies], region.b[varies]

    def slacks(self, x: Vector) -> Vector:
        return np.concatenate([self._b - self._a @ x, (self.upper - x)[self._moving], (x - self.lower)[self._moving]])

    def contains(self, x: Vector) -> bool:
        """For a point that satisfies the equations."""
        return bool((self.slacks(x) >= 0).all())

    def clip(self, x: Vector) -> Vector:
        return np.asarray(np.clip(x, self.lower, self.upper))

    def nearest(self, x: Vector) -> Vector | None:
        return nearest_point(x, self._region)

    def with_room(self, x: Vector, steps: Vector) -> tuple[Vector, float]:
        """x, moved towards the centre until each step (a row) stays inside, and the share of their length that fits."""
        moving = steps[:, self._moving]
        needed = 1.01 * np.concatenate([steps @ self._a.T, moving, -moving], axis=1).max(axis=0, initial=0.0)
        here, there = self.slacks(x), self.slacks(self.center)
        share = float(np.min(0.5 * there[needed > 0] / needed[needed > 0], initial=1.0))
        short = (here < share * needed) & (needed > 0)
        pull = np.max((share * needed[short] - here[short]) / (there[short] - here[short]), initial=0.0)
        return x + pull * (self.center - x), share


def _own_region(problem: Problem, variables: Vector) -> Region:
    """The bounds on those variables, which may be infinite, and the constraints that involve no others."""
    others = np.setdiff1d(np.arange(problem.dimension), variables)
    own = np.flatnonzero(abs(problem.rows[:, others]).sum(axis=1) == 0)
    rows, low, high = to_dense(problem.rows[own][:, variables]), problem.row_lower[own], problem.row_upper[own]
    above, below, equal = np.isfinite(high) & (low != high), np.isfinite(low) & (low != high), low == high
    a, b = stack([rows[above], -rows[below]]), np.append(high[above], -low[below])
    return Region(problem.lower[variables], problem.upper[variables], a, b, rows[equal], high[equal])
