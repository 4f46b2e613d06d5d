"""A run as its driver sees it: ask what to call, tell the replies, save a snapshot.

A run is its journal plus the snapshot taken as the current round began. Resuming reads the earlier calls back, then
holds the round's dialogue again, with the journal answering in the oracles' place for as long as it can.

With a quorum, a round may end before all its calls are answered. The others are *late*: the snapshot lists them, `ask`
goes on returning them, and their answers are learned with those of a later round.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from solvers.driver.loop import Loop
from solvers.methods.pace import Clock, Pace
from solvers.problem.arrays import Json
from solvers.problem.calls import Call, Dialogue, Query, Question, read_query
from solvers.problem.outcomes import Contradicted, Outcome, Stopped
from solvers.relaxation.duals import duals_of

NO_RESULT: dict[str, Any] = {"x": None, "objective": None, "certified": False, "reach": None, "warnings": []}


class Progress(NamedTuple):
    """In the caller's own sense. What is unknown is None."""

    iteration: int
    oracle_calls: int
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None


class Run:
    def __init__(
        self,
        job: Json,
        journal: Iterable[Call] = (),
        snapshot: Json | None = None,
        inherited: Iterable[Call] = (),
        clock: Clock | None = None,
    ) -> None:
        """`clock` gives seconds. It times each proof of a bound, to set against the calls' time from `pace`."""
        self.outcome: Outcome | None = None
        self._loop = loop = Loop(job, Pace(clock))
        self._snapshot: dict[str, Any] = {}
        self._result: dict[str, Any] = {}
        self._numbered = self._answered = 0
        self._replies: dict[int, Call] = {}  # of the round under way
        self._asked: dict[int, Query] = {}
        self._late: dict[int, Query] = {}
        self._dialogue: Dialogue[None] | None = None
        self._samples = 0  # the last call that a sampling method made before this one took over
        self._low, self._high = -np.inf, np.inf  # as reported, in the minimising sense
        if snapshot:
            loop.restore(snapshot)
            self._numbered = snapshot["calls"]
            self._low, self._high = map(float, snapshot["reported"])
            self._samples = snapshot.get("samples", 0)
            self._set_late(
                Query(number, oracle, read_query(fields, len(loop.problem.oracles[oracle].variables)))
                for number, oracle, fields in snapshot.get("late", ())
            )
            if snapshot.get("sampling") and loop.rounds.takes_cuts:
                journal = list(journal)
                self._samples = self._numbered = max((call.number for call in journal), default=0)
                loop.abandon_round()
        self._reach = loop.rounds.reported.proof.reach  # of the reported bound
        with np.errstate(all="ignore"):
            loop.rounds.recall(loop.recheck.noting(renumbered(inherited)), seek_incumbent=not snapshot)
            loop.rounds.recall(self._settled(journal))
            self._publish()
        self._just_resumed = True

    def ask(self) -> list[Query]:
        """The calls to make now, which are independent of each other. None means that `outcome` is set."""
        while not (queries := self.step()) and not self.outcome:
            pass
        return queries

    def step(self) -> list[Query]:
        """The same, but also none after a round that asked nothing, so that a long search can report its bounds."""
        try:
            # Subproblems may overflow or divide by zero; their answers are checked instead.
            with np.errstate(all="ignore"):
                while not self.outcome:
                    if self.answers_needed:
                        return self._within_budget(self._unanswered(self._late | self._asked))
                    was_between_rounds = self._dialogue is None
                    self._advance()
                    if was_between_rounds and self._dialogue is None:
                        break
        except Stopped as stop:
            self.outcome = stop.outcome
            self._snapshot = self._snapshot | stop.changes
            if isinstance(stop, Contradicted):
                self._result = self._result | {"certified": False}
        return []

    @property
    def answers_needed(self) -> int:
        """How many more of those calls must be answered, at least, before `ask` has new ones."""
        if self._dialogue is None:
            return 0
        # The late calls have a quorum with the new ones, so that no few quick oracles run ahead of all the others.
        spare, groups = 1 - self._loop.quorum, [self._asked, self._late | self._asked] if self._late else [self._asked]
        return max(0, *(len(self._unanswered(group)) - math.floor(spare * len(group) + 1e-9) for group in groups))

    def tell(self, number: int, reply: Json) -> None:
        """A late answer may be told after a resumed run has read it in the journal."""
        query = self._asked.get(number) or self._late.get(number)
        if query and number not in self._replies:
            self._replies[number] = Call(number, query.oracle, query.fields, reply)
            self._answered += 1

    def pace(self, oracle_seconds: float, solver_seconds: float) -> None:
        """Tell the run how long its oracles and its own steps have taken so far."""
        self._loop.method.pace.update(oracle_seconds, solver_seconds)

    def snapshot(self) -> dict[str, Any]:
        return self._snapshot

    def result(self) -> dict[str, Any]:
        return self._result

    @property
    def progress(self) -> Progress:
        low, high = (self._low, self._high) if self._loop.problem.sign > 0 else (-self._high, -self._low)
        lower, upper, gap = (float(value) + 0.0 if np.isfinite(value) else None for value in (low, high, high - low))
        return Progress(self._snapshot["iteration"], self._answered, lower, upper, gap)

    def _advance(self) -> None:
        """Hand the replies to the dialogue, or open the next round's."""
        loop = self._loop
        if self._dialogue is None:
            out_of_calls = self._answered >= loop.problem.stop.max_oracle_calls
            if self._just_resumed or (out_of_calls and loop.relaxation.lp_is_stale):
                loop.rounds.prove_bound()
                self._just_resumed = False
            if loop.between_rounds:
                self.outcome = loop.begin_round()
                self._publish()
                if self.outcome:
                    self.outcome = loop.rounds.rounding.review(self.outcome, self._high - self._low)
                    return
            self._dialogue = loop.round()
            calls: Any = None
        else:
            calls = self._learn_replies()
        try:
            self._asked = {query.number: query for query in map(self._number, self._dialogue.send(calls))}
        except StopIteration:
            self._asked, self._dialogue = {}, None

    def _learn_replies(self) -> list[Call]:
        """Returns those that the dialogue waits for."""
        unanswered = self._unanswered(self._late | self._asked)
        late, calls = (
            [self._replies.pop(number) for number in queries if number in self._replies]
            for queries in (self._late, self._asked)
        )
        self._set_late(unanswered)
        if late:
            self._loop.rounds.learn(late)
        self._loop.learn(calls)
        return calls

    def _unanswered(self, queries: dict[int, Query]) -> list[Query]:
        return [query for query in queries.values() if query.number not in self._replies]

    def _set_late(self, queries: Iterable[Query]) -> None:
        self._late = {query.number: query for query in queries}
        self._loop.rounds.busy.clear()
        self._loop.rounds.busy.update(query.oracle for query in self._late.values())

    def _number(self, question: Question) -> Query:
        """The next call. Another machine's rounding may make it differ from the journal's, which then stands as is."""
        oracle, fields = question
        self._numbered += 1
        while (call := self._replies.get(self._numbered)) and not _answers(call, question):
            self._loop.learn([self._replies.pop(self._numbered)])
            self._numbered += 1
        return Query(self._numbered, oracle, fields)

    def _within_budget(self, queries: list[Query]) -> list[Query]:
        limit = self._loop.problem.stop.max_oracle_calls
        if self._answered >= limit:
            left = " The gap is closed, and only checks such as the `audit` remain." if self._loop.is_auditing else ""
            if not self._loop.rounds.takes_cuts:
                left = " This method proves no bound, so it always runs to a limit."
            advice = "Resume with a larger `stop.max_oracle_calls`."
            raise Stopped("limit_reached", f"Made {limit} oracle calls.{left} {advice}")
        return queries[: limit - self._answered]

    def _settled(self, journal: Iterable[Call]) -> Iterator[Call]:
        """The calls of finished rounds. The others are set aside, to answer the dialogue."""
        for call in journal:
            self._answered += 1
            if call.number > self._numbered or call.number in self._late:
                self._replies[call.number] = call
            elif call.number > self._samples:  # a sample is no valid cut
                yield call

    def _publish(self) -> None:
        loop = self._loop
        if loop.recheck.is_done:
            self._tighten_reported_bounds()
        reported = [repr(float(self._low)), repr(float(self._high))]  # JSON has no infinity
        self._snapshot = loop.state() | {
            "calls": self._numbered,
            "samples": self._samples,
            "reported": reported,
        }
        if self._late:
            self._snapshot["late"] = list(map(list, self._late.values()))
        self._result = loop.rounds.result() if loop.recheck.is_done else NO_RESULT
        if loop.problem.names:
            self._result = self._result | {"names": loop.problem.names}
        if self.outcome and self.outcome.status == "optimal":
            self._result = self._result | duals_of(loop.relaxation)

    def _tighten_reported_bounds(self) -> None:
        relaxation = self._loop.rounds.reported
        if self._reach is not None and relaxation.refutes(self._low, self._reach):
            self._low = -np.inf
        low, high = self._loop.rounds.rounding.bounds()
        # An oracle may accept, within its tolerance, a point a little past the bound. The bounds then meet, not cross.
        self._high = min(self._high, max(high, self._low))
        if self._low < (bound := min(low, self._high)) and relaxation.proof.bound < np.inf:
            self._low, self._reach = bound, relaxation.proof.reach


def renumbered(inherited: Iterable[Call]) -> Iterator[Call]:
    """An earlier job's calls as −1, −2, …, apart from this job's own."""
    return (call._replace(number=-place) for place, call in enumerate(inherited, 1))


def _answers(call: Call, question: Question) -> bool:
    oracle, fields = question
    if call.oracle != oracle:
        return False
    asked = read_query(call.query, len(fields["x"] if "x" in fields else fields["direction"]))
    return asked.keys() == fields.keys() and all(np.array_equal(asked[name], value) for name, value in fields.items())


def solve(job: Json, answers: Sequence[Callable[[dict[str, Any]], Json]]) -> Run:
    """Run a job in this process: `answers[i]` replies for oracle i."""
    run = Run(job)
    while queries := run.ask():
        for query in queries:
            run.tell(query.number, answers[query.oracle](query.fields | {"call": query.number}))
    return run
