"""Solve seeded two-stage models through each adapter, and compare each with the whole model solved at once.

python -m benchmarks.adapters [--count 200] [--first 0] [--packages highspy pyomo cvxpy] [--integer]
"""

import argparse
import sys
from collections import Counter

from threadpoolctl import threadpool_limits

from tests.support.cases import Record, solved
from tests.support.two_stage_models import WRITERS, seeded_case


def count_mismatches(package, seeds, integer) -> int:
    counts: Counter[str] = Counter()
    worst = 0.0
    for seed in seeds:
        case, record = seeded_case(package, seed, integer), Record()
        try:
            run = solved(case, record=record, max_oracle_calls=2000)
        except AssertionError as fault:
            print(f"{package}, seed {seed}: expected {case.optimum}: {fault}")
            continue
        counts["matched"] += 1
        counts["maximised"] += case.problem["sense"] == "maximize"
        counts["needed feasibility cuts"] += any("cuts" in call.reply for call in record.journal)
        counts["calls"] += len(record.journal)
        counts["declined calls"] += sum(bool(call.declined) for call in record.journal)
        worst = max(worst, abs(run.result()["objective"] - case.optimum) / max(1, abs(case.optimum)))
    summary = ", ".join(f"{count} {what}" for what, count in counts.items())
    print(f"{package}: {len(seeds)} models: {summary}; the largest relative error is {worst:.1e}")
    return len(seeds) - counts["matched"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--packages", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--integer", action="store_true", help="linear models with integers in the first stage")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    return int(sum(count_mismatches(package, seeds, options.integer) for package in options.packages) > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
