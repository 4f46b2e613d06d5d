"""The problem restricted to the hulls of the members met so far: the master problem of column generation.

Over (x, λ, μ), with the members P and the rays R of one oracle as rows and v its variables, each such oracle adds

    x[v] = Pᵀλ + Rᵀμ,    Σλ = 1,    λ ≥ 0,    μ ≥ 0

to the constraints, the other oracles' cuts and the model. The multipliers of the first of those are the direction in
which a new member would help most. While no mixture satisfies the rest, they are those of the least violation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Matrix, Vector, beside, or_one, row_sizes, scale_columns, stack, to_dense
from solvers.problem.cuts import SET
from solvers.reductions.support import Columns
from solvers.relaxation.master import COARSEST, GAPS_A_UNIT
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.interior import deepest
from solvers.subproblems.linear_program import LinearProgram
from solvers.subproblems.projection import project
from solvers.subproblems.region import Region

DENSE_DIMENSION = 300
LEAST_WEIGHT = 5e-14  # of its range
WEIGHT_UNITS = 50  # times a weight's range, so that a projection minds x and not the weights
RAY_ROOM = 10  # times the multiple that takes a ray across the region, since rays may partly cancel
LEAST_SPAN = 1e-3  # of a variable's size, so that its rounding is small beside its range
FAR = 10  # widths of the search box
FINEST = 1e-5  # share of the box that is the LP's unit; the mixtures' weights need no finer one


class Mixture(NamedTuple):
    x: Vector
    weights: list[Vector]  # of each oracle's members, and then of its rays


class Prices(NamedTuple):
    directions: list[Vector]
    mixture: Mixture | None  # the best, if any is feasible
    value: float  # the model there, or else the least violation


class RestrictedMaster:
    def __init__(self, relaxation: Relaxation, blocks: list[Columns]) -> None:
        self._relaxation, self._blocks = relaxation, blocks
        self._variables = [block.oracle.variables for block in blocks]
        self._is_point = np.concatenate([block.is_point for block in blocks])
        self._n, self._count = relaxation.problem.dimension, len(self._is_point)
        self._region = self._lifted()

    def prices(self, or_least_violation: bool) -> Prices | None:
        """None if the LP defeats the solver."""
        model = self._relaxation.model
        while (prices := self._optimise()) and prices.mixture and model.refine(prices.mixture.x):
            pass
        return prices or (self._least_violation() if or_least_violation else None)

    def nearest(self, x: Vector, level: float) -> Mixture | None:
        """The mixture nearest to x among those where the model is at most `level`."""
        start = np.concatenate([x, *(block.is_point / len(block.points) for block in self._blocks)])
        units = np.append(self._relaxation.region.widths, WEIGHT_UNITS * self._region.upper[self._n :])
        projection = project(start, self._below(level), units)
        return projection and self._mixture(projection.x)

    def center(self, level: float) -> Mixture | None:
        center = analytic_center(self._below(level), (self._region.lower + self._region.upper) / 2)
        return None if center is None else self._mixture(center)

    def perturbed(self, mixture: Mixture, share: float, rng: np.random.Generator) -> Mixture | None:
        """Moved a share of the way to a random feasible mixture."""
        x = self._region.lower[: self._n] + rng.random(self._n) * self._region.widths[: self._n]
        if (other := self.nearest(x, np.inf)) is None:
            return None
        start, end = (np.concatenate([each.x, *each.weights]) for each in (mixture, other))
        return self._mixture(start + share * (end - start))

    def _optimise(self) -> Prices | None:
        relaxation, region = self._relaxation, self._region
        slopes, offsets = relaxation.model.slopes, relaxation.model.offsets
        near = np.clip(np.append(relaxation.near, np.zeros(self._count)), region.lower, region.upper)
        variations = or_one(row_sizes(scale_columns(slopes, region.widths[: self._n])))
        variation = float(np.median(variations)) if len(offsets) else 1.0
        zoom = float(np.clip(GAPS_A_UNIT * relaxation.gap / variation, FINEST, COARSEST))
        theta = (slopes @ near[: self._n] + offsets).max() if len(offsets) else 0.0
        lp = LinearProgram(
            cost=np.append(np.zeros(len(near)), 1.0),
            lower=np.append(region.lower, -np.inf if len(offsets) else 0.0),
            upper=np.concatenate([region.upper[: self._n], np.where(self._is_point, 2.0, np.inf), [np.inf]]),
            origin=np.append(near, theta),
            units=zoom * np.append(region.widths, variation),
            sharpness=0.1 / zoom,
        )
        lp.add_rows(_padded(region.equations, 1), region.targets, region.targets)
        lp.add_rows(_padded(region.a, 1), region.b - np.inf, region.b)
        lp.add_rows(beside(_padded(slopes, self._count), -np.ones((len(offsets), 1))), offsets - np.inf, -offsets)
        if (solution := lp.solve()) is None or (mixture := self._mixture(solution.z[:-1])) is None:
            return None
        return Prices(self._directions(solution.duals), mixture, relaxation.model.value(mixture.x))

    def _least_violation(self) -> Prices | None:
        region, linked = self._region, np.concatenate(self._variables)
        rows = stack([region.equations, region.a])
        low, high = np.append(region.targets, region.b - np.inf), np.append(region.targets, region.b)
        # Each variable follows the first hull that has it. Everything else may be violated.
        push = or_one(abs(rows) @ region.widths)
        push[np.unique(linked, return_index=True)[1]] = push[len(linked) : len(linked) + len(self._blocks)] = 0.0
        found = deepest((region.lower, region.upper), rows, low, high, push, (region.lower + region.upper) / 2)
        return found and Prices(self._directions(found.duals), None, max(-found.room, 0.0))

    def _directions(self, duals: Vector) -> list[Vector]:
        return np.split(duals, np.cumsum([len(variables) for variables in self._variables]))[:-1]

    def _mixture(self, z: Vector) -> Mixture | None:
        """The point that z's weights make, if that satisfies the caller's constraints."""
        x, weights = z[: self._n].copy(), []
        kept = np.where(z > LEAST_WEIGHT * self._region.upper, z, 0.0)[self._n :]
        for block in self._blocks:
            weight, kept = np.split(kept, [len(block.is_point)])
            weights.append(np.where(block.is_point, weight / weight[block.is_point].sum(), weight))
        parts = [weight @ block.rows for weight, block in zip(weights, self._blocks, strict=True)]
        for variables, part in zip(self._variables, parts, strict=True):
            x[variables] = part
        admitted, widths = self._relaxation.problem.admit(x), self._region.widths
        if admitted is None or any(
            (abs(admitted[variables] - part) > 1e-10 * widths[variables]).any()
            for variables, part in zip(self._variables, parts, strict=True)
        ):
            return None
        return Mixture(admitted, weights)

    def _below(self, level: float) -> Region:
        model = self._relaxation.model
        if not np.isfinite(level) or not len(model.offsets):
            return self._region
        return self._region.cut(_padded(model.slopes, self._count), level - model.offsets)

    def _lifted(self) -> Region:
        """Bounds that every member respects are left out, so that no multiplier of theirs blurs the directions."""
        relaxation, problem, n = self._relaxation, self._relaxation.problem, self._n
        lower, upper, eye = relaxation.box.lower.copy(), relaxation.box.upper.copy(), sparse.eye_array(n, format="csr")
        above, below = np.zeros(n, bool), np.zeros(n, bool)
        for block in reversed(self._blocks):
            variables, box = block.oracle.variables, relaxation.box
            falls, rises = (block.rays < 0).any(axis=0), (block.rays > 0).any(axis=0)
            least = np.minimum(block.points.min(axis=0), np.where(falls, box.lower[variables], np.inf))
            greatest = np.maximum(block.points.max(axis=0), np.where(rises, box.upper[variables], -np.inf))
            low, high = _within_reach(block.points, least, greatest, box.lower[variables], box.upper[variables])
            span = or_one(np.max([high - low, LEAST_SPAN * abs(high), problem.unit_sizes[variables]], axis=0))
            lower[variables], upper[variables] = low - span, high + span
            above[variables] |= (greatest + rises * span) > problem.upper[variables]
            below[variables] |= (least - falls * span) < problem.lower[variables]

        oracles = [block.oracle.index for block in self._blocks]
        explicit = relaxation.explicit_region()
        cuts = relaxation.cuts.take(
            np.flatnonzero((relaxation.cuts.component == SET) & ~np.isin(relaxation.cuts.oracle, oracles))
        )
        a = _padded(stack([explicit.a, cuts.a, eye[above], -eye[below]]), self._count)
        b = np.concatenate([explicit.b, cuts.b, problem.upper[above], -problem.lower[below]])
        links = beside(
            eye[np.concatenate(self._variables)], -sparse.block_diag([block.rows.T for block in self._blocks])
        )
        sums = beside(
            np.zeros((len(oracles), n)), sparse.block_diag([1.0 * block.is_point[None] for block in self._blocks])
        )
        equations = stack([links, sums, _padded(explicit.equations, self._count)])
        targets = np.concatenate([np.zeros(links.shape[0]), np.ones(len(oracles)), explicit.targets])
        if n <= DENSE_DIMENSION:
            a, equations = to_dense(a), to_dense(equations)
        most_weights = [_most_weights(block, lower, upper) for block in self._blocks]
        lower, upper = np.append(lower, np.zeros(self._count)), np.concatenate([upper, *most_weights])
        return Region(lower, upper, a, b, equations, targets)


def _within_reach(
    points: Vector, least: Vector, greatest: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, Vector]:
    """The range of a hull, cut short far beyond the search box: a member at a bound of 1e10 acts as a ray does."""
    outside = abs(points - np.clip(points, lower, upper))
    room = FAR * (upper - lower) + outside[(outside / or_one(upper - lower)).max(axis=1).argmin()]
    return np.maximum(least, lower - room), np.minimum(greatest, upper + room)


def _most_weights(block: Columns, lower: Vector, upper: Vector) -> Vector:
    """Bounds that never bind."""
    lower, upper = lower[block.oracle.variables], upper[block.oracle.variables]
    distances = row_sizes((block.points - lower) / (upper - lower))
    return np.append(np.minimum(2.0, RAY_ROOM / distances), RAY_ROOM / row_sizes(block.rays / (upper - lower)))


def _padded(matrix: Matrix, columns: int) -> Matrix:
    return beside(matrix, np.zeros((matrix.shape[0], columns)))
