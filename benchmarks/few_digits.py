"""Run honest oracles that print few digits, and count how they end.

python -m benchmarks.few_digits [--count 500] [--first 0]
"""

import argparse
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from tests.support.printed_cases import FORMATS, ends_within_its_rounding, exact_case


def measured(name, seeds):
    """A row of the table, and the number of jobs that were accused, lost a bound or stalled for another reason."""
    gaps, calls, optimal, wrong = [], [], 0, 0
    for seed in seeds:
        try:
            run, last_place = ends_within_its_rounding(exact_case(seed), FORMATS[name])
        except AssertionError as fault:
            print(f"{name}, seed {seed}: {fault}")
            wrong += 1
            continue
        calls.append(run.progress.oracle_calls)
        optimal += run.outcome.status == "optimal"
        gaps += [] if run.outcome.status == "optimal" else [run.progress.gap / last_place]
    counts = map(str, (optimal, len(gaps), wrong))
    return [name, *counts, f"{np.median(gaps):.1f}", f"{max(gaps):.0f}", f"{np.mean(calls):.1f}"], wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    rows, wrong = zip(*(measured(name, seeds) for name in FORMATS), strict=True)
    print(table(["Format", "Optimal", "Held back", "Wrong", "Median gap, last places", "Largest", "Calls"], list(rows)))
    return int(any(wrong))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
