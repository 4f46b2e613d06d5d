"""A mixed-integer linear program on HiGHS. Its bound is the one result in this package that is taken on trust."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from solvers.problem.arrays import Matrix, Vector, or_one, row_sizes, scale_rows
from solvers.subproblems.linear_program import run

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_feasibility_tolerance": 1e-7,
    "mip_improving_solution_save": True,
    "small_matrix_value": 1e-12,
    # The master is solved again and again, and these cost more than they save.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
}
LARGEST_ENTRY = 2.0**13  # of a row. HiGHS's tolerances are absolute, so each row's is brought between 1 and this
DUST = 1e-9  # of a row's largest entry. HiGHS would drop a smaller one, or derive bounds from its rounding error
Status = highspy.HighsModelStatus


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
    nodes: int = 2**31 - 1
    presolve: bool = True


class Solutions(NamedTuple):
    points: list[Vector]  # those below the cutoff that the search met, best first; integral only within a tolerance
    bound: float  # at most the cutoff; −∞ if HiGHS failed


def solve(program: Program, effort: Effort) -> Solutions:
    if (program.lower > program.upper).any():
        return Solutions([], effort.cutoff)
    highs = _loaded(_without_dust(_scaled(program)))
    limits = {"objective_bound": effort.cutoff, "mip_abs_gap": effort.gap, "mip_max_nodes": effort.nodes}
    for name, value in (limits | {"mip_rel_gap": 0.0, "presolve": "on" if effort.presolve else "off"}).items():
        highs.setOptionValue(name, value)
    run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (Status.kInfeasible, Status.kObjectiveBound):
        return Solutions([], effort.cutoff)
    if status not in (Status.kOptimal, Status.kSolutionLimit):
        return solve(program, effort._replace(presolve=False)) if effort.presolve else Solutions([], -np.inf)
    met = [saved.col_value for saved in highs.getSavedMipSolutions()]
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        met.append(highs.getSolution().col_value)
    points = [np.array(z) for z in dict.fromkeys(map(tuple, reversed(met)))]
    return Solutions([z for z in points if program.cost @ z < effort.cutoff], min(info.mip_dual_bound, effort.cutoff))


def _scaled(program: Program) -> Program:
    """By powers of two, so that whole numbers stay exact."""
    sizes = or_one(row_sizes(program.rows))
    factors = 2.0 ** np.round(np.log2(np.clip(sizes, 1.0, LARGEST_ENTRY) / sizes))
    rows = scale_rows(sparse.csr_array(program.rows), factors)
    return program._replace(rows=rows, row_lower=program.row_lower * factors, row_upper=program.row_upper * factors)


def _without_dust(program: Program) -> Program:
    """Each row's sides move out by the most that its dropped entries could add, so no solution is lost."""
    entries = program.rows.tocoo()
    most = abs(entries.data) * np.maximum(abs(program.lower), abs(program.upper))[entries.col]
    sizes = row_sizes(program.rows)[entries.row]
    dust = (abs(entries.data) < DUST * sizes) & (most < 10 * DUST * sizes)
    slack = np.bincount(entries.row[dust], most[dust], entries.shape[0])
    rows = sparse.csr_array((entries.data[~dust], (entries.row[~dust], entries.col[~dust])), shape=entries.shape)
    return program._replace(rows=rows, row_lower=program.row_lower - slack, row_upper=program.row_upper + slack)


def _loaded(program: Program) -> highspy.Highs:
    highs, rows, integer = highspy.Highs(), program.rows, program.integer
    for name, value in OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(program.cost), program.lower, program.upper)
    highs.changeColsCost(len(program.cost), np.arange(len(program.cost)), program.cost)
    highs.changeColsIntegrality(len(integer), integer, np.full(len(integer), highspy.HighsVarType.kInteger))
    highs.addRows(
        rows.shape[0], program.row_lower, program.row_upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    return highs
