"""The linear system of one interior-point iteration, solved in the smaller of two spaces.

With G the rows, E the equations, and B marking each row's component, it is

    stiffness·du + Gᵀdy + Eᵀdν = push        Bᵀdy = shortfall
    dy = force + curvature·(G·du − B·dθ)     E·du = miss

where `stiffness` and `curvature` are diagonal.

In the variables' space: each θ touches only its own rows, so dθ = ḡ·du + (Bᵀforce − shortfall) / Bᵀcurvature, with ḡ
the mean of those rows weighted by curvature. That leaves an n × n system, however many components there are.

In the rows' space: du = (push − Gᵀdy − Eᵀdν) / stiffness leaves a system with one unknown a row, however many variables
there are. Its Gram matrix changes between iterations only through the variables that have bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from solvers.problem.arrays import Vector, or_one, to_dense
from solvers.problem.cuts import SET
from solvers.subproblems.proximal.program import Program

NUDGES = (0.0, 1e-14, 1e-11, 1e-8)  # shares of the diagonal, added in turn until a matrix factorises


class Residuals(NamedTuple):
    push: Vector
    shortfall: Vector
    force: Vector
    miss: Vector


class Direction(NamedTuple):
    u: Vector
    theta: Vector
    y: Vector
    nu: Vector


Factorised = Callable[[Residuals], Direction]


class InVariables:
    def __init__(self, program: Program) -> None:
        self.rows, self.equations = to_dense(program.region.a), to_dense(program.region.equations)
        self._component = component = program.component
        lines = np.flatnonzero(component != SET)
        shape = (program.components, len(component))
        self._sums = sparse.csr_array((np.ones(len(lines)), (component[lines], lines)), shape=shape)  # Bᵀ

    def factorise(self, stiffness: Vector, curvature: Vector) -> Factorised:
        rows, equations, sums, component = self.rows, self.equations, self._sums, self._component
        totals = sums @ curvature
        means = sparse.csr_array((curvature[sums.indices], sums.indices, sums.indptr), sums.shape) @ rows
        means = np.vstack([means / totals[:, None], np.zeros(len(stiffness))])  # SET picks the row of zeros
        root = rows - means[component]
        root *= np.sqrt(curvature)[:, None]
        inverse = _inverse(root.T @ root, stiffness)
        across = inverse(equations.T) if len(equations) else equations.T
        schur_inverse = _inverse(equations @ across, 0.0)

        def solve(residuals: Residuals) -> Direction:
            rise = np.append((sums @ residuals.force - residuals.shortfall) / totals, 0.0)
            force = residuals.force - curvature * rise[component]
            du = inverse(residuals.push - force @ rows)
            dnu = schur_inverse(equations @ du - residuals.miss)
            du = du - across @ dnu
            return Direction(du, (means @ du + rise)[:-1], force + np.sqrt(curvature) * (root @ du), dnu)

        return solve


class InRows:
    def __init__(self, program: Program) -> None:
        region = program.region
        self.rows, self.equations = to_dense(region.a), to_dense(region.equations)
        self._all = np.vstack([self.rows, self.equations]) if len(self.equations) else self.rows
        self._marks = np.zeros((len(self._all), program.components))  # B
        self._marks[: len(self.rows)] = program.component[:, None] == np.arange(program.components)
        self._bounded = np.isfinite(region.lower) | np.isfinite(region.upper)
        self._bounded_columns = self._all[:, self._bounded]
        free = self._all[:, ~self._bounded] if self._bounded.any() else self._all
        self._free_gram = free @ free.T

    def factorise(self, stiffness: Vector, curvature: Vector) -> Factorised:
        rows, marks, count = self._all, self._marks, len(curvature)
        root = self._bounded_columns / np.sqrt(stiffness[self._bounded])
        softness = np.append(1 / curvature, np.zeros(len(self.equations)))
        inverse = _inverse(self._free_gram + root @ root.T, softness)
        across = inverse(marks)
        schur_inverse = _inverse(marks.T @ across, 0.0)

        def solve(residuals: Residuals) -> Direction:
            dual = inverse(
                rows @ (residuals.push / stiffness) + np.append(residuals.force / curvature, -residuals.miss)
            )
            dtheta = schur_inverse(dual @ marks - residuals.shortfall)
            dual = dual - across @ dtheta
            return Direction((residuals.push - dual @ rows) / stiffness, dtheta, dual[:count], dual[count:])

        return solve


def _inverse(matrix: Vector, diagonal: Vector | float) -> Callable[[Vector], Vector]:
    """Solves with matrix + diag(diagonal). Redundant equations, or rounding, can leave that singular."""
    if not len(matrix):
        return lambda right: right
    diagonal = matrix.diagonal() + diagonal
    for nudge in NUDGES:
        np.fill_diagonal(matrix, diagonal + nudge * or_one(diagonal))
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            break
    return lambda right: lapack.dpotrs(factor, right, lower=True)[0] if right.size else right
