"""Random LPs whose duals are unique, with some of their rows behind an oracle, and the duals that HiGHS gives."""

import highspy
import numpy as np

from tests.support.cases import Case, polyhedron

WAYS = ("separation", "subgradient", "optimization")


def dual_case(seed):
    """A case, and the optimum's derivative by each constraint. The data is continuous, so there are no ties."""
    rng, way = np.random.default_rng(seed), WAYS[seed % len(WAYS)]
    n, sign = int(rng.integers(3, 40)), rng.choice([1.0, -1.0])
    m = int(rng.integers(1, n // 2 + 2))
    units = 10.0 ** rng.integers(-1, 3)
    upper = units * rng.uniform(1, 5, n)
    inside, cost = upper * rng.uniform(0.2, 0.8, n), rng.normal(size=n) * 10.0 ** rng.integers(0, 3)
    rows = rng.normal(size=(m, n)) * 10.0 ** rng.integers(-1, 2, (m, 1))
    room = 0.3 * units * abs(rows).mean(axis=1) * rng.uniform(size=(2, m))
    shape = rng.choice(["≤", "≥", "=", "range"], m)
    low = np.select([shape == "≤", shape == "="], [-np.inf, rows @ inside], rows @ inside - room[0])
    high = np.select([shape == "≥", shape == "="], [np.inf, rows @ inside], rows @ inside + room[1])
    hidden = rng.normal(size=(n, n))
    limits = hidden @ inside + units * rng.uniform(0.5, 3, n)
    penalties = rng.uniform(0.5, 2, n) * abs(cost).mean()

    whole = _box(upper, sign * cost, sign)
    _add_rows(whole, rows, low, high)
    if way == "subgradient":  # each hidden row may be broken, at a price
        excess = whole.addVariables(n, lb=0, obj=list(sign * penalties), out_array=True)
        _add_rows(whole, np.hstack([hidden, -np.eye(len(excess))]), np.full(n, -np.inf), limits)
    else:
        _add_rows(whole, hidden, np.full(n, -np.inf), limits)
    whole.run()

    def penalty(query):
        terms = zip(sign * penalties * (hidden @ query["x"] > limits), hidden, limits, strict=True)
        return {"components": [{"value": p * (a @ query["x"] - b), "subgradient": p * a} for p, a, b in terms]}

    def best_member(query):
        block = _box(upper, query["direction"], -1.0)
        _add_rows(block, hidden, np.full(n, -np.inf), limits)
        block.run()
        return {"point": np.array(block.getSolution().col_value)}

    oracles = {
        "separation": polyhedron(hidden, limits),
        "subgradient": ({"kind": "subgradient"}, penalty),
        "optimization": ({"kind": "optimization"}, best_member),
    }
    constraints = [
        {"a": a, "lower": None if lo == -np.inf else lo, "upper": None if hi == np.inf else hi, "name": f"row {i}"}
        for i, (a, lo, hi) in enumerate(zip(rows, low, high, strict=True))
    ]
    sense = "minimize" if sign > 0 else "maximize"
    problem = {"dimension": n, "sense": sense, "objective": sign * cost, "lower": 0, "upper": upper}
    case = Case(problem | {"constraints": constraints}, [oracles[way]], whole.getObjectiveValue(), slack=1e-7)
    return case, np.array(whole.getSolution().row_dual[:m])


def dual_error(case, duals, expected):
    """The largest, as the change in the costs that it stands for, over the largest cost."""
    sizes = [abs(np.asarray(row["a"])).max() for row in case.problem["constraints"]]
    return (abs(np.array(duals) - expected) * sizes).max() / abs(case.problem["objective"]).max()


def _box(upper, cost, sign):
    model = highspy.Highs()
    model.silent()
    model.addVariables(len(upper), lb=0, ub=list(upper), obj=list(cost))
    model.changeObjectiveSense(highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize)
    return model


def _add_rows(model, rows, lower, upper):
    for a, low, high in zip(rows, lower, upper, strict=True):
        model.addRow(low, high, len(a), np.arange(len(a)), a)
