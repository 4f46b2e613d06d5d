"""Frank–Wolfe over the cone of valid inequalities (Dadush, Hojny, Huiberts and Weltge).

In coordinates x = origin + units∘u, write each known inequality a·u ≤ b, "objective ≤ best" among them, as the unit
vector v along (a, b). Add (0, 1), which says 0 ≤ 1. The point p of least norm in their convex hull has v·p ≥ ‖p‖² for
every v, and v·p > 0 says that

    u = −p[:-1] / p[-1]

satisfies that inequality strictly. So u is the query. Its answer is a new v with v·p ≤ 0, and a line search towards v
adds at least 1 to 1/‖p‖²: after t rounds, ‖p‖² ≤ 1/(t + 1). At p = 0 the inequalities combine into 0 ≤ 0, and no
better point is left. The fully corrective step finds the least p afresh; the cheap one makes line searches alone.

A small p drowns in rounding. By then the region is small too, so the coordinates zoom in on it and p starts again:
the origin moves to its analytic centre, and each variable's unit follows the room that it has there.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from solvers.methods.base import Method, memory, option
from solvers.problem.arrays import Vector, row_norms
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.frame import Polytope, hull
from solvers.subproblems.region import Region

FIRST_RADIUS = 0.3  # of the distance to the box's farthest corner; any share converges, and this one saves calls
SMALLEST_NORM, NORM_AFTER_ZOOM = 1e-4, 1e-2
MOST_LINE_SEARCHES = 200  # for one query; in a thin region they zigzag, and one corrective step is cheaper
ACTIVE_AT_LOWER_SIDE = 3  # in the QP solver's code


@dataclass
class FrankWolfe(Method):
    """Query the point given by the shortest convex combination of the known inequalities."""

    name = "frank_wolfe"
    max_dimension = 1000  # the QP is dense

    step: str = option(
        "corrective",
        "'corrective' solves a QP for each query. 'line_search' does so only when line searches fail, and needs "
        "more calls.",
        among=("corrective", "line_search"),
    )
    origin: Vector = memory()
    units: Vector = memory()
    reach: float | None = memory()  # of the search box that they were chosen for
    p: Vector | None = memory()

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation, box = self.relaxation, self.relaxation.box
        region = relaxation.below(relaxation.upper_bound)
        if self.reach != box.reach:
            radius = np.linalg.norm(np.maximum(box.upper - box.anchor, box.anchor - box.lower) / region.widths)
            self.origin, self.units = box.anchor, FIRST_RADIUS * radius * region.widths
            self.reach, self.p = box.reach, None
        if (x := self._query(region)) is None and self._zoom(region):
            return self._query(region)
        return x

    def _query(self, region: Region) -> Vector | None:
        frame = hull(region, self.origin, self.units)
        vectors = as_vectors(frame.polytope(region))
        last = self.p if self.p is not None and len(self.p) == vectors.shape[1] else vectors[-1]
        p = line_searches(vectors, last) if self.step == "line_search" else None
        self.p = p = least_norm(vectors, last) if p is None else p
        return None if p is None or p @ p < SMALLEST_NORM**2 else frame.point(-p[:-1] / p[-1])

    def _zoom(self, region: Region) -> bool:
        if (center := analytic_center(region, self.relaxation.near)) is None:
            return False
        frame = hull(region, center)
        normals, slacks = frame.polytope(region)
        if not len(slacks) or not (slacks > 0).all():
            return False
        rates = row_norms(frame.axes @ normals.T / slacks) / region.widths  # at which each variable uses up slack
        room = region.widths / np.where(rates > 0, rates, rates.max())
        self.origin, self.units, self.p = center, room / NORM_AFTER_ZOOM, None
        return True


def as_vectors(polytope: Polytope) -> Vector:
    """A unit row along (a, b) for each inequality, and then (0, 1)."""
    d = polytope.normals.shape[1]
    vectors = np.vstack([np.column_stack(polytope), np.eye(1, d + 1, d)])
    return np.asarray(vectors / row_norms(vectors)[:, None])


def least_norm(vectors: Vector, guess: Vector) -> Vector | None:
    """The shortest point of the rows' convex hull, or None if that seems to be 0.

    It is q / ‖q‖² for the shortest q with vectors·q ≥ 1. The QP starts from the rows that hold `guess` up.
    """
    count, size = vectors.shape
    holding = abs(vectors @ guess / (guess @ guess) - 1) < 1e-6
    program = np.eye(size), np.zeros(size), vectors, np.full(count, 1e30), np.ones(count)
    for active in (holding, np.zeros(count, bool)):
        sense = (ACTIVE_AT_LOWER_SIDE * active).astype(np.intc)
        q, _, flag, _ = daqp.solve(*program, sense, iter_limit=100 + 10 * count)
        if flag > 0 and (vectors @ q).min() > 0.5:
            return np.asarray(q / (q @ q))
    return None


def line_searches(vectors: Vector, p: Vector) -> Vector | None:
    """Move p to the shortest point between it and the most violated row, until its query satisfies them all."""
    for _ in range(MOST_LINE_SEARCHES):
        margins = vectors @ p
        if margins.min() > 0.01 * (p @ p):
            return p
        towards = vectors[margins.argmin()] - p
        p = p - (p @ towards) / (towards @ towards) * towards
    return None
