"""Seeded block MIPs through a real service. Each plan, streamed bound and status is checked against the whole model.

python -m benchmarks.block_mips [COUNT [FIRST_SEED]]
"""

import sys
import tempfile
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.attempts import table
from cutplane import Client
from cutplane.adapters import ModelError
from tests.support.block_mips import TOLERANCE, solved
from tests.support.service import Service


def outcome(job, mip, optimum):
    truth = {np.inf: "Infeasible", -np.inf: "Unbounded"}.get(optimum, "Has an optimum")
    if job.status != "stalled":
        return truth, f"`{job.status}`"
    if job.x is None:
        return truth, "`stalled` with no plan"
    is_best = np.isclose(mip.sign * job.objective, optimum, rtol=TOLERANCE, atol=TOLERANCE)
    return truth, f"`stalled` with {'an optimal' if is_best else 'a worse'} plan"


def main(count=600, first=0):
    outcomes, with_copies, wrong = Counter(), Counter(), []
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service, Client(service.url) as client:
        for seed in range(first, first + count):
            try:
                job, blocks, mip, optimum = solved(client, seed, folder)
            except (AssertionError, ModelError) as error:
                wrong.append(seed)
                print(f"seed {seed}: {error!r}", file=sys.stderr)
                continue
            outcomes[key := outcome(job, mip, optimum)] += 1
            with_copies[key] += any(oracle.copies for oracle in blocks)
    rows = [[*key, str(number), str(with_copies[key])] for key, number in sorted(outcomes.items())]
    print(table(["The whole model", "The job", "Models", "With copies"], rows))
    print(f"Wrong: {len(wrong)} of {count} {wrong or ''}")
    return bool(wrong)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*map(int, sys.argv[1:])))
