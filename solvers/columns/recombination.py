"""The best plan that the columns met so far can make: a MIP over their weights. Its bound says nothing of the job."""

import numpy as np
from scipy import sparse

from solvers.columns.best_plan import BestPlan
from solvers.columns.elastic_master import ElasticMaster
from solvers.columns.pool import LOOSE, ColumnPool
from solvers.integer import mixed_integer
from solvers.integer.mixed_integer import Effort, Program
from solvers.problem.arrays import Matrix, Vector

MOST_RAYS = 1e5  # for each member, where an oracle may have none


def recombine(pool: ColumnPool, master: ElasticMaster, best: BestPlan, nodes: int) -> list[Vector]:
    """Weights that beat the best plan, best first. They are whole only within a tolerance."""
    program, constant = pool.program, best.problem.constant
    relaxed = master.relaxed()
    if relaxed and not (relaxed.is_feasible and best.may_improve(relaxed.value + constant)):
        return []
    cutoff = best.cutoff - constant
    kept = np.arange(len(pool))
    if relaxed:  # one copy of a column costs at least its reduced cost more than the LP's optimum
        is_dear = program.cost + relaxed.duals @ program.rows > cutoff - relaxed.value + 1e-7 * abs(relaxed.value)
        kept = np.flatnonzero(~(is_dear & (pool.owners != LOOSE) & pool.is_whole[pool.owners]))
    unit = best.step or abs(program.cost).max(initial=0.0) or 1.0
    program = _with_rows(program, _rays_need_members(pool), -np.inf, 0.0)
    if cutoff < np.inf:
        program = _with_rows(program, sparse.csr_array(program.cost[None]), -np.inf, cutoff)
    program = _with_whole_sums(program._replace(cost=program.cost / unit), pool)
    kept = np.append(kept, np.arange(len(pool), len(program.cost)))
    gap = best.problem.stop.gap_allowed(relaxed.value + constant if relaxed else 0.0) / (10 * unit)
    found = mixed_integer.solve(_only(program, kept), Effort(gap=gap, nodes=nodes)) if len(kept) else None
    return [np.bincount(kept, z, len(program.cost))[: len(pool)] for z in (found.points if found else ())]


def _rays_need_members(pool: ColumnPool) -> Matrix:
    with_rays = np.flatnonzero(pool.has_rays & pool.is_whole & (pool.fewest == 0))
    return sparse.csr_array((pool.owners == with_rays[:, None]) * np.where(pool.is_member, -MOST_RAYS, 1.0))


def _with_whole_sums(program: Program, pool: ColumnPool) -> Program:
    """Where a column is fractional in an integer variable, whole weights are not enough: the sum gets an integer."""
    entries = pool.parts.tocoo()
    fractional = np.unique(entries.row[(entries.data % 1 != 0) & pool.is_integer[entries.row]])
    if not (count := len(fractional)):
        return program
    wider = program._replace(
        cost=np.append(program.cost, np.zeros(count)),
        lower=np.append(program.lower, np.full(count, -np.inf)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        rows=sparse.hstack([program.rows, sparse.csr_array((len(program.row_lower), count))]),
        integer=np.append(program.integer, len(pool) + np.arange(count)),
    )
    return _with_rows(wider, sparse.hstack([pool.parts[fractional], -sparse.eye_array(count)]), 0.0, 0.0)


def _with_rows(program: Program, rows: Matrix, lower: float, upper: float) -> Program:
    return program._replace(
        rows=sparse.vstack([program.rows, rows], format="csr"),
        row_lower=np.append(program.row_lower, np.full(rows.shape[0], lower)),
        row_upper=np.append(program.row_upper, np.full(rows.shape[0], upper)),
    )


def _only(program: Program, kept: Vector) -> Program:
    return program._replace(
        cost=program.cost[kept],
        lower=program.lower[kept],
        upper=program.upper[kept],
        rows=program.rows[:, kept],
        integer=np.flatnonzero(np.isin(kept, program.integer)),
    )
