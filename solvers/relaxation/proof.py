"""Bounds that are proved from multipliers, whatever produced the multipliers.

For y ≥ 0 on inequalities a·x ≤ b + θ, with each component's y summing to its weight, every feasible x has

    objective(x) ≥ constant − b·y + r·x,    r = cost + aᵀy,

so the least value of the right side over the box is a bound. With no cost and no θ, a positive least value shows
that nothing is feasible. Sums are taken in extended precision and every rounding error is charged to the bound.

Where the box is open r must vanish, which floating point achieves only up to rounding. A slope that small is charged
out to `reach`, and the proof says so; a larger one proves nothing.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from solvers.problem.arrays import EPSILON, Json, Vector, or_one, scale_rows, to_dense
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import INFINITY, Problem

ROUNDING = 1e-14  # a slope this small beside its terms counts as zero
CONSTRAINT = -1  # in place of an oracle, for one side of the caller's constraint
EXTENDED_EPSILON = float(np.finfo(np.longdouble).eps)


@dataclass(frozen=True)
class Proof:
    """A bound, which is infinite for an infeasible problem, and the multipliers that it rests on."""

    bound: float = -np.inf
    reach: Vector | None = None
    oracle: Vector = field(default_factory=lambda: np.zeros(0, int))
    call: Vector = field(default_factory=lambda: np.zeros(0, int))  # of a constraint: 1 for its upper side, else −1
    position: Vector = field(default_factory=lambda: np.zeros(0, int))
    multiplier: Vector = field(default_factory=lambda: np.zeros(0))

    def state(self) -> dict[str, Any]:
        return vars(self) | {"bound": repr(self.bound)}  # JSON has no infinity

    @classmethod
    def restore(cls, state: Json) -> Self:
        oracle, call, position = (np.array(state[name], int) for name in ("oracle", "call", "position"))
        reach = None if state["reach"] is None else np.array(state["reach"], float)
        return cls(float(state["bound"]), reach, oracle, call, position, np.array(state["multiplier"], float))


@dataclass(frozen=True)
class Lagrangian:
    """Inequalities with positive multipliers. `weights` has one entry a component, and is None for infeasibility."""

    problem: Problem
    rows: Cuts
    y: Vector
    weights: Vector | None

    @classmethod
    def of(cls, problem: Problem, cuts: Cuts, duals: Vector, weights: Vector | None) -> Self:
        """From an LP's multipliers: first the constraints', signed by the side that binds, and then the cuts'."""
        signed, y = duals[: len(problem.row_lower)], duals[len(problem.row_lower) :]
        rows, y = cuts.take(np.flatnonzero(y > 0)), y[y > 0]
        if signed.any():
            sides = np.where(signed > 0, problem.row_upper, -problem.row_lower)
            used = np.flatnonzero((signed != 0) & np.isfinite(sides))
            side = np.sign(signed[used])
            labels = np.full(len(used), SET), np.full(len(used), CONSTRAINT), side.astype(int), used
            rows = Cuts.join([Cuts(scale_rows(problem.rows[used], side), sides[used], *labels), rows])
            y = np.concatenate([abs(signed[used]), y])
        return cls(problem, rows, y, weights)

    def prove(self, near: Vector, allowance: float) -> Proof:
        """The reach takes in the point `near`, and goes as far beyond as a loss of `allowance` in the bound allows."""
        problem, rows = self.problem, self.rows
        y, shares = self._normalised()
        slope, terms = self._slope(y)
        error = EPSILON + (len(y) + problem.dimension) * EXTENDED_EPSILON
        least, greatest = slope - error * terms, slope + error * terms

        flat = abs(slope) <= ROUNDING * terms
        affordable = allowance / (len(near) * (abs(slope) + error * terms).astype(float) + 1e-300)
        reach = np.maximum(2 * abs(near), 10 ** np.floor(np.log10(np.clip(affordable, 1e-30, INFINITY))))
        lower = np.where(flat, np.clip(-reach, problem.lower, problem.upper), problem.lower)
        upper = np.where(flat, np.clip(reach, problem.lower, problem.upper), problem.upper)
        limited = ((lower != problem.lower) & (greatest > 0)) | ((upper != problem.upper) & (least < 0))
        corner = np.where(slope > 0, lower, upper)
        if not np.isfinite(corner).all():
            return Proof()
        span = np.where(flat, np.maximum(abs(lower), abs(upper)), abs(corner))
        exact = slope @ corner - rows.b @ y - error * (terms @ span + abs(rows.b) @ y)

        if self.weights is None:
            # Inequalities that clash only by rounding describe an equation, not an empty set.
            bound = np.inf if exact > 1e-10 * (abs(rows.b) @ y) else -np.inf
        else:
            exact += problem.constant
            bound = float(exact) if float(exact) <= exact else float(np.nextafter(float(exact), -np.inf))
        return Proof(bound, reach if limited.any() else None, rows.oracle, rows.call, rows.position, shares)

    def polished(self, loose: Vector) -> "Lagrangian | None":
        """With the least relative change of y that cancels the slope on the `loose` variables, if that is in sight."""
        y = self._normalised()[0]
        slope, terms = self._slope(y)
        loose = np.flatnonzero(loose & (terms > 0))
        component = self.rows.component
        # A component with a single row has no freedom.
        free = np.flatnonzero((component == SET) | (np.bincount(component + 1, minlength=1)[component + 1] > 1))
        if not 0 < len(loose) * len(free) <= 4_000_000 or abs(slope[loose]).max() > 1e-3 * terms.max():
            return None
        shares = y[free].astype(float)
        sums = (np.setdiff1d(component[free], SET)[:, None] == component[free]) * shares
        effect = to_dense(self.rows.a[free][:, loose]).T * shares / terms[loose, None]
        system = np.vstack([effect, sums / or_one(sums.sum(axis=1))[:, None]])
        wanted = np.concatenate([(-slope[loose] / terms[loose]).astype(float), np.zeros(len(sums))])
        factor = np.ones(len(y))
        factor[free] += np.linalg.lstsq(system, wanted, rcond=1e-13)[0]
        kept = np.flatnonzero(factor > 1e-7)
        if len(np.setdiff1d(component, np.append(component[kept], SET))):
            return None
        return replace(self, rows=self.rows.take(kept), y=(y * factor).astype(float)[kept])

    def _normalised(self) -> tuple[Vector, Vector]:
        """The multipliers as the bound uses them, and as a certificate lists them: summing to 1 in each component."""
        if self.weights is None or not len(self.weights):
            return self.y.astype(np.longdouble), self.y
        component = self.rows.component
        totals = np.bincount(component + 1, self.y)
        totals[0] = 1.0
        shares = self.y / totals[component + 1]
        exact_totals = np.zeros(len(totals), np.longdouble)
        np.add.at(exact_totals, component + 1, shares)
        exact_totals[0] = 1.0
        return shares * (np.append(1.0, self.weights) / exact_totals)[component + 1], shares

    def _slope(self, y: Vector) -> tuple[Vector, Vector]:
        """r, and the sum of the magnitudes of its terms."""
        cost = self.problem.cost * (self.weights is not None)
        return cost + y @ self.rows.a, abs(cost) + y.astype(float) @ abs(self.rows.a)
