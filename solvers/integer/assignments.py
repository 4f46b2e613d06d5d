"""The rounds spent on one assignment, which is a value for each integer variable.

With continuous variables too, what is left is a convex problem, and the job's own method solves it.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.base import Method
from solvers.methods.pace import Pace
from solvers.problem.arrays import Json, Vector, stack
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.cutting_planes import CuttingPlanes

MOST_DECLINES = 3  # in a row, after which the assignment itself is the likely cause

Rows = tuple[Vector, Vector]


class Assignment(Protocol):
    is_stuck: bool  # whether its gap is open, but asking more would not close it

    @property
    def bound(self) -> float:
        """On the objective at this assignment. Infinite if no point with it is feasible."""

    @property
    def best(self) -> Vector | None:
        """Its best point that every oracle has accepted."""

    def plan(self, rng: np.random.Generator) -> Vector | None:
        """The next round's point, unless it is solved as far as was asked."""

    def ask(self, x: Vector) -> Dialogue[None]: ...

    def give_up(self, x: Vector) -> None: ...

    def learn(self, calls: list[Call]) -> None: ...

    def close(self) -> None: ...

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: Json) -> None: ...


class SinglePoint:
    """One round at a given point, which is all there is to ask when every variable is an integer."""

    def __init__(self, examiner: Examiner, x: Vector) -> None:
        self._examiner, self._x = examiner, x
        self._offered: list[Vector] = []
        self.is_stuck = False

    @property
    def bound(self) -> float:
        examiner, x = self._examiner, self._x
        is_rejected = not examiner.answers.unsettled(x) and examiner.answers.value(x) == np.inf
        if is_rejected or examiner.problem.admit(x) is None:
            return np.inf
        return examiner.relaxation.model.value(x)

    @property
    def best(self) -> Vector | None:
        is_accepted = self._examiner.answers.value(self._x) < np.inf
        return self._examiner.within_bounds(self._x) if is_accepted else None

    def plan(self, rng: np.random.Generator) -> Vector | None:
        if self._examiner.answers.unsettled(self._x) and self.bound < np.inf:
            return self._x
        self._examiner.offer(self._x)  # the oracles may have seen all their parts of it in other points
        return None

    def ask(self, x: Vector) -> Dialogue[None]:
        examiner = self._examiner
        yield from examiner.examine(examiner.answers.unsettled(x), x)
        for point in (x, *self._offered):
            examiner.offer(point)
        self._offered = []

    def give_up(self, x: Vector) -> None:
        self.is_stuck = True

    def learn(self, calls: list[Call]) -> None:
        for finding in self._examiner.learn(calls):
            self._offered += self._examiner.offered_points(finding, self._x)

    def close(self) -> None:
        pass

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Json) -> None:
        pass


class ContinuousPart:
    """The convex problem with the integer variables fixed as in x, to be solved from x to within `gap`."""

    def __init__(self, examiner: Examiner, method: Method, x: Vector, gap: float, rows: Rows) -> None:
        """`rows` are more constraints, a·x ≤ b."""
        whole, problem, (a, b) = examiner.relaxation, examiner.problem, rows
        if len(b):
            lower, upper = np.append(problem.row_lower, b - np.inf), np.append(problem.row_upper, b)
            problem = replace(problem, rows=stack([problem.rows, a]), row_lower=lower, row_upper=upper)
        stop = replace(problem.stop, absolute_gap=gap, relative_gap=0.0)
        self._relaxation = Relaxation(replace(problem.with_integers_fixed(x), start=x, stop=stop))
        self._relaxation.add(whole.model.unnumbered(whole.cuts))
        self._examiner = examiner.for_relaxation(self._relaxation)
        self._method = replace(method, relaxation=self._relaxation, pace=Pace())  # only its options carry over
        self._rounds = CuttingPlanes(self._examiner, self._method)
        self._iteration = self._declines = 0
        self.is_stuck = False
        for point in (whole.incumbent, x):
            self.offer(point)

    def offer(self, point: Vector | None) -> None:
        if point is not None:
            self._examiner.offer(point)

    @property
    def best(self) -> Vector | None:
        return self._relaxation.incumbent

    @property
    def bound(self) -> float:
        if self._relaxation.lp_is_stale:
            self._relaxation.solve_lp()
        return self._relaxation.proof.bound

    def plan(self, rng: np.random.Generator) -> Vector | None:
        plan = self._rounds.plan(self._iteration, rng)
        self._iteration += 1
        if not isinstance(plan, Outcome):
            # A round that asks nothing would leave the job as it was, so the master could come back here for ever.
            is_known = not self._examiner.answers.unsettled(plan) and self._examiner.offer(plan)
            return self.plan(rng) if is_known else plan
        self.is_stuck = plan.status not in ("optimal", "infeasible")
        return None

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from self._rounds.ask(x)
        self._declines = 0

    def give_up(self, x: Vector) -> None:
        self._rounds.give_up(x)
        self._declines += 1
        self.is_stuck = self._declines >= MOST_DECLINES

    def learn(self, calls: list[Call]) -> None:
        self._rounds.learn(calls)

    def close(self) -> None:
        self._examiner.retire()

    def state(self) -> dict[str, Any]:
        own = {"iteration": self._iteration, "declines": self._declines, "relaxation": self._relaxation.state()}
        return own | {"method": {self._method.name: self._method.state()}} | self._rounds.state()

    def restore(self, state: Json) -> None:
        self._iteration, self._declines = state["iteration"], state["declines"]
        self._relaxation.restore(state["relaxation"])
        self._method.restore(state["method"].get(self._method.name, {}))
        self._rounds.restore(state)
