"""What the gradient methods share: x ← the projection of x − η·g, with η = R / √(Σ‖g‖²).

For any feasible u, a step brings ‖x − u‖² down by at least 2η·g·(x − u) − η²‖g‖². Summed over T steps, with R near the
distance D to u and every ‖g‖ ≤ G, that gives Σ g·(x − u) = O(DG√T). R need not be known: the furthest that the iterates
have yet travelled does as well, up to a logarithm (Ivgi, Hinder and Carmon).
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers.methods.base import Method, memory
from solvers.problem.arrays import Matrix, Vector, or_one, row_norms, scale_rows, to_dense
from solvers.subproblems.dual_projection import nearest_point
from solvers.subproblems.region import Region

FIRST_STEP = 1e-2  # of the problem's apparent size
MOST_EQUATIONS = 1000


@dataclass
class Descent(Method):
    projects = True

    origin: Vector | None = memory()
    target: Vector | None = memory()  # where the last step ended, before projection
    travelled: float = memory(0.0)
    squares: float = memory(0.0)  # Σ‖g‖²
    steps: int = memory(0)

    def propose(self, rng: np.random.Generator) -> Vector | None:
        return self.within(self.relaxation.region)

    def within(self, region: Region) -> Vector | None:
        return nearest_point(self.relaxation.box.anchor if self.target is None else self.target, region)

    def descend(self, x: Vector, slope: Vector) -> float:
        """Step from x, and return η."""
        if self.origin is None:
            widths = self.relaxation.box.upper - self.relaxation.box.lower
            self.origin, self.travelled = x, FIRST_STEP * float(np.linalg.norm(np.minimum(widths, 1 + abs(x))))
        self.travelled = max(self.travelled, float(np.linalg.norm(x - self.origin)))
        self.squares += float(slope @ slope)
        rate = self.radius() / np.sqrt(self.squares) if self.squares else 0.0
        self.target, self.steps = x - rate * slope, self.steps + 1
        return float(rate)

    def tangential(self, slope: Vector) -> Vector:
        """The slope less its part across the equations, which no feasible move feels and which would shorten steps."""
        if self._equations is None:
            return slope
        rows, inverse = self._equations
        along = slope - (inverse @ (rows @ slope)) @ rows
        return np.asarray(along if abs(along).max() > 1e-12 * abs(slope).max() else 0 * slope)

    @cached_property
    def _equations(self) -> tuple[Matrix, Vector] | None:
        rows = self.relaxation.explicit_region().equations
        if not 0 < rows.shape[0] <= MOST_EQUATIONS:
            return None
        rows = scale_rows(rows, 1 / or_one(row_norms(rows)))
        return rows, np.linalg.pinv(to_dense(rows @ rows.T), 1e-10, hermitian=True)

    def radius(self) -> float:
        """R."""
        return self.travelled


@dataclass
class SampledDescent(Descent):
    """For answers that are no valid cuts. These methods run in `rounds.sampling`, and report an average point."""

    oracle_kinds = ("subgradient", "projection")

    average: Vector | None = memory()

    @abstractmethod
    def learn(self, x: Vector, value: float, slope: Vector) -> None:
        """Take the answers at the point just played."""

    def report(self) -> dict[str, Any]:
        """What else the result should say."""
        return {}

    def include(self, x: Vector, share: float) -> None:
        self.average = x if self.average is None else self.average + share * (x - self.average)
