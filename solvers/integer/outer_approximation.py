"""Rounds for a problem with integer variables: outer approximation (Duran and Grossmann).

First the continuous relaxation is solved by the job's method, since its cuts are the ones that the master needs most.
Then a MIP over all the cuts gives a bound and an *assignment* of the integer variables, the oracles are asked about
that assignment, and the MIP is solved again with their cuts.

A point is *good* while its model value is near the bound, beside the gap. The master need only find a good one, so
early masters are solved loosely. The other solutions that it met are tried before the next, if they are still good.

Only the relaxation's bound has multipliers. Once the master's passes it, the job is no longer certified.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.integer.assignment_search import AssignmentSearch
from solvers.integer.master import IntegerMaster
from solvers.integer.master_search import MasterSearch
from solvers.integer.mixed_integer import Effort
from solvers.integer.relaxation import IntegerRelaxation
from solvers.integer.stopping import integer_conclusion, integer_stall
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.base import Rounds
from solvers.rounds.cutting_planes import CuttingPlanes

GOOD = 0.03  # of the gap, above the bound
MOST_SPARES = 5
GUESS_NODES = 10
# A relaxation that has taken this many rounds ends at this relative gap, if a variable is this far from whole.
LONG_RELAXATION, NEAR_ENOUGH, FRACTIONAL = 20, 1e-3, 0.1
STEP_BACK = 0.01  # of the way from a declined point to the relaxation's, for cuts that may rule the former out


class OuterApproximation(Rounds):
    first_guess = 4  # the first of the relaxation's rounds that seeks an integral point

    def __init__(self, examiner: Examiner, method: Method) -> None:
        self._continuous, self._relaxed = CuttingPlanes(examiner, method), examiner.relaxation
        self._integral = IntegerRelaxation(examiner)
        super().__init__(examiner.for_relaxation(self._integral), method)
        self._master = IntegerMaster(self._integral, self._relaxed)
        self._master_search = MasterSearch(self._master, self._integral, self._relaxed)
        self._search = AssignmentSearch(self._examiner, self._integral, self._relaxed, method)
        self._relaxed_outcome: Outcome | None = None
        self._spares: list[Vector] = []  # the master's other solutions
        self._declined: Vector | None = None  # the last round's point, if so
        self._any_declined = False
        self.is_idle = False  # whether the round asks nothing, and only lets a long search report its bound
        self._search_was_complete = True  # the master's latest
        self._uses_tree = False  # whether the bound is the master's

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return len(examiner.problem.integer) > 0

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        self.is_idle = False
        x = self._step_back() if self._relaxed_outcome else self._plan_relaxation(iteration, rng)
        if x is not None:
            return x
        self._renew_missing_bound()
        self._search.go_on(rng)
        last_bounds = None
        while not (outcome := self._conclusion()):
            if self._search.planned is not None:
                return self._search.planned
            if (x := self._probe()) is not None:
                return x
            if last_bounds and self._master_search.is_under_way:
                self.is_idle = True
                return self._integral.near
            self._examiner.consistency.loosen_distant_cuts()
            self._share_bound()
            if (bounds := (self._integral.proof.bound, self._integral.upper_bound)) == last_bounds:
                return self._stall()
            last_bounds = bounds
            self._choose_assignment(rng)
        self._search.leave()
        return outcome

    def ask(self, x: Vector) -> Dialogue[None]:
        if not self.is_idle:
            yield from (self._search.current or self._continuous).ask(x)

    def give_up(self, x: Vector) -> None:
        (self._search.current or self._continuous).give_up(x)
        if self._search.current and self._search.current.is_stuck:
            self._declined, self._any_declined = x, True
            self._search.leave()

    def learn(self, calls: list[Call]) -> None:
        (self._search.current or self._continuous).learn(calls)

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        self._continuous.recall(calls, seek_incumbent)

    @property
    def reported(self) -> Relaxation:
        self._share_bound()
        return self._integral

    def result(self) -> dict[str, Any]:
        has_proof = self._relaxed.proof.bound > -np.inf or self._integral.proof.bound == -np.inf
        return super().result() | ({} if has_proof and not self._uses_tree else {"certified": False})

    def state(self) -> dict[str, Any]:
        own = {
            "relaxation": self._integral.state(),
            "relaxed_outcome": self._relaxed_outcome and list(self._relaxed_outcome),
            "search": self._search.state(),
            "spares": list(self._spares),
            "any_declined": self._any_declined,
            "uses_tree": self._uses_tree,
            "idle": self.is_idle,
        }
        contradicted = bool(self._examiner.consistency.contradiction)  # by this gap, and not the relaxation's
        return self._continuous.state() | {"integer": own, "contradicted": contradicted}

    def restore(self, state: Json) -> None:
        self._continuous.restore(state)
        own = state["integer"]
        self._integral.restore(own["relaxation"])
        self._relaxed_outcome = own["relaxed_outcome"] and Outcome(*own["relaxed_outcome"])
        self._search.restore(own["search"])
        self._spares = [np.array(x, float) for x in own["spares"]]
        self._any_declined, self._uses_tree = own["any_declined"], own["uses_tree"]
        self.is_idle = own.get("idle", False)

    def _plan_relaxation(self, iteration: int, rng: np.random.Generator) -> Vector | None:
        """None once it is solved. Until some integral point is accepted, ever rarer rounds go to seeking one."""
        self._search.leave()
        if iteration >= self.first_guess and iteration.bit_count() == 1 and self._integral.incumbent is None:
            self._guess(rng)
        if self._search.planned is not None:
            return self._search.planned
        is_near_enough = iteration >= LONG_RELAXATION and self._relaxation_is_near_enough()
        plan = Outcome("optimal", "") if is_near_enough else self._continuous.plan(iteration, rng)
        if not isinstance(plan, Outcome):
            return plan
        self._relaxed_outcome = plan
        return None

    def _guess(self, rng: np.random.Generator) -> None:
        if self._integral.model.is_complete and not self._relaxed.gap_is_closed:
            box = self._relaxed.box.lower, self._relaxed.box.upper
            effort = Effort(gap=self._integral.working_gap, nodes=GUESS_NODES)
            if points := self._master.solve(box, effort, lambda _: None).points:
                self._search.try_once(points[0], rng)

    def _relaxation_is_near_enough(self) -> bool:
        """Its last digits may take half its calls, and are of no use if its optimum is plainly fractional."""
        relaxed = self._relaxed
        if relaxed.incumbent is None:
            return False
        whole = relaxed.incumbent[self._problem.integer]
        is_fractional = abs(whole - np.round(whole)).max(initial=0.0) > FRACTIONAL
        gap = relaxed.upper_bound - relaxed.proof.bound
        return bool(is_fractional and gap <= NEAR_ENOUGH * abs(relaxed.upper_bound - self._problem.constant))

    def _step_back(self) -> Vector | None:
        declined, self._declined = self._declined, None
        if declined is None or self._relaxed.incumbent is None:
            return None
        x = declined + STEP_BACK * (self._relaxed.incumbent - declined)
        return x if (x != declined).any() and self._examiner.answers.unsettled(x) else None

    def _probe(self) -> Vector | None:
        """These calls only save the solver's time, so they are made while that is the larger part."""
        x = self._master_search.probe() if self._method.pace.oracles_are_quicker else None
        return x if x is not None and self._examiner.answers.unsettled(x) else None

    def _renew_missing_bound(self) -> None:
        """Noise may have cost the relaxation its bound, or a lazy oracle's cuts may give it its first."""
        if self._relaxed.proof.bound == -np.inf and self._relaxed.lp_is_stale:
            self._relaxed.solve_lp()
        self._share_bound()
        if self._integral.proof.bound == -np.inf:
            self._integral.solve_lp()

    def _share_bound(self) -> None:
        self._integral.raise_bound(self._relaxed.reportable_bound, self._relaxed.proof.reach)

    def _choose_assignment(self, rng: np.random.Generator) -> None:
        """A spare that is still good, or else the master's."""
        integral = self._integral
        good = min(integral.proof.bound + GOOD * integral.working_gap, integral.cutoff)
        while self._spares:
            x = self._spares.pop(0)
            is_good = integral.least_at(x) < good and integral.region.depth(x) <= 1e-9
            if is_good and self._search.try_assignment(x, rng) is None:
                return
        settled = partial(self._search.try_assignment, rng=rng)
        self._master_search.readmit(lambda x: not self._search.is_abandoned(x))
        points, bound, self._search_was_complete = self._master_search.search(GOOD * integral.working_gap, settled)
        self._spares = points[1 : 1 + MOST_SPARES]
        # A point that the relaxation's own bound may yet prove optimal is tried first, so that the job stays certified.
        margin = self._problem.stop.gap_allowed(bound) if points and not self._uses_tree else 0.0
        if bound > integral.proof.bound + margin:
            self._uses_tree = True
            integral.raise_bound(bound, self._relaxed.proof.reach if bound < np.inf else None)

    def _conclusion(self) -> Outcome | None:
        assert self._relaxed_outcome is not None
        outcome = integer_conclusion(self._integral, self._relaxed, self._relaxed_outcome, self._uses_tree)
        if outcome and outcome.status == "optimal":
            return self._examiner.consistency.objection() or outcome
        return outcome

    def _stall(self) -> Outcome:
        """A resumed job tries again whatever was given up."""
        self._search.forget_abandoned()
        relaxed = self._relaxed_outcome
        if relaxed and relaxed.status == "stalled" and self._integral.proof.bound == -np.inf:
            self._relaxed_outcome = None
            return relaxed
        return integer_stall(self._integral, self._any_declined, self._search_was_complete)
