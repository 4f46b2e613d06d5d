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

    box_bound: float | None = memory()  # when it last rose by enough to matter
    quiet_rejections: int = memory(0)  # since then
    inside_next: bool = memory(False)

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if not self.inside_next or relaxation.vertex is None:
            return relaxation.vertex
        center = weighted_center(relaxation)
        return center if center is None or relaxation.incumbent is None else (center + relaxation.vertex) / 2

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        if np.isfinite(relaxation.box_bound) and (
            self.box_bound is None
            or abs(relaxation.box_bound - self.box_bound) > relaxation.problem.stop.gap_allowed(relaxation.box_bound)
        ):
            self.box_bound, self.quiet_rejections = relaxation.box_bound, 0
        elif not trial.accepted:
            self.quiet_rejections += 1
        settled = self.quiet_rejections > 3 + relaxation.problem.dimension // 2
        self.inside_next = settled and (trial.accepted or not self.inside_next)
