"""One more round before `optimal`, at the best point with its nearly bounded values on their bounds.

That point becomes the solution if every oracle accepts it and it closes the gap too, even if it is a little worse.
"""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.snapping import snapped
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue
from solvers.rounds.base import Rounds

KINDS = {"separation", "projection", "subgradient"}  # for which a point costs one call


class LastSnap:
    def __init__(self, examiner: Examiner, rounds: Rounds) -> None:
        self._examiner, self._rounds = examiner, rounds
        self.point: Vector | None = None  # of its round, while that is under way
        self._gaps: list[float] | None = None  # that the job asked for when it had the round

    def plan(self) -> bool:
        """Whether it needs a round. A job that is resumed with another gap may have another."""
        problem, relaxation = self._examiner.problem, self._rounds.reported
        x = relaxation.incumbent
        gaps = [problem.stop.absolute_gap, problem.stop.relative_gap]
        is_cheap = problem.kinds <= KINDS and not any(oracle.relaxed for oracle in problem.oracles)
        if x is None or not is_cheap or gaps == self._gaps:
            return False
        spare = relaxation.proof.bound + problem.stop.gap_allowed(relaxation.upper_bound) - relaxation.upper_bound
        if (moved := snapped(relaxation, x, spare)) is not x:
            self.point, self._gaps = moved, gaps
        return self.point is not None

    def ask(self, x: Vector) -> Dialogue[None]:
        examiner, relaxation = self._examiner, self._rounds.reported
        examiner.learn((yield [(each.index, {"x": x[each.variables]}) for each in examiner.answers.unsettled(x)]))
        examiner.offer(x)
        value = examiner.consistency.credible_value(x, examiner.answers.value(x))
        if relaxation.upper_bound <= value < np.inf and relaxation.is_near_bound(value):
            relaxation.incumbent, relaxation.upper_bound = x, value

    def state(self) -> dict[str, Any]:
        return {"point": self.point, "gaps": self._gaps}

    def restore(self, state: Json | None) -> None:
        if state:
            self.point, self._gaps = state["point"] and np.array(state["point"], float), state["gaps"]
