"""Write a node of the second stage, with all that follows it, as one subproblem.

Each node has its own copy of its period's rows and columns, and its rows hold the columns of its ancestors. Its costs
are weighted by its probability, given the second stage. With two stages there is just one node.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from cutplane.adapters import Subproblem
from cutplane.adapters.arrays import Matrix, as_bounds, sparse
from cutplane.formats.model import Array, Indices, LinearModel
from cutplane.smps.core import LOWER, OBJECTIVE, RIGHT_SIDE, UPPER, Core, Position
from cutplane.smps.outcomes import Changes
from cutplane.smps.tree import Node


class _Entries(NamedTuple):
    """Rows and columns as in a `Position`, and the numbers there."""

    rows: Indices
    columns: Indices
    values: Array

    @staticmethod
    def of(changes: Sequence[Changes]) -> "_Entries":
        positions = np.fromiter(chain.from_iterable(chain.from_iterable(changes)), np.intp)
        values = np.fromiter(chain.from_iterable(own.values() for own in changes), float)
        return _Entries(positions[::2], positions[1::2], values)

    def where(self, chosen: np.ndarray) -> "_Entries":
        return _Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def put(self, row: int, numbers: Array) -> Array:
        """The numbers for the columns, with those of this row in their places."""
        here, numbers = (self.rows == row) & (self.columns >= 0), numbers.copy()
        numbers[self.columns[here]] = self.values[here]
        return numbers

    def sides(self, sides: Array, right_sides: Array) -> Array:
        """The rows' lower and upper sides with these changes. A range keeps its width, and an open side stays so."""
        rows, _, values = self.where((self.rows >= 0) & (self.columns == RIGHT_SIDE))
        sides = sides.copy()
        sides[:, rows] = values + (sides[:, rows] - right_sides[rows])
        return sides


class SecondStage:
    """The core file's model, copied for each node of a tree in which the node k has the parent `parents[k]`.

    Subproblems of this shape differ only in some numbers. The first stage's columns come first, but it has no rows.
    """

    def __init__(self, core: Core, parents: Sequence[int] = (-1,), *, keep_integers: bool = False) -> None:
        self._core, model, n = core, core.model, core.first_columns
        ancestors = _ancestors(parents, len(core.periods))
        periods = np.count_nonzero(ancestors, axis=1)
        rows, _, self._row_shifts = _copies(core.row_periods, periods[1:])
        self._columns, self._column_nodes, column_shifts = _copies(core.column_periods, periods)
        self._column_shifts = column_shifts[ancestors[1:]]  # for each node and period

        entries, nodes, _ = _copies(core.row_periods[model.rows], periods[1:])
        copied = self._moved(_Entries(model.rows, model.columns, model.values).where(entries), nodes)
        matrix = sparse().csc_array((copied.values, copied[:2]), shape=(len(rows), len(self._columns)))
        self._T, self._W = matrix[:, :n], matrix[:, n:]
        self._sides, self._right_sides = (
            np.array([model.row_lower[rows], model.row_upper[rows]]),
            core.right_sides[rows],
        )
        self._integer = model.integer[self._columns[n:]] & keep_integers
        self._names = [model.column_names[column] for column in self._columns[n:].tolist()]

    def subproblem(self, nodes: Sequence[Node] | Changes) -> Subproblem:
        """For these nodes, or for the one with these changes."""
        nodes = [Node("", 1, -1, 1.0, nodes)] if isinstance(nodes, dict) else nodes
        model, n = self._core.model, self._core.first_columns
        owners = np.repeat(np.arange(len(nodes)), [len(node.changes) for node in nodes])
        changed = self._moved(_Entries.of([node.changes for node in nodes]), owners)
        in_matrix = changed.where((changed.rows >= 0) & (changed.columns >= 0))
        cost = changed.put(OBJECTIVE, model.cost[self._columns])
        weights = np.array([node.probability for node in nodes]) / nodes[0].probability
        constant = -nodes[0].changes.get(Position(OBJECTIVE, RIGHT_SIDE), -model.constant)  # as MPS defines
        row_lower, row_upper = changed.sides(self._sides, self._right_sides)
        return Subproblem(
            cost[n:] * weights[self._column_nodes[n:] - 1],
            _replaced(self._T, in_matrix, 0),
            _replaced(self._W, in_matrix, n),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=changed.put(LOWER, model.lower[self._columns])[n:],
            upper=changed.put(UPPER, model.upper[self._columns])[n:],
            sense=model.sense,
            # The job's own objective has the core file's first-stage costs and constant.
            linking_cost=cost[:n] - model.cost[:n],
            constant=constant - model.constant,
            names=self._names_at(nodes) if len(self._core.periods) > 2 else self._names,
            integer=self._integer,
        )

    def _moved(self, entries: _Entries, nodes: Indices) -> _Entries:
        """From their places in the core file to those in these nodes' copies."""
        rows, columns, values = entries
        column_shifts = self._column_shifts[nodes, self._core.column_periods[columns]]
        return _Entries(rows + (rows >= 0) * self._row_shifts[nodes], columns + (columns >= 0) * column_shifts, values)

    def _names_at(self, nodes: Sequence[Node]) -> list[str]:
        owners = self._column_nodes[self._core.first_columns :].tolist()
        return [f"{name}@{nodes[owner - 1].name}" for name, owner in zip(self._names, owners, strict=True)]


def first_stage(core: Core, changes: Changes) -> LinearModel:
    """The core file's model, with these changes to its first stage's constraints and bounds."""
    model, changed = core.model, _Entries.of([changes])
    matrix = sparse().csc_array((model.values, (model.rows, model.columns)), (len(model.row_lower), len(model.cost)))
    entries = _replaced(matrix, changed.where(changed.rows >= 0), 0).tocsr().tocoo()
    row_lower, row_upper = changed.sides(np.array([model.row_lower, model.row_upper]), core.right_sides)
    return replace(
        model,
        lower=as_bounds("lower", changed.put(LOWER, model.lower), len(model.cost)),
        upper=as_bounds("upper", changed.put(UPPER, model.upper), len(model.cost)),
        row_lower=as_bounds("row_lower", row_lower, len(row_lower)),
        row_upper=as_bounds("row_upper", row_upper, len(row_upper)),
        rows=entries.row,
        columns=entries.col,
        values=entries.data,
    )


def _ancestors(parents: Sequence[int], periods: int) -> Indices:
    """Each node's ancestor in each period, up to the node itself. The first stage is node 0, and fills the rest."""
    ancestors = np.zeros((len(parents) + 1, periods), np.intp)
    for node, parent in enumerate(parents, start=1):
        ancestors[node] = ancestors[parent + 1]
        ancestors[node, np.count_nonzero(ancestors[node]) + 1] = node
    return ancestors


def _copies(periods_of_items: Indices, periods_of_nodes: Indices) -> tuple[Indices, Indices, Indices]:
    """Lay each node's items end to end. Returns each copy's item and node, and how far each node's items moved."""
    starts, ends = (np.searchsorted(periods_of_items, periods_of_nodes, side) for side in ("left", "right"))
    shifts = np.cumsum(ends - starts) - ends
    nodes = np.repeat(np.arange(len(periods_of_nodes)), ends - starts)
    return np.arange(len(nodes)) - shifts[nodes], nodes, shifts


def _replaced(matrix: Matrix, entries: _Entries, first_column: int) -> Matrix:
    """With no entry in its columns, the same object: subproblems that share a matrix are quicker to solve."""
    height, width = matrix.shape
    rows, columns, values = entries.where((entries.columns >= first_column) & (entries.columns < first_column + width))
    if not len(values):
        return matrix
    # Number the places column by column, as the matrix is stored. Of two equal numbers, `unique` keeps the first.
    stored = np.repeat(np.arange(width) * height, np.diff(matrix.indptr)) + matrix.indices
    places, kept = np.unique(np.r_[(columns - first_column) * height + rows, stored], return_index=True)
    starts = np.searchsorted(places, np.arange(width + 1) * height)
    changed = sparse().csc_array((np.r_[values, matrix.data][kept], places % height, starts), shape=matrix.shape)
    changed.eliminate_zeros()
    return changed
