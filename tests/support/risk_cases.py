"""Risk-averse models with Rockafellar and Uryasev's whole model, and sampled ones whose truth is known."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane import adapters

SIGNS = {"minimize": 1, "maximize": -1}


def risk_case(seed, **where):
    """A problem, its oracle and its optimum. Every fifth has integers, and every third needs feasibility cuts."""
    rng = np.random.default_rng([seed, 95])
    size, count, rows, is_whole = rng.integers(2, 5), rng.integers(1, 9), 3, seed % 5 == 4
    sense, own_sense = list(SIGNS)[seed % 2], rng.choice(list(SIGNS))
    risk = adapters.CVaR(
        float(rng.choice([0, 0.5, 0.75, 0.95, rng.random()])), float(rng.choice([1, 0.5, rng.random()]))
    )
    p = rng.dirichlet(np.ones(count)) if seed % 4 else np.full(count, 1 / count)
    if seed % 7 == 0 and count > 1:
        p = np.r_[0, p[0] + p[1], p[2:]]
    cost, most = rng.uniform(0.5, 4, size), 1 if is_whole else 10
    limit = 4 if seed % 3 == 0 and not is_whole else 50
    scenarios = [
        # The last y is a sale, so that costs have both signs.
        (
            np.r_[rng.uniform(1, 6, rows), -rng.uniform(0, 3)],
            rng.uniform(0.3, 3, (rows, size)),
            rng.uniform(2, 12, rows),
        )
        for _ in range(count)
    ]
    W = np.c_[np.eye(rows), -np.ones(rows)]
    subproblems = [
        adapters.Subproblem(SIGNS[own_sense] * q, T, W, h, upper=limit, sense=own_sense, integer=is_whole)
        for q, T, h in scenarios
    ]
    problem = {"dimension": int(size), "sense": sense, "objective": SIGNS[sense] * cost, "lower": 0, "upper": most}
    problem |= {"integer": list(range(size))} if is_whole else {}
    oracle = adapters.recourse(problem, subproblems, probabilities=p, risk=risk, **where)
    return problem, oracle, SIGNS[sense] * _whole_optimum(cost, most, scenarios, W, limit, p, risk, is_whole)


def _whole_optimum(cost, most, scenarios, W, limit, p, risk, is_whole):
    """Over x, each y, a threshold and each cost's excess over it."""
    count, (q, T, h) = len(p), zip(*scenarios, strict=True)
    costs = np.repeat(np.eye(count), W.shape[1], axis=1) * np.concatenate(q)
    demand = np.c_[np.vstack(T), np.kron(np.eye(count), W), np.zeros((count * len(W), 1 + count))]
    excess = np.c_[np.zeros((count, len(cost))), -costs, np.ones(count), np.eye(count)]
    sizes = [len(cost), costs.shape[1], 1, count]
    result = milp(
        np.r_[cost, (1 - risk.weight) * p @ costs, risk.weight, risk.weight * p / (1 - risk.level)],
        constraints=[LinearConstraint(demand, np.concatenate(h)), LinearConstraint(excess, 0)],
        bounds=Bounds(np.repeat([0, 0, -1e4, 0], sizes), np.repeat([most, limit, np.inf, np.inf], sizes)),
        integrality=np.repeat([is_whole, is_whole, 0, 0], sizes),
        options={"mip_rel_gap": 0},
    )
    return result.fun


class Newsvendor(NamedTuple):
    """Buy at 1 now, or at `price` once the demand is known. That is exponential, so the costs are skewed."""

    price: float
    mean: float
    sense: str
    size: int = 12

    @staticmethod
    def seeded(seed):
        rng = np.random.default_rng([seed, 96])
        return Newsvendor(rng.uniform(1.5, 5), rng.uniform(5, 50), list(SIGNS)[seed % 2])

    @property
    def problem(self):
        return {"names": ["stock"], "sense": self.sense, "objective": [SIGNS[self.sense]], "lower": 0, "upper": 1000}

    def draw(self, seed):
        """One subproblem holds the whole sample, which is quicker."""
        demands = np.random.default_rng(seed).exponential(self.mean, self.size)
        prices = np.full(self.size, self.price / self.size)
        return adapters.recourse(
            self.problem, adapters.Subproblem(prices, np.ones((self.size, 1)), np.eye(self.size), demands)
        )

    def true_cost(self, stock):
        return SIGNS[self.sense] * (stock + self.price * self.mean * np.exp(-stock / self.mean))

    @property
    def optimum(self):
        return self.true_cost(self.mean * np.log(self.price))

    def covered(self, stock, found):
        """Whether each of the three claims holds."""
        cost = self.true_cost(stock)
        return (
            found.cost[0] <= cost <= found.cost[1],
            found.optimum[0] <= self.optimum <= found.optimum[1],
            abs(cost - self.optimum) <= found.gap,
        )
