"""Run the property tests' problems by the thousand, and count how they end.

python -m benchmarks.random_problems [--count 3000] [--first 0] [--method auto] [--oracles exact real …]
"""

import argparse
import sys
from collections import Counter

from threadpoolctl import threadpool_limits

from tests.support.block_cases import block_case
from tests.support.cases import judged
from tests.support.integer_cases import integer_case
from tests.support.partial_cases import partial_case
from tests.support.posed_cases import posed_case
from tests.support.random_cases import random_case
from tests.support.rough_cases import rough_case

DRAWS = {
    "exact": random_case,
    "real": rough_case,
    "integer": integer_case,
    "pricing": block_case,
    "posed": posed_case,
    "partial": partial_case,
}


def count_endings(draw, seeds, method) -> Counter[str]:
    endings: Counter[str] = Counter()
    calls = 0
    for seed in seeds:
        case = draw(seed)
        try:
            run = judged(case, method, max_oracle_calls=case.stop.get("max_oracle_calls", 2000))
        except AssertionError as fault:
            print(f"seed {seed}: WRONG: expected {case.optimum}: {fault}")
            endings["wrong"] += 1
            continue
        endings[run.outcome.status] += 1
        calls += run.progress.oracle_calls
        if run.outcome.status in ("stalled", "limit_reached", "failed"):
            ending = f"after {run.progress.oracle_calls} calls: {run.outcome.message}"
            print(f"seed {seed}: expected {case.optimum}; {ending}")
    print(f"{dict(endings)}; {calls / len(seeds):.1f} calls on average")
    return endings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--oracles", nargs="+", choices=DRAWS, default=list(DRAWS))
    options = parser.parse_args()
    wrong = 0
    for oracles in options.oracles:
        print(f"With {oracles} oracles:")
        seeds = range(options.first, options.first + options.count)
        wrong += count_endings(DRAWS[oracles], seeds, options.method)["wrong"]
    return int(wrong > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
