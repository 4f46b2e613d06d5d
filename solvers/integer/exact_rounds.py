"""An assignment's rounds when some oracles are `relaxed`, in the order of Angulo, Ahmed and Dey.

The relaxed answers come first. Only if their cuts leave the point standing are the exact ones asked for, and then a
share of the terms at a time, until the point is known or is shown to be no better than the incumbent.
"""

from typing import Any

import numpy as np

from solvers.integer.assignments import Assignment
from solvers.integer.relaxation import IntegerRelaxation
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue

SHARES = (1 / 4, 1 / 2, 3 / 4)  # of the terms, after which an exact evaluation may stop
FEWEST_TERMS = 16  # for that to be worth the extra calls


class ExactRounds:
    def __init__(self, relaxed: Assignment, relaxation: IntegerRelaxation, x: Vector, at_once: bool) -> None:
        """`relaxed` solves x's assignment without the exact answers. With `at_once`, one round asks for both."""
        self._relaxed, self._relaxation, self._x, self._at_once = relaxed, relaxation, x, at_once
        self._truth = relaxation.truth
        self.is_exact = False  # the planned round
        self.is_stuck = False

    @property
    def bound(self) -> float:
        excess = self._truth.excess(self._x, self._truth.discrete)
        return self._relaxed.bound + excess if excess < np.inf else np.inf

    @property
    def best(self) -> Vector | None:
        return self._relaxed.best

    def plan(self, rng: np.random.Generator) -> Vector | None:
        self.is_exact = False
        if (x := self._relaxed.plan(rng)) is not None:
            return x
        if (x := self.best) is not None and self._truth.questions(x) and self._may_win(x):
            self.is_exact = True
            return x
        self._digest()
        self.is_stuck = self._relaxed.is_stuck or (x is not None and not self._at_once and self._stays_open(x))
        return None

    def ask(self, x: Vector) -> Dialogue[None]:
        if not self.is_exact:
            yield from self._relaxed.ask(x)
            if not self._at_once or self.best is None:
                return
        terms = sum(oracle.components or 0 for oracle in self._truth.oracles)
        in_parts = terms >= FEWEST_TERMS and self._relaxation.incumbent is not None
        for share in (*SHARES, 1.0) if in_parts else (1.0,):
            if (questions := self._truth.questions(x, share)) and self._may_win(x):
                yield questions
        self._digest()

    def give_up(self, x: Vector) -> None:
        if not self.is_exact:
            self._relaxed.give_up(x)
        self.is_stuck = self.is_exact or self._relaxed.is_stuck

    def learn(self, calls: list[Call]) -> None:
        self._relaxed.learn(calls)

    def close(self) -> None:
        self._digest()
        self._relaxed.close()

    def state(self) -> dict[str, Any]:
        return self._relaxed.state() | {"exact": self.is_exact}

    def restore(self, state: Json) -> None:
        self._relaxed.restore(state)
        self.is_exact = state["exact"]

    def _may_win(self, x: Vector) -> bool:
        """A single round is only a search for a better plan, so there a sample's word will do."""
        incumbent = self._relaxation.incumbent
        if self._at_once and incumbent is not None and self._truth.seems_worse(x, incumbent):
            return False
        return self._relaxation.least_at(x) < self._relaxation.upper_bound

    def _stays_open(self, x: Vector) -> bool:
        """Whether no solve of the relaxed problem, however fine, could rule the assignment out."""
        truth = self._truth
        if truth.is_cut_off(x, truth.oracles):
            return False
        return self._relaxation.model.value(x) + truth.excess(x, truth.discrete) < self._relaxation.cutoff

    def _digest(self) -> None:
        x = self.best
        self._truth.digest(self._x if x is None else x)
        if x is not None:
            self._relaxation.offer(x, self._truth.cost(x))
