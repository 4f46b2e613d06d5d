"""Solve small random models through every adapter, as written and rewritten, against the package's own solve.

python -m benchmarks.rewritten_models [--count 1000] [--first 0] [--every-pair] [--only TEXT]
python -m benchmarks.rewritten_models --what-ifs [--count 200] [--first 0] [--url URL]

A what-if changes a model that a real service has solved, and solves it again with `warm_start`.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial

from threadpoolctl import threadpool_limits

import cutplane
from tests.support.adapter_trials import check_what_if, trials


def count_failures(checks: Iterable[tuple[str, Callable[[], None]]]) -> int:
    count = failures = 0
    for name, check in checks:
        count += 1
        try:
            check()
        except Exception as fault:
            failures += 1
            print(f"{name}: {type(fault).__name__}: {fault}", flush=True)
    print(f"{failures} of {count} failed, in {time.process_time():.0f} processor seconds")
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--every-pair", action="store_true", help="each rewriting alone, through every adapter")
    parser.add_argument("--only", default="", help="the trials whose name has this text")
    parser.add_argument("--what-ifs", action="store_true")
    parser.add_argument("--url", help="the service for what-ifs; by default a temporary one")
    options = parser.parse_args()
    seeds = range(options.first, options.first + (options.count or (200 if options.what_ifs else 1000)))
    if options.what_ifs:
        with cutplane.Client(options.url) if options.url else cutplane.Client.temporary() as client:
            return count_failures((f"seed {seed}", partial(check_what_if, client, seed)) for seed in seeds)
    every = ((seed, trial) for seed in seeds for trial in trials(seed, options.every_pair))
    return count_failures(
        (f"seed {seed}, {trial.name}", trial.check) for seed, trial in every if options.only in trial.name
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(int(main() > 0))
