"""Find the rows of the constraints that a user points to."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cutplane.adapters import readers
from cutplane.adapters.arrays import Indices
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program, family


def read_with_rows(model: Any, constraints: Any) -> tuple[Program, list[str], Indices]:
    """The model, its rows' names, and the rows of a constraint, an indexed one, its name, or a collection of those."""
    if readers.package_of(model) == "cvxpy":
        raise ModelError("linking constraints can't be found in a cvxpy model; use adapters.pricing")
    reading = readers.read(model)
    if readers.package_of(model) == "pyomo":
        chosen = {id(each) for item in _items(constraints) for each in _pyomo_constraints(model, item)}
        names = [owner.name if id(owner) in chosen else "" for owner in reading.owners]
        rows = [row for row, owner in enumerate(reading.owners) if id(owner) in chosen]
    elif readers.package_of(model) == "highspy":
        names = list(model.getLp().row_names_)
        rows = [row for item in _items(constraints) for row in _highs_rows(model, item, names)]
    else:
        names = list(reading.program.row_names.values())
        row_of = {name: row for row, name in enumerate(names)}
        rows = [row for item in _items(constraints) for row in _named_rows(model, item, row_of)]
    return reading.program, names, np.unique(np.array(rows, np.intp))


def _items(given: Any) -> Iterator[Any]:
    is_component = readers.package_of(given) == "pyomo" and hasattr(type(given), "ctype")  # a slice is not
    is_component |= readers.package_of(given) in ("pulp", "linopy")
    if isinstance(given, str) or is_component or not isinstance(given, Iterable):
        yield given
    else:
        for part in given.values() if isinstance(given, Mapping) else given:
            yield from _items(part)


def _pyomo_constraints(block: Any, item: Any) -> Iterable[Any]:
    component = block.find_component(item) if isinstance(item, str) else item
    name = getattr(item, "name", item)
    if getattr(getattr(component, "ctype", None), "__name__", None) != "Constraint":
        raise ModelError(f"{name!r} is not one of the model's constraints; give those that link its blocks")
    if component.model() is not block.model():
        raise ModelError(f"the constraint {name} belongs to another model; give this model's, or its name")
    return list(component.values()) if component.is_indexed() else [component]


def _named_rows(model: Any, item: Any, row_of: dict[str, int]) -> list[int]:
    names = readers.reader_for(model).constraint_names(model, item)
    if not (rows := [row_of[name] for name in names if name in row_of]):
        name = getattr(item, "name", None) or item
        raise ModelError(f"{name!r} is not one of the model's constraints; give those that link its blocks")
    return rows


def _highs_rows(highs: Any, item: Any, names: list[str]) -> list[int]:
    if isinstance(item, str):
        if not (rows := [row for row, name in enumerate(names) if name == item] or family(names, item)):
            raise ModelError(f"the model has no constraint called {item!r}")
        return rows
    is_constraint = type(item).__name__ == "highs_cons"
    if is_constraint and item.highs != highs:
        raise ModelError(f"{item!r} belongs to another model; give this model's constraint, or its name or index")
    row, count = item.index if is_constraint else item, highs.getNumRow()
    if isinstance(row, bool) or not isinstance(row, int | np.integer) or not 0 <= row < count:
        raise ModelError(f"{item!r} is not one of the model's {count} constraints, or its name or index")
    return [int(row)]
