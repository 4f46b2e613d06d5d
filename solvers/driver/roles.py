"""The roles in a run, and what each must do.

Run          numbers the calls, and replays them from the journal           driver/run.py
Loop         counts rounds, and holds the point of the one under way        driver/loop.py
Rounds       say what each round asks                                       below
Assignment   holds the rounds for one value of the integer variables        driver/assignments.py
Check        spends a round on testing the oracles themselves               below
Method       proposes a point, from the relaxation alone                    methods/base.py
Examiner     puts questions, checks the answers and keeps them              driver/examiner.py
Reduction    turns one oracle's answers into cuts and verdicts              reductions/base.py
Relaxation   holds the cuts, the incumbent and the proved bound             relaxation/relaxation.py
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue, Question
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation


class Rounds(Protocol):
    """A way to spend rounds: on cutting planes, outer approximation, column generation or sampled gradients."""

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        """The next round's point, or why there is none."""

    def ask(self, x: Vector) -> Dialogue[None]:
        """Hold the round. So that a resumed one asks the same, its questions may depend on x and `state` alone."""

    def give_up(self, x: Vector) -> None:
        """An oracle declined, so the round at x ended early. The next must ask something else."""

    def learn(self, calls: list[Call]) -> None:
        """Take new answers, before the dialogue sees them."""

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        """Take the answers of finished rounds."""

    @property
    def reported(self) -> Relaxation:
        """The relaxation whose bounds are the job's."""

    def result(self) -> dict[str, Any]:
        """The fields of the job's result."""

    def state(self) -> dict[str, Any]:
        """What the snapshot must hold, beside the examiner's and the method's own state."""

    def restore(self, state: Json) -> None: ...


class Check(Protocol):
    """Calls that test the oracles: the recheck of a warm start's answers, and the audit before `optimal`."""

    def questions(self, rng: np.random.Generator) -> list[Question]:
        """For the next round; none once the check is done."""

    def judge(self, calls: list[Call]) -> None:
        """Take the answers. Raises Stopped for a fault."""
