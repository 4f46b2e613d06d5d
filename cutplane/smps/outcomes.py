"""The random data, as independent vectors whose outcomes become known period by period.

Each entry of INDEP is a vector of one number, each block of BLOCKS is a vector, and all of SCENARIOS is one vector.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from cutplane.smps.core import Position

UNKNOWN = -1

Changes = dict[Position, float]
Choice = tuple[int, ...]  # a scenario: the index of an outcome of each vector
Branches = dict[int, dict[int, float]]  # for what was known of a vector, what may be known next, with its probability


class Outcome(NamedTuple):
    """Outcomes of a vector can't be told apart in a period where their `history` is the same.

    It holds the number in the file of the first outcome that looks like this one then, or else UNKNOWN.
    """

    probability: float
    changes: Changes
    history: tuple[int, ...] = ()


class Distribution(NamedTuple):
    """`certain` replaces numbers in the first stage's constraints. `late_costs` are known only after their periods."""

    vectors: list[list[Outcome]]
    notes: list[str]
    certain: Changes
    late_costs: set[Position]
    scenario_names: list[str]

    @property
    def scenario_count(self) -> int:
        return math.prod(map(len, self.vectors))

    def node_count(self, period: int) -> int:
        return math.prod(len({outcome.history[period] for outcome in outcomes}) for outcomes in self.vectors)

    def every_choice(self) -> dict[Choice, float]:
        """Each scenario, with its probability."""
        choices = product(*(range(len(outcomes)) for outcomes in self.vectors))
        return {choice: math.prod(outcome.probability for outcome in self._outcomes(choice)) for choice in choices}

    def changes(self, choice: Choice) -> Changes:
        changes: Changes = {}
        for outcome in self._outcomes(choice):
            changes |= outcome.changes
        return changes

    def known(self, choice: Choice, period: int) -> tuple[int, ...]:
        """Scenarios share a node of this period if this is the same for them."""
        return tuple(outcome.history[period] for outcome in self._outcomes(choice))

    def branches(self, period: int) -> list[Branches]:
        """For each vector, from the period before. The probabilities are not yet divided by their sum."""
        found: list[Branches] = []
        for outcomes in self.vectors:
            found.append(defaultdict(lambda: defaultdict(float)))
            for probability, _, history in outcomes:
                found[-1][history[period - 1]][history[period]] += probability
        return found

    def _outcomes(self, choice: Choice) -> Iterator[Outcome]:
        return (outcomes[index] for outcomes, index in zip(self.vectors, choice, strict=True))
