"""Have cvxpy itself evaluate a model at one point, to see that it was read as it is."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import filterfalse
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cutplane.adapters.arrays import Array, Indices
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program
from cutplane.adapters.readers.agreement import trial_point

# Loose, since cvxpy only approximates some functions, and a steep one magnifies the solver's error.
_TOLERANCE = 2e-3
# A solve that is not done by then, or not this accurate, shows nothing either way.
_SECONDS, _RESIDUAL = 2.0, 1e-8


class ConicForm(NamedTuple):
    """What `problem.get_problem_data` returned. The program's column k is its column `order[k]`."""

    problem: Any
    data: dict[str, Any]
    chain: Any
    inverses: list[Any]
    order: Indices


def check(problem: Any, leaves: list[Any], program: Program, form: ConicForm) -> None:
    """The leaves' entries are the program's first columns."""
    sizes = [leaf.size for leaf in leaves]
    v = trial_point(sum(sizes))
    others: Mapping[int, Any] = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if program.cones or len(v) < len(program.names):
            if (solved := _solved_near(v, form)) is None:
                return
            v, others = solved
        entries = np.split(v, np.cumsum(sizes))
        values = {leaf: each.reshape(leaf.shape) for leaf, each in zip(leaves, entries, strict=False)}
        with _holding({each: others[each.id] for each in problem.variables() if each.id in others} | values):
            fault = next(filterfalse(_has_inner_problem, _disagreements(problem, program, v)), None)
    if fault is not None:
        raise ModelError(
            f"`{fault}` can't be read, since cvxpy gives it another value than its conic form has. It may depend on a "
            "linking parameter in a hidden way, as a CallbackParam does; write it with cvxpy's ordinary functions"
        )


def _solved_near(anchor: Array, form: ConicForm) -> tuple[Array, Mapping[int, Any]] | None:
    """The variables that cvxpy adds mean something only at a solution. The term ½‖v − anchor‖² makes one exist."""
    data, own = dict(form.data), form.order[: len(anchor)]
    pull = sparse.csc_array((np.ones(len(own)), (own, own)), shape=(len(form.order),) * 2)
    data["P"], data["c"] = pull + data["P"] if "P" in data else pull, data["c"].copy()
    data["c"][own] -= anchor
    found = form.chain.solve_via_data(form.problem, data, solver_opts={"time_limit": _SECONDS})
    v, duals = np.array(found.x), np.array(found.z)
    residuals = np.r_[data["A"] @ v + found.s - data["b"], data["P"] @ v + data["c"] + duals @ data["A"]]
    if str(found.status) != "Solved" or np.abs(residuals).max() > _RESIDUAL:
        return None
    return v[form.order], form.chain.invert(found, form.inverses).primal_vars


@contextmanager
def _holding(values: Mapping[Any, Any]) -> Iterator[None]:
    before = [leaf._value for leaf in values]
    try:
        for leaf, value in values.items():
            leaf.save_value(value.toarray() if sparse.issparse(value) else value)
        yield
    finally:
        for leaf, value in zip(values, before, strict=True):
            leaf._value = value


def _disagreements(problem: Any, program: Program, v: Array) -> Iterator[Any]:
    terms = np.r_[program.cost * v, v * (program.hessian @ v) / 2, program.constant]
    if abs(_number(lambda: problem.objective.value) - terms.sum()) > _TOLERANCE * (1 + np.abs(terms).sum()):
        yield problem.objective
    # Which rows a constraint became is not known, but some row must be violated by as much as it is.
    activity = program.matrix @ v
    excesses = np.maximum(activity - program.row_upper, program.row_lower - activity)
    known = np.unique(np.r_[0.0, excesses[excesses > 0], np.inf])
    allowed = _TOLERANCE * (1 + (abs(program.matrix) @ np.abs(v)).max(initial=0.0) + np.abs(v).max())
    for constraint in problem.constraints:
        # The solve kept no variable whole, so it did not keep to a FiniteSet either.
        excess = np.nan if isinstance(constraint, cp.FiniteSet) else _number(constraint.violation)
        if not np.isnan(excess) and known[np.searchsorted(known, excess - allowed)] > excess + allowed:
            yield constraint


def _has_inner_problem(part: Any) -> bool:
    """cvxpy evaluates that of `partial_optimize` at its own optimum, which the anchor has drawn our point from."""
    return isinstance(part, cp.Problem) or any(map(_has_inner_problem, part.args))


def _number(evaluate: Any) -> float:
    """The largest entry, or NaN where cvxpy can't tell, as just outside a function's domain."""
    try:
        value = float(np.max(np.real(evaluate())))
    except Exception:
        return np.nan
    return value if np.isfinite(value) else np.nan
