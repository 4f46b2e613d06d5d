"""Read a model of any supported package, and write values back to it.

Each package's module has `read`, `load` and `takes_duals`, and `load_duals` if it ever does.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from cutplane.adapters.arrays import EMPTY_ROW_TOLERANCE, Indices
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Linked, Program, Reading, Selected

_PACKAGES = {"highspy", "pyomo", "cvxpy", "pulp", "linopy"}


def package_of(thing: Any) -> str | None:
    """Told from the object's classes, so that no other package is imported."""
    packages = (each.__module__.partition(".")[0] for each in type(thing).__mro__)
    return next((package for package in packages if package in _PACKAGES), None)


def is_one_model(thing: Any) -> bool:
    """A Pyomo model can be iterated too, but only an indexed block holds several."""
    if package_of(thing) == "pyomo":
        return not getattr(thing, "is_indexed", bool)()
    return not isinstance(thing, Iterable)


def is_inner_block(model: Any) -> bool:
    return package_of(model) == "pyomo" and model.parent_block() is not None


def check_independent(blocks: Sequence[tuple[Any, Linked]]) -> None:
    if blocks:
        import_module(f"{__name__}.pyomo_blocks").check_independent(blocks)


def reader_for(model: Any) -> ModuleType:
    if (package := package_of(model)) is None:
        raise ModelError(
            "expected a Pyomo model, a highspy.Highs, a cvxpy.Problem, a pulp.LpProblem or a linopy.Model, but got a "
            f"{type(model).__name__}"
        )
    return import_module(f"{__name__}.{package}_models")


def read(model: Any, variables: Any = None) -> Reading:
    """`variables` is a variable, an indexed variable, the name of either, or a collection of those. None is all."""
    reading: Reading = reader_for(model).read(model, [] if variables is None else _items(variables))
    reading = reading._replace(program=_without_rows_of_constants(reading.program))
    if variables is None:
        named = [Selected(column, name) for column, name in enumerate(reading.program.names) if name]
        return reading._replace(groups=[named])
    seen: set[int] = set()
    for column, name in reading.selected:
        if column in seen:
            raise ModelError(f"the variable {name} is given twice")
        seen.add(column)
    return reading


def nonlinear_part(model: Any, program: Program, columns: Indices) -> str:
    """For a message: a part of the model that is not linear, and holds only these columns."""
    if package_of(model) == "cvxpy":
        return str(reader_for(model).nonlinear_part(model, {program.names[column] for column in columns}))
    column = columns[program.hessian[columns][:, columns].tocoo().row[0]]
    return f"the quadratic cost of {program.names[column]}"


def _without_rows_of_constants(program: Program) -> Program:
    """Those that hold, that is. The others make it infeasible."""
    is_empty = np.diff(program.matrix.indptr) == 0
    holds = is_empty & (program.row_lower <= EMPTY_ROW_TOLERANCE) & (program.row_upper >= -EMPTY_ROW_TOLERANCE)
    lower, upper = np.where(holds, -np.inf, program.row_lower), np.where(holds, np.inf, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper)


def _items(variables: Any) -> list[Any]:
    if isinstance(variables, str) or package_of(variables) or not isinstance(variables, Iterable):
        return [variables]
    return list(variables.values() if isinstance(variables, Mapping) else variables)
