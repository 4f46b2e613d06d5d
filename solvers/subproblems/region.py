"""A bounded polyhedron: the shape in which methods see what is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.problem.arrays import Matrix, Vector, beside, or_one, stack


@dataclass(frozen=True)
class Region:
    """{x : lower ≤ x ≤ upper, a·x ≤ b, equations·x = targets}. Equations may be redundant, and variables fixed."""

    lower: Vector
    upper: Vector
    a: Matrix
    b: Vector
    equations: Matrix
    targets: Vector

    @cached_property
    def widths(self) -> Vector:
        """Each variable's natural unit."""
        return or_one(self.upper - self.lower)

    def cut(self, a: Matrix, b: Vector) -> "Region":
        return self.with_rows(stack([self.a, a]), np.concatenate([self.b, b]))

    def with_rows(self, a: Matrix, b: Vector) -> "Region":
        return Region(self.lower, self.upper, a, b, self.equations, self.targets)

    def lifted(self, slopes: Matrix, offsets: Vector, low: float, high: float) -> "Region":
        """The points (x, θ) with x in this region, low ≤ θ ≤ high and slopes·x + offsets ≤ θ."""
        theta = np.concatenate([np.zeros(len(self.b)), -np.ones(len(offsets))])
        return Region(
            np.append(self.lower, low),
            np.append(self.upper, high),
            beside(stack([self.a, slopes]), theta[:, None]),
            np.concatenate([self.b, -offsets]),
            beside(self.equations, np.zeros((len(self.targets), 1))),
            self.targets,
        )

    def depth(self, x: Vector) -> float:
        """How far x lies outside the rows, relative to the size of their terms; negative inside."""
        depth, sizes = -1.0, abs(x) + 1e-6 * self.widths
        if len(self.b):
            depth = ((self.a @ x - self.b) / or_one(abs(self.a) @ sizes + abs(self.b))).max()
        if len(self.targets):
            misses = abs(self.equations @ x - self.targets) / or_one(abs(self.equations) @ sizes + abs(self.targets))
            depth = max(depth, misses.max())
        return float(depth)
