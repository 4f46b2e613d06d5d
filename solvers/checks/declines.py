"""Answers that say "my solver failed here; ask elsewhere". They teach nothing, so the round is given up."""

from collections import Counter
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.problem.arrays import Json
from solvers.problem.calls import Call, Dialogue, Question
from solvers.problem.outcomes import Stopped
from solvers.relaxation.unboundedness import unbounded

MOST_IN_A_ROW = 20
# An estimate takes many calls, and one declined would waste them all. So it is asked again, a rounding error away.
MOST_NUDGES = 3
NUDGE = 1e-15
ADVICE = (
    "If a point is outside its domain, it should send a feasibility cut with a·y <= b for every y that it can answer: "
    '{"feasible": false, "cuts": [{"a": [...], "b": ...}]}. Otherwise fix its solver, and resume the job.'
)


class Declines:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner
        self._in_a_row: Counter[int] = Counter()  # by `_series`
        self._far_out = 0  # declines beyond an incumbent that is already near the horizon

    def guard(self, dialogue: Dialogue[None]) -> Dialogue[bool]:
        """Hold the dialogue, which never sees a decline. Returns whether it came to its end."""
        calls: Any = None
        while True:
            try:
                questions = dialogue.send(calls)
            except StopIteration:
                return True
            calls = yield from self._ask(questions)
            if any(call.declined for call in calls):
                dialogue.close()
                return False

    def state(self) -> dict[str, Any]:
        return {
            "in_a_row": [[oracle, count] for oracle, count in self._in_a_row.items() if count],
            "far_out": self._far_out,
        }

    def restore(self, state: Json | None) -> None:
        if state:
            self._in_a_row, self._far_out = Counter(dict(state["in_a_row"])), state["far_out"]

    def _ask(self, questions: list[Question]) -> Dialogue[list[Call]]:
        calls = self._counted((yield questions))
        for nudges in range(1, MOST_NUDGES + 1):
            again = [
                k for k, call in enumerate(calls) if call.declined and self._examiner.reductions[call.oracle].probes
            ]
            if not again:
                break
            repeats = self._counted((yield [self._nudged(questions[k], nudges) for k in again]))
            for k, call in zip(again, repeats, strict=True):
                calls[k] = call
        return calls

    def _counted(self, calls: list[Call]) -> list[Call]:
        for call in calls:
            self._in_a_row[_series(call)] = self._in_a_row[_series(call)] + 1 if call.declined else 0
            if call.declined:
                self._judge(call)
        return calls

    def _judge(self, call: Call) -> None:
        examiner = self._examiner
        name, reason = examiner.problem.oracles[call.oracle].name, call.reply["declined"].rstrip(".")
        if call.reply.get("infinite"):
            examiner.warn(f"Oracle {name!r} gave an answer that is not finite, so the job stepped back: {reason}.")
        is_true = not any(oracle.relaxed for oracle in examiner.problem.oracles)  # the relaxation's objective
        if is_true and (outcome := unbounded(examiner.relaxation, oracle_gave_up=True)):
            self._far_out += 1
            if self._far_out >= MOST_IN_A_ROW:
                raise Stopped(*outcome)
        if self._in_a_row[_series(call)] >= MOST_IN_A_ROW:
            calls = f"{MOST_IN_A_ROW} {'exact ' * call.is_exact}calls in a row"
            what = f"Oracle {name!r} declined {calls}. In call {call.number} it said: {reason}."
            raise Stopped("failed", f"{what} {ADVICE}", declines=None)  # so that a resumed job counts afresh

    def _nudged(self, question: Question, nudges: int) -> Question:
        index, fields = question
        problem = self._examiner.problem
        if "x" not in fields:
            return index, {name: value * (1 + nudges * NUDGE) for name, value in fields.items()}
        own, x = problem.oracles[index].variables, fields["x"]
        inwards = np.where(problem.upper[own] - x > x - problem.lower[own], 1.0, -1.0)
        moved = x + nudges * NUDGE * inwards * np.where(x, abs(x), problem.unit_sizes[own])
        return index, {"x": np.clip(moved, problem.lower[own], problem.upper[own])}


def _series(call: Call) -> int:
    """An oracle's exact calls are counted apart, since answered ordinary ones come between them."""
    return ~call.oracle if call.is_exact else call.oracle
