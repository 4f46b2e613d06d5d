"""The loop for answers that are samples, or that come from a function that changes at each call.

Such answers are no cuts. Nothing is checked against anything else, the same point may be asked about twice, and nothing
is ever proved, so only a limit ends the run.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.driver.loop import Loop
from solvers.methods.descent import SampledDescent
from solvers.problem.arrays import Json
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome, Stopped
from solvers.reductions.projection import projected
from solvers.reductions.subgradient import total


class Sampling(Loop):
    method: SampledDescent

    def __init__(self, job: Json) -> None:
        super().__init__(job)
        self._region = replace(self.relaxation.explicit_region(), lower=self.problem.lower, upper=self.problem.upper)

    def begin_round(self) -> Outcome | None:
        x = self.method.within(self._region)
        self.point = None if x is None else self.problem.admit(x)
        if self.point is None:
            advice = "Check that the constraints can be met and that the function has a minimum"
            return self._conclusion() or Outcome("stalled", f"The next step could not be projected. {advice}.")
        self.iteration += 1
        return None

    def round(self) -> Dialogue[None]:
        problem, x = self.problem, self.point
        assert x is not None
        if self._projections:
            x = yield from projected(x, self._projections, self._region)
        calls = yield [(oracle.index, {"x": x[oracle.variables]}) for oracle in problem.functions]
        value, slope = float(problem.cost @ x) + problem.constant, problem.cost.copy()
        for oracle, call in zip(problem.functions, calls, strict=True):
            if (answer := total(call.reply, len(oracle.variables))) is None:
                raise Stopped(
                    "failed",
                    f"Oracle {oracle.name!r} refused the point of call {call.number}, and {self.method.name} takes no "
                    "cuts. State the function's domain as bounds, constraints or a projection oracle.",
                )
            value += problem.sign * oracle.weight * answer[0]
            slope[oracle.variables] += problem.sign * oracle.weight * answer[1]
        self.method.learn(x, value, self.method.tangential(slope))
        self.point = None

    def learn(self, call: Call) -> None:
        pass

    def recall(self, calls: Iterable[Call], seek_best: bool = False) -> None:
        for _ in calls:  # reading them is how the run counts them
            pass

    def result(self) -> dict[str, Any]:
        if self.method.average is None:
            return super().result() | {"certified": False}
        x = np.clip(self.method.average, self.problem.lower, self.problem.upper)
        return super().result() | {"x": x, "objective": None, "certified": False} | self.method.report()

    def state(self) -> dict[str, Any]:
        return super().state() | {"sampling": True}
