"""A subproblem as arrays, and what solving it at one x can teach."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cutplane.adapters.arrays import (
    EMPTY_ROW_TOLERANCE,
    Array,
    Matrix,
    Sense,
    as_bounds,
    as_flags,
    as_matrix,
    as_vector,
    sign_of,
)
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Cone

# A job's queries meet its own constraints to 1e-7 of their terms. A subproblem that repeats one must accept them.
_QUERY_TOLERANCE = 2e-7
_LEAST_COORDINATE = 1e-3


class Linearisation(NamedTuple):
    """Q(x') ≥ value + slope·(x' − x) for every x', where Q is the subproblem's least cost.

    `y` attains it at x. It may be empty, if it was not wanted.
    """

    value: float
    slope: Array
    y: Array


class Cut(NamedTuple):
    """a·x ≤ b wherever the subproblem has a solution."""

    a: Array
    b: float


class Point:
    """An x, with its product with each matrix that has been met: thousands of subproblems may share one."""

    def __init__(self, x: Array, unit_sizes: Array | float = 1.0, *, wants_y: bool = True) -> None:
        """A variable that is near zero is judged against its entry in `unit_sizes`."""
        self.x, self.wants_y = x, wants_y
        self._sizes = np.abs(x) + _LEAST_COORDINATE * unit_sizes
        self._activities: dict[int, Array] = {}
        self._tolerances: dict[int, Array] = {}

    @staticmethod
    def of(x: "Array | Point") -> "Point":
        return x if isinstance(x, Point) else Point(x)

    def activity(self, T: Matrix) -> Array:
        if id(T) not in self._activities:
            self._activities[id(T)] = T @ self.x
        return self._activities[id(T)]

    def tolerance(self, T: Matrix) -> Array:
        """For each row, if it holds only x."""
        if id(T) not in self._tolerances:
            allowed = _QUERY_TOLERANCE * (abs(T) @ self._sizes)
            self._tolerances[id(T)] = np.where(allowed == 0, EMPTY_ROW_TOLERANCE, allowed)
        return self._tolerances[id(T)]


def unbounded() -> ModelError:
    return ModelError(
        "it is unbounded: its objective improves without limit. Check its sense, and look for a missing bound or "
        "constraint"
    )


class Subproblem:
    """Optimise q·y + linking_cost·x + constant over y, with row_lower ≤ T x + W y ≤ row_upper and lower ≤ y ≤ upper.

    T has a column for each of the job's variables. The matrices may be dense or scipy sparse, and one number stands
    for a whole vector. `integer` says which of y must be whole, by their indices or with a boolean for each.
    """

    # Only a model that is not linear has these, over x and y end to end. The Hessian is that of the minimisation.
    hessian: Matrix | None = None
    cones: Sequence[Cone] = ()
    # Only a model with integers has this, so that the others keep their versions.
    integer: NDArray[np.bool_] | None = None

    def __init__(
        self,
        q: ArrayLike,
        T: Any,
        W: Any,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        sense: Sense = "minimize",
        constant: float = 0.0,
        linking_cost: ArrayLike = 0.0,
        names: Sequence[str] = (),
        integer: ArrayLike = False,
    ) -> None:
        self.T, self.W = as_matrix("T", T), as_matrix("W", W)
        rows, columns = self.W.shape
        if self.T.shape[0] != rows:
            raise ModelError(f"T and W must have the same rows, but T has {self.T.shape[0]} and W has {rows}")
        self.row_lower = as_bounds("row_lower", row_lower, rows)
        self.row_upper = as_bounds("row_upper", row_upper, rows)
        self.lower = as_bounds("lower", lower, columns)
        self.upper = as_bounds("upper", upper, columns)
        self.names = list(names)
        if len(self.names) not in (0, columns):
            raise ModelError(f"names must have one name for each of W's {columns} columns, but has {len(self.names)}")
        _check_order("row", self.row_lower, self.row_upper, ())
        _check_order("variable", self.lower, self.upper, self.names)
        is_fixed_whole = (self.lower == self.upper) & (self.lower == np.round(self.lower))
        if (whole := as_flags("integer", integer, columns) & ~is_fixed_whole).any():
            self.integer = whole

        # From here on, every subproblem is a minimisation.
        self.sense, sign = sense, sign_of(sense)
        self.q = sign * as_vector("q", q, columns)
        self.linking_cost = sign * as_vector("linking_cost", linking_cost, self.T.shape[1])
        self.constant = sign * float(constant)
        if not all(np.isfinite(part).all() for part in (self.q, self.linking_cost, self.constant)):
            raise ModelError("the objective holds a number that is not finite")

        self.has_y = np.bincount(self.W.indices, minlength=rows) > 0

    @property
    def depends_on_x(self) -> bool:
        """Bounds on x alone don't count: every model that declares x may have them."""
        dimension = self.T.shape[1]
        rows = self.T.indices
        in_rows = self.has_y[rows].any() or (np.bincount(rows) > 1).any()
        return bool(in_rows or self.linking_cost.any() or any(matrix[:, :dimension].nnz for matrix in self._nonlinear))

    @property
    def holds_x(self) -> NDArray[np.bool_]:
        """For each x, whether it appears at all."""
        held: NDArray[np.bool_] = (np.diff(self.T.indptr) > 0) | (self.linking_cost != 0)
        for matrix in self._nonlinear:
            held |= matrix[:, : len(held)].count_nonzero(axis=0) > 0
        return held

    @property
    def _nonlinear(self) -> list[Matrix]:
        return [] if self.hessian is None else [self.hessian, *(cone.matrix for cone in self.cones)]

    def sides(self, x: Array | Point) -> tuple[Array, Array]:
        """The bounds on W y. A row with no y is left open, since `cuts_on_x_alone` judges it."""
        activity = Point.of(x).activity(self.T)
        lower = np.where(self.has_y, self.row_lower - activity, -np.inf)
        upper = np.where(self.has_y, self.row_upper - activity, np.inf)
        return lower, upper

    def cuts_on_x_alone(self, x: Array | Point) -> list[Cut]:
        """The rows with no y that x violates."""
        if self.has_y.all():
            return []
        point = Point.of(x)
        activity, allowed = point.activity(self.T), point.tolerance(self.T)
        below = np.flatnonzero(~self.has_y & (activity < self.row_lower - allowed))
        above = np.flatnonzero(~self.has_y & (activity > self.row_upper + allowed))
        return [
            *(Cut(-self.T[[row]].toarray()[0], -self.row_lower[row]) for row in below),
            *(Cut(self.T[[row]].toarray()[0], self.row_upper[row]) for row in above),
        ]


def _check_order(what: str, lower: Array, upper: Array, names: Sequence[str]) -> None:
    for index in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        name = names[index] if names else index
        raise ModelError(f"no number lies between the bounds of {what} {name}, {lower[index]:g} and {upper[index]:g}")
