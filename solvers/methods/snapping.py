"""Moving values that are nearly on their bounds onto them.

Centres and interior-point steps stay strictly inside the box, so a variable that is 0 at the optimum comes out as 4e-8.
Such values are fixed at their bounds, and the others move as little as keeps the constraints and the sets' cuts.
"""

from dataclasses import replace

import numpy as np

from solvers.methods.steps import projection_onto
from solvers.problem.arrays import Vector
from solvers.relaxation.relaxation import Relaxation

# Of a variable's size. A small value may be needed after all, and then only the smaller ones are moved.
NEARLY = (1e-5, 1e-7, 1e-9)


def snapped(relaxation: Relaxation, x: Vector, most_rise: float) -> Vector:
    """x itself if there is nothing to move, or if moving would raise the model by more than `most_rise`."""
    problem, model = relaxation.problem, relaxation.model
    bound = np.where(x - problem.lower <= problem.upper - x, problem.lower, problem.upper)
    distance, size = abs(x - bound), np.minimum(problem.upper - problem.lower, abs(x).max(initial=1.0))
    distance[problem.integer] = 0.0
    tried = 0
    for share in NEARLY:
        is_near = distance <= share * size
        if (count := int(np.count_nonzero(distance[is_near]))) in (0, tried):
            continue
        moved, tried = _with_fixed(relaxation, np.where(is_near & (distance > 0), bound, x), is_near), count
        if moved is not None and model.value(moved) <= model.value(x) + most_rise:
            return moved
    return x


def _with_fixed(relaxation: Relaxation, x: Vector, fixed: Vector) -> Vector | None:
    problem, region = relaxation.problem, relaxation.region
    if problem.admit(x) is not None and region.depth(x) <= 1e-9:
        return x
    lower, upper = np.minimum(region.lower, x), np.maximum(region.upper, x)  # x may be beyond the search box
    face = replace(region, lower=np.where(fixed, x, lower), upper=np.where(fixed, x, upper))
    moved = projection_onto(face, x)
    return None if moved is None or region.depth(moved) > 1e-9 else problem.admit(moved)
