"""Oracles that are right only to a tolerance, and slopes that are tiny or huge."""

from dataclasses import replace

import numpy as np
import pytest

from cutplane.verify import verify
from solvers import certificate
from tests.support.cases import Case, Record, distance_l1, drive, function, judged, plain, polyhedron, solved
from tests.support.rough_cases import Solver, capacity_plan, priced_blocks, rough_case, transport_dual

BOX = {"lower": -5, "upper": 5}


def tilted(tilt, **settings):
    """30 + |x₀ − x₁ − 1|, which is flat along the ones, as a solver returns it."""

    def f(x):
        d = x[0] - x[1] - 1
        return 30 + abs(d) - tilt * x.sum(), np.sign(d) * np.array([1, -1]) - tilt

    return Case({"dimension": 2}, [function(f, **settings)], 30, slack=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_real_solvers_give_nothing_wrong(seed):
    run = judged(case := rough_case(seed), max_oracle_calls=400)
    assert run.outcome.status == (case.optimum if case.optimum == "unbounded" else "optimal")


@pytest.mark.parametrize("method", ["auto", "kelley", "level", "analytic_center"])
def test_a_tilt_within_the_tolerance_is_not_followed(method):
    case, record = tilted(1e-8), Record()
    result = solved(case, method, record).result()
    assert result["reach"] >= 10 * abs(result["x"]).max() and abs(result["x"]).max() <= 100
    document = plain(certificate(case.job(), record.journal, plain(record.snapshot)))
    assert (document["format"], min(document["reach"])) == (2, result["reach"])
    assert f"no coordinate beyond ±{result['reach']!r}" in verify(document).message


def test_the_same_tilt_is_real_for_an_exact_oracle():
    solved(replace(tilted(1e-8, tolerance=1e-12), optimum="unbounded"))


def test_a_tilt_too_steep_for_the_gap_says_what_to_change():
    case, record = replace(tilted(5e-7), stop={"relative_gap": 1e-9, "absolute_gap": 0}, slack=1e-5), Record()
    status, message = judged(case, record=record).outcome
    assert status == "stalled" and "larger gap" in message and "smaller `tolerance`" in message
    solved(case, record=record, relative_gap=1e-3)


def test_a_bound_is_withdrawn_once_a_better_point_lies_beyond_its_reach():
    record = Record()
    solved(tilted(1e-8), record=record)
    exact = tilted(1e-8, tolerance=1e-12)
    run = drive(exact, exact.job(relative_gap=1e-9, absolute_gap=0), record)
    assert run.outcome.status == "unbounded" and run.progress.lower_bound is None


@pytest.mark.parametrize(
    "case",
    [
        Case({"dimension": 2}, [distance_l1(np.array([1, 1e8]), np.array([1, 1e-8]), offset=10)], 10),
        Case({"dimension": 1, "objective": [-1e-7]}, [distance_l1(np.array([0.0]), 0.0, offset=10)], "unbounded"),
        Case(
            {"dimension": 1, "start": [-3]},
            [function(lambda x: max((10 - x[0], [-1]), (10 - 1e-7 * x[0], [-1e-7]), (x[0] - 1e7 + 9, [1])))],
            9,
        ),
        Case(
            {"dimension": 2, "objective": [-1, 0], "constraints": [{"a": [0, 1], "upper": 1e5}]},
            [function(lambda x: (1e9 * max(x[0] - x[1], 0), 1e9 * (x[0] > x[1]) * np.array([1, -1])))],
            -1e5,
        ),
    ],
    ids=["beside a steep variable", "for ever", "after a steep piece", "along a huge penalty"],
)
def test_a_real_gentle_slope_is_followed(case):
    solved(case)


def test_a_bounded_problem_has_no_reach():
    assert solved(tilted(1e-8).posed(**BOX)).result()["reach"] is None


def test_a_dual_that_should_be_zero_is_not_followed():
    def recourse(x):
        stage = Solver(interior=True).solve(
            [0, 20], [[1, 0], [1, 0], [1, 1]], [-np.inf, -np.inf, 10], [x[0], 4, np.inf]
        )
        return stage.value, stage.duals[:1]

    result = solved(Case({"dimension": 1, "lower": 0}, [function(recourse)], 120, slack=1e-7)).result()
    assert result["x"][0] < 1e6 and result["warnings"] == []


def test_noise_in_a_cost_of_zero_is_no_contradiction():
    oracle = {"kind": "subgradient"}, lambda query: {"value": 1e-12 / query["call"], "subgradient": [0, 0]}
    assert (
        solved(Case({"dimension": 2, "objective": [3, 2], "lower": 1, "upper": 9}, [oracle], 5)).result()["warnings"]
        == []
    )


def drifting(step, **settings):
    def answer(query):
        return {"value": 1 + abs(query["x"][0]) - step * query["call"], "subgradient": np.sign(query["x"])}

    return Case({"dimension": 1, "start": [3], **BOX}, [({"kind": "subgradient", **settings}, answer)], 1, slack=1e-2)


def test_a_clash_larger_than_the_gap_never_stands_beside_optimal():
    case, record = drifting(1e-4), Record()
    run = drive(case, case.job(), record)
    assert run.outcome.status == "failed" and "larger than the allowed gap" in run.outcome.message
    assert not run.result()["certified"]
    assert certificate(case.job(), record.journal, plain(record.snapshot))["certified"] is False
    # With a gap that covers it, the same clash is only a warning.
    result = solved(case, record=record, absolute_gap=5e-3).result()
    assert result["certified"] and "contradicts itself" in result["warnings"][0]


def test_noise_within_the_tolerance_but_larger_than_the_gap_stalls():
    status, message = judged(drifting(1e-4, tolerance=1e-2)).outcome
    assert status == "stalled" and "larger gap" in message


def test_a_slight_clash_stalls_without_an_accusation():
    run = judged(drifting(2e-5), absolute_gap=2e-5)
    assert run.outcome.status == "stalled" and "exact only to about" in run.outcome.message


def test_a_clash_far_from_the_optimum_counts_too():
    def f(x):
        return abs(x[0] - 1) - 54 * (abs(x[0]) > 1e5), np.sign(x - 1)

    case = Case({"dimension": 1, "lower": -1e6, "upper": 1e6, "start": [9e5]}, [function(f)], 0)
    assert drive(case, case.job(), Record()).outcome.status == "failed"


def test_values_rounded_far_from_the_optimum_do_not_shift_it():
    rounded, center = Solver(digits=7).rounded, np.array([0.123456789, -1.987654321])
    weights = np.array([np.pi, np.e])
    oracle = function(lambda x: (rounded(3 + weights @ abs(x - center)), rounded(weights * np.sign(x - center))))
    problem = {"dimension": 2, "lower": -1e6, "upper": 2e6, "start": [7e5, -4e5]}
    solved(Case(problem, [oracle], 3, {"relative_gap": 1e-5}, slack=1e-6))


@pytest.mark.parametrize("family", [capacity_plan, transport_dual, priced_blocks])
def test_a_noisy_job_resumes_from_any_call(family):
    case, record = family(np.random.default_rng(3), Solver(interior=True, digits=8)), Record()
    while not drive(case, case.job(), record, calls=1).outcome:
        pass
    solved(case, record=record)


def thin_set(clash, leniency):
    """x₀ = π, by two cuts that miss each other."""
    oracle = polyhedron([[1, 0], [-1, 0]], [np.pi - clash, -np.pi - clash], leniency)
    return {"dimension": 2, "objective": [1, 1], **BOX}, [oracle]


def test_rounded_cuts_around_a_thin_set_do_not_make_it_infeasible():
    solved(Case(*thin_set(3e-8, leniency=1e-7), np.pi - 5, slack=1e-6))


def test_an_oracle_that_insists_on_such_cuts_does():
    solved(Case(*thin_set(3e-8, leniency=0), "infeasible"))


K = np.array([2.0, 3, 50])
STEEP = {
    "x + w/x from 1e-10": Case(
        {"dimension": 3, "objective": [1, 1, 1], "lower": 1e-10},
        [function(lambda x: (K @ (1 / x), -K / x**2))],
        2 * np.sqrt(K).sum(),
    ),
    **{
        f"eˣ − kx on ±{side}": Case(
            {"dimension": 3, "objective": -K, "lower": -side, "upper": side},
            [function(lambda x: (np.exp(x).sum(), np.exp(x)))],
            K @ (1 - np.log(K)),
        )
        for side in (100, 500, 700)
    },
}


@pytest.mark.parametrize("name", STEEP)
def test_a_steep_cut_does_not_freeze_the_bound(name):
    solved(STEEP[name], max_oracle_calls=150)


@pytest.mark.parametrize("cost", [[-3, -2, 1e8], [-3e-9, -2e-9, 1e-9], [-3e-8, -2e-8, 1]])
def test_a_pricer_sees_every_cost(cost):
    def price(query):
        return {"point": Solver().solve(-query["direction"], [[1, 1, -1]], [-np.inf], [4], upper=3).point}

    problem = {"dimension": 3, "objective": cost, "lower": 0, "upper": 3, "constraints": [{"a": [1, 0, 0], "upper": 1}]}
    optimum, record = cost[0] + 3 * cost[1], Record()
    solved(Case(problem, [({"kind": "optimization"}, price)], optimum, {"absolute_gap": 0}, unit=0), record=record)
    first = np.array(record.journal[0].query["direction"])
    assert first.tolist() == [-each for each in cost] if cost[0] == -3 else abs(first[:2]).min() >= 0.1
