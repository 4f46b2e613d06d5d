"""The step for functions: the proximal bundle's, smoothed by a barrier in higher dimensions.

The exact minimiser sits where many pieces meet, which is where a piece not yet seen most likely spoils it.
"""

from dataclasses import dataclass, field

import numpy as np

from solvers.methods.auto.pace import Pace
from solvers.methods.proximal_bundle import ProximalBundle
from solvers.problem.arrays import Vector
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.projection import LARGEST_DIMENSION

SMOOTHED_FROM = 24  # variables
SMOOTHING = 0.2  # the share of a step's promise that the barrier may give up


@dataclass
class SmoothedBundle(ProximalBundle):
    timing: Pace = field(default_factory=Pace)

    def wants_bound(self) -> bool:
        relaxation = self.relaxation
        if self.rejections or len(relaxation.model.weights) > 1:
            return True
        if relaxation.incumbent is None or relaxation.box.is_invented:
            return True
        return self.timing.bound_is_due(relaxation.problem.dimension)

    def _step(self, center: Vector, units: Vector) -> Vector | None:
        if len(center) >= LARGEST_DIMENSION:
            promise = max(self.promise, 2 * self._least_promise)
            return self._smoothed_step(center, units, center, promise, kinks=len(self.relaxation.model.offsets))
        if (step := self._proximal_point(center, units)) is None:
            return None
        x, promise = step.x[:-1], -step.x[-1]
        model_is_right = self.ratio > 0.9 or promise < 2 * self._least_promise
        if len(x) < SMOOTHED_FROM or model_is_right or self.timing.step_is_slow:
            return x
        smoothed = self._smoothed_step(center, units, x, promise, kinks=int(np.count_nonzero(step.duals)))
        return x if smoothed is None else smoothed

    def _smoothed_step(self, center: Vector, units: Vector, start: Vector, promise: float, kinks: int) -> Vector | None:
        """Minimise θ + ‖x − centre‖² / 2t − μ Σ log(slack) over the model's epigraph. Each kink gives up about μ."""
        mu, stiffness = SMOOTHING * promise / max(kinks, 1), 1 / (self.t * units**2)
        pull = np.append(stiffness * (start - center), 1.0) / mu, np.append(stiffness, 0.0) / mu
        epigraph = self._epigraph(-1e3 * promise, -self._least_promise)
        point = analytic_center(epigraph, np.append(start, (SMOOTHING - 1) * promise), box_weight=0.003, pull=pull)
        return None if point is None else point[:-1]
