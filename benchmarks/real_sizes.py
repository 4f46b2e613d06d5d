"""Problems of real size through a real service, beside HiGHS on the whole LP and SCIP's Benders decomposition.

python -m benchmarks.real_sizes [WORD]      # only the problems whose names hold the word

SCIP needs `pip install -e '.[peers]'`. Each solver has one thread, and all must agree on the optimum.
"""

import multiprocessing
import sys
import tempfile
import time
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from benchmarks.two_stage import CapacityPlan
from tests.support.large_cases import assignment_columns, cover_dual, dense_scenarios, sparse_districts
from tests.support.oracles import serving
from tests.support.service import Service

MOST_SECONDS = 60
PROBLEMS = {
    "Capacity plan: 20 plants, 100 scenarios": lambda: CapacityPlan(20, 40, 100),
    "Capacity plan: 50 plants, 1,000 scenarios": lambda: CapacityPlan(50, 100, 1000),
    "Capacity plan: 200 plants, 50 scenarios": lambda: CapacityPlan(200, 300, 50),
    "Dense cuts: 100 variables, 2,000 scenarios": lambda: dense_scenarios(2000, 100),
    "Sparse cuts: 10,000 variables, 10,000 districts": lambda: sparse_districts(10_000, 10_000),
    "Set-cover dual: 1,000 prices, to 1e-3": lambda: cover_dual(1000),
    "Column generation: 20 agents, 400 jobs": lambda: assignment_columns(20, 400),
}


def timed(solve):
    started = time.perf_counter()
    return solve(), time.perf_counter() - started


def by_service(service, family):
    def with_arrays(answer):
        return lambda query: answer(
            query | {name: np.array(query[name]) for name in ("x", "direction") if name in query}
        )

    job = family.case(optimum=0).job(max_seconds=MOST_SECONDS)
    with serving(*(with_arrays(answer) for _, answer in family.oracles)) as host:
        job["oracles"] = [oracle | {"url": url} for oracle, url in zip(job["oracles"], host.urls, strict=True)]
        job_id = service.submit(job)
        return service.api.get(f"/v1/jobs/{job_id}?wait={2 * MOST_SECONDS}", timeout=None).json()


def by_highs(family, method):
    result = linprog(**family.whole, method=method, options={"time_limit": MOST_SECONDS})
    return result.fun if result.success else None


def by_scip(problem):
    """In a process of its own, since SCIP's time limit does not cover reading the scenarios."""
    with multiprocessing.Pool(1) as process, suppress(multiprocessing.TimeoutError):
        return process.apply_async(problem.by_scip).get(MOST_SECONDS)


def compared(service, problem):
    is_two_stage = isinstance(problem, CapacityPlan)
    family = problem.family() if is_two_stage else problem
    job, seconds = timed(lambda: by_service(service, family))
    peers = [timed(lambda method=method: by_highs(family, method)) for method in ("highs-ds", "highs-ipm")]
    peers += [timed(lambda: by_scip(problem))] if is_two_stage and find_spec("pyscipopt") else []
    for optimum, _ in peers:
        if optimum is not None and job["status"] == "optimal":
            slack = 2e-5 * abs(optimum)
            assert job["lower_bound"] - slack <= optimum <= job["upper_bound"] + slack, (job, optimum)
    ours = [f"{job['oracle_calls']:,}", f"{job['solver_seconds']:.1f}", f"{seconds:.1f}"]
    theirs = [f"> {MOST_SECONDS}" if optimum is None else f"{seconds:.1f}" for optimum, seconds in peers]
    return [*(cell if job["status"] == "optimal" else f"> {cell}" for cell in ours), *theirs, *[""] * (3 - len(peers))]


def main(word=""):
    with tempfile.TemporaryDirectory() as directory, Service(directory) as service:
        rows = [[name, *compared(service, make())] for name, make in PROBLEMS.items() if word in name]
    header = [
        "Problem",
        "Calls",
        "Solver, s",
        "Whole job, s",
        "HiGHS simplex, s",
        "HiGHS interior, s",
        "SCIP Benders, s",
    ]
    print(table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
