"""Small LPs and MIPs, each written in one of the many ways that leave its optimum as it is.

A problem is drawn and solved in tame coordinates u. Each variable then gets its own unit, origin and direction. Each
of its sides is a bound, a row or absent; or it lies far off, or is a huge number that stands for none.
"""

from itertools import product

import numpy as np

from tests.support.cases import Case, function, polyhedron
from tests.support.integer_cases import best_of

SIDES = ("near", "far", "row", "none", "huge")


def posed_case(seed):
    rng = np.random.default_rng([19, seed])
    return _exact_change(rng) if seed % 8 == 7 else _rewritten(rng)


def _rewritten(rng):
    n = int(rng.integers(1, 7))
    whole = rng.random(n) < rng.choice([0, 0, 0.6])
    unit = np.where(whole, 1, 10.0 ** rng.choice(rng.choice([-3, 0, 0, 1, 2, 4, 6, 9], 2), n)) * rng.choice([1, -1], n)
    origin = unit * rng.integers(-60, 61, n) * rng.integers(2)
    inside, cost = rng.integers(-3, 4, n), rng.integers(-4, 5, n) / 4

    ways = rng.choice(rng.choice(SIDES, 3), (2, n))
    room = np.select([ways == "far", np.isin(ways, ["near", "row"])], [200, rng.integers(0, 5, (2, n))], np.inf)
    tame = inside + [[-1], [1]] * room
    huge = [[-1], [1]] * np.maximum(1e10, 1e4 * abs(unit))
    ends = np.where(ways == "huge", np.sign(unit) * huge, origin + unit * tame)
    lower, upper = np.sort(np.where(ways == "row", np.sign(unit) * huge * np.inf, ends), axis=0)

    # Rows a·u ≤ b. The caller states some, and an oracle knows the others.
    stated = rng.integers(-2, 3, (rng.integers(3), n))
    side, variable = np.nonzero(ways == "row")
    stated, slack = (
        np.r_[stated, (2 * side - 1)[:, None] * np.eye(n)[variable]],
        np.r_[[1] * len(stated), room[side, variable]],
    )
    hidden = np.r_[np.eye(n), -np.eye(n), rng.normal(size=(n, n))][: rng.choice([0, 3 * n])]
    a, b = np.r_[stated, hidden], np.r_[slack, rng.uniform(0.5, 9, len(hidden))]
    b = b + a @ inside
    a_posed, b_posed = a / unit, b + (a / unit) @ origin
    oracles = [polyhedron(a_posed[len(stated) :], b_posed[len(stated) :], leniency=1e-12)] if len(hidden) else []

    # Σ rate·|mix·u − target|, which rises in every direction faster than the cost can fall.
    has_function = not oracles or rng.random() < 0.5
    mix = np.r_[np.eye(n), rng.integers(-1, 2, (2, n))] * has_function
    rates, targets = rng.integers(2, 9, n + 2), rng.uniform(-30, 30, n + 2).round(1) * has_function
    factor = rng.choice([1, -1]) * 10.0 ** rng.choice([0, 0, -3, 4])

    def penalty(x):
        excess = mix @ ((x - origin) / unit) - targets
        return factor * rates @ abs(excess), factor * (rates * np.sign(excess)) @ mix / unit

    rows = np.block([[a, np.zeros((len(a), n + 2))], [mix, -np.eye(n + 2)], [-mix, -np.eye(n + 2)]])
    bounds = [*np.clip(tame.T, -500, 500), *[(0, None)] * (n + 2)]
    optimum = best_of(np.r_[cost, rates], rows, np.r_[b, targets, -targets], bounds, np.flatnonzero(whole))
    problem = {
        "dimension": n,
        "sense": "minimize" if factor > 0 else "maximize",
        "objective": factor * cost / unit,
        "constant": -factor * (cost / unit) @ origin,
        "lower": lower,
        "upper": upper,
        "integer": np.flatnonzero(whole).tolist(),
        "constraints": [
            {"a": row, "upper": limit} for row, limit in zip(a_posed[: len(stated)], b_posed, strict=False)
        ],
    }
    stop = {"absolute_gap": 1e-5 * abs(factor)}
    return Case(problem, oracles + [function(penalty)] * has_function, factor * optimum, stop, 1e-6, abs(factor))


def _exact_change(rng):
    """Whole numbers that must meet one equation exactly, some with a huge bound for none. The optimum is enumerated."""
    small, back, large = rng.choice([7, 30, 50]), rng.choice([3, 4, 11]), rng.choice([1000, 3000, 7001])
    cost, most_back = np.array([rng.integers(10, 60), rng.integers(1, 9), rng.integers(100, 900)]), rng.integers(5, 30)
    total = int(rng.integers(0, [40, most_back, 15]) @ [small, -back, large])
    plans = ((total + back * b - large * c, b, c) for b, c in product(range(most_back + 1), range(30)))
    optimum = min(cost @ [rest // small, b, c] for rest, b, c in plans if rest >= 0 and rest % small == 0)
    huge = rng.choice([None, 1e6, 1e8, 1e9, 1e10, 1e15])
    problem = {
        "dimension": 3,
        "objective": cost,
        "lower": 0,
        "upper": [huge, most_back, huge],
        "integer": True,
        "constraints": [{"a": [small, -back, large], "lower": total, "upper": total}],
    }
    return Case(problem, [({"kind": "separation"}, lambda _: {"feasible": True})], float(optimum))
