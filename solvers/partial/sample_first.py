"""Start on a sample of the terms, and go on to larger ones (as in sample average approximation, but to the end).

Each sample's problem has the first ranks of each oracle, weighted up to stand for them all. It is solved roughly, from
the last one's centre and with all the cuts so far, since a term's cuts hold in any problem that has the term. The last
sample is the job itself, and only that one gives bounds.

A sample says something of the other terms only if they are *alike*, in that they involve the same variables. If they
turn out not to be, every term is asked for from then on.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.auto import Auto
from solvers.methods.base import Method
from solvers.methods.pace import Pace
from solvers.partial.batches import Batches
from solvers.partial.estimating_bundle import EstimatingBundle
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue
from solvers.problem.cuts import SET
from solvers.problem.outcomes import Outcome
from solvers.problem.problem import Problem
from solvers.reductions.subgradient import MOST_COMPONENTS
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.base import Rounds

SHARES = (1 / 64, 1 / 16, 1 / 4)  # of the terms, in each sample
FEWEST_TERMS, SMALLEST_SAMPLE = 32, 6
FEWEST_CALLS = 500  # that `stop` must allow for each oracle; a job with fewer is better served by whole answers
FIRST_ROUNDS, LATER_ROUNDS = 40, 20  # that a sample may take
ALIKE = 1.5  # terms of a sample that involve a variable, on average
KINDS = {"separation", "subgradient"}


def obstacle_to_estimates(problem: Problem, method: type[Method]) -> str | None:
    """What a job would need, to go on without every answer."""
    if method is not Auto:
        return "the method auto"
    if len(problem.integer):
        return "a problem with no integer variables"
    if any(oracle.relaxed for oracle in problem.oracles):
        return "oracles that are not `relaxed`"
    if "subgradient" not in problem.kinds or not problem.kinds <= KINDS:
        return "a subgradient oracle, and no kind but subgradient and separation"
    return None


class SampleFirst(Rounds):
    _method: Auto

    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        self._whole = self._batches(examiner, method.pace)
        self._whole.busy = self.busy
        self._whole.asks_in_parts = _suits_parts(self._problem)
        self._share = 1.0  # of the sample under way
        self._current, self._sample = self._whole, examiner

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        problem = examiner.problem
        return not obstacle_to_estimates(problem, type(method)) and (problem.quorum < 1 or _suits_parts(problem))

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        if iteration == 0 and self._whole.asks_in_parts and not len(self._examiner.relaxation.model.weights):
            self._enter(self._next_share(0.0))
        while self._share < 1:
            plan = self._current.plan(self._current.rounds, rng)
            if not (isinstance(plan, Outcome) or self._has_had_enough()):
                return plan
            self._leave_sample()
        plan = self._whole.plan(self._whole.rounds, rng)
        incumbent = self._examiner.relaxation.incumbent
        # A round at the incumbent asks nothing, and waits for the late answers.
        return incumbent if isinstance(plan, Outcome) and self.busy and incumbent is not None else plan

    def ask(self, x: Vector) -> Dialogue[None]:
        return self._current.ask(x)

    def give_up(self, x: Vector) -> None:
        self._current.give_up(x)

    def prove_bound(self) -> None:
        self._current.prove_bound()

    @property
    def quorum(self) -> float:
        return self._current.quorum

    def state(self) -> dict[str, Any]:
        own = {"share": self._share, "batches": self._current.state()}
        return {"partial": own | ({"relaxation": self._sample.relaxation.state()} if self._share < 1 else {})}

    def restore(self, state: Json) -> None:
        if own := state.get("partial"):
            self._enter(own["share"])
            self._current.restore(own["batches"])
            if self._share < 1:
                self._sample.relaxation.restore(own["relaxation"])

    def _batches(self, examiner: Examiner, pace: Pace) -> Batches:
        return Batches(examiner, EstimatingBundle(examiner.relaxation, self._method.descent, pace=pace), self._examiner)

    def _next_share(self, share: float) -> float:
        terms = sum(oracle.components or 0 for oracle in self._problem.oracles)
        return next((each for each in SHARES if each > share and each * terms >= SMALLEST_SAMPLE), 1.0)

    def _enter(self, share: float) -> None:
        self._share, self._current, self._sample = share, self._whole, self._examiner
        if share < 1:
            whole, relaxation = self._examiner.relaxation, Relaxation(_sample(self._problem, share))
            relaxation.add(whole.model.unnumbered(whole.cuts))
            self._sample = self._examiner.for_relaxation(relaxation)
            self._current = self._batches(self._sample, Pace(shows_bounds=False))

    def _has_had_enough(self) -> bool:
        method = self._current.method
        return method.seems_done or self._current.rounds >= (FIRST_ROUNDS if method.start is None else LATER_ROUNDS)

    def _leave_sample(self) -> None:
        earlier, relaxation, share = self._current, self._sample.relaxation, self._share
        self._sample.retire()
        self._whole.asks_in_parts = _are_alike(relaxation)
        self._enter(self._next_share(self._share) if self._whole.asks_in_parts else 1.0)
        self._current.cycles = share / self._share  # the new terms have the fewest cuts, so they go first
        if relaxation.box.is_invented and relaxation.proof.bound == -np.inf:
            relaxation.solve_lp()
        may_have_run_off = relaxation.box.is_invented and relaxation.proof.bound == -np.inf
        if self._whole.asks_in_parts and not may_have_run_off:
            self._current.method.follow(earlier.method)


def _suits_parts(problem: Problem) -> bool:
    counts = [oracle.components or 0 for oracle in problem.oracles]
    has_enough_calls = problem.stop.max_oracle_calls >= FEWEST_CALLS * len(counts)
    return sum(counts) >= FEWEST_TERMS and max(counts) <= MOST_COMPONENTS and has_enough_calls


def _sample(problem: Problem, share: float) -> Problem:
    oracles = list(problem.oracles)
    for oracle in problem.oracles:
        if oracle.components and oracle.components <= problem.most_groups[oracle.index]:
            count = math.ceil(share * oracle.components)
            oracles[oracle.index] = replace(oracle, components=count, weight=oracle.weight * oracle.components / count)
    return replace(problem, oracles=oracles, stop=replace(problem.stop), quorum=1.0)


def _are_alike(sample: Relaxation) -> bool:
    lines = sample.cuts.take(np.flatnonzero(sample.cuts.component != SET))
    rows, variables = lines.a.nonzero()
    pairs = np.unique(lines.component[rows] * sample.problem.dimension + variables)  # of a term and a variable
    return len(pairs) >= ALIKE * len(np.unique(variables))
