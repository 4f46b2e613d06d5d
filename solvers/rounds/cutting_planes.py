"""The usual round: choose a point, ask every oracle about it, prove a bound, and tell the method how it went."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.base import Method, Trial
from solvers.methods.steps import nearest
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import Finding
from solvers.problem.outcomes import Outcome
from solvers.reductions.estimates import Estimating
from solvers.reductions.projection import Projection, projected
from solvers.rounds.backtracking import Backtracking
from solvers.rounds.base import Rounds
from solvers.rounds.fallbacks import next_point
from solvers.rounds.stalling import StallDetector
from solvers.rounds.stopping import broken_promise, conclusion, stall

Choice = tuple[Vector, bool]  # a point, and whether the method proposed it


class CuttingPlanes(Rounds):
    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        self._pace = method.pace
        self._relaxation, self._answers = examiner.relaxation, examiner.answers
        self._stall_detector = StallDetector(examiner.relaxation)
        self._proposed = False  # whether the method chose this round's point
        self._findings: list[Finding] = []  # of this round
        self._offered: list[Vector] = []  # points that one oracle accepted, for the others to judge
        self.backtracking = Backtracking(examiner.relaxation)
        self._suggesters = [each for each in examiner.reductions if isinstance(each, Estimating | Projection)]
        self._projections = [each for each in examiner.reductions if isinstance(each, Projection) and method.projects]

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return True

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        plan = None
        while plan is None:
            plan = self.plan_with(lambda: self._choose(iteration, rng), rng)
        return plan

    def plan_with(self, choose: Callable[[], Choice | None], rng: np.random.Generator) -> Vector | Outcome | None:
        """None after solving an overdue LP, which may change everything: plan again."""
        relaxation = self._relaxation
        if outcome := self._conclusion():
            return outcome
        choice = choose()
        if choice is None and relaxation.lp_is_stale and not relaxation.gap_is_closed:
            relaxation.solve_lp()
            return None
        if choice is None or self._stall_detector.stalled:
            self._stall_detector.reset()  # so that the job can be resumed
            relaxation.stop_looking()
            return self._conclusion() or stall(relaxation, self._examiner.is_inexact, self.backtracking.any_declined)
        x, self._proposed = choice
        for estimator in self._examiner.estimators:
            estimator.follow_box(relaxation)
            if estimator.oracle in self._answers.unsettled(x):
                estimator.prepare(x, relaxation, rng)
        return x

    def proposal(self, rng: np.random.Generator) -> Choice | None:
        return next_point(self._method, self._answers, rng, self._stall_detector.stuck)

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from self.try_point(x)

    def try_point(self, x: Vector, others_count: bool = True) -> Dialogue[Trial]:
        """With `others_count`, other points that the oracles name may become the incumbent too."""
        relaxation, examiner = self._relaxation, self._examiner
        if self._projections:
            x = yield from projected(x, self._projections, relaxation.explicit_region())
        predicted, previous, depth = relaxation.model.value(x), relaxation.upper_bound, relaxation.region.depth(x)
        estimated = yield from self._examine(x)
        findings, self._findings = self._findings + estimated, []
        self._offered = [point for finding in findings if others_count for point in examiner.offered_points(finding, x)]
        examiner.consistency.loosen_distant_cuts()
        trial = Trial(x, self._value(x), predicted, previous, self._proposed)
        for point in (x, *self._offered):
            examiner.offer(point)
        if relaxation.upper_bound < previous:
            examiner.consistency.loosen_distant_cuts()  # more cuts may be distant from the new incumbent
        self._pace.rounds += 1
        if self._method.needs_bound() or self._pace.bound_is_due:
            self._pace.time_proof(self._method.prove_bound)
        self._method.observe(trial)
        self.backtracking.observe(trial)
        if self._may_stall:
            self._stall_detector.observe(trial, depth)
        return trial

    def give_up(self, x: Vector) -> None:
        self.backtracking.note_declined(x)
        self._findings = []

    def learn(self, calls: list[Call]) -> None:
        self._findings += self._examiner.learn(calls)

    def state(self) -> dict[str, Any]:
        return {
            "proposed": self._proposed,
            "backtracking": self.backtracking.state(),
            "stalling": self._stall_detector.state(),
        }

    def restore(self, state: Json) -> None:
        self._proposed = state.get("proposed", False) and self._method.name in state["method"]
        if "backtracking" in state:
            self.backtracking.restore(state["backtracking"])
            self._stall_detector.restore(state["stalling"])

    @property
    def _may_stall(self) -> bool:
        return True

    def _examine(self, x: Vector) -> Dialogue[list[Finding]]:
        return self._examiner.examine(self._answers.unsettled(x), x)

    def _value(self, x: Vector) -> float:
        return self._examiner.consistency.credible_value(x, self._answers.value(x))

    def _choose(self, iteration: int, rng: np.random.Generator) -> Choice | None:
        if (choice := self._first_choice(iteration, rng)) is None:
            return None
        x = self.backtracking.avoiding_declined(choice[0], rng)
        return choice if x is choice[0] else (x, False)

    def _first_choice(self, iteration: int, rng: np.random.Generator) -> Choice | None:
        if (x := self.backtracking.due()) is not None and self._answers.unsettled(x):
            return x, False
        x = self._start() if iteration == 0 else None
        x = self._best_offered() if x is None else x
        for reduction in self._suggesters:
            if x is None and (suggested := reduction.suggest(self._relaxation, rng)) is not None:
                x = suggested if self._answers.unsettled(suggested) else None
        return self.proposal(rng) if x is None else (x, False)

    def _start(self) -> Vector | None:
        """The caller's own first point, moved within the constraints."""
        problem, start = self._relaxation.problem, self._relaxation.box.anchor
        if problem.start is None and "membership" not in problem.kinds:
            return None
        moved = start if problem.admit(start) is not None else nearest(self._relaxation, start)
        x = None if moved is None else problem.admit(moved)
        return x if x is not None and self._answers.unsettled(x) else None

    def _best_offered(self) -> Vector | None:
        """A point that one oracle offered and that may beat the incumbent."""
        relaxation, answers = self._relaxation, self._answers
        offered, self._offered = self._offered, []
        if not self._proposed:  # so that oracles cannot keep the method from its turn
            return None
        open_points = (x for x in offered if answers.value(x) == np.inf and answers.unsettled(x))
        for point in sorted(open_points, key=relaxation.model.value):
            x = self._examiner.within_bounds(point)
            if x is None or relaxation.model.value(x) >= relaxation.upper_bound:
                continue
            if relaxation.region.depth(x) <= 1e-9:
                return x
        return None

    def _conclusion(self) -> Outcome | None:
        for estimator in self._examiner.estimators:
            estimator.follow_box(self._relaxation)
        outcome = conclusion(self._relaxation)
        if outcome is None or outcome.status != "optimal":
            return outcome
        if warning := broken_promise(self._relaxation):
            self._examiner.warn(warning)
        return self._examiner.consistency.objection() or outcome
