"""Online gradient descent (Zinkevich): the function may change at each call.

The regret is the total loss less that of the best fixed point u. By convexity it is at most Σ g·(x − u), which is
bounded in two ways. One takes the worst u in the box. The other sums what each step does to ‖x − u‖²:

    Σ g·(x − u) ≤ Σ d²·(1/η − 1/η_before) / 2 + Σ η‖g‖² / 2,

where d is the furthest that u can be from x. With R = D/√2 that is at most D·√(2Σ‖g‖²).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.methods.base import memory
from solvers.methods.descent import SampledDescent
from solvers.problem.arrays import Vector


@dataclass
class OnlineGradient(SampledDescent):
    """Play a point at each call against a function that may change, and report the total loss and a regret bound."""

    name = "online_gradient"

    loss: float = memory(0.0)
    slopes: Vector | None = memory()  # Σ g
    played: float = memory(0.0)  # Σ g·x
    stiffness: float = memory(0.0)  # 1/η
    by_steps: float = memory(0.0)  # the second bound

    def learn(self, x: Vector, value: float, slope: Vector) -> None:
        problem, rate = self.relaxation.problem, self.descend(x, slope)
        self.include(x, 1 / self.steps)
        self.loss, self.played = self.loss + value, self.played + float(slope @ x)
        self.slopes = slope if self.slopes is None else self.slopes + slope
        furthest = float(np.linalg.norm(np.maximum(x - problem.lower, problem.upper - x)))
        if problem.radius:
            furthest = min(furthest, float(np.linalg.norm(x - problem.center)) + problem.radius)
        if rate and furthest < np.inf:
            self.by_steps += (furthest**2 * max(1 / rate - self.stiffness, 0.0) + rate * float(slope @ slope)) / 2
            self.stiffness = 1 / rate

    def radius(self) -> float:
        problem = self.relaxation.problem
        if self.relaxation.box.is_invented:
            return self.travelled
        return min(float(np.linalg.norm(problem.upper - problem.lower)), 2 * (problem.radius or np.inf)) / 2**0.5

    def report(self) -> dict[str, Any]:
        problem, regret = self.relaxation.problem, None
        if self.slopes is not None and np.isfinite(problem.upper - problem.lower).all():
            least = self.slopes * np.where(self.slopes > 0, problem.lower, problem.upper)
            rounding = 1e-10 * (abs(self.played) + abs(least).sum() + abs(self.loss))
            regret = float(min(self.played - least.sum(), self.by_steps) + rounding)
        return {"total_loss": problem.sign * self.loss + 0.0, "regret_bound": regret}
