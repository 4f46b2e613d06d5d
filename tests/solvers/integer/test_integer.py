"""Integer variables, against enumeration, closed forms and HiGHS on the whole model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cutplane.verify import verify
from solvers import Refusal, certificate, check_job
from solvers.integer import master, master_search, mixed_integer
from tests.support.cases import (
    METHODS,
    Case,
    Record,
    ball,
    distance_l1,
    drive,
    function,
    plain,
    polyhedron,
    quadratic,
    solved,
)
from tests.support.integer_cases import integer_case

CENTER = np.array([0.4, -1.7, 2.2])


def nearest_point(integer=(0, 1), oracle=None):
    """The optimum rounds the integer variables, and the relaxation's is 0."""
    misses = (CENTER - np.round(CENTER))[list(integer)]
    problem = {"dimension": 3, "lower": -5, "upper": 5, "integer": list(integer)}
    return Case(problem, [oracle or quadratic(CENTER)], misses @ misses)


def proof_of(case, record):
    return plain(certificate(case.job(), record.journal, plain(record.snapshot)))


@pytest.mark.parametrize("seed", [*range(30), 206, 1046, 1160, 1279, 1628, 7027])
def test_random_problems_agree_with_the_reference(seed):
    solved(integer_case(seed), max_oracle_calls=100)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finishes_the_continuous_part(method):
    x = solved(nearest_point(), method, absolute_gap=1e-4).result()["x"]
    assert x[:2].tolist() == [0, -2] and x[2] == pytest.approx(2.2, abs=0.02)


def test_x_is_a_point_that_the_oracle_was_asked_about():
    run = solved(nearest_point(), record=(record := Record()))
    assert run.result()["x"].tolist() in [call.query["x"] for call in record.journal]


def test_a_bound_from_the_search_tree_is_not_certified_and_the_certificate_says_what_it_proves():
    run = solved(case := nearest_point(), record=(record := Record()))
    proof = proof_of(case, record)
    assert not run.result()["certified"] and "search tree" in run.outcome.message
    assert proof["relaxation"] and proof["bound"] == pytest.approx(0, abs=2e-6)
    assert verify(proof).holds and "for the relaxation" in verify(proof).message


def test_a_relaxation_with_an_integral_optimum_is_certified():
    case = Case({"dimension": 2, "lower": -5, "upper": 5, "integer": True}, [distance_l1(np.array([1.0, -3]))], 0)
    assert solved(case).result()["certified"]


@pytest.mark.parametrize("bounds", [{"lower": -9, "upper": 9}, {}, {"lower": 0.2, "upper": 0.8}])
def test_infeasible_only_because_of_integrality(bounds):
    problem = {"dimension": 2, "objective": [1, 1], "integer": [0], **bounds}
    run = solved(Case(problem, [ball(np.array([0.5, 0.5]), 0.4)], "infeasible"))
    assert "only because of integrality" in run.outcome.message and not run.result()["certified"]


def test_an_infeasible_relaxation_is_proved():
    case = Case({"dimension": 1, "lower": 0, "upper": 1, "integer": True}, [polyhedron([[1]], [-1])], "infeasible")
    run = solved(case, record=(record := Record()))
    assert "integrality" not in run.outcome.message and run.result()["certified"]
    assert proof_of(case, record)["infeasible"]


@pytest.mark.parametrize(("width", "status"), [(1.5, "unbounded"), (0.8, "infeasible")])
def test_an_unbounded_relaxation_needs_an_integral_point(width, status):
    strip = polyhedron([[0, 1], [0, -1]], [width, -0.2])
    solved(Case({"dimension": 2, "objective": [-1, 0], "integer": True}, [strip], status))


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("most_switches", [1, 7])
def test_a_switch_that_is_nearly_off_buys_nothing(big, most_switches):
    """The amount is worth 3 at most, and its switch costs 1 or 5."""
    for price, optimum in ((1, 1), (5, 3)):
        problem = {"dimension": 2, "objective": [0, price], "lower": 0, "upper": [None, most_switches], "integer": [1]}
        problem["constraints"] = [{"a": [1, -big], "upper": 0}]
        solved(Case(problem, [distance_l1(np.array([3.0]), variables=[0])], optimum))


@pytest.mark.parametrize("seed", [1, 2, 3, 10])
def test_resuming_after_every_call_repeats_none(seed):
    case, record = integer_case(seed), Record()
    straight = solved(case).progress.oracle_calls
    while not drive(case, case.job(), record, calls=1).outcome:
        assert len(record.journal) <= 2 * straight + 5
    solved(case, record=record)
    questions = [(call.oracle, tuple(call.query["x"])) for call in record.journal]
    assert len(set(questions)) == len(questions)


def test_a_smaller_gap_and_another_method_go_on_from_the_same_answers():
    case, record = nearest_point(), Record()
    solved(case, record=record, absolute_gap=1e-2)
    assert solved(case, "level", record, absolute_gap=1e-7, relative_gap=0).progress.gap <= 1e-7


def test_a_warm_start_reuses_the_earlier_jobs_cuts_and_point():
    case, first = nearest_point(), Record()
    solved(case, record=first)
    assert solved(case, record=Record(inherited=first.journal)).progress.oracle_calls <= 5


def test_an_integral_point_is_found_while_the_relaxation_is_still_open():
    center = np.random.default_rng(0).uniform(-3, 3, 12)
    case = Case({"dimension": 12, "lower": -5, "upper": 5, "integer": True}, [distance_l1(center)], None)
    run = drive(case, case.job(), Record(), calls=5)
    assert run.progress.lower_bound < 0 and (run.result()["x"] == np.round(run.result()["x"])).all()


def test_a_point_that_the_oracle_offers_counts_only_if_integral():
    problem = {"dimension": 2, "objective": [-1, -2], "lower": -3, "upper": 3, "integer": True}
    solved(Case(problem, [ball(np.zeros(2), 2.1, smart=True)], -4))


@pytest.mark.parametrize("bounds", [{"lower": -3, "upper": 3}, {}], ids=["bounded", "free"])
@pytest.mark.parametrize("seed", range(4))
def test_a_lazy_oracle_checks_only_whole_points(seed, bounds):
    rng = np.random.default_rng(seed)
    a, b, cost = rng.normal(size=(12, 4)), rng.uniform(1, 4, 12), rng.normal(size=4)
    a, b = np.vstack([a, np.eye(4), -np.eye(4)]), np.r_[b, np.full(8, 3)]
    settings, strict = polyhedron(a, b)
    lazy = settings, lambda query: {"feasible": True} if (query["x"] % 1).any() else strict(query)
    best = min(cost @ x for x in product(range(-3, 4), repeat=4) if (a @ x <= b).all())
    solved(Case({"dimension": 4, "objective": cost, "integer": True, **bounds}, [lazy], best))


def test_a_cut_that_removes_an_accepted_whole_point_is_a_contradiction():
    def answer(query):
        return {"feasible": False, "cuts": [{"a": [1], "b": -1}], "point": [0]}

    problem = {"dimension": 1, "objective": [-1], "lower": -3, "upper": 3, "integer": True}
    solved(Case(problem, [({"kind": "separation"}, answer)], "failed"))


def declining(at):
    settings, answer = quadratic(CENTER)
    return settings, lambda query: {"declined": "no"} if query["x"].tolist() == at else answer(query)


def test_a_declined_point_that_is_not_the_best_is_ruled_out_from_nearby():
    solved(nearest_point((0, 1, 2), declining([1, -2, 2])), record=(record := Record()))
    assert any(call.declined for call in record.journal)


def test_a_declined_optimum_stalls_with_true_bounds():
    run = solved(replace(nearest_point((0, 1, 2), declining([0, -2, 2])), optimum="stalled"))
    assert "declined" in run.outcome.message
    assert run.progress.lower_bound <= nearest_point((0, 1, 2)).optimum < run.progress.upper_bound


def test_a_missing_factor_is_caught():
    mistaken = function(lambda x: (0.5 * (x - CENTER) @ (x - CENTER), 2 * (x - CENTER)))
    solved(replace(nearest_point(oracle=mistaken), optimum="failed"))


@pytest.mark.parametrize("seed", [0, 1, 3, 7])
def test_cuts_left_out_of_a_large_master_join_it_when_violated(seed, monkeypatch):
    monkeypatch.setattr(master, "FIRST_ENTRIES", 0)
    solved(integer_case(seed))


def test_rounded_answers_under_a_huge_penalty():
    rng = np.random.default_rng(0)
    a, b, cost = rng.normal(size=(6, 3)), rng.uniform(1, 3, 6), rng.normal(size=3)

    def rounded(x):
        value, slope = 1e7 * np.maximum(a @ x - b, 0).sum(), 1e7 * (a @ x > b) @ a
        return float(f"{value:.8g}"), np.array([float(f"{entry:.8g}") for entry in slope])

    best = min(cost @ x + rounded(np.array(x))[0] for x in product(range(-6, 7), repeat=3))
    problem = {"dimension": 3, "objective": cost, "lower": -6, "upper": 6, "integer": True}
    solved(Case(problem, [function(rounded)], best, slack=1e-6))


@pytest.mark.parametrize(
    ("changes", "field", "advice"),
    [
        ({"oracles": [{"kind": "projection"}]}, "problem.integer", "is projection"),
        ({"oracles": [{"kind": "evaluation"}]}, "problem.integer", "leave `integer` out"),
        ({"method": "stochastic_subgradient"}, "method", "Use auto"),
    ],
)
def test_what_is_not_supported_is_refused_with_what_would_work(changes, field, advice):
    with pytest.raises(Refusal, match=advice) as refusal:
        check_job(nearest_point().job() | changes)
    assert refusal.value.field == field


def test_a_search_that_meets_its_limit_stalls_with_true_bounds(monkeypatch):
    monkeypatch.setattr(master_search, "FIRST_NODES", 1)
    monkeypatch.setattr(mixed_integer, "MOST_NODES", 2)
    rows = np.random.default_rng(0).integers(1, 100, (3, 24))
    split = [{"a": row, "lower": row[::2].sum(), "upper": row[::2].sum()} for row in rows]
    problem = {"dimension": 24, "lower": 0, "upper": 1, "integer": True, "constraints": split}
    run = solved(Case(problem, [({"kind": "separation"}, lambda _: {"feasible": True})], "stalled"))
    assert "reached its limit" in run.outcome.message and run.progress.lower_bound <= 0
