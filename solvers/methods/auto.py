"""The default method: one of three steps, by what the problem has shown itself to be.

With a function: a proximal bundle step. In higher dimensions a barrier smooths it, because the exact minimiser sits
where many pieces meet, which is where a piece not yet seen most likely spoils it.

With a linear objective and combinatorial cuts, a few cuts settle the optimal corner: query the centre of a thin slice
of the region next to the bound, drawn a little towards the last query.

With a linear objective and other cuts, the set may be curved and accept only points well inside: move part of the way
to the weighted analytic centre, and lean harder on the objective while points keep being accepted.

A point that promises more than the allowed gap shows that the gap is still open. So beside a quick oracle the LP is
solved only now and then, and whenever a step finds no such point.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Trial, memory
from solvers.methods.pace import Pace
from solvers.methods.proximal_bundle import ProximalBundle
from solvers.methods.steps import AIM, weighted_center
from solvers.problem.arrays import Vector, to_dense
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.projection import LARGEST_DIMENSION

SMOOTHED_FROM = 24  # variables
SMOOTHING = 0.2  # the share of a step's promise that the barrier may give up
SLICE = 0.3  # its depth, as a share of what the last query's violation would cost
LEAN = 0.2  # the objective's weight, for each other row


@dataclass
class Auto(ProximalBundle):
    """Choose each step from the problem's structure and the run's progress. Usually the fewest calls."""

    name = "auto"
    max_dimension = 1_000_000
    ends_with_lp = True

    last: Vector | None = memory()  # the last query
    middle: Vector | None = memory()  # the region's centre
    curved: bool = memory(False)
    acceptances: int = memory(0)  # in a row
    accepted: float | None = memory()  # the best value of an accepted query
    box_bound: float | None = memory()
    rises: int = memory(1)  # of the floor, counting its first value
    plateau: int = memory(0)  # sparse cuts since the floor last rose

    def __post_init__(self) -> None:
        self._pace = Pace()

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.problem.functions:
            return super().propose(rng)
        if not self.curved and relaxation.problem.cost.any():
            # In a long run of rejections every other step is the centre, on which convergence rests.
            overdue = self.rejections > 100 + relaxation.problem.dimension and self.rejections % 2
            return weighted_center(relaxation) if overdue else self._corner_step()
        x = self._central_step()
        promising = x is not None and relaxation.upper_bound - relaxation.model.value(
            x
        ) > relaxation.problem.stop.gap_allowed(relaxation.upper_bound)
        return x if promising or not relaxation.lp_is_stale else None

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        self._pace.rounds += 1
        super().observe(trial)
        if relaxation.problem.functions:
            return
        self.last, self.acceptances = trial.x, self.acceptances + 1 if trial.accepted else 0
        if self.curved:
            return
        if trial.accepted:
            self.accepted = min(trial.value, np.inf if self.accepted is None else self.accepted)
        sizes = abs(to_dense(relaxation.cuts.a[-1:]))
        self.curved = not _small_multiples(sizes[sizes > 0])
        if (
            self.box_bound is not None
            and relaxation.box_bound
            <= self.box_bound + 1e-3 * relaxation.problem.stop.gap_allowed(relaxation.box_bound)
        ):
            self.plateau += bool(np.count_nonzero(sizes) < 0.9 * sizes.size)
        elif np.isfinite(relaxation.box_bound):
            self.box_bound, self.plateau, self.rises = relaxation.box_bound, 0, self.rises + 1

    def pace(self, oracle_seconds: float, solver_seconds: float) -> None:
        self._pace.update(oracle_seconds, solver_seconds)

    def wants_bound(self) -> bool:
        relaxation, problem = self.relaxation, self.relaxation.problem
        steers = self.rejections or len(relaxation.model.weights) > 1 if problem.functions else not self.curved
        return bool(
            steers
            or relaxation.incumbent is None
            or relaxation.box.is_invented
            or self._pace.bound_is_due(problem.dimension)
        )

    def _step(self, center: Vector, units: Vector) -> Vector | None:
        if len(center) >= LARGEST_DIMENSION:
            promise = max(self.promise, 2 * self._least_promise)
            return self._smoothed_step(center, units, center, promise, kinks=len(self.relaxation.model.offsets))
        if (step := self._proximal_point(center, units)) is None:
            return None
        x, promise = step.x[:-1], -step.x[-1]
        model_is_right = self.ratio > 0.9 or promise < 2 * self._least_promise
        if len(x) < SMOOTHED_FROM or model_is_right or self._pace.step_is_slow:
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

    def _corner_step(self) -> Vector | None:
        relaxation, vertex = self.relaxation, self.relaxation.vertex
        # While the bound stands still, sparse cuts are whittling down the optimal face; vertices find its end sooner.
        if vertex is None or self.rises / 2 <= self.plateau < 40 or self._pace.step_is_slow:
            return vertex
        if (
            middle := analytic_center(relaxation.region, relaxation.near if self.middle is None else self.middle)
        ) is None:
            return None
        self.middle, bottom = middle, relaxation.model.value(vertex)
        height = relaxation.model.value(middle) - bottom
        # Points that a smart oracle offers do not steer this step, so they can only end the run sooner.
        room = height if self.accepted is None else min(height, self.accepted - bottom)
        closing = relaxation.box_bound + AIM * relaxation.problem.stop.gap_allowed(bottom) - bottom
        depth = max(min(SLICE * self._cost_of_violation(), room / 2), closing)
        if not 0 < depth < height:
            return middle if depth >= height else vertex
        start = vertex + 0.9 * depth / height * (middle - vertex)
        stiffness = 10 * np.sqrt(height / depth) / relaxation.region.widths**2
        pull = None if self.last is None else (stiffness * (start - self.last), stiffness)
        point = analytic_center(relaxation.below(bottom + depth), start, pull=pull)
        return start if point is None else point

    def _cost_of_violation(self) -> float:
        """The last query's violation of its cut, at the LP's prices for the cuts on the same variables."""
        cuts = self.relaxation.cuts
        if self.last is None or not cuts.size or not (a := to_dense(cuts.a[-1:])[0]).any():
            return 0.0
        return float((a @ self.last - cuts.b[-1]) * (self.relaxation.prices @ abs(cuts.a) @ abs(a)) / (a @ a))

    def _central_step(self) -> Vector | None:
        relaxation, last = self.relaxation, self.last
        rows = len(relaxation.region.b) + 2 * relaxation.problem.dimension
        center = weighted_center(relaxation, last, LEAN * (rows + 20) * 4.0 ** min(max(self.acceptances - 1, 0), 5))
        if center is None or last is None or relaxation.incumbent is None or self.acceptances > 1:
            return center
        # The cuts overstate the set, so the centre overshoots. Stop half-way from where the way there enters them.
        region = relaxation.below(relaxation.upper_bound)
        outside, inside = region.a @ last - region.b, region.b - region.a @ center
        entry = (outside / (outside + inside))[outside > 0].max(initial=0.0)
        return np.asarray(center + (1 - entry) / 2 * (last - center))


def _small_multiples(sizes: Vector) -> bool:
    multiples = sizes / sizes.min(initial=np.inf)
    return bool((multiples < 20).all() and np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0))
