"""Jobs that would take a whole machine if they were let."""

import numpy as np


def long_lp(url, size=20_000, **fields):
    """Random sparse rows fill a simplex method's factors in, so its first step takes minutes."""
    chance = np.random.default_rng(0)
    rows = [
        {
            "a": {"indices": np.unique(indices).tolist(), "values": values[: len(set(indices))].tolist()},
            "upper": 1,
        }
        for indices, values in zip(chance.integers(size, size=(size, 8)), chance.normal(size=(size, 8)), strict=True)
    ]
    objective = chance.normal(size=size).tolist()
    problem = {"dimension": size, "objective": objective, "lower": -10, "upper": 10, "constraints": rows}
    return {"problem": problem, "oracles": [{"kind": "separation", "url": url}], **fields}


def memory_hog(url):
    """A short request whose solver needs hundreds of megabytes."""
    problem = {"dimension": 1_000_000, "objective": {"indices": [0], "values": [1]}, "lower": -1, "upper": 1}
    return {"problem": problem, "oracles": [{"kind": "separation", "url": url}]}


def accept(query):
    return {"feasible": True}
