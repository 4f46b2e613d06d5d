"""Read a `linopy.Model`. As in linopy, a masked entry is absent, and so is a constraint with only such entries."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import compress, product
from typing import Any, NamedTuple

import linopy
import numpy as np
from scipy import sparse

from cutplane.adapters.arrays import Array, Indices, Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import Label, indexed_name, label
from cutplane.adapters.program import Program, Reading, Selected
from cutplane.adapters.readers.agreement import check_agreement, trial_point

_MASKED = -1
_UNNAMED_DIMENSION = re.compile(r"dim_\d+")
_REFUSED_ATTRIBUTES = {"sos_type": "has an SOS constraint", "semi_continuous": "is semi-continuous"}


class _Rows(NamedTuple):
    """The entries of one constraint that `exist`, with their names and arrays."""

    exist: Any
    names: list[str]
    matrix: Matrix
    lower: Array
    upper: Array


class _Columns:
    """The variables' entries that are not masked, in order. linopy knows each by a number, its `labels`."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, linopy.Model):
            raise ModelError(f"expected a linopy.Model, but got a {type(model).__name__}")
        self.model, self.variables = model, [variable for _, variable in model.variables.items()]
        self._exist = [variable.labels.values.ravel() != _MASKED for variable in self.variables]
        self.names: list[str] = []
        self.labels: dict[str, Label] = {}
        for variable, exist in zip(self.variables, self._exist, strict=True):
            dimensions = [None if _UNNAMED_DIMENSION.fullmatch(str(each)) else each for each in variable.labels.dims]
            for index in compress(_indices(variable.labels), exist):
                self.names.append(name := indexed_name(variable.name, index))
                self.labels[name] = label(variable.name, index, dimensions)
        for name, count in Counter(self.names).most_common(1):
            if count > 1:
                raise ModelError(f"{count} variables are called {name!r}; give each coordinates of its own")
        self._numbers = self.gathered(variable.labels.values for variable in self.variables).astype(int)
        self._order = np.argsort(self._numbers)

    def gathered(self, entries: Iterable[Any]) -> Array:
        """From an array or a number for each variable."""
        parts = zip(entries, self.variables, self._exist, strict=True)
        return np.concatenate([[], *(np.broadcast_to(each, own.shape).ravel()[exist] for each, own, exist in parts)])

    def field(self, name: str, otherwise: str = "") -> Array:
        fields = ((each.data[name if name in each.data else otherwise], each.labels.dims) for each in self.variables)
        return self.gathered(field.transpose(*dimensions).values for field, dimensions in fields)

    def at(self, numbers: Any, owner: str) -> Indices:
        if not np.isin(numbers, self._numbers).all():
            raise ModelError(f"{owner} holds a variable that is not in the model; was it removed, or is it another's?")
        return np.asarray(self._order[np.searchsorted(self._numbers, numbers, sorter=self._order)])

    def set_solution(self, v: Array) -> None:
        ends = np.cumsum([exist.sum() for exist in self._exist])
        for variable, exist, own in zip(self.variables, self._exist, np.split(v, ends), strict=False):
            variable.solution = _spread(own, exist, variable.labels)
        self.model.status = "ok"  # without which linopy shows no solution


def read(model: Any, items: list[Any]) -> Reading:
    columns = _Columns(model)
    program = _program(model, columns)
    groups = [[Selected(column, columns.names[column]) for column in _chosen(columns, item)] for item in items]
    # `fix` keeps the declared bounds aside. Without it, (0, 0) may well be (0, available).
    lower, upper = columns.field("_stashed_lower", "lower"), columns.field("_stashed_upper", "upper")
    held = {
        column: (lower[column], upper[column]) if lower[column] < upper[column] else (-np.inf, np.inf)
        for column in np.flatnonzero((program.lower == program.upper) & ((lower != 0) | (upper != 0))).tolist()
    }
    return Reading(program, groups, held)


def load(model: Any, values: Mapping[str, float]) -> int:
    """An entry with no value yet is NaN, and so is the objective's value until all have one."""
    columns = _Columns(model)
    if loaded := sum(name in values for name in columns.names):
        before = columns.gathered(each.data.get("solution", np.nan) for each in columns.variables)
        v = np.array([values.get(name, old) for name, old in zip(columns.names, before, strict=True)], float)
        columns.set_solution(v)
        model.objective.set_value(np.nan if np.isnan(v).any() else _value(model.objective))
    return loaded


def takes_duals(_: Any) -> bool:
    return True


def load_duals(model: Any, duals: Mapping[str, float]) -> None:
    if not duals:
        model.constraints.reset_dual()
        return
    for _, constraint in model.constraints.items():
        values = [duals.get(name, np.nan) for name in _names(constraint)]
        constraint.dual = constraint.labels.copy(data=np.reshape(values, constraint.labels.shape))


def constraint_names(model: Any, item: Any) -> list[str]:
    if isinstance(item, str):
        return _names(model.constraints[item]) if item in model.constraints else [item]
    return _names(item) if getattr(item, "model", None) is model and hasattr(item, "rhs") else []


def _indices(array: Any) -> Iterator[tuple[Any, ...]]:
    return product(*(array.get_index(dimension).tolist() for dimension in array.dims))


def _names(constraint: Any) -> list[str]:
    return [indexed_name(constraint.name, index) for index in _indices(constraint.labels)]


def _spread(values: Array, exist: Any, like: Any) -> Any:
    entries = np.full(exist.shape, np.nan)
    entries[exist] = values
    return like.copy(data=entries.reshape(like.shape))


def _chosen(columns: _Columns, item: Any) -> list[int]:
    """Another model's variable stands for its namesake here."""
    if isinstance(item, str) and item in columns.model.variables:
        item = columns.model.variables[item]
    if isinstance(item, str):
        if item not in columns.labels:
            raise ModelError(f"the model has no variable called {item!r}")
        return [columns.names.index(item)]
    if not isinstance(item, linopy.Variable | linopy.variables.ScalarVariable):
        raise ModelError(
            f"a linopy variable can link, or a selection from one, or its name; not a {type(item).__name__}"
        )
    numbers = np.ravel(item.labels if isinstance(item, linopy.Variable) else item.label)
    owner = columns if item.model is columns.model else _Columns(item.model)
    names = [owner.names[column] for column in owner.at(numbers[numbers != _MASKED], "a linking variable")]
    column_of = {name: column for column, name in enumerate(columns.names)}
    for name in (name for name in names if name not in column_of):
        raise ModelError(f"the model has no variable called {name!r}")
    return [column_of[name] for name in names]


def _program(model: Any, columns: _Columns) -> Program:
    for variable, (attribute, fault) in product(columns.variables, _REFUSED_ATTRIBUTES.items()):
        if variable.attrs.get(attribute):
            raise ModelError(f"{variable.name} {fault}, which can't be read; model that with binary variables")
    size, lower, upper = len(columns.names), columns.field("lower"), columns.field("upper")
    _check_numbers("a bound", np.isnan(lower) | np.isnan(upper), columns.names)
    constraints = [constraint for _, constraint in model.constraints.items()]
    parts = [_rows(constraint, columns) for constraint in constraints]
    row_names = [name for part in parts for name in part.names]
    cost, hessian = _objective(model.objective, columns)
    program = Program(
        names=columns.names,
        sense="maximize" if model.sense == "max" else "minimize",
        cost=cost,
        constant=0.0,  # linopy allows none
        hessian=hessian,
        matrix=sparse.vstack([sparse.csr_array((0, size)), *(part.matrix for part in parts)], format="csr"),
        row_lower=as_bounds("a side", np.concatenate([[], *(part.lower for part in parts)]), len(row_names)),
        row_upper=as_bounds("a side", np.concatenate([[], *(part.upper for part in parts)]), len(row_names)),
        lower=as_bounds("a lower bound", lower, size),
        upper=as_bounds("an upper bound", upper, size),
        integer=columns.gathered(each.attrs["binary"] or each.attrs["integer"] for each in columns.variables) == 1,
        labels=columns.labels,
        row_names=dict(enumerate(row_names)),
    )
    v = trial_point(size)
    with _holding(columns, v):
        activities = [
            _flat(each.lhs.solution, each.labels)[part.exist] for each, part in zip(constraints, parts, strict=True)
        ]
        evaluated = np.concatenate([*activities, [_value(model.objective)]])
    terms = np.r_[cost * v, v * (hessian @ v) / 2]
    read, sizes = np.r_[program.matrix @ v, terms.sum()], np.r_[abs(program.matrix) @ v, np.abs(terms).sum()]
    check_agreement("linopy", [*row_names, "the objective"], evaluated, read, sizes)
    return program


def _rows(constraint: Any, columns: _Columns) -> _Rows:
    if getattr(constraint, "is_indicator", False):
        raise ModelError(f"{constraint.name} is an indicator constraint, which can't be read; write it with a big M")
    like, terms = constraint.labels, constraint.lhs
    numbers, factors = _flat(terms.vars, like), _flat(terms.coeffs, like)
    exist = np.isin(like.values.ravel(), constraint.active_labels())
    names = list(compress(_names(constraint), exist))
    numbers, factors = numbers[exist], factors[exist]
    side, sign = _flat(constraint.rhs, like)[exist], _flat(constraint.sign, like)[exist]
    rows, _ = live = np.nonzero(numbers != _MASKED)
    _check_numbers("a coefficient", ((numbers != _MASKED) & ~np.isfinite(factors)).any(axis=1), names)
    _check_numbers("a right side", np.isnan(side), names)
    for row in np.flatnonzero(~np.isin(sign, ["<=", "=", ">="]))[:1]:
        raise ModelError(f"{names[row]} has the sign {sign[row]!r}; write it with <=, == or >=")
    matrix = _matrix(factors[live], rows, columns.at(numbers[live], constraint.name), (len(names), len(columns.names)))
    return _Rows(exist, names, matrix, np.where(sign == "<=", -np.inf, side), np.where(sign == ">=", np.inf, side))


def _objective(objective: Any, columns: _Columns) -> tuple[Array, Matrix]:
    """Each term has two factors, of which a linear one has one masked."""
    size, factors = len(columns.names), objective.coeffs.values.ravel()
    numbers = objective.vars.transpose(..., "_term").values.reshape(1 + objective.is_quadratic, len(factors))
    first = numbers.max(axis=0)
    second = numbers.min(axis=0) if objective.is_quadratic else np.full(len(factors), _MASKED)
    factors, first, second = (each[first != _MASKED] for each in (factors, first, second))
    first, is_product = columns.at(first, "the objective"), second != _MASKED
    _check_numbers("a cost", np.isin(np.arange(size), first[~np.isfinite(factors)]), columns.names)
    second = columns.at(second[is_product], "the objective")
    products = _matrix(factors[is_product], first[is_product], second, (size, size))
    return np.bincount(first[~is_product], factors[~is_product], size).astype(float), (products + products.T).tocsr()


def _flat(array: Any, like: Any) -> Any:
    """With one row for each entry of `like`."""
    values = array.variable.set_dims({**like.sizes, **array.sizes}).values
    return values.reshape(like.size, *values.shape[like.ndim :])


def _matrix(factors: Array, rows: Any, columns: Indices, shape: tuple[int, int]) -> Matrix:
    matrix = sparse.csr_array((factors, (rows, columns)), shape=shape, dtype=float)
    matrix.eliminate_zeros()
    return matrix


def _check_numbers(what: str, is_faulty: Any, names: list[str]) -> None:
    for index in np.flatnonzero(is_faulty)[:1]:
        raise ModelError(f"{names[index]} has {what} that is not a number; fill it in, or mask that entry")


def _value(objective: Any) -> float:
    return float(objective.expression.solution) if objective.nterm else 0.0


@contextmanager
def _holding(columns: _Columns, v: Array) -> Iterator[None]:
    status, before = columns.model.status, [variable.data for variable in columns.variables]
    try:
        columns.set_solution(v)
        yield
    finally:
        columns.model.status = status
        for variable, data in zip(columns.variables, before, strict=True):
            variable._data = data
