"""The projected subgradient method, whose best point is within O(DG/√T) of the optimum.

With few variables the bound comes from the LP, now and then. With many, the LP would cost far more than a step, and the
bound is the least value over the box of the mean of recent linearisations. The sum Σ g·(x − u) that bounds the error
bounds that gap too. The mean starts afresh whenever the steps have doubled, to forget the way from the start.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Trial, memory
from solvers.methods.descent import Descent
from solvers.methods.steps import drawn_inside
from solvers.problem.arrays import EPSILON, Vector
from solvers.relaxation.proof import Proof

LP_DIMENSION = 500
MOST_CITED = 5000  # linearisations in one mean, since each snapshot lists them


@dataclass
class SubgradientMethod(Descent):
    """Step against the subgradient and project. Each step is cheap, so it suits very many variables and a loose gap."""

    name = "subgradient"
    oracle_kinds = ("separation", "membership", "projection", "subgradient", "evaluation")

    rejections: int = memory(0)  # in a row
    sums: Vector | None = memory()  # of the slopes, and last of the offsets
    magnitude: float = memory(0.0)  # of their terms over the box
    count: int = memory(0)
    cited: Vector | None = memory()  # the oracle, call and position of each, as columns

    def __post_init__(self) -> None:
        problem = self.relaxation.problem
        if problem.dimension > LP_DIMENSION and problem.kinds <= {"subgradient", "projection"}:
            self.relaxation.pool.most_cuts = 3

    def propose(self, rng: np.random.Generator) -> Vector | None:
        return drawn_inside(self.relaxation, super().propose(rng), self.rejections)

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        self.rejections = 0 if trial.accepted else self.rejections + 1
        if not trial.accepted:
            return
        slope, offset = relaxation.model.tangent(trial.x)
        if trial.proposed or trial.value < trial.previous:
            self.descend(trial.x, self.tangential(slope))
        if relaxation.problem.dimension > LP_DIMENSION and not relaxation.problem.kinds & {"membership", "evaluation"}:
            self._aggregate(trial.x, slope, offset)

    def needs_bound(self) -> bool:
        n = self.relaxation.problem.dimension
        return n <= LP_DIMENSION and (self.rejections > 0 or self.steps % (1 + n // 10) == 0)

    def prove_bound(self) -> None:
        if self.relaxation.problem.dimension <= LP_DIMENSION or not self.steps:
            super().prove_bound()

    def _aggregate(self, x: Vector, slope: Vector, offset: float) -> None:
        relaxation, problem = self.relaxation, self.relaxation.problem
        corner = np.maximum(abs(problem.lower), abs(problem.upper))
        if not np.isfinite(corner).all():
            return
        lines = relaxation.cuts.take(relaxation.model.highest(x))
        if self.sums is None or self.cited is None or 2 * self.count > self.steps or self.cited.size > 3 * MOST_CITED:
            self.sums, self.cited, self.magnitude, self.count = np.zeros(len(x) + 1), np.zeros((3, 0), int), 0.0, 0
        self.sums, self.count = self.sums + np.append(slope, offset), self.count + 1
        self.cited = np.hstack([self.cited, [lines.oracle, lines.call, lines.position]]).astype(int)
        weights = relaxation.model.weights[lines.component]
        self.magnitude += abs(problem.cost) @ corner + abs(problem.constant)
        self.magnitude += float(weights @ (abs(lines.a) @ corner + abs(lines.b)))

        slopes = self.sums[:-1]
        least = (slopes * np.where(slopes > 0, problem.lower, problem.upper)).sum() + self.sums[-1]
        bound = float(least - EPSILON * (self.count + lines.size + 100) * self.magnitude) / self.count
        if bound > relaxation.proof.bound:
            oracle, call, position = self.cited
            relaxation.proof = Proof(bound, None, oracle, call, position, np.full(len(call), 1 / self.count))
            relaxation.box_bound = max(relaxation.box_bound, bound)
