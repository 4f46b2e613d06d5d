"""Seeded two-stage problems with integers in the subproblems, and their optima from HiGHS on the whole model."""

from functools import lru_cache
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from tests.support.cases import Case, Record, judged


class Scenario(NamedTuple):
    """The least q·y over 0 ≤ y ≤ most with w·y ≤ h − t·x."""

    q: np.ndarray
    w: np.ndarray
    t: np.ndarray
    h: np.ndarray
    most: np.ndarray
    whole: np.ndarray


def least(cost, a, b, lower, upper, whole):
    """The least cost·z with a·z ≤ b, which is infinite if there is none, and the rows' duals."""
    highs, a = highspy.Highs(), sparse.csr_array(a)
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
    for name, value in (options | {"mip_heuristic_run_feasibility_jump": False}).items():
        highs.setOptionValue(name, value)
    columns = np.arange(len(cost))
    highs.addVars(len(cost), lower + 0.0 * cost, upper + 0.0 * cost)
    highs.changeColsCost(len(cost), columns, cost)
    highs.changeColsIntegrality(len(cost), columns, (whole + 0 * columns).astype(np.uint8))
    highs.addRows(len(b), b - np.inf, b, a.nnz, a.indptr[:-1], a.indices, a.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return np.inf, None
    return highs.getObjectiveValue(), np.array(highs.getSolution().row_dual)


def true_value(scenario, x):
    q, w, t, h, most, whole = scenario
    return least(q, w, h - t @ x, 0, most, whole)[0]


def relaxed_reply(scenario, x, factor):
    q, w, t, h, most, _ = scenario
    value, duals = least(q, w, h - t @ x, 0, most, False)
    if duals is not None:
        return {"value": factor * value, "subgradient": -factor * duals @ t}
    ones = np.ones(len(h))
    value, duals = least(np.r_[0 * q, ones], np.c_[w, -np.diag(ones)], h - t @ x, 0, np.r_[most, ones * np.inf], False)
    return {"feasible": False, "cuts": [{"a": -duals @ t, "b": -duals @ t @ x - value}]}


def recourse_oracle(scenarios, factor=1.0, gap=0.0, bare_sum=False, cut=None, **settings):
    """One term for each scenario. An exact answer may stop at a relative `gap`, and a refusal may bring a `cut`."""

    @lru_cache(None)
    def exact_reply(index, point):
        if (value := true_value(scenarios[index], np.array(point))) == np.inf:
            return {"feasible": False} | ({"cuts": [cut(np.array(point))]} if cut else {})
        error = gap * abs(value)
        return {"value": factor * (value - error)} | ({"error": abs(factor) * error} if error else {})

    def answer(query):
        x, asked = np.array(query["x"]), query.get("components", range(len(scenarios)))
        if query.get("exact"):
            assert settings["relaxed"]
            parts = [exact_reply(k, tuple(x)) for k in asked]
        else:
            parts = [relaxed_reply(scenarios[k], x, factor) for k in asked]
        if refusal := next((part for part in parts if "feasible" in part), None):
            return refusal
        if query.get("exact") and bare_sum and "components" not in query:
            return {name: sum(part.get(name, 0) for part in parts) for name in ("value", "error")}
        return {"components": parts}

    return {"kind": "subgradient", **settings}, answer


def no_good(x):
    """The cut that removes one binary point."""
    return {"a": 2 * x - 1, "b": x.sum() - 1}


class Model(NamedTuple):
    case: Case
    cost_at: object  # x ↦ its true objective, in the caller's sense
    closes: bool  # whether the method must close the gap


def recourse_model(seed, linking=None, scenarios=None, gap=None):
    """`linking` is "binary", "integer", "mixed" or "continuous"."""
    rng = np.random.default_rng([24, seed])
    linking = linking or rng.choice(["binary"] * 4 + ["integer", "mixed", "continuous"])
    gap = rng.choice([0, 0, 0, 0, 1e-9, 0.03]) if gap is None else gap
    links, others = int(rng.integers(1, 7 if linking == "binary" else 4)), int(rng.choice([0, 0, 1, 3]))
    n = links + others
    whole = np.r_[rng.random(links) < {"mixed": 0.5, "continuous": 0}.get(linking, 1), rng.random(others) < 0.5]
    whole &= linking != "continuous"
    lower = np.zeros(n) - rng.choice([0, 0, 1], n)
    upper = (
        lower + np.r_[np.ones(links) if linking == "binary" else rng.integers(1, 5, links), rng.integers(1, 4, others)]
    )
    cost, rows = rng.normal(size=n), rng.normal(size=(rng.integers(0, 3), n))
    sides = rows @ rng.uniform(lower, upper) + rng.uniform(0, 2, len(rows))

    factor, count = rng.choice([1, -1]) * 10.0 ** rng.choice([0, 0, -3, 3]), scenarios or int(rng.integers(1, 5))
    groups = np.array_split(np.arange(count), 1 if scenarios else rng.integers(1, count + 1))
    blocks, oracles = [], []
    for group in groups:
        relaxed, weight = not oracles or bool(rng.random() < 0.7), rng.choice([1, 0.5])
        own = rng.permutation(links if relaxed else n)[: rng.choice([n, n, rng.integers(1, n + 1)])]
        members = [_scenario(rng, len(own), relaxed, may_fail=count < 5) for _ in group]
        settings = {"weight": weight, "relaxed": relaxed, "variables": own.tolist()}
        settings |= {"components": len(group)} if scenarios or rng.random() < 0.5 else {}
        cut = no_good if linking == "binary" and not lower[own].any() and rng.random() < 0.5 else None
        oracles.append(recourse_oracle(members, factor, gap, rng.random() < 0.3, cut, **settings))
        blocks += [each._replace(q=weight * each.q, t=each.t @ np.eye(n)[own]) for each in members]

    q, w, t, h, most, kept = zip(*blocks, strict=True)
    a = np.block([[rows, np.zeros((len(rows), sum(map(len, q))))], [np.vstack(t), block_diag(*w)]])
    bounds = np.r_[lower, 0 * np.r_[*q]], np.r_[upper, *most]
    optimum = least(np.r_[cost, *q], a, np.r_[sides, *h], *bounds, np.r_[whole, *kept])[0]
    problem = {
        "dimension": n,
        "sense": "minimize" if factor > 0 else "maximize",
        "objective": factor * cost,
        "lower": lower,
        "upper": upper,
        "constraints": [{"a": row, "upper": side} for row, side in zip(rows, sides, strict=True)],
    } | ({"integer": np.flatnonzero(whole).tolist()} if whole.any() else {})
    optimum = "infeasible" if optimum == np.inf else factor * optimum
    case = Case(problem, oracles, optimum, {"absolute_gap": 1e-6 * abs(factor)}, slack=2e-6, unit=abs(factor))

    def cost_at(x):
        return factor * (cost @ x + sum(true_value(block, x) for block in blocks))

    return Model(case, cost_at, linking == "binary" and gap < 1e-6)


def _scenario(rng, links, relaxed, may_fail):
    rows, columns = rng.integers(1, 4), rng.integers(1, 5)
    q, w, most = rng.uniform(-1, 2, columns), rng.normal(size=(rows, columns)), rng.choice([1.0, 3.0], columns)
    t, h = rng.normal(size=(rows, links)), rng.normal(1, 1, rows)
    if may_fail and rng.random() < 0.3:  # a narrow band, which may hold no whole numbers
        w, t, h = np.r_[w, -w[:1]], np.r_[t, -t[:1]], np.r_[h, rng.uniform(0.2, 1) - h[0]]
    whole = (rng.random(columns) < 0.8) & relaxed
    if may_fail and rng.random() < 0.4:
        return Scenario(q, w, t, h, most, whole)
    slack = np.full(len(h), 5.0)
    return Scenario(
        np.r_[q, slack], np.c_[w, -np.eye(len(h))], t, h, np.r_[most, slack * np.inf], np.r_[whole, slack < 0]
    )


def exact_terms(journal, case):
    """Each (oracle, point, term) that an exact call asked for."""
    return [
        (call.oracle, tuple(call.query["x"]), term)
        for call in journal
        if call.is_exact and not call.declined
        for term in call.query.get("components", range(case.oracles[call.oracle][0].get("components", 1)))
    ]


def checked(model, record=None):
    """Run the model, and check its status, its bounds, its plan's cost, and what was asked exactly."""
    case, record = model.case, record or Record()
    run = judged(case, record=record)
    assert run.outcome.status in ("optimal", "infeasible") or (run.outcome.status, model.closes) == ("stalled", False)
    if (x := run.result()["x"]) is not None:
        assert abs(run.result()["objective"] - model.cost_at(x)) <= 1e-6 * case.unit
    terms, asked = exact_terms(record.journal, case), set()
    assert len(terms) == len(set(terms))
    for call in record.journal:
        point = np.array(call.query["x"])
        whole = np.isin(case.oracles[call.oracle][0]["variables"], case.problem.get("integer", []))
        assert not call.is_exact or ((call.oracle, *point) in asked and not (point[whole] % 1).any())
        asked.add((call.oracle, *point))
    return run


def relaxed(convex, true, **settings):
    """From x ↦ (value, subgradient), and x ↦ the exact value or reply."""

    def answer(query):
        if not query.get("exact"):
            return dict(zip(("value", "subgradient"), convex(query["x"]), strict=True))
        return reply if isinstance(reply := true(query["x"]), dict) else {"value": reply}

    return {"kind": "subgradient", "relaxed": True, **settings}, answer


def shortage(x):
    return max(2.5 - x.sum(), 0), -np.ones(len(x)) * (x.sum() < 2.5)


def trucks(true=lambda x: np.ceil(shortage(x)[0]), optimum=1.3, **problem):
    """Four machines of rising cost, and whole trucks at 1 for what they leave short of 2.5. Relaxed, two cost 1."""
    problem = {"dimension": 4, "objective": [0.2, 0.3, 0.8, 0.9], "lower": 0, "upper": 1, "integer": True} | problem
    return Case(problem, [relaxed(shortage, true)], optimum)


def trucks_in_parts(count):
    """The same as a sum of equal terms, where the third machine turns out to cost 1 more."""

    def answer(query):
        x = np.array(query["x"])
        value, slope = shortage(x)
        term = {"value": value / count, "subgradient": slope / count}
        term = {"value": (np.ceil(value) + x[2]) / count} if query.get("exact") else term
        return {"components": [term] * len(query.get("components", range(count)))}

    return Case(trucks().problem, [({"kind": "subgradient", "relaxed": True, "components": count}, answer)], 1.4)
