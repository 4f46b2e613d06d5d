"""A subproblem in the units of `units.py`, and its answers in those that were given."""

import copy
from typing import NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Matrix, sparse
from cutplane.adapters.subproblem import Cut, Linearisation, Subproblem
from cutplane.adapters.units import Balance, Units, cost_unit, has_small, is_balanced, is_moderate, power_of_two, scaled
from cutplane.adapters.versions import version_of


class Rescaled(NamedTuple):
    """A subproblem in other units."""

    subproblem: Subproblem
    x_units: Array | float = 1.0
    y_units: Array | float = 1.0
    cost_unit: float = 1.0

    def as_given(self, found: Linearisation | Cut) -> Linearisation | Cut:
        """In the units that were given."""
        if isinstance(found, Cut):
            return Cut(found.a / self.x_units, found.b)
        slope = found.slope * (self.cost_unit / self.x_units)
        return Linearisation(self.cost_unit * found.value, slope, self.y_units * found.y if len(found.y) else found.y)


class Rescaler:
    """For subproblems that may share their arrays, and that outlive it: those are known by their ids."""

    def __init__(self) -> None:
        self._is_balanced: dict[int, bool] = {}
        self._balances: dict[tuple[int, ...], Balance] = {}
        self._arrays: dict[tuple[str, str], Matrix | Array] = {}

    def linear(self, sub: Subproblem) -> Rescaled:
        """To HiGHS, x is only a part of the sides."""
        if id(sub.W) not in self._is_balanced:
            self._is_balanced[id(sub.W)] = is_balanced(sub.W)
        if self._is_balanced[id(sub.W)] and not _has_small_data(sub):
            return Rescaled(sub)
        data = sub.W, sub.T, sub.q, sub.lower, sub.upper
        if (key := tuple(map(id, data))) not in self._balances:
            self._balances[key] = Balance(*data)
        units = self._balances[key].units([sub.row_lower, sub.row_upper])
        rescaled = _in_units(sub, units.rows, np.r_[np.ones(sub.T.shape[1]), units.columns])
        for name in ("W", "T", "q", "lower", "upper"):  # subproblems that share these are quicker to solve
            array = getattr(rescaled.subproblem, name)
            setattr(rescaled.subproblem, name, self._arrays.setdefault((name, version_of(array)), array))
        return rescaled

    def conic(self, sub: Subproblem) -> Rescaled:
        """To Clarabel, x is a variable. All the rows of a cone must have one unit, so it counts as one row."""
        hessian: Matrix = sub.hessian
        cones = [abs(cone.matrix).max(axis=0).reshape(1, -1) for cone in sub.cones]
        matrix = sparse().vstack([sparse().hstack([sub.T, sub.W]), *cones], format="csc")
        if is_balanced(matrix) and not _has_small_data(sub):
            return Rescaled(sub)
        cone_sides, none = [np.abs(cone.side).max() for cone in sub.cones], np.zeros(sub.T.shape[1])
        curvature = hessian.diagonal()
        least_at = np.divide(np.r_[none, sub.q], curvature, out=np.zeros(len(curvature)), where=curvature > 0)
        # The quadratic cost is like one more cone, with no side.
        matrix = sparse().vstack([matrix, sparse().csc_array([np.sqrt(curvature)])], format="csc")
        balance = Balance(
            matrix, matrix[:, :0], np.r_[none, sub.q], np.r_[none - np.inf, sub.lower], np.r_[none, sub.upper]
        )
        rows, columns = balance.units(
            [np.r_[side, cone_sides, 0] for side in (sub.row_lower, sub.row_upper)], [least_at]
        )
        return _in_units(sub, rows[:-1], columns)


def with_integers_kept(sub: Subproblem) -> Rescaled:
    """Integers keep their units. No row gets a larger one, since a wider tolerance could admit a whole step."""
    assert sub.integer is not None
    real = ~sub.integer
    rows, columns = np.ones(sub.W.shape[0]), np.ones(sub.W.shape[1])
    if not is_balanced(sub.W) or _has_small_data(sub):
        others = sparse().hstack([sub.T, sub.W[:, sub.integer]])
        balance = Balance(sub.W[:, real], others, sub.q[real], sub.lower[real], sub.upper[real])
        rows, columns[real] = balance.units([sub.row_lower, sub.row_upper])
        rows = np.minimum(rows, 1.0)
        # Nor may a variable's tolerance be worth more in a row than the row's own.
        largest = abs(scaled(sub.W, Units(rows, columns))).max(axis=0).toarray().ravel() if len(rows) else 1.0
        columns = np.maximum(np.minimum(columns, 1.0), columns / power_of_two(np.maximum(largest, 1.0)))
    elif is_moderate(sub.q):
        return Rescaled(sub)
    return _in_units(sub, rows, np.r_[np.ones(sub.T.shape[1]), columns])


def _has_small_data(sub: Subproblem) -> bool:
    return has_small(np.concatenate([sub.T.data, sub.q, sub.row_lower, sub.row_upper, sub.lower, sub.upper]))


def _in_units(sub: Subproblem, rows: Array, columns: Array) -> Rescaled:
    """`rows` ends with the cones' units, and `columns` begins with those of x."""
    rows, cone_units = np.split(rows, [len(sub.row_lower)])
    x_units, y_units = np.split(columns, [sub.T.shape[1]])
    new = copy.copy(sub)
    rows = np.where(sub.has_y, rows, 1.0)  # the others are cuts as they stand
    new.T, new.W = scaled(sub.T, Units(rows, x_units)), scaled(sub.W, Units(rows, y_units))
    new.row_lower, new.row_upper = sub.row_lower / rows, sub.row_upper / rows
    new.lower, new.upper = sub.lower / y_units, sub.upper / y_units
    new.cones = [
        cone._replace(matrix=cone.matrix.multiply(columns / unit).tocsr(), side=cone.side / unit)
        for cone, unit in zip(sub.cones, cone_units, strict=True)
    ]
    if sub.hessian is None:
        price = cost_unit(sub.q * y_units)
    else:
        hessian = scaled(sub.hessian, Units(1 / columns, columns))
        price = cost_unit(np.r_[sub.q * y_units, hessian.diagonal()])
        new.hessian = hessian.tocsr() / price
    new.q, new.linking_cost = sub.q * y_units / price, sub.linking_cost * x_units / price
    new.constant = sub.constant / price
    return Rescaled(new, x_units, y_units, price)
