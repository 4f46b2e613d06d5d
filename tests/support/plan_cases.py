"""Seeded problems for column generation with copies and whole plans, with optima from HiGHS on other formulations."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.cases import Case

COPIES = (1, 1, 3, {"upper": 4}, {"lower": 1, "upper": 3}, {"lower": 0}, {"lower": 2}, {"upper": 10**9})


def limits(copies):
    return (copies.get("lower", 0), copies.get("upper", np.inf)) if isinstance(copies, dict) else (copies, copies)


class Listed:
    """A set whose members are listed. An inexact pricer is exact only at every third call."""

    def __init__(self, members, manner="exact"):
        self.members, self.manner, self.calls = np.array(members, float), manner, 0

    def __call__(self, query):
        self.calls += 1
        scores = self.members @ query["direction"]
        best, *others = ({"point": self.members[k], "tag": int(k)} for k in np.argsort(-scores, kind="stable")[:3])
        if self.manner == "points":
            return best | {"points": others}
        if self.manner == "exact" or self.calls % 3 == 0 or not others:
            return best
        return others[0] | {"bound": scores.max() + 0.01 * abs(scores).max() if self.manner == "gap" else None}


def listed_case(seed, integer=True):
    """Small blocks and variables in no block, under rows of every sense. The reference has a weight for each member."""
    rng = np.random.default_rng([25, seed])
    blocks = [_random_block(rng) for _ in range(rng.integers(1, 5))]
    copies = [COPIES[rng.integers(len(COPIES))] for _ in blocks]
    loose = int(rng.choice([0, 0, 1, 3]))
    spread = block_diag(*(block.members.T for block in blocks), np.eye(loose))  # from the weights to x
    n, sizes = len(spread), [len(block.members) for block in blocks]
    counts = np.c_[block_diag(*map(np.ones, sizes)), np.zeros((len(blocks), loose))]
    used = [
        rng.multinomial(np.clip(2, *limits(k)), np.ones(size) / size) for k, size in zip(copies, sizes, strict=True)
    ]
    inside = spread @ np.concatenate([*used, rng.integers(0, 4, loose)])

    rows = rng.integers(-1, 4, (rng.choice([1, 2, 4, 11]), n)) * (rng.random(n) < 0.8)
    senses = rng.choice(["<=", ">=", "=="], len(rows), p=[0.45, 0.45, 0.1])
    sides = rows @ inside + (rng.random() < 0.2) * rng.integers(-9, 9, len(rows))
    room = rng.integers(0, 6, len(rows)) / 2
    row_lower = np.where(senses == "<=", -np.inf, sides - room * (senses == ">="))
    row_upper = np.where(senses == ">=", np.inf, sides + room * (senses == "<="))
    lower, upper = np.full(n, rng.choice([0.0, -np.inf])), np.full(n, rng.choice([9.0, 9.0, 40.0]))
    lower[n - loose :] = -2
    cost = rng.integers(-9, 10, n) * rng.choice([1, 1, 0.25, 1000]) if rng.random() < 0.7 else rng.normal(size=n)
    whole = np.append(
        np.repeat(rng.random(len(blocks)) < 0.85, [b.members.shape[1] for b in blocks]), rng.random(loose) < 0.5
    )
    whole[0] |= not whole.any()
    variables = np.split(np.arange(n - loose), np.cumsum([block.members.shape[1] for block in blocks])[:-1])
    weights_whole = np.append(np.repeat([whole[own].any() for own in variables], sizes), whole[n - loose :])

    reference = milp(
        cost @ spread,
        constraints=[
            LinearConstraint(rows @ spread, row_lower, row_upper),
            LinearConstraint(spread, lower, upper),
            LinearConstraint(counts, *np.array(list(map(limits, copies))).T),
        ],
        bounds=Bounds(np.append(np.zeros(sum(sizes)), np.full(loose, -2))),
        integrality=weights_whole * integer,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    sign, constant = rng.choice([1, -1]), rng.choice([0, 0.3])
    problem = {
        "dimension": n,
        "sense": "minimize" if sign > 0 else "maximize",
        "objective": sign * cost,
        "constant": constant,
        "lower": lower,
        "upper": upper,
        "constraints": [
            {"a": a, "lower": lo, "upper": hi} for a, lo, hi in zip(rows, row_lower, row_upper, strict=True)
        ],
        "integer": np.flatnonzero(whole) if integer else None,
    }
    oracles = [
        ({"kind": "optimization", "variables": own, "copies": k}, block)
        for block, own, k in zip(blocks, variables, copies, strict=True)
    ]
    return Case(problem, oracles, sign * reference.fun + constant if reference.success else "infeasible", slack=2e-6)


def _random_block(rng):
    size = rng.integers(1, 5)
    grid, weights = np.array(list(product(range(rng.choice([2, 2, 4])), repeat=size))), rng.integers(1, 9, size)
    members = grid[grid @ weights <= max(weights.max(), 0.6 * (grid @ weights).max())]
    return Listed(members[int(rng.random() < 0.3) :], rng.choice(["exact", "exact", "points", "gap", "heuristic"]))


def one_block(members, optimum, copies=1, **problem):
    oracle = {"kind": "optimization", "copies": copies, "variables": list(range(len(members[0])))}, Listed(members)
    return Case({"dimension": len(problem["objective"]), "integer": True} | problem, [oracle], optimum)


def triangle(costs, optimum):
    """Cover three elements with sets of two. Half of each set will do, but a plan takes two whole ones."""
    rows = [{"a": a, "lower": 1} for a in 1 - np.eye(3)]
    return one_block(np.eye(3), optimum, {"lower": 0}, objective=costs, constraints=rows)


def assert_is_plan(job, result, record):
    """`combination` sums to x, in the numbers that `copies` and `integer` allow, and x satisfies the constraints."""
    problem, x = job["problem"], result["x"]
    whole = np.arange(len(x))[slice(None) if problem.get("integer") is True else problem.get("integer") or []]
    assert (x[whole] == np.round(x[whole])).all()
    for index, settings in enumerate(job["oracles"]):
        own, total, count = np.arange(len(x))[settings.get("variables", slice(None))], 0.0, 0.0
        is_whole = np.isin(own, whole).any()
        for share in (share for share in result.get("combination", ()) if share["oracle"] == str(index)):
            calls = record.inherited if share.get("inherited") else sorted(record.journal)
            reply = calls[share["call"] - 1].reply
            entry = [reply, *reply.get("points", ())][share.get("index", 0)]
            assert share["weight"] > 0 and share["tag"] == entry.get("tag") and not (is_whole and share["weight"] % 1)
            total = total + share["weight"] * np.array(entry["ray" if share.get("ray") else "point"])
            count += 0 if share.get("ray") else share["weight"]
        fewest, most = limits(settings.get("copies", 1))
        assert fewest - 1e-9 <= count <= most * (1 + 1e-9)
        assert abs(total - x[own]).max() <= (0 if is_whole else 1e-8)
    sided = [(row, row["a"] @ x) for row in problem.get("constraints", ())]
    for sides, activity in [(problem, x), *sided]:
        lower, upper = (np.array(sides.get(side), float) for side in ("lower", "upper"))
        assert not ((activity < lower - 1e-7) | (activity > upper + 1e-7)).any()
    assert abs(problem["objective"] @ x + problem.get("constant", 0) - result["objective"]) <= 1e-7
