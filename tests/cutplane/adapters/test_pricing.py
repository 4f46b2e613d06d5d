"""Pricing models, against every solution listed or the whole model solved at once."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import cutplane
from cutplane import adapters
from tests.support.cases import Case, plain, solved
from tests.support.two_stage_models import WRITERS, Stage


def model_of(package, matrix, row_upper, upper, integer, cost=0.0):
    """matrix x ≤ row_upper and 0 ≤ x ≤ upper."""
    rows, size = np.shape(matrix)
    vectors = (np.full(size, each) for each in (0.0, float(upper), integer))
    stage = Stage(
        1,
        np.full(size, cost),
        0.0,
        np.array(matrix, float),
        np.full(rows, -np.inf),
        np.array(row_upper, float),
        *vectors,
    )
    return WRITERS[package](stage, size)


def dense(vector, size):
    if not isinstance(vector, dict):
        return np.array(vector)
    entries = np.zeros(size)
    entries[vector["indices"]] = vector["values"]
    return entries


@pytest.mark.parametrize("package", WRITERS)
def test_column_generation_over_two_knapsacks_reaches_the_optimum_over_their_hulls(package):
    rng = np.random.default_rng(1)
    weights, profits = rng.integers(2, 9, (2, 5)), rng.uniform(1, 9, (2, 5))
    once = [{"a": row, "upper": 1} for row in np.tile(np.eye(5), 2)]
    problem = {"dimension": 10, "sense": "maximize", "objective": profits.ravel(), "constraints": once}
    problem["names"] = [f"sack{sack}[{item}]" for sack in range(2) for item in range(5)]
    oracles, hulls = [], []
    for sack, row in enumerate(weights):
        oracle = adapters.pricing(problem, model_of(package, [row], [11], 1, True), {f"sack{sack}": "x"})
        oracles.append(({"kind": "optimization", "variables": oracle.entry["variables"]}, oracle.answer))
        hulls.append(np.array([choice for choice in product([0, 1], repeat=5) if row @ choice <= 11]))
    mixtures = np.repeat(np.eye(2), [len(hull) for hull in hulls], axis=1)
    gains = np.concatenate([hull @ profit for hull, profit in zip(hulls, profits, strict=True)])
    whole = linprog(-gains, A_ub=np.vstack(hulls).T, b_ub=np.ones(5), A_eq=mixtures, b_eq=[1, 1])
    solved(Case(problem, oracles, -whole.fun))


def test_a_search_that_stops_at_a_gap_gives_a_bound_and_its_other_solutions():
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 99, (4, 30))
    direction = weights.mean(axis=0) + rng.uniform(0, 10, 30)
    model = model_of("highspy", weights, weights.sum(axis=1) // 2, 1, True)
    rough = adapters.pricing({"dimension": 30}, model, options={"mip_rel_gap": 0.2})(direction)
    exact = adapters.pricing({"dimension": 30}, model)(direction)
    best = direction @ dense(exact["point"], 30)
    assert direction @ dense(rough["point"], 30) < best <= rough["bound"]
    assert exact.get("bound", best) == pytest.approx(best, rel=1e-9)
    assert exact["points"]
    for member in exact["points"]:
        point = dense(member["point"], 30)
        assert (weights @ point <= weights.sum(axis=1) // 2).all()
        assert member["tag"] == {f"x[{item}]": 1 for item in np.flatnonzero(point)}


@pytest.mark.parametrize("integer", [False, True])
def test_an_unbounded_direction_gives_a_ray(integer):
    oracle = adapters.pricing({"dimension": 2}, model_of("pyomo", [[2, -1]], [3], np.inf, integer))
    assert plain(oracle([3, -1]))["ray"] == [0.5, 1]
    assert dense(oracle([1, -1])["point"], 2).tolist() == [1 if integer else 1.5, 0]


@pytest.mark.parametrize("integer", [False, True])
def test_a_job_mixes_points_and_rays(integer):
    """2x ≤ y + 3, whose integer solutions have the same hull but for the corner at y = 0."""
    problem = {"dimension": 2, "objective": [-3, 1], "constraints": [{"a": [0, 1], "upper": 7}]}
    oracle = adapters.pricing(problem, model_of("highspy", [[2, -1]], [3], np.inf, integer))
    solved(Case(problem, [({"kind": "optimization"}, oracle.answer)], -3 * 5 + 7))


def test_a_pricing_oracle_runs_in_a_process_of_its_own(service):
    problem = {"dimension": 2, "objective": [-1, -2], "constraints": [{"a": [0, 1], "upper": 0.5}]}
    oracle = adapters.pricing(problem, model_of("pyomo", [[2, 2]], [3], 1, True), processes=1)
    with cutplane.Client(service.url) as client:
        job = client.solve(problem, oracle)
    assert job.objective == pytest.approx(-1.5)
    assert sorted(name for share in job.combination for name in share.tag) == ["x[0]", "x[1]"]


@pytest.mark.parametrize("named", [True, False])
def test_solve_gives_each_pricing_model_its_own_variables(service, named):
    problem = {"dimension": 2, "objective": [-1, -10]} | ({"names": ["p", "q"]} if named else {})
    oracles = [
        adapters.pricing(problem, model_of("highspy", [[1]], [limit], 9, True), {place: "x"})
        for place, limit in [(1, 2.5), (0, 3.5)]
    ]
    with cutplane.Client(service.url) as client:
        job = client.solve(problem, *(oracle if named else oracle.entry for oracle in oracles))
    assert job.x == pytest.approx([3, 2])


def test_mistakes_are_named():
    with pytest.raises(adapters.ModelError, match=r"gives x\[0\] a cost that the problem does not"):
        adapters.pricing({"dimension": 1}, model_of("pyomo", [[1]], [1], 1, False, cost=2.0))
    with pytest.raises(adapters.ModelError, match="has no solution"):
        adapters.pricing({"dimension": 1}, model_of("pyomo", [[1]], [-1], 1, False))([1])
    with pytest.raises(adapters.ModelError, match=r"give the job this oracle's `\.entry`"):
        adapters.pricing({"dimension": 2}, model_of("pyomo", [[1]], [1], 1, False), {1: "x"})([1, 1])
