"""Make a `Subproblem` of a model and its linking variables, or refuse and say why."""

from typing import Literal

import numpy as np

from cutplane.adapters.arrays import Array, Indices, Matrix, sign_of, sparse
from cutplane.adapters.copies import Copies, compare
from cutplane.adapters.errors import ModelError, require
from cutplane.adapters.problems import Master
from cutplane.adapters.program import Linked, Program
from cutplane.adapters.subproblem import Subproblem

LinkingCost = Literal["repeated", "extra"] | None

# An eigenvalue this far below zero, beside the largest, is rounding.
_EIGENVALUE_ROUNDING = 1e-10


def second_stage(master: Master, linked: Linked, linking_cost: LinkingCost, copies: Copies | None = None) -> Subproblem:
    """`copies` is from all the scenarios. Without it, this is the only one."""
    program, columns, places = linked
    copies = copies or compare(master, [linked], [1.0])
    own = program.columns_but(columns)
    _check_integers(master, linked, own)
    _check_convex(program)
    _check_not_fixed_by_a_row(master, linked)

    # The model's variables are to_x @ x + to_y @ y.
    to_x = _placement(columns, places, (len(program.names), master.dimension))
    to_y = _placement(own, np.arange(len(own)), (len(program.names), len(own)))
    # A linking variable's bounds become a row.
    lower, upper = program.lower.copy(), program.upper.copy()
    for column in columns[copies.on_trial[places]]:
        lower[column], upper[column] = linked.held[column]
    bounded = columns[np.isfinite(lower[columns]) | np.isfinite(upper[columns])]
    bounds = _placement(np.arange(len(bounded)), bounded, (len(bounded), len(program.names)))
    matrix = sparse().vstack([program.matrix, bounds], format="csr")
    subproblem = Subproblem(
        q=program.cost[own],
        T=matrix @ to_x,
        W=matrix @ to_y,
        row_lower=np.r_[program.row_lower, lower[bounded]],
        row_upper=np.r_[program.row_upper, upper[bounded]],
        lower=program.lower[own],
        upper=program.upper[own],
        sense=program.sense,
        constant=program.constant,
        linking_cost=_linking_cost(master, linked, linking_cost, copies),
        names=[program.names[column] for column in own],
        integer=program.integer[own],
    )
    if not program.is_linear:
        to_both = sparse().hstack([to_x, to_y], format="csr")
        subproblem.hessian = sign_of(program.sense) * (to_both.T @ program.hessian @ to_both).tocsr()
        subproblem.cones = [cone._replace(matrix=cone.matrix @ to_both) for cone in program.cones]
    return subproblem


def _placement(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    return sparse().csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _linking_cost(master: Master, linked: Linked, meaning: LinkingCost, copies: Copies) -> Array:
    """What the model's objective charges for x, beyond what the problem's does."""
    program, columns, places = linked
    cost = np.zeros(master.dimension)
    cost[places] = program.cost[columns]
    if meaning == "extra":
        return cost
    in_both = (cost != 0) & (master.cost != 0)
    if meaning == "repeated":
        in_both &= copies.repeated == 0
    repeated = np.isclose(sign_of(program.sense) * cost, master.cost, rtol=1e-9, atol=0)
    for place in np.flatnonzero(in_both & ~repeated if meaning == "repeated" else in_both)[:1]:
        name = program.names[columns[places == place][0]]
        if meaning == "repeated":
            raise ModelError(f'linking_cost is "repeated", but the cost of {name} differs from that in the problem')
        raise ModelError(
            f"{name} has a cost both here and in the problem's objective, so it would be counted twice. Say "
            'linking_cost="repeated" if it is the same cost, or linking_cost="extra" if both are to be paid'
        )
    if meaning == "repeated":
        cost[places] -= sign_of(program.sense) * copies.repeated[places]
    return np.where(in_both, 0.0, cost)


def _check_integers(master: Master, linked: Linked, own: Indices) -> None:
    program, columns, places = linked
    is_fixed_whole = (program.lower == program.upper) & (program.lower == np.round(program.lower))
    integer = program.integer & ~is_fixed_whole
    for column in () if program.is_linear else own[integer[own]][:1]:
        raise ModelError(
            f"{program.name_of(column)} is an integer variable in a quadratic or conic subproblem, which neither HiGHS "
            "nor Clarabel can solve. Make the subproblem linear, or make that variable continuous, or move it to the "
            "first stage"
        )
    for column in columns[integer[columns] & ~master.integer[places] & ~master.fixed[places]][:1]:
        raise ModelError(
            f"the linking variable {program.names[column]} is integer here, but not in the problem. List it in the "
            "problem's `integer`, or make it continuous here"
        )


def _check_convex(program: Program) -> None:
    """The Hessian is examined one diagonal block at a time, since it is often large and nearly diagonal."""
    if not program.hessian.nnz:
        return
    hessian = sign_of(program.sense) * program.hessian
    _, block_of = require("scipy.sparse.csgraph", "reading a model").connected_components(hessian, directed=False)
    faulty = list(np.flatnonzero(hessian.diagonal() < 0))
    for block in np.flatnonzero(np.bincount(block_of) > 1):
        columns = np.flatnonzero(block_of == block)
        eigenvalues = np.linalg.eigvalsh(hessian[columns][:, columns].toarray())
        if eigenvalues[0] < -_EIGENVALUE_ROUNDING * eigenvalues[-1]:
            faulty.append(columns[0])
    if faulty:
        shape = "convex" if program.sense == "minimize" else "concave"
        raise ModelError(
            f"the objective's quadratic terms in {program.names[faulty[0]]} are not {shape} in all the variables, "
            "linking ones included, so cuts would be wrong"
        )


def _check_not_fixed_by_a_row(master: Master, linked: Linked) -> None:
    """A hand-written loop has the constraint x = trial value, which here would hold the first stage at that value."""
    program, columns, places = linked
    matrix = program.matrix
    fixing = (np.diff(matrix.indptr) == 1) & (program.row_lower == program.row_upper)
    fixed = matrix.indices[matrix.indptr[:-1][fixing]]
    for column in np.intersect1d(fixed, columns[~master.fixed[places]])[:1]:
        raise ModelError(
            f"a constraint fixes the linking variable {program.names[column]}. Remove it, since the adapter sets that "
            "variable itself; or if it is meant, put it in the problem too"
        )
