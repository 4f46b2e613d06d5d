"""Before a warm start trusts an earlier job's answers, it asks each oracle an old query again.

That is the query at the old optimum, or else the latest that this job's bounds and constraints allow. An oracle that
both accepts and rejects points is asked one of each: the first shows a set that has shrunk, and the second one that
has grown.

A change to a variable that is unused at the old optimum can't show there. So an oracle without a `version` is also
asked an old query from far off; and, if that left some variables untested, up to two more. Where it gives an old
value with a new slope, both slopes may be right, and a *step* to where the old one is the higher tells.

A query that was for some of an oracle's terms is repeated for them all, since any of them may have changed. An
exact one is too dear to repeat.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.checks.slips import has_changed
from solvers.methods.steps import feasible_near
from solvers.problem.arrays import Json, Vector, column_sizes, or_one
from solvers.problem.calls import Call, Question, read_query
from solvers.problem.cuts import Verdict
from solvers.problem.outcomes import Stopped
from solvers.reductions.subgradient import Subgradient

MOST_CANDIDATES = 10  # for each oracle and sort of answer; the next is asked if one is declined
EARLY_CALLS, MOST_FAR = 20, 3  # of each oracle: among its first calls, which are the most spread, so many are asked
STEP = 0.01  # of the old optimum's size
MOVED = 0.05  # of the furthest that a variable was from the old optimum

Sort = tuple[int, int]  # an oracle; then 0 for a point that it accepted, 1 for a rejected one, or more for a far one


class Recheck:
    def __init__(self, examiner: Examiner, waived: bool) -> None:
        self._examiner, self._problem = examiner, examiner.problem
        self._candidates: defaultdict[Sort, deque[Call]] = defaultdict(lambda: deque(maxlen=MOST_CANDIDATES))
        self._early: defaultdict[int, list[Call]] = defaultdict(list)
        self._settled: set[Sort] = set()
        self._steps: list[Question] = []  # for the next round
        self._waived, self._asks_far = waived, True
        self.rounds = 0  # that are over

    @property
    def is_done(self) -> bool:
        return not self._due() and not self._steps

    def noting(self, inherited: Iterable[Call]) -> Iterator[Call]:
        """Pass the earlier job's calls through, keeping those that are worth asking again."""
        problem, x = self._problem, self._examiner.relaxation.box.anchor.copy()
        terms_at: Counter[tuple[int, bytes]] = Counter()  # that have been answered for, by oracle and point
        has_whole_point: set[int] = set()
        for call in inherited:
            yield call
            if call.declined or call.is_exact or self._waived:
                continue
            oracle = problem.oracles[call.oracle]
            if "x" in call.query:
                # Oracles on subsets each saw a part of the point; laid over each other, the parts make it whole.
                x[oracle.variables] = read_query(call.query, len(oracle.variables))["x"]
            if "x" not in call.query or self._examiner.within_bounds(x) is not None:
                is_rejected, is_candidate = call.reply.get("feasible") is False, True
                if "components" in call.query and not is_rejected:  # the old optimum is a point that has every term
                    terms_at[key := (call.oracle, x[oracle.variables].tobytes())] += len(call.query["components"])
                    is_candidate = terms_at[key] == oracle.components or call.oracle not in has_whole_point
                    has_whole_point |= {call.oracle} if terms_at[key] == oracle.components else set()
                if is_candidate:
                    self._candidates[call.oracle, is_rejected].append(call)
                if len(self._early[call.oracle]) < EARLY_CALLS and not oracle.has_version:
                    self._early[call.oracle].append(call)

    def questions(self) -> list[Question]:
        return [self._question(old.oracle, old.query) for old in self._due().values()] + self._steps

    def judge(self, calls: list[Call]) -> None:
        due, self._steps = self._due(), []
        for (sort, old), new in zip(due.items(), calls, strict=False):
            if not new.declined:
                earlier = self._earlier_verdict(old)
                self._compare(old, earlier, new)
                self._settled.add(sort)
                self._steps += self._step(old, earlier, new) if sort[1] == 0 else []
        self._examiner.learn(calls[len(due) :])
        self.rounds += 1

    def state(self) -> dict[str, Any] | None:
        if self._waived:
            return None
        lists = {"settled": list(map(list, self._settled)), "steps": list(map(list, self._steps))}
        return lists | {"rounds": self.rounds, "far": self._asks_far}

    def restore(self, state: Json | None) -> None:
        """A job that an earlier release began has already used its inherited answers."""
        self._waived = self._waived or state is None
        if state is not None:
            self.rounds, self._settled = state["rounds"], {(oracle, rejected) for oracle, rejected in state["settled"]}
            self._asks_far = state.get("far", False)
            self._steps = [self._question(*step) for step in state.get("steps", ())]

    def _due(self) -> dict[Sort, Call]:
        near = {
            sort: sorted(calls, key=self._is_at_incumbent)[-1 - self.rounds]
            for sort, calls in self._candidates.items()
            if sort not in self._settled and len(calls) > self.rounds
        }
        if self.rounds or not self._asks_far:
            return near
        far = {(index, 2 + rank): call for index in self._early for rank, call in enumerate(self._far(index, near))}
        return near | far

    def _far(self, index: int, near: dict[Sort, Call]) -> Iterator[Call]:
        """Each tests the most variables that are still untested, and is the furthest of those that do."""
        reduction = self._examiner.reductions[index]
        asked = [near[sort] for sort in ((index, 0), (index, 1)) if sort in near]
        calls = [call for call in self._early[index] if all(call.number != other.number for other in asked)]
        if reduction.probes or not calls:
            return
        moves = abs(np.array([self._vector(call) for call in calls]) - self._vector(asked[0]))
        moves /= or_one(moves.max(axis=0))
        # An answer says nothing of a variable that none of its cuts involves.
        involved = np.array([column_sizes(reduction.read(call).cuts.a) > 0 for call in calls])
        tests = (moves > MOVED) & involved[:, reduction.oracle.variables]
        for _ in range(MOST_FAR):
            best = int(np.lexsort((moves.sum(axis=1), tests.sum(axis=1)))[-1])
            yield calls[best]
            if not (tests := tests & ~tests[best]).any():
                return

    def _step(self, old: Call, earlier: Verdict | None, new: Call) -> list[Question]:
        relaxation, oracle = self._examiner.relaxation, self._problem.oracles[old.oracle]
        if oracle.kind != "subgradient" or oracle.has_version or not self._is_at_incumbent(old):
            return []
        after = self._examiner.reductions[old.oracle].read(new).verdicts[0].slope
        if earlier is None or (before := earlier.slope) is None or after is None:
            return []
        x, own, tilt = relaxation.near.copy(), oracle.variables, before - after
        if not (is_tilted := abs(tilt) > oracle.tolerance * abs(before).max()).any():
            return []
        sizes = np.minimum(relaxation.region.widths[own], max(abs(x[own]).max(), 1.0))
        x[own] += STEP * sizes * np.sign(tilt) * is_tilted
        x = feasible_near(relaxation, x)[own]
        return [] if self._examiner.answers.has_answered(oracle, x) else [(oracle.index, {"x": x})]

    def _question(self, oracle: int, query: Json) -> Question:
        fields = read_query(query, len(self._problem.oracles[oracle].variables))
        return oracle, {name: value for name, value in fields.items() if name != "components"}

    def _vector(self, call: Call) -> Vector:
        _, fields = self._question(call.oracle, call.query)
        return np.asarray(fields["x"] if "x" in fields else fields["direction"])

    def _is_at_incumbent(self, call: Call) -> bool:
        incumbent, own = self._examiner.relaxation.incumbent, self._problem.oracles[call.oracle].variables
        return incumbent is not None and np.array_equal(read_query(call.query, len(own)).get("x", ()), incumbent[own])

    def _earlier_verdict(self, old: Call) -> Verdict | None:
        """All that a subgradient oracle has said of the old query's point."""
        oracle = self._problem.oracles[old.oracle]
        if oracle.kind != "subgradient":
            return None
        parts = self._examiner.answers.parts(oracle, self._vector(old))
        return parts or next(iter(self._examiner.reductions[old.oracle].read(old).verdicts), None)

    def _other_terms_agree(self, old: Call, earlier: Verdict | None, new: Call) -> bool:
        reduction = self._examiner.reductions[old.oracle]
        if "components" not in old.query or not isinstance(reduction, Subgradient):
            return True
        finding = reduction.read(new)
        later = finding.verdicts[0]
        if earlier is None or earlier.values is None:
            return True
        if later.values is None or not (earlier.exact and later.exact):
            return later.values is not None or earlier.is_partial
        change = abs(later.values - earlier.values)[np.isfinite(earlier.values)].sum()
        return reduction.is_noise(change, 2 * finding.cuts.magnitude.sum())

    def _compare(self, old: Call, earlier: Verdict | None, new: Call) -> None:
        if not (self._examiner.reductions[old.oracle].agree(old, new) and self._other_terms_agree(old, earlier, new)):
            evidence = f"call {new.number} repeats inherited call {-old.number}, and got another answer"
            raise Stopped("failed", has_changed(self._problem.oracles[old.oracle], evidence))
        self._examiner.learn([new])
