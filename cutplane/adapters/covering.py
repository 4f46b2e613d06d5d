"""Restate the linking rows so that whole plans are easier to find. The optimum stays the same.

Pricing returns only the vertices of a block's hull, such as rolls that are cut to the full, and those seldom add up to
an exact demand. So where a surplus costs nothing and can always be taken away, the demand is only to be covered, and
the plan is trimmed afterwards. And no block need make more than the linking rows have room for.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Indices, sparse
from cutplane.adapters.program import Program

_TOLERANCE, _ROUNDING = 1e-6, 1e-12


class Demand(NamedTuple):
    """The linking row says that these variables add up to between `least` and `most`."""

    row: int
    columns: Indices
    least: float
    most: float


def as_covering(program: Program, linking: Indices) -> tuple[Program, list[Demand]]:
    """The program in which the demands have no upper limit, and those demands."""
    demands = _demands(program, linking)
    row_lower, row_upper, upper = program.row_lower.copy(), program.row_upper.copy(), program.upper.copy()
    for row, columns, least, _ in demands:
        upper[columns] = np.minimum(upper[columns], least)
        if program.matrix[row, columns[0]] > 0:
            row_upper[row] = np.inf
        else:
            row_lower[row] = -np.inf
    return _within_room(replace(program, row_lower=row_lower, row_upper=row_upper, upper=upper), linking), demands


def trimmed(values: Array, demands: list[Demand]) -> Array:
    """Without the surplus, which is taken from the last variables."""
    values = values.copy()
    for _, columns, _, most in demands:
        values[columns] = np.diff(np.minimum(np.cumsum(values[columns]), most), prepend=0.0)
    return values


def _demands(program: Program, linking: Indices) -> list[Demand]:
    """Sums of integers from 0 up, with no cost, that no other row keeps from falling."""
    rising, falling = program.matrix > 0, program.matrix < 0
    has_lower, has_upper = (np.isfinite(sides).astype(int) for sides in (program.row_lower, program.row_upper))
    holders = has_lower @ rising + has_upper @ falling  # the number of rows that may keep each variable from falling
    may_fall = program.integer & (program.cost == 0) & (program.lower == 0) & (program.upper >= 0) & (holders == 1)
    may_fall &= np.bincount(program.matrix[linking].indices, minlength=len(may_fall)) == 1
    demands = []
    for row in linking.tolist():
        entries = slice(*program.matrix.indptr[row : row + 2])
        columns, factors = program.matrix.indices[entries], set(program.matrix.data[entries].tolist())
        if len(factors) == 1 and may_fall[columns].all():
            low, high = np.sort(np.array([program.row_lower[row], program.row_upper[row]]) / factors.pop())
            if 0 <= (least := np.ceil(low - _TOLERANCE)) <= high and least >= low:
                demands.append(Demand(row, columns, least + 0.0, np.floor(high)))
    return demands


def _within_room(program: Program, linking: Indices) -> Program:
    """Bound each integer by the room that a linking row has when all its variables take least of it."""
    rows = program.matrix[linking]
    entries = sparse().vstack([rows, -rows], format="coo")
    sides = np.r_[program.row_upper[linking], -program.row_lower[linking]]
    is_rising = entries.data > 0
    start = np.where(is_rising, program.lower[entries.col], program.upper[entries.col])
    least = entries.data * start
    room = sides - np.bincount(entries.row, least - _ROUNDING * np.abs(least), len(sides)) + _TOLERANCE
    steps = np.floor(room[entries.row] / np.abs(entries.data) + _TOLERANCE)
    limits = program.integer[entries.col] & (steps >= 0) & np.isfinite(steps)
    lower, upper, up, down = program.lower.copy(), program.upper.copy(), limits & is_rising, limits & ~is_rising
    np.minimum.at(upper, entries.col[up], start[up] + steps[up])
    np.maximum.at(lower, entries.col[down], start[down] - steps[down])
    cross = lower > upper  # which a job refuses; it finds for itself that there is no solution
    return replace(program, lower=np.where(cross, program.lower, lower), upper=np.where(cross, program.upper, upper))
