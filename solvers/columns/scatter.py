"""Rounds that ask near the relaxation's prices, for members that are almost as good as the best.

Pricing meets only the members that some LP wanted. A whole plan often needs others, to fill what is left over. Some lie
between the set's corners, as one piece each of two widths lies between two of either. No direction prefers those, but
where several members tie, an oracle may give any of them. So some of the directions keep the LP's ties.
"""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.elastic_master import Optimum
from solvers.columns.pool import ColumnPool
from solvers.problem.arrays import EPSILON, Json, Vector
from solvers.problem.calls import Dialogue

NOISE_EXPONENTS = -2.5, -0.5
GROWTH = 1.3  # of the noise, with each answer in a row that is no new member
LEFT_OUT = 0.0, 0.3, 0.6  # shares of the variables that gain, which are made to lose instead
TIED = 0.5  # share of the directions, where an oracle has general integers
OF_FRACTIONAL = 0.7  # share of those, that are among members with fractional weights
MOST_BARREN = 24  # answers in a row with no new member, after which an oracle is left alone


def blurred(direction: Vector, rng: np.random.Generator, failures: int = 0) -> Vector:
    """The gains that stay are raised by as much as the others lose, so that a member still pays."""
    noise, share, gains = 10 ** rng.uniform(*NOISE_EXPONENTS) * GROWTH**failures, rng.choice(LEFT_OUT), direction > 0
    typical = abs(direction[gains] if gains.any() else direction).mean()
    raised = np.where(rng.random(len(direction)) < share, -1.0, (1 + min(noise, 1)) / (1 - share))
    errors = noise * np.maximum(abs(direction), typical) * rng.normal(size=len(direction))
    return np.asarray(direction * np.where(gains, raised, 1.0) + errors)


def tied(direction: Vector, members: Vector, rng: np.random.Generator) -> Vector:
    """Only the gains on what two or three tied members use, doubled so that they pay.

    Each is raised by one or two units in the last place. The mean of those rounds to the greater, so in floating point
    a member between two corners ties with the better corner, and beats the other.
    """
    is_kept = members[rng.permutation(len(members))[: rng.choice([2, 2, 3])]].any(axis=0)
    factors = np.where(is_kept, 2 + 2 * EPSILON * rng.integers(1, 3, len(direction)), -1.0)
    return np.asarray(direction * np.where(direction > 0, factors, 1.0))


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

    def aim(self, optimum: Optimum | None, rng: np.random.Generator) -> None:
        """The LP's optimum is None if it has none."""
        pool = self._pool
        directions = pool.directions(optimum.duals if optimum else np.zeros(len(pool.program.row_lower)))
        for index, (of_lp, failures) in enumerate(zip(directions, self._barren, strict=True)):
            if failures >= MOST_BARREN:
                continue
            seeks_tie = pool.has_general_integers(index) and rng.random() < TIED
            if optimum and seeks_tie and pool.aim(index, tied(of_lp, self._in_use(index, optimum.z, rng), rng)):
                continue
            if not pool.aim(index, blurred(self._center(index, of_lp, rng), rng, failures)):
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

    def _in_use(self, index: int, z: Vector, rng: np.random.Generator) -> Vector:
        """An oracle's columns in the LP's optimum, as rows. They all tie in the LP's direction."""
        pool = self._pool
        weights = z * (pool.owners == index)
        is_fractional = abs(weights - np.round(weights)) > 1e-6
        chosen = is_fractional if is_fractional.sum() > 1 and rng.random() < OF_FRACTIONAL else weights > 0
        return np.asarray(pool.parts[pool.starts[index] : pool.starts[index + 1], np.flatnonzero(chosen)].toarray().T)

    def _center(self, index: int, of_lp: Vector, rng: np.random.Generator) -> Vector:
        """The direction on which the bound rests, if any does. The LP's is an extreme one of many that are as good."""
        relaxation, reduction = self._examiner.relaxation, self._pool.sets[index]
        own = relaxation.cuts.take(np.flatnonzero(relaxation.cuts.oracle == index))
        proved = np.asarray(relaxation.proof.multipliers_of(own) @ own.a)[reduction.oracle.variables]
        for direction in (proved, of_lp):
            if direction.any():
                return direction
        return rng.normal(size=reduction.size)
