"""The step for functions: the proximal bundle's, smoothed by a barrier in higher dimensions.

The exact minimiser sits where many pieces meet, which is where a piece not yet seen most likely spoils it. Stopping the
QP's interior-point method early keeps the step a little off those kinks, and takes fewer iterations too.

The barrier is left out after a step that the model predicted well.
"""

from dataclasses import dataclass

from solvers.methods.proximal_bundle import ProximalBundle
from solvers.subproblems.proximal import EXACT

SMOOTHED_FROM = 24  # variables; with fewer, exact steps need fewer calls
SMOOTHING = 0.2  # the share of a step's promise that the barrier may give up
CONFIRMED = 0.9  # a step that gained this share of its promise shows that the model is right nearby


@dataclass
class SmoothedBundle(ProximalBundle):
    def needs_bound(self) -> bool:
        relaxation = self.relaxation
        steers = self.rejections or relaxation.incumbent is None or relaxation.box.is_invented
        return bool(steers and relaxation.lp_is_small)

    def accuracy(self) -> float:
        return EXACT if self.relaxation.problem.dimension < SMOOTHED_FROM or self.ratio > CONFIRMED else SMOOTHING
