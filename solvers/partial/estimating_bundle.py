"""The bundle step about a centre whose value may be only an estimate.

Estimates steer, and nothing else: the incumbent is always a point at which every term has been answered for. So once
the centre's estimate is near the bound, the method proposes the centre itself, until it is such a point or its
estimate has risen.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.auto.smoothed_bundle import SmoothedBundle
from solvers.methods.base import Trial, memory
from solvers.methods.proximal_bundle import PATIENCE
from solvers.methods.steps import nearest
from solvers.problem.arrays import Vector

NEAR_BOUND = 0.7  # of the allowed gap; the rest is left for the estimate's error
FIRST_T = 0.3  # of the smaller sample's least. The new terms have one cut each, so their model is too low far off
CHECKS_APART = 3  # rounds. A check takes as long as several steps, and a batch teaches little


@dataclass
class EstimatingBundle(SmoothedBundle):
    start: Vector | None = memory()  # where a smaller sample's search ended
    least_t: float | None = memory()  # since the first null step

    def follow(self, earlier: "EstimatingBundle") -> None:
        """Go on from a smaller sample's centre, with its step size."""
        if earlier.center is not None:
            self.start, self.promise = earlier.center, earlier.promise
            self.t = FIRST_T * (earlier.least_t or earlier.t)
            self.relaxation.reach_out_to(earlier.center)

    @property
    def best_value(self) -> float:
        upper = self.relaxation.upper_bound
        return upper if self.center is None else min(self.value, upper)

    @property
    def seems_done(self) -> bool:
        """Whether the centre would close the gap, if its estimate were true."""
        relaxation = self.relaxation
        allowed = NEAR_BOUND * relaxation.problem.stop.gap_allowed(self.value)
        return self.center is not None and self.value - relaxation.proof.bound <= allowed

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.incumbent is None and self.start is not None and self.rejections <= PATIENCE:
            return self.start if relaxation.region.depth(self.start) <= 1e-9 else nearest(relaxation, self.start)
        x = None if self.seems_done else super().propose(rng)
        is_estimate = self.center is not None and self.value < relaxation.upper_bound
        return self.center if x is None and is_estimate and not relaxation.gap_is_closed else x

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        if self.center is not None and np.array_equal(trial.x, self.center):
            self.value = trial.value
        else:
            t = self.t
            super().observe(trial)
            if self.t < t:
                self.least_t = min(self.least_t or self.t, self.t)
        if self.center is None or relaxation.incumbent is None:
            return
        # Later answers may show that the centre is worse than it seemed, or outside a term's domain.
        is_cut_off = relaxation.region.depth(self.center) > 1e-9
        self.value = np.inf if is_cut_off else max(self.value, relaxation.model.value(self.center))
        if self.value >= relaxation.upper_bound:
            self.return_to_incumbent()

    def return_to_incumbent(self) -> None:
        self.center, self.value = self.relaxation.incumbent, self.relaxation.upper_bound

    def _begin(self, center: Vector) -> None:
        t, promise = self.t, self.promise
        super()._begin(center)
        if self.start is not None:
            self.t, self.promise = t, promise

    def _gap_is_closed(self, must_check: bool) -> bool:
        is_due = self.rounds >= self.next_check
        is_closed = super()._gap_is_closed(must_check) or self.seems_done
        if is_due:
            self.next_check = max(self.next_check, self.rounds + CHECKS_APART)
        return is_closed
