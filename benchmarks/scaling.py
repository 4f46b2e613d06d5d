"""How the solver's time and memory grow with a job's length and size. Each case runs in a process of its own.

python -m benchmarks.scaling [long] [growth]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

from cutplane.examples import nonsmooth, subtour
from cutplane.examples.example import Example
from solvers import Call, Run
from tests.support.cases import plain
from tests.support.large_cases import dense_scenarios, sparse_districts


def timed(job, answer, journal=None):
    """The finished run, and the solver's processor seconds before each round of calls."""
    run, seconds = Run(job, clock=time.process_time), []
    while True:
        run.pace(oracle_seconds=0.0, solver_seconds=sum(seconds))
        started = time.process_time()
        queries = run.ask()
        seconds.append(time.process_time() - started)
        if not queries:
            return run, np.array(seconds)
        for query in queries:
            run.tell(query.number, reply := answer(query))
            if journal is not None:
                journal.append(orjson.dumps(plain([query.number, query.oracle, query.fields, reply])))


def eigenvalue(dimension, order=60):
    """The largest eigenvalue of an affine family of matrices, on which Kelley's method needs many calls."""
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(dimension + 1, order, order))
    matrices += matrices.transpose(0, 2, 1)

    def f(x):
        values, vectors = np.linalg.eigh(np.tensordot(np.append(x, 1), matrices, 1))
        return values[-1], matrices[:-1] @ vectors[:, -1] @ vectors[:, -1]

    return nonsmooth.from_function("eigenvalue", f, np.zeros(dimension), 1)


def long_job(method):
    stop = {"absolute_gap": 1e-9, "relative_gap": 0, "max_oracle_calls": 10_000}
    example, journal = replace(eigenvalue(100), method=method, stop=stop), []
    run, seconds = timed(example.job(), lambda query: example.oracles[0].answer(query.fields), journal)
    started = time.process_time()
    calls = (Call(*orjson.loads(entry)) for entry in journal)
    Run(example.job() | {"stop": stop | {"max_oracle_calls": 20_000}}, calls, plain(run.snapshot())).ask()
    resuming = time.process_time() - started
    early, late = 1e3 * seconds[750:1250].mean(), 1e3 * seconds[-500:].mean()
    return (
        f"{method}: {run.outcome.status}; {early:.1f} ms a call near call 1,000 and {late:.1f} ms near call "
        f"{len(journal):,} ({late / early:.2f}x); resuming takes {resuming:.2f} s of {seconds.sum():.0f} s "
        f"(1/{seconds.sum() / resuming:.0f})"
    )


def sized_job(name, make):
    problem = make()
    if isinstance(problem, Example):
        run, seconds = timed(problem.job(), lambda query: problem.oracles[0].answer(query.fields))
    else:
        case = problem.case(optimum=0)
        run, seconds = timed(case.job(), case.answer)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    assert run.outcome.status == "optimal", run.outcome
    return f"| {name} | {run.progress.iteration} | {seconds.sum():.1f} | {seconds.mean():.3f} | {megabytes:.0f} |"


def growing(name, make, sizes=(100, 1000, 10_000)):
    return [(sized_job, name.format(f"{size:,}"), partial(make, size)) for size in sizes]


def few_scenarios(variables):
    return dense_scenarios(20, variables)


def one_district_a_variable(size):
    return sparse_districts(size, size)


def one_oracle_a_district(size):
    return sparse_districts(size, 1000, oracles=size)


PARTS = {
    "long": [(long_job, "kelley")],
    "growth": [
        *growing("Dense cuts: {} scenarios, 100 variables", partial(dense_scenarios, variables=100)),
        *growing("The same, asked for in parts: {} scenarios", partial(dense_scenarios, variables=100, in_parts=True)),
        *growing("Dense cuts: 20 scenarios, {} variables", few_scenarios),
        *growing("Sparse cuts: {} districts, and as many variables", one_district_a_variable),
        *growing("Sparse cuts: {} oracles, 1,000 variables", one_oracle_a_district, (250, 1000)),
        *growing("Subtour LP: {} cities, 20 cuts a call", subtour.generate, (200,)),
    ],
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        for measure, *arguments in PARTS[part]:
            with ProcessPoolExecutor(1, initializer=threadpool_limits, initargs=(1,)) as process:
                print(process.submit(measure, *arguments).result(), flush=True)
