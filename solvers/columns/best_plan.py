"""The best whole plan so far, and the relaxation's bound as it holds for whole plans."""

from typing import Any

import numpy as np

from solvers.columns.combination import Share
from solvers.columns.objective_steps import objective_step, rounded_up
from solvers.columns.pool import Plan
from solvers.problem.arrays import Json, Vector
from solvers.problem.problem import Problem
from solvers.relaxation.proof import Proof
from solvers.relaxation.relaxation import Relaxation

CUTOFF = 0.9  # of the allowed gap, by which a plan must beat the best one to be of interest
LEAST_DOUBT = 1e-9  # of the objective's terms, however exact the oracles claim to be


class BestPlan(Relaxation):
    """It holds no cuts. Its `incumbent` is the plan."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.step = objective_step(problem)
        self.combination: list[Share] = []

    @property
    def cutoff(self) -> float:
        """What a plan may cost at most, to be of interest."""
        if self.incumbent is None:
            return np.inf
        return self.upper_bound - CUTOFF * max(self.problem.stop.gap_allowed(self.upper_bound), self.step)

    def raise_bound(self, bound: float, reach: Vector | None) -> None:
        """The plan outweighs a bound that it beats beyond the reach, and a proof, by a hair, that there is none."""
        is_refuted = self.incumbent is not None if bound == np.inf else reach is not None and self.refutes(bound, reach)
        if bound > self.proof.bound and not is_refuted:
            self.proof = Proof(bound, reach)

    def take(self, plan: Plan | None) -> bool:
        if plan is None or not self.offer(plan.x, plan.value):
            return False
        self.combination = plan.combination
        return True

    def rounded(self, bound: float, terms: float = 0.0) -> float:
        """An oracle may miss its best member by its tolerance, which is relative to the objective's `terms`."""
        problem, linear = self.problem, bound - self.problem.constant
        doubt = max(problem.tolerances.max(), LEAST_DOUBT) * max(abs(linear), terms, self.step)
        raised = rounded_up(linear, self.step, doubt)
        return raised + problem.constant if raised > linear else bound

    def may_improve(self, bound: float) -> bool:
        """Whether a plan that costs at least this much could be worth having."""
        return self.rounded(bound) < self.cutoff

    def state(self) -> dict[str, Any]:
        return super().state() | {"combination": self.combination}

    def restore(self, state: Json) -> None:
        super().restore(state)
        self.combination = state["combination"]
