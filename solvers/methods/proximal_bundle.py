"""The proximal bundle method (Kiwiel): minimise the model plus ‖x − centre‖² / 2t.

A step that gains a share of what the model promised is serious, and moves the centre; any other is null, and only adds
its cut. `step_control.py` says how t follows them.

The step's multipliers leave the slope (centre − x) / t, so with a huge t they prove what the LP would. That is tried
once a step promises less than the allowed gap. If the gap is still open, t grows until the step promises a fixed share
of it. Queries therefore stay a fixed distance apart, and the method ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from solvers.methods.base import Method, Trial, memory, option
from solvers.methods.scaling import step_units
from solvers.methods.snapping import snapped
from solvers.methods.step_control import step_control
from solvers.methods.steps import AIM, drawn_inside, nearest, weighted_center
from solvers.problem.arrays import Vector
from solvers.problem.cuts import SET
from solvers.relaxation.proximal_master import Step, prove_by_long_steps, proximal_step
from solvers.subproblems.proximal import EXACT

# The first step
FIRST_STEP = 0.02  # of the box
FIRST_GAIN = 0.2  # of the first value, which sets that step instead where the box is invented
MOST_STRETCH = 1e3  # how much longer that may make it: the value may be mostly a constant

# Past a huge penalty's kink, t is far too small. So after an exact prediction, a step must promise a share of the gap.
EXACT_RATIO, GAP_SHARE = 0.999, 0.003

# The end
LAST_STEPS = 100  # allowed gaps. A step that promises less may end the job, so it lands on the bounds that it nears
SNAP_SHARE = 0.1  # of its promise, which it may give up for that
LEAST_SHARE = 0.003  # of the allowed gap. A step that promised it all would land too far off to help the proof
RAISE, MOST_RAISES = 2.0, 40  # of t while a step promises less, doubling with every third raise
MOST_RISE = 10  # least promises: a shortened step whose value is further above the centre's was still too long
PROVING_STRETCH = 1e8  # of t, for multipliers that prove nearly what the LP would
CHECKING_STRETCHES = (1e2, 1e5, PROVING_STRETCH)  # a shorter step is quicker, and often shows that the gap is open
CHECKS_APART = 0.02  # of the rounds so far, when checking whether the gap is closed takes long

# Large problems
IDLE_ROUNDS, IDLE_ROUNDS_ALONE = 20, 50  # before a cut is dropped; with one component, each call gives only one
IN_USE, LEAST_IN_USE = 3.0, 0.003  # a cut's multiplier over its component's mean: in accuracies of the QP, and at least
SMALL_POOL = 100  # cuts, which cost too little to drop
PATIENCE = 5  # rejections in a row, before it is worth paying for the analytic centre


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
    radius: float = memory(0.0)  # of steps, from when t is raised until one is serious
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
                self._move_center(trial)
            return
        ratio = (self.value - trial.value) / promised
        control = step_control(len(relaxation.model.weights), relaxation.problem.dimension)
        if ratio >= self.descent:
            self.t = control.after_serious(self.t, ratio, self.ratio)
            self._move_center(trial)
        elif self.radius:
            rise, least = trial.value - self.value, LEAST_SHARE * self.closing_promise
            self.radius *= 0.5 if rise > MOST_RISE * least else 2.0 if rise < least else 1.0
            return
        else:
            self.t = control.after_null(self.t, ratio)
        self.promise, self.ratio = promised, max(ratio, -1e9)

    def needs_bound(self) -> bool:
        return self.relaxation.lp_is_small

    def prove_bound(self) -> None:
        self._prove((PROVING_STRETCH,))

    def accuracy(self) -> float:
        """The duality gap at which the step's QP stops, as a share of its gain."""
        return EXACT

    @property
    def best_value(self) -> float:
        return self.relaxation.upper_bound

    @property
    def closing_promise(self) -> float:
        """The promise of a step to where the model is nearly the allowed gap below the incumbent."""
        return self.value - self.best_value + AIM * self.relaxation.problem.stop.gap_allowed(self.best_value)

    def _move_center(self, trial: Trial) -> None:
        self.center, self.value = trial.x, trial.value
        self.radius = 0.0

    def _begin(self, center: Vector) -> None:
        relaxation = self.relaxation
        self.center, self.value = center, relaxation.upper_bound
        steepness = float(linalg.norm(relaxation.model.tangent(center)[0] * self._units(), check_finite=False)) or 1.0
        self.promise = FIRST_STEP * steepness
        if relaxation.box.is_invented:
            self.promise = float(np.clip(FIRST_GAIN * abs(self.value), self.promise, MOST_STRETCH * self.promise))
        self.t = self.promise / steepness / steepness

    def _promising_step(self) -> Vector | None:
        """None if the gap is closed, or no step promises enough."""
        relaxation, center, closing = self.relaxation, self.center, self.closing_promise
        assert center is not None
        # A linear objective gains what is promised, so there a point accepted at the closing promise is worth most.
        least = LEAST_SHARE * closing if relaxation.problem.functions else closing
        if self.ratio > EXACT_RATIO and relaxation.lp_is_small and relaxation.gap < np.inf:
            least = max(least, GAP_SHARE * relaxation.gap)
        units, accuracy, gain, t = self._units(), self.accuracy(), max(self.promise, least), self.t
        for attempt in range(MOST_RAISES):
            if (step := proximal_step(relaxation, center, units, t, gain, accuracy)) is None:
                return None
            promise = self.value - relaxation.model.value(step.x)
            if attempt == 0 and promise < closing and self._gap_is_closed(must_check=promise <= 0):
                return None
            if promise >= least:
                self.t = t
                if not relaxation.lp_is_small:
                    self._note_use(step, accuracy)
                x = self._shortened(step.x, units, was_raised=attempt > 0 and least < closing)
                x = relaxation.box.within_horizon(center, x)
                return snapped(relaxation, x, SNAP_SHARE * promise) if promise < LAST_STEPS * closing else x
            t *= RAISE * 2 ** (attempt // 3)
            accuracy, gain = EXACT, least or gain
        return None

    def _shortened(self, x: Vector, units: Vector, was_raised: bool) -> Vector:
        """Where t must be raised, the model is too low, and a cut from part of the way there shows that as well.

        It is also nearer the centre's value, so it is of more use to the proof.
        """
        assert self.center is not None
        length = float(np.linalg.norm((x - self.center) / units))
        share = min(self.radius / length, 1.0) if self.radius and length else 1.0
        if was_raised or self.radius:
            self.radius = share * length
        return np.asarray(self.center + share * (x - self.center)) if share < 1 else x

    def _gap_is_closed(self, must_check: bool) -> bool:
        relaxation = self.relaxation
        if relaxation.lp_is_stale and (must_check or relaxation.lp_is_small or self.rounds >= self.next_check):
            self.next_check = self.rounds + int(CHECKS_APART * self.rounds)
            self._prove(CHECKING_STRETCHES)
        return relaxation.gap_is_closed

    def _prove(self, stretches: tuple[float, ...]) -> None:
        if self.center is None or self.relaxation.lp_is_small:
            self.relaxation.solve_lp()
        else:
            long_steps = (stretch * self.t for stretch in stretches)
            prove_by_long_steps(self.relaxation, self.center, self._units(), long_steps, self.promise, self.best_value)

    def _note_use(self, step: Step, accuracy: float) -> None:
        relaxation, group = self.relaxation, self.relaxation.cuts.component + 1
        duals = step.duals[len(relaxation.problem.row_lower) :]
        means = np.bincount(group, duals)[group] / np.bincount(group)[group]
        # A set's cuts stay: without one, a step could return to a point that was rejected.
        in_use = duals > max(IN_USE * accuracy, LEAST_IN_USE) * means
        relaxation.pool.note_use(in_use | (relaxation.cuts.component == SET))

    def _units(self) -> Vector:
        assert self.center is not None
        return step_units(self.relaxation, self.center, max(abs(self.value), self.promise))
