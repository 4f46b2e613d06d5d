"""Ways to choose a point, shared by the methods and by the loop's fallbacks."""

import numpy as np

from solvers.problem.arrays import Vector
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.projection import project

AIM = 0.95  # the share of the allowed gap at which last steps aim; the rest is left for rounding


def weighted_center(known: Relaxation, start: Vector | None = None, weight: float | None = None) -> Vector | None:
    """The analytic centre of the points that may still beat the best one.

    `weight` is that of the row "objective ≤ best", by default half the number of other rows. For a function the row is
    θ ≤ best, on the model's epigraph.
    """
    region, start = known.region, known.near if start is None else start
    if known.best is None or not len(known.model.offsets):
        return analytic_center(region, start)
    weight = (len(region.b) + 2 * len(start)) / 2 if weight is None else weight
    if not known.problem.functions:
        return analytic_center(known.below(known.upper), start, np.append(np.ones(len(region.b)), weight))
    if not 0 < known.gap < np.inf:
        return None
    epigraph = region.lifted(known.model.slopes, known.model.offsets, known.floor - known.gap, known.upper + known.gap)
    epigraph = epigraph.cut(np.eye(1, len(start) + 1, len(start)), np.array([known.upper]))
    weights = np.append(np.ones(len(epigraph.b) - 1), weight)
    center = analytic_center(epigraph, np.append(start, known.upper), weights)
    return None if center is None else center[:-1]


def nearest(known: Relaxation, x: Vector) -> Vector | None:
    """The point of the region nearest to x; or, when there are too many variables for a QP, a central one."""
    projection = project(x, known.region)
    return projection.x if projection else weighted_center(known, x)


def drawn_inside(known: Relaxation, x: Vector | None, rejections: int) -> Vector | None:
    """x, moved towards the centre after rejections: a curved set accepts no point on the boundary of its cuts."""
    if x is None or not rejections or (center := weighted_center(known, x)) is None:
        return x
    return np.asarray(center + 0.5**rejections * (x - center))
