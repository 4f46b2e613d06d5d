"""Read a `pulp.LpProblem`. PuLP keeps no order of its variables, so they go by name, with x_2 before x_10."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pulp
from scipy import sparse

from cutplane.adapters.arrays import Matrix, as_bounds, as_matrix, as_vector
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import Label, label, parsed, shared_start, typed
from cutplane.adapters.program import Program, Reading, Selected, family
from cutplane.adapters.readers.agreement import check_agreement, trial_point


def read(model: Any, items: list[Any]) -> Reading:
    known = _variables(model)
    if model.sos1 or model.sos2:
        members = next(iter((model.sos1 or model.sos2).values()))
        raise ModelError(f"the SOS constraint on {', '.join(map(str, members))} can't be read; use binary variables")
    groups = [list(_chosen(known, item)) for item in items]
    # PuLP knows only the variables that a constraint or the objective holds.
    known |= {variable.name: variable for group in groups for variable in group if variable.name not in known}
    variables = [known[name] for name in sorted(known, key=_natural_order)]
    columns = {variable.name: column for column, variable in enumerate(variables)}
    program = _program(model, variables, columns)
    is_held = (program.lower == program.upper) & (program.lower != 0)  # (0, 0) may well be (0, available)
    held = {column: _declared_bounds(variables[column]) for column in np.flatnonzero(is_held).tolist()}
    selected = [[Selected(columns[each.name], each.name) for each in group] for group in groups]
    found_by_name = [group for item, group in zip(items, groups, strict=True) if isinstance(item, str)]
    is_ordered = all(map(_differ_only_in_numbers, found_by_name if items else [variables]))
    return Reading(program, selected, held, is_ordered=is_ordered)


def load(model: Any, values: Mapping[str, float]) -> int:
    loaded = [variable for name, variable in _variables(model).items() if name in values]
    for variable in loaded:
        variable.varValue = float(values[variable.name])
    for constraint in _constraints(model).values():
        excess = constraint.value()
        constraint.slack = None if excess is None else 0.0 - excess
    return len(loaded)


def takes_duals(_: Any) -> bool:
    return True


def load_duals(model: Any, duals: Mapping[str, float]) -> None:
    """As PuLP's default solver gives them."""
    for name, constraint in _constraints(model).items():
        constraint.pi = duals.get(name)


def constraint_names(model: Any, item: Any) -> list[str]:
    if isinstance(item, str):
        names = list(_constraints(model))
        return [names[place] for place in family(names, item)]
    return [name for name, constraint in _constraints(model).items() if constraint is item]


def _variables(model: Any) -> dict[str, Any]:
    """Without the one that PuLP adds for its solvers, which is fixed at 0."""
    if not isinstance(model, pulp.LpProblem):
        raise ModelError(f"expected a pulp.LpProblem, but got a {type(model).__name__}")
    variables = [each for each in model.variables() if each is not model.dummyVar]
    for name, count in Counter(each.name for each in variables).most_common(1):
        if count > 1:
            raise ModelError(f"{count} variables are called {name!r}; give each a name of its own")
    return {each.name: each for each in sorted(variables, key=lambda each: _natural_order(each.name))}


def _constraints(model: Any) -> Mapping[str, Any]:
    """By the names that PuLP gives even to those without one. From 3.3 on, its public mapping warns."""
    constraints: Mapping[str, Any] = model._constraints if hasattr(model, "_constraints") else model.constraints
    return constraints


def _natural_order(name: str) -> list[Any]:
    return [(int(part), part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", name))]


def _differ_only_in_numbers(variables: list[Any]) -> bool:
    return len({re.sub("[0-9]+", "", each.name) for each in variables}) <= 1


def _chosen(known: dict[str, Any], item: Any) -> Iterator[Any]:
    """Another model's variable stands for its namesake here, if there is one."""
    if isinstance(item, pulp.LpVariable):
        yield known.get(item.name, item)
    elif isinstance(item, str):
        names = list(known)
        if not (places := family(names, item)):
            raise ModelError(
                f"the model has no variable called {item!r}. PuLP knows only those in a constraint or the objective; "
                "give any other as the variable itself"
            )
        yield from (known[names[place]] for place in places)
    elif isinstance(item, Iterable) and not isinstance(item, pulp.LpAffineExpression | pulp.LpConstraint):
        for part in item.values() if isinstance(item, Mapping) else item:
            yield from _chosen(known, part)
    else:
        raise ModelError(f"{item!r} is not a PuLP variable, its name, or a list or dict of them")


def _program(model: Any, variables: list[Any], columns: dict[str, int]) -> Program:
    if model.sense not in (pulp.LpMinimize, pulp.LpMaximize):
        raise ModelError(f"the model's sense is {model.sense!r}; make it pulp.LpMinimize or pulp.LpMaximize")
    constraints, size = _constraints(model), len(variables)
    for name, constraint in constraints.items():
        if constraint.sense not in (pulp.LpConstraintLE, pulp.LpConstraintEQ, pulp.LpConstraintGE):
            raise ModelError(f"the constraint {name} has the sense {constraint.sense!r}; write it with <=, == or >=")
    parts = [*constraints.values(), pulp.LpAffineExpression(model.objective)]
    terms = _terms(parts, columns, model.dummyVar)
    constants = as_vector("a constant", [part.constant for part in parts], len(parts))

    v = trial_point(size)
    values = _evaluated(parts, [*variables, *filter(None, [model.dummyVar])], [*v, 0.0])
    sizes = abs(terms) @ v + abs(constants)
    check_agreement("PuLP", [*constraints, "the objective"], values, terms @ v + constants, sizes)

    sides = [(each.getLb(), each.getUb()) for each in constraints.values()]
    row_lower, row_upper = _limits("a constraint's side", sides)
    lower, upper = _limits("a bound", [(each.lowBound, each.upBound) for each in variables])
    return Program(
        names=list(columns),
        sense="maximize" if model.sense == pulp.LpMaximize else "minimize",
        cost=terms[[-1]].toarray()[0],
        constant=float(constants[-1]),
        hessian=sparse.csr_array((size, size)),
        matrix=terms[:-1],
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        integer=np.array([_is_integer(each) for each in variables], bool),
        labels=_labels(columns),
        row_names=dict(enumerate(constraints)),
    )


def _terms(parts: list[Any], columns: dict[str, int], dummy: Any) -> Matrix:
    entries = [
        (row, columns[variable.name], factor)
        for row, part in enumerate(parts)
        for variable, factor in part.items()
        if variable is not dummy
    ]
    rows, places, factors = np.reshape(np.array(entries, float), (-1, 3)).T
    matrix = sparse.csc_array((factors, (rows.astype(int), places.astype(int))), shape=(len(parts), len(columns)))
    return as_matrix("a constraint or the objective", matrix).tocsr()


def _evaluated(parts: list[Any], variables: list[Any], values: list[float]) -> list[float]:
    before = [each.varValue for each in variables]
    try:
        for variable, value in zip(variables, values, strict=False):
            variable.varValue = value
        return [part.value() for part in parts]
    finally:
        for variable, old in zip(variables, before, strict=True):
            variable.varValue = old


def _limits(what: str, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    lower = as_bounds(what, [-np.inf if low is None else low for low, _ in pairs], len(pairs))
    return lower, as_bounds(what, [np.inf if high is None else high for _, high in pairs], len(pairs))


def _declared_bounds(variable: Any) -> tuple[float, float]:
    """Those that `unfixValue` would restore."""
    [lower], [upper] = _limits("a bound", [(variable._lowbound_original, variable._upbound_original)])
    return (lower, upper) if lower < upper else (-np.inf, np.inf)


def _is_integer(variable: Any) -> bool:
    if variable.cat not in (pulp.LpContinuous, pulp.LpInteger):
        raise ModelError(
            f"{variable.name} has the category {variable.cat!r}, which PuLP's solvers ignore; create it with "
            'cat="Continuous", "Integer" or "Binary"'
        )
    return bool(variable.cat == pulp.LpInteger)


def _labels(names: Iterable[str]) -> dict[str, Label]:
    """PuLP keeps only names such as unit_cost_Leeds_2030. What those with one first word share is the variable."""
    families = defaultdict(list)
    for name in names:
        if not parsed(name).index:
            families[name.partition("_")[0]].append(name.split("_"))
    labels = {}
    for members in families.values():
        words = shared_start(members)
        shared = next((place for place, word in enumerate(words) if place and word.isdigit()), len(words))
        is_regular = len(set(map(len, members))) == 1
        for member in members:
            index = member[shared:] if is_regular or len(member) == shared else ["_".join(member[shared:])]
            labels["_".join(member)] = label("_".join(member[:shared]) or "_", typed(index))
    return labels
