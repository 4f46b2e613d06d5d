"""Seeded block LPs whose blocks are priced inexactly or are unbounded, with optima from HiGHS on the whole LP."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from tests.support.cases import Case
from tests.support.integer_cases import best_of

MANNERS = ("exact", "points", "gap", "heuristic")


def block_case(seed):
    rng = np.random.default_rng([15, seed])
    blocks = [Block(rng) for _ in range(rng.integers(1, 5))]
    n = sum(block.size for block in blocks)
    inside = np.concatenate([block.inside for block in blocks])
    links = rng.normal(size=(rng.choice([1, 2, 4, 12]), n))
    if rng.random() < 0.7:
        links[0] = rng.uniform(0.5, 1, n)  # which, with x ≥ 0, bounds the problem
    sides = links @ inside + rng.uniform(rng.choice([0, 0, 0, -3]), 2, len(links))
    cost, factor = rng.normal(size=n), rng.choice([1, -1]) * 10.0 ** rng.choice([0, 0, -3, 4])
    whole = np.vstack([links, block_diag(*(block.a for block in blocks))])
    whole_sides = np.concatenate([sides, *(block.b for block in blocks)])
    upper = rng.choice([None, None, 30.0])
    feasible = best_of(0 * cost, whole, whole_sides, (0, upper)) == 0
    optimum = best_of(cost, whole, whole_sides, (0, upper)) if feasible else "infeasible"
    problem = {
        "dimension": n,
        "sense": "minimize" if factor > 0 else "maximize",
        "objective": factor * cost,
        "lower": rng.choice([0.0, None]),
        "upper": upper,
        "constraints": [{"a": a, "upper": b} for a, b in zip(links, sides, strict=True)],
    }
    variables = np.split(np.arange(n), np.cumsum([block.size for block in blocks])[:-1])
    oracles = [
        ({"kind": "optimization", "variables": own}, block) for block, own in zip(blocks, variables, strict=True)
    ]
    optimum = optimum if isinstance(optimum, str) else factor * optimum
    return Case(problem, oracles, optimum, {"absolute_gap": 1e-6 * abs(factor)}, slack=1e-6, unit=abs(factor))


class Block:
    """{y ≥ 0 : a·y ≤ b}. An inexact pricer solves exactly only at every third call."""

    def __init__(self, rng, manner=None):
        self.size = int(rng.integers(1, 6))
        self.inside = rng.uniform(0, 2, self.size)
        self.a = rng.normal(size=(rng.integers(1, 5), self.size))
        if rng.random() < 0.4:
            self.a[0] = rng.uniform(0.2, 1, self.size)
        self.b = self.a @ self.inside + rng.uniform(0, 2, len(self.a))
        self.manner, self.calls = manner or rng.choice(MANNERS), 0
        self._seed = int(rng.integers(2**32))

    def __call__(self, query):
        self.calls += 1
        rng, direction = np.random.default_rng([self._seed, self.calls]), np.asarray(query["direction"])
        direction_size = abs(direction).max() or 1.0
        rising = linprog(-direction / direction_size, self.a, 0 * self.b, bounds=(0, 1))
        if -rising.fun > 1e-9:
            return {"ray": rising.x * rng.choice([1e-3, 1, 1e3]), "tag": "ray"}
        best = linprog(-direction / direction_size, self.a, self.b).x
        others = (self._near_best(direction, rng) for _ in range(2))
        if self.manner == "points":
            return {"point": best, "tag": "best", "points": [{"point": other, "tag": "other"} for other in others]}
        if self.manner == "exact" or self.calls % 3 == 0:
            return {"point": best}
        bound = direction @ best + rng.uniform(0, 0.05) * abs(direction) @ abs(best)
        return {"point": next(others), "bound": bound if self.manner == "gap" else None}

    def _near_best(self, direction, rng):
        blurred = direction / (abs(direction).max() or 1.0) + 0.3 * rng.normal(size=self.size)
        return linprog(-blurred, self.a, self.b, bounds=(0, 10)).x
