"""Putting questions to the oracles, checking their answers against each other, and keeping what they teach."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, together
from solvers.problem.cuts import Cuts, Finding
from solvers.problem.outcomes import Stopped
from solvers.problem.problem import Oracle, Problem
from solvers.reductions import reductions_for
from solvers.reductions.estimates import Estimating
from solvers.relaxation.answers import FATAL_EXCESS, Answers, Contradiction
from solvers.relaxation.relaxation import Relaxation

MOST_WARNINGS = 10


class Examiner:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.relaxation = Relaxation(problem)
        self.answers = Answers(problem)
        self.reductions = reductions_for(problem)
        self.estimators = [reduction for reduction in self.reductions if isinstance(reduction, Estimating)]
        self.earlier_upper: float | None = None  # the incumbent's value before the search box last grew
        self._warnings: list[str] = []

    def examine(self, oracles: list[Oracle], x: Vector) -> Dialogue[list[Finding]]:
        """Ask these oracles about x. Returns what their calls add up to, where no single call shows it."""
        dialogues = (self.reductions[oracle.index].examine(x[oracle.variables]) for oracle in oracles)
        findings = list(filter(None, (yield from together(dialogues))))
        for finding in findings:
            self._keep(finding)
        for estimator in self.estimators:
            self._report(estimator.review(self.relaxation, self.answers.witnesses(estimator.oracle)))
        return findings

    def learn(self, calls: list[Call]) -> list[Finding]:
        """Check new answers against the others, and keep them."""
        findings = []
        for call in calls:
            if not (reduction := self.reductions[call.oracle]).probes:
                findings.append(finding := reduction.read(call))
                first_component = self.relaxation.model.first_component[call.oracle]
                self._report(self.answers.contradiction(finding, self.relaxation.cuts, first_component))
                self._keep(finding)
        return findings

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        """Keep answers that were checked before. With `seek_incumbent`, find the best point among them."""
        x = self.relaxation.box.anchor.copy()
        findings = (self.reductions[call.oracle].read(call) for call in calls)
        while batch := list(islice(findings, max(1, min(500, 1_000_000 // self.problem.dimension)))):
            for finding in batch:
                self.answers.record(finding)
                if seek_incumbent and finding.verdicts:
                    # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                    x[self.problem.oracles[finding.oracle].variables] = finding.verdicts[0].point
                    for point in self.accepted_points(finding, x):
                        self.offer(point)
            self.relaxation.add(Cuts.join([finding.cuts for finding in batch]))

    def accepted_points(self, finding: Finding, x: Vector) -> list[Vector]:
        """x, with the oracle's variables set to each point that it accepted."""
        points = []
        for verdict in finding.verdicts:
            if verdict.values is not None:
                points.append(x.copy())
                points[-1][self.problem.oracles[finding.oracle].variables] = verdict.point
        return points

    def offer(self, point: Vector) -> bool:
        """Make the point the incumbent, if every oracle has accepted it and it is the best so far."""
        relaxation = self.relaxation
        value, reach, upper = self.answers.value(point), relaxation.box.reach, relaxation.upper_bound
        if value >= upper or (x := self.within_bounds(point)) is None:
            return False
        relaxation.offer(x, value)
        if relaxation.box.reach > reach and np.isfinite(upper):
            self.earlier_upper = upper
        return True

    def within_bounds(self, point: Vector) -> Vector | None:
        x = self.problem.admit(point)
        return x if x is not None and (abs(x - point) <= 1e-12 * (abs(x) + self.problem.unit_sizes)).all() else None

    def warn(self, message: str) -> None:
        if len(self._warnings) < MOST_WARNINGS and message not in self._warnings:
            self._warnings.append(message)

    def result(self) -> dict[str, Any]:
        x, reach = self.relaxation.incumbent, self.relaxation.proof.reach
        return {
            "x": x,
            "objective": None if x is None else self.problem.sign * self.relaxation.upper_bound + 0.0,
            "certified": not self.estimators,
            "reach": None if reach is None else float(reach.min()),
            "warnings": list(self._warnings),
        }

    def state(self) -> dict[str, Any]:
        return {
            "earlier_upper": self.earlier_upper,
            "warnings": list(self._warnings),
            "relaxation": self.relaxation.state(),
            "reductions": [reduction.state() for reduction in self.reductions],
        }

    def restore(self, state: Json) -> None:
        self.earlier_upper = state["earlier_upper"]
        self._warnings = list(state["warnings"])
        self.relaxation.restore(state["relaxation"])
        for reduction, saved in zip(self.reductions, state.get("reductions", ()), strict=False):
            self.relaxation.add(reduction.restore(saved))

    def _keep(self, finding: Finding) -> None:
        self.answers.record(finding)
        self.relaxation.add(finding.cuts)

    def _report(self, clash: Contradiction | None) -> None:
        if clash and clash.excess > FATAL_EXCESS:
            raise Stopped("failed", clash.message)
        if clash:
            self.warn(clash.message)
