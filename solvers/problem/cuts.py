"""What oracles teach, in one form: inequalities a·x ≤ b + θ.

For a cut of a set, θ is 0. For a linearisation, θ is the value of one component of a function.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Matrix, Vector, stack

SET = -1  # the component of a cut that bounds no function
CONSTRAINT = -1  # in place of an oracle, for one side of the caller's constraint


class Cuts(NamedTuple):
    a: Matrix
    b: Vector
    component: Vector
    oracle: Vector
    call: Vector  # negative for the calls inherited from an earlier job
    position: Vector  # within its call's reply
    # Of a linearisation, where it was made. An oracle's error is in proportion to these.
    value: Vector
    magnitude: Vector  # of all its terms

    @classmethod
    def exact(cls, a: Matrix, b: Vector, component: Vector, oracle: Vector, call: Vector, position: Vector) -> "Cuts":
        return cls(a, b, component, oracle, call, position, np.zeros(len(b)), np.zeros(len(b)))

    @classmethod
    def none(cls, dimension: int) -> "Cuts":
        return cls.exact(np.zeros((0, dimension)), np.zeros(0), *(np.zeros(0, int) for _ in range(4)))

    @classmethod
    def join(cls, parts: Sequence["Cuts"]) -> "Cuts":
        if len(parts) == 1:
            return parts[0]
        matrices, *columns = zip(*parts, strict=True)
        return cls(stack(matrices), *map(np.concatenate, columns))

    @property
    def size(self) -> int:
        return len(self.b)

    def take(self, chosen: Vector) -> "Cuts":
        return Cuts(*(column[chosen] for column in self))


class Verdict(NamedTuple):
    """One oracle's word on one point, given in that oracle's variables."""

    call: int
    point: Vector
    # An upper bound for each component, infinite if it was not asked for. Empty for a member of a set; None outside.
    values: Vector | None
    exact: bool = True
    slope: Vector | None = None  # of a function, summed over the components that were asked for

    @property
    def is_partial(self) -> bool:
        return self.values is not None and bool(np.isinf(self.values).any())


MEMBER: Vector = np.zeros(0)


@dataclass
class Finding:
    """What was learned from one oracle."""

    oracle: int
    cuts: Cuts
    verdicts: list[Verdict] = field(default_factory=list)
