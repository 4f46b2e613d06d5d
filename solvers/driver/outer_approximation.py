"""Rounds for a problem with integer variables: outer approximation (Duran and Grossmann).

First the continuous relaxation is solved by the job's method, since its cuts are the ones that the master needs most.
Then a MIP over all the cuts gives a bound and an *assignment* of the integer variables, the oracles are asked about
that assignment, and the MIP is solved again with their cuts.

A point is *good* while its model value is in the lower part of the gap. The master need only find a good one, so early
masters are solved loosely; and the other solutions that it met are tried before it is solved again, if still good.

Only the relaxation's bound has multipliers. Once the master's passes it, the job is no longer certified.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers.driver.assignments import Assignment, ContinuousPart, NewMethod, SinglePoint
from solvers.driver.backtracking import digest
from solvers.driver.cutting_planes import CuttingPlanes
from solvers.driver.examiner import Examiner
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.relaxation.flatness import LEAST_REACH
from solvers.relaxation.integer_master import Box, IntegerMaster
from solvers.relaxation.integer_relaxation import IntegerRelaxation
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.mixed_integer import Effort

GOOD = 0.03  # of the gap, above the bound
PROMISING = 0.5  # of the way from an assignment's first bound to the cutoff; past it, the master chooses again
FINISH = 0.1  # of that way, for the gap to which its continuous part is solved
FINEST = 0.8  # of the allowed gap, for the same
FIRST_GAP = 0.01  # of the bound's magnitude, which stands for the gap until there is an incumbent
MOST_SPARES = 5
MOST_RETARGETS = 8  # each makes the gap at least ten times smaller
FIRST_GUESS, GUESS_NODES = 4, 10  # during the relaxation: the first round that seeks an integral point, and the effort
FAR = 1e8  # times the start's size: where an integral point is sought to confirm that the problem is unbounded
STEP_BACK = 0.01  # of the way from a declined point to the relaxation's, for cuts that may rule the former out


class Targets(NamedTuple):
    """When to leave an assignment."""

    gap: float  # of its continuous part
    bound: float


class Visit(NamedTuple):
    """The assignment that rounds are being spent on."""

    rounds: Assignment
    start: Vector
    targets: Targets | None


class OuterApproximation:
    def __init__(self, examiner: Examiner, continuous: CuttingPlanes, new_method: NewMethod) -> None:
        self._problem, self._new_method = examiner.problem, new_method
        self._continuous, self._relaxed = continuous, examiner.relaxation
        self._integral = IntegerRelaxation(examiner.problem)
        self._examiner = examiner.for_relaxation(self._integral)
        self._master = IntegerMaster(self._integral, self._relaxed)
        self._relaxed_outcome: Outcome | None = None
        self._visit: Visit | None = None
        self._planned: Vector | None = None  # its next point
        self._spares: list[Vector] = []
        self._hopeless: set[str] = set()  # the digests of assignments
        self._declined: Vector | None = None  # the last round's point, if so
        self._any_declined = False
        self._uses_tree = False  # whether the bound is the master's

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        if self._relaxed_outcome is None:
            if (x := self._plan_relaxation(iteration, rng)) is not None:
                return x
        elif (x := self._step_back()) is not None:
            return x
        # Noise may have cost the relaxation its bound, or a lazy oracle's cuts may give it its first.
        if self._relaxed.proof.bound == -np.inf and self._relaxed.lp_is_stale:
            self._relaxed.solve_lp()
        if self.reported.proof.bound == -np.inf:
            self._integral.solve_lp()
        self._go_on(rng)
        bounds = None
        while not (outcome := self._conclusion()):
            if self._planned is not None:
                return self._planned
            if bounds == (bounds := (self._integral.proof.bound, self._integral.upper_bound)):
                return self._stall()
            self._choose_assignment(rng)
        self._leave()
        return outcome

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from (self._visit.rounds if self._visit else self._continuous).ask(x)

    def give_up(self, x: Vector) -> None:
        (self._visit.rounds if self._visit else self._continuous).give_up(x)
        if self._visit and self._visit.rounds.is_hopeless:
            self._declined, self._any_declined = x, True
            self._leave()

    def learn(self, calls: list[Call]) -> None:
        (self._visit.rounds if self._visit else self._continuous).learn(calls)

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        self._continuous.recall(calls, seek_incumbent)

    @property
    def reported(self) -> Relaxation:
        self._integral.raise_bound(self._relaxed.reportable_bound, self._relaxed.proof.reach)
        return self._integral

    def result(self) -> dict[str, Any]:
        has_proof = self._relaxed.proof.bound > -np.inf or self._integral.proof.bound == -np.inf
        return self._examiner.result() | {"certified": has_proof and not self._uses_tree}

    def state(self) -> dict[str, Any]:
        visit = self._visit
        own = {
            "relaxation": self._integral.state(),
            "relaxed_outcome": self._relaxed_outcome and list(self._relaxed_outcome),
            "visit": visit and [visit.rounds.state(), visit.start, visit.targets and list(map(str, visit.targets))],
            "spares": list(self._spares),
            "hopeless": sorted(self._hopeless),
            "any_declined": self._any_declined,
            "uses_tree": self._uses_tree,
        }
        return self._continuous.state() | {"integer": own}

    def restore(self, state: Json) -> None:
        self._continuous.restore(state)
        own = state["integer"]
        self._integral.restore(own["relaxation"])
        self._relaxed_outcome = own["relaxed_outcome"] and Outcome(*own["relaxed_outcome"])
        self._spares = [np.array(x, float) for x in own["spares"]]
        self._hopeless = set(own["hopeless"])
        self._any_declined, self._uses_tree = own["any_declined"], own["uses_tree"]
        if own["visit"]:
            saved, start, targets = own["visit"]
            self._begin(np.array(start, float), targets and Targets(*map(float, targets))).restore(saved)

    def _plan_relaxation(self, iteration: int, rng: np.random.Generator) -> Vector | None:
        """None once it is solved. Until some integral point is accepted, ever rarer rounds go to seeking one."""
        self._leave()
        plan_guess = iteration >= FIRST_GUESS and iteration.bit_count() == 1 and self._integral.incumbent is None
        if plan_guess and self._integral.model.is_complete and not self._relaxed.gap_is_closed:
            box = self._relaxed.box.lower, self._relaxed.box.upper
            effort = Effort(gap=self._gap(), nodes=GUESS_NODES)
            for x in self._master.solve(box, effort, lambda _: None).points[:1]:
                if self._begin(x, None).plan(rng) is not None:
                    return x
                self._leave()
        plan = self._continuous.plan(iteration, rng)
        if not isinstance(plan, Outcome):
            return plan
        self._relaxed_outcome = plan
        return None

    def _step_back(self) -> Vector | None:
        declined, self._declined = self._declined, None
        if declined is None or self._relaxed.incumbent is None:
            return None
        x = declined + STEP_BACK * (self._relaxed.incumbent - declined)
        return x if (x != declined).any() and self._examiner.answers.unsettled(x) else None

    def _go_on(self, rng: np.random.Generator) -> None:
        """Plan the present assignment's next point, or leave it."""
        visit, self._planned = self._visit, None
        if visit and visit.targets and visit.rounds.bound < min(visit.targets.bound, self._integral.cutoff):
            self._planned = visit.rounds.plan(rng)
        if self._planned is None:
            self._leave()

    def _choose_assignment(self, rng: np.random.Generator) -> None:
        """A spare that is still good, or else the master's."""
        integral = self._integral
        self._examiner.consistency.loosen_distant_cuts()
        good = min(self.reported.proof.bound + GOOD * self._gap(), integral.cutoff)
        while self._spares:
            x = self._spares.pop(0)
            is_good = integral.model.value(x) < good and integral.region.depth(x) <= 1e-9
            if is_good and self._try_visit(rng, x) is None:
                return
        settled = partial(self._try_visit, rng)
        found = self._master.solve(self._box(), Effort(integral.cutoff, GOOD * self._gap()), settled)
        if integral.proof.bound == -np.inf:
            found = found._replace(bound=-np.inf)  # which holds only in a box of our own making
        if integral.incumbent is None and not found.points:
            # Infeasibility is claimed only after a second search, which has no objective, reach or presolve to err by.
            whole_box = self._problem.lower, self._problem.upper
            found = self._master.solve(whole_box, Effort(presolve=False), settled, any_point=True)
        # A point that the relaxation's own bound may yet prove optimal is tried first, so that the job stays certified.
        margin = self._problem.stop.gap_allowed(found.bound) if found.points and not self._uses_tree else 0.0
        if found.bound > integral.proof.bound + margin:
            self._uses_tree = True
            integral.raise_bound(found.bound, self._relaxed.proof.reach if found.bound < np.inf else None)
        self._spares = found.points[1 : 1 + MOST_SPARES]

    def _try_visit(self, rng: np.random.Generator, x: Vector) -> float | None:
        """Begin on x's assignment. If there is nothing to ask about it, return its bound instead."""
        # x may owe its model value to HiGHS's tolerance. The assignment's own bound then calls for other targets.
        bound = self._integral.model.value(x)
        for _ in range(MOST_RETARGETS):
            rounds = self._begin(x, self._targets(bound))
            if self._key(x) not in self._hopeless:
                self._go_on(rng)
            if self._planned is not None:
                return None
            bound = rounds.bound
            self._leave()
            if bound >= self._integral.cutoff or self._key(x) in self._hopeless:
                break
        return bound

    def _targets(self, bound: float) -> Targets:
        """For an assignment with this bound."""
        integral, stop = self._integral, self._problem.stop
        if integral.incumbent is None or bound == -np.inf:
            return Targets(max(FINISH * self._gap(), FINEST * stop.gap_allowed(bound)), np.inf)
        way, finest = integral.cutoff - bound, FINEST * stop.gap_allowed(integral.upper_bound)
        return Targets(FINISH * way, bound + PROMISING * way) if FINISH * way > finest else Targets(finest, np.inf)

    def _begin(self, x: Vector, targets: Targets | None) -> Assignment:
        """With no targets, for one round at x."""
        rounds: Assignment = SinglePoint(self._examiner, x)
        if targets and len(self._problem.integer) < self._problem.dimension:
            rounds = ContinuousPart(self._examiner, self._new_method, x, targets.gap)
        self._visit = Visit(rounds, x, targets)
        return rounds

    def _leave(self) -> None:
        if visit := self._visit:
            if visit.rounds.is_hopeless:
                self._hopeless.add(self._key(visit.start))
            visit.rounds.close()
        self._visit = self._planned = None

    def _key(self, x: Vector) -> str:
        return digest(x[self._problem.integer])

    def _gap(self) -> float:
        bound, upper = self.reported.proof.bound, self._integral.upper_bound
        if upper - bound < np.inf:
            return upper - bound
        value = bound if bound > -np.inf else self._integral.model.value(self._master.near)
        return max(FIRST_GAP * abs(value), self._problem.stop.gap_allowed(value)) if np.isfinite(value) else 1.0

    @property
    def _far(self) -> float:
        return FAR * float(abs(self._integral.box.anchor).max(initial=1.0))

    def _box(self) -> Box:
        """The caller's bounds, narrowed where the relaxation proves nothing beyond some size."""
        problem, proof = self._problem, self._relaxed.proof
        if self._integral.proof.bound == -np.inf:
            reach = np.where(problem.is_open, self._far, np.inf)
        elif proof.tolerant and proof.reach is not None:
            reach = np.maximum(proof.reach, LEAST_REACH * abs(self._integral.near))
        else:
            return problem.lower, problem.upper
        return np.clip(-reach, problem.lower, problem.upper), np.clip(reach, problem.lower, problem.upper)

    def _conclusion(self) -> Outcome | None:
        relaxed, integral = self._relaxed_outcome, self.reported
        assert relaxed is not None
        if relaxed.status == "infeasible":
            return relaxed
        if integral.proof.bound == np.inf and integral.incumbent is None:
            fact = "No point with whole numbers in the `integer` variables satisfies the constraints and cuts."
            if self._relaxed.incumbent is None:
                return Outcome("infeasible", fact)
            return Outcome("infeasible", f"Infeasible only because of integrality: the relaxation is feasible. {fact}")
        if integral.incumbent is None:
            return None
        is_far = abs(integral.incumbent[self._problem.is_open]).max(initial=0.0) > self._far / 2
        if relaxed.status == "unbounded" and integral.proof.bound == -np.inf and is_far:
            radius = f"{abs(integral.incumbent).max():.1e}"
            return Outcome("unbounded", f"{relaxed.message} The best integral point tried is at a radius of {radius}.")
        if not integral.gap_is_closed:
            return None
        caveat = " The bound comes from a search tree, and the certificate proves only the relaxation's."
        return self._examiner.consistency.objection() or Outcome(
            "optimal", "The gap is closed." + caveat * self._uses_tree
        )

    def _stall(self) -> Outcome:
        assert self._relaxed_outcome is not None
        if self._relaxed.proof.bound == -np.inf and self._relaxed_outcome.status == "stalled":
            outcome, self._relaxed_outcome = self._relaxed_outcome, None  # so that a resumed job tries again
            return outcome
        gap = self._integral.upper_bound - self._integral.proof.bound
        state = f"The gap is {gap:.3g}" if gap < np.inf else "No integral point was accepted"
        if self._any_declined:
            cause = "the integral points that might change that were declined"
            advice = "If they are outside an oracle's domain, it should send a feasibility cut"
        else:
            cause = "the master problem finds no integral point that the oracles have not already answered"
            advice = "Resume with a larger gap in `stop`, or tighten the largest bounds and big-M coefficients"
        self._hopeless.clear()  # so that a resumed job tries them again
        return Outcome("stalled", f"{state}, and {cause}. {advice}.")
