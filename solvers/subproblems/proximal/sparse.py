"""The step for a large sparse program, by PIQP's interior-point method."""

import numpy as np
import piqp
from scipy.sparse import csc_matrix, diags_array

from solvers.subproblems.proximal.program import Program, Solution

FEASIBILITY = 1e-9
FARTHEST = 1e20  # PIQP prints a complaint about a row whose side is nearly infinite
MOST_ITERATIONS = 100


def solve(program: Program, accuracy: float) -> Solution | None:
    """`accuracy` is the duality gap at which to stop, as a share of the objective."""
    region, n = program.lifted(), len(program.cost)
    curvature = diags_array(np.append(np.ones(n), np.zeros(program.components)))
    cost = program.lifted_cost * (program.level is None)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = FEASIBILITY
    solver.settings.eps_duality_gap_rel = accuracy
    solver.settings.max_iter = MOST_ITERATIONS
    equations = csc_matrix(region.equations), region.targets
    rows = csc_matrix(region.a), region.b - np.inf, np.minimum(region.b, FARTHEST)
    solver.setup(csc_matrix(curvature), cost, *equations, *rows, region.lower, region.upper)
    if solver.solve() not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED):
        return None
    result = solver.result
    return Solution(np.array(result.x[:n]), np.array(result.z_u[: len(program.component)]), np.array(result.y))
