"""Integer variables with optimization oracles: plans, their bounds, and how the job ends."""

from dataclasses import replace

import numpy as np
import pytest

from cutplane.examples import cutting_stock as example
from solvers import Refusal, check_job, solve
from solvers.columns.objective_steps import objective_step
from solvers.problem.problem import Problem
from tests.support.cases import Case, Record, drive, judged, solved
from tests.support.cutting_cases import Orders, bin_packing, cutting_stock
from tests.support.plan_cases import Listed, assert_is_plan, listed_case, one_block, triangle

TEXTBOOK = Orders(100, np.array([45, 36, 31, 14]), np.array([97, 610, 395, 211]))  # Chvátal's: 452.25, and 453 whole


def planned(case, record=None, **stop):
    record = record or Record()
    run = solved(case, record=record, **stop)
    if run.result()["x"] is not None:
        assert_is_plan(case.job(), run.result(), record)
    return run


@pytest.mark.parametrize("seed", range(16))
def test_random_blocks_agree_with_the_mip_over_every_member(seed):
    case, record = listed_case(seed), Record()
    run = judged(case, record=record, max_oracle_calls=80)
    if run.result()["x"] is not None:
        assert_is_plan(case.job(), run.result(), record)


@pytest.mark.parametrize("seed", [0, 8])
def test_random_cutting_stock_meets_its_bound(seed):
    case, record = cutting_stock(seed).case({"lower": 0}), Record()
    run = drive(case, case.job(), record)
    assert run.outcome.status == "optimal"
    assert_is_plan(case.job(), run.result(), record)


def test_a_pattern_between_two_corners_is_drawn_out():
    """Three rolls will do only if one of them gives a piece of each width."""
    planned(Orders(100, np.array([40, 45]), np.array([3, 3])).case(6, 3))


def test_bin_packing_with_a_copy_for_each_item():
    orders = bin_packing(14, seed=0)
    planned(orders.case(14, orders.whole_mip().fun))


@pytest.mark.parametrize("copies", [600, {"lower": 0}, {"upper": 453}])
def test_the_rounded_bound_proves_a_plan_but_is_not_the_certificates(copies):
    run = planned(TEXTBOOK.case(copies, 453))
    assert run.progress[2:] == (453, 453, 0) and not run.result()["certified"]


def test_patterns_as_rays_get_whole_weights():
    rolls = example.from_orders(*TEXTBOOK, whole=True)
    result = solve(rolls.job(), [rolls.oracles[0].answer]).result()
    cut = sum(share["weight"] * np.array(share["tag"]) for share in result["combination"] if share.get("ray"))
    assert result["objective"] == 453 and (cut == result["x"][1:]).all() and (cut >= TEXTBOOK.demands).all()


@pytest.mark.parametrize(
    ("cost", "integer", "step"),
    [
        ([4, -6, 0], True, 2),
        ([0.1, 0.3, 0.25], True, 0.05),
        ([3, 6, 0], [0, 1], 3),
        ([3, 6, 3], [0, 1], 0),
        ([1, 2**0.5, 0], True, 0),
        ([1, 1 + 1e-9, 0], True, 0),
    ],
)
def test_the_objective_moves_in_steps_only_if_every_term_does(cost, integer, step):
    problem = Problem.read({"problem": {"dimension": 3, "objective": cost, "integer": integer}, "oracles": []})
    assert objective_step(problem) == pytest.approx(step)


def test_an_oracles_error_does_not_gain_the_bound_a_whole_step():
    """The member is (1, 1), less an error within the tolerance, so that three copies seem too few."""
    case = one_block([[1, 1 - 3e-7]], 3, {"lower": 0}, objective=[1, 0], lower=[0, 3], integer=[0])
    assert judged(replace(case, slack=1e-6)).progress.lower_bound < 3.001


def test_a_gap_that_only_branching_could_close_stalls_with_the_best_plan():
    costs, record = 1 + np.sqrt([2, 3, 5]) / 100, Record()
    run = planned(triangle(costs, "stalled"), record)
    assert run.progress[2:4] == pytest.approx((costs.sum() / 2, costs[:2].sum()))
    assert "branching" in run.outcome.message and run.result()["certified"]
    planned(triangle(costs, costs[:2].sum()), record, relative_gap=0.3)


def test_finding_no_plan_is_not_infeasibility():
    run = planned(one_block([[0], [2]], "stalled", copies=2, objective=[1], lower=3, upper=3))
    assert run.result()["x"] is None and "No whole plan was found" in run.outcome.message


def test_an_infeasible_relaxation_is():
    planned(TEXTBOOK.case(452, "infeasible"))


def test_an_unbounded_relaxation_needs_a_plan_too():
    free = {"objective": [1, -1], "copies": 2}
    planned(one_block([[0], [2]], "unbounded", lower=[2, 0], upper=[2, None], **free))
    planned(one_block([[0], [2]], "stalled", lower=[3, 0], upper=[3, None], **free))


def test_integers_in_no_oracle_leave_its_weights_fractional():
    """y ≤ 2.5·trucks, with y in [0, 4]: one truck earns 2.5 − 2.2, and two 4 − 4.4."""
    problem = {"objective": [-1, 2.2], "lower": 0, "integer": [1], "constraints": [{"a": [1, -2.5], "upper": 0}]}
    result = planned(one_block([[0], [4]], "stalled", **problem)).result()
    assert result["x"] == pytest.approx([2.5, 1])
    assert sorted(share["weight"] for share in result["combination"]) == pytest.approx([0.375, 0.625])


def test_integers_that_can_be_rounded_for_ever_end_the_search():
    rows = [{"a": [0, 2, -2], "lower": 1, "upper": 1}]
    planned(one_block([[0], [1]], "stalled", objective=[1, 0, 0], constraints=rows))


def test_fractional_members_must_sum_to_whole_numbers():
    run = planned(one_block([[1, 0.5]], "stalled", {"lower": 0}, objective=[1, 0], lower=[2.5, 0]))
    assert list(run.result()["x"]) == [4, 2]


def test_a_solvers_nearly_whole_members_count_as_whole():
    case = one_block([[1 - 1e-9, 2 + 1e-9]], 4, {"lower": 0}, objective=[1, 0], lower=[0, 7])
    assert list(solved(case).result()["x"]) == [4, 8]


def test_a_ray_needs_a_member_to_start_from():
    def answer(query):
        return {"ray": [0, 1]} if query["direction"][1] > 0 else {"point": [1, 0]}

    problem = {"dimension": 2, "objective": [5, 1], "lower": [0, 3], "integer": True}
    case = Case(problem, [({"kind": "optimization", "copies": {"upper": 2}}, answer)], "stalled")
    assert list(planned(case).result()["x"]) == [1, 3]


def test_two_oracles_agree_on_a_variable_that_they_share():
    first = {"kind": "optimization", "variables": [0, 1]}, Listed([[0, 0], [1, 1]])
    second = {"kind": "optimization", "variables": [1, 2]}, Listed([[0, 0], [1, 3], [3, 4]])
    case = Case({"dimension": 3, "objective": [0, 0, -1], "integer": True}, [first, second], -3)
    planned(case)


def test_a_heuristic_pricer_still_gives_a_plan():
    case = TEXTBOOK.case(600, "stalled")
    run = planned(replace(case, oracles=[(case.oracles[0][0], lambda q: TEXTBOOK.best_pattern(q) | {"bound": None})]))
    assert run.progress.upper_bound >= 453 and "`bound`" in run.outcome.message


def test_declined_calls_are_passed_over():
    def answer(query):
        return {"declined": "busy"} if query["call"] % 3 == 0 else TEXTBOOK.best_pattern(query)

    case = TEXTBOOK.case(600, 453)
    planned(replace(case, oracles=[(case.oracles[0][0], answer)]))


def test_a_job_that_runs_out_of_calls_makes_a_plan_of_what_it_has():
    case, record = TEXTBOOK.case({"lower": 0}), Record()
    run = drive(case, case.job(max_oracle_calls=5), record)
    assert run.outcome.status == "limit_reached"
    assert_is_plan(case.job(), run.result(), record)


@pytest.mark.parametrize("seed", [10, 39])
def test_resuming_after_every_call_and_warm_starting(seed):
    case, record = listed_case(seed), Record()
    while not drive(case, case.job(max_oracle_calls=50), record, calls=1).outcome:
        pass
    assert_is_plan(case.job(), judged(case, record=record, max_oracle_calls=60).result(), record)
    warm = Record(inherited=record.journal)
    assert_is_plan(case.job(), judged(case, record=warm, max_oracle_calls=20).result(), warm)


def test_other_kinds_beside_it_are_refused_by_name():
    job = TEXTBOOK.case(600).job()
    check_job(job)
    with pytest.raises(Refusal, match="'cost' is subgradient"):
        check_job(job | {"oracles": [*job["oracles"], {"kind": "subgradient", "name": "cost"}]})
