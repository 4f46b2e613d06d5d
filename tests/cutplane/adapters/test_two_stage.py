"""Two-stage models in each package, against the whole model solved at once."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from cutplane import adapters
from tests.support.cases import plain, solved
from tests.support.two_stage_models import (
    SHAPES,
    WRITERS,
    case_of,
    draw,
    optimum,
    seeded_case,
    whole_in_cvxpy,
    whole_stage,
)


@pytest.mark.parametrize("package", WRITERS)
@pytest.mark.parametrize("seed", range(8))
def test_seeded_models_match_the_whole_model(package, seed):
    solved(seeded_case(package, seed))


@pytest.mark.parametrize("package", WRITERS)
def test_an_integer_first_stage(package):
    case = seeded_case(package, 4, integer=True)
    assert case.problem["integer"]
    solved(case)


@pytest.mark.parametrize("package", WRITERS)
def test_a_whole_linear_model_is_decomposed(package):
    two = draw(4)
    problem, oracle = adapters.decompose(WRITERS[package](whole_stage(two), two.size), "x")
    assert len(oracle(two.scenarios[0].center[: two.size])["components"]) >= len(two.scenarios) > 1
    solved(case_of(problem, oracle, optimum(two)))


@pytest.mark.parametrize("shape", SHAPES["cvxpy"][1:])
def test_a_whole_conic_model_is_decomposed(shape):
    two = draw(4, shape)
    solved(case_of(*adapters.decompose(whole_in_cvxpy(two), "x"), optimum(two)))


def test_a_quadratic_cost_of_the_first_stage_is_counted_once():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-9, 9))
    model.y = pyo.Var([1, 2], bounds=(0, None))
    model.short = pyo.Constraint([1, 2], rule=lambda model, s: model.y[s] >= 2 + s - model.x)
    model.cost = pyo.Objective(expr=model.x**2 + model.y[1] + model.y[2])
    solved(case_of(*adapters.decompose(model, model.x), 1 + 2 + 3))


@pytest.mark.parametrize("package", WRITERS)
def test_scenario_models_that_each_hold_the_first_stage(package):
    two = draw(6)
    alone = [type(two)(two.first, [scenario], [1.0], two.complete) for scenario in two.scenarios]
    models = [WRITERS[package](whole_stage(each), two.size) for each in alone]
    problem = adapters.problem(models[0], "x")
    with pytest.raises(adapters.ModelError, match=r"x\[0\] has a cost both here and in the problem"):
        adapters.recourse(problem, models, "x", probabilities=two.probabilities)
    oracle = adapters.recourse(problem, models, "x", probabilities=two.probabilities, linking_cost="repeated")
    solved(case_of(problem, oracle, optimum(two)))


@pytest.mark.parametrize("shape", SHAPES["cvxpy"])
def test_every_reply_holds_at_every_other_query(shape):
    two = draw(4, shape)
    problem = adapters.problem(WRITERS["cvxpy"](two.first, two.size)) | {"sense": "minimize"}
    oracle = adapters.recourse(problem, WRITERS["cvxpy"](two.scenarios[0], two.size), "x")
    rng = np.random.default_rng(0)
    points = (
        two.scenarios[0].center[: two.size] + rng.normal(size=(30, two.size)) * np.geomspace(0.01, 1e3, 30)[:, None]
    )
    replies = [plain(oracle.answer({"x": x})) for x in points]
    inside = [(x, reply["components"][0]) for x, reply in zip(points, replies, strict=True) if "components" in reply]
    cuts = [cut for reply in replies for cut in reply.get("cuts", [])]
    assert len(inside) > 3 and len(cuts) > 3
    for x, here in inside:
        assert all(dot(cut["a"], x) <= cut["b"] + 1e-7 for cut in cuts)
        assert all(there["value"] + dot(there["subgradient"], x - z) <= here["value"] + 1e-6 for z, there in inside)


def dot(vector, x):
    return x[vector["indices"]] @ vector["values"] if isinstance(vector, dict) else x @ vector


@pytest.mark.parametrize("excess", [-1e-6, -1e-9, 0, 1e-12, 1e-9, 1e-8, 1e-7, 1e-6, 1e-3])
def test_near_a_curved_boundary_a_reply_is_the_value_or_a_valid_cut(excess):
    x, y = cp.Variable(2), cp.Variable()
    model = cp.Problem(cp.Minimize(y), [cp.norm(x) <= y, y <= 5])
    query = np.array([3, 4]) * (1 + excess)
    reply = adapters.recourse({"dimension": 2}, model, x)(query)
    if "cuts" in reply:
        [cut] = reply["cuts"]
        assert cut["a"] @ query > cut["b"] >= 5 * np.linalg.norm(cut["a"]) - 1e-8
    else:
        assert excess < 1e-6
        assert reply["components"][0]["value"] == pytest.approx(5 * (1 + excess), abs=1e-6)


@pytest.mark.parametrize(
    ("atom", "exact", "queries"),
    [
        (cp.inv_pos, lambda x: 1 / x, [1e-9, 1e-5, 1e-3, 1, 1e4, 1e8]),
        (lambda y: -cp.sqrt(y), lambda x: -(x**0.5), [0, 1e-9, 1, 1e4, 1e8]),
        (lambda y: cp.exp(-y), lambda x: np.exp(-x), [-100, -40, -30, -20, 0, 40]),
        (lambda y: cp.square(y - 1e7), lambda x: (x - 1e7) ** 2, [-1e8, 0, 9e6]),
    ],
    ids=["reciprocal", "root", "exponential", "square"],
)
def test_beyond_the_conic_solvers_accuracy_a_query_is_declined_and_never_answered_wrongly(atom, exact, queries):
    x, y = cp.Variable(), cp.Variable()
    oracle = adapters.recourse({"dimension": 1}, cp.Problem(cp.Minimize(atom(y)), [y <= x]), x)
    replies = {query: oracle.answer({"x": [query]}) for query in queries}
    answered = {query: reply for query, reply in replies.items() if "declined" not in reply}
    assert len(answered) >= 2
    for query, reply in answered.items():
        assert reply["components"][0]["value"] == pytest.approx(exact(query), rel=2e-6, abs=2e-6)


def test_semidefinite_and_power_cones():
    x, matrix, root = cp.Variable(), cp.Variable((2, 2), PSD=True), cp.Variable()
    constraints = [matrix[0, 1] == x, cp.PowCone3D(x, 1, root, 0.5)]
    model = cp.Problem(cp.Minimize(cp.trace(matrix) - root), constraints)
    [component] = adapters.recourse({"dimension": 1}, model, x)([4])["components"]
    assert (component["value"], *component["subgradient"]) == pytest.approx((2 * 4 - 2, 2 - 1 / 4), rel=1e-4)


def test_conic_subproblems_that_are_unbounded_or_never_feasible_or_not_solved():
    x, y = cp.Variable(), cp.Variable()

    def answer(constraints, **options):
        model = cp.Problem(cp.Maximize(y), [cp.exp(x) <= y, *constraints])
        return adapters.recourse({"dimension": 1}, model, x, options=options).answer({"x": [0]})

    with pytest.raises(adapters.ModelError, match="subproblem 0: it is unbounded"):
        answer([])
    with pytest.raises(adapters.ModelError, match="no solution, whatever the linking variables are"):
        answer([y <= -1])
    assert "MaxIterations" in answer([y <= 5], max_iter=1)["declined"]
