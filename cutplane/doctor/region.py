"""Points that an oracle may be asked about: like a job's, they satisfy the bounds and the explicit constraints."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from cutplane.models import Problem, SparseVector

Array = NDArray[np.float64]
Row = tuple[NDArray[np.int_], Array]  # columns and values

# A bound this far from the start stands for infinity, and such a variable is tried within REACH of the start instead.
FAR, REACH = 1e6, 10.0
CORNERS = 8
INTEGRAL_SECONDS = 10.0  # for finding an integral point


class EmptyRegion(Exception):
    pass


def dense(vector: Any, dimension: int) -> Array:
    """A model's vector or a reply's, as an array."""
    if isinstance(vector, dict):
        vector = SparseVector.model_construct(**vector)
    return np.array(vector.dense(dimension) if isinstance(vector, SparseVector) else vector, dtype=float)


class Region:
    """Works in the problem's variables, and hands out points in the oracle's."""

    def __init__(self, problem: Problem, variables: list[int] | None, seed: int) -> None:
        n = problem.dimension
        self.random = np.random.default_rng(seed)
        self._own = np.arange(n) if variables is None else np.array(variables)
        self.dimension = len(self._own)
        self._integer = list(range(n)) if problem.integer is True else list(problem.integer or ())
        self._rows = [_entries(constraint.a) for constraint in problem.constraints]
        self._row_lower = _sides([constraint.lower for constraint in problem.constraints], -np.inf)
        self._row_upper = _sides([constraint.upper for constraint in problem.constraints], np.inf)

        hints = [dense(hint, n) for hint in (problem.interior_point, problem.start, problem.center) if hint is not None]
        hints.append(np.zeros(n))
        self.promised_member = None if problem.interior_point is None else hints[0][self._own]
        self._choose_window(problem, hints[0])
        self._corners = self._find_corners() if problem.constraints else None
        middle = (self._lower + self._upper) / 2 if self._corners is None else self._corners.mean(axis=0)
        inside = [np.clip(hint, self._lower, self._upper) for hint in hints]
        self.likely_members = [point[self._own] for point in (*filter(self._meets_rows, inside), middle)]

    def draw(self) -> Array:
        if self._corners is None:
            point = self.random.uniform(self._lower, self._upper)
        else:
            point = self.random.dirichlet(np.full(len(self._corners), 0.3)) @ self._corners
        return self.clip(point[self._own])

    def draw_integral(self) -> Array | None:
        """A corner with whole numbers in the problem's `integer` variables, if one is found soon."""
        point = self._minimise(np.r_[self.random.normal(size=len(self._lower)), 0], integer=self._integer)
        if point is None:
            return None
        point[self._integer] = np.round(point[self._integer]) + 0.0
        return np.asarray(point[self._own])

    def clip(self, x: Array) -> Array:
        """Undo the rounding that can take a mixture of points past a bound."""
        return np.clip(x, self._lower[self._own], self._upper[self._own])

    def deepest(self, cuts: Sequence[tuple[Array, float]]) -> Array | None:
        """The point furthest inside all these cuts, or None when they leave nothing."""
        normals, sides = np.array([a for a, _ in cuts]), np.array([b for _, b in cuts])
        norms = np.linalg.norm(normals, axis=1)
        if not norms.all():
            return None
        n = len(self._lower)
        columns = np.r_[self._own, n]
        # a·x + depth <= b, with each a of length 1
        deeper = [((columns, np.r_[a / norm, 1]), b / norm) for a, b, norm in zip(normals, sides, norms, strict=True)]
        point = self._minimise(np.r_[np.zeros(n), -1], deeper)
        return None if point is None else self.clip(point[self._own])

    def _choose_window(self, problem: Problem, hint: Array) -> None:
        n = problem.dimension
        lower = np.broadcast_to(_sides(problem.lower, -np.inf), n)
        upper = np.broadcast_to(_sides(problem.upper, np.inf), n)
        if problem.radius is not None:
            center = np.zeros(n) if problem.center is None else dense(problem.center, n)
            lower, upper = np.maximum(lower, center - problem.radius), np.minimum(upper, center + problem.radius)
        self._lower, self._upper = lower, upper
        anchor = np.clip(hint, lower, upper)
        if (lower > upper).any():
            raise EmptyRegion("No point within the bounds is within `radius` of `center`.")
        if not self._meets_rows(anchor):
            found = self._minimise(np.zeros(n + 1))
            if found is None:
                raise EmptyRegion("No point satisfies the bounds and the explicit constraints.")
            anchor = found
        reach = REACH * np.maximum(1, np.abs(anchor))
        self._lower = np.where(anchor - lower < FAR, lower, np.maximum(lower, anchor - reach))
        self._upper = np.where(upper - anchor < FAR, upper, np.minimum(upper, anchor + reach))
        self._anchor = anchor

    def _find_corners(self) -> Array:
        costs = self.random.normal(size=(CORNERS // 2, len(self._lower)))
        corners = [self._minimise(np.r_[cost, 0]) for cost in (*costs, *-costs)]
        return np.array([self._anchor if corner is None else corner for corner in corners])

    def _meets_rows(self, point: Array) -> bool:
        terms = [values * point[columns] for columns, values in self._rows]
        activity = np.array([row.sum() for row in terms])
        slack = 1e-9 * np.array([np.abs(row).sum() for row in terms])
        return bool(np.all((self._row_lower - slack <= activity) & (activity <= self._row_upper + slack)))

    def _minimise(
        self, cost: Array, more: Sequence[tuple[Row, float]] = (), integer: Sequence[int] = ()
    ) -> Array | None:
        """An LP over the region, with one more variable, a depth >= 0, for `more` rows with upper sides to use."""
        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(cost), np.r_[self._lower, 0], np.r_[self._upper, np.inf])
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        for (columns, values), lower, upper in zip(self._rows, self._row_lower, self._row_upper, strict=True):
            highs.addRow(lower, upper, len(columns), columns, values)
        for (columns, values), upper in more:
            highs.addRow(-np.inf, upper, len(columns), columns, values)
        if integer:
            highs.changeColsIntegrality(len(integer), np.array(integer), np.ones(len(integer), np.uint8))
            highs.setOptionValue("mip_abs_gap", np.inf)  # any solution will do
            highs.setOptionValue("time_limit", INTEGRAL_SECONDS)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        point: Array = np.array(highs.getSolution().col_value[:-1])
        return np.clip(point, self._lower, self._upper)


def _sides(sides: Any, infinity: float) -> Array:
    values = np.array(sides, dtype=float)
    return np.where(np.isnan(values), infinity, values)


def _entries(vector: list[float] | SparseVector) -> Row:
    if isinstance(vector, SparseVector):
        return np.array(vector.indices, dtype=int), np.array(vector.values, dtype=float)
    return np.arange(len(vector)), np.array(vector, dtype=float)
