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
        sides = np.array([model.row_lower, model.row_upper])
        in_T: Changes = {}
        in_W: Changes = {}
        for (row, column), value in changes.items():
            if (row, column) == (OBJECTIVE, RIGHT_SIDE):
                constant = -value  # as MPS defines
            elif row == OBJECTIVE:
                cost[column] = value
            elif column == RIGHT_SIDE:
                if np.isinf(sides[:, row]).all():
                    raise DocumentError(
                        f"{self._core.path}: the right side of {model.row_names[row]} is random, but infinite here; "
                        "give it any finite value"
                    )
                sides[:, row] = _moved(sides[:, row], self._core.value(Position(row, column)), value)
            elif column < n:
                in_T[Position(row - m, column)] = value
            else:
                in_W[Position(row - m, column - n)] = value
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


def _moved(sides: Array, old: float, new: float) -> Array:
    """A row's lower and upper side once its right side changes. A range keeps its width, and an open side stays so."""
    return new + (sides - old)


def _replaced(matrix: Matrix, entries: Changes) -> Matrix:
    """With no entries, the same object: subproblems that share a matrix are quicker to solve."""
    if not entries:
        return matrix
    positions = tuple(np.array(list(entries)).T)
    changed = sparse().csc_array((np.ones(len(entries)), positions), shape=matrix.shape)
    new = sparse().csc_array((list(entries.values()), positions), shape=matrix.shape)
    return matrix - matrix.multiply(changed) + new
