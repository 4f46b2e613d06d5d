"""Read a `cvxpy.Problem`, through the conic form that cvxpy writes for Clarabel.

cvxpy replaces a variable that has attributes, and forgets a parameter once it has its value. So each variable, and each
linking parameter, is first replaced by a plain variable, whose columns can be found afterwards.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from scipy import sparse

from cutplane.adapters.arrays import Array, Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Cone, Program, Reading, Selected

# The entries of a variable with one of these attributes are not independent real numbers.
_STRUCTURES = ("complex", "imag", "symmetric", "diag", "PSD", "NSD", "hermitian", "sparsity")


def read(problem: Any, items: list[Any]) -> Reading:
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"expected a cvxpy.Problem, but got a {type(problem).__name__}")
    linking = [_leaf(problem, item) for item in items]
    for variable in problem.variables():
        if _is_structured(variable) and (variable.attributes["integer"] or variable.attributes["boolean"]):
            raise ModelError(f"{variable.name()} is an integer matrix with a structure; write that as constraints")
    plain = [variable for variable in problem.variables() if not _is_structured(variable)]
    leaves = list({leaf.id: leaf for leaf in (*plain, *linking)}.values())
    program = _program(problem, leaves)
    starts = dict(zip((leaf.id for leaf in leaves), np.cumsum([0, *(leaf.size for leaf in leaves)]), strict=False))
    groups = [
        [Selected(int(starts[leaf.id]) + place, name) for place, name in enumerate(_names(leaf))] for leaf in linking
    ]
    return Reading(program, groups)


def load(problem: Any, values: Mapping[str, float]) -> int:
    loaded = 0
    counts = Counter(variable.name() for variable in problem.variables())
    for variable in problem.variables():
        names = _names(variable)
        if all(name in values for name in names):
            if counts[variable.name()] > 1:
                raise ModelError(f"several variables are called {variable.name()!r}; give each a name of its own")
            variable.save_value(np.reshape([values[name] for name in names], variable.shape))
            loaded += variable.size
    return loaded


def _leaf(problem: Any, item: Any) -> Any:
    """By name, or as it is. Another problem's variable stands for its namesake here, if there is one."""
    if not isinstance(item, str | cp.Variable | cp.Parameter):
        raise ModelError(f"a whole cvxpy Variable or Parameter can link, or its name, but not {item}")
    leaves = [*problem.variables(), *problem.parameters()]
    if not any(leaf is item for leaf in leaves):
        name = item if isinstance(item, str) else item.name()
        item = next((leaf for leaf in leaves if leaf.name() == name), item)
    if isinstance(item, str):
        raise ModelError(f"the model has no variable called {item!r}; name it as in cp.Variable(3, name={item!r})")
    if _is_structured(item):
        raise ModelError(f"{item.name()} can't link, since it is complex or has a structure; use a plain variable")
    return item


def _is_structured(leaf: Any) -> bool:
    return any(leaf.attributes.get(name) for name in _STRUCTURES)


def _names(leaf: Any) -> list[str]:
    if not leaf.shape:
        return [leaf.name()]
    return [f"{leaf.name()}[{','.join(map(str, index))}]" for index in np.ndindex(leaf.shape)]


def _program(problem: Any, leaves: list[Any]) -> Program:
    """The leaves' entries come first, row by row, and then the variables that cvxpy adds."""
    stand_ins = [cp.Variable(leaf.shape) for leaf in leaves]
    data, _, inverses = _rewritten(problem, leaves, stand_ins).get_problem_data(cp.CLARABEL, ignore_dpp=True)
    cost, dims = data["c"], data["dims"]
    starts = data["param_prob"].var_id_to_col
    own = np.concatenate(
        [starts[each.id] + np.arange(each.size).reshape(each.shape, order="F").ravel() for each in stand_ins]
    )
    order = np.r_[own, np.setdiff1d(np.arange(len(cost)), own)]
    added = len(order) - len(own)
    matrix = _by_rows(data["A"])[:, order]
    linear = dims.zero + dims.nonneg
    row_upper = as_bounds("a constraint's side", data["b"][:linear], linear)
    boolean = np.concatenate([*(_marked(leaf, "boolean") for leaf in leaves), np.zeros(added, bool)])
    integer = np.concatenate([*(_marked(leaf, "integer") for leaf in leaves), np.zeros(added, bool)])
    program = Program(
        names=[name for leaf in leaves for name in _names(leaf)] + [""] * added,
        sense="minimize",
        cost=cost[order],
        constant=float(inverses[-1]["offset"]),
        hessian=_by_rows(data.get("P", (len(cost), len(cost))))[order][:, order],
        matrix=matrix[:linear],
        row_lower=np.where(np.arange(linear) < dims.zero, row_upper, -np.inf),
        row_upper=row_upper,
        lower=np.where(boolean, 0.0, -np.inf),
        upper=np.where(boolean, 1.0, np.inf),
        integer=boolean | integer,
        cones=list(_cones(dims, matrix[linear:], data["b"][linear:])),
    )
    if isinstance(problem.objective, cp.Minimize):
        return program
    return replace(program, sense="maximize", cost=-program.cost, constant=-program.constant, hessian=-program.hessian)


def _rewritten(problem: Any, leaves: list[Any], stand_ins: list[Any]) -> Any:
    """A copy with the stand-ins, in which the leaves' signs and bounds are constraints."""
    if not leaves:
        raise ModelError("the model has no plain variable")
    replacements = {id(leaf): _with_sign_of(leaf, each) for leaf, each in zip(leaves, stand_ins, strict=True)}
    constraints = [*problem.constraints, *(constraint for leaf in leaves for constraint in leaf.domain)]
    objective = problem.objective.tree_copy(replacements)
    every_column = cp.sum([0 * cp.sum(each) for each in stand_ins])
    rewritten = cp.Problem(
        type(objective)(objective.expr + every_column), [each.tree_copy(replacements) for each in constraints]
    )
    if not rewritten.is_dcp():
        pairs = zip([problem.objective, *constraints], [rewritten.objective, *rewritten.constraints], strict=True)
        fault = next(original for original, copy in pairs if not copy.is_dcp())
        raise ModelError(
            f"cvxpy's rules (DCP) can't show that `{fault}` is convex in all the variables, linking ones included"
        )
    for parameter in rewritten.parameters():
        if parameter.value is None:
            raise ModelError(f"the parameter {parameter.name()} has no value; give it one, or list it as linking")
    return rewritten


def _with_sign_of(leaf: Any, stand_in: Any) -> Any:
    """cvxpy's proof of convexity may rest on the sign."""
    if leaf.is_nonneg():
        return nonneg_wrap(stand_in)
    return nonpos_wrap(stand_in) if leaf.is_nonpos() else stand_in


def _marked(leaf: Any, attribute: str) -> Any:
    """Which entries are "integer", or "boolean"."""
    marked = np.zeros(leaf.shape or 1, bool)
    if leaf.attributes[attribute]:
        marked[tuple(getattr(leaf, f"{attribute}_idx"))] = True
    return marked.ravel()


def _by_rows(entries: Any) -> Matrix:
    matrix = sparse.csr_array(entries)
    matrix.eliminate_zeros()
    return matrix


def _cones(dims: Any, matrix: Matrix, side: Array) -> Iterator[Cone]:
    """In the order in which cvxpy writes their rows."""
    shapes: list[tuple[str, tuple[Any, ...], int]] = [
        *(("SecondOrderConeT", (size,), size) for size in dims.soc),
        *(("PSDTriangleConeT", (size,), size * (size + 1) // 2) for size in dims.psd),
        *[("ExponentialConeT", (), 3)] * dims.exp,
        *(("PowerConeT", (power,), 3) for power in dims.p3d),
        *(("GenPowerConeT", (powers, 1), len(powers) + 1) for powers in dims.pnd),
    ]
    start = 0
    for cone_type, arguments, size in shapes:
        yield Cone(cone_type, arguments, matrix[start : start + size], side[start : start + size])
        start += size
    if start != len(side):
        raise ModelError("the model has a kind of cone that the adapter does not know")
