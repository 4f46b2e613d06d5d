"""The volumetric centre (Vaidya): query the minimiser of V(u) = ½ log det H(u), with H the log barrier's Hessian.

Let A hold the rows aᵢ / slackᵢ, so that H = AᵀA, and factor A = W·R with orthonormal columns in W. Row i's leverage
is σᵢ = ‖Wᵢ‖²; the leverages sum to the dimension d. Then

    ∇V = Aᵀσ,    Q = Aᵀ diag(σ) A,    Q ⪯ ∇²V ⪯ 3Q,

so near the centre the step −(2Q)⁻¹∇V at least halves the error. Rows with a leverage under a threshold are dropped,
which leaves at most d / threshold. Repeating a row does not move this centre far, as it does the analytic one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.methods.base import Method, memory, option
from solvers.problem.arrays import Vector
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.frame import Polytope, hull

MOST_STEPS = 60
CLOSE_ENOUGH = 0.03  # the length of a step in the norm of Q


@dataclass
class Volumetric(Method):
    """Query Vaidya's volumetric centre of the known inequalities. Its calls grow in proportion to the dimension."""

    name = "volumetric"
    max_dimension = 500

    least_leverage: float = option(0.01, "Rows with a smaller leverage score are dropped.", between=(0, 0.25))
    last: Vector | None = memory()

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        region = relaxation.below(relaxation.upper_bound)
        if (inside := analytic_center(region, relaxation.near if self.last is None else self.last)) is None:
            return None
        frame = hull(region, inside)
        if (center := volumetric_center(frame.polytope(region), self.least_leverage)) is None:
            return None
        self.last = frame.point(center.u)
        return self.last


class Center(NamedTuple):
    u: Vector
    rows: Vector  # those that were not dropped


def volumetric_center(polytope: Polytope, least_leverage: float) -> Center | None:
    """Found from u = 0, which must be inside. It stays inside the dropped rows too."""
    normals, slacks = polytope
    u, rows = np.zeros(normals.shape[1]), np.arange(len(slacks))
    if not len(rows) >= len(u) > 0 or not (slacks > 0).all():
        return None
    for _ in range(MOST_STEPS):
        w, r = linalg.qr(normals[rows] / slacks[rows, None], mode="economic", check_finite=False)
        leverage = (w * w).sum(axis=1)
        if len(dropped := _negligible(leverage, least_leverage)):
            rows = np.delete(rows, dropped)
            continue
        gradient = leverage @ w
        try:
            direction = -np.linalg.solve(w.T * leverage @ w, gradient)
            step = linalg.solve_triangular(r, direction, check_finite=False) / 2
        except linalg.LinAlgError:
            return None
        if -gradient @ direction < CLOSE_ENOUGH**2:
            break
        step /= max(1.0, 2 * (normals @ step / slacks).max())  # no slack falls by more than half
        u, slacks = u + step, slacks - normals @ step
    return Center(u, rows)


def _negligible(leverage: Vector, threshold: float) -> Vector:
    """Rows that can go together: while their leverages sum to under ½, the rest keep at least half of H."""
    order = np.argsort(leverage)
    return order[(leverage[order] < threshold) & (np.cumsum(leverage[order]) < 0.5)]
