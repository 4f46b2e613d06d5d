"""Subproblems with integer variables: their exact answers, and whole jobs beside HiGHS on the whole model."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from pyomo import gdp

import cutplane
from cutplane import adapters
from cutplane.adapters import Subproblem, exact, shares
from cutplane.adapters.highs import TIME_LIMIT
from tests.support.recourse_models import Trial

ONE = {"dimension": 1}


def trucks(load=5.0, **changes):
    """A truck costs 10 and carries 4. The first stage takes x off the load."""
    return Subproblem(**{"q": [10], "T": [[1]], "W": [[4]], "row_lower": load, "integer": True} | changes)


def exactly(oracle, x, **fields):
    return oracle.answer({"x": x, "exact": True} | fields)


def values(reply):
    return [term["value"] for term in reply["components"]]


def test_ordinary_calls_are_relaxed_and_exact_ones_are_not():
    oracle = adapters.recourse(ONE, [trucks(), trucks(integer=False), trucks(8)], weights=[1, 1, 2])
    assert oracle.relaxed and values(oracle([0])) == pytest.approx([12.5, 12.5, 40])
    assert exactly(oracle, [0]) == {"components": [{"value": 20}, {"value": 12.5}, {"value": 40}]}
    assert oracle.solutions([0]) == [{"y[0]": 2}, {"y[0]": 1.25}, {"y[0]": 2}]


def test_the_version_covers_integrality():
    whole, real, fixed = trucks(), trucks(integer=[]), trucks(lower=2, upper=2)
    oracles = [adapters.recourse(ONE, each) for each in (whole, real, fixed, trucks(integer=[0]))]
    assert [each.relaxed for each in oracles] == [True, None, None, True]
    assert oracles[1].version != oracles[0].version == oracles[3].version


@pytest.mark.parametrize("integer", [[1], [0, 0], [0.5], [True, False]])
def test_integers_that_are_not_columns_are_refused(integer):
    with pytest.raises(adapters.ModelError, match="integer must be"):
        trucks(integer=integer)


@pytest.mark.parametrize("way", ["alone", "threads", "processes"])
def test_points_with_no_solution_and_terms_in_any_order(way, monkeypatch):
    monkeypatch.setattr(shares, "_cores", lambda: 2 if way == "threads" else 1)
    scenarios = [trucks(), trucks(9), trucks(4, row_upper=4)]
    oracle = adapters.recourse(ONE, scenarios, weights=1, processes=2 * (way == "processes"))
    assert values(exactly(oracle, [0], components=[2, 0, 1, 0])) == [10, 20, 30, 20]
    assert exactly(oracle, [1]) == {"feasible": False} and "components" in oracle([1])
    assert exactly(oracle, [5])["cuts"][0]["tag"] == "subproblem 2"
    with pytest.raises(adapters.ModelError, match="subproblem 2 has no solution"):
        oracle.solutions([1])


@pytest.mark.parametrize(
    ("subproblem", "cost"),
    [
        (Subproblem([0, 7], [[1], [0]], [[1, 0], [-1, 1e7]], [4, 0], integer=[1]), 7),  # 4e-7 is not 0
        (Subproblem([1e-9], [[1e-9]], [[4e-9]], 5e-9, integer=True), 2e-9),
        (Subproblem([-1, -1, 0], [[1]], [[4000001, 4000003, 1]], 8000003, 8000003, 0, [1, 1, 1e7], integer=[0, 1]), -1),
        (Subproblem([1, 1e-9], [[1]], [[4, 1e-9]], 5.5, upper=[1e10, 1e9], integer=[0]), 2),
    ],
)
def test_no_tolerance_gives_a_unit_away(subproblem, cost):
    assert exactly(adapters.recourse(ONE, subproblem), [0]) == {"components": [{"value": pytest.approx(cost, abs=0)}]}


def knapsack(**settings):
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 99, (3, 14))
    profits, room = weights.sum(axis=0) + rng.integers(0, 30, 14), weights.sum(axis=1) // 2
    subproblem = Subproblem(profits, np.ones((3, 1)), weights, -np.inf, room, upper=1, sense="maximize", integer=True)
    packings = np.array(list(itertools.product([0, 1], repeat=14)))
    best = (packings @ profits)[(packings @ weights.T <= room).all(axis=1)].max()
    return adapters.recourse(ONE | {"sense": "maximize"}, subproblem, **settings), profits, best


def test_a_solve_that_stops_at_a_gap_brackets_the_optimum():
    oracle, profits, best = knapsack(options={"mip_rel_gap": 0.5}, weights=2)
    [term] = exactly(oracle, [0])["components"]
    [solution] = oracle.solutions([0])
    assert term["error"] > 0 and term["value"] >= 2 * best
    assert term["value"] - term["error"] == pytest.approx(2 * profits @ list(solution.values()))


def test_the_solution_of_a_solve_that_ran_out_of_time_is_kept(monkeypatch):
    oracle, _, best = knapsack()
    with monkeypatch.context() as patch:
        patch.setattr(exact, "minimise", lambda *_: (TIME_LIMIT, [np.zeros(14)], -np.inf))
        [term] = exactly(oracle.split(1)[0], [0])["components"]
        patch.setattr(exact, "minimise", lambda *_: (TIME_LIMIT, [], -np.inf))
        assert "subproblem 0: HiGHS ended with the status 'Time limit" in exactly(oracle, [1])["declined"]
    assert term == {"value": values(oracle([0]))[0], "error": term["value"]} and term["value"] > best
    assert not any(oracle.solutions([0])[0].values())


def test_an_exact_solve_leaves_the_relaxations_basis():
    oracle, *_ = knapsack()
    oracle([0])
    exactly(oracle, [0])
    oracle([0])
    assert oracle.function._linear_solver._phase_two._highs.getInfo().simplex_iteration_count == 0


def test_a_call_may_leave_out_the_variables_that_link_nothing():
    oracle = adapters.recourse({"dimension": 3}, trucks(T=[[0, 1, 0]], upper=1))
    assert oracle.variables == [1] and values(exactly(oracle, [2])) == values(exactly(oracle, [7, 2, 7])) == [10]
    assert oracle([2])["components"][0]["subgradient"] == pytest.approx([-2.5])
    assert [*oracle([0])["cuts"][0]["a"], oracle([0])["cuts"][0]["b"]] == pytest.approx([-1, -1])


def test_tiny_blocks_with_integers_are_solved_apart():
    x, y = cp.Variable(name="x"), cp.Variable(120, integer=True, name="y")
    _, oracle = adapters.decompose(cp.Problem(cp.Minimize(cp.sum(y)), [y >= x]), x)
    assert oracle.components == 120


def test_a_semi_continuous_variable_is_refused():
    model = highspy.Highs()
    model.silent()
    x, y = model.addVariable(name="x"), model.addVariable(1, 5, type=highspy.HighsVarType.kSemiContinuous, name="y")
    model.addConstr(y >= x)
    with pytest.raises(adapters.ModelError, match="y is semi-continuous"):
        adapters.recourse(ONE, model, "x")


def test_a_transformed_disjunction_is_solved_and_loaded():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(0, 9))
    model.met, model.cost = pyo.Constraint(expr=model.y >= model.x), pyo.Objective(expr=model.y)
    model.either = gdp.Disjunction(expr=[[model.y <= 1], [model.y >= 6]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    adapters.load(adapters.recourse(ONE, model, "x").solutions([2])[0], model)
    assert model.y.value == pytest.approx(6)
    assert [each.binary_indicator_var.value for each in model.either.disjuncts] == [0, 1]


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


@pytest.mark.parametrize("seed", range(15))
def test_seeded_models_agree_with_highs(client, seed):
    Trial.of(seed, count=3).solved(client)


MANY = {"seed": 27, "count": 40}


def test_with_partial_answers(client):
    job = Trial.of(**MANY).solved(client)
    queries = [call["query"] for call in client.calls(job.id)]
    assert job.status == "optimal" and any("components" in query and "exact" in query for query in queries)


def test_shares_on_a_queue(client):
    trial, done = Trial.of(**MANY), threading.Event()
    parts = trial.oracle.split(2)
    entries = [
        {"kind": "subgradient", "name": each.name, "queue": "trucks"}
        | {field: getattr(each, field) for field in ("relaxed", "components", "variables")}
        for each in parts
    ]
    with ThreadPoolExecutor() as threads:
        threads.submit(client.work, *parts, queue="trucks", until=done)
        try:
            assert trial.solved(client, *entries).status == "optimal"
        finally:
            done.set()


def test_on_a_cluster(client):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as local, Client(local) as cluster:
        assert Trial.of(**MANY, cluster=cluster).solved(client).status == "optimal"
