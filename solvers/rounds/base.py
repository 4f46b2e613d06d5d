"""The role of a kind of round. `driver/loop.py` lists the kinds."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.checks.rounding import Rounding
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation


class Rounds(ABC):
    takes_cuts: ClassVar[bool] = True  # whether answers stay true, so that they prove bounds and can be asked again
    asks_anywhere: ClassVar[bool] = True  # whether any point within the constraints and the cuts may be a query

    def __init__(self, examiner: Examiner, method: Method) -> None:
        self._examiner, self._problem, self._method = examiner, examiner.problem, method
        self.busy: set[int] = set()  # the oracles that still owe an answer to an earlier round

    @staticmethod
    @abstractmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        """Whether a job with these oracles and this method is of this kind."""

    @abstractmethod
    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        """The next round's point, or why there is none."""

    @abstractmethod
    def ask(self, x: Vector) -> Dialogue[None]:
        """Hold the round. So that a resumed one asks the same, its questions may depend on x and `state` alone."""

    @abstractmethod
    def give_up(self, x: Vector) -> None:
        """An oracle declined, so the round at x ended early. The next must ask something else."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What the snapshot must hold, beside the examiner's and the method's own state."""

    @abstractmethod
    def restore(self, state: Json) -> None: ...

    def learn(self, calls: list[Call]) -> None:
        """Take new answers, before the dialogue sees them."""
        self._examiner.learn(calls)

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        """Take the answers of finished rounds."""
        self._examiner.recall(calls, seek_incumbent)

    def prove_bound(self) -> None:
        """Outside any round."""
        self._method.prove_bound()

    @property
    def quorum(self) -> float:
        """The share of the calls under way that must be answered. The others' answers come to `learn` later."""
        return 1.0

    @property
    def reported(self) -> Relaxation:
        """The relaxation whose bounds are the job's."""
        return self._examiner.relaxation

    @property
    def rounding(self) -> Rounding:
        """Of that relaxation."""
        return self._examiner.consistency.rounding

    def result(self) -> dict[str, Any]:
        """The fields of the job's result."""
        return self._examiner.result()
