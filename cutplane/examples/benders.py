"""A two-stage stochastic linear program, by Benders decomposition.

Minimise cost·x + Σ probability·Q(x) over the scenarios, where Q(x) = min {q·y : Wy ≥ h − Tx, y ≥ 0}. With duals π of
that program, −πT is a subgradient of Q; each scenario is one component. If a scenario has no solution, the duals σ of
its least shortfall give the feasibility cut σ·(h − Tx) ≤ 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from cutplane.errors import Declined
from cutplane.examples.example import Array, Example, Reply
from cutplane.kit import oracle

INFEASIBLE, UNBOUNDED = 2, 3
# HiGHS's feasibility tolerance is absolute. Right-hand sides are scaled down to a size whose rounding is far below it.
LP_TOLERANCE, LARGEST_SIDE = 1e-7, 1e6
# A shortfall below this share of its terms is rounding: the query lies on a feasibility cut, not beyond it.
ROUNDING = 1e-9


class Scenario(NamedTuple):
    probability: float
    q: Array
    W: Array
    T: Array
    h: Array


def from_scenarios(
    cost: ArrayLike,
    scenarios: Sequence[Scenario],
    lower: ArrayLike | None = 0,
    upper: ArrayLike | None = None,
    constraints: Sequence[dict[str, Any]] = (),
) -> Example:
    """`lower`, `upper` and `constraints` are the first stage's, as in a job."""

    @oracle("subgradient")
    def recourse(x: Array) -> Reply:
        components, cuts = [], []
        for scenario in scenarios:
            feasible, duals = _second_stage(scenario, x)
            slope, constant = -duals @ scenario.T, duals @ scenario.h
            if feasible:
                value = duals @ (scenario.h - scenario.T @ x)
                components.append({"value": scenario.probability * value, "subgradient": scenario.probability * slope})
            else:
                cuts.append({"a": slope, "b": -constant})
        return {"feasible": False, "cuts": cuts} if cuts else {"components": components}

    problem = {
        "dimension": np.size(cost),
        "objective": cost,
        "lower": lower,
        "upper": upper,
        "constraints": list(constraints),
    }
    return Example("Benders", problem, [recourse])


def _second_stage(scenario: Scenario, x: Array) -> tuple[bool, Array]:
    """Whether the scenario has a solution at x, with the duals π if so, and else the duals σ of its shortfall."""
    _, q, W, T, h = scenario
    terms = np.abs(h) + np.abs(T) @ np.abs(x)
    scale = max(1.0, terms.max() / LARGEST_SIDE)  # which changes no dual
    needed = (h - T @ x) / scale
    stage = linprog(q, A_ub=-W, b_ub=-needed)
    if stage.status == INFEASIBLE:
        rows, columns = W.shape
        least = linprog(np.r_[np.zeros(columns), np.ones(rows)], A_ub=-np.c_[W, np.eye(rows)], b_ub=-needed)
        ray = _duals(least)
        if ray @ needed > ROUNDING * (ray @ terms) / scale:
            return False, ray
        # No cut would remove x, so forgive the shortfall. Duals for any right-hand side give a valid linearisation.
        stage = linprog(q, A_ub=-W, b_ub=least.x[columns:] + LP_TOLERANCE - needed)
    return True, _duals(stage)


def _duals(solution: Any) -> Array:
    if solution.status == UNBOUNDED:
        raise ValueError(f"a scenario's cost has no lower bound: {solution.message}")
    if not solution.success:
        raise Declined(f"a scenario could not be solved: {solution.message}")
    return -np.asarray(solution.ineqlin.marginals)


def random_capacity_plan(plants: int, markets: int, scenarios: int, seed: int) -> tuple[Array, list[Scenario]]:
    """Buy capacity x now; later, ship y from the plants to meet demand, while each plant works at a random rate."""
    rng = np.random.default_rng(seed)
    shipping = rng.uniform(1, 10, plants * markets)
    W = np.r_[-np.repeat(np.eye(plants), markets, axis=1), np.tile(np.eye(markets), plants)]

    def scenario() -> Scenario:
        T = np.r_[np.diag(rng.uniform(0.6, 1, plants)), np.zeros((markets, plants))]
        return Scenario(1 / scenarios, shipping, W, T, np.r_[np.zeros(plants), rng.uniform(5, 15, markets)])

    return rng.uniform(2, 5, plants), [scenario() for _ in range(scenarios)]


def generate(plants: int = 4, markets: int = 5, scenarios: int = 8, seed: int = 0) -> Example:
    return from_scenarios(*random_capacity_plan(plants, markets, scenarios, seed), upper=25 * markets)
