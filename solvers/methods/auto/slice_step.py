"""The step for a linear objective and combinatorial cuts, a few of which settle the optimal corner.

It queries the centre of a thin slice of the region next to the bound, drawn a little towards the last query.

The slice's depth is a share of what the last query's violation would cost at the LP's dual prices. It is never less
than the allowed gap, so a point accepted in the thinnest slice ends the job. The LP's minimiser is used instead while
sparse cuts leave the bound unchanged, or once the steps cost far more than the oracles do.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, Trial, memory
from solvers.methods.snapping import snapped
from solvers.methods.steps import AIM, weighted_center
from solvers.problem.arrays import Vector, to_dense
from solvers.subproblems.barrier import analytic_center

DEPTH = 0.3  # of the slice, as a share of what the last query's violation would cost
START_DEPTH = 0.9  # Newton's method starts just inside the slice, where it has most room
PULL = 10  # the stiffness of the pull towards the last query, for a slice as deep as the region's centre
LARGEST_MULTIPLE = 20  # of its smallest coefficient, in a combinatorial cut
SPARSE = 0.9  # a cut with a smaller share of the variables leaves part of the optimal face alone
REAL_RISE = 1e-3  # of the allowed gap; less is the LP's rounding
PATIENCE = 100  # rejections in a row, beyond one for each variable, before the centre takes every other turn


@dataclass
class SliceStep(Method):
    last: Vector | None = memory()  # the last query
    middle: Vector | None = memory()  # the region's centre
    curved: bool = memory(False)  # whether any cut has not been combinatorial
    rejections: int = memory(0)  # in a row
    accepted: float | None = memory()  # the best value of an accepted query
    box_bound: float | None = memory()  # when it last rose
    rises: int = memory(1)  # of that bound, counting its first value
    plateau: int = memory(0)  # sparse cuts since it last rose

    @property
    def applies(self) -> bool:
        return not self.curved and bool(self.relaxation.problem.cost.any())

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.lp_is_stale:  # cuts came outside this step's rounds, and it needs their prices
            return None
        if self.rejections > PATIENCE + relaxation.problem.dimension and self.rejections % 2:
            return weighted_center(relaxation)  # on which convergence rests
        # While the bound stands still, sparse cuts are shrinking the optimal face, and vertices find its end sooner.
        on_plateau = self.rises / 2 <= self.plateau
        if relaxation.vertex is None or on_plateau or self.pace.step_is_slow:
            return relaxation.vertex
        return self._slice_center(relaxation.vertex)

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        self.last = trial.x
        self.rejections = 0 if trial.accepted else self.rejections + 1
        if self.curved:
            return
        if trial.accepted:
            self.accepted = min(trial.value, np.inf if self.accepted is None else self.accepted)
        sizes = abs(to_dense(relaxation.cuts.a[-1:]))
        self.curved = not _small_multiples(sizes[sizes > 0])
        least_rise = REAL_RISE * relaxation.problem.stop.gap_allowed(relaxation.box_bound)
        if self.box_bound is not None and relaxation.box_bound <= self.box_bound + least_rise:
            self.plateau += bool(np.count_nonzero(sizes) < SPARSE * sizes.size)
        elif np.isfinite(relaxation.box_bound):
            self.box_bound = relaxation.box_bound
            self.plateau = 0
            self.rises += 1

    def _slice_center(self, vertex: Vector) -> Vector | None:
        relaxation = self.relaxation
        middle = analytic_center(relaxation.region, relaxation.near if self.middle is None else self.middle)
        if middle is None:
            return None
        self.middle = middle
        bottom = relaxation.model.value(vertex)
        height = relaxation.model.value(middle) - bottom
        # Points that a smart oracle offers do not steer this step, so they can only end the run sooner.
        room = height if self.accepted is None else min(height, self.accepted - bottom)
        closing = relaxation.box_bound + AIM * relaxation.problem.stop.gap_allowed(bottom) - bottom
        depth = max(min(DEPTH * self._cost_of_violation(), room / 2), closing)
        if not 0 < depth < height:
            return middle if depth >= height else vertex
        start = vertex + START_DEPTH * depth / height * (middle - vertex)
        stiffness = PULL * np.sqrt(height / depth) / relaxation.region.widths**2
        pull = None if self.last is None else (stiffness * (start - self.last), stiffness)
        point = analytic_center(relaxation.below(bottom + depth), start, pull=pull)
        if point is not None and depth == closing and relaxation.cuts.size:  # it may well end the job
            return snapped(relaxation, point, bottom + depth - relaxation.model.value(point))
        return start if point is None else point

    def _cost_of_violation(self) -> float:
        """The last query's violation of its cut, at the LP's prices for the cuts on the same variables."""
        cuts = self.relaxation.cuts
        if self.last is None or not cuts.size or not (a := to_dense(cuts.a[-1:])[0]).any():
            return 0.0
        return float((a @ self.last - cuts.b[-1]) * (self.relaxation.prices @ abs(cuts.a) @ abs(a)) / (a @ a))


def _small_multiples(sizes: Vector) -> bool:
    multiples = sizes / sizes.min(initial=np.inf)
    return bool((multiples < LARGEST_MULTIPLE).all() and np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0))
