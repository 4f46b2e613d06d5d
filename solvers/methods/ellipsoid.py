"""The ellipsoid method (Shor; Yudin and Nemirovski; Khachiyan): query the centre of an ellipsoid around the optimum.

The ellipsoid is {centre + factor·u : ‖u‖ ≤ 1}, with u in the d dimensions of the region's affine hull. A cut is
g·u ≤ −α there, with ‖g‖ = 1; α is its depth. For −1/d < α < 1 the smallest ellipsoid around what survives has

    its centre at                 −g (1 + dα) / (d + 1),
    a half-axis along g of        d (1 − α) / (d + 1),
    half-axes across g of         d √((1 − α²) / (d² − 1)).

With α ≥ 0 the volume falls by exp(−1/(2d)) at least. When d = 1 nothing lies across g, and this is bisection.
Updating the factor, not its square, keeps the ellipsoid real however thin it gets. Known inequalities cost no call,
so they are applied, deepest first, until the centre is inside them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from solvers.methods.base import Method, memory
from solvers.problem.arrays import Vector
from solvers.subproblems.frame import Frame, Polytope, hull

SHALLOWEST = -0.25  # in units of 1/d: a cut that narrowly misses the centre still removes volume
MOST_CUTS = 60  # for one proposal, for each dimension; the next proposal goes on from there


@dataclass
class Ellipsoid(Method):
    """Query the centre of a shrinking ellipsoid. Its calls grow with the square of the dimension."""

    name = "ellipsoid"
    max_dimension = 300  # each snapshot holds the factor's n² numbers

    center: Vector | None = memory()
    factor: Vector | None = memory()
    reach: float | None = memory()  # of the search box that the first ellipsoid enclosed

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        ellipsoid = self._current()
        normals, distances = map(np.ascontiguousarray, ellipsoid.polytope(relaxation.below(relaxation.upper_bound)))
        if not len(distances):
            self.center = None
            return ellipsoid.origin
        for _ in range(MOST_CUTS * ellipsoid.dimension):
            deepest = distances.argmin()
            depth = -distances[deepest]
            if not SHALLOWEST / ellipsoid.dimension < depth < 1:
                break
            cut(ellipsoid, Polytope(normals, distances), deepest)
        if not depth < 1:  # nothing survives: the region is flat, or rounding has lost it
            self.center = None
            return None
        self.center, self.factor, self.reach = ellipsoid.origin, ellipsoid.axes, relaxation.box.reach
        return self.center if depth < 0 else None

    def _current(self) -> Frame:
        """The last ellipsoid; or a new one around the box, if that has grown or the region has lost a dimension."""
        region = self.relaxation.region
        middle, axes = hull(region, (region.lower + region.upper) / 2)
        if self.center is not None and self.factor is not None:
            last = Frame(self.center.copy(), self.factor.copy())
            if self.reach == self.relaxation.box.reach and last.dimension <= axes.shape[1]:
                return last
        return Frame(middle, axes * np.sqrt((region.upper > region.lower).sum()) / 2)


def cut(ellipsoid: Frame, polytope: Polytope, row: int | np.intp) -> None:
    """Shrink the ellipsoid around the part that satisfies one row, and move the polytope to its new coordinates.

    Both change in place, so their matrices must be C-contiguous: a query can take thousands of cuts,
    and copies would cost several times the arithmetic.
    """
    (center, factor), (normals, distances), d = ellipsoid, polytope, ellipsoid.dimension
    g, depth = normals[row].copy(), -distances[row]
    shift, along = (1 + d * depth) / (d + 1), d * (1 - depth) / (d + 1)
    across = d * np.sqrt((1 - depth**2) / (d**2 - 1)) if d > 1 else along
    for matrix, offset, sign in ((factor, center, -1), (normals, distances, 1)):
        image = matrix @ g
        offset += sign * shift * image
        # matrix ← across·matrix + (along − across)·image·gᵀ
        blas.dgemm(along - across, g[:, None], image[None], across, matrix.T, overwrite_c=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    normals *= 1 / lengths[:, None]
    distances /= lengths
