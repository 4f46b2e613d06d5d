"""Generated families of the shapes that people decompose, at any size, each also written as one LP."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.support.cases import Case


class Family(NamedTuple):
    problem: dict
    oracles: list
    whole: dict  # linprog's arguments
    gap: float = 1e-5

    def case(self, optimum=None):
        stop = {"relative_gap": self.gap, "max_oracle_calls": 100_000}
        return Case(self.problem, self.oracles, self.optimum() if optimum is None else optimum, stop, slack=1e-7)

    def optimum(self):
        return linprog(**self.whole).fun


def worst_shortfalls(demand, supply, cost, penalty, oracles=1, upper=None, in_parts=False):
    """Buy x ≥ 0 at `cost`. Component k pays `penalty` times its worst shortfall, max(0, demand[k] − supply[k]·x).

    `demand` has a row for each component. `supply` has a row for each of demand's entries, and may be sparse.
    """
    (count, pieces), n = demand.shape, len(cost)

    def oracle(components):
        rows = supply[pieces * components[0] : pieces * (components[-1] + 1)]
        seen = np.unique(rows.indices) if sparse.issparse(rows) and oracles > 1 else np.arange(n)
        rows = rows[:, seen]

        def answer(query):
            asked = np.array(query.get("components", range(len(components))))
            own = rows[(pieces * asked[:, None] + np.arange(pieces)).ravel()] if "components" in query else rows
            short = demand[components[asked]] - (own @ query["x"]).reshape(-1, pieces)
            worst, values = pieces * np.arange(len(short)) + short.argmax(axis=1), np.maximum(short.max(axis=1), 0)
            slopes = sparse.diags_array(-penalty * (values > 0)) @ own[worst]
            parts = zip((penalty * values).tolist(), _vectors(slopes), strict=True)
            return {"components": [{"value": value, "subgradient": slope} for value, slope in parts]}

        settings = {"kind": "subgradient"} | ({"components": len(components)} if in_parts else {})
        return settings | ({"variables": seen} if len(seen) < n else {}), answer

    own = sparse.kron(sparse.eye_array(count), np.ones((pieces, 1)))
    whole = {
        "c": np.r_[cost, np.full(count, penalty)],
        "A_ub": -sparse.hstack([sparse.csr_array(supply), own]),
        "b_ub": -demand.ravel(),
        "bounds": [(0, upper)] * n + [(0, None)] * count,
    }
    problem = {"dimension": n, "objective": cost, "lower": 0, "upper": upper}
    return Family(problem, [oracle(share) for share in np.array_split(np.arange(count), oracles)], whole)


def _vectors(matrix):
    if not sparse.issparse(matrix):
        return matrix.tolist()
    ends = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    return [{"indices": matrix.indices[a:b].tolist(), "values": matrix.data[a:b].tolist()} for a, b in ends]


def dense_scenarios(scenarios, variables, seed=0, oracles=1, in_parts=False):
    """Every scenario's cut has every variable."""
    rng = np.random.default_rng(seed)
    supply = rng.uniform(0, 1, (5 * scenarios, variables)) ** 3
    cost = rng.uniform(0.95, 1.05, variables)
    return worst_shortfalls(
        rng.uniform(50, 150, (scenarios, 5)), supply, cost, 20.0 / scenarios, oracles, in_parts=in_parts
    )


def sparse_districts(districts, variables, seed=0, oracles=1, entries=3):
    """Every district's cuts have only a few neighbouring variables."""
    rng = np.random.default_rng(seed)
    first = np.repeat(np.arange(districts) * variables // districts, 4 * entries)
    columns = (first + np.tile(np.arange(entries), 4 * districts)) % variables
    supply = sparse.csr_array((rng.uniform(0.2, 1, len(columns)), columns, entries * np.arange(4 * districts + 1)))
    supply.resize((4 * districts, variables))
    penalty = 4.0 * variables / districts
    return worst_shortfalls(rng.uniform(5, 15, (districts, 4)), supply, rng.uniform(1, 2, variables), penalty, oracles)


def cover_dual(elements, seed=0):
    """The Lagrangian dual of set covering, as one function of prices that are only known not to be negative."""
    rng = np.random.default_rng(seed)
    sets = 5 * elements
    covered = np.c_[np.arange(sets) % elements, rng.integers(elements, size=(sets, 7))].ravel()
    covers = (sparse.csr_array((np.ones(len(covered)), (covered, np.repeat(np.arange(sets), 8)))) > 0) * 1.0
    cost = rng.integers(1, 100, sets).astype(float)

    def answer(query):
        reduced = cost - query["x"] @ covers
        return {
            "value": -query["x"].sum() - reduced[reduced < 0].sum(),
            "subgradient": covers @ (1.0 * (reduced < 0)) - 1,
        }

    # The dual of the covering LP, with a variable for each set's negative reduced cost.
    whole = {"c": np.r_[-np.ones(elements), np.ones(sets)], "b_ub": cost}
    whole["A_ub"] = sparse.hstack([covers.T, -sparse.eye_array(sets)])
    return Family({"dimension": elements, "lower": 0}, [({"kind": "subgradient"}, answer)], whole, gap=1e-3)


def assignment_columns(agents, jobs, seed=0, spare=False):
    """Each job goes to one agent, who takes at most a fixed number. With `spare`, it may go undone at a high cost."""
    rng = np.random.default_rng(seed)
    cost, most = rng.uniform(1, 100, agents * jobs), jobs // agents + (not spare)

    def best_jobs(query):
        chosen, point = np.argsort(-query["direction"])[:most], np.zeros(jobs)
        point[chosen] = query["direction"][chosen] > 0
        return {"point": point}

    oracles = [({"kind": "optimization", "variables": k * jobs + np.arange(jobs)}, best_jobs) for k in range(agents)]
    cost = np.r_[cost, [60.0] * (jobs * spare)]
    once = sparse.hstack([sparse.eye_array(jobs)] * (agents + spare), format="csr")
    loads = sparse.kron(sparse.eye_array(agents, agents + spare), np.ones((1, jobs)))
    rows = [{"a": row, "lower": 1, "upper": 1} for row in _vectors(once)]
    problem = {"dimension": len(cost), "objective": cost, "lower": 0, "constraints": rows}
    whole = {"c": cost, "A_ub": loads, "b_ub": np.full(agents, most), "A_eq": once, "b_eq": np.ones(jobs)}
    return Family(problem, oracles, whole)
