"""Rounds for answers that are samples, or that come from a function that changes at each call.

Such answers are no cuts. Nothing is checked against anything else, the same point may be asked about twice, and nothing
is ever proved, so only a limit ends the run.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.base import Method
from solvers.methods.descent import SampledDescent
from solvers.methods.steps import random_point
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome, Stopped
from solvers.reductions.projection import Projection, projected
from solvers.reductions.subgradient import total
from solvers.rounds.base import Rounds
from solvers.rounds.stopping import conclusion

RETREAT = 0.01  # of the way from a declined point to a random one


class Sampling(Rounds):
    takes_cuts = asks_anywhere = False
    _method: SampledDescent

    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        problem = examiner.problem
        self._region = replace(examiner.relaxation.explicit_region(), lower=problem.lower, upper=problem.upper)
        self._declined: Vector | None = None  # the last round's point, if it was
        self._projections = [reduction for reduction in examiner.reductions if isinstance(reduction, Projection)]

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return isinstance(method, SampledDescent)

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        step = self._method.within(self._region)
        if step is not None and self._declined is not None:
            relaxation = self._examiner.relaxation
            step = self._declined + RETREAT * (random_point(relaxation, rng) - self._declined)
            self._declined = None
        if step is not None and (x := self._problem.admit(step)) is not None:
            return x
        advice = "Check that the constraints can be met and that the function has a minimum"
        settled = conclusion(self._examiner.relaxation)
        return settled or Outcome("stalled", f"The next step could not be projected. {advice}.")

    def ask(self, x: Vector) -> Dialogue[None]:
        problem = self._problem
        if self._projections:
            x = yield from projected(x, self._projections, self._region)
        calls = yield [(oracle.index, {"x": x[oracle.variables]}) for oracle in problem.functions]
        value, slope = float(problem.cost @ x) + problem.constant, problem.cost.copy()
        for oracle, call in zip(problem.functions, calls, strict=True):
            if (answer := total(call.reply, len(oracle.variables))) is None:
                raise Stopped(
                    "failed",
                    f"Oracle {oracle.name!r} refused the point of call {call.number}, and {self._method.name} takes no "
                    "cuts. State the function's domain as bounds, constraints or a projection oracle.",
                )
            value += problem.sign * oracle.weight * answer[0]
            slope[oracle.variables] += problem.sign * oracle.weight * answer[1]
        self._method.learn(x, value, self._method.tangential(slope))

    def give_up(self, x: Vector) -> None:
        self._declined = x

    def learn(self, calls: list[Call]) -> None:
        pass

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        for _ in calls:  # reading them is how the run counts them
            pass

    def result(self) -> dict[str, Any]:
        if self._method.average is None:
            return self._examiner.result() | {"certified": False}
        x = np.clip(self._method.average, self._problem.lower, self._problem.upper)
        return self._examiner.result() | {"x": x, "objective": None, "certified": False} | self._method.report()

    def state(self) -> dict[str, Any]:
        return {"sampling": True}

    def restore(self, state: Json) -> None:
        pass
