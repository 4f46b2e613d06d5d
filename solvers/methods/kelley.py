"""Kelley's method: query the minimiser of the LP.

A curved set never accepts that point. So once the bound has settled, every other call goes to the interior: to the
centre until a point is accepted, and then half-way between the centre and the minimiser.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, Trial, memory
from solvers.methods.steps import weighted_center
from solvers.problem.arrays import Vector


@dataclass
class Kelley(Method):
    """Query the minimiser of the LP relaxation. Best when a few cuts describe a polyhedron's optimal corner."""

    name = "kelley"

    floor: float | None = memory()  # when it last rose by enough to matter
    quiet_rejections: int = memory(0)  # since then
    inside_next: bool = memory(False)

    def propose(self, rng: np.random.Generator) -> Vector | None:
        known = self.known
        if not self.inside_next or known.vertex is None:
            return known.vertex
        center = weighted_center(known)
        return center if center is None or known.best is None else (center + known.vertex) / 2

    def observe(self, trial: Trial) -> None:
        known = self.known
        if np.isfinite(known.floor) and (
            self.floor is None or abs(known.floor - self.floor) > known.problem.stop.gap_allowed(known.floor)
        ):
            self.floor, self.quiet_rejections = known.floor, 0
        elif not trial.accepted:
            self.quiet_rejections += 1
        settled = self.quiet_rejections > 3 + known.problem.dimension // 2
        self.inside_next = settled and (trial.accepted or not self.inside_next)
