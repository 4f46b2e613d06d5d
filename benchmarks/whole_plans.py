"""Column generation that ends in a plan, through a real service.

python -m benchmarks.whole_plans cutting [COUNT]    how many random cutting-stock problems end `optimal`
python -m benchmarks.whole_plans highs              bin packing and cutting stock, beside HiGHS on the whole model
python -m benchmarks.whole_plans files FOLDER       each NAME.lp that has a NAME.dec
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from benchmarks.real_sizes import timed
from cutplane import Client, dec, oracle, verify
from tests.support.cutting_cases import bin_packing, cutting_stock
from tests.support.service import Service

HIGHS_SECONDS = 30


def solved(client, problem, *oracles):
    job, seconds = timed(lambda: client.solve(problem, *oracles))
    assert verify(client.certificate(job.id))
    print(job.status, job.objective, f"{job.oracle_calls} calls, {seconds:.1f} s", file=sys.stderr)
    return job, seconds


def cut(client, orders):
    best_pattern = oracle("optimization", copies=int(orders.demands.sum()))(
        lambda direction: orders.best_pattern({"direction": direction})
    )
    job, seconds = solved(client, orders.case(None).problem, best_pattern)
    assert (np.array(job.x[1:]) >= orders.demands).all() and not any(share.weight % 1 for share in job.combination)
    return job, seconds


def cutting(client, count=100):
    jobs, seconds = zip(*(cut(client, cutting_stock(seed)) for seed in range(int(count))), strict=True)
    calls, optimal = [job.oracle_calls for job in jobs], sum(job.status == "optimal" for job in jobs)
    spreads = [f"{np.median(calls):.0f} / {max(calls)}", f"{np.median(seconds):.1f} / {max(seconds):.1f}"]
    row = [f"{count}", f"{optimal}", f"{max(job.gap for job in jobs):g}", *spreads]
    return table(["Problems", "Optimal", "Largest gap", "Calls, median / most", "Seconds, median / most"], [row])


def highs(client):
    instances = {f"Bin packing, {items} items": bin_packing(items, seed=0) for items in (20, 60, 120)}
    instances |= {f"Cutting stock, {len(each.widths)} widths": each for each in map(cutting_stock, range(3))}
    rows = []
    for name, orders in instances.items():
        job, seconds = cut(client, orders)
        whole, whole_seconds = timed(lambda orders=orders: orders.whole_mip(time_limit=HIGHS_SECONDS))
        bound, rolls = np.ceil((whole.mip_dual_bound or 0) - 1e-6), whole.fun or np.inf
        assert job.lower_bound <= rolls + 1e-6 and bound <= job.upper_bound
        ours = [_bounds(job.lower_bound, job.upper_bound), f"{job.oracle_calls}", f"{seconds:.1f}"]
        rows.append([name, *ours, _bounds(bound, rolls), f"{whole_seconds:.1f}"])
    return table(["Problem", "Rolls", "Calls", "Seconds", "HiGHS: rolls", "HiGHS: seconds"], rows)


def files(client, folder):
    rows = []
    for path in sorted(Path(folder).glob("*.dec")):
        problem, blocks = dec.read(path.with_suffix(".lp"), path)
        job, seconds = solved(client, problem, *blocks)
        blocks.plan(job)  # which checks it against the whole model
        ends = [job.status, f"{job.objective:g}", _bounds(job.lower_bound, job.upper_bound)]
        rows.append([path.stem, *ends, f"{job.oracle_calls}", f"{seconds:.1f}"])
    return table(["Model", "Status", "Plan", "Bounds", "Calls", "Seconds"], rows)


def _bounds(lower, upper):
    return f"{upper:g}" if upper - lower < 1e-6 else f"{lower:g} to {upper:g}"


def main(part="cutting", *arguments):
    with tempfile.TemporaryDirectory() as directory, Service(directory) as service, Client(service.url) as client:
        print({"cutting": cutting, "highs": highs, "files": files}[part](client, *arguments))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
