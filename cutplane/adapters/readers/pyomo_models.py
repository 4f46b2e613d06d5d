"""Read a Pyomo model or block. The model is left as it was, and Pyomo never solves."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables, is_potentially_variable, replace_expressions
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from cutplane.adapters.arrays import Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program, Reading, Selected
from cutplane.adapters.readers.agreement import check_agreement, trial_point
from cutplane.adapters.readers.pyomo_labels import Labeller

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)

_ROUNDING = 1e-13  # the share of a row's terms by which its constants may miss its sides

Entry = tuple[int, int, float]


class _Row(NamedTuple):
    """`constant` has been moved from the body, which is as the user wrote it, to the sides."""

    owner: Any
    body: Any
    constant: float
    lower: float
    upper: float


def read(block: Any, items: list[Any]) -> Reading:
    _check_block(block)
    groups = [list(_leaves(block, item)) for item in items]
    reader = _Reader(block, [leaf for group in groups for leaf in group])
    selected = [[Selected(reader.column(leaf), _local_name(leaf, block)) for leaf in group] for group in groups]
    return Reading(reader.program(), selected, reader.held, reader.owners)


def load(block: Any, values: Mapping[str, float]) -> int:
    loaded = 0
    for variable in block.component_data_objects(pyo.Var):
        value = values.get(variable.name, values.get(_local_name(variable, block)))
        if value is not None:
            variable.set_value(value, skip_validation=True)  # which would warn of a bound that is passed by 1e-10
            loaded += 1
    return loaded


def takes_duals(block: Any) -> bool:
    return _dual_suffix(block) is not None


def load_duals(block: Any, duals: Mapping[str, float]) -> None:
    suffix = _dual_suffix(block)
    for constraint in block.component_data_objects(pyo.Constraint):
        suffix.clear_value(constraint)
        if constraint.name in duals:
            suffix[constraint] = duals[constraint.name]


def _dual_suffix(block: Any) -> Any:
    found = (each.component("dual") for each in (block, block.model()))
    return next((each for each in found if isinstance(each, pyo.Suffix) and each.import_enabled()), None)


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
    for suffix in block.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and suffix.export_enabled() and len(suffix):
            raise ModelError(f"the Suffix {suffix.name} declares SOS constraints; only plain constraints can be read")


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
        self._linking = {id(leaf): leaf for leaf in linking}
        self._entries: list[Entry] = []
        self._rows: list[_Row] = []
        self.held: dict[int, tuple[float, float]] = {}

    @property
    def owners(self) -> list[Any]:
        return [row.owner for row in self._rows]

    def column(self, leaf: Any) -> int:
        if id(leaf) not in self._columns:
            if leaf.ctype not in (pyo.Var, pyo.Param):
                raise ModelError(f"{leaf.name} is a {leaf.ctype.__name__}; transform the model to plain variables")
            self._columns[id(leaf)] = len(self._leaves)
            self._leaves.append(leaf)
        return self._columns[id(leaf)]

    def program(self) -> Program:
        for constraint in self._block.component_data_objects(pyo.Constraint, active=True):
            with _naming(constraint):
                self._add_constraint(constraint, *constraint.to_bounded_expression())
        objective, terms = self._objective()
        costs = [(0, self.column(variable), cost) for variable, cost in _linear_terms(terms)]
        products = [
            (self.column(first), self.column(second), factor)
            for (first, second), factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True)
        ]
        lower, upper = np.reshape([self._bounds(leaf) for leaf in self._leaves], (-1, 2)).T
        rows, columns = len(self._rows), len(self._leaves)
        quadratic = _matrix(products, columns, columns)
        names = [leaf.name for leaf in self._leaves]
        labels = dict(zip(names, map(Labeller(self._block), self._leaves), strict=True))
        program = Program(
            names=names,
            sense="maximize" if objective is not None and objective.sense == pyo.maximize else "minimize",
            cost=_matrix(costs, 1, columns).toarray()[0],
            constant=float(terms.constant),
            hessian=quadratic + quadratic.T,
            matrix=_matrix(self._entries, rows, columns),
            row_lower=as_bounds("a constraint's lower side", [row.lower for row in self._rows], rows),
            row_upper=as_bounds("a constraint's upper side", [row.upper for row in self._rows], rows),
            lower=as_bounds("a lower bound", lower, columns),
            upper=as_bounds("an upper bound", upper, columns),
            integer=np.array([_is_integer(leaf) for leaf in self._leaves], dtype=bool),
            labels=labels | {_local_name(leaf, self._block): labels[leaf.name] for leaf in self._linking.values()},
            row_names={row: owner.name for row, owner in enumerate(self.owners) if owner.ctype is pyo.Constraint},
        )
        self._check(program, objective)
        return program

    def _objective(self) -> tuple[Any, Any]:
        objectives = list(self._block.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise ModelError(f"the objectives {objectives[0].name} and {objectives[1].name} are both active; keep one")
        if not objectives:
            return None, generate_standard_repn(0.0)
        with _naming(objectives[0]):
            terms = generate_standard_repn(self._freed(objectives[0].expr), quadratic=True)
        if terms.nonlinear_expr is not None:
            raise _nonlinear(f"the objective {objectives[0].name} is neither linear nor quadratic")
        return objectives[0], terms

    def _add_constraint(self, owner: Any, lower: Any, body: Any, upper: Any) -> None:
        if self._varies(lower):
            self._add_row(owner, 0.0, body - lower, np.inf)
            lower = None
        if self._varies(upper):
            self._add_row(owner, -np.inf, body - upper, 0.0)
            upper = None
        if lower is not None or upper is not None:
            self._add_row(owner, _number(lower, -np.inf), body, _number(upper, np.inf))

    def _add_row(self, owner: Any, lower: float, body: Any, upper: float) -> None:
        terms = generate_standard_repn(self._freed(body), quadratic=False)
        if not terms.is_linear():
            raise _nonlinear(f"the constraint {owner.name} is not linear in the variables, linking ones included")
        if not terms.linear_vars:
            sizes = [abs(variable.value or 0.0) for variable in identify_variables(body) if variable.fixed]
            rounding = _ROUNDING * (abs(terms.constant) + sum(sizes))
            lower, upper = lower - rounding, upper + rounding
        row = len(self._rows)
        self._entries += [(row, self.column(variable), factor) for variable, factor in _linear_terms(terms)]
        self._rows.append(_Row(owner, body, terms.constant, lower - terms.constant, upper - terms.constant))

    def _bounds(self, leaf: Any) -> tuple[float, float]:
        if leaf.ctype is pyo.Param:
            return -np.inf, np.inf
        is_linking = id(leaf) in self._linking
        with _naming(leaf):
            lower, upper = self._declared_bounds(leaf) if is_linking or not leaf.fixed else (-np.inf, np.inf)
        if leaf.fixed:
            self.held[self.column(leaf)] = lower, upper
            return _number(leaf.value, -np.inf), _number(leaf.value, np.inf)
        if lower == upper != 0:  # (0, 0) may well be (0, available)
            self.held[self.column(leaf)] = -np.inf, np.inf
        return lower, upper

    def _declared_bounds(self, variable: Any) -> tuple[float, float]:
        """A bound that holds a linking parameter becomes a row. Pyomo joins it with the domain's by max or min."""
        if not self._replacements:
            return _number(variable.lb, -np.inf), _number(variable.ub, np.inf)
        lower, upper = -np.inf, np.inf
        for side in variable.lower.args if isinstance(variable.lower, MaxExpression) else [variable.lower]:
            if self._varies(side):
                self._add_constraint(variable, side, variable, None)
            else:
                lower = max(lower, _number(side, -np.inf))
        for side in variable.upper.args if isinstance(variable.upper, MinExpression) else [variable.upper]:
            if self._varies(side):
                self._add_constraint(variable, None, variable, side)
            else:
                upper = min(upper, _number(side, np.inf))
        return lower, upper

    def _varies(self, side: Any) -> bool:
        return bool(is_potentially_variable(self._freed(side)))

    def _freed(self, expression: Any) -> Any:
        if not self._replacements or expression is None:
            return expression
        return replace_expressions(expression, self._replacements)

    def _check(self, program: Program, objective: Any) -> None:
        """Pyomo evaluates each row and the objective at one point, and must get what the arrays give."""
        v = trial_point(len(self._leaves))
        free = [
            (leaf, value)
            for leaf, value in zip(self._leaves, v.tolist(), strict=True)
            if id(leaf) in self._linking or not leaf.fixed
        ]
        constants = np.array([row.constant for row in self._rows], dtype=float)
        parts = [(row.owner, row.body) for row in self._rows]
        values, sizes = program.matrix @ v + constants, abs(program.matrix) @ v + np.abs(constants)
        if objective is not None:
            terms = np.r_[program.cost * v, v * (program.hessian @ v) / 2, program.constant]
            parts.append((objective, objective.expr))
            values, sizes = np.r_[values, terms.sum()], np.r_[sizes, np.abs(terms).sum()]
        with _holding(free):
            evaluated = [pyo.value(body, exception=False) for _, body in parts]
        check_agreement("Pyomo", [owner for owner, _ in parts], evaluated, values, sizes)


@contextmanager
def _holding(values: list[tuple[Any, float]]) -> Iterator[None]:
    """Not by `set_value`, which would check the domains and change which variables count as stale."""
    before = [leaf._value for leaf, _ in values]
    try:
        for leaf, value in values:
            leaf._value = value
        yield
    finally:
        for (leaf, _), value in zip(values, before, strict=True):
            leaf._value = value


@contextmanager
def _naming(component: Any) -> Iterator[None]:
    """Pyomo's own errors, as for a parameter with no value, don't say where they arose."""
    try:
        yield
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"{component.name} can't be read: {error}") from error


def _linear_terms(terms: Any) -> Iterator[tuple[Any, float]]:
    return zip(terms.linear_vars, terms.linear_coefs, strict=True)


def _number(expression: Any, if_absent: float) -> float:
    return if_absent if expression is None else float(pyo.value(expression))


def _is_integer(leaf: Any) -> bool:
    if leaf.ctype is pyo.Param or leaf.fixed or leaf.is_continuous():
        return False
    if not leaf.is_integer() or any(end % 1 for end in leaf.domain.bounds() if end is not None):
        raise ModelError(f"the domain of {leaf.name} is neither an interval nor a range of integers")
    return True


def _matrix(entries: list[Entry], rows: int, columns: int) -> Matrix:
    row, column, value = np.reshape(entries, (-1, 3)).T
    matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))), shape=(rows, columns))
    matrix.eliminate_zeros()
    return matrix


def _nonlinear(fault: str) -> ModelError:
    return ModelError(f"{fault}, so the model may not be convex. If it is convex, write it in cvxpy, which proves that")
