"""The one loop: plan a round, hold it, and go on until a plan is an outcome."""

from typing import Any

import numpy as np

from solvers.driver.catalogue import chosen_method
from solvers.driver.column_generation import ColumnGeneration
from solvers.driver.cutting_planes import CuttingPlanes
from solvers.driver.examiner import Examiner
from solvers.driver.roles import Rounds
from solvers.driver.sampling import Sampling
from solvers.methods.base import Method
from solvers.methods.descent import SampledDescent
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue
from solvers.problem.outcomes import Outcome
from solvers.problem.problem import Problem
from solvers.reductions.subgradient import Subgradient
from solvers.reductions.support import Support


class Loop:
    def __init__(self, job: Json) -> None:
        self.problem = Problem.read(job)
        self._examiner = Examiner(self.problem)
        self.relaxation = self._examiner.relaxation
        method, options = chosen_method(job)
        self.method = method(self.relaxation, **options)
        for reduction in self._examiner.reductions:
            if isinstance(reduction, Subgradient) and method.sees_components:
                reduction.keep_components_apart()
        self.rounds = _rounds_for(self._examiner, self.method)
        self._seed = (job.get("seed") or 0) % 2**64
        self._iteration = 0
        self._point: Vector | None = None  # that of the round under way

    @property
    def between_rounds(self) -> bool:
        return self._point is None

    def begin_round(self) -> Outcome | None:
        """Choose the next point, or say why there is none."""
        plan = self.rounds.plan(self._iteration, np.random.default_rng([self._seed, self._iteration]))
        if isinstance(plan, Outcome):
            return plan
        self._point = plan
        self._iteration += 1
        return None

    def round(self) -> Dialogue[None]:
        assert self._point is not None
        yield from self.rounds.ask(self._point)
        self._point = None

    def abandon_round(self) -> None:
        self._point = None

    def state(self) -> dict[str, Any]:
        own = {"iteration": self._iteration, "point": self._point, "method": {self.method.name: self.method.state()}}
        return own | self._examiner.state() | self.rounds.state()

    def restore(self, state: Json) -> None:
        self._iteration = state["iteration"]
        self._point = None if state["point"] is None else np.array(state["point"], float)
        self._examiner.restore(state)
        self.method.restore(state["method"].get(self.method.name, {}))
        self.rounds.restore(state)


def _rounds_for(examiner: Examiner, method: Method) -> Rounds:
    if isinstance(method, SampledDescent):
        return Sampling(examiner, method)
    rounds = CuttingPlanes(examiner, method)
    by_direction = any(isinstance(reduction, Support) for reduction in examiner.reductions)
    return ColumnGeneration(examiner, rounds) if by_direction else rounds
