"""Ways to choose a point, shared by the methods and by the loop's fallbacks."""

import numpy as np

from solvers.problem.arrays import Vector
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems import proximal
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.projection import project
from solvers.subproblems.region import Region

DENSE_PROJECTION = 300  # variables, beyond which the active-set solver is the slower
AIM = 0.95  # the share of the allowed gap at which last steps aim; the rest is left for rounding


def weighted_center(relaxation: Relaxation, start: Vector | None = None, weight: float | None = None) -> Vector | None:
    """The analytic centre of the points that may still beat the best one.

    `weight` is that of the row "objective ≤ best", by default half the number of other rows. For a function the row is
    θ ≤ best, on the model's epigraph.
    """
    region, start = relaxation.region, relaxation.near if start is None else start
    relaxation.model.refine(start)
    if relaxation.incumbent is None or not len(relaxation.model.offsets):
        return analytic_center(region, start)
    weight = (len(region.b) + 2 * len(start)) / 2 if weight is None else weight
    if not relaxation.problem.functions:
        return analytic_center(
            relaxation.below(relaxation.upper_bound), start, np.append(np.ones(len(region.b)), weight)
        )
    if not 0 < relaxation.gap < np.inf:
        return None
    epigraph = region.lifted(
        relaxation.model.slopes,
        relaxation.model.offsets,
        relaxation.box_bound - relaxation.gap,
        relaxation.upper_bound + relaxation.gap,
    )
    epigraph = epigraph.cut(np.eye(1, len(start) + 1, len(start)), np.array([relaxation.upper_bound]))
    weights = np.append(np.ones(len(epigraph.b) - 1), weight)
    center = analytic_center(epigraph, np.append(start, relaxation.upper_bound), weights)
    return None if center is None else center[:-1]


def nearest(relaxation: Relaxation, x: Vector) -> Vector | None:
    """The point of the region nearest to x; or, failing that, a central one."""
    point = projection_onto(relaxation.region, x)
    return weighted_center(relaxation, x) if point is None else point


def projection_onto(region: Region, x: Vector) -> Vector | None:
    if len(x) > DENSE_PROJECTION:
        return proximal.nearest(x, region)
    return projection.x if (projection := project(x, region)) else None


def feasible_near(relaxation: Relaxation, x: Vector) -> Vector:
    """`nearest`, as a query; or the incumbent, if that fails."""
    moved = nearest(relaxation, x)
    admitted = None if moved is None else relaxation.problem.admit(moved)
    return relaxation.near if admitted is None else admitted


def random_point(relaxation: Relaxation, rng: np.random.Generator) -> Vector:
    return feasible_near(relaxation, rng.uniform(relaxation.region.lower, relaxation.region.upper))


def drawn_inside(relaxation: Relaxation, x: Vector | None, rejections: int) -> Vector | None:
    """x, moved towards the centre after rejections: a curved set accepts no point on the boundary of its cuts."""
    if x is None or not rejections or (center := weighted_center(relaxation, x)) is None:
        return x
    return np.asarray(center + 0.5**rejections * (x - center))
