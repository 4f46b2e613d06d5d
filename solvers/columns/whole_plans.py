"""Rounds for `optimization` oracles with integer variables: column generation, and then a search for whole plans.

The bound is the relaxation's alone, rounded where the objective moves in steps. The search only finds plans, so a gap
may remain that nothing but branching inside the oracles would close.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.checks.rounding import Rounding
from solvers.columns.best_plan import BestPlan
from solvers.columns.column_generation import ColumnGeneration
from solvers.columns.plan_search import PlanSearch
from solvers.columns.pool import ColumnPool
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.problem.problem import Stop
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.base import Rounds

RELAXATION_SHARE = 0.1  # of a wide allowed gap, to which the relaxation is solved; the rest is for the plan
FIRST_GUESS, GUESS_NODES = 16, 1  # during the relaxation: the first round that seeks a plan, and the effort


class WholePlans(Rounds):
    asks_anywhere = False

    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        self._best = BestPlan(replace(examiner.problem, stop=replace(examiner.problem.stop)))
        _narrow(examiner.problem.stop)
        self._fractional, self._relaxed = ColumnGeneration(examiner, method), examiner.relaxation
        self._pool = ColumnPool(examiner)
        self._search = PlanSearch(examiner, self._pool, self._best)
        self._relaxed_outcome: Outcome | None = None
        self._is_searching = False  # in the round under way

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return len(examiner.problem.integer) > 0 and examiner.problem.kinds == {"optimization"}

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        self._is_searching = False
        if self._relaxed_outcome is None and (x := self._plan_relaxation(iteration, rng)) is not None:
            return x
        if self._relaxed_outcome and self._relaxed_outcome.status == "unbounded":
            self._pool.forget_cost()
        if not (outcome := self._conclusion()):
            self._is_searching = self._has_members and self._search.aim(rng)
            if self._is_searching and self._is_out_of_calls:
                self._search.recombine()
            if self._is_searching and not self._conclusion():
                return self._relaxed.near
            outcome = self._conclusion() or self._stall()
        # A resumed job may have another gap, or a mended oracle.
        self._relaxed_outcome = None
        return outcome

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from (self._search if self._is_searching else self._fractional).ask(x)

    def give_up(self, x: Vector) -> None:
        """A dive needs no notice, since it never repeats a question."""
        if not self._is_searching:
            self._fractional.give_up(x)

    def learn(self, calls: list[Call]) -> None:
        self._fractional.learn(list(self._pooled(calls)))

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        self._fractional.recall(self._pooled(calls))

    def prove_bound(self) -> None:
        if self._relaxed_outcome is None:
            self._fractional.prove_bound()

    @property
    def reported(self) -> Relaxation:
        self._share_bound()
        return self._best

    @property
    def rounding(self) -> Rounding:
        """The bound has been widened for oracles that print few digits by the time that it is shared."""
        return Rounding(self.reported, [])

    def result(self) -> dict[str, Any]:
        best, result = self._best, self._examiner.result()
        objective = None if best.incumbent is None else self._problem.sign * best.upper_bound + 0.0
        is_proved = best.proof.bound <= self._relaxed.proof.bound + best.problem.stop.gap_allowed(best.proof.bound)
        result |= {"x": best.incumbent, "objective": objective, "certified": result["certified"] and is_proved}
        return result | ({} if best.incumbent is None else {"combination": best.combination})

    def state(self) -> dict[str, Any]:
        own = {
            "best": self._best.state(),
            "relaxed_outcome": self._relaxed_outcome and list(self._relaxed_outcome),
            "is_searching": self._is_searching,
            "search": self._search.state(),
        }
        return self._fractional.state() | {"plans": own}

    def restore(self, state: Json) -> None:
        self._fractional.restore(state)
        own = state["plans"]
        self._best.restore(own["best"])
        self._relaxed_outcome = own["relaxed_outcome"] and Outcome(*own["relaxed_outcome"])
        self._is_searching = own["is_searching"]
        self._search.restore(own["search"])

    @property
    def _has_members(self) -> bool:
        return all(reduction.members for reduction in self._pool.sets)

    @property
    def _is_out_of_calls(self) -> bool:
        """Whether the next round may be the last, so that the columns should be put to use now."""
        return self._pool.calls + len(self._pool.sets) > self._problem.stop.max_oracle_calls

    def _pooled(self, calls: Iterable[Call]) -> Iterator[Call]:
        for call in calls:
            self._pool.add(call)
            yield call

    def _plan_relaxation(self, iteration: int, rng: np.random.Generator) -> Vector | None:
        """None once it has nothing more to give. Until there is a plan, ever rarer rounds also seek one."""
        self._fractional.rounding.reserve_gap()
        plan = self._fractional.plan(iteration, rng)
        self._share_bound()
        if not isinstance(plan, Outcome) and self._has_members:
            if self._is_out_of_calls:
                self._search.recombine()
            elif self._best.incumbent is None and iteration >= FIRST_GUESS and iteration.bit_count() == 1:
                self._search.recombine(GUESS_NODES)
            if self._best.gap_is_closed or self._bound_is_final():
                plan = Outcome("optimal", "")
        if not isinstance(plan, Outcome):
            return plan
        self._relaxed_outcome = plan
        return None

    def _bound_is_final(self) -> bool:
        """Whether a fractional plan already reaches the rounded bound, which more pricing then can't raise."""
        bound = self._best.proof.bound
        return bound > self._relaxed.proof.bound and self._search.relaxed_value() <= bound + 1e-9 * self._best.step

    def _share_bound(self) -> None:
        relaxed, (bound, _) = self._relaxed, self._fractional.rounding.bounds()
        terms = 0.0 if relaxed.incumbent is None else float(abs(self._problem.cost) @ abs(relaxed.incumbent))
        self._best.raise_bound(self._best.rounded(bound, terms), relaxed.proof.reach)

    def _conclusion(self) -> Outcome | None:
        best, relaxed = self._best, self._relaxed_outcome
        assert relaxed is not None
        if best.incumbent is None:
            return relaxed if relaxed.status == "infeasible" else None
        if relaxed.status == "unbounded" and self._pool.can_follow_rays(best.combination):
            return Outcome("unbounded", f"There is a whole plan, and the relaxation has no bound. {relaxed.message}")
        if best.gap_is_closed:
            return self._examiner.consistency.objection() or Outcome("optimal", "The gap is closed.")
        return None

    def _stall(self) -> Outcome:
        best, relaxed = self._best, self._relaxed_outcome
        assert relaxed is not None
        if best.incumbent is None:
            state = "No whole plan was found, which does not show that there is none"
        elif (gap := best.upper_bound - best.proof.bound) < np.inf:
            state = f"The best whole plan found is within {gap:.3g} of the relaxation's bound"
        else:
            state = "A whole plan was found, but no bound is proved"
        if relaxed.status == "stalled":
            advice = f"The relaxation stalled too. {relaxed.message}"
        elif best.incumbent is None:
            advice = "Resume to search further."
        else:
            advice = "Resume to search further, or with a larger gap in `stop`."
        return Outcome("stalled", f"{state}. Proving more than the relaxation does would need branching. {advice}")


def _narrow(stop: Stop) -> None:
    """To the relaxation's share, but no further than the usual gap."""
    usual = Stop()
    stop.absolute_gap = max(RELAXATION_SHARE * stop.absolute_gap, min(stop.absolute_gap, usual.absolute_gap))
    stop.relative_gap = max(RELAXATION_SHARE * stop.relative_gap, min(stop.relative_gap, usual.relative_gap))
