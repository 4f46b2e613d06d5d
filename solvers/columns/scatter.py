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
LEFT_OUT = 0.0, 0.3, 0.6  # shares of the variables that gain, which are made to lose instead
MOST_BARREN = 12  # answers in a row with no new member, after which an oracle is left alone


def blurred(direction: Vector, rng: np.random.Generator) -> Vector:
    """The gains that stay are raised by as much as the others lose, so that a member still pays."""
    noise, share, gains = 10 ** rng.uniform(*NOISE_EXPONENTS), rng.choice(LEFT_OUT), direction > 0
    typical = abs(direction[gains] if gains.any() else direction).mean()
    raised = np.where(rng.random(len(direction)) < share, -1.0, (1 + noise) / (1 - share))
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

    def aim(self, duals: Vector, rng: np.random.Generator) -> None:
        for index, direction in enumerate(self._pool.directions(duals)):
            is_idle = self._barren[index] >= MOST_BARREN
            aimed = blurred(direction if direction.any() else rng.normal(size=len(direction)), rng)
            if is_idle or not self._pool.aim(index, aimed):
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
