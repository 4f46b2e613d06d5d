"""The relaxation that keeps integrality: every cut, the best integral point, and the search tree's bound."""

import numpy as np

from solvers.problem.arrays import Vector
from solvers.relaxation.proof import Proof
from solvers.relaxation.relaxation import Relaxation

CUTOFF = 0.9  # of the allowed gap, by which a point must beat the incumbent to be of interest


class IntegerRelaxation(Relaxation):
    @property
    def cutoff(self) -> float:
        """A bound that reaches this closes the gap."""
        return self.upper_bound - CUTOFF * self.problem.stop.gap_allowed(self.upper_bound)

    def offer(self, x: Vector, value: float) -> bool:
        whole = x[self.problem.integer]
        return bool((whole == np.round(whole)).all()) and super().offer(x + 0.0, value)

    def raise_bound(self, bound: float, reach: Vector | None) -> None:
        """Take a bound that comes without multipliers."""
        if bound > self.proof.bound:
            self.proof, self.box_bound = Proof(bound, reach), bound

    def _limit_pool(self) -> None:
        """No cut is dropped: without one, the master could return to a point that was already asked."""
