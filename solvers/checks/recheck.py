"""Before a warm start trusts an earlier job's answers, it asks each oracle an old query again.

That is the query at the old optimum, or else the latest that this job's bounds and constraints allow. An oracle that
both accepts and rejects points is asked one of each: the first shows a set that has shrunk, and the second one that
has grown.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.problem.arrays import Json
from solvers.problem.calls import Call, Question, read_query
from solvers.problem.outcomes import Stopped

MOST_CANDIDATES = 10  # for each oracle and sort of answer; the next is asked if one is declined

Sort = tuple[int, bool]  # an oracle, and whether it rejected the point


class Recheck:
    def __init__(self, examiner: Examiner, waived: bool) -> None:
        self._examiner, self._problem = examiner, examiner.problem
        self._candidates: defaultdict[Sort, deque[Call]] = defaultdict(lambda: deque(maxlen=MOST_CANDIDATES))
        self._settled: set[Sort] = set()
        self._waived = waived
        self.rounds = 0  # that are over

    @property
    def is_done(self) -> bool:
        return not self._due()

    def noting(self, inherited: Iterable[Call]) -> Iterator[Call]:
        """Pass the earlier job's calls through, keeping those that are worth asking again."""
        problem, x = self._problem, self._examiner.relaxation.box.anchor.copy()
        for call in inherited:
            yield call
            if call.declined or self._waived:
                continue
            oracle = problem.oracles[call.oracle]
            if "x" in call.query:
                # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                x[oracle.variables] = read_query(call.query, len(oracle.variables))["x"]
            if "x" not in call.query or self._examiner.within_bounds(x) is not None:
                self._candidates[call.oracle, call.reply.get("feasible") is False].append(call)

    def questions(self, rng: np.random.Generator) -> list[Question]:
        sizes = [len(oracle.variables) for oracle in self._problem.oracles]
        return [(old.oracle, read_query(old.query, sizes[old.oracle])) for old in self._due().values()]

    def judge(self, calls: list[Call]) -> None:
        for (sort, old), new in zip(self._due().items(), calls, strict=False):
            if not new.declined:
                self._compare(old, new)
                self._settled.add(sort)
        self.rounds += 1

    def state(self) -> dict[str, Any] | None:
        if self._waived:
            return None
        return {"rounds": self.rounds, "settled": [list(sort) for sort in self._settled]}

    def restore(self, state: Json | None) -> None:
        """A job that an earlier release began has already used its inherited answers."""
        self._waived = self._waived or state is None
        if state is not None:
            self.rounds, self._settled = state["rounds"], {(oracle, rejected) for oracle, rejected in state["settled"]}

    def _due(self) -> dict[Sort, Call]:
        return {
            sort: sorted(calls, key=self._is_at_incumbent)[-1 - self.rounds]
            for sort, calls in self._candidates.items()
            if sort not in self._settled and len(calls) > self.rounds
        }

    def _is_at_incumbent(self, call: Call) -> bool:
        incumbent, own = self._examiner.relaxation.incumbent, self._problem.oracles[call.oracle].variables
        return incumbent is not None and np.array_equal(read_query(call.query, len(own)).get("x", ()), incumbent[own])

    def _compare(self, old: Call, new: Call) -> None:
        if not self._examiner.reductions[old.oracle].agree(old, new):
            raise Stopped(
                "failed",
                f"Oracle {self._problem.oracles[old.oracle].name!r} has changed since the job named by `warm_start`: "
                f"call {new.number} repeats inherited call {-old.number}, and got another answer. Submit the job "
                "without `warm_start`. If the oracle is merely approximate, raise its `tolerance`.",
            )
        self._examiner.learn([new])
