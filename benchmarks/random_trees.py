"""Solve random trees of three to five stages from SMPS files, through a real service, against HiGHS on the whole model.

python -m benchmarks.random_trees [--count 300] [--first 0] [--integers]

With `--integers`, the first stage is binary and the later ones have integer variables.
"""

import argparse
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import cutplane
from benchmarks.rewritten_models import count_failures
from tests.support.scenario_trees import check_tree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--integers", action="store_true")
    options, statuses = parser.parse_args(), Counter()

    def check(seed):
        with tempfile.TemporaryDirectory() as folder:
            statuses[check_tree(client, seed, Path(folder), options.integers).status] += 1

    with cutplane.Client.temporary() as client:
        seeds = range(options.first, options.first + options.count)
        failures = count_failures((f"seed {seed}", partial(check, seed)) for seed in seeds)
    print(", ".join(f"{count} {status}" for status, count in statuses.items()))
    return failures


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(int(main() > 0))
