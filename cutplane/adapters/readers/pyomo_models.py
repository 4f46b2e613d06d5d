"""Read a Pyomo model or block. The model is never changed, and Pyomo never solves."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import is_potentially_variable, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from cutplane.adapters.arrays import Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program, Reading, Selected

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)

Entry = tuple[int, int, float]


def read(block: Any, items: list[Any]) -> Reading:
    _check_block(block)
    groups = [list(_leaves(block, item)) for item in items]
    reader = _Reader(block, [leaf for group in groups for leaf in group])
    selected = [[Selected(reader.column(leaf), _local_name(leaf, block)) for leaf in group] for group in groups]
    return Reading(reader.program(), selected)


def load(block: Any, values: Mapping[str, float]) -> int:
    loaded = 0
    for variable in block.component_data_objects(pyo.Var):
        value = values.get(variable.name, values.get(_local_name(variable, block)))
        if value is not None:
            variable.set_value(value, skip_validation=True)  # which would warn of a bound that is passed by 1e-10
            loaded += 1
    return loaded


def _check_block(block: Any) -> None:
    if not isinstance(block, BlockData):
        raise ModelError(f"expected a Pyomo model or one block, but got a {type(block).__name__}")
    if not block.parent_component().is_constructed():
        raise ModelError("the Pyomo model is abstract; give the result of its create_instance(data)")
    if not block.active:
        raise ModelError(f"the block {block.name} is deactivated; activate it")
    for kind in block.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            raise ModelError(f"the model has an active {kind.__name__}; only plain constraints can be read")


def _local_name(leaf: Any, block: Any) -> str:
    """A block's own x[0], in full scenario[3].x[0], is a copy of the first stage's x[0]."""
    name: str = leaf.name
    return name if block.parent_block() is None else name.removeprefix(f"{block.name}.")


def _leaves(block: Any, item: Any) -> Iterator[Any]:
    component = _component(block, item)
    if getattr(component, "ctype", None) not in (pyo.Var, pyo.Param):
        raise ModelError(f"the model has no variable {getattr(item, 'name', item)!r}")
    if component.ctype is pyo.Param and not component.parent_component().mutable:
        raise ModelError(f"the Param {component.name} can link only if it is declared with mutable=True")
    yield from component.values() if component.is_indexed() else [component]


def _component(block: Any, item: Any) -> Any:
    """By name, or as it is. Another model's variable stands for its namesake here, if there is one."""
    if isinstance(item, str):
        candidates = [block.find_component(item), block.model().find_component(item)]
    elif hasattr(item, "model") and item.model() is not block.model():
        candidates = [block.find_component(item.name), item]
    else:
        candidates = [item]
    return next((each for each in candidates if each is not None), None)


class _Reader:
    """Columns are the block's variables as declared, and then those from elsewhere as they are met."""

    def __init__(self, block: Any, linking: list[Any]) -> None:
        self._block = block
        self._leaves: list[Any] = []
        self._columns: dict[int, int] = {}
        for leaf in (*block.component_data_objects(pyo.Var, active=True), *linking):
            self.column(leaf)
        # Pyomo would take a parameter or a fixed variable for a number, so a free variable replaces each that links.
        self._replacements = {}
        for leaf in linking:
            if leaf.is_fixed():
                self._replacements[id(leaf)] = free = pyo.Var()
                free.construct()
                self._columns[id(free)] = self.column(leaf)
        self._entries: list[Entry] = []
        self._sides: list[tuple[float, float]] = []

    def column(self, leaf: Any) -> int:
        if id(leaf) not in self._columns:
            self._columns[id(leaf)] = len(self._leaves)
            self._leaves.append(leaf)
        return self._columns[id(leaf)]

    def program(self) -> Program:
        for constraint in self._block.component_data_objects(pyo.Constraint, active=True):
            self._add_row(constraint, *constraint.to_bounded_expression())
        sense, objective = self._objective()
        costs = [(0, self.column(variable), cost) for variable, cost in _linear_terms(objective)]
        products = [
            (self.column(first), self.column(second), factor)
            for (first, second), factor in zip(objective.quadratic_vars, objective.quadratic_coefs, strict=True)
        ]
        lower, upper = np.reshape([self._bounds(leaf) for leaf in self._leaves], (-1, 2)).T
        row_lower, row_upper = np.reshape(self._sides, (-1, 2)).T
        rows, columns = len(self._sides), len(self._leaves)
        quadratic = _matrix(products, columns, columns)
        return Program(
            names=[leaf.name for leaf in self._leaves],
            sense="maximize" if sense == pyo.maximize else "minimize",
            cost=_matrix(costs, 1, columns).toarray()[0],
            constant=float(objective.constant),
            hessian=quadratic + quadratic.T,
            matrix=_matrix(self._entries, rows, columns),
            row_lower=as_bounds("a constraint's lower side", row_lower, rows),
            row_upper=as_bounds("a constraint's upper side", row_upper, rows),
            lower=as_bounds("a lower bound", lower, columns),
            upper=as_bounds("an upper bound", upper, columns),
            integer=np.array([_is_integer(leaf) for leaf in self._leaves], dtype=bool),
        )

    def _objective(self) -> tuple[Any, Any]:
        objectives = list(self._block.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise ModelError(f"the objectives {objectives[0].name} and {objectives[1].name} are both active; keep one")
        if not objectives:
            return pyo.minimize, generate_standard_repn(0.0)
        terms = generate_standard_repn(self._freed(objectives[0].expr), quadratic=True)
        if terms.nonlinear_expr is not None:
            raise _nonlinear(f"the objective {objectives[0].name} is neither linear nor quadratic")
        return objectives[0].sense, terms

    def _add_row(self, owner: Any, lower: Any, body: Any, upper: Any) -> None:
        lower, body, upper = map(self._freed, (lower, body, upper))
        if is_potentially_variable(lower):
            self._add_row(owner, 0.0, body - lower, None)
            lower = None
        if is_potentially_variable(upper):
            self._add_row(owner, None, body - upper, 0.0)
            upper = None
        if lower is None and upper is None:
            return
        terms = generate_standard_repn(body, quadratic=False)
        if not terms.is_linear():
            raise _nonlinear(f"the constraint {owner.name} is not linear in the variables, linking ones included")
        row = len(self._sides)
        self._entries += [(row, self.column(variable), factor) for variable, factor in _linear_terms(terms)]
        self._sides.append((_number(lower, -np.inf) - terms.constant, _number(upper, np.inf) - terms.constant))

    def _bounds(self, leaf: Any) -> tuple[float, float]:
        """A bound that holds a linking parameter becomes a row."""
        if leaf.ctype is pyo.Param:
            return -np.inf, np.inf
        if leaf.fixed:
            return _number(leaf.value, -np.inf), _number(leaf.value, np.inf)
        if self._replacements and any(is_potentially_variable(self._freed(side)) for side in (leaf.lower, leaf.upper)):
            self._add_row(leaf, leaf.lower, leaf, leaf.upper)
            return -np.inf, np.inf
        return _number(leaf.lb, -np.inf), _number(leaf.ub, np.inf)

    def _freed(self, expression: Any) -> Any:
        if not self._replacements or expression is None:
            return expression
        return replace_expressions(expression, self._replacements)


def _linear_terms(terms: Any) -> Iterator[tuple[Any, float]]:
    return zip(terms.linear_vars, terms.linear_coefs, strict=True)


def _number(expression: Any, if_absent: float) -> float:
    return if_absent if expression is None else float(pyo.value(expression))


def _is_integer(leaf: Any) -> bool:
    if leaf.ctype is pyo.Param or leaf.fixed or leaf.is_continuous():
        return False
    if not leaf.is_integer():
        raise ModelError(f"the domain of {leaf.name} is neither an interval nor a range of integers")
    return True


def _matrix(entries: list[Entry], rows: int, columns: int) -> Matrix:
    row, column, value = np.reshape(entries, (-1, 3)).T
    matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))), shape=(rows, columns))
    matrix.eliminate_zeros()
    return matrix


def _nonlinear(fault: str) -> ModelError:
    return ModelError(f"{fault}, so the model may not be convex. If it is convex, write it in cvxpy, which proves that")
