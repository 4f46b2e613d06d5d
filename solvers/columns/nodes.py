"""A place in a dive: limits on some columns' weights, and the room that those leave in the rows."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from solvers.columns.pool import LOOSE, ColumnPool, Label
from solvers.problem.arrays import Json, Matrix, Vector


@dataclass
class Node:
    bound: float  # what a plan from here is thought to cost at least
    limits: list[tuple[Label, float, float]] = field(
        default_factory=list
    )  # a column, and its least and greatest weight
    discrepancies: int = 0  # how many of those go against the dive's first choice
    # Of its pricing:
    rounds: int = 0
    gainers: list[int] | None = None  # the oracles whose latest answers helped; None if all are due to be asked
    is_strict: bool = False  # whether violations have their full price

    def child(self, column: Label, lower: float, upper: float, is_discrepancy: bool) -> "Node":
        return Node(self.bound, [*self.limits, (column, lower, upper)], self.discrepancies + is_discrepancy)

    def state(self) -> dict[str, Any]:
        """JSON has no infinity, so numbers that may be infinite are text."""
        limits = [[*label, repr(lower), repr(upper)] for label, lower, upper in self.limits]
        return vars(self) | {"bound": repr(float(self.bound)), "limits": limits}

    @classmethod
    def restore(cls, state: Json) -> Self:
        limits = [(tuple(label), float(lower), float(upper)) for *label, lower, upper in state["limits"]]
        return replace(cls(**state), bound=float(state["bound"]), limits=limits)


class Room:
    """The weights' bounds at a node, and what they leave of each row that more weight can only fill.

    A column that would overfill such a row, as one with more pieces than are still wanted does, may rise no further.
    """

    def __init__(self, pool: ColumnPool, node: Node) -> None:
        program, self._pool = pool.program, pool
        self.lower, upper = program.lower.copy(), program.upper.copy()
        for label, least, greatest in node.limits:
            column = pool.column(label)
            self.lower[column], upper[column] = max(self.lower[column], least), min(upper[column], greatest)
        entries, sides = _both_sides(program.rows), np.append(program.row_upper, -program.row_lower)
        terms = entries.data * np.where(entries.data > 0, self.lower[entries.col], upper[entries.col])
        self._left = sides - np.bincount(entries.row, terms, len(sides)) + 1e-9 * (1 + abs(sides))
        is_whole_weight = (pool.owners != LOOSE) & pool.is_whole[pool.owners]
        self.upper: Vector = np.where(self._overfills(entries) & is_whole_weight, self.lower, upper)

    def closed_entries(self) -> Vector:
        """The oracles' integer variables of which not even 1 more fits, so that new members should leave them at 0."""
        pool = self._pool
        entries = _both_sides(sparse.vstack([pool.forms, sparse.csr_array((len(pool.sets), len(pool.cost)))]))
        may_empty = entries.row[(entries.data < 0) | (pool.least[entries.col] < 0)]
        entries.data[np.isin(entries.row, may_empty)] = 0.0
        return np.asarray(self._overfills(entries) & pool.is_integer)

    def _overfills(self, entries: Matrix) -> Vector:
        is_over = (entries.data > 0) & (entries.data > self._left[entries.row])
        return np.bincount(entries.col[is_over], minlength=entries.shape[1]) > 0


def _both_sides(rows: Matrix) -> Matrix:
    """The entries of each row and of its negative, so that every side is an upper one."""
    entries = sparse.vstack([rows, -rows], format="coo")
    entries.eliminate_zeros()
    return entries
