"""The relaxation that keeps integrality: every cut, the best integral point, and the search tree's bound."""

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.integer.true_values import TrueValues
from solvers.problem.arrays import Vector
from solvers.relaxation.proof import Proof
from solvers.relaxation.relaxation import Relaxation

CUTOFF = 0.9  # of the allowed gap, by which a point must beat the incumbent to be of interest
FIRST_GAP = 0.01  # of the bound's magnitude, which stands for the gap until there is an incumbent
HORIZON = 1e8  # times the start's size. HiGHS is not reliable for integers much larger


class IntegerRelaxation(Relaxation):
    def __init__(self, examiner: Examiner) -> None:
        super().__init__(examiner.problem)
        self.truth = TrueValues(examiner, self)

    @property
    def cutoff(self) -> float:
        """A bound that reaches this closes the gap."""
        return self.upper_bound - CUTOFF * self.problem.stop.gap_allowed(self.upper_bound)

    @property
    def working_gap(self) -> float:
        """The gap, or a stand-in for it while a bound is missing."""
        if (gap := self.upper_bound - self.proof.bound) < np.inf:
            return gap
        value = self.proof.bound if self.proof.bound > -np.inf else self.model.value(self.near)
        return max(FIRST_GAP * abs(value), self.problem.stop.gap_allowed(value)) if np.isfinite(value) else 1.0

    @property
    def horizon(self) -> float:
        """How far out integral points are sought, while nothing bounds the objective."""
        return HORIZON * float(abs(self.box.anchor).max(initial=1.0))

    def offer(self, x: Vector, value: float) -> bool:
        """A relaxed value is never a point's cost."""
        whole = x[self.problem.integer]
        if (whole != np.round(whole)).any():
            return False
        return super().offer(x + 0.0, self.truth.cost(x) if self.truth.oracles else value)

    def least_at(self, x: Vector) -> float:
        """A bound on the true objective at x."""
        excess = self.truth.excess(x, self.truth.oracles)
        return self.model.value(x) + excess if excess < np.inf else np.inf

    def raise_bound(self, bound: float, reach: Vector | None) -> None:
        """Take a bound that comes without multipliers."""
        if bound > self.proof.bound:
            self.proof, self.box_bound = Proof(float(bound), reach), bound

    def _limit_pool(self) -> None:
        """No cut is dropped: without one, the master could return to a point that was already asked."""
