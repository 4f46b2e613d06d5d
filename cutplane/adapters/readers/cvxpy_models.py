"""Read a `cvxpy.Problem`, through the conic form that cvxpy writes for Clarabel.

cvxpy replaces a variable that has attributes, and forgets a parameter once it has its value. So each variable, and each
linking parameter, is first replaced by a plain variable, whose columns can be found afterwards.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.constraints import Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.indicator import indicator
from scipy import sparse

from cutplane.adapters.arrays import Array, Matrix, as_bounds
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import indexed_name
from cutplane.adapters.program import Cone, Program, Reading, Selected
from cutplane.adapters.readers.cvxpy_check import ConicForm, check
from cutplane.adapters.readers.cvxpy_duals import load_duals as load_duals
from cutplane.adapters.readers.cvxpy_duals import row_names

# The entries of a variable with one of these attributes are not independent real numbers.
_STRUCTURES = ("complex", "imag", "symmetric", "diag", "PSD", "NSD", "hermitian", "sparsity")
_SIMPLE_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "bounds", "integer", "boolean")


def read(problem: Any, items: list[Any]) -> Reading:
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"expected a cvxpy.Problem, but got a {type(problem).__name__}")
    linking = [_leaf(problem, item) for item in items]
    for variable in problem.variables():
        if _is_structured(variable) and (variable.attributes["integer"] or variable.attributes["boolean"]):
            raise ModelError(f"{variable.name()} is an integer matrix with a structure; write that as constraints")
    for leaf in (*problem.variables(), *linking):
        for attribute in leaf.attributes.keys() - {*_STRUCTURES, *_SIMPLE_ATTRIBUTES}:
            if leaf.attributes[attribute]:
                raise ModelError(f"the attribute {attribute} of {leaf.name()} can't be read; write it as constraints")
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


def takes_duals(_: Any) -> bool:
    return True


def nonlinear_part(problem: Any, names: set[str]) -> str:
    """The first cone or function that is not linear, and holds only the variables with these names."""
    parts = deque([*problem.constraints, problem.objective.expr])
    while parts:
        part = parts.popleft()
        if isinstance(part, cp.Constraint):
            is_linear = isinstance(part, Equality | Inequality | cp.Zero | cp.NonNeg | cp.NonPos)
        else:
            is_linear = isinstance(part, AffAtom | Leaf)
        if not is_linear:
            linking = [leaf for leaf in part.parameters() if _names(leaf)[0] in names]
            if (leaves := [*part.variables(), *linking]) and all(_names(leaf)[0] in names for leaf in leaves):
                return f"`{part}`"
        parts.extend(each for each in part.args if isinstance(each, cp.Expression))
    return "this model"


def _leaf(problem: Any, item: Any) -> Any:
    """By name, or as it is. Another problem's variable stands for its namesake here, if there is one."""
    if not isinstance(item, str | cp.Variable | cp.Parameter):
        raise ModelError(f"a whole cvxpy Variable or Parameter can link, or its name, but not {item}")
    leaves = [*problem.variables(), *problem.parameters()]
    if not any(leaf is item for leaf in leaves):
        name = item if isinstance(item, str) else item.name()
        namesakes = [leaf for leaf in leaves if leaf.name() == name]
        if len(namesakes) > 1:
            raise ModelError(f"several variables are called {name!r}; give each a name of its own")
        item = next(iter(namesakes), item)
    if isinstance(item, str):
        raise ModelError(f"the model has no variable called {item!r}; name it as in cp.Variable(3, name={item!r})")
    if _is_structured(item):
        raise ModelError(f"{item.name()} can't link, since it is complex or has a structure; use a plain variable")
    return item


def _is_structured(leaf: Any) -> bool:
    return any(leaf.attributes.get(name) for name in _STRUCTURES)


def _names(leaf: Any) -> list[str]:
    return [indexed_name(leaf.name(), index) for index in np.ndindex(leaf.shape)]


def _program(problem: Any, leaves: list[Any]) -> Program:
    """The leaves' entries come first, row by row, and then the variables that cvxpy adds."""
    stand_ins = [cp.Variable(leaf.shape) for leaf in leaves]
    rewritten = _rewritten(problem, leaves, stand_ins)
    data, chain, inverses = _conic_form(problem, rewritten)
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
    # cvxpy writes a FiniteSet with boolean variables of its own.
    boolean |= np.isin(order, data["param_prob"].x.boolean_idx)
    integer |= np.isin(order, data["param_prob"].x.integer_idx)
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
        row_names=row_names(problem, rewritten, chain, data["param_prob"].constraints),
    )
    if isinstance(problem.objective, cp.Maximize):
        negated = {name: -getattr(program, name) for name in ("cost", "constant", "hessian")}
        program = replace(program, sense="maximize", **negated)
    check(problem, leaves, program, ConicForm(rewritten, data, chain, inverses, order))
    return program


def _rewritten(problem: Any, leaves: list[Any], stand_ins: list[Any]) -> Any:
    """A copy with the stand-ins, in which the leaves' signs and bounds are constraints."""
    if not leaves:
        raise ModelError("the model has no plain variable")
    replacements = {id(leaf): _with_sign_of(leaf, each) for leaf, each in zip(leaves, stand_ins, strict=True)}
    parts = [problem.objective, *problem.constraints, *(constraint for leaf in leaves for constraint in leaf.domain)]
    objective, *constraints = copies = [_copied(part, replacements) for part in parts]
    for part, copy in zip(parts, copies, strict=True):
        if not copy.is_dcp():
            raise ModelError(
                f"cvxpy's rules (DCP) can't show that `{part}` is convex in all the variables, linking ones included"
            )
        for leaf in (*copy.variables(), *copy.parameters()):
            if id(leaf) in replacements:
                raise ModelError(
                    f"{leaf.name()} can't vary where `{part}` has it, since cvxpy takes only a constant there. Write "
                    "that part in another way"
                )
            if isinstance(leaf, cp.Parameter) and leaf.value is None:
                raise ModelError(f"the parameter {leaf.name()} has no value; give it one, or list it as linking")
    every_column = cp.sum([0 * cp.sum(each) for each in stand_ins])
    return cp.Problem(type(objective)(objective.expr + every_column), constraints)


def _copied(part: Any, replacements: dict[int, Any]) -> Any:
    """As cvxpy's `tree_copy`, but naming the function that it fails at."""
    if isinstance(part, list):
        return [_copied(each, replacements) for each in part]
    arguments = [_copied(argument, replacements) for argument in part.args]
    if isinstance(part, indicator):
        return indicator(arguments, part.err_tol)
    try:
        return part.copy(arguments, replacements)
    except Exception as error:
        raise _unreadable(part, error) from error


def _conic_form(problem: Any, rewritten: Any) -> Any:
    """If cvxpy fails, find the part that it fails at."""
    try:
        return rewritten.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
    except Exception as error:
        for part, copy in zip(problem.constraints, rewritten.constraints, strict=False):
            try:
                cp.Problem(cp.Minimize(cp.Variable()), [copy]).get_problem_data(cp.CLARABEL, ignore_dpp=True)
            except Exception:
                raise _unreadable(part, error) from error
        raise _unreadable(problem.objective, error) from error


def _unreadable(part: Any, error: Exception) -> ModelError:
    return ModelError(f"the {type(part).__name__} `{part}` can't be read ({error}); write it with other functions")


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
