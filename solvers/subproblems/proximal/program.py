"""The QP of a proximal or level step, with one θ for each component of the objective.

    minimise    ½‖u‖² + cost·u + Σθ
    subject to  a·u − θ[component] ≤ b    for each row; one of a set has no θ
                equations·u = targets,    lower ≤ u ≤ upper

With a `level`, the objective is ½‖u‖² alone, and cost·u + Σθ ≤ level is one more constraint.

The caller measures u from the stability centre, in units that make the gain it expects about 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Matrix, Vector, beside, is_dense, stack
from solvers.problem.cuts import SET
from solvers.subproblems.region import Region


@dataclass(frozen=True)
class Program:
    cost: Vector
    region: Region  # all the rows, without their θ; its bounds may be infinite
    component: Vector  # of each row
    components: int
    level: float | None = None

    def lifted(self) -> Region:
        """The constraints over (u, θ). The level's row comes last."""
        region, endless = self.region, np.full(self.components, np.inf)
        a, b = with_theta(region.a, self.component, self.components), region.b
        if self.level is not None:
            a, b = stack([a, self.lifted_cost[None]]), np.append(b, self.level)
        equations = with_theta(region.equations, np.full(len(region.targets), SET), self.components)
        return Region(
            np.append(region.lower, -endless), np.append(region.upper, endless), a, b, equations, region.targets
        )

    @property
    def lifted_cost(self) -> Vector:
        return np.append(self.cost, np.ones(self.components))


class Solution(NamedTuple):
    u: Vector
    duals: Vector  # of the rows
    equation_duals: Vector


def with_theta(a: Matrix, component: Vector, components: int) -> Matrix:
    """Rows over x, as rows over (x, θ)."""
    if not len(component):
        return np.zeros((0, a.shape[1] + components))
    if is_dense(a) and components <= 4 * a.shape[1]:
        return beside(a, -1.0 * (component[:, None] == np.arange(components)))
    row = np.flatnonzero(component != SET)
    return beside(a, sparse.csr_array((-np.ones(len(row)), (row, component[row])), shape=(len(component), components)))
