"""Write one scenario's second stage as a subproblem: the core file's, with some numbers replaced."""

import numpy as np

from cutplane.adapters import Subproblem
from cutplane.adapters.arrays import Matrix, sparse
from cutplane.errors import DocumentError
from cutplane.formats.model import Array
from cutplane.smps.core import OBJECTIVE, RIGHT_SIDE, Core, Position
from cutplane.smps.distribution import Changes


class SecondStage:
    def __init__(self, core: Core) -> None:
        self._core = core
        model, m, n = core.model, core.first_rows, core.first_columns
        shape = len(model.row_lower), len(model.cost)
        matrix = sparse().csc_array((model.values, (model.rows, model.columns)), shape=shape)
        self._T, self._W = matrix[m:, :n], matrix[m:, n:]

    def subproblem(self, changes: Changes) -> Subproblem:
        model, m, n = self._core.model, self._core.first_rows, self._core.first_columns
        cost, constant = model.cost.copy(), model.constant
        right_sides: dict[int, float] = {}
        in_T: Changes = {}
        in_W: Changes = {}
        for (row, column), value in changes.items():
            if (row, column) == (OBJECTIVE, RIGHT_SIDE):
                constant = -value  # as MPS defines
            elif row == OBJECTIVE:
                cost[column] = value
            elif column == RIGHT_SIDE:
                right_sides[row] = value
            elif column < n:
                in_T[Position(row - m, column)] = value
            else:
                in_W[Position(row - m, column - n)] = value
        sides = self._sides(right_sides)
        return Subproblem(
            cost[n:],
            _replaced(self._T, in_T),
            _replaced(self._W, in_W),
            row_lower=sides[0, m:],
            row_upper=sides[1, m:],
            lower=model.lower[n:],
            upper=model.upper[n:],
            sense=model.sense,
            # The job's own objective has the core file's first-stage costs and constant.
            linking_cost=cost[:n] - model.cost[:n],
            constant=constant - model.constant,
            names=model.column_names[n:],
        )

    def _sides(self, right_sides: dict[int, float]) -> Array:
        """The rows' lower and upper sides with these changes. A range keeps its width, and an open side stays so."""
        core, model, rows = self._core, self._core.model, list(right_sides)
        sides = np.array([model.row_lower, model.row_upper])
        for place in np.flatnonzero(np.isinf(sides[:, rows]).all(axis=0))[:1]:
            raise DocumentError(
                f"{core.path}: the right side of {model.row_names[rows[place]]} is random, but infinite here; "
                "give it any finite value"
            )
        earlier = [core.value(Position(row, RIGHT_SIDE)) for row in rows]
        sides[:, rows] = list(right_sides.values()) + (sides[:, rows] - earlier)
        return sides


def _replaced(matrix: Matrix, entries: Changes) -> Matrix:
    """With no entries, the same object: subproblems that share a matrix are quicker to solve."""
    if not entries:
        return matrix
    positions = tuple(np.array(list(entries)).T)
    changed = sparse().csc_array((np.ones(len(entries)), positions), shape=matrix.shape)
    new = sparse().csc_array((list(entries.values()), positions), shape=matrix.shape)
    return matrix - matrix.multiply(changed) + new
