"""Which assignment of the integer variables the rounds are spent on, and for how long.

An assignment is solved only as far as is useful: until its own bound shows that it is no longer among the best, or
until its own gap is a small part of the job's. If the master comes back to it, the job's gap is smaller by then, and so
the next solve is finer.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.integer.assignments import Assignment, ContinuousPart, Rows, SinglePoint
from solvers.integer.exact_rounds import ExactRounds
from solvers.integer.relaxation import IntegerRelaxation
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector, to_dense
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.backtracking import digest

PROMISING = 0.5  # of the way from an assignment's first bound to the cutoff; past it, the master chooses again
FINISH = 0.1  # of that way, for the gap to which its continuous part is solved
FINEST = 0.8  # of the allowed gap, for the same
MOST_RETARGETS = 8  # each makes that gap at least ten times smaller


class Targets(NamedTuple):
    """When to leave an assignment."""

    gap: float
    bound: float


class AssignmentSearch:
    def __init__(
        self, examiner: Examiner, relaxation: IntegerRelaxation, continuous: Relaxation, method: Method
    ) -> None:
        self._examiner, self._relaxation, self._continuous, self._method = examiner, relaxation, continuous, method
        self._problem = examiner.problem
        self.current: Assignment | None = None
        self.planned: Vector | None = None  # its next point
        self._start: Vector | None = None
        self._targets: Targets | None = None  # none for a single round at the start
        self._rows: Rows = np.zeros((0, self._problem.dimension)), np.zeros(0)  # that exact refusals put on it
        self._tried = 0  # assignments
        self._abandoned: set[str] = set()  # the digests of assignments that more calls would not settle

    def try_once(self, x: Vector, rng: np.random.Generator) -> None:
        """Plan one round at x, if it is worth one."""
        self.planned = self._enter(x, None).plan(rng)
        if self.planned is None:
            self.leave()

    def try_assignment(self, x: Vector, rng: np.random.Generator) -> float | None:
        """Plan a round for x's assignment. If there is nothing to ask about it, return its bound instead."""
        relaxation, truth = self._relaxation, self._relaxation.truth
        if (excess := truth.excess(x, truth.discrete)) == np.inf:
            truth.digest(x)
            return np.inf
        bound = relaxation.model.value(x) + excess
        self._tried += 1
        refusals = truth.refusals.take(~np.isin(truth.refusals.oracle, [oracle.index for oracle in truth.discrete]))
        self._rows = to_dense(refusals.a), refusals.b
        # x may owe that value to HiGHS's tolerance. The assignment's own bound then calls for other targets.
        for _ in range(MOST_RETARGETS):
            assignment = self._enter(x, self._targets_for(bound))
            if not self.is_abandoned(x):
                self.go_on(rng)
            if self.planned is not None:
                return None
            bound = assignment.bound
            self.leave()
            if bound >= self._relaxation.cutoff or self.is_abandoned(x):
                break
        return bound

    def go_on(self, rng: np.random.Generator) -> None:
        """Plan the current assignment's next round, or leave it."""
        self.planned = None
        if self.current and self._targets and self.current.bound < min(self._targets.bound, self._relaxation.cutoff):
            self.planned = self.current.plan(rng)
        if self.planned is None:
            self.leave()

    def leave(self) -> None:
        if self.current and self._start is not None:
            if self.current.is_stuck:
                self._abandoned.add(self._key(self._start))
            self.current.close()
        self.current = self.planned = self._start = self._targets = None

    def is_abandoned(self, x: Vector) -> bool:
        return self._key(x) in self._abandoned

    def forget_abandoned(self) -> None:
        self._abandoned.clear()

    def state(self) -> dict[str, Any]:
        targets = self._targets and list(map(str, self._targets))  # JSON has no infinity
        current = self.current and {"start": self._start, "targets": targets, "rounds": self.current.state()}
        return {
            "current": current,
            "abandoned": sorted(self._abandoned),
            "rows": list(self._rows),
            "tried": self._tried,
        }

    def restore(self, state: Json) -> None:
        self._abandoned, self._tried = set(state["abandoned"]), state.get("tried", 0)
        a, b = state.get("rows", ([], []))
        self._rows = np.array(a, float).reshape(len(b), self._problem.dimension), np.array(b, float)
        if current := state["current"]:
            targets = current["targets"] and Targets(*map(float, current["targets"]))
            self._enter(np.array(current["start"], float), targets).restore(current["rounds"])

    def _enter(self, x: Vector, targets: Targets | None) -> Assignment:
        self._start, self._targets = x, targets
        if targets and len(self._problem.integer) < self._problem.dimension:
            self.current = part = ContinuousPart(self._examiner, self._method, x, targets.gap, self._rows)
            if (best := self._continuous.incumbent) is not None and self._key(best) == self._key(x):
                part.offer(best)
        else:
            self.current = SinglePoint(self._examiner, x)
        if self._relaxation.truth.oracles:
            self.current = ExactRounds(self.current, self._relaxation, x, at_once=targets is None)
        return self.current

    def _targets_for(self, bound: float) -> Targets:
        relaxation, truth, finest = self._relaxation, self._relaxation.truth, self._finest(bound)
        if relaxation.incumbent is None or bound == -np.inf:
            gap, limit = max(FINISH * relaxation.working_gap, finest), np.inf
            if (
                truth.oracles and bound > -np.inf
            ):  # a first plan is worth an exact evaluation, the more the longer it takes
                limit = bound + gap * 2.0 ** min(self._tried, 100)
        elif FINISH * (way := relaxation.cutoff - bound) > finest:
            gap, limit = FINISH * way, bound + PROMISING * way
        else:
            gap, limit = finest, np.inf
        # A finer solve later would end at another point, and so might cost another exact evaluation.
        return Targets(finest if truth.oracles else gap, limit)

    def _finest(self, value: float) -> float:
        """The gap for an assignment whose objective is about this."""
        known = self._relaxation.incumbent is not None and value > -np.inf
        return FINEST * self._problem.stop.gap_allowed(self._relaxation.upper_bound if known else value)

    def _key(self, x: Vector) -> str:
        return digest(x[self._problem.integer])
