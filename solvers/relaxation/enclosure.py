"""The box around the points that may still beat the best one, by two LPs for each variable."""

from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.linear_program import LinearProgram

MOST_VARIABLES = 200
MARGIN = 0.1  # of the box's width, for the LPs' own errors


class Enclosure(NamedTuple):
    lower: Vector
    upper: Vector
    remotest: Vector  # of the points that touch the box, the furthest from the best


def enclosure(relaxation: Relaxation, variables: Vector) -> Enclosure:
    """For those variables alone. Where an LP fails, the search box's end stands."""
    region, near = (
        relaxation.below(relaxation.upper_bound + relaxation.problem.stop.gap_allowed(relaxation.upper_bound)),
        relaxation.near,
    )
    ends, touching = np.array([region.lower[variables], region.upper[variables]]), [near]
    if len(variables) > MOST_VARIABLES or not relaxation.cuts.size:
        return Enclosure(ends[0], ends[1], near)
    lp = LinearProgram(np.zeros(len(near)), region.lower, region.upper, near, 1e-3 * region.widths)
    lp.add_rows(region.a, region.b - np.inf, region.b)
    lp.add_rows(region.equations, region.targets, region.targets)
    for side, sign in enumerate((1.0, -1.0)):
        for place, variable in enumerate(variables):
            lp.change_cost(sign * np.eye(1, len(near), variable)[0])
            if solution := lp.solve():
                ends[side, place] = solution.z[variable]
                touching.append(solution.z)
    margin = MARGIN * abs(ends[1] - ends[0])
    return Enclosure(
        np.maximum(ends[0] - margin, region.lower[variables]),
        np.minimum(ends[1] + margin, region.upper[variables]),
        max(touching, key=lambda x: float(np.linalg.norm(((x - near) / region.widths)[variables]))),
    )
