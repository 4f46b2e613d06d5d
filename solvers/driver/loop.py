"""The one loop: choose a point, ask the oracles, check and keep what they say, prove a bound, stop or go on."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from solvers.driver.catalogue import chosen_method
from solvers.driver.fallbacks import next_point
from solvers.driver.stalling import StallDetector
from solvers.driver.stopping import broken_promise, conclusion, stall
from solvers.methods.base import Trial
from solvers.methods.steps import nearest
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, together
from solvers.problem.cuts import Cuts, Finding
from solvers.problem.outcomes import Outcome, Stopped
from solvers.problem.problem import Oracle, Problem
from solvers.reductions import reductions_for
from solvers.reductions.estimates import Estimating
from solvers.reductions.projection import Projection, projected
from solvers.relaxation.answers import FATAL_EXCESS, Answers, Contradiction
from solvers.relaxation.relaxation import Relaxation

MOST_WARNINGS = 10


class Loop:
    def __init__(self, job: Json) -> None:
        self.problem = Problem.read(job)
        self.relaxation = Relaxation(self.problem)
        self.reductions = reductions_for(self.problem)
        method, options = chosen_method(job)
        self.method = method(self.relaxation, **options)
        self.iteration = 0
        self.warnings: list[str] = []
        self.point: Vector | None = None  # that of the round under way
        self._proposed = False
        self._leads: list[Vector] = []  # points that one oracle offered, for the others to judge
        self._earlier_upper: float | None = None  # the best value before the search box last grew
        self._seed = job.get("seed") or 0
        self._answers = Answers(self.problem)
        self._stall_detector = StallDetector(self.relaxation)
        self._estimators = [reduction for reduction in self.reductions if isinstance(reduction, Estimating)]
        self._scouts = [each for each in self.reductions if isinstance(each, Estimating | Projection)]
        self._projections = [each for each in self.reductions if isinstance(each, Projection) and method.projects]

    def begin_round(self) -> Outcome | None:
        """Choose the next point, or say why there is none."""
        if outcome := self._conclusion():
            return outcome
        rng = np.random.default_rng([self._seed % 2**64, self.iteration])
        choice = self._choose(rng)
        if choice is None and self.relaxation.lp_is_stale:
            self.relaxation.solve_lp()
            return self.begin_round()
        if choice is None or self._stall_detector.stalled:
            return self._conclusion() or stall(self.relaxation)
        self.point, self._proposed = choice
        self.iteration += 1
        for estimator in self._estimators:
            estimator.follow_box(self.relaxation)
            if estimator.oracle in self._answers.unsettled(self.point):
                estimator.prepare(self.point, self.relaxation, rng)
        return None

    def round(self) -> Dialogue[None]:
        relaxation, x = self.relaxation, self.point
        assert x is not None
        if self._projections:
            self.point = x = yield from projected(x, self._projections, relaxation.explicit_region())
        predicted, previous, depth = relaxation.model.value(x), relaxation.upper_bound, relaxation.region.depth(x)
        yield from self._examine(self._answers.unsettled(x))
        trial = Trial(x, self._answers.value(x), predicted, previous, self._proposed)
        for point in (x, *self._leads):
            self._offer(point)
        relaxation.lp_is_stale = True
        if self.method.wants_bound():
            relaxation.solve_lp()
        self._observe(trial, depth)
        self.point = None

    def learn(self, call: Call) -> None:
        """Check a new answer against the others, and keep it."""
        if not (reduction := self.reductions[call.oracle]).probes:
            finding = reduction.read(call)
            first_component = self.relaxation.model.first_component.get(call.oracle, 0)
            self._heed(self._answers.contradiction(finding, self.relaxation.cuts, first_component))
            self._keep(finding)

    def recall(self, calls: Iterable[Call], seek_best: bool = False) -> None:
        """Keep answers that were checked before. With `seek_best`, find the best point among them."""
        x = self.relaxation.box.anchor.copy()
        findings = (self.reductions[call.oracle].read(call) for call in calls)
        while batch := list(islice(findings, max(1, min(500, 1_000_000 // self.problem.dimension)))):
            for finding in batch:
                self._answers.record(finding)
                if seek_best and finding.verdicts:
                    # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                    x[self.problem.oracles[finding.oracle].variables] = finding.verdicts[0].point
                    for point in self._accepted_points(finding, x):
                        self._offer(point)
            self.relaxation.add(Cuts.join([finding.cuts for finding in batch]))

    def result(self) -> dict[str, Any]:
        relaxation = self.relaxation
        objective = None if relaxation.incumbent is None else self.problem.sign * relaxation.upper_bound + 0.0
        certified = not self._estimators
        return {
            "x": relaxation.incumbent,
            "objective": objective,
            "certified": certified,
            "warnings": list(self.warnings),
        }

    def state(self) -> dict[str, Any]:
        return {
            "iteration": self.iteration,
            "point": self.point,
            "proposed": self._proposed,
            "leads": list(self._leads),
            "earlier_upper": self._earlier_upper,
            "warnings": list(self.warnings),
            "relaxation": self.relaxation.state(),
            "method": {self.method.name: self.method.state()},
            "reductions": [reduction.state() for reduction in self.reductions],
        }

    def restore(self, state: Json) -> None:
        self.iteration, self.warnings = state["iteration"], list(state["warnings"])
        self.point = None if state["point"] is None else np.array(state["point"], float)
        self._proposed = state["proposed"] and self.method.name in state["method"]
        self._leads = [np.array(lead, float) for lead in state["leads"]]
        self._earlier_upper = state["earlier_upper"]
        self.relaxation.restore(state["relaxation"])
        self.method.restore(state["method"].get(self.method.name, {}))
        for reduction, saved in zip(self.reductions, state.get("reductions", ()), strict=False):
            self.relaxation.add(reduction.restore(saved))

    def _choose(self, rng: np.random.Generator) -> tuple[Vector, bool] | None:
        """The round's point, and whether the method proposed it."""
        lead = self._lead()
        for reduction in self._scouts:
            if (
                lead is None
                and (x := reduction.suggest(self.relaxation, rng)) is not None
                and self._answers.unsettled(x)
            ):
                lead = x
        return (
            (lead, False)
            if lead is not None
            else next_point(self.method, self._answers, rng, self._stall_detector.stuck)
        )

    def _examine(self, oracles: list[Oracle]) -> Dialogue[None]:
        x = self.point
        assert x is not None
        findings = yield from together(self.reductions[oracle.index].examine(x[oracle.variables]) for oracle in oracles)
        for finding in filter(None, findings):
            self._keep(finding)
        for estimator in self._estimators:
            self._heed(estimator.review(self.relaxation, self._answers.witnesses(estimator.oracle)))

    def _observe(self, trial: Trial, depth: float) -> None:
        self.method.observe(trial)
        self._stall_detector.observe(trial, depth)

    def _keep(self, finding: Finding) -> None:
        self._answers.record(finding)
        self.relaxation.add(finding.cuts)
        assert self.point is not None
        self._leads += self._accepted_points(finding, self.point)

    def _heed(self, clash: Contradiction | None) -> None:
        if clash and clash.excess > FATAL_EXCESS:
            raise Stopped("failed", clash.message)
        if clash:
            self._warn(clash.message)

    def _accepted_points(self, finding: Finding, x: Vector) -> list[Vector]:
        points = []
        for verdict in finding.verdicts:
            if verdict.values is not None:
                points.append(x.copy())
                points[-1][self.problem.oracles[finding.oracle].variables] = verdict.point
        return points

    def _offer(self, point: Vector) -> None:
        value, reach, upper = self._answers.value(point), self.relaxation.box.reach, self.relaxation.upper_bound
        if value < upper and (x := self._within_bounds(point)) is not None:
            self.relaxation.offer(x, value)
            if self.relaxation.box.reach > reach and np.isfinite(upper):
                self._earlier_upper = upper

    def _within_bounds(self, point: Vector) -> Vector | None:
        x = self.problem.admit(point)
        return x if x is not None and (abs(x - point) <= 1e-12 * (abs(x) + self.problem.unit_sizes)).all() else None

    def _lead(self) -> Vector | None:
        """The caller's start, and then any point that one oracle offered and that may beat the best."""
        relaxation, problem = self.relaxation, self.problem
        if self.iteration == 0 and (problem.start is not None or "membership" in problem.kinds):
            start = relaxation.box.anchor
            moved = start if problem.admit(start) is not None else nearest(relaxation, start)
            if moved is not None and (x := problem.admit(moved)) is not None and self._answers.unsettled(x):
                return x
        answers = self._answers
        leads, self._leads = [x for x in self._leads if answers.value(x) == np.inf and answers.unsettled(x)], []
        # A lead is never followed by its own leads, so that oracles cannot keep the method from its turn.
        for lead in sorted(leads, key=relaxation.model.value) if self._proposed else ():
            x = self._within_bounds(lead)
            if (
                x is not None
                and relaxation.model.value(x) < relaxation.upper_bound
                and relaxation.region.depth(x) <= 1e-9
            ):
                return x
        return None

    def _conclusion(self) -> Outcome | None:
        for estimator in self._estimators:
            estimator.follow_box(self.relaxation)
        outcome = conclusion(self.relaxation, self._earlier_upper)
        if outcome and outcome.status == "optimal" and (warning := broken_promise(self.relaxation)):
            self._warn(warning)
        return outcome

    def _warn(self, message: str) -> None:
        if len(self.warnings) < MOST_WARNINGS and message not in self.warnings:
            self.warnings.append(message)
