"""Choose units in which a solver can see all of a model's numbers.

Solvers' tolerances are absolute: HiGHS takes a tiny entry for 0, and overlooks a side or a cost below 1e-7. So a model
that has y in bytes and a row in gigabytes is solved with row i in units of r[i], and y[j] in units of c[j]:

    W'[i, j] = W[i, j]·c[j] / r[i]      side' = side / r      bound' = bound / c      cost' = cost·c

An entry is *weak* if it is small beside both its row and its column. It may be only rounding, such as cos(π/2), so it
has no say at first: r and c minimise Σ |log|W'[i, j]|| over the others, which is Curtis and Reid's scaling with
absolute values for squares. That leaves one factor free in each connected part, which is chosen to suit its sides and
bounds, or else its weak entries. Every unit is a power of two, so nothing is rounded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Array, Indices, Matrix, sparse
from cutplane.adapters.errors import require

# A model keeps its own units if its numbers lie between these, and each row's and column's largest between the next.
_SMALL, _LARGE = 1e-4, 1e4
_LARGEST_ENTRIES = 1e-2, 1e3
_WEAK = 1e-5
# A side of this size may only stand for no limit. One that is this share of its row's entries may be rounding.
_HUGE, _LEAST_SIDE = 1e9, 1e-10
# A row with no number above this is taken for rounding altogether, as it is by any solver.
_ROUNDING = 1e-13
# For the sake of the least of some numbers, the largest is magnified up to this.
_MOST_MAGNIFIED = 1e6
_REWEIGHTINGS = 6
_PULL_TO_OWN_UNITS = 1e-6


class Units(NamedTuple):
    rows: Array
    columns: Array


class Balance:
    """What can be chosen without the sides, so that scenarios which differ only in those need it only once.

    `others` holds the same rows' entries for variables whose units are given, which act as sides do.
    """

    def __init__(self, matrix: Matrix, others: Matrix, cost: Array, lower: Array, upper: Array) -> None:
        self._entries, self._others = entries, others = matrix.tocoo(), others.tocoo()
        self._cost, self._bounds = np.abs(cost), [lower, upper]
        (rows, columns), sizes = matrix.shape, np.abs(entries.data)
        self._in_row = np.maximum(_largest(sizes, entries.row, rows), _largest(np.abs(others.data), others.row, rows))
        in_column = np.maximum(_largest(sizes, entries.col, columns), self._cost)
        counts_from = np.maximum(_WEAK * self._in_row, _ROUNDING)[entries.row]
        can_count = sizes * np.maximum(np.abs(lower), np.abs(upper))[entries.col] >= counts_from
        strong = (sizes >= counts_from) | (sizes >= _WEAK * in_column[entries.col]) & can_count

        ends = entries.row[strong], rows + entries.col[strong]
        graph = sparse().coo_array((sizes[strong], ends), shape=(rows + columns,) * 2) != 0
        self._part_of = require("scipy.sparse.csgraph", "reading a model").connected_components(graph, False)[1]
        self._fitted = np.exp2(np.round(_fit(ends, sizes[strong], rows + columns)))

    def units(self, sides: Sequence[Array], typical: Sequence[Array] = ()) -> Units:
        """`typical` are sizes that the variables may be expected to have, besides their bounds."""
        count, others, by_column = len(self._in_row), self._others, [*self._bounds, *typical]
        rows, columns = np.split(np.arange(len(self._fitted)), [count])
        nodes = np.concatenate([others.row, *[rows] * len(sides), *[columns] * len(by_column)])
        amounts = np.abs(np.concatenate([others.data, *sides, *by_column]))
        floors = _LEAST_SIDE * np.r_[np.minimum(1, self._in_row), np.ones(len(columns))][nodes] + _ROUNDING
        counts = (floors < amounts) & ((amounts < _HUGE) | (np.arange(len(nodes)) < others.nnz))
        nodes = nodes[counts]
        sizes = amounts[counts] / self._fitted[nodes]
        factors = _units_by_group(sizes, self._part_of[nodes], len(self._fitted), are_limits=True)
        units = self._fitted * factors[self._part_of]
        is_settled = np.isin(self._part_of, self._part_of[nodes])
        return Units(*np.split(units * np.where(is_settled, 1.0, self._by_weak_entries(units, is_settled)), [count]))

    def _by_weak_entries(self, units: Array, is_settled: NDArray[np.bool_]) -> Array:
        """For each part, the factor that makes its largest entry in settled rows 1, unless its cost would stand out."""
        entries, count = self._entries, len(self._in_row)
        rows, columns, parts = units[:count], units[count:], self._part_of[count:]
        sizes = np.abs(entries.data) * columns[entries.col] / rows[entries.row] * is_settled[entries.row]
        entry, cost = _largest(sizes, parts[entries.col], len(units)), self._cost * columns
        usual_cost = cost[is_settled[count:]].max(initial=0.0) or cost.max(initial=0.0) or 1.0
        own_cost = _largest(cost, parts, len(units))
        limit = np.maximum(entry, own_cost / (_LARGE * usual_cost))
        is_meant = (entry > _ROUNDING) | (own_cost > 0) & (limit == entry)
        return power_of_two(1 / np.where(is_meant, limit, 1.0)[self._part_of])


def _largest(sizes: Array, groups: Indices, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, sizes)
    return largest


def _fit(ends: tuple[Indices, Indices], values: Array, size: int) -> Array:
    """The logarithms of r and c, by least squares whose weights come from the last residuals."""
    count, sizes = len(values), np.log2(np.abs(values))
    places = np.tile(np.arange(count), 2), np.concatenate(ends)
    incidence = sparse().csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, size))
    conjugate_gradients = require("scipy.sparse.linalg", "reading a model").cg
    logs = np.zeros(size)
    for _ in range(_REWEIGHTINGS):
        weighted = incidence.T @ sparse().diags_array(1 / np.maximum(1, np.abs(sizes - incidence @ logs)))
        normal = weighted @ incidence + _PULL_TO_OWN_UNITS * sparse().eye_array(size)
        logs, _ = conjugate_gradients(normal, weighted @ sizes, logs, rtol=1e-4, maxiter=500)
    return logs


def _units_by_group(amounts: Array, groups: Indices, count: int, *, are_limits: bool = False) -> Array:
    """For each group, the unit in which its median is 1, or a smaller one if its least would then be under 0.1.

    A limit that is far beyond the others stands for none, in whatever units, so it may be magnified without end.
    """
    amounts = amounts[np.lexsort((amounts, groups))]
    present, lengths = np.unique(groups, return_counts=True)
    starts = np.cumsum(lengths) - lengths
    least, median, largest = amounts[[starts, starts + (lengths - 1) // 2, starts + lengths - 1]]
    if are_limits:
        largest = np.minimum(largest, _MOST_MAGNIFIED * median)
    units = np.ones(count)
    units[present] = np.maximum(np.minimum(10 * least, median), np.minimum(1, largest / _MOST_MAGNIFIED))
    return power_of_two(units)


def power_of_two(numbers: Array) -> Array:
    return np.exp2(np.round(np.log2(numbers)), dtype=float)


def cost_unit(cost: Array) -> float:
    sizes = np.abs(cost[cost != 0])
    return float(_units_by_group(sizes, np.zeros(len(sizes), np.intp), 1)[0])


def is_moderate(numbers: Array) -> bool:
    return not (has_small(numbers) or (np.abs(numbers) > _LARGE).any())


def is_balanced(matrix: Matrix) -> bool:
    entries = matrix.tocoo()
    lines = np.r_[entries.row, matrix.shape[0] + entries.col]
    largest = _largest(np.tile(np.abs(entries.data), 2), lines, sum(matrix.shape))
    low, high = _LARGEST_ENTRIES
    return is_moderate(entries.data) and bool(((largest == 0) | (low <= largest) & (largest <= high)).all())


def has_small(numbers: Array) -> bool:
    return bool(((np.abs(numbers) < _SMALL) & (numbers != 0)).any())


def scaled(matrix: Matrix, units: Units) -> Matrix:
    new = matrix.tocsc(copy=True)
    new.data *= np.repeat(units.columns, np.diff(new.indptr)) / units.rows[new.indices]
    return new
