"""Price a model of whole numbers in one row by dynamic programming, which is far quicker than a MIP solver.

Each variable is counted from the bound at which it uses least of the row, so that every weight is positive. Its range
is split into lots of 1, 2, 4, … units, and best[c] is the most that the lots so far can gain within a capacity of c.
"""

import zlib
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Array, Indices
from cutplane.adapters.highs import LinearProgram

# A table with more cells takes longer than HiGHS usually does.
_MOST_CELLS = 20_000_000
_EXACT = 2.0**50  # sums of whole numbers up to this size are not rounded
_TRIES, _JITTER = 6, 0.02


class Knapsack(NamedTuple):
    """Lot k adds steps[k] to the variable columns[k], which begins at `start`, and takes weights[k] of the capacity."""

    start: Array
    capacity: int
    columns: Indices
    steps: Array
    weights: Indices

    @classmethod
    def of(cls, program: LinearProgram, integer: NDArray[np.bool_]) -> Self | None:
        """None unless the program is one inequality with whole entries, on integers, that has a solution."""
        if program.matrix.shape[0] != 1 or not integer.all():
            return None
        if np.isfinite(program.row_lower[0]) == np.isfinite(program.row_upper[0]):
            return None
        sign, side = (1, program.row_upper[0]) if np.isfinite(program.row_upper[0]) else (-1, -program.row_lower[0])
        row, lower, upper = sign * program.matrix.toarray()[0], program.lower, program.upper
        start, direction = np.where(row < 0, upper, lower), np.where(row < 0, -1, 1)
        numbers = np.r_[row, side, lower, upper]
        if (numbers != np.round(numbers)).any() or (lower > upper).any() or not np.isfinite(start).all():
            return None
        capacity, sizes = side - row @ start, np.abs(row)
        most = np.minimum(upper - lower, np.where(sizes > 0, capacity // np.maximum(sizes, 1), np.inf))
        if capacity < 0 or sizes @ np.abs(start) + most.sum() > _EXACT:
            return None
        lots = [(column, lot) for column, count in enumerate(most.tolist()) for lot in _lots(int(count))]
        if (len(lots) + 1) * capacity > _MOST_CELLS:
            return None
        columns, units = np.array(lots, np.intp).reshape(-1, 2).T
        return cls(start, int(capacity), columns, direction[columns] * units, (sizes[columns] * units).astype(np.intp))

    def minimise(self, cost: Array) -> Array:
        return self._best(-cost[self.columns] * self.steps)

    def nearly_best(self, cost: Array) -> list[Array]:
        """The best solutions when each lot's gain is changed a little, if some variable has several lots.

        A whole plan may need (1, 1), which lies between (2, 0) and (0, 2) and so is best for no cost of its own.
        """
        if len(set(self.columns.tolist())) == len(self.columns):
            return []
        rng = np.random.default_rng(zlib.crc32(cost.tobytes()))  # so that a query has one answer
        factors = rng.normal(1, _JITTER, (_TRIES, len(self.columns)))
        return [self._best(gains) for gains in -cost[self.columns] * self.steps * factors]

    def _best(self, gains: Array) -> Array:
        best, table = np.zeros(self.capacity + 1), []
        for lot in np.flatnonzero(gains > 0).tolist():
            weight = self.weights[lot]
            with_lot = best[: len(best) - weight] + gains[lot]
            table.append((lot, with_lot > best[weight:]))
            np.maximum(best[weight:], with_lot, out=best[weight:])
        y, left = self.start.copy(), self.capacity
        for lot, is_taken in reversed(table):
            if left >= self.weights[lot] and is_taken[left - self.weights[lot]]:
                y[self.columns[lot]] += self.steps[lot]
                left -= self.weights[lot]
        return y


def _lots(count: int) -> list[int]:
    """Some of them add up to any number from 0 to the count."""
    powers = [2**power for power in range((count + 1).bit_length() - 1)]
    return powers + [count - sum(powers)] * (count > sum(powers))
