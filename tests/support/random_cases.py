"""Seeded LPs and convex functions, feasible or not and often badly scaled, with optima from HiGHS or a closed form.

Each is drawn and solved in tame coordinates u, then posed in x = shift + scale·u with its objective multiplied.
"""

import numpy as np
from scipy.optimize import linprog

from tests.support.cases import Case, function, polyhedron


def random_case(seed):
    rng = np.random.default_rng(seed)
    return (_linear_program, _max_of_affine, _ellipsoid, _quadratic)[seed % 4](rng, Disguise(rng))


class Disguise:
    def __init__(self, rng):
        self.n = n = int(rng.integers(1, 9))
        self.scale = 10.0 ** (rng.choice([0, 0, 1, 3]) * rng.uniform(-1, 1, n) + rng.choice([0, 0, 0, -3, 3]))
        self.shift = self.scale * rng.normal(size=n) * rng.choice([0, 1, 1, 1e3])
        self.gain, self.sign = 10.0 ** rng.choice([0, 0, 0, -9, -3, 3, 9]), rng.choice([1, -1])
        self.open = rng.random(n) < rng.choice([0, 0, 0.5, 1])
        self.infinity = rng.choice([None, None, 1e9 * max(1, 1e-3 * self.scale.max())])
        self.box = [(None, None) if is_open else (-4, 4) for is_open in self.open]

    def u(self, x):
        return (x - self.shift) / self.scale

    def rows(self, a, b):
        return a / self.scale, b + (a / self.scale) @ self.shift

    def function(self, f):
        def disguised(x):
            value, slope = f(self.u(x))
            return self.sign * self.gain * value, self.sign * self.gain * slope / self.scale

        return function(disguised)

    def case(self, oracles, optimum, cost=None, equations=()):
        infinity = None if optimum == "unbounded" else self.infinity
        cost = self.sign * self.gain * (np.zeros(self.n) if cost is None else cost) / self.scale
        problem = {
            "dimension": self.n,
            "sense": "minimize" if self.sign > 0 else "maximize",
            "objective": cost,
            "constant": -cost @ self.shift,
            "lower": np.where(self.open, infinity and -infinity, self.shift - 4 * self.scale),
            "upper": np.where(self.open, infinity, self.shift + 4 * self.scale),
            "constraints": [{"a": a, "lower": b, "upper": b} for a, b in (self.rows(*row) for row in equations)],
        }
        optimum = optimum if isinstance(optimum, str) else self.sign * self.gain * optimum
        return Case(problem, oracles, optimum, {"absolute_gap": 1e-5 * self.gain}, slack=1e-6, unit=self.gain)


def _reference(cost, a, b, equations, box):
    e, targets = (np.array(column) for column in zip(*equations, strict=True)) if equations else (None, None)
    result = linprog(cost, a, b, e, targets, box, options={"presolve": False})
    return {0: result.fun, 2: "infeasible", 3: "unbounded"}[result.status]


def _equations(rng, inside):
    rows = rng.normal(size=(rng.choice([0, 0, 1, 2]) % len(inside), len(inside)))
    rows = [*rows, rows.sum(axis=0)] if len(rows) and rng.random() < 0.3 else rows
    return [(row, row @ inside) for row in rows]


def _linear_program(rng, disguise):
    n, inside = disguise.n, rng.uniform(-1, 1, disguise.n)
    a = rng.normal(size=(rng.integers(1, 5 * n + 2), n))
    b = a @ inside + rng.uniform(rng.choice([0, 0, -0.7]), 1, len(a))
    if n > 1 and rng.random() < 0.2:  # an equation that only the oracle knows
        a, b = np.vstack([a[0], -a[0], a[1:]]), np.r_[a[0] @ inside, -a[0] @ inside, b[1:]]
    cost, equations = rng.normal(size=n), _equations(rng, inside)
    oracle = polyhedron(*disguise.rows(a, b), leniency=1e-12)
    return disguise.case([oracle], _reference(cost, a, b, equations, disguise.box), cost, equations)


def _max_of_affine(rng, disguise):
    n = disguise.n
    slopes = rng.normal(size=(rng.integers(1, 6 * n + 2), n))
    offsets, equations = rng.normal(size=len(slopes)), _equations(rng, rng.uniform(-1, 1, n))

    def f(u):
        piece = (slopes @ u + offsets).argmax()
        return slopes[piece] @ u + offsets[piece], slopes[piece]

    lifted = [(np.append(row, 0), target) for row, target in equations]
    epigraph = np.c_[slopes, -np.ones(len(slopes))]
    optimum = _reference(np.eye(n + 1)[n], epigraph, -offsets, lifted, [*disguise.box, (None, None)])
    return disguise.case([disguise.function(f)], optimum, equations=equations)


def _ellipsoid(rng, disguise):
    n = disguise.n
    shape = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.2, 2, n) * rng.choice([1, 1, 1e-3])
    center, cost, inverse = rng.uniform(-1, 1, n), rng.normal(size=n), np.linalg.inv(shape)

    def separate(query):
        v = inverse @ (disguise.u(query["x"]) - center)
        if v @ v <= 1:
            return {"feasible": True}
        normal = v / np.linalg.norm(v) @ inverse
        a, b = disguise.rows(normal, 1 + normal @ center)
        return {"feasible": False, "cuts": [{"a": a, "b": b}]}

    oracles, optimum = [({"kind": "separation"}, separate)], cost @ center - np.linalg.norm(cost @ shape)
    if rng.random() < 0.25:  # a half-space that just misses the ellipsoid
        oracles, optimum = [*oracles, polyhedron(*disguise.rows(cost[None], np.array([optimum - 0.01])))], "infeasible"
    return disguise.case(oracles, optimum, cost)


def _quadratic(rng, disguise):
    """‖root·(u − center)‖² plus a weighted 1-norm about the same centre."""
    n = disguise.n
    root, center = rng.normal(size=(rng.integers(1, n + 2), n)), rng.uniform(-3, 3, n)
    kinks, least = rng.uniform(0, 1, n) * rng.integers(2), rng.normal()

    def f(u):
        d = u - center
        return (root @ d) @ (root @ d) + kinks @ abs(d) + least, 2 * (root @ d) @ root + kinks * np.sign(d)

    return disguise.case([disguise.function(f)], least)
