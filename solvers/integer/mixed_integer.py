"""A mixed-integer linear program on HiGHS. Its bound is the one result in this package that is taken on trust.

So HiGHS gets only data that it is known to handle. Each change on the way relaxes the program, which keeps the bound
valid, and the caller checks each solution against the true problem.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from solvers.problem.arrays import Matrix, Vector, or_one, row_sizes, scale_rows
from solvers.subproblems import highs
from solvers.subproblems.highs import Status

OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_improving_solution_save": True,
    # The master is solved again and again, and these cost more than they save.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,  # no strong branching
}
LARGEST_ENTRY = 2.0**13  # of a row. HiGHS's tolerances are absolute, so each row's is brought between 1 and this
DUST = 1e-9  # of a row's largest entry. HiGHS would drop a smaller one, or derive bounds from its rounding error
HUGE = 1e7  # with bounds much larger, HiGHS's presolve returns wrong optima
MOST_NODES = 1_000_000


class Program(NamedTuple):
    """Minimise cost·z over lower ≤ z ≤ upper and row_lower ≤ rows·z ≤ row_upper, with z[integer] whole numbers."""

    cost: Vector
    lower: Vector
    upper: Vector
    rows: Matrix
    row_lower: Vector
    row_upper: Vector
    integer: Vector


class Effort(NamedTuple):
    """Where the search may stop."""

    cutoff: float = np.inf  # solutions that cost this much are of no interest
    gap: float = 0.0
    nodes: int = MOST_NODES
    presolve: bool = True


class Solutions(NamedTuple):
    points: list[Vector]  # those below the cutoff that the search met, best first; integral only within a tolerance
    bound: float  # at most the cutoff; −∞ if HiGHS failed
    is_complete: bool = True  # whether the search ended before its limits


def solve(program: Program, effort: Effort) -> Solutions:
    """Huge bounds go in as infinite. If the answer needs them after all, they go in without presolve."""
    if (program.lower > program.upper).any():
        return Solutions([], effort.cutoff)
    program = _without_dust(_scaled(program))
    lower, upper = program.lower, program.upper
    loose = program._replace(lower=np.where(lower < -HUGE, -np.inf, lower), upper=np.where(upper > HUGE, np.inf, upper))
    found = _search(loose, effort)
    if found and all(((lower - 1 < z) & (z < upper + 1)).all() for z in found.points[:1]):
        return found
    return _search(program, effort._replace(presolve=False)) or Solutions([], -np.inf)


def _search(program: Program, effort: Effort) -> Solutions | None:
    """None if the program seems unbounded, or defeats HiGHS."""
    limits = {"mip_abs_gap": effort.gap, "mip_max_nodes": effort.nodes}
    mip = highs.new(program.lower, program.upper, OPTIONS | limits | {"presolve": "on" if effort.presolve else "off"})
    count = len(program.integer)
    mip.changeColsIntegrality(count, program.integer, np.full(count, highspy.HighsVarType.kInteger))
    highs.set_cost(mip, program.cost)
    if not highs.add_rows(mip, program.rows, program.row_lower, program.row_upper):
        return None
    status, info = highs.run(mip), mip.getInfo()
    if status == Status.kInfeasible:
        return Solutions([], effort.cutoff)
    if status not in (Status.kOptimal, Status.kSolutionLimit, Status.kTimeLimit):
        return None
    met = [saved.col_value for saved in mip.getSavedMipSolutions()]
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        met.append(mip.getSolution().col_value)
    points = [np.array(z) for z in dict.fromkeys(map(tuple, reversed(met))) if program.cost @ z < effort.cutoff]
    bound = info.mip_dual_bound if count else info.objective_function_value if status == Status.kOptimal else -np.inf
    return Solutions(points, min(bound, effort.cutoff), is_complete=status == Status.kOptimal)


def _scaled(program: Program) -> Program:
    """By powers of two, so that whole numbers stay exact."""
    sizes = or_one(row_sizes(program.rows))
    factors = 2.0 ** np.round(np.log2(np.clip(sizes, 1.0, LARGEST_ENTRY) / sizes))
    rows = scale_rows(sparse.csr_array(program.rows), factors)
    return program._replace(rows=rows, row_lower=program.row_lower * factors, row_upper=program.row_upper * factors)


def _without_dust(program: Program) -> Program:
    """Each row's sides move out by the most that its dropped entries could add, so no solution is lost.

    An entry that is only the rounding of an oracle's sum adds nothing, as in a proof.
    """
    entries = program.rows.tocoo()
    most = abs(entries.data) * np.maximum(abs(program.lower), abs(program.upper))[entries.col]
    sizes = row_sizes(program.rows)[entries.row]
    is_slight = (abs(entries.data) < DUST * sizes) & (most < 10 * DUST * sizes)
    dust = is_slight | (abs(entries.data) <= highs.SMALLEST_ENTRY)
    slack = np.bincount(entries.row[is_slight], most[is_slight], entries.shape[0])
    rows = sparse.csr_array((entries.data[~dust], (entries.row[~dust], entries.col[~dust])), shape=entries.shape)
    return program._replace(rows=rows, row_lower=program.row_lower - slack, row_upper=program.row_upper + slack)
