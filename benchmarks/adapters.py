"""Solve seeded two-stage models through each adapter, and compare each with the whole model solved at once.

python -m benchmarks.adapters [--count 200] [--first 0] [--packages pyomo pulp …] [--integer] [--whole] [--service]
python -m benchmarks.adapters --duals    the duals that are loaded into each model, beside its package's own
"""

import argparse
import sys
from collections import Counter
from contextlib import nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

import cutplane
from tests.support import loaded_duals
from tests.support.cases import Record, solved
from tests.support.two_stage_models import ALL_WRITERS, case_of, optimum, seeded

# Of the optimum, which a job finds to 1e-6; and of a model's largest dual.
OPTIMUM_ERROR, DUAL_ERROR = 2e-6, 1e-3


def compare_optima(client, package, seed, options):
    two, _, problem, oracle = seeded(package, seed, options.integer, options.whole)
    expected = optimum(two)
    if client:
        job = client.solve(problem, oracle, progress=False)
        assert job.status == "optimal", job.message
        objective, counts = job.objective, {"calls": job.oracle_calls}
        assert abs(objective - expected) <= OPTIMUM_ERROR * max(10, abs(expected)), f"{objective}, not {expected}"
    else:
        record = Record()
        run = solved(case_of(problem, oracle, expected), record=record, max_oracle_calls=2000)
        objective = run.result()["objective"]
        counts = {
            "needed feasibility cuts": any("cuts" in call.reply for call in record.journal),
            "calls": len(record.journal),
            "declined calls": sum(bool(call.declined) for call in record.journal),
        }
    return abs(objective - expected) / max(1, abs(expected)), {"maximised": problem["sense"] == "maximize"} | counts


def compare_duals(client, package, seed, _):
    problem, loaded, own = loaded_duals.compared(client, package, seed)
    error = abs(loaded - own).max() / max(1, abs(own).max())
    assert error <= DUAL_ERROR, f"{loaded}, not {own}"
    return error, {"maximised": problem["sense"] == "maximize", "duals": len(own), "not zero": np.count_nonzero(own)}


def count_mismatches(client, package, options) -> int:
    counts: Counter[str] = Counter()
    worst = 0.0
    for seed in range(options.first, options.first + options.count):
        try:
            error, own = (compare_duals if options.duals else compare_optima)(client, package, seed, options)
        except AssertionError as fault:
            print(f"{package}, seed {seed}: {fault}", flush=True)
            continue
        counts.update({"matched": 1} | {what: int(count) for what, count in own.items()})
        worst = max(worst, error)
    summary = ", ".join(f"{count} {what}" for what, count in counts.items())
    print(f"{package}: {options.count} models: {summary}; the largest relative error is {worst:.1e}", flush=True)
    return options.count - counts["matched"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--packages", nargs="+", choices=ALL_WRITERS)
    parser.add_argument("--integer", action="store_true", help="linear models with integers in the first stage")
    parser.add_argument("--whole", action="store_true", help="one linear model with both stages, for `decompose`")
    parser.add_argument("--service", action="store_true", help="through a temporary service, as duals always are")
    parser.add_argument("--duals", action="store_true")
    options = parser.parse_args()
    packages = options.packages or (loaded_duals.PACKAGES if options.duals else ALL_WRITERS)
    with cutplane.Client.temporary() if options.service or options.duals else nullcontext() as client:
        return int(sum(count_mismatches(client, package, options) for package in packages) > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
