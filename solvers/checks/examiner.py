"""Putting questions to the oracles, checking their answers against each other, and keeping what they teach.

A run with integer variables, or one that starts on a sample, has several relaxations, and an examiner for each.
Whichever of them asks, all learn.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from solvers.checks.answers import Answers
from solvers.checks.consistency import ClashRecord, Consistency
from solvers.checks.printing import Printing
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, together
from solvers.problem.cuts import Cuts, Finding
from solvers.problem.problem import Oracle, Problem
from solvers.reductions import reductions_for
from solvers.reductions.estimates import Estimating
from solvers.relaxation.relaxation import Relaxation

MOST_WARNINGS = 10
BATCH_ENTRIES, ENTRIES_A_CALL = 1_000_000, 1000


class Examiner:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.relaxation = Relaxation(problem)
        self.answers = Answers(problem)
        self._clashes = ClashRecord([Printing(oracle) for oracle in problem.oracles])
        self.consistency = Consistency(self.relaxation, self.answers, self._clashes)
        self.reductions = reductions_for(problem)
        self.estimators = [reduction for reduction in self.reductions if isinstance(reduction, Estimating)]
        self._warnings: list[str] = []
        self._examiners = [self]  # of all the run's relaxations

    def for_relaxation(self, relaxation: Relaxation) -> Self:
        """An examiner of the same oracles, whose relaxation gets every later cut and accepted point until `retire`."""
        other = copy(self)
        other.problem, other.relaxation = relaxation.problem, relaxation
        other.answers = self.answers.for_problem(relaxation.problem)
        other.consistency = Consistency(relaxation, other.answers, self._clashes)
        self._examiners.append(other)
        return other

    def retire(self) -> None:
        self._examiners.remove(self)

    @property
    def is_inexact(self) -> bool:
        """Whether answers are estimated, state an error, or have clashed."""
        stated = any(not verdict.exact for each in self.problem.functions for verdict in self.answers.witnesses(each))
        return stated or self.consistency.seen_any or any(reduction.probes for reduction in self.reductions)

    def examine(self, oracles: list[Oracle], x: Vector) -> Dialogue[list[Finding]]:
        """Ask these oracles about x. Returns what their calls add up to, where no single call shows it."""
        dialogues = (self.reductions[oracle.index].examine(x[oracle.variables]) for oracle in oracles)
        findings = list(filter(None, (yield from together(dialogues))))
        self._keep(findings)
        for estimator in self.estimators:
            if warning := estimator.review(self.relaxation, self.answers.witnesses(estimator.oracle)):
                self.warn(warning)
        return findings

    def learn(self, calls: list[Call]) -> list[Finding]:
        """Check new answers against the others, and keep them."""
        telling = (call for call in calls if _is_ordinary(call) and not self.reductions[call.oracle].probes)
        findings = [self._read(call) for call in telling]
        if findings:
            for warning in self.consistency.check(findings):
                self.warn(warning)
            self._keep(findings)
        return findings

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        """Keep answers that were checked before. With `seek_incumbent`, find the best point among them."""
        x = self.relaxation.box.anchor.copy()
        findings = (self._read(call) for call in calls if _is_ordinary(call))
        for batch in _batches(findings):
            for finding in batch:
                self.answers.record(finding)
                if seek_incumbent and finding.verdicts:
                    # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                    x[self.problem.oracles[finding.oracle].variables] = finding.verdicts[0].point
                    for point in (x.copy(), *self.offered_points(finding, x)):
                        self.offer(point)
            self._add_cuts(batch)
        for examiner in self._examiners:
            examiner.consistency.loosen_distant_cuts(keep_proof=True)

    def offered_points(self, finding: Finding, x: Vector) -> list[Vector]:
        """x, with the oracle's variables set to each other point that it accepted."""
        own, points = self.problem.oracles[finding.oracle].variables, []
        for verdict in finding.verdicts:
            if verdict.values is not None and not np.array_equal(verdict.point, x[own]):
                points.append(x.copy())
                points[-1][own] = verdict.point
        return points

    def offer(self, point: Vector) -> bool:
        """Make the point the incumbent, if every oracle has accepted it and it is the best so far."""
        taken = {examiner: examiner._take(point) for examiner in self._examiners}
        return taken[self]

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
            "certified": not self.estimators and not self.consistency.contradiction,
            "reach": None if reach is None else float(reach.min()),
            "warnings": list(self._warnings),
        }

    def state(self) -> dict[str, Any]:
        return {
            "earlier_upper": self.relaxation.box.earlier_upper,
            "warnings": list(self._warnings),
            "contradicted": bool(self.consistency.contradiction),
            "clashes": self.consistency.state(),
            "relaxation": self.relaxation.state(),
            "reductions": [reduction.state() for reduction in self.reductions],
        }

    def restore(self, state: Json) -> None:
        self.relaxation.box.earlier_upper = state["earlier_upper"]
        self._warnings[:] = state["warnings"]
        self.consistency.restore(state.get("clashes", {}))
        self.relaxation.restore(state["relaxation"])
        for reduction, saved in zip(self.reductions, state.get("reductions", ()), strict=False):
            self.relaxation.add(reduction.restore(saved))

    def _read(self, call: Call) -> Finding:
        reduction = self.reductions[call.oracle]
        finding = reduction.read(call)
        if not reduction.probes:
            self._clashes.printings[call.oracle].see(finding)
        return finding

    def _take(self, point: Vector) -> bool:
        value = self.answers.value(point)
        if value >= self.relaxation.upper_bound or (x := self.within_bounds(point)) is None:
            return False
        return self.consistency.credible_value(x, value) <= value and self.relaxation.offer(x, value)

    def _keep(self, findings: list[Finding]) -> None:
        for finding in findings:
            self.answers.record(finding)
        if findings:
            self._add_cuts(findings)

    def _add_cuts(self, findings: list[Finding]) -> None:
        """All at once, since adding to a pool takes time in proportion to the pool."""
        cuts = Cuts.join([finding.cuts for finding in findings])
        for examiner in self._examiners:
            examiner.relaxation.add(cuts)


def _is_ordinary(call: Call) -> bool:
    """An exact answer is of another function than the relaxations hold."""
    return not call.declined and not call.is_exact


def _batches(findings: Iterable[Finding]) -> Iterator[list[Finding]]:
    """Few enough cuts at a time that the pool can be pruned as a long journal is read."""
    batch, entries = [], 0
    for finding in findings:
        batch.append(finding)
        entries += finding.cuts.a.size + ENTRIES_A_CALL
        if entries > BATCH_ENTRIES:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch
