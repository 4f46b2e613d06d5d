"""The step for a small program with one θ or none, as a projection by the active-set solver, which has little overhead.

That solver needs curvature in θ too. So the cost moves into the rows, which leaves θ at about −1, and the point
projected lies far below that, where distance is nearly linear:

    (θ + depth)² / (2·depth) = constant + θ + θ² / (2·depth)
"""

from dataclasses import replace

import numpy as np

from solvers.problem.arrays import to_dense
from solvers.problem.cuts import SET
from solvers.subproblems.projection import project
from solvers.subproblems.proximal.program import Program, Solution

DEPTH = 50.0  # in expected gains


def solve(program: Program) -> Solution | None:
    n, lines = len(program.cost), program.component != SET
    region = program.region.with_rows(to_dense(program.region.a) + lines[:, None] * program.cost, program.region.b)
    if program.level is not None:
        region = region.with_rows(region.a, region.b + lines * program.level)
        point, units = np.zeros(n), np.ones(n)
        region = region if program.components else region.cut(program.cost[None], np.array([program.level]))
    elif program.components:
        region = replace(program, region=region).lifted()
        point, units = np.append(np.zeros(n), -DEPTH), np.append(np.ones(n), np.sqrt(DEPTH))
    else:
        point, units = -program.cost, np.ones(n)
    if (projection := project(point, region, units)) is None:
        return None
    duals = projection.duals[: len(lines)]
    total = duals[lines].sum() or 1.0  # which the curvature in θ keeps from being exactly 1
    return Solution(projection.x[:n], duals / total, projection.equation_duals / total)
