"""Which assignment of the integer variables the rounds are spent on, and for how long.

An assignment is solved only as far as is useful: until its own bound shows that it is no longer among the best, or
until its own gap is a small part of the job's. If the master comes back to it, the job's gap is smaller by then, and so
the next solve is finer.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.integer.assignments import Assignment, ContinuousPart, SinglePoint
from solvers.integer.relaxation import IntegerRelaxation
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector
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
    def __init__(self, examiner: Examiner, relaxation: IntegerRelaxation, method: Method) -> None:
        self._examiner, self._relaxation, self._method = examiner, relaxation, method
        self._problem = examiner.problem
        self.current: Assignment | None = None
        self.planned: Vector | None = None  # its next point
        self._start: Vector | None = None
        self._targets: Targets | None = None  # none for a single round at the start
        self._abandoned: set[str] = set()  # the digests of assignments that more calls would not settle

    def try_once(self, x: Vector, rng: np.random.Generator) -> None:
        """Plan one round at x, if it is worth one."""
        self.planned = self._enter(x, None).plan(rng)
        if self.planned is None:
            self.leave()

    def try_assignment(self, x: Vector, rng: np.random.Generator) -> float | None:
        """Plan a round for x's assignment. If there is nothing to ask about it, return its bound instead."""
        bound = self._relaxation.model.value(x)
        # x may owe that value to HiGHS's tolerance. The assignment's own bound then calls for other targets.
        for _ in range(MOST_RETARGETS):
            assignment = self._enter(x, self._targets_for(bound))
            if self._key(x) not in self._abandoned:
                self.go_on(rng)
            if self.planned is not None:
                return None
            bound = assignment.bound
            self.leave()
            if bound >= self._relaxation.cutoff or self._key(x) in self._abandoned:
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

    def forget_abandoned(self) -> None:
        self._abandoned.clear()

    def state(self) -> dict[str, Any]:
        targets = self._targets and list(map(str, self._targets))  # JSON has no infinity
        current = self.current and {"start": self._start, "targets": targets, "rounds": self.current.state()}
        return {"current": current, "abandoned": sorted(self._abandoned)}

    def restore(self, state: Json) -> None:
        self._abandoned = set(state["abandoned"])
        if current := state["current"]:
            targets = current["targets"] and Targets(*map(float, current["targets"]))
            self._enter(np.array(current["start"], float), targets).restore(current["rounds"])

    def _enter(self, x: Vector, targets: Targets | None) -> Assignment:
        self._start, self._targets = x, targets
        if targets and len(self._problem.integer) < self._problem.dimension:
            self.current = ContinuousPart(self._examiner, self._method, x, targets.gap)
        else:
            self.current = SinglePoint(self._examiner, x)
        return self.current

    def _targets_for(self, bound: float) -> Targets:
        relaxation, stop = self._relaxation, self._problem.stop
        if relaxation.incumbent is None or bound == -np.inf:
            return Targets(max(FINISH * relaxation.working_gap, FINEST * stop.gap_allowed(bound)), np.inf)
        way, finest = relaxation.cutoff - bound, FINEST * stop.gap_allowed(relaxation.upper_bound)
        return Targets(FINISH * way, bound + PROMISING * way) if FINISH * way > finest else Targets(finest, np.inf)

    def _key(self, x: Vector) -> str:
        return digest(x[self._problem.integer])
