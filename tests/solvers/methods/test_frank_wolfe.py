import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from solvers.methods import frank_wolfe
from solvers.methods.frank_wolfe import FrankWolfe, least_norm, line_searches
from tests.support.cases import Case, Record, ball, distance_l1, function, judged, quadratic, solved
from tests.support.proposals import proposals, strictly_inside

CHEAP = {"name": "frank_wolfe", "step": "line_search"}
BALL = Case({"dimension": 3, "objective": [1, 2, 2], "lower": -3, "upper": 4}, [ball(np.ones(3), 1)], 2)
KINKS = Case({"dimension": 2, "lower": -3, "upper": 4}, [distance_l1(np.array([0.3, -0.7]), np.array([1, 5]))], 0)


@pytest.mark.parametrize("step", ["corrective", "line_search"])
@pytest.mark.parametrize("case", [BALL, KINKS], ids=["set", "function"])
def test_queries_are_strictly_feasible_and_the_potential_keeps_its_bound(monkeypatch, case, step):
    seen, origin = proposals(monkeypatch, FrankWolfe, case, step=step), None
    assert len(seen) > 5
    for x, region, state in seen:
        assert strictly_inside(x, region)
        if state["origin"] is not origin:  # a zoom starts the count again
            origin, rounds, inverse = state["origin"], 0, 0
        p = state["p"]
        assert p @ p / 4 <= 8 / (rounds + 2)
        assert 1 / (p @ p) >= inverse + 1 - 1e-6
        rounds, inverse = rounds + 1, 1 / (p @ p)


def unit_rows(seed):
    vectors = np.random.default_rng(seed).normal(size=(12, 4)) + np.array([0, 0, 0, 2.5])
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


@pytest.mark.parametrize("seed", range(3))
def test_the_corrective_step_finds_the_shortest_combination(seed):
    vectors = unit_rows(seed)
    weights = minimize(
        lambda w: (w @ vectors) @ (w @ vectors),
        np.full(12, 1 / 12),
        bounds=[(0, 1)] * 12,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    ).x
    repeated = np.tile(vectors, (2, 1))
    assert_allclose(least_norm(repeated, vectors[0]), weights @ vectors, atol=1e-5)


def test_neither_step_gives_a_point_where_there_is_no_interior():
    vectors = np.array([[1.0, 0], [-1, 0], [0, 1]])
    assert least_norm(vectors, vectors[-1]) is None
    assert line_searches(vectors, vectors[-1]) is None


def test_the_cheap_step_needs_no_qp_in_a_round_set(monkeypatch):
    monkeypatch.setattr(frank_wolfe, "least_norm", lambda *_: pytest.fail("a QP was solved"))
    solved(Case({"dimension": 3, "lower": -3, "upper": 4}, [ball(np.full(3, 2), 0.5)], 0), CHEAP)


def test_the_cheap_step_takes_equations_and_free_variables():
    problem = {"dimension": 3, "constraints": [{"a": [1, 1, 1], "lower": 0, "upper": 0}]}
    solved(Case(problem, [quadratic(np.array([40, -20, -17]))], 3), CHEAP, absolute_gap=1e-3)


def test_zooming_follows_variables_of_very_different_scale():
    weights = np.array([1e3, 1, 1e-3])
    case = Case({"dimension": 3, "lower": -1e3, "upper": 1e3}, [distance_l1(np.array([0.1, 2, 300]), weights)], 0)
    solved(case, "frank_wolfe", max_oracle_calls=150)


def test_zooming_does_not_jam_in_a_narrow_slanted_valley():
    rows = np.array([[1e5, -1e5], [1, 1]])
    valley = function(lambda x: (abs(rows @ (x - 3)).sum(), np.sign(rows @ (x - 3)) @ rows))
    solved(Case({"dimension": 2, "lower": [-5, -9], "upper": 4}, [valley], 0), "frank_wolfe", max_oracle_calls=100)


def test_takes_over_when_the_region_is_already_tiny(monkeypatch):
    record = Record()
    assert judged(BALL, "volumetric", record, absolute_gap=1e-5).outcome.status == "optimal"
    monkeypatch.setattr("solvers.rounds.fallbacks.weighted_center", lambda *_: pytest.fail("the loop fell back"))
    solved(BALL, "frank_wolfe", record, absolute_gap=1e-8, relative_gap=0)
