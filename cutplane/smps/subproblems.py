"""Write a node of the second stage, with all that follows it, as one subproblem.

Each node has its own copy of its period's rows and columns, and its rows hold the columns of its ancestors. Its costs
are weighted by its probability, given the second stage. With two stages there is just one node.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cutplane.adapters import Subproblem
from cutplane.adapters.arrays import as_bounds, sparse
from cutplane.adapters.labels import Label, parsed
from cutplane.formats.model import Indices, LinearModel
from cutplane.smps.core import LOWER, OBJECTIVE, RIGHT_SIDE, UPPER, Core, Position
from cutplane.smps.outcomes import Changes
from cutplane.smps.places import Places, as_arrays
from cutplane.smps.tree import Node


class SecondStage:
    """The core file's model, copied for each node of a tree in which the node k has the parent `parents[k]`.

    Subproblems of this shape differ only in some numbers. The first stage's columns come first, but it has no rows.
    """

    def __init__(self, core: Core, parents: Sequence[int] = (-1,), *, keep_integers: bool = False) -> None:
        self._core, model, n = core, core.model, core.first_columns
        ancestors = _ancestors(parents, len(core.periods))
        periods = np.count_nonzero(ancestors, axis=1)
        rows, _, self._row_shifts = _copies(core.row_periods, periods[1:])
        columns, owners, column_shifts = _copies(core.column_periods, periods)
        self._owners = owners[n:] - 1  # the node of each later column
        self._column_shifts = column_shifts[ancestors[1:]]  # for each node and period

        entries, nodes, _ = _copies(core.row_periods[model.rows], periods[1:])
        places = self._moved(model.rows[entries], model.columns[entries], nodes)
        matrix = sparse().csc_array((model.values[entries], places), shape=(len(rows), len(columns)))
        self._T, self._W = matrix[:, :n], matrix[:, n:]
        self._sides = np.array([model.row_lower[rows], model.row_upper[rows]])
        self._right_sides = core.right_sides[rows]
        self._cost, self._lower, self._upper = model.cost[columns], model.lower[columns], model.upper[columns]
        self._integer = model.integer[columns[n:]] & keep_integers
        self._names = [model.column_names[column] for column in columns[n:].tolist()]
        self._positions: list[list[Position]] = []
        self._places: Places

    def subproblem(self, nodes: Sequence[Node] | Changes) -> Subproblem:
        """For these nodes, or for the one with these changes."""
        nodes = [Node("", 1, -1, 1.0, nodes)] if isinstance(nodes, dict) else nodes
        model, n = self._core.model, self._core.first_columns
        places = self._places_of([list(node.changes) for node in nodes])
        values = np.fromiter(chain.from_iterable(node.changes.values() for node in nodes), float)
        cost = places.in_row(OBJECTIVE, self._cost, values)
        weights = np.array([node.probability / nodes[0].probability for node in nodes])
        constant = -nodes[0].changes.get(Position(OBJECTIVE, RIGHT_SIDE), -model.constant)  # as MPS defines
        row_lower, row_upper = places.in_sides(self._sides, self._right_sides, values)
        return Subproblem(
            cost[n:] * weights[self._owners],
            places.in_matrix(self._T, 0, values),
            places.in_matrix(self._W, n, values),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=places.in_row(LOWER, self._lower, values)[n:],
            upper=places.in_row(UPPER, self._upper, values)[n:],
            sense=model.sense,
            # The job's own objective has the core file's first-stage costs and constant.
            linking_cost=cost[:n] - model.cost[:n],
            constant=constant - model.constant,
            names=self._names_at(nodes) if len(self._core.periods) > 2 else self._names,
            integer=self._integer,
        )

    def _places_of(self, positions: list[list[Position]]) -> Places:
        """Of each node's positions. They are usually those of the subproblem before."""
        if positions != self._positions:
            nodes = np.repeat(np.arange(len(positions)), list(map(len, positions)))
            self._positions = positions
            self._places = Places(*self._moved(*as_arrays(chain.from_iterable(positions)), nodes))
        return self._places

    def _moved(self, rows: Indices, columns: Indices, nodes: Indices) -> tuple[Indices, Indices]:
        """From their places in the core file to those in these nodes' copies."""
        column_shifts = self._column_shifts[nodes, self._core.column_periods[columns]]
        return rows + (rows >= 0) * self._row_shifts[nodes], columns + (columns >= 0) * column_shifts

    def _names_at(self, nodes: Sequence[Node]) -> list[str]:
        return [f"{name}@{nodes[owner].name}" for name, owner in zip(self._names, self._owners.tolist(), strict=True)]


def label_at_node(name: str) -> Label:
    """BUY@2.1 is the variable BUY, at the node 2.1."""
    column, at, node = name.rpartition("@")
    if not at:
        return parsed(name)
    variable, index, dimensions = parsed(column)
    return Label(variable, (node, *index), ("node", *dimensions))


def first_stage(core: Core, changes: Changes) -> LinearModel:
    """The core file's model, with these changes to its first stage's constraints and bounds."""
    model, places, values = core.model, Places(*as_arrays(changes)), np.array(list(changes.values()))
    matrix = sparse().csc_array((model.values, (model.rows, model.columns)), (len(model.row_lower), len(model.cost)))
    entries = places.in_matrix(matrix, 0, values).tocsr().tocoo()
    row_lower, row_upper = places.in_sides(np.array([model.row_lower, model.row_upper]), core.right_sides, values)
    return replace(
        model,
        lower=as_bounds("lower", places.in_row(LOWER, model.lower, values), len(model.cost)),
        upper=as_bounds("upper", places.in_row(UPPER, model.upper, values), len(model.cost)),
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
