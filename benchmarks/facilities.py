"""Facility location by Benders through a real service, beside HiGHS on the whole MIP.

python -m benchmarks.facilities
"""

import tempfile

from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from benchmarks.real_sizes import timed
from cutplane import Client
from cutplane.examples import facilities
from tests.support.facilities import whole_mip
from tests.support.service import Service

MOST_SECONDS = 120
SIZES = [(20, 50), (50, 200), (100, 400)]


def compared(client, sites, customers):
    instance = facilities.random_instance(sites, customers, seed=0)
    example = facilities.from_instance(instance)
    job, seconds = timed(lambda: client.solve(example.problem, *example.oracles, stop={"max_seconds": MOST_SECONDS}))
    whole, whole_seconds = timed(lambda: whole_mip(instance, time_limit=MOST_SECONDS))
    assert job.lower_bound <= whole.fun * (1 + 1e-6) and whole.mip_dual_bound <= job.upper_bound * (1 + 1e-6)
    ours = f"{seconds:.1f}" if job.status == "optimal" else f"> {MOST_SECONDS}, gap {job.gap / job.upper_bound:.2%}"
    theirs = f"{whole_seconds:.1f}" if whole.success else f"> {MOST_SECONDS}, gap {whole.mip_gap:.2%}"
    return [f"{sites} × {customers}", f"{job.oracle_calls}", f"{job.solver_seconds:.1f}", ours, theirs]


def main():
    with tempfile.TemporaryDirectory() as directory, Service(directory) as service, Client(service.url) as client:
        rows = [compared(client, *size) for size in SIZES]
    print(table(["Sites × customers", "Calls", "Solver, s", "Whole job, s", "HiGHS on the whole MIP, s"], rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
