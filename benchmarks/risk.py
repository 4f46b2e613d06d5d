"""Through a real service: CVaR beside the whole model in HiGHS, and how often 95% intervals hold the truth.

python -m benchmarks.risk [COUNT] [REPLICATIONS]
"""

import sys

import numpy as np

import cutplane
from benchmarks.attempts import table
from cutplane import adapters
from tests.support.risk_cases import Newsvendor, risk_case


def main(count=200, replications=3):
    seeds = range(int(count))
    with cutplane.Client.temporary() as client:
        errors = [_cvar_error(client, seed) for seed in seeds]
        matches = sum(error <= 1e-5 for error in errors)
        print(table(["CVaR models", "Match", "Largest error"], [[str(count), str(matches), f"{max(errors):.0e}"]]))
        covered = np.sum([_trial(client, seed, int(replications)) for seed in seeds], axis=0)
        print(table(["Trials", "Cost covered", "Optimum covered", "Gap holds"], [[str(count), *map(str, covered)]]))
    if matches < len(seeds) or covered.min() < 0.9 * len(seeds):
        sys.exit("a target was missed")


def _cvar_error(client, seed):
    problem, oracle, optimum = risk_case(seed)
    job = client.solve(problem, oracle, progress=False)
    assert job.status == "optimal", (seed, job)
    return max(abs(each - optimum) for each in (job.lower_bound, job.upper_bound)) / max(1, abs(optimum))


def _trial(client, seed, replications):
    case = Newsvendor.seeded(seed)
    demands = np.random.default_rng(seed).exponential(case.mean, case.size)
    stock = np.quantile(demands, 1 - 1 / case.price, method="inverted_cdf")  # the best plan for this sample
    found = adapters.intervals(client, case.problem, case.draw, [stock], replications=replications, seed=seed)
    return case.covered(stock, found)


if __name__ == "__main__":
    main(*sys.argv[1:])
