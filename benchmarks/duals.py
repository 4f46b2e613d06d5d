"""The duals of seeded LPs, through a real service, beside those of HiGHS on the whole model.

python -m benchmarks.duals [COUNT]
"""

import sys
from collections import defaultdict

import numpy as np

import cutplane
from benchmarks.attempts import table
from tests.support.dual_cases import dual_case, dual_error
from tests.support.oracles import serving


def main(count=200):
    errors = defaultdict(list)
    with cutplane.Client.temporary() as client:
        for seed in range(int(count)):
            case, expected = dual_case(seed)
            [(settings, answer)] = case.oracles
            with serving(lambda query, answer=answer: answer(_with_arrays(query))) as oracle:
                job = client.solve(case.problem, settings | {"url": oracle.url})
            assert job.status == "optimal", (seed, job)
            errors[settings["kind"]].append(dual_error(case, job.duals, expected))
    rows = [[f"`{kind}`", str(len(own)), f"{np.median(own):.0e}", f"{max(own):.0e}"] for kind, own in errors.items()]
    print(table(["Oracle", "Models", "Median error", "Largest"], rows))


def _with_arrays(query):
    return {name: np.array(query[name]) for name in ("x", "direction") if name in query}


if __name__ == "__main__":
    main(*sys.argv[1:])
