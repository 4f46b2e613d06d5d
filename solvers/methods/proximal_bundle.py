"""The proximal bundle method (Kiwiel): minimise the model plus ‖x − centre‖² / 2t.

A step that gains a share of what the model promised is serious, and moves the centre; any other is null, and only adds
its cut. t follows the parabola through the centre's value, the promised slope and the value found.

The step's multipliers leave the slope (centre − x) / t, so with a huge t they prove what the LP would. That is tried
once a step promises less than the allowed gap. If the gap is still open, t grows until the step promises a fixed share
of it. Queries therefore stay a fixed distance apart, and the method ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from solvers.methods.base import Method, Trial, memory, option
from solvers.methods.steps import AIM, drawn_inside, nearest, weighted_center
from solvers.problem.arrays import Vector, column_sizes, scale_rows
from solvers.problem.cuts import SET
from solvers.relaxation.proximal_master import Step, prove_by_long_steps, proximal_step
from solvers.subproblems.proximal import EXACT

FIRST_STEP = 0.02  # of the box
FIRST_GAIN = 0.2  # of the first value, which sets that step instead where the box is invented
MOST_STRETCH = 1e3  # how much longer that may make it: the value may be mostly a constant
SPREAD = 1e4  # slopes that differ by more than this across the box show variables on different scales
NEARBY = 100  # a cut that lies further below the centre's value, beside that value, counts for less in those scales
GROWTH = 2.0  # of t, at least, after two serious steps in a row
MANY_COMPONENTS, GROWTH_WITH_MANY = 20, 3.0  # each call then teaches so much that the model holds further out
SHRINKAGE, POOR = 0.7, -0.7  # of t, after a step whose gain is a smaller multiple of its promise than this
VERY_POOR = -3.5  # the same once steps promise less than the allowed gap, when a small t would slow the proof
RAISE, MOST_RAISES = 2.0, 40  # of t, at least, while a step promises too little
# A step that promised the whole gap would land far off. The cuts that close it are found near the centre.
LEAST_SHARE = 0.003
# Past a huge penalty's kink, t is far too small. So a step that the model predicted exactly is followed by a long one.
EXACT_MODEL, GAP_SHARE = 0.999, 0.003
PROVING_STRETCHES = (1e5, 1e8)  # of t, for multipliers that prove nearly what the LP would
CHECKING_STRETCHES = (1e2, *PROVING_STRETCHES)  # a shorter step is quicker, and often shows that the gap is open
CHECKS_APART = 0.02  # of the rounds so far, when checking whether the gap is closed takes long
IDLE_ROUNDS, IDLE_ROUNDS_ALONE = 20, 50  # before a cut is dropped; with one component, each call gives only one
IN_USE = 3.0  # a cut's multiplier, over its component's mean times the QP's accuracy
SMALL_POOL = 100  # cuts, which cost too little to drop
PATIENCE = 5  # rejections in a row, before a large problem pays for the analytic centre


def descent_option() -> Any:
    return option(0.1, "The share of the promised gain that makes a step serious.", between=(0, 1))


@dataclass
class ProximalBundle(Method):
    """Minimise the model plus a quadratic about a centre that moves only after a real gain. Suits Lagrangian duals."""

    name = "proximal_bundle"
    sees_components = True

    descent: float = descent_option()
    center: Vector | None = memory()
    value: float = memory(0.0)  # at the centre
    t: float = memory(0.0)
    promise: float = memory(0.0)  # of the last step
    ratio: float = memory(0.0)  # of the last step's gain to its promise
    rejections: int = memory(0)  # in a row
    rounds: int = memory(0)
    next_check: int = memory(0)  # the round from which it is again worth checking whether the gap is closed

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.incumbent is None:
            return weighted_center(relaxation) if self.rejections else nearest(relaxation, relaxation.box.anchor)
        if self.center is None:
            self._begin(relaxation.incumbent)
        x = self._promising_step()
        if relaxation.lp_is_small or self.rejections > PATIENCE:
            return drawn_inside(relaxation, x, self.rejections)
        return x

    def observe(self, trial: Trial) -> None:
        relaxation = self.relaxation
        self.rounds += 1
        self.rejections = 0 if trial.accepted else self.rejections + 1
        # Near the end all cuts stay: the bound rests on many that the short steps do not use.
        if relaxation.cuts.size > SMALL_POOL and not relaxation.lp_is_small and self.promise > self.closing_promise:
            relaxation.drop_idle_cuts(IDLE_ROUNDS if len(relaxation.model.weights) > 1 else IDLE_ROUNDS_ALONE)
        promised = self.value - trial.predicted
        if self.center is None or not trial.accepted or not 0 < promised < np.inf:
            return
        if not trial.proposed:
            if trial.value < self.value:
                self.center, self.value = trial.x, trial.value
            return
        ratio = (self.value - trial.value) / promised
        fitted = 0.5 / max(1 - ratio, 0.05)
        if ratio >= self.descent:
            growth = GROWTH_WITH_MANY if len(relaxation.model.weights) >= MANY_COMPONENTS else GROWTH
            self.t = min(self.t * max(fitted, growth if self.ratio >= self.descent else 1.0), 1e100)
            self.center, self.value = trial.x, trial.value
        elif ratio < POOR and (promised > self.closing_promise or ratio < VERY_POOR):
            self.t *= SHRINKAGE
        self.promise, self.ratio = promised, max(ratio, -1e9)

    def wants_bound(self) -> bool:
        return self.relaxation.lp_is_small or self.rounds.bit_count() == 1

    def prove_bound(self) -> None:
        self._prove(PROVING_STRETCHES)

    def accuracy(self) -> float:
        """The duality gap at which the step's QP stops, as a share of its gain."""
        return EXACT

    @property
    def closing_promise(self) -> float:
        """The promise of a step to where the model is nearly the allowed gap below the incumbent."""
        relaxation = self.relaxation
        return self.value - relaxation.upper_bound + AIM * relaxation.problem.stop.gap_allowed(relaxation.upper_bound)

    def _begin(self, center: Vector) -> None:
        relaxation = self.relaxation
        steepness = float(linalg.norm(relaxation.model.tangent(center)[0] * self._units())) or 1.0
        self.center, self.value = center, relaxation.upper_bound
        self.promise = FIRST_STEP * steepness
        if relaxation.box.is_invented:
            self.promise = float(np.clip(FIRST_GAIN * abs(self.value), self.promise, MOST_STRETCH * self.promise))
        self.t = self.promise / steepness / steepness

    def _promising_step(self) -> Vector | None:
        """None if no step promises enough: the gap is closed, or only noise leads further."""
        relaxation, center, closing = self.relaxation, self.center, self.closing_promise
        assert center is not None
        least = LEAST_SHARE * closing
        if self.ratio > EXACT_MODEL and relaxation.lp_is_small and relaxation.gap < np.inf:
            least = max(least, GAP_SHARE * relaxation.gap)
        units, accuracy, gain, t = self._units(), self.accuracy(), max(self.promise, least), self.t
        for attempt in range(MOST_RAISES):
            if (step := proximal_step(relaxation, center, units, t, gain, accuracy)) is None:
                return None
            promise = self.value - relaxation.model.value(step.x)
            if attempt == 0 and promise < closing and self._gap_is_settled(must_check=promise <= 0):
                return None
            if promise >= least:
                self.t = t
                self._note_use(step, accuracy)
                return relaxation.box.within_horizon(center, step.x)
            t *= RAISE * 2 ** (attempt // 3)
            accuracy, gain = EXACT, least or gain
        return None

    def _gap_is_settled(self, must_check: bool) -> bool:
        relaxation = self.relaxation
        if relaxation.lp_is_stale and (must_check or relaxation.lp_is_small or self.rounds >= self.next_check):
            self.next_check = self.rounds + int(CHECKS_APART * self.rounds)
            self._prove(CHECKING_STRETCHES)
        allowed = relaxation.problem.stop.gap_allowed(relaxation.upper_bound)
        return relaxation.gap_is_closed or (relaxation.gap <= allowed and not relaxation.box_hides_bound)

    def _prove(self, stretches: tuple[float, ...]) -> None:
        if self.center is None or self.relaxation.lp_is_small:
            self.relaxation.solve_lp()
        else:
            long_steps = (stretch * self.t for stretch in stretches)
            prove_by_long_steps(self.relaxation, self.center, self._units(), long_steps, self.promise)

    def _note_use(self, step: Step, accuracy: float) -> None:
        relaxation, group = self.relaxation, self.relaxation.cuts.component + 1
        duals = step.duals[len(relaxation.problem.row_lower) :]
        means = np.bincount(group, duals)[group] / np.bincount(group)[group]
        # A set's cuts stay: without one, a step could return to a point that was rejected.
        relaxation.pool.note_use((duals > IN_USE * max(accuracy, 1e-3) * means) | (relaxation.cuts.component == SET))

    def _units(self) -> Vector:
        """The first box's widths; or, if the recent slopes across those differ hugely, units that even them out."""
        relaxation, cuts = self.relaxation, self.relaxation.cuts
        widths, weights = relaxation.box.first_widths, relaxation.model.weights
        scales = np.append(weights, 0.0)[cuts.component]
        if len(weights) and self.center is not None:
            # A cut from far up a steep wall overstates the slopes here.
            errors = scales * (cuts.b + relaxation.model.components(self.center)[cuts.component] - cuts.a @ self.center)
            usual = NEARBY * max(abs(self.value), self.promise, float(np.quantile(errors, 0.25)))
            scales = scales * usual / np.maximum(errors, usual)
        recent = slice(-20 - 2 * len(widths) - len(weights), None)
        slopes = column_sizes(scale_rows(cuts.a[recent], scales[recent]))
        variations = (slopes + abs(relaxation.problem.cost)) * widths
        if variations.max() <= SPREAD * variations[variations > 0].min(initial=np.inf):
            return widths
        usual = np.exp(np.log(variations[variations > 0]).mean())
        return np.asarray(widths * np.where(variations > 0, usual / variations, 1.0))
