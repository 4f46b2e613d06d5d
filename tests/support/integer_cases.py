"""Seeded mixed-integer problems, with optima from HiGHS on the whole model or from enumeration."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from tests.support.cases import Case, ball, function, polyhedron


def integer_case(seed):
    rng = np.random.default_rng([14, seed])
    return (_hidden_rows, _two_stage, _big_m, _quadratic, _lattice_in_ball, _either_or)[seed % 6](rng)


def best_of(cost, a, b, bounds, integer=()):
    """The least cost·z with a·z ≤ b, or the status."""
    integrality = np.isin(np.arange(len(cost)), integer)
    options = {"mip_rel_gap": 0} if len(integer) else {"presolve": False}
    result = linprog(cost, a, b, bounds=bounds, integrality=integrality, options=options)
    return {0: result.fun, 2: "infeasible", 3: "unbounded"}[result.status]


def by_enumeration(cost, a, b, bounds, binary):
    """One LP for each assignment, so that no integrality tolerance meets a big-M coefficient."""
    values, rest = [], np.setdiff1d(np.arange(len(cost)), binary)
    for assignment in product((0.0, 1.0), repeat=len(binary)):
        value = best_of(cost[rest], a[:, rest], b - a[:, binary] @ assignment, [bounds[j] for j in rest])
        values += [] if value == "infeasible" else [value + cost[binary] @ assignment]
    return min(values, default="infeasible")


def _posed(rng, cost, bounds, integer, oracles, optimum, rows=()):
    """In either sense, and in other units. `oracles` takes the objective's factor."""
    factor = rng.choice([1, -1]) * 10.0 ** rng.choice([0, 0, -3, 3, 6])
    lower, upper = zip(*bounds, strict=True)
    problem = {
        "dimension": len(cost),
        "sense": "minimize" if factor > 0 else "maximize",
        "objective": factor * cost,
        "lower": lower,
        "upper": upper,
        "integer": list(map(int, integer)),
        "constraints": [{"a": a, "upper": b} for a, b in rows],
    }
    optimum = optimum if isinstance(optimum, str) else factor * optimum
    stop = {"absolute_gap": 1e-6 * abs(factor)}
    return Case(problem, oracles(factor), optimum, stop, slack=2e-6, unit=abs(factor))


def _some_of(rng, n):
    return np.sort(rng.permutation(n)[: rng.choice([n, rng.integers(1, n + 1)])])


def _hidden_rows(rng):
    """A MILP whose rows only the oracle knows. They may leave no whole numbers, or nothing at all."""
    n = int(rng.integers(1, 9))
    a, inside = rng.normal(size=(rng.integers(1, 4 * n + 2), n)), rng.uniform(-3, 3, n)
    if rng.random() < 0.4:
        a = np.round(3 * a) + (a == a.max(axis=1, keepdims=True))
    b = a @ inside + rng.uniform(rng.choice([0, 0, -0.3]), rng.choice([0.5, 3, 6]), len(a))
    cost, integer, bounds = rng.normal(size=n), _some_of(rng, n), [(-4, 5)] * n
    if rng.random() < 0.3:  # no bounds but the oracle's
        a, b = np.vstack([a, np.eye(n), -np.eye(n)]), np.r_[b, np.full(2 * n, 5.0)]
        bounds = [(None, None)] * n
    optimum = best_of(cost, a, b, bounds, integer)
    return _posed(rng, cost, bounds, integer, lambda _: [polyhedron(a, b)], optimum)


def recourse(q, w, t, h, factor):
    """The reply for min q·y over y ≥ 0 with w·y ≤ h − t·x, or a feasibility cut from the least violation."""

    def answer(query):
        side = h - t @ query["x"]
        solved = linprog(q, w, side)
        if solved.status == 0:
            return {"value": factor * solved.fun, "subgradient": -factor * solved.ineqlin.marginals @ t}
        duals = -linprog(np.r_[0 * q, np.ones(len(h))], np.c_[w, -np.eye(len(h))], side).ineqlin.marginals
        return {"feasible": False, "cuts": [{"a": duals @ t, "b": duals @ h}]}

    return answer


def _summed(answers):
    def answer(query):
        replies = [each(query) for each in answers]
        return next((reply for reply in replies if "cuts" in reply), {"components": replies})

    return answer


def _two_stage(rng):
    """Benders, with scenarios as components or as oracles of their own, and recourse that may be incomplete."""
    n, scenarios, rows, columns = (int(rng.integers(1, most)) for most in (8, 5, 5, 5))
    cost, integer, bounds = rng.normal(size=n), _some_of(rng, n), [(0, int(rng.choice([1, 1, 6]))) for _ in range(n)]
    blocks = []
    for _ in range(scenarios):
        w, q = rng.normal(size=(rows, columns)), rng.uniform(0.1, 2, columns)
        if rng.random() < 0.6:
            w, q = np.c_[w, -np.eye(rows)], np.r_[q, np.full(rows, 10.0)]
        blocks.append((q, w, rng.normal(size=(rows, n)), rng.normal(size=rows)))
    q, w, t, h = zip(*blocks, strict=True)
    a = np.c_[np.vstack(t), block_diag(*w)]
    optimum = best_of(np.r_[cost, *q], a, np.r_[*h], bounds + [(0, None)] * (a.shape[1] - n), integer)
    apart = rng.random() < 0.5

    def oracles(factor):
        answers = [recourse(*block, factor) for block in blocks]
        return [({"kind": "subgradient"}, answer) for answer in (answers if apart else [_summed(answers)])]

    return _posed(rng, cost, bounds, integer, oracles, optimum)


def _big_m(rng):
    """Fixed charges: k amounts, each at most M times its switch, under a piecewise linear cost or hidden demands."""
    k, big = int(rng.integers(1, 6)), 10.0 ** rng.choice([2, 4, 6, 7, 9])
    cost = np.r_[rng.uniform(0, 1, k), rng.uniform(0.5, 5, k)]
    links = np.c_[np.eye(k), -big * np.eye(k)]
    links = np.vstack([links, np.r_[np.zeros(k), np.ones(k)]])
    sides = np.r_[np.zeros(k), rng.integers(1, k + 1)]
    bounds = [(0, rng.choice([None, big, 50.0]))] * k + [(0, 1)] * k
    demands = -rng.uniform(0, 2, (k + 1, k)) * (rng.random((k + 1, k)) < 0.7)
    needs = -rng.uniform(0, 5, k + 1) * demands.any(axis=1)
    rows, binary, amounts = list(zip(links, sides, strict=True)), np.arange(k, 2 * k), list(range(k))
    if rng.random() < 0.5:
        optimum = by_enumeration(
            cost, np.vstack([links, np.c_[demands, 0 * demands]]), np.r_[sides, needs], bounds, binary
        )
        return _posed(
            rng, cost, bounds, binary, lambda _: [polyhedron(demands, needs, variables=amounts)], optimum, rows
        )
    penalty, slack = np.full(k + 1, 4.0), -np.eye(k + 1)
    a = np.block([[links, np.zeros((k + 1, k + 1))], [demands, 0 * demands, slack]])
    optimum = by_enumeration(np.r_[cost, penalty], a, np.r_[sides, needs], bounds + [(0, None)] * (k + 1), binary)

    def oracles(factor):
        return [({"kind": "subgradient", "variables": amounts}, recourse(penalty, slack, demands, needs, factor))]

    return _posed(rng, cost, bounds, binary, oracles, optimum, rows)


def _either_or(rng):
    """Each switch chooses which of two rows must hold. The big-M rows are the job's, or an oracle's, or penalised."""
    n, k, big = int(rng.integers(1, 5)), int(rng.integers(1, 5)), 10.0 ** rng.choice([2, 4, 6, 7])
    a = np.c_[rng.normal(size=(2 * k, n)), big * np.r_[-np.eye(k), np.eye(k)]]
    b = rng.uniform(-3, 1, 2 * k) + np.repeat([0, big], k)
    cost, bounds, binary = rng.normal(size=n + k), [(-4, 4)] * n + [(0, 1)] * k, np.arange(n, n + k)
    optimum, place = by_enumeration(cost, a, b, bounds, binary), rng.choice(["job", "set", "function"])
    if place == "job":
        anything = polyhedron(np.zeros((1, n + k)), [1])
        return _posed(rng, cost, bounds, binary, lambda _: [anything], optimum, zip(a, b, strict=True))
    if place == "set":
        return _posed(rng, cost, bounds, binary, lambda _: [polyhedron(a, b, leniency=1e-8 / big)], optimum)
    penalty, slack = np.full(2 * k, 5.0), -np.eye(2 * k)
    optimum = by_enumeration(np.r_[cost, penalty], np.c_[a, slack], b, bounds + [(0, None)] * 2 * k, binary)

    def oracles(factor):
        return [({"kind": "subgradient"}, recourse(penalty, slack, a, b, factor))]

    return _posed(rng, cost, bounds, binary, oracles, optimum)


def _quadratic(rng):
    """Least squares. For each assignment, the free continuous part has a closed form."""
    n = int(rng.integers(1, 6))
    a, integer = rng.normal(size=(2 * n + 1, n)), _some_of(rng, n)[:4]
    b, rest = a @ rng.uniform(-2, 2, n) + rng.normal(size=len(a)), np.setdiff1d(np.arange(n), integer)
    residuals = b - np.array(list(product(range(-3, 4), repeat=len(integer)))) @ a[:, integer].T
    residuals -= residuals @ a[:, rest] @ np.linalg.pinv(a[:, rest])
    bounds = [(-3, 3) if j in integer else (None, None) for j in range(n)]

    def oracles(factor):
        return [function(lambda x: (factor * (a @ x - b) @ (a @ x - b), factor * 2 * (a @ x - b) @ a))]

    return _posed(rng, np.zeros(n), bounds, integer, oracles, (residuals**2).sum(axis=1).min())


def _lattice_in_ball(rng):
    """A linear objective on a ball, which may hold no whole numbers."""
    n = int(rng.integers(1, 5))
    center, radius, cost, integer = rng.uniform(-1, 1, n), rng.uniform(0.2, 2.5), rng.normal(size=n), _some_of(rng, n)
    rest = np.setdiff1d(np.arange(n), integer)
    assignments = np.array(list(product(range(-4, 5), repeat=len(integer))))
    room = radius**2 - ((assignments - center[integer]) ** 2).sum(axis=1)
    values = assignments[room >= 0] @ cost[integer] + cost[rest] @ center[rest]
    values -= np.sqrt(room[room >= 0]) * np.linalg.norm(cost[rest])
    bounds = [(-4, 4) if rng.random() < 0.7 else (None, None)] * n
    return _posed(rng, cost, bounds, integer, lambda _: [ball(center, radius)], min(values, default="infeasible"))
