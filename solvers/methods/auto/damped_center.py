"""The step for a linear objective on a set that may be curved, and then accepts only points well inside its cuts.

It moves part of the way to the weighted analytic centre, and weighs the objective more while points are accepted.

A point that promises more than the allowed gap shows that the gap is still open. So beside a quick oracle the LP is
solved only now and then, and whenever the step finds no such point.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, Trial, memory
from solvers.methods.steps import weighted_center
from solvers.problem.arrays import Vector

OBJECTIVE_WEIGHT = 0.2  # for each other row
EXTRA_ROWS = 20  # counted with those, so that the objective also weighs in a problem with few
WEIGHT_GROWTH, MOST_GROWTHS = 4.0, 5  # for each acceptance in a row after the first


@dataclass
class DampedCenter(Method):
    last: Vector | None = memory()  # the last query
    acceptances: int = memory(0)  # in a row

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if (x := self._damped_center()) is None:
            return None
        promise = relaxation.upper_bound - relaxation.model.value(x)
        gap_is_open = promise > relaxation.problem.stop.gap_allowed(relaxation.upper_bound)
        return x if gap_is_open or not relaxation.lp_is_stale else None

    def observe(self, trial: Trial) -> None:
        self.last = trial.x
        self.acceptances = self.acceptances + 1 if trial.accepted else 0

    def needs_bound(self) -> bool:
        return self.relaxation.incumbent is None or self.relaxation.box.is_invented

    def _damped_center(self) -> Vector | None:
        relaxation, last = self.relaxation, self.last
        rows = len(relaxation.region.b) + 2 * relaxation.problem.dimension
        growths = min(max(self.acceptances - 1, 0), MOST_GROWTHS)
        center = weighted_center(relaxation, last, OBJECTIVE_WEIGHT * (rows + EXTRA_ROWS) * WEIGHT_GROWTH**growths)
        if center is None or last is None or relaxation.incumbent is None or self.acceptances > 1:
            return center
        # The cuts overstate the set, so the centre overshoots. Stop half-way from where the way there enters them.
        region = relaxation.below(relaxation.upper_bound)
        outside = region.a @ last - region.b
        inside = region.b - region.a @ center
        entry = (outside / (outside + inside))[outside > 0].max(initial=0.0)
        return np.asarray(center + (1 - entry) / 2 * (last - center))
