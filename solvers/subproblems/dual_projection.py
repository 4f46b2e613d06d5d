"""The Euclidean projection onto a region with many variables and few rows, in time linear in the variables.

For multipliers y on the rows, the nearest point of the box is x(y) = clip(z − Aᵀy). The dual function is concave and
piecewise quadratic, with gradient A·x(y) − b and curvature −A·Aᵀ over the variables that are not clipped. Newton's
method on it ends once the clipped ones stop changing.
"""

import daqp
import numpy as np
from scipy.optimize import brentq

from solvers.problem.arrays import Vector, or_one, row_norms, scale_columns, scale_rows, stack, to_dense
from solvers.subproblems.projection import LARGEST_DIMENSION, project
from solvers.subproblems.region import Region

MOST_STEPS = 200
FEW_VARIABLES = 50


def nearest_point(z: Vector, region: Region) -> Vector | None:
    """None when the region seems empty. Its bounds may be infinite."""
    count = len(region.b) + len(region.targets)
    if not count:
        return np.asarray(np.clip(z, region.lower, region.upper))
    if len(z) > FEW_VARIABLES and count < min(len(z), LARGEST_DIMENSION) and (x := _by_newton(z, region)) is not None:
        return x
    projection = project(z, region, np.ones(len(z)))
    return projection and projection.x


def _by_newton(z: Vector, region: Region) -> Vector | None:
    rows, sides = stack([region.a, region.equations]), np.append(region.b, region.targets)
    norms = or_one(row_norms(rows))
    rows, sides, y = scale_rows(rows, 1 / norms), sides / norms, np.zeros(len(sides))
    least, sizes = np.append(np.zeros(len(region.b)), np.full(len(region.targets), -1e30)), abs(rows)

    def point(y: Vector) -> Vector:
        return np.asarray(np.clip(z - y @ rows, region.lower, region.upper))

    def slope(length: float, y: Vector, step: Vector) -> float:
        return float(step @ (rows @ point(y + length * step) - sides))

    for _ in range(MOST_STEPS):
        x = point(y)
        excess = rows @ x - sides
        miss = abs(np.maximum(excess, least - y))
        if (miss <= 1e-11 * (sizes @ abs(x) + abs(sides)) + 1e-300).all():
            return x
        free = scale_columns(rows, 1.0 * ((x > region.lower) & (x < region.upper)))
        curvature, unit = to_dense(free @ free.T) + 1e-9 * np.eye(len(y)), miss.max()
        low, high = np.maximum((least - y) / unit, -1e30), np.full(len(y), 1e30)
        step, _, _, info = daqp.solve(curvature, -excess / unit, np.zeros((0, len(y))), high, low, primal_tol=1e-12)
        step = np.where(info["lam"] != 0, least - y, unit * step)  # the solver meets a bound only roughly
        if slope(1.0, y, step) < 0 < slope(0.0, y, step):
            step *= brentq(slope, 0.0, 1.0, (y, step), xtol=1e-300, rtol=1e-6, disp=False)
        y = np.maximum(y + step, least)
    return None
