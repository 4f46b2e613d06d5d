"""Solve seeded models with integer recourse through the adapters and a service, beside HiGHS on the whole model.

python -m benchmarks.integer_recourse [--count 500] [--first 0] [--gap 0.2]

Every status, streamed bound, plan and scenario's solution is checked. With --gap, subproblems stop at that gap.
"""

import argparse
import sys
from collections import Counter, defaultdict

import numpy as np

import cutplane
from tests.support.recourse_models import Trial, least_cost

COLUMNS = [
    "models",
    "optimal",
    "infeasible",
    "stalled at the optimum",
    "within 1%",
    "further off",
    "with no plan",
    "stalled and infeasible",
    "wrong",
]


def outcome(trial, job) -> str:
    if job.status != "stalled":
        return job.status
    optimum = least_cost(trial.whole)
    if job.x is None:
        return "with no plan" if optimum < np.inf else "stalled and infeasible"
    excess = (trial.whole.sign * job.objective - optimum) / max(1, abs(optimum))
    return "stalled at the optimum" if excess < 1e-5 else "within 1%" if excess < 0.01 else "further off"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--gap", type=float, default=0.0)
    arguments = parser.parse_args()
    options = {"mip_rel_gap": arguments.gap} if arguments.gap else None
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    with cutplane.Client.temporary() as client:
        for seed in range(arguments.first, arguments.first + arguments.count):
            trial = Trial.of(seed, options=options)
            try:
                ending = outcome(trial, trial.solved(client, closes=not arguments.gap, stop={"max_seconds": 120}))
            except AssertionError as fault:
                print(f"seed {seed}, {trial.linking} linking: {fault}", flush=True)
                ending = "wrong"
            if ending in ("further off", "with no plan"):
                print(f"seed {seed}, {trial.linking} linking: {ending}", flush=True)
            counts[trial.linking].update(["models", ending])
    print("| linking |", " | ".join(COLUMNS), "|\n| --- |" + " ---: |" * len(COLUMNS))
    for linking, row in counts.items():
        print(f"| {linking} |", " | ".join(str(row[column]) for column in COLUMNS), "|")
    return int(any(row["wrong"] for row in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
