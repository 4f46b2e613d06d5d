"""A job for testing the service around it: its optimum has a closed form, and no method finds it in a few calls."""

import threading
from collections import Counter
from itertools import pairwise

import numpy as np

from tests.support.service import PATIENCE

CENTER = np.array([0.3, -0.2, 0.1, 0.4, -0.5])
AXES = np.array([1.0, 0.5, 0.2, 0.8, 0.3])
OBJECTIVE = np.array([1.0, -2.0, 3.0, 0.5, 1.5])
OPTIMUM = OBJECTIVE @ CENTER + np.linalg.norm(AXES * OBJECTIVE)
PROBLEM = {"dimension": 5, "sense": "maximize", "objective": OBJECTIVE.tolist(), "lower": -2, "upper": 2}
BOX = {"dimension": 4, "lower": -1, "upper": 1}


def egg(query):
    """Separation for the ellipsoid with that centre and those semi-axes."""
    scaled = (np.array(query["x"]) - CENTER) / AXES
    if (norm := np.linalg.norm(scaled)) <= 1:
        return {"feasible": True}
    normal = scaled / norm / AXES
    return {"feasible": False, "cuts": [{"a": normal, "b": 1 + normal @ CENTER}]}


def egg_job(url, oracle=(), **fields):
    """`oracle` adds to the oracle's fields, and keywords to the job's."""
    return {"problem": PROBLEM, "oracles": [{"kind": "separation", "url": url, **dict(oracle)}], **fields}


def two_bowls(urls):
    halves = ([0, 1], [2, 3])
    oracles = [{"kind": "subgradient", "url": url, "variables": half} for url, half in zip(urls, halves, strict=True)]
    return {"problem": BOX, "oracles": oracles}


def journalled(service, job_id):
    return [call["call"] for call in service.api.get(f"/v1/jobs/{job_id}/calls?limit=10000").json()["calls"]]


class Gate:
    """A handler that keeps the given calls waiting, each until it is opened."""

    def __init__(self, *calls, handler=egg):
        self._handler = handler
        self._opened = {call: threading.Event() for call in calls}

    def __call__(self, query):
        if query["call"] in self._opened:
            self._opened[query["call"]].wait(PATIENCE)
        return self._handler(query)

    def open(self, *calls):
        for call in calls or self._opened:
            self._opened[call].set()


def repeats(oracle):
    """The calls that the oracle was asked more than once. A repeat must be the very same query."""
    first = {}
    for query in oracle.queries:
        assert first.setdefault((query["job_id"], query["call"]), query) == query
    counts = Counter((query["job_id"], query["call"]) for query in oracle.queries)
    return sorted(call for (_, call), count in counts.items() if count > 1)


def assert_solved(job, optimum=OPTIMUM):
    assert job["status"] == "optimal", job
    assert job["lower_bound"] - 1e-9 <= optimum <= job["upper_bound"] + 1e-9
    assert abs(job["objective"] - optimum) <= 2e-6 * max(1, abs(optimum))


def assert_sound(events, optimum=OPTIMUM):
    """A whole stream has no gap or repeat, and its bounds hold the optimum and never loosen."""
    assert [event_id for event_id, _, _ in events] == list(range(1, len(events) + 1))
    bounds = [data for _, kind, data in events if kind == "bounds"]
    for side, sign in (("lower_bound", 1), ("upper_bound", -1)):
        values = [-np.inf if data[side] is None else sign * data[side] for data in bounds]
        assert all(earlier <= later for earlier, later in pairwise(values))
        assert max(values, default=-np.inf) <= sign * optimum + 1e-9
    for count in ("oracle_calls", "elapsed_seconds"):
        assert all(earlier[count] <= later[count] for earlier, later in pairwise(bounds))


def statuses(events):
    return [data["status"] for _, kind, data in events if kind == "status"]
