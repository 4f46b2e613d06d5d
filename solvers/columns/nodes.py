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

    def box(self, pool: ColumnPool) -> tuple[Vector, Vector]:
        lower, upper = pool.program.lower.copy(), pool.program.upper.copy()
        for label, least, greatest in self.limits:
            column = pool.column(label)
            lower[column], upper[column] = max(lower[column], least), min(upper[column], greatest)
        return lower, upper

    def state(self) -> dict[str, Any]:
        """JSON has no infinity, so numbers that may be infinite are text."""
        limits = [[*label, repr(lower), repr(upper)] for label, lower, upper in self.limits]
        return vars(self) | {"bound": repr(float(self.bound)), "limits": limits}

    @classmethod
    def restore(cls, state: Json) -> Self:
        limits = [(tuple(label), float(lower), float(upper)) for *label, lower, upper in state["limits"]]
        return replace(cls(**state), bound=float(state["bound"]), limits=limits)


class Room:
    """What is left in each row that further weights can only fill, such as an order that must be met exactly."""

    def __init__(self, pool: ColumnPool, lower: Vector, upper: Vector) -> None:
        program, self._pool = pool.program, pool
        rows = sparse.vstack([program.rows, -program.rows], format="csr")
        least = rows.maximum(0) @ lower + rows.minimum(0) @ upper
        sides = np.append(program.row_upper, -program.row_lower)
        self._left = np.nan_to_num(sides - least, nan=np.inf, posinf=np.inf) + 1e-9 * (1 + abs(sides))
        self.fits: Vector = ~self._overfills(rows) | (pool.owners == LOOSE)  # whether a column's weight can rise by 1

    def closed_entries(self) -> Vector:
        """The oracles' integer variables of which not even 1 more fits, so that new members should leave them at 0."""
        pool = self._pool
        forms = sparse.vstack([pool.forms, sparse.csr_array((len(pool.sets), len(pool.cost)))])
        forms = sparse.vstack([forms, -forms], format="csr")
        only_fills = (forms.minimum(0) @ np.ones(len(pool.cost)) == 0) & (abs(forms) @ (pool.least < 0) == 0)
        return np.asarray(self._overfills(forms * only_fills[:, None]) & pool.is_integer)

    def _overfills(self, rows: Matrix) -> Vector:
        entries = rows.tocoo()
        is_over = (entries.data > 0) & (entries.data > self._left[entries.row])
        return np.bincount(entries.col[is_over], minlength=rows.shape[1]) > 0
