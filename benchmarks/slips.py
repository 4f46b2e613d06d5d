"""How many slips in an oracle are caught, of those that would change the answer by more than 1e-3.

python -m benchmarks.slips [--count 500] [--first 0] [--terms whole|partial]

A slip counts if the job, with its audit off and whatever its checks find ignored, would end at another value or status.
`--terms` takes sums of many terms, from oracles that answer for them all at each call, or for only some.
"""

import argparse
from collections import Counter, defaultdict
from itertools import count
from unittest.mock import patch

from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from solvers.checks.consistency import Consistency
from tests.support.cases import Record, drive
from tests.support.partial_cases import slipped_terms, whole
from tests.support.rough_cases import slipped_case

MOST_CALLS = 500


def run(case, audit):
    return drive(case, case.job(max_oracle_calls=MOST_CALLS) | {"audit": audit}, Record())


def changes_the_answer(case):
    with patch.object(Consistency, "check", return_value=[]):
        unchecked = run(case, audit=False)
    objective = unchecked.result()["objective"]
    return objective is None or abs(objective - case.optimum) > 1e-3 * max(1, abs(case.optimum))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--terms", choices=["whole", "partial"])
    options = parser.parse_args()
    tallies, seeds = defaultdict(Counter), count(options.first)
    while tallies["all"]["slips"] < options.count:
        name, case = (slipped_terms if options.terms else slipped_case)(seed := next(seeds))
        if changes_the_answer(whole(case)):
            case = case if options.terms == "partial" else whole(case)
            audited, unaudited = (run(case, audit).outcome.status for audit in (True, False))
            for row in (name, "all"):
                tallies[row].update(slips=1, audited=audited == "failed", unaudited=unaudited == "failed")
            if audited != "failed":
                print(f"seed {seed}: {name}: ended {audited}")
    rows = [[name, *(str(tally[key]) for key in ("slips", "unaudited", "audited"))] for name, tally in tallies.items()]
    print(table(["Slip", "Jobs", "Caught without the audit", "Caught with it"], [*rows[1:], rows[0]]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
