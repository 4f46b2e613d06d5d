"""The processor time that it takes to read and check replies and a request.

python -m benchmarks.parsing
"""

import time

import numpy as np
import orjson

from cutplane.models import JobRequest
from cutplane.protocol.documents import read_json, read_reply
from cutplane.protocol.replies import ReplyChecker

N = 1000


def sparse_rows(count, **side):
    return [{"a": {"indices": [row % 500, 500 + row % 499], "values": [1.5, -2.5]}, **side} for row in range(count)]


def reply_reader(kind, dimension):
    checker, query = ReplyChecker(kind, dimension), {"x": np.zeros(dimension)}
    return lambda body: checker.check(query, read_reply(body))


def cases():
    """Each is a title, a document, its reader and how many times to read it."""
    small = reply_reader("separation", 10)
    yield "one cut in 10 variables", {"feasible": False, "cuts": [{"a": [0.5] * 10, "b": -1.5}]}, small, 10_000
    slope = {"value": 1.5, "subgradient": np.random.default_rng(0).normal(size=10**6).tolist()}
    yield "a subgradient in a million variables", slope, reply_reader("subgradient", 10**6), 3
    large = reply_reader("separation", N)
    yield "a million sparse cuts", {"feasible": False, "cuts": sparse_rows(10**6, b=-1.5)}, large, 1
    last = {"feasible": False, "cuts": sparse_rows(10**6, b=1.5) + sparse_rows(1, b=-1.5)}
    yield "the same, where only the last removes x", last, large, 1
    problem = {"dimension": N, "constraints": sparse_rows(200_000, upper=1.5)}
    job = {"problem": problem, "oracles": [{"kind": "separation", "queue": "unused"}]}
    yield "a request with 200,000 constraints", job, lambda body: JobRequest.model_validate(read_json(body)), 1


def main():
    bodies = [(title, orjson.dumps(document), read, repeats) for title, document, read, repeats in cases()]
    for title, body, read, repeats in bodies:
        started = time.process_time()
        for _ in range(repeats):
            read(body)
        print(f"{title:42} {(time.process_time() - started) / repeats:.3g} s")


if __name__ == "__main__":
    main()
