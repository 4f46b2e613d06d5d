"""Rounds that ask near the relaxation's prices, for members that are almost as good as the best.

Pricing meets only the members that some LP wanted. A whole plan often needs others, to fill what is left over.
"""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.pool import ColumnPool
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

NOISE_EXPONENTS = -2.5, -0.5
GROWTH = 1.7  # of the noise, with each answer in a row that is no new member
LEFT_OUT = 0.0, 0.3, 0.6  # shares of the variables that gain, which are made to lose instead
MOST_BARREN = 12  # answers in a row with no new member, after which an oracle is left alone


def blurred(direction: Vector, rng: np.random.Generator, failures: int = 0) -> Vector:
    """The gains that stay are raised by as much as the others lose, so that a member still pays."""
    noise, share, gains = 10 ** rng.uniform(*NOISE_EXPONENTS) * GROWTH**failures, rng.choice(LEFT_OUT), direction > 0
    typical = abs(direction[gains] if gains.any() else direction).mean()
    raised = np.where(rng.random(len(direction)) < share, -1.0, (1 + min(noise, 1)) / (1 - share))
    errors = noise * np.maximum(abs(direction), typical) * rng.normal(size=len(direction))
    return np.asarray(direction * np.where(gains, raised, 1.0) + errors)


class Scatter:
    def __init__(self, examiner: Examiner, pool: ColumnPool) -> None:
        self._examiner, self._pool = examiner, pool
        self._calls_left = 0
        self._barren = [0] * len(pool.sets)

    @property
    def is_due(self) -> bool:
        return self._calls_left > 0 and min(self._barren) < MOST_BARREN

    def begin(self, calls: int) -> None:
        self._calls_left, self._barren = calls, [0] * len(self._barren)

    def aim(self, directions: list[Vector], rng: np.random.Generator) -> None:
        for index, failures in enumerate(self._barren):
            if failures < MOST_BARREN:
                center = self._center(index, directions[index], rng)
                if not self._pool.aim(index, blurred(center, rng, failures)):
                    self._barren[index] = MOST_BARREN

    def ask(self, x: Vector) -> Dialogue[None]:
        asked, known = [index for index, count in enumerate(self._barren) if count < MOST_BARREN], len(self._pool)
        self._calls_left -= len(asked)
        yield from self._examiner.examine([self._pool.sets[index].oracle for index in asked], x)
        for index in asked:
            self._barren[index] = 0 if self._pool.answers_since(known, index) else self._barren[index] + 1

    def state(self) -> dict[str, Any]:
        return {"calls_left": self._calls_left, "barren": list(self._barren)}

    def restore(self, state: Json) -> None:
        self._calls_left, self._barren = state["calls_left"], list(state["barren"])

    def _center(self, index: int, of_lp: Vector, rng: np.random.Generator) -> Vector:
        """The direction on which the bound rests, if any does. The LP's is an extreme one of many that are as good."""
        relaxation, reduction = self._examiner.relaxation, self._pool.sets[index]
        own = relaxation.cuts.take(np.flatnonzero(relaxation.cuts.oracle == index))
        proved = np.asarray(relaxation.proof.multipliers_of(own) @ own.a)[reduction.oracle.variables]
        for direction in (proved, of_lp):
            if direction.any():
                return direction
        return rng.normal(size=reduction.size)
