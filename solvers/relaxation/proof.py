"""Bounds that are proved from multipliers, whatever produced the multipliers.

For y ≥ 0 on inequalities a·x ≤ b + θ, with each component's y summing to its weight, every feasible x has

    objective(x) ≥ constant − b·y + r·x,    r = cost + aᵀy,

so the least value of the right side over the box is a bound. With no cost and no θ, a positive least value shows
that nothing is feasible. Sums are taken in extended precision and every rounding error is charged to the bound.

Where the box is open r must vanish, which floating point achieves only up to rounding. A slope that small is charged
out to `reach`, and the proof says so. A larger one proves nothing, unless `flatness.py` finds that it is noise.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from solvers.problem.arrays import EPSILON, Json, Vector, scale_rows, to_dense
from solvers.problem.cuts import CONSTRAINT, SET, Cuts
from solvers.problem.problem import INFINITY, Problem

ROUNDING = 1e-14  # a slope this small beside its terms counts as zero
EXTENDED_EPSILON = float(np.finfo(np.longdouble).eps)
MOST_POLISHED = 4_000_000  # entries of the dense least-squares problem
IN_SIGHT = 1e-3  # a slope this small beside its terms may be the solver's error, which polishing removes


@dataclass(frozen=True)
class Proof:
    """A bound, which is infinite for an infeasible problem, and the multipliers that it rests on."""

    bound: float = -np.inf
    reach: Vector | None = None
    oracle: Vector = field(default_factory=lambda: np.zeros(0, int))
    call: Vector = field(default_factory=lambda: np.zeros(0, int))  # of a constraint: 1 for its upper side, else −1
    position: Vector = field(default_factory=lambda: np.zeros(0, int))
    multiplier: Vector = field(default_factory=lambda: np.zeros(0))
    tolerant: bool = False  # whether the slope that is charged out to `reach` is more than rounding
    clash: float = 0.0  # for an infeasible problem, by how much the weighted inequalities contradict each other
    slope: Vector | None = None  # r, which is also the bound's derivative by each variable's binding bound

    def multipliers_of(self, cuts: Cuts) -> Vector:
        """0 for a cut that it does not cite."""
        own = self.oracle != CONSTRAINT
        labels = zip(self.call[own].tolist(), self.position[own].tolist(), strict=True)
        cited = dict(zip(labels, self.multiplier[own], strict=True))
        wanted = zip(cuts.call.tolist(), cuts.position.tolist(), strict=True)
        return np.array([cited.get(label, 0.0) for label in wanted])

    def derivatives(self, constraints: int) -> Vector:
        """Of the bound, by the side of each constraint that it cites. Raising an upper side lowers it."""
        cited = self.oracle == CONSTRAINT
        return -np.bincount(self.position[cited], (self.call * self.multiplier)[cited], constraints)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"bound": repr(self.bound)}  # JSON has no infinity

    @classmethod
    def restore(cls, state: Json) -> Self:
        oracle, call, position = (np.array(state[name], int) for name in ("oracle", "call", "position"))
        reach = None if state["reach"] is None else np.array(state["reach"], float)
        multiplier = np.array(state["multiplier"], float)
        slope = None if state.get("slope") is None else np.array(state["slope"], float)
        tolerant = state.get("tolerant", False)
        return cls(float(state["bound"]), reach, oracle, call, position, multiplier, tolerant, slope=slope)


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
            sides = np.where(signed > 0, problem.row_upper, problem.row_lower)
            used = np.flatnonzero((signed != 0) & np.isfinite(sides))
            rows = Cuts.join([problem.constraint_sides(used, np.sign(signed[used]).astype(int)), rows])
            y = np.concatenate([abs(signed[used]), y])
        return cls(problem, rows, y, weights)

    @property
    def covers_components(self) -> bool:
        """Whether every component has a multiplier, without which nothing is proved."""
        return self.weights is None or bool(
            np.bincount(self.rows.component + 1, minlength=len(self.weights) + 1)[1:].all()
        )

    @cached_property
    def slope(self) -> Vector:
        """r."""
        return np.asarray(self._cost + self.exact_y @ self.rows.a)

    @cached_property
    def terms(self) -> Vector:
        """The sum of the magnitudes of r's terms."""
        return np.asarray(abs(self._cost) + self.exact_y.astype(float) @ abs(self.rows.a))

    @cached_property
    def exact_y(self) -> Vector:
        """The multipliers as the checker will use them: the shares, divided by their exact sum, times the weight."""
        if self.weights is None:
            return self.y.astype(np.longdouble)
        totals = np.zeros(len(self.weights) + 1, np.longdouble)
        np.add.at(totals, self.rows.component, self._shares)
        totals[SET] = 1.0
        return np.asarray(self._shares * (np.append(self.weights, 1.0) / totals)[self.rows.component])

    def prove(self, near: Vector, allowance: float) -> Proof:
        """The reach takes in the point `near`, and goes as far beyond as a loss of `allowance` in the bound allows."""
        affordable = allowance / (len(near) * self.greatest_slope + 1e-300)
        reach = np.maximum(2 * abs(near), 10 ** np.floor(np.log10(np.clip(affordable, 1e-30, INFINITY))))
        return self.prove_within(reach, abs(self.slope) <= ROUNDING * self.terms)

    def prove_within(self, reach: Vector, flat: Vector) -> Proof:
        """Over the box, with the `flat` variables kept within their reach."""
        problem, rows, y, slope = self.problem, self.rows, self.exact_y, self.slope
        doubt = self._error * self.terms
        lower = np.where(flat, np.clip(-reach, problem.lower, problem.upper), problem.lower)
        upper = np.where(flat, np.clip(reach, problem.lower, problem.upper), problem.upper)
        limited = ((lower != problem.lower) & (slope > -doubt)) | ((upper != problem.upper) & (slope < doubt))
        corner = np.where(slope > 0, lower, upper)
        if not np.isfinite(corner).all():
            return Proof()
        span = np.where(flat, np.maximum(abs(lower), abs(upper)), abs(corner))
        exact = slope @ corner - rows.b @ y - doubt @ span - self._error * (abs(rows.b) @ y)

        if self.weights is None:
            # Inequalities that clash only by rounding describe an equation, not an empty set.
            bound = np.inf if exact > 1e-10 * (abs(rows.b) @ y) else -np.inf
        else:
            exact += problem.constant
            bound = float(exact) if float(exact) <= exact else float(np.nextafter(float(exact), -np.inf))
        tolerant = bool((limited & (abs(slope) > ROUNDING * self.terms)).any())
        labels = rows.oracle, rows.call, rows.position
        stated_reach = np.where(limited, reach, INFINITY) if limited.any() else None
        clash = float(exact) if bound == np.inf else 0.0
        return Proof(bound, stated_reach, *labels, self._shares, tolerant, clash, slope.astype(float))

    @property
    def greatest_slope(self) -> Vector:
        """|r|, with its rounding error."""
        return np.asarray(abs(self.slope) + self._error * self.terms, float)

    def polished(self, loose: Vector) -> "Lagrangian | None":
        """With the least relative change of y that cancels the slope on the `loose` variables, if that is in sight.

        A component's multipliers keep their sum, so changing yᵢ by a share δ changes r by δ·yᵢ·(aᵢ − their mean a).
        """
        y, component, terms = self.exact_y.astype(float), self.rows.component, self.terms
        loose = np.flatnonzero(loose & (terms > 0))
        # A component with a single row has no freedom.
        free = np.flatnonzero((component == SET) | (np.bincount(component + 1, minlength=1)[component + 1] > 1))
        if not 0 < len(loose) * len(free) <= MOST_POLISHED or abs(self.slope[loose]).max() > IN_SIGHT * terms.max():
            return None
        a = _less_component_means(to_dense(self.rows.a[free][:, loose]), y[free], component[free])
        effect = scale_rows(a, y[free]).T / terms[loose, None]
        wanted = (-self.slope[loose] / terms[loose]).astype(float)
        if not np.isfinite(effect).all():
            return None
        factor = np.ones(len(y))
        factor[free] += linalg.lstsq(effect, wanted, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]
        return replace(self, y=y * factor).keeping(factor > 1e-7)

    def keeping(self, chosen: Vector) -> "Lagrangian | None":
        fewer = replace(self, rows=self.rows.take(np.flatnonzero(chosen)), y=self.y[chosen])
        return fewer if fewer.covers_components else None

    @cached_property
    def _shares(self) -> Vector:
        """The multipliers as a certificate lists them: summing to 1 in each component."""
        totals = np.bincount(self.rows.component + 1, self.y, minlength=1)
        totals[0] = 1.0
        return np.asarray(self.y / totals[self.rows.component + 1])

    @property
    def _cost(self) -> Vector:
        return self.problem.cost * (self.weights is not None)

    @property
    def _error(self) -> float:
        """The most that rounding adds to a sum, relative to its terms."""
        return EPSILON + (len(self.y) + self.problem.dimension) * EXTENDED_EPSILON


def _less_component_means(a: Vector, y: Vector, component: Vector) -> Vector:
    group = component + 1
    shares = np.where(component == SET, 0.0, y / np.bincount(group, y)[group])
    means = sparse.csr_array((shares, (group, np.arange(len(y))))) @ a
    return np.asarray(a - means[group])
