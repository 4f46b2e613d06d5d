"""The one loop: plan a round, hold it, and go on until a plan is an outcome.

A warm start's answers are rechecked before the first round. Before `optimal`, the oracles are audited, and the best
point is moved onto the bounds that it nearly meets.
"""

from typing import Any

import numpy as np

from solvers.checks.audit import Audit
from solvers.checks.declines import Declines
from solvers.checks.examiner import Examiner
from solvers.checks.recheck import Recheck
from solvers.columns.column_generation import ColumnGeneration
from solvers.columns.whole_plans import WholePlans
from solvers.driver.catalogue import chosen_method
from solvers.integer.l_shaped import LShaped
from solvers.integer.outer_approximation import OuterApproximation
from solvers.methods.pace import Pace
from solvers.partial.sample_first import SampleFirst
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, Question, read_query
from solvers.problem.outcomes import Outcome
from solvers.problem.problem import Problem
from solvers.reductions.subgradient import Subgradient
from solvers.rounds.base import Rounds
from solvers.rounds.cutting_planes import CuttingPlanes
from solvers.rounds.last_snap import LastSnap
from solvers.rounds.sampling import Sampling

# A job gets the first that suits it.
KINDS: tuple[type[Rounds], ...] = (
    Sampling,
    LShaped,
    WholePlans,
    OuterApproximation,
    ColumnGeneration,
    SampleFirst,
    CuttingPlanes,
)


class Loop:
    def __init__(self, job: Json, pace: Pace) -> None:
        self.problem = Problem.read(job)
        self._examiner = Examiner(self.problem)
        self.relaxation = self._examiner.relaxation
        method, options = chosen_method(job)
        self.method = method(self.relaxation, pace=pace, **options)
        for reduction in self._examiner.reductions:
            if isinstance(reduction, Subgradient) and method.sees_components:
                reduction.keep_components_apart()
        kind = next(kind for kind in KINDS if kind.suits(self._examiner, self.method))
        self.rounds = kind(self._examiner, self.method)
        self.recheck = Recheck(self._examiner, waived=not kind.takes_cuts)
        self._audit = Audit(self._examiner, anywhere=kind.asks_anywhere and not method.projects)
        self._snap = LastSnap(self._examiner, self.rounds)
        self._declines = Declines(self._examiner)
        self._seed = (job.get("seed") or 0) % 2**64
        self._iteration = 0
        # The round under way is at a point, or else puts a check's questions.
        self._point: Vector | None = None
        self._questions: list[Question] = []

    @property
    def between_rounds(self) -> bool:
        return self._point is None and not self._is_checking

    @property
    def _is_checking(self) -> bool:
        """A check takes its own answers, and waits for them all."""
        return bool(self._questions) or self._snap.point is not None

    @property
    def is_auditing(self) -> bool:
        return self._is_checking and self.recheck.is_done

    @property
    def quorum(self) -> float:
        return 1.0 if self._is_checking else self.rounds.quorum

    def begin_round(self) -> Outcome | None:
        """Choose what to ask next, or say why there is nothing."""
        rng = np.random.default_rng([self._seed, self._iteration])
        self._questions = self.recheck.questions()
        if not self._questions:
            self.rounds.rounding.reserve_gap()
            plan = self.rounds.plan(self._iteration - self.recheck.rounds, rng)
            if not isinstance(plan, Outcome):
                self._point = plan
            elif plan.status != "optimal":
                return plan
            elif questions := self._audit.questions(rng):
                self._questions = questions
            elif not self._snap.plan():
                return plan
        self._iteration += 1
        return None

    def round(self) -> Dialogue[None]:
        if self._snap.point is not None:
            yield from self._snap.ask(self._snap.point)
        elif self._point is None:
            check = self._audit if self.is_auditing else self.recheck
            check.judge((yield self._questions))
        elif not (yield from self._declines.guard(self.rounds.ask(self._point))):
            self.rounds.give_up(self._point)
        self.abandon_round()

    def learn(self, calls: list[Call]) -> None:
        if not self._is_checking:
            self.rounds.learn(calls)

    def abandon_round(self) -> None:
        self._point, self._questions, self._snap.point = None, [], None

    def state(self) -> dict[str, Any]:
        own = {
            "iteration": self._iteration,
            "point": self._point,
            "questions": [list(question) for question in self._questions],
            "method": {self.method.name: self.method.state()},
            "recheck": self.recheck.state(),
            "audit": self._audit.state(),
            "snap": self._snap.state(),
            "declines": self._declines.state(),
        }
        return own | self._examiner.state() | self.rounds.state()

    def restore(self, state: Json) -> None:
        self._iteration = state["iteration"]
        self._point = None if state["point"] is None else np.array(state["point"], float)
        self._questions = [
            (oracle, read_query(fields, len(self.problem.oracles[oracle].variables)))
            for oracle, fields in state.get("questions", ())
        ]
        self.recheck.restore(state.get("recheck"))
        self._audit.restore(state.get("audit"))
        self._snap.restore(state.get("snap"))
        self._declines.restore(state.get("declines"))
        self._examiner.restore(state)
        self.method.restore(state["method"].get(self.method.name, {}))
        self.rounds.restore(state)
