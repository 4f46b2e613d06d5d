"""The proximal and level steps, each solved in the formulation that suits its shape.

few variables, one component             a dense active-set QP                    active_set.py
few cuts, in however many variables      an interior point, in the rows' space    interior_point.py, newton.py
many components, in few variables        the same, with the θ's eliminated
large and sparse                         a sparse interior point                  sparse.py
"""

import numpy as np

from solvers.problem.arrays import Vector, nonzeros, or_one, row_norms, scale_columns, scale_rows
from solvers.problem.cuts import SET
from solvers.subproblems.proximal import active_set, interior_point, sparse
from solvers.subproblems.proximal.program import Program, Solution
from solvers.subproblems.region import Region

__all__ = ["EXACT", "Program", "Solution", "nearest", "solve"]

EXACT = 1e-6  # a duality gap this small beside the gain leaves the step as good as exact
SMALL = 60  # variables
QUICK_FLOPS = 2e7  # a dense iteration with fewer costs little beside Python's own overhead
SPARSE_SHARE = 0.03  # with a smaller share of nonzeros, a sparse factorisation is usually the quicker
MOST_DENSE_ENTRIES = 40_000_000


def solve(program: Program, accuracy: float = EXACT) -> Solution | None:
    """None if the program seems infeasible, or defeats the solvers. A larger `accuracy` asks for a smoothed step."""
    region, n = program.region, len(program.cost)
    rows = len(region.b) + len(region.targets)
    is_small = n <= SMALL and program.components <= 1 and accuracy <= EXACT
    if is_small and (solution := active_set.solve(program)):
        return solution
    solution = None
    is_sparse = nonzeros(region.a) + nonzeros(region.equations) < SPARSE_SHARE * n * rows
    suits_dense = n * rows * min(n, rows) <= QUICK_FLOPS or (not is_sparse and n * rows <= MOST_DENSE_ENTRIES)
    if suits_dense and program.level is None and len(region.b):
        solution = interior_point.solve(program, accuracy)
    if solution is None:
        solution = sparse.solve(program, accuracy)
    return solution if solution and np.isfinite(solution.u).all() else None


def nearest(point: Vector, region: Region) -> Vector | None:
    """The projection onto a large region, in units of its widths: a step with nothing to gain."""
    start = np.clip(point, region.lower, region.upper)
    a, equations = scale_columns(region.a, region.widths), scale_columns(region.equations, region.widths)
    norms, equation_norms = or_one(row_norms(a)), or_one(row_norms(equations))
    b = (region.b - region.a @ start) / norms
    targets = (region.targets - region.equations @ start) / equation_norms
    distance = max(-b.min(initial=0.0), abs(targets).max(initial=0.0))
    if not distance:
        return np.asarray(start)
    units = distance * region.widths
    box = (region.lower - start) / units, (region.upper - start) / units
    rows, equations = scale_rows(a, 1 / norms), scale_rows(equations, 1 / equation_norms)
    scaled = Region(*box, rows, b / distance, equations, targets / distance)
    solution = solve(Program((start - point) / units, scaled, np.full(len(b), SET), components=0))
    return None if solution is None else np.clip(start + units * solution.u, region.lower, region.upper)
