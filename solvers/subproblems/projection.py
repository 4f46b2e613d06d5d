"""The nearest point of a region, by an active-set QP whose answer is checked."""

from typing import NamedTuple

import daqp
import numpy as np

from solvers.problem.arrays import Vector, or_one, row_norms, scale_columns, stack, to_dense
from solvers.subproblems.region import Region

LARGEST_DIMENSION, MOST_ENTRIES = 3000, 20_000_000  # the QP solver is dense
EQUATION = 5  # the solver's code for one


class Projection(NamedTuple):
    x: Vector
    duals: Vector  # of the region's inequalities, for the objective ½‖(x − point) / units‖²
    equation_duals: Vector


def project(point: Vector, region: Region, units: Vector | None = None) -> Projection | None:
    """Minimise ‖(x − point) / units‖ over the region. None when that seems empty, or the QP fails or is too large."""
    n, m = len(point), len(region.b)
    clipped = np.clip(point, region.lower, region.upper)
    if not len(region.targets) and (region.a @ clipped <= region.b).all():
        return Projection(clipped, np.zeros(m), np.zeros(len(region.targets)))
    if n > LARGEST_DIMENSION or n * (m + len(region.targets)) > MOST_ENTRIES:
        return None

    units = region.widths if units is None else units
    rows = stack([region.a, region.equations])
    room = np.concatenate([region.b, region.targets]) - rows @ point
    rows = to_dense(scale_columns(rows, units * (region.upper > region.lower)))
    norms = or_one(row_norms(rows))
    high = np.concatenate([(region.upper - point) / units, room / norms])
    low = np.concatenate([(region.lower - point) / units, np.full(m, -np.inf), high[n + m :]])
    rows, distance = rows / norms[:, None], max(-high.min(), low.max())
    if distance <= 0:
        return Projection(clipped, np.zeros(m), np.zeros(len(region.targets)))

    # In units of the worst violation, the solver's absolute tolerances become relative ones.
    high, low = np.minimum(high / distance, 1e30), np.maximum(low / distance, -1e30)
    for tolerance, kind in ((1e-10, EQUATION), (1e-7, 0)):  # redundant equations can pass only as ranges
        sense = np.zeros(len(high), np.intc)
        sense[n + m :] = kind
        u, _, flag, info = daqp.solve(
            np.eye(n), np.zeros(n), rows, high, low, sense, primal_tol=tolerance, iter_limit=100 + 10 * len(high)
        )
        activity = np.concatenate([u, rows @ u])
        if flag > 0 and np.maximum(activity - high, low - activity).max() <= 1e-6 * max(1.0, abs(u).max()):
            x = np.clip(point + distance * units * u, region.lower, region.upper)
            duals = distance * info["lam"][n:] / norms
            return Projection(x, np.maximum(duals[:m], 0.0), duals[m:])
    return None
