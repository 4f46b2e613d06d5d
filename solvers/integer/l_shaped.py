"""Rounds for a problem with `relaxed` oracles: the integer L-shaped method.

It is outer approximation, in which only exact answers make an incumbent (`exact_rounds.py`), and their cuts join the
master (`true_values.py`). What those can do depends on the *linking* variables, which the relaxed oracles see.

    binary        Each exact value is a cut, so the gap closes.
    integer       An exact value rules out its own assignment only. The gap closes if few are left to rule out.
    continuous    It rules out no more than a point, so the bound stays that of the relaxed subproblems.

In the last two cases, once the gap stops shrinking, a local search improves the plan and the job stalls.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.integer.exact_rounds import ExactRounds
from solvers.integer.local_search import LocalSearch
from solvers.integer.outer_approximation import OuterApproximation
from solvers.integer.stopping import inexact_stall, linking_stall
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.outcomes import Outcome

SHRUNK = 0.9  # of the gap, for the master's points to count as progress
# How many of them may be evaluated exactly without that: more if the gap may yet close, or there is no plan.
PATIENCE, LONG_PATIENCE = 8, 50
MOST_SEARCHED = 300  # points of the local search, until the job is resumed


class LShaped(OuterApproximation):
    first_guess = 32  # it takes an exact evaluation, which is wasted if the relaxation ends soon after

    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        self._truth = self._integral.truth
        self._local = LocalSearch(self._integral, self._relaxed)
        self._gap, self._fruitless = np.inf, 0  # at the latest progress, and the exact evaluations since
        self._searched: int | None = None  # the local search's points, once it has begun

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return any(oracle.relaxed for oracle in examiner.problem.oracles)

    def learn(self, calls: list[Call]) -> None:
        for call in calls:
            if call.is_exact:
                self._truth.record(call)
        super().learn(calls)

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        x, points = self._relaxed.box.anchor.copy(), {}

        def noting() -> Iterator[Call]:
            for call in calls:
                # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                own = self._problem.oracles[call.oracle].variables
                x[own] = read_vector(call.query["x"], len(own))
                if call.is_exact:
                    self._truth.record(call)
                    points[x.tobytes()] = x.copy()
                yield call

        super().recall(noting(), seek_incumbent)
        for point in points.values() if seek_incumbent else ():
            self._examiner.offer(point)

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        if self._searched is None:
            plan = super().plan(iteration, rng)
            if isinstance(plan, Outcome) and self._searched is None:
                return plan
            if not isinstance(plan, Outcome) and self._has_patience(plan):
                return plan
        return self._plan_locally(rng)

    def state(self) -> dict[str, Any]:
        own = {"gap": str(self._gap), "fruitless": self._fruitless, "searched": self._searched}
        return super().state() | {"l_shaped": own | {"local": self._local.state()}}

    def restore(self, state: Json) -> None:
        super().restore(state)
        own = state["l_shaped"]
        self._gap, self._fruitless, self._searched = float(own["gap"]), own["fruitless"], own["searched"]
        self._local.restore(own["local"])

    def _has_patience(self, x: Vector) -> bool:
        """For a round that the master has led to."""
        truth, search = self._truth, self._search.current
        if len(truth.binary) == len(truth.oracles) or not (isinstance(search, ExactRounds) and search.is_exact):
            return True
        if self._local.centre is None:
            self._local.centre = x
        if (gap := self._integral.upper_bound - self._integral.proof.bound) < SHRUNK * self._gap:
            self._gap, self._fruitless = gap, 0
        self._fruitless += 1
        is_promising = len(truth.discrete) == len(truth.oracles) or self._integral.incumbent is None
        return self._fruitless <= (LONG_PATIENCE if is_promising else PATIENCE)

    def _stall(self) -> Outcome:
        """The master has no point left. If that is down to the linking variables, the local search takes over."""
        truth, stall = self._truth, super()._stall()
        has_centre = self._local.centre is not None or self._integral.incumbent is not None
        if len(truth.discrete) < len(truth.oracles) and has_centre and self._relaxed_outcome:
            self._searched = 0
        is_inexact = truth.any_error and self._search_was_complete and not self._any_declined
        return inexact_stall(self._integral) if is_inexact else stall

    def _plan_locally(self, rng: np.random.Generator) -> Vector | Outcome:
        self._search.leave()
        self._searched = self._searched or 0
        points = self._local.points()
        while not (outcome := self._conclusion()):
            if (is_cut_short := self._searched >= MOST_SEARCHED) or (x := next(points, None)) is None:
                self._search.forget_abandoned()
                self._fruitless = self._fruitless if is_cut_short else 0
                outcome = linking_stall(self._integral, is_cut_short)
                break
            self._search.try_once(x, rng)
            if self._search.planned is not None:
                self._searched += 1
                return self._search.planned
        self._searched = None
        return outcome
