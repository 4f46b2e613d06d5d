"""One oracle for many identical blocks, without integers."""

import numpy as np
import pytest

from solvers import certificate
from tests.support.cases import Case, Record, plain, quadratic, solved
from tests.support.plan_cases import Listed, assert_is_plan, listed_case

PATTERNS = [[1, 2, 0], [1, 0, 3], [1, 1, 1]]
# 7/2 rolls of the first pattern, and 10/3 of the second.
ORDERS = {"dimension": 3, "objective": [1, 0, 0], "lower": [0, 7, 10]}


def rolls(copies, optimum, answer=None):
    return Case(ORDERS, [({"kind": "optimization", "copies": copies}, answer or Listed(PATTERNS))], optimum)


@pytest.mark.parametrize("seed", range(20))
def test_random_blocks_agree_with_the_lp_over_every_member(seed):
    case, record = listed_case(seed, integer=False), Record()
    run = solved(case, record=record)
    if run.outcome.status == "optimal":
        assert_is_plan(case.job(), run.result(), record)


@pytest.mark.parametrize(
    ("copies", "optimum"),
    [({"lower": 0}, 41 / 6), ({"upper": 7}, 41 / 6), ({"lower": 9}, 9), (8, 8), ({"upper": 6}, "infeasible")],
)
def test_each_limit_binds_where_it_should(copies, optimum):
    solved(rolls(copies, optimum))


def test_a_cut_in_the_certificate_is_the_answer_times_its_copies():
    case, record = rolls({"upper": 6}, "infeasible"), Record()
    solved(case, record=record)
    proof = certificate(case.job(), record.journal, plain(record.snapshot))
    assert proof["format"] == 1 and proof["oracles"][0]["copies"] == {"upper": 6}
    assert 6 in [cut["copies"] for cut in proof["cuts"]]
    for cut in proof["cuts"]:
        assert cut["b"] == pytest.approx(cut["copies"] * (np.array(PATTERNS) @ cut["a"]).max())


def test_unlimited_copies_get_a_bound_from_a_pricer_that_never_closes_its_gap():
    def answer(query):
        best = Listed(PATTERNS)(query)
        return best | {"bound": best["point"] @ query["direction"] + 1e-3 * abs(query["direction"]).max()}

    solved(rolls({"lower": 0}, 41 / 6, answer), relative_gap=0.01)


def test_copies_with_a_ray():
    def answer(query):
        return {"ray": [0, 1]} if query["direction"][1] > 0 else {"point": [1 + (query["direction"][0] > 0), 1]}

    problem = {"dimension": 2, "objective": [-2, -1], "constraints": [{"a": [1, 1], "upper": 20}]}
    case, record = Case(problem, [({"kind": "optimization", "copies": 3}, answer)], -2 * 6 - 14), Record()
    assert_is_plan(case.job(), solved(case, record=record).result(), record)


def test_copies_beside_a_function():
    square = {"kind": "optimization", "copies": {"lower": 2, "upper": 3}}, Listed([[1, 1], [2, 1], [1, 2], [2, 2]])
    solved(Case({"dimension": 2}, [square, quadratic(np.array([9.0, 4]))], 9))


@pytest.mark.parametrize("copies", [8, {"lower": 2, "upper": 9}])
def test_an_oracle_whose_best_is_not_is_caught(copies):
    def answer(query):
        worst, *better = sorted(PATTERNS, key=lambda pattern: pattern @ query["direction"])
        return {"point": worst, "points": [{"point": pattern} for pattern in better]}

    assert "maximise" in solved(rolls(copies, "failed", answer).posed(objective=[1, 2, 3])).outcome.message
