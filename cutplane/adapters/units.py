"""Choose units in which a solver can see all of a model's numbers.

Solvers' tolerances are absolute: HiGHS takes a tiny entry for 0, and overlooks a side or a cost below 1e-7. So a model
that has y in bytes and a row in gigabytes is solved with row i in units of r[i], and y[j] in units of c[j]:

    W'[i, j] = W[i, j]·c[j] / r[i]      side' = side / r      bound' = bound / c      cost' = cost·c

First r and c minimise Σ |log|W'[i, j]||. That is Curtis and Reid's scaling with absolute values for their squares, so
that an entry which is only rounding, such as cos(π/2), moves nothing. It leaves one factor free in each connected part
of W, which is chosen to suit that part's sides and bounds. Every unit is a power of two, so nothing is rounded.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Indices, Matrix, sparse
from cutplane.adapters.errors import require
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem

# A model keeps its own units if its numbers lie between these, and each row's and column's largest between the next.
_SMALL, _LARGE = 1e-4, 1e4
_LARGEST_ENTRIES = 1e-2, 1e3
# A side of this size may only stand for no limit, and one that is this share of its row's entries may be rounding.
_HUGE, _LEAST_SIDE = 1e9, 1e-10
# So may an entry or a cost that is this share of another.
_ROUNDING = 1e-14
# For the sake of the smallest of some numbers, their median is magnified up to this.
_LARGEST_MEDIAN = 1e5
_REWEIGHTINGS = 6
_PULL_TO_OWN_UNITS = 1e-6


class Units(NamedTuple):
    rows: Array
    columns: Array


class Balance:
    """What can be chosen from a matrix alone, so that subproblems which share one need it only once."""

    def __init__(self, matrix: Matrix) -> None:
        entries, (rows, columns) = matrix.tocoo(), matrix.shape
        self._rows = rows
        ends = entries.row, rows + entries.col
        graph = sparse().coo_array((np.ones(entries.nnz), ends), shape=(rows + columns,) * 2)
        self._part_of = require("scipy.sparse.csgraph", "reading a model").connected_components(graph, False)[1]
        self._units = 2.0 ** np.round(_fit(ends, entries.data, rows + columns))
        self.matrix = scaled(matrix, Units(*np.split(self._units, [rows])))
        self._least_entry = np.full(rows, np.inf)
        np.minimum.at(self._least_entry, entries.row, np.abs(entries.data))

    def units(self, others: Matrix, sides: Sequence[Array], bounds: Sequence[Array]) -> Units:
        """`others` holds the same rows' entries for variables whose units are given, which act as sides do."""
        entries = others.tocoo()
        least_entry = self._least_entry.copy()
        np.minimum.at(least_entry, entries.row, np.abs(entries.data))
        rows, columns = np.split(np.arange(len(self._units)), [self._rows])
        nodes = np.concatenate([entries.row, *[rows] * len(sides), *[columns] * len(bounds)])
        amounts = np.abs(np.concatenate([entries.data, *sides, *bounds]))
        floors = _LEAST_SIDE * np.r_[least_entry, np.ones(len(columns))][nodes]
        floors[: entries.nnz] = _ROUNDING * np.nan_to_num(self._least_entry[entries.row], posinf=0.0)
        counts = (floors < amounts) & (amounts < _HUGE)
        counts[: entries.nnz] |= amounts[: entries.nnz] >= _HUGE
        parts = self._part_of[nodes]
        factors = _units_by_group((amounts / self._units[nodes])[counts], parts[counts], len(self._units))
        return Units(*np.split(self._units * factors[self._part_of], [self._rows]))


def _fit(ends: tuple[Indices, Indices], values: Array, size: int) -> Array:
    """The logarithms of r and c, by least squares whose weights come from the last residuals."""
    count, sizes = len(values), np.log2(np.abs(values))
    places = np.tile(np.arange(count), 2), np.concatenate(ends)
    incidence = sparse().csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, size))
    conjugate_gradients = require("scipy.sparse.linalg", "reading a model").cg
    logs = np.zeros(size)
    for _ in range(_REWEIGHTINGS):
        weighted = incidence.T * (1 / np.maximum(1, np.abs(sizes - incidence @ logs)))
        normal = weighted @ incidence + _PULL_TO_OWN_UNITS * sparse().eye_array(size)
        logs, _ = conjugate_gradients(normal, weighted @ sizes, logs, rtol=1e-4, maxiter=500)
    return logs


def _units_by_group(amounts: Array, groups: Indices, count: int) -> Array:
    """For each group, the unit in which its median is 1, or a smaller one if its least would then be under 0.1."""
    amounts = amounts[np.lexsort((amounts, groups))]
    present, lengths = np.unique(groups, return_counts=True)
    starts = np.cumsum(lengths) - lengths
    least, median = amounts[starts], amounts[starts + (lengths - 1) // 2]
    units = np.ones(count)
    units[present] = np.clip(10 * least, np.minimum(1, median / _LARGEST_MEDIAN), median)
    return np.exp2(np.round(np.log2(units)), dtype=float)


def cost_unit(cost: Array) -> float:
    sizes = np.abs(cost)
    sizes = sizes[sizes > _ROUNDING * sizes.max(initial=0.0)]
    return float(_units_by_group(sizes, np.zeros(len(sizes), np.intp), 1)[0])


def is_moderate(numbers: Array) -> bool:
    return not (has_small(numbers) or (np.abs(numbers) > _LARGE).any())


def is_balanced(matrix: Matrix) -> bool:
    entries = matrix.tocoo()
    largest = np.zeros(sum(matrix.shape))
    np.maximum.at(largest, np.r_[entries.row, matrix.shape[0] + entries.col], np.tile(np.abs(entries.data), 2))
    low, high = _LARGEST_ENTRIES
    return is_moderate(entries.data) and bool(((largest == 0) | (low <= largest) & (largest <= high)).all())


def has_small(numbers: Array) -> bool:
    return bool(((np.abs(numbers) < _SMALL) & (numbers != 0)).any())


def scaled(matrix: Matrix, units: Units) -> Matrix:
    new = matrix.tocsc(copy=True)
    new.data *= np.repeat(units.columns, np.diff(new.indptr)) / units.rows[new.indices]
    return new


class Rescaled(NamedTuple):
    """A subproblem in other units."""

    subproblem: Subproblem
    x_units: Array | float = 1.0
    y_units: Array | float = 1.0
    cost_unit: float = 1.0

    def solved_by(self, solve: Callable[[Array], Linearisation | Cut], x: Array) -> Linearisation | Cut:
        """x and the result are in the units that were given."""
        found = solve(x / self.x_units)
        if isinstance(found, Cut):
            return Cut(found.a / self.x_units, found.b)
        slope = found.slope * (self.cost_unit / self.x_units)
        return Linearisation(self.cost_unit * found.value, slope, self.y_units * found.y)


class Rescaler:
    """For subproblems that may share their matrices."""

    def __init__(self) -> None:
        self._is_balanced: dict[int, bool] = {}
        self._balances: dict[int, Balance] = {}

    def linear(self, sub: Subproblem) -> Rescaled:
        """To HiGHS, x is only a part of the sides."""
        key = id(sub.W)
        if key not in self._is_balanced:
            self._is_balanced[key] = is_balanced(sub.W)
        if self._is_balanced[key] and not _has_small_data(sub):
            return Rescaled(sub)
        if key not in self._balances:
            self._balances[key] = Balance(sub.W)
        units = self._balances[key].units(sub.T, [sub.row_lower, sub.row_upper], [sub.lower, sub.upper])
        rescaled = _in_units(sub, units.rows, np.r_[np.ones(sub.T.shape[1]), units.columns])
        rescaled.subproblem.W = self._balances[key].matrix
        return rescaled

    def conic(self, sub: Subproblem) -> Rescaled:
        """To Clarabel, x is a variable. All the rows of a cone must have one unit, so it counts as one row."""
        hessian: Matrix = sub.hessian
        cones = [abs(cone.matrix).max(axis=0).reshape(1, -1) for cone in sub.cones]
        matrix = sparse().vstack([sparse().hstack([sub.T, sub.W]), *cones], format="csc")
        if is_balanced(matrix) and not _has_small_data(sub):
            return Rescaled(sub)
        cone_sides, none = [np.abs(cone.side).max() for cone in sub.cones], np.zeros(sub.T.shape[1])
        curvature = hessian.diagonal()
        least_at = np.divide(np.r_[none, sub.q], curvature, out=np.zeros(len(curvature)), where=curvature > 0)
        # The quadratic cost is like one more cone, with no side.
        matrix = sparse().vstack([matrix, sparse().csc_array([np.sqrt(curvature)])], format="csc")
        rows, columns = Balance(matrix).units(
            matrix[:, :0],
            [np.r_[side, cone_sides, 0] for side in (sub.row_lower, sub.row_upper)],
            [np.r_[none, sub.lower], np.r_[none, sub.upper], least_at],
        )
        return _in_units(sub, rows[:-1], columns)


def _has_small_data(sub: Subproblem) -> bool:
    return has_small(np.concatenate([sub.T.data, sub.q, sub.row_lower, sub.row_upper, sub.lower, sub.upper]))


def _in_units(sub: Subproblem, rows: Array, columns: Array) -> Rescaled:
    """`rows` ends with the cones' units, and `columns` begins with those of x."""
    rows, cone_units = np.split(rows, [len(sub.row_lower)])
    x_units, y_units = np.split(columns, [sub.T.shape[1]])
    new = copy.copy(sub)
    rows = np.where(sub.has_y, rows, 1.0)
    new.T, new.W = scaled(sub.T, Units(rows, x_units)), scaled(sub.W, Units(rows, y_units))
    new.row_lower, new.row_upper = sub.row_lower / rows, sub.row_upper / rows
    new.lower, new.upper = sub.lower / y_units, sub.upper / y_units
    new.cones = [
        cone._replace(matrix=cone.matrix.multiply(columns / unit).tocsr(), side=cone.side / unit)
        for cone, unit in zip(sub.cones, cone_units, strict=True)
    ]
    if sub.hessian is None:
        price = cost_unit(sub.q * y_units)
    else:
        hessian = scaled(sub.hessian, Units(1 / columns, columns))
        price = cost_unit(np.r_[sub.q * y_units, hessian.diagonal()])
        new.hessian = hessian.tocsr() / price
    new.q, new.linking_cost = sub.q * y_units / price, sub.linking_cost * x_units / price
    new.constant = sub.constant / price
    return Rescaled(new, x_units, y_units, price)
