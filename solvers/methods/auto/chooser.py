"""One of three steps, by what the problem has shown itself to be.

    a function oracle                           the smoothed bundle step
    a linear objective, combinatorial cuts      the slice step
    a linear objective, any other cuts          the damped centre

Their memories share one flat record in the snapshot. Where two use the same name, it holds the same value.

The first point, before any cut, comes from the slice step. Cuts are combinatorial while each one's coefficients are
small multiples of one number.

Each step ends the job, if no cut is dropped from the pool. The bundle step keeps its queries a fixed distance apart. On
a set, every other query after a long run of rejections is the weighted analytic centre, and the damped step always goes
at least half-way to that centre.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.methods.auto.damped_center import DampedCenter
from solvers.methods.auto.slice_step import SliceStep
from solvers.methods.auto.smoothed_bundle import SmoothedBundle
from solvers.methods.base import Method, Trial
from solvers.methods.proximal_bundle import descent_option
from solvers.problem.arrays import Json, Vector


@dataclass
class Auto(Method):
    """Choose each step from the problem's structure and the run's progress. Usually the fewest calls."""

    name = "auto"
    sees_components = True

    descent: float = descent_option()

    def __post_init__(self) -> None:
        self._steps: list[Method]
        if self.relaxation.problem.functions:
            self._steps = [SmoothedBundle(self.relaxation, self.descent, pace=self.pace)]
        else:
            self._steps = [SliceStep(self.relaxation, pace=self.pace), DampedCenter(self.relaxation, pace=self.pace)]

    @property
    def _step(self) -> Method:
        return next(step for step in self._steps if step.applies)

    def propose(self, rng: np.random.Generator) -> Vector | None:
        return self._step.propose(rng)

    def observe(self, trial: Trial) -> None:
        for step in self._steps:
            step.observe(trial)

    def needs_bound(self) -> bool:
        return self._step.needs_bound()

    def prove_bound(self) -> None:
        self._step.prove_bound()

    def state(self) -> dict[str, Any]:
        return {name: value for step in self._steps for name, value in step.state().items()}

    def restore(self, state: Json) -> None:
        for step in self._steps:
            step.restore(state)
