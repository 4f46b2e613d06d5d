"""How much sooner a job ends with a `quorum`, when most calls take 0.3 s and one in 32 takes 3 s.

python -m benchmarks.stragglers [--quorum 0.75] [--seeds 3]

Each of 32 oracles holds four of a capacity plan's scenarios. All the jobs run at once, since they mostly sleep.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.attempts import table
from benchmarks.two_stage import CapacityPlan
from tests.support.oracles import serving
from tests.support.service import Service

ORACLES, QUICK_SECONDS, SLOW_SECONDS, SLOW_SHARE = 32, 0.3, 3.0, 1 / 32


def uneven(answer, rng):
    def slowly(query):
        time.sleep(SLOW_SECONDS if rng.random() < SLOW_SHARE else QUICK_SECONDS)
        return answer(query)

    return slowly


def solved(service, seed, quorum):
    plan = CapacityPlan(10, 20, 4 * ORACLES, seed)
    shares = np.array_split(np.arange(4 * ORACLES), ORACLES)
    answers = [uneven(plan.recourse(share), np.random.default_rng([seed, k])) for k, share in enumerate(shares)]
    with serving(*answers) as host:
        oracles = [{"kind": "subgradient", "url": url} for url in host.urls]
        job_id = service.submit({"problem": plan.problem, "oracles": oracles, "quorum": quorum})
        job = service.api.get(f"/v1/jobs/{job_id}?wait=300", timeout=None).json()
    assert job["status"] == "optimal", job
    return job["oracle_calls"], job["elapsed_seconds"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quorum", type=float, default=0.75)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    runs = [(seed, quorum) for quorum in (1, options.quorum) for seed in range(options.seeds)]
    with (
        tempfile.TemporaryDirectory() as directory,
        Service(directory) as service,
        ThreadPoolExecutor(len(runs)) as pool,
    ):
        means = np.reshape(list(pool.map(lambda run: solved(service, *run), runs)), (2, -1, 2)).mean(axis=1)
    rows = [
        [f"{quorum:g}", f"{calls:.0f}", f"{seconds:.1f}"]
        for quorum, (calls, seconds) in zip((1, options.quorum), means, strict=True)
    ]
    print(table(["Quorum", "Mean calls", "Mean seconds"], rows))
    print(f"{means[0, 1] / means[1, 1]:.2f} times as fast")


if __name__ == "__main__":
    main()
