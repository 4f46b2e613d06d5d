"""Seeded sums of many terms, whose oracles can answer for only some, and may answer late.

Each term is a maximum of planes, times a probability, and some have a domain. The optimum is that of the whole LP.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.support.cases import Case, polyhedron
from tests.support.rough_cases import SLIPS

PLANES = 4


class Terms:
    def __init__(self, rng, count, n, pattern="alike"):
        """`pattern` is "alike", "rare" for a few terms that outweigh the rest, or "unlike" for a variable each."""
        self.chances = rng.dirichlet(np.full(count, rng.choice([0.5, 50])))
        self.slopes = rng.normal(size=(PLANES, n)) + rng.choice([0.1, 1]) * rng.normal(size=(count, PLANES, n))
        self.slopes[:, -1] = -self.slopes[:, :-1].mean(axis=1)  # so that each term has a least value
        if pattern == "rare":
            self.slopes[rng.integers(count, size=2)] *= count
        if pattern == "unlike":
            self.slopes *= np.arange(count)[:, None, None] % n == np.arange(n)
        self.center = rng.normal(size=n) * rng.choice([1, 1, 100])
        self.offsets = 3 * rng.normal(size=(count, PLANES)) - self.slopes @ self.center
        self.domains = {}  # for some terms, the cut (a, b) that x must satisfy

    def oracle(self, own, sign=1, weight=1, slip=None, declines=0.0):
        """Of the terms with the indices `own`."""

        def answer(query):
            x, asked = np.array(query["x"]), own[query.get("components", slice(None))]
            if declines and np.random.default_rng(query["call"]).random() < declines:
                return {"declined": "no luck"}
            for a, b in (self.domains[k] for k in asked if k in self.domains):
                if a @ x - b > 1e-9 * (abs(a) @ abs(x) + abs(b)):
                    return {"feasible": False, "cuts": [{"a": a, "b": b}]}
            heights = self.slopes[asked] @ x + self.offsets[asked]
            chances, slopes = sign * self.chances[asked] / weight, self.slopes[asked, heights.argmax(axis=1)]
            given = map(slip, chances, slopes) if slip else chances[:, None] * slopes
            parts = zip(chances * heights.max(axis=1), given, strict=True)
            return {"components": [{"value": value, "subgradient": slope} for value, slope in parts]}

        return {"kind": "subgradient", "components": len(own), "weight": weight}, answer

    def least(self, cost, lower=None, upper=None, rows=()):
        """Of cost·x plus the terms, with a·x ≤ b for each of `rows`; or the status."""
        count, _, n = self.slopes.shape
        cuts = [*rows, *self.domains.values()]
        planes = sparse.hstack(
            [self.slopes.reshape(-1, n), -sparse.kron(sparse.eye_array(count), np.ones((PLANES, 1)))]
        )
        a = sparse.vstack([planes, np.c_[np.reshape([a for a, _ in cuts], (-1, n)), np.zeros((len(cuts), count))]])
        b = np.r_[-self.offsets.ravel(), [b for _, b in cuts]]
        bounds = [(lower, upper)] * n + [(None, None)] * count
        whole = linprog(np.r_[cost, self.chances], a, b, bounds=bounds, options={"presolve": False})
        return {0: whole.fun, 2: "infeasible", 3: "unbounded"}[whole.status]


def partial_case(seed):
    rng = np.random.default_rng([12, seed])
    count, pattern = int(rng.choice([32, 50, 130, 400])), rng.choice(["alike", "alike", "rare", "unlike"])
    n = int(rng.integers(1, 7) if pattern != "unlike" else rng.integers(10, 30))
    terms, sign = Terms(rng, count, n, pattern), rng.choice([1, -1])

    def near_center(room):
        a = rng.normal(size=n)
        return a, a @ terms.center + room

    if rng.random() < 0.35:
        terms.domains = {k: near_center(rng.uniform(-0.3, 2)) for k in rng.integers(count, size=rng.integers(1, 9))}
    reach = abs(terms.center).max() + 5
    lower, upper = [(None, None), (-reach, None), (-reach, 1e10), (-reach, reach), (-reach, reach)][rng.integers(5)]
    cost = rng.normal(size=n) * rng.choice([0, 0.1, 0.1, 1]) / (n if pattern == "unlike" else 1)
    problem = {"dimension": n, "objective": sign * cost, "lower": lower, "upper": upper}
    problem["sense"] = "minimize" if sign > 0 else "maximize"

    shares = np.array_split(np.arange(count), rng.choice([1, 1, 2, 5, 8]))
    declines = rng.choice([0, 0, 0, 0.02]) / len(shares)
    oracles = [terms.oracle(own, sign, rng.choice([1, 1, 0.25]), declines=declines) for own in shares]
    for settings, _ in oracles[1:] if rng.random() < 0.3 else ():
        del settings["components"]
    rows = []
    if rng.random() < 0.3:
        a, b = near_center(0.5)
        is_equation = n > 1 and rng.random() < 0.5
        problem["constraints"] = [{"a": a, "lower": b if is_equation else None, "upper": b}]
        rows += [(a, b), (-a, -b)][: 1 + is_equation]
    if rng.random() < 0.25:
        lazy = [near_center(rng.uniform(0, 1)) for _ in range(4)]
        oracles.append(polyhedron(*zip(*lazy, strict=True)))
        rows += lazy

    least = terms.least(cost, lower, upper, rows)
    optimum = least if isinstance(least, str) else sign * least
    quorum = rng.choice([0.5, 0.75, 1]) if len(oracles) > 1 else 1
    return Case(problem, oracles, optimum, {"max_oracle_calls": 20_000}, slack=2e-7, quorum=quorum)


def slipped_terms(seed):
    """The name of a slip, and a case with that slip in all its terms, or in a tenth of them."""
    rng = np.random.default_rng([13, seed])
    names = [name for name in SLIPS if name != "sense forgotten"]
    name, count, n = names[seed % len(names)], int(rng.choice([50, 200])), int(rng.integers(2, 6))
    terms, slip, cost = Terms(rng, count, n), SLIPS[name](rng), 0.3 * rng.normal(size=n)
    own, reach = np.arange(count), abs(terms.center).max() + 5
    is_wrong = rng.random(count) < rng.choice([0.1, 1, 1])
    (settings, right), (_, wrong) = terms.oracle(own), terms.oracle(own, slip=slip)

    def answer(query):
        both = zip(right(query)["components"], wrong(query)["components"], strict=True)
        chosen = is_wrong[query.get("components", slice(None))].tolist()
        return {"components": [pair[choice] for pair, choice in zip(both, chosen, strict=True)]}

    problem = {"dimension": n, "objective": cost, "lower": -reach, "upper": reach}
    return name, Case(problem, [(settings, answer)], terms.least(cost, -reach, reach))


def whole(case):
    """The same, with oracles that do not state their `components`."""
    oracles = [({name: settings[name] for name in settings.keys() - {"components"}}, f) for settings, f in case.oracles]
    return replace(case, oracles=oracles)


def passes(case, journal):
    counts = [settings.get("components", 1) for settings, _ in case.oracles]
    return sum(len(call.query.get("components", range(counts[call.oracle]))) for call in journal) / sum(counts)
