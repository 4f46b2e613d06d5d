"""Coordinates x = origin + axes·u on a region's affine hull, in which the region has an interior and no equations."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.problem.arrays import EPSILON, Vector, or_one, row_norms, scale_columns, to_dense
from solvers.subproblems.region import Region


class Polytope(NamedTuple):
    """{u : normals·u ≤ distances}, with normals of unit length."""

    normals: Vector
    distances: Vector


class Frame(NamedTuple):
    origin: Vector
    axes: Vector  # one column for each dimension of the hull

    @property
    def dimension(self) -> int:
        return int(self.axes.shape[1])

    def point(self, u: Vector) -> Vector:
        """x, for one u or for each row of them."""
        return np.asarray(self.origin + u @ self.axes.T)

    def coordinates(self, points: Vector) -> Vector:
        """u, for each row of points."""
        units = or_one(row_norms(self.axes))
        return np.asarray(np.linalg.lstsq(self.axes / units[:, None], ((points - self.origin) / units).T)[0].T)

    def polytope(self, region: Region) -> Polytope:
        """The region's inequalities and bounds, less those along which only rounding varies in this frame."""
        origin, axes, size = self.origin, self.axes, abs(region.a)
        normals = np.concatenate([region.a @ axes, axes, -axes])
        slacks = np.concatenate([region.b - region.a @ origin, region.upper - origin, origin - region.lower])
        error = EPSILON * (2 * abs(origin) + 16 * row_norms(axes))
        lengths = row_norms(normals)
        real = lengths > np.concatenate([size @ error, error, error])
        return Polytope(normals[real] / lengths[real, None], slacks[real] / lengths[real])

    def rounded(self, region: Region) -> "Frame | None":
        """The frame in which the log barrier's Hessian at the origin is the identity. None unless that is inside.

        Its unit ball is Dikin's ellipsoid, which fits in the region and has roughly its shape.
        """
        normals, slacks = self.polytope(region)
        if not len(slacks) > self.dimension > 0 or not (slacks > 0).all():
            return None
        _, stiffness, directions = linalg.svd(normals / slacks[:, None], full_matrices=False)
        return Frame(self.origin, self.axes @ directions.T / stiffness) if stiffness[-1] > 0 else None


def hull(region: Region, near: Vector, units: Vector | None = None) -> Frame:
    """In `units`, by default the box's widths, its axes are orthonormal and its origin is closest to `near`."""
    free, units = region.upper > region.lower, region.widths if units is None else units
    origin = np.where(free, near, region.lower)
    basis = np.eye(free.sum())
    if len(region.targets) and free.any():
        equations = to_dense(scale_columns(region.equations, units))[:, free]
        lengths = or_one(row_norms(equations))
        left, singular, right = linalg.svd(equations / lengths[:, None], len(equations) < len(basis))
        rank = (singular > 1e-12).sum()
        for _ in range(2):  # the second pass removes what a long first move left in rounding
            misses = (region.targets - region.equations @ origin) / lengths
            origin[free] += units[free] * (misses @ left[:, :rank] / singular[:rank] @ right[:rank])
        basis = right[rank:].T
        basis[row_norms(basis) < 1e-13] = 0.0  # variables that the equations fix
    axes = np.zeros((len(origin), basis.shape[1]))
    axes[free] = units[free, None] * basis
    return Frame(origin, axes)
