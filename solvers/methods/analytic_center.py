"""The analytic centre (Sonnevend; Goffin and Vial): query the maximiser of the weighted logs of the slacks."""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, Trial, memory, option
from solvers.methods.steps import weighted_center
from solvers.problem.arrays import Vector


@dataclass
class AnalyticCenter(Method):
    """Query the analytic centre of the known inequalities, drawn towards better values."""

    name = "analytic_center"

    objective_weight: float | None = option(
        None,
        "The weight of the row 'objective <= best'. 1 is the textbook method; the default is half the other rows.",
        between=(0, 1e9),
    )
    last: Vector | None = memory()

    def propose(self, rng: np.random.Generator) -> Vector | None:
        return weighted_center(self.relaxation, self.last, self.objective_weight)

    def observe(self, trial: Trial) -> None:
        self.last = trial.x
