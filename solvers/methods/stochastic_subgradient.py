"""The stochastic subgradient method. If each answer is unbiased, the average point is within O(DG/√T) in expectation.

The average weighs step t by about t², so that the way from the start is soon forgotten (Shamir and Zhang).
"""

from dataclasses import dataclass

from solvers.methods.descent import SampledDescent
from solvers.problem.arrays import Vector


@dataclass
class StochasticSubgradient(SampledDescent):
    """Follow sampled subgradients until a limit is met, and report the average point. Proves no bound."""

    name = "stochastic_subgradient"

    def learn(self, x: Vector, value: float, slope: Vector) -> None:
        self.descend(x, slope)
        self.include(x, 3 / (self.steps + 2))
