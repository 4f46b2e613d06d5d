"""Solve SMPS files of any number of stages through a real service, beside HiGHS on the whole model.

python -m benchmarks.smps_files [--seconds 120] [--sample N] STOCH_FILE[,CORE_FILE,TIME_FILE] …

The job's time runs from the files to the result. That of HiGHS is only its solve, to the same relative gap; for an LP,
it is the better of its simplex and interior point methods.
"""

import argparse
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import cutplane
from benchmarks.attempts import table
from benchmarks.real_sizes import timed
from benchmarks.scenarios import newsvendor
from cutplane import smps
from cutplane.adapters.arrays import sign_of
from cutplane.smps.subproblems import first_stage

GAP = 1e-6  # the service's default


def whole_model(program):
    """The first stage and every subproblem side by side, as a minimisation."""
    core, subs = program._core, list(program._subproblems())
    model, n, m = first_stage(core, program._distribution.certain), core.first_columns, core.first_rows
    sign, weighted = sign_of(model.sense), list(zip(program.probabilities, subs, strict=True))
    first = sparse.csc_array((model.values, (model.rows, model.columns)), (len(model.row_lower), len(model.cost)))
    later = [sparse.vstack([sub.T for sub in subs]), sparse.block_diag([sub.W for sub in subs])]
    matrix = sparse.block_array([[first[:m, :n], None], later], format="csc")
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_ = (
        np.concatenate([getattr(model, name)[:count], *(getattr(sub, name) for sub in subs)])
        for name, count in (("row_lower", m), ("row_upper", m), ("lower", n), ("upper", n))
    )
    first_cost = sign * model.cost[:n] + sum(p * sub.linking_cost for p, sub in weighted)
    lp.col_cost_ = np.concatenate([first_cost, *(p * sub.q for p, sub in weighted)])
    lp.offset_ = sign * model.constant + sum(p * sub.constant for p, sub in weighted)
    flags = [np.zeros(len(sub.q), bool) if sub.integer is None else sub.integer for sub in subs]
    if (integer := np.concatenate([model.integer[:n], *flags])).any():
        lp.integrality_ = [highspy.HighsVarType(int(each)) for each in integer]
    return lp


def by_highs(lp, most_seconds, **options):
    """Its seconds, and its bounds on the minimum."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "time_limit": most_seconds, "mip_rel_gap": GAP, **options}.items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    _, seconds = timed(highs.run)
    info = highs.getInfo()
    if lp.integrality_:
        return seconds, info.mip_dual_bound, info.objective_function_value
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return (seconds, *[info.objective_function_value] * 2) if is_solved else (seconds, -np.inf, np.inf)


def shown(seconds, lower, upper):
    gap = (upper - lower) / max(1, abs(upper)) if np.isfinite(upper) else np.inf
    return f"{seconds:.1f}" + ("" if gap <= 2 * GAP else f", gap {gap:.2%}" if gap < np.inf else ", no result")


def compared(client, files, most_seconds, sample):
    def solve():
        program = smps.read(**dict(zip(["path", "core", "time"], files, strict=False)), sample=sample)
        return program, client.solve(program.problem, program.oracle(), stop={"max_seconds": most_seconds})

    (program, job), seconds = timed(solve)
    lp, sign = whole_model(program), sign_of(program.problem["sense"])
    methods = [{}] if lp.integrality_ else [{"solver": "simplex"}, {"solver": "ipm"}]
    theirs = min(by_highs(lp, most_seconds, **options) for options in methods)
    bounds = [
        -np.inf if job.lower_bound is None else job.lower_bound,
        np.inf if job.upper_bound is None else job.upper_bound,
    ]
    lower, upper = sorted(sign * bound for bound in bounds)
    slack = 10 * GAP * max(1, abs(job.objective or 0))
    assert lower <= theirs[2] + slack and theirs[1] <= upper + slack, (files, lower, upper, theirs)
    sizes = [f"{len(program._core.periods)}", f"{len(program.probabilities):,}", f"{lp.num_col_:,}"]
    result = ["" if job.objective is None else f"{job.objective:.8g}", f"{job.oracle_calls}"]
    return [Path(files[0]).stem, job.status, *sizes, *result, shown(seconds, lower, upper), shown(*theirs)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--seconds", type=float, default=120.0, help="the limit for each solver")
    parser.add_argument("--sample", type=int)
    options = parser.parse_args()
    header = [
        "Problem",
        "Status",
        "Stages",
        "Subproblems",
        "Variables",
        "Objective",
        "Calls",
        "Whole job, s",
        "HiGHS, s",
    ]
    print(table(header, [], text_columns=2))
    with cutplane.Client.temporary() as client:
        client.solve(*newsvendor(1))  # so that the service has started its processes
        for files in options.files:
            print(f"| {' | '.join(compared(client, files.split(','), options.seconds, options.sample))} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
