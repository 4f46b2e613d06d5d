"""Rounds that ask about a point only in part, and estimate the rest.

A round asks each oracle that is not busy for one *batch* of its terms: the next few ranks, in a cycle. The answers
show by how much the model was too low on those terms, and it is taken to be as wrong on the others:

    estimate = model(x), with the new cuts  +  (terms left / terms answered) · (the rise that those cuts caused).

An oracle that has not answered is taken to be as wrong as the mean of those that have.

Batches grow with the work done, so a long run ends up asking for everything, and is then the usual method. From time
to time the centre becomes the *candidate*, whose missing terms go first, so that the upper bound moves.
"""

import math
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.partial.estimating_bundle import EstimatingBundle
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, Question
from solvers.problem.cuts import Finding
from solvers.problem.problem import Oracle
from solvers.reductions.subgradient import Subgradient
from solvers.rounds.cutting_planes import Choice, CuttingPlanes

FIRST_SHARE, FEWEST_TERMS = 0.1, 20  # in a batch
PASSES_TO_DOUBLE = 4  # a batch
FIRST_CANDIDATE = 6.0  # passes; each later one comes when they have doubled
PASSES_WITH_QUORUM = 200


class Batches(CuttingPlanes):
    _method: EstimatingBundle

    def __init__(self, examiner: Examiner, method: EstimatingBundle, whole: Examiner) -> None:
        """`examiner` may be that of a sample. `whole` is the job's own."""
        super().__init__(examiner, method)
        self._whole = whole
        self._terms = sum(oracle.components or 0 for oracle in whole.problem.oracles)
        self.rounds = 0
        self.passes = 0.0  # one answer for every term of the job is a pass
        self.asks_in_parts = True
        self.cycles = 0.0  # how often the batches have gone through all the ranks
        self._candidate: Vector | None = None
        self._next_candidate = FIRST_CANDIDATE
        self._quorum = 1.0
        self._asks_nothing = False
        self._unseen_error: float | None = None  # of the model at the round's point; None if nothing shows it

    @property
    def method(self) -> EstimatingBundle:
        return self._method

    @property
    def quorum(self) -> float:
        return self._quorum

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from self.try_point(x, others_count=False)
        self.rounds += 1

    def give_up(self, x: Vector) -> None:
        """A point that an oracle declines may never get all its terms, so the search must not rest on it."""
        super().give_up(x)
        self._candidate = None
        if self._method.center is not None and np.array_equal(x, self._method.center):
            self._method.return_to_incumbent()

    def learn(self, calls: list[Call]) -> None:
        self._whole.learn(calls)

    def state(self) -> dict[str, Any]:
        counts = {"rounds": self.rounds, "passes": self.passes, "cycles": self.cycles, "parts": self.asks_in_parts}
        candidate = {"candidate": self._candidate, "next_candidate": self._next_candidate}
        return super().state() | counts | candidate | {"method": {self._method.name: self._method.state()}}

    def restore(self, state: Json) -> None:
        super().restore(state)
        self._method.restore(state["method"][self._method.name])
        self.rounds, self.passes, self.cycles = state["rounds"], state["passes"], state["cycles"]
        self.asks_in_parts, self._next_candidate = state["parts"], state["next_candidate"]
        self._candidate = state["candidate"] and np.array(state["candidate"], float)

    @property
    def _share(self) -> float:
        """Of the job's terms, in a batch. Until some point has them all, no estimate can be made."""
        if self._relaxation.incumbent is None or not (self.asks_in_parts and self._terms):
            return 1.0
        first = max(FIRST_SHARE, FEWEST_TERMS / self._terms)
        return min(first * 2 ** min(self.passes // PASSES_TO_DOUBLE, 10), 1.0)

    @property
    def _may_stall(self) -> bool:
        """While estimates move the centre, the bounds may stand still."""
        return self._relaxation.incumbent is None or self._asks_nothing or (self._share == 1 and self._quorum == 1)

    def _first_choice(self, iteration: int, rng: np.random.Generator) -> Choice | None:
        self._renew_candidate()
        if self._candidate is not None:
            owing = {oracle.index for oracle in self._answers.unsettled(self._candidate)} | self.busy
            if owing.issuperset(oracle.index for oracle in self._problem.functions):
                return self._candidate, False
        return super()._first_choice(iteration, rng)

    def _start(self) -> Vector | None:
        return super()._start() if self._method.start is None else None

    def _renew_candidate(self) -> None:
        center, answers = self._method.center, self._answers
        if self._candidate is not None and not answers.unsettled(self._candidate):
            self._candidate = None
        is_due = self.passes >= self._next_candidate or self._share == 1  # then only the busy oracles are missing
        if is_due and self._candidate is None and center is not None and answers.unsettled(center):
            self._candidate, self._next_candidate = center, 2 * self.passes

    def _examine(self, x: Vector) -> Dialogue[list[Finding]]:
        model, functions = self._relaxation.model, self._problem.functions
        before, missing = model.components(x), self._missing(x)
        questions = self._questions(x)
        self._quorum = self._problem.quorum if self._may_leave_calls(x, questions) else 1.0
        self._asks_nothing = not questions
        yield questions
        self._count(questions)
        for point in (self._candidate, self._method.center):
            if point is not None:
                self._examiner.offer(point)
        left = self._missing(x)
        self._unseen_error = None
        if self._relaxation.incumbent is not None and (answered := left < missing).any():
            rises = model.by_oracle(model.components(x) - before)[[oracle.index for oracle in functions]][answered]
            errors = rises * missing[answered] / (missing - left)[answered]
            self._unseen_error = float((errors - rises).sum() + errors.mean() * np.count_nonzero(left[~answered]))
        return []

    def _value(self, x: Vector) -> float:
        is_open = self._answers.value(x) == np.inf and self._answers.unsettled(x)
        if not is_open:
            return super()._value(x)
        model = self._relaxation.model.value(x)
        if self._relaxation.incumbent is None:
            return np.inf
        return max(model, self._method.value) if self._unseen_error is None else model + self._unseen_error

    def _missing(self, x: Vector) -> Vector:
        return np.array([len(self._answers.missing(oracle, x)) for oracle in self._problem.functions])

    def _questions(self, x: Vector) -> list[Question]:
        questions = {oracle.index: self._query(oracle, x, self._share) for oracle in self._answers.unsettled(x)}
        if (candidate := self._candidate) is not None:
            owing = self._answers.unsettled(candidate)
            questions |= {oracle.index: self._query(oracle, candidate, 1.0) for oracle in owing}
        return [(index, query) for index, query in sorted(questions.items()) if index not in self.busy]

    def _query(self, oracle: Oracle, x: Vector, share: float) -> dict[str, Any]:
        reduction = self._examiner.reductions[oracle.index]
        if not (isinstance(reduction, Subgradient) and oracle.components and reduction.oracle.components):
            return {"x": x[oracle.variables]}
        ranks = self._answers.missing(oracle, x)
        # A first point's call names no terms, so that its reply shows whether the oracle has as many as was stated.
        is_first = self._relaxation.incumbent is None and oracle.components == reduction.oracle.components
        if is_first or not len(ranks):  # or its answers stated an error, and may get better
            return reduction.query(x[oracle.variables], np.arange(oracle.components))
        first = np.searchsorted(ranks, self.cycles % 1 * oracle.components)
        batch = np.roll(ranks, -first)[: math.ceil(share * reduction.oracle.components)]
        return reduction.query(x[oracle.variables], batch)

    def _may_leave_calls(self, x: Vector, questions: list[Question]) -> bool:
        """A round that only completes a point waits for it."""
        is_step = questions and self._method.center is not None and not np.array_equal(x, self._method.center)
        return bool(is_step and self.passes < PASSES_WITH_QUORUM)

    def _count(self, questions: list[Question]) -> None:
        own, whole = self._problem.oracles, self._whole.problem.oracles
        asked = sum(len(query.get("components", range(whole[index].components or 1))) for index, query in questions)
        if self._method.center is not None:
            self.cycles += asked / sum(oracle.components or 1 for oracle in own)
        self.passes += asked / sum(oracle.components or 1 for oracle in whole)
