"""Oracles that sometimes cannot answer."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.cases import METHODS, Case, Record, ball, distance_l1, drive, function, quadratic, solved
from tests.support.large_cases import assignment_columns
from tests.support.weak_cases import SET_KINDS, Ball, values

BOX = {"lower": -3, "upper": 4}
POINT = np.array([0.3, -0.7])
DECLINED = {"declined": "the solver's status is unknown"}


def declining(oracle, when):
    settings, answer = oracle
    return settings, lambda query: DECLINED if when(query) else answer(query)


def at_random(query):
    """A fifth of all queries, and always the same ones; and the second call."""
    asked = np.array(query["x"] if "x" in query else query["direction"], float)
    return query["call"] == 2 or np.random.default_rng(asked.view(np.uint64)).random() < 0.2


def solved_despite_declines(case, method="auto"):
    record = Record()
    run = solved(replace(case, oracles=[declining(oracle, at_random) for oracle in case.oracles]), method, record)
    assert any(call.declined for call in record.journal)
    return run


@pytest.mark.parametrize("method", METHODS)
def test_every_method_asks_elsewhere(method):
    case = Case({"dimension": 2, **BOX}, [quadratic(np.array([3, 4])), ball(np.zeros(2), 1)], 16)
    assert solved_despite_declines(case, method).result()["warnings"] == []


@pytest.mark.parametrize("kind", SET_KINDS)
def test_every_kind_of_set_may_decline(kind):
    problem = {"dimension": 2, **BOX, "interior_point": [0, 0], "inner_radius": 0.5}
    oracles = [Ball([0, 0], 1).seen_by(kind), quadratic(np.array([3, 4]))]
    solved_despite_declines(Case(problem, oracles, 16, {"relative_gap": 1e-4, "max_oracle_calls": 50_000}, slack=1e-4))


def test_an_evaluation_oracle_may_decline():
    oracle = values(lambda x: 1 + (x - POINT) @ (x - POINT))
    solved_despite_declines(Case({"dimension": 2, **BOX}, [oracle], 1, {"relative_gap": 1e-4}, slack=1e-4))


def test_pricers_may_decline_while_the_dual_steers():
    solved_despite_declines(assignment_columns(3, 12).case())


def test_a_sampled_method_steps_aside():
    case = Case({"dimension": 2, **BOX}, [declining(quadratic(POINT), at_random)], 0)
    run = drive(case, case.job("stochastic_subgradient", max_oracle_calls=500), Record())
    assert run.outcome.status == "limit_reached" and run.result()["x"] == pytest.approx(POINT, abs=0.02)


def test_an_infinite_slope_on_the_boundary_is_stepped_back_from():
    cost = np.array([0, 1, 2, 8, 30.0])

    def entropy(query):
        if (x := query["x"]).min() == 0:
            return {"declined": "`subgradient` is infinite", "infinite": True}
        return {"value": x @ np.log(x), "subgradient": np.log(x) + 1}

    simplex = {"lower": 0, "upper": 1, "constraints": [{"a": np.ones(5), "lower": 1, "upper": 1}]}
    case = Case(
        {"dimension": 5, "objective": cost, **simplex},
        [({"kind": "subgradient"}, entropy)],
        -np.log(np.exp(-cost).sum()),
    )
    (warning,) = solved(case, max_oracle_calls=150).result()["warnings"]
    assert "not finite" in warning and "`subgradient`" in warning


def test_a_declined_start_is_left_behind():
    oracle = declining(distance_l1(POINT), lambda query: query["x"][0] > 2)
    solved(Case({"dimension": 2, **BOX, "start": [4, 4]}, [oracle], 0))


def test_many_in_a_row_fail_the_job_until_the_oracle_is_mended():
    healthy, record = Case({"dimension": 2, **BOX}, [quadratic(POINT, name="plant")], 0), Record()
    broken = replace(healthy, oracles=[declining(healthy.oracles[0], lambda query: query["call"] > 3)])
    while not (run := drive(broken, broken.job(), record, calls=1)).outcome:  # as a job that waits on a queue runs
        pass
    assert run.outcome.status == "failed" and run.progress.oracle_calls == 23 and run.result()["certified"]
    assert all(words in run.outcome.message for words in ("'plant'", "status is unknown", "feasibility cut"))
    assert len({tuple(call.query["x"]) for call in record.journal}) == 23
    solved(healthy, record=record)


def test_a_solver_that_fails_short_of_the_horizon_still_shows_unboundedness():
    oracle = declining(function(lambda x: (-x[0], [-1])), lambda query: query["x"][0] > 3e10)
    solved(Case({"dimension": 1}, [oracle], "unbounded"))
