"""Put the numbers of an outcome into a model's arrays. An array that gets none is returned as it is."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from cutplane.adapters.arrays import Matrix, sparse
from cutplane.formats.model import Array, Indices
from cutplane.smps.core import LOWER, OBJECTIVE, RIGHT_SIDE, UPPER, Position


def as_arrays(positions: Iterable[Position]) -> tuple[Indices, Indices]:
    pairs = np.fromiter(chain.from_iterable(positions), np.intp)
    return pairs[::2], pairs[1::2]


class Places:
    """`values[k]` goes to the row `rows[k]` and the column `columns[k]`, which are as in a `Position`."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        self._rows, self._columns = rows, columns
        self._in_row = {row: np.flatnonzero((rows == row) & (columns >= 0)) for row in (OBJECTIVE, LOWER, UPPER)}
        self._in_sides = np.flatnonzero((rows >= 0) & (columns == RIGHT_SIDE))
        self._in_matrix = np.flatnonzero((rows >= 0) & (columns >= 0))

    def in_row(self, row: int, numbers: Array, values: Array) -> Array:
        """The costs, or the lower or upper bounds."""
        if len(own := self._in_row[row]):
            numbers = numbers.copy()
            numbers[self._columns[own]] = values[own]
        return numbers

    def in_sides(self, sides: Array, right_sides: Array, values: Array) -> Array:
        """The rows' lower and upper sides. A range keeps its width, and an open side stays so."""
        if len(rows := self._rows[self._in_sides]):
            sides = sides.copy()
            sides[:, rows] = values[self._in_sides] + (sides[:, rows] - right_sides[rows])
        return sides

    def in_matrix(self, matrix: Matrix, first_column: int, values: Array) -> Matrix:
        """It holds the columns from this one on. Subproblems that share a matrix are quicker to solve."""
        (height, width), own = matrix.shape, self._in_matrix
        if len(own):
            own = own[(first_column <= self._columns[own]) & (self._columns[own] < first_column + width)]
        if not len(own):
            return matrix
        # Number the places column by column, as the matrix is stored. Of two equal numbers, `unique` keeps the first.
        new = (self._columns[own] - first_column) * height + self._rows[own]
        stored = np.repeat(np.arange(width) * height, np.diff(matrix.indptr)) + matrix.indices
        places, kept = np.unique(np.concatenate([new, stored]), return_index=True)
        data = np.concatenate([values[own], matrix.data])[kept]
        starts = np.searchsorted(places, np.arange(width + 1) * height)
        changed = sparse().csc_array((data, places % height, starts), shape=matrix.shape)
        changed.eliminate_zeros()
        return changed
