"""A solution's values are on their bounds, and not a hair inside them."""

import numpy as np
import pytest

from tests.support.cases import Case, Record, drive, function, quadratic, solved

CENTER = np.array([-1.0, -2.0, 0.3, 0.6, 3.0])
CORNER = Case({"dimension": 5, "lower": 0, "upper": 1}, [quadratic(CENTER)], 9.0)


def points(record):
    return [call.query["x"] for call in record.journal]


@pytest.mark.parametrize("method", ["auto", "analytic_center", "level", "ellipsoid"])
def test_the_solution_is_on_its_bounds_and_was_seen_by_the_oracle(method):
    result = solved(CORNER, method, record := Record()).result()
    assert result["x"][[0, 1, 4]].tolist() == [0, 0, 1]
    assert result["x"].tolist() in points(record)
    assert result["objective"] == pytest.approx(((result["x"] - CENTER) ** 2).sum(), abs=1e-12)


def test_the_other_values_move_to_keep_an_equation():
    simplex = CORNER.posed(constraints=[{"a": [1, 1, 1, 1, 0], "lower": 1, "upper": 1}])
    simplex.optimum = 9.005
    x = solved(simplex, "analytic_center").result()["x"]
    assert x[:2].tolist() == [0, 0] and x[:4].sum() == pytest.approx(1, abs=1e-9)


def test_many_variables_land_on_their_bounds_with_no_round_spent():
    center = np.random.default_rng(0).uniform(-2, 0.9, 60)
    case = Case({"dimension": 60, "lower": 0, "upper": 1}, [quadratic(center)], (center.clip(max=0) ** 2).sum())
    run = solved(case)
    assert not run.result()["x"][center < -0.1].any() and run.snapshot()["snap"]["gaps"] is None


def test_a_small_value_that_the_optimum_needs_stays():
    steep = function(lambda x: (1e6 * abs(x[0] - 1e-6), 1e6 * np.sign(x - 1e-6)))
    assert solved(Case({"dimension": 1, "lower": 0, "upper": 1}, [steep], 0.0)).result()["x"] == pytest.approx([1e-6])


@pytest.mark.parametrize("reply", [{"declined": "no"}, {"value": 99.0, "subgradient": [-1e12, 0, 0, 0, 0]}])
def test_a_point_on_the_bounds_that_fails_costs_one_call_and_is_not_kept(reply):
    settings, answer = quadratic(CENTER)
    case = Case(CORNER.problem, [(settings, lambda query: answer(query) if query["x"][0] else reply)], 9.0)
    run = drive(case, case.job("analytic_center") | {"audit": False}, record := Record())
    assert run.outcome.status == "optimal" and run.result()["x"][0] > 0
    assert sum(x[0] == 0 for x in points(record)) == 1


def test_a_job_that_is_resumed_around_that_round_asks_nothing_twice():
    solved(CORNER, "analytic_center", whole := Record())
    number = next(call.number for call in whole.journal if call.query["x"][0] == 0)
    drive(CORNER, CORNER.job("analytic_center"), record := Record(), calls=number - 1)
    assert record.snapshot["snap"]["point"] is not None
    drive(CORNER, CORNER.job("analytic_center"), record, calls=1)
    assert solved(CORNER, "analytic_center", record).result()["x"][0] == 0
    assert len(set(map(tuple, points(record)))) == len(record.journal)
