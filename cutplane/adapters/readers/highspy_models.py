"""Read a `highspy.Highs`."""

from collections.abc import Iterable, Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from cutplane.adapters.arrays import Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program, Reading, Selected, family


def read(highs: Any, items: list[Any]) -> Reading:
    if not isinstance(highs, highspy.Highs):
        raise ModelError(f"expected a highspy.Highs, but got a {type(highs).__name__}; pass it to one with passModel")
    if highs.getNumLinearObjectives():
        raise ModelError("the model has objectives from addLinearObjective; set one objective in their place")
    model = highs.getModel()
    lp = model.lp_
    names = _names(lp)
    program = Program(
        names=names,
        sense="maximize" if lp.sense_ == highspy.ObjSense.kMaximize else "minimize",
        cost=np.array(lp.col_cost_, dtype=float),
        constant=lp.offset_,
        hessian=_hessian(model.hessian_, lp.num_col_),
        matrix=_matrix(lp),
        row_lower=as_bounds("row_lower", lp.row_lower_, lp.num_row_),
        row_upper=as_bounds("row_upper", lp.row_upper_, lp.num_row_),
        lower=as_bounds("lower", lp.col_lower_, lp.num_col_),
        upper=as_bounds("upper", lp.col_upper_, lp.num_col_),
        integer=_integer(lp, names),
        named=any(lp.col_names_),
        row_names={row: name for row, name in enumerate(lp.row_names_) if name},
    )
    groups = [[Selected(column, names[column]) for column in _columns(highs, item, names)] for item in items]
    held = dict.fromkeys(np.flatnonzero(program.lower == program.upper).tolist(), (-np.inf, np.inf))
    return Reading(program, groups, held)


def load(highs: Any, values: Mapping[str, float]) -> int:
    """As the model's solution, which `highs.val` reads."""
    names = _names(highs.getLp())
    current = highs.getSolution().col_value
    if len(current) != len(names):
        current = [0.0] * len(names)
    solution = highspy.HighsSolution()
    solution.col_value = [values.get(name, value) for name, value in zip(names, current, strict=True)]
    highs.setSolution(solution)
    return sum(name in values for name in names)


def takes_duals(_: Any) -> bool:
    return False


def _names(lp: Any) -> list[str]:
    given = dict(enumerate(lp.col_names_))
    return [given.get(column) or f"c{column}" for column in range(lp.num_col_)]


def _matrix(lp: Any) -> Matrix:
    entries = lp.a_matrix_
    layout = sparse.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    return layout((entries.value_, entries.index_, entries.start_), shape=(lp.num_row_, lp.num_col_)).tocsr()


def _hessian(entries: Any, size: int) -> Matrix:
    """HiGHS keeps the lower triangle."""
    if not entries.dim_:
        return sparse.csr_array((size, size))
    triangle = sparse.csc_array((entries.value_, entries.index_, entries.start_), shape=(entries.dim_, entries.dim_))
    triangle.resize(size, size)
    return (triangle + sparse.tril(triangle, -1).T).tocsr()


def _integer(lp: Any, names: list[str]) -> Any:
    types = highspy.HighsVarType
    kinds = lp.integrality_ or [types.kContinuous] * len(names)
    for name, kind in zip(names, kinds, strict=True):
        if kind in (types.kSemiContinuous, types.kSemiInteger):
            raise ModelError(f"{name} is semi-continuous, which is not convex; model it with a binary variable")
    return np.array([kind != types.kContinuous for kind in kinds], dtype=bool)


def _columns(highs: Any, item: Any, names: list[str]) -> list[int]:
    if isinstance(item, highspy.highs_var) and item.highs != highs:
        return _columns(highs, _name_elsewhere(item), names)
    if isinstance(item, str):
        if not (columns := family(names, item)):
            raise ModelError(f"the model has no variable called {item!r}")
        return columns
    if isinstance(item, Iterable):
        parts = item.values() if isinstance(item, Mapping) else item
        return [column for part in parts for column in _columns(highs, part, names)]
    column = item.index if isinstance(item, highspy.highs_var) else item
    if isinstance(column, bool) or not isinstance(column, int | np.integer) or not 0 <= column < len(names):
        raise ModelError(f"{item!r} is not one of the model's {len(names)} variables, or its name or index")
    return [int(column)]


def _name_elsewhere(variable: Any) -> str:
    """Another model's variable stands for its namesake here. Its index would be that of some other variable."""
    status, name = variable.highs.getColName(variable.index)
    if status != highspy.HighsStatus.kOk or not name:
        raise ModelError(f"{variable!r} belongs to another model and has no name; give this model's variable or index")
    return str(name)
