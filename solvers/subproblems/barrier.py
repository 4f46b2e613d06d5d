"""The weighted analytic centre of a region, by primal-dual Newton steps from any start.

With all inequalities written G·u + s = h, the centre maximises Σ wᵢ log sᵢ. It is where, for some y > 0 and ν,

    G·u + s = h,    E·u = e,    Gᵀy + Eᵀν = 0,    sᵢ yᵢ = wᵢ.

Each step solves the linearised equations in whichever space is smaller: the variables' or the rows'.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.problem.arrays import Matrix, Vector, or_one, row_norms, scale_columns, scale_rows, stack, to_dense
from solvers.subproblems.region import Region

MOST_STEPS = 80
LARGEST_SYSTEM, MOST_DENSE_ENTRIES = 3000, 1_000_000


def analytic_center(
    region: Region,
    start: Vector,
    weights: Vector | None = None,
    box_weight: float = 1.0,
    pull: tuple[Vector, Vector] | None = None,
) -> Vector | None:
    """None when Newton's method finds no interior, or the system is too large.

    `pull` adds a separable quadratic to the barrier, given by its slopes and curvatures at `start`.
    """
    start = np.clip(start, region.lower, region.upper)
    units = region.upper - region.lower
    n, m = len(start), len(region.b)
    if min(n, m + len(region.targets)) > LARGEST_SYSTEM:
        return None

    # In u = (x − start) / units a fixed variable has a zero column, and may stay in the middle of a dummy range.
    dense = n * (m + len(region.targets)) <= MOST_DENSE_ENTRIES
    g, slacks, is_void = _unit_rows(region.a, region.b, start, units, dense)
    e, targets, _ = _unit_rows(region.equations, region.targets, start, units, dense)
    above = np.where(units > 0, (region.upper - start) / region.widths, 0.5)
    below = np.where(units > 0, (start - region.lower) / region.widths, 0.5)
    h = np.concatenate([np.where(is_void, 1.0, slacks), above, below])
    w = np.concatenate([np.ones(m) if weights is None else weights, np.full(2 * n, box_weight)])

    slope, stiffness = (0.0, 0.0) if pull is None else (pull[0] * units, pull[1] * units**2)
    newton = _in_variables(g, e) if n <= m + len(targets) else _in_rows(g, e)
    inside = h > 1e-14
    distances = np.sort(h[:m][inside[:m]])
    typical = distances[len(distances) // 2] if len(distances) else 0.1
    s = np.where(inside, h, np.maximum(-h, min(typical, 0.1)))
    u, y = np.zeros(n), w / s
    for _ in range(MOST_STEPS):
        residual = h - np.concatenate([g @ u, u, -u]) - s
        curvature = y / s
        force = w / s - curvature * residual
        bend = curvature[m : m + n] + curvature[m + n :] + stiffness
        push = force[m + n :] - force[m : m + n] - slope - stiffness * u
        step = newton(curvature[:m], force[:m], bend, push, targets - e @ u)
        if step is None:
            return None
        ds = residual - np.concatenate([g @ step, step, -step])
        dy = (w - y * ds) / s - y
        primal, dual = _step_length(s, ds), _step_length(y, dy)
        u, s, y = u + primal * step, s + primal * ds, y + dual * dy
        if primal == dual == 1 and abs(s * y / w - 1).max() < 0.1:
            x: Vector = np.clip(start + units * u, region.lower, region.upper)
            return x if ((region.a @ x < region.b) | is_void).all() else None
        if not 1e-40 < s.min() <= s.max() < 1e40:
            return None
    return None


def _unit_rows(a: Matrix, b: Vector, start: Vector, units: Vector, dense: bool) -> tuple[Matrix, Vector, Vector]:
    """The rows over u at length 1, their right sides, and which of them have no variable that can move."""
    if not len(b):
        return to_dense(a) if dense else a, b, np.zeros(0, bool)
    rows = scale_columns(a, units)
    rows = to_dense(rows) if dense else rows
    norms = row_norms(rows)
    divisors = or_one(norms)
    return scale_rows(rows, 1 / divisors), (b - a @ start) / divisors, norms == 0


def _step_length(positive: Vector, change: Vector) -> float:
    return 0.95 / max(-float((change / positive).min()), 0.95)


# Solves (Gᵀ·curvature·G + bend)·step + Eᵀν = push − Gᵀ·force and E·step = residual. The box is in `bend` and `push`.
Newton = Callable[[Vector, Vector, Vector, Vector, Vector], Vector | None]


def _in_variables(g: Matrix, e: Matrix) -> Newton:
    e = to_dense(e)

    def newton(curvature: Vector, force: Vector, bend: Vector, push: Vector, residual: Vector) -> Vector | None:
        solve = _gram_solver(scale_rows(g, np.sqrt(curvature)), bend)
        step = solve(push - force @ g)
        if len(residual):
            directions = solve(e.T)
            schur = e @ directions
            size = np.sqrt(or_one(abs(schur.diagonal())))
            if not np.isfinite(schur).all():
                return None
            inverse = np.linalg.pinv(schur / np.outer(size, size), 1e-14) / np.outer(size, size)
            for _ in range(2):
                step = step + directions @ (inverse @ (residual - e @ step))
        return step if np.isfinite(step).all() else None

    return newton


def _in_rows(g: Matrix, e: Matrix) -> Newton:
    rows = stack([g, e])
    columns = rows.T

    def newton(curvature: Vector, force: Vector, bend: Vector, push: Vector, residual: Vector) -> Vector | None:
        step = push / bend
        if not rows.shape[0]:
            return np.asarray(step)
        softness = np.concatenate([1 / curvature, np.zeros(len(residual))])
        solve, wanted = _gram_solver(scale_rows(columns, bend**-0.5), softness), np.append(-force / curvature, residual)
        for _ in range(2):  # the second pass removes what rounding and regularisation left
            y = solve(rows @ step - wanted)
            step, wanted = step - columns @ y / bend, wanted + softness * y
        return step if np.isfinite(step).all() else None

    return newton


def _gram_solver(root: Matrix, diagonal: Vector) -> Callable[[Vector], Vector]:
    """Solves with rootᵀ·root + diag(diagonal), nudged so that redundant equations do no harm."""
    gram = to_dense(root.T @ root)
    if not diagonal.min() > 0:
        diagonal = np.where(diagonal > 0, diagonal, 1e-13 * or_one(gram.diagonal()))
    gram.flat[:: len(gram) + 1] += diagonal
    factor, failed = lapack.dpotrf(gram)
    if failed or (factor.diagonal() ** 2 < 1e-14 * gram.diagonal()).any():
        # Forming the product squared the condition number; a QR factorisation does not.
        factor = np.linalg.qr(np.vstack([to_dense(root), np.diag(np.sqrt(diagonal))]), mode="r")
    return lambda right: lapack.dpotrs(factor, right)[0]
