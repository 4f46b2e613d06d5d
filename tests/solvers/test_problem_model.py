"""Problems as people pose them."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import Refusal, certificate, check_job
from tests.support.cases import Case, Record, ball, distance_l1, drive, function, judged, polyhedron, quadratic, solved

BOX = {"lower": -5, "upper": 5}
POINT = np.array([0.3, -1.7, 2.9])
COST = np.array([1.0, 2, -2])
SCALES = np.array([1e-5, 1, 1e5])
TIGHT = {"absolute_gap": 1e-15}


def linear(oracles, optimum, **problem):
    return Case({"dimension": 3, "objective": COST, **BOX} | problem, oracles, optimum)


def free(oracle, optimum, **settings):
    return Case({"dimension": 3}, [oracle], optimum, **settings)


def log_barrier(query):
    """x − log x in each variable, with a cut outside the domain."""
    x = query["x"]
    if x.min() <= 0:
        return {"feasible": False, "cuts": [{"a": -np.eye(len(x))[x.argmin()], "b": 0}]}
    return {"value": (x - np.log(x)).sum(), "subgradient": 1 - 1 / x}


def many_components(query):
    return {"components": [{"value": abs(d), "subgradient": [np.sign(d)]} for d in query["x"][0] - np.arange(2501)]}


def sparse_distance(query):
    d = query["x"][[5, 2400]] - [0.25, 0.5]
    return {"value": abs(d).sum(), "subgradient": {"indices": [5, 2400], "values": np.sign(d)}}


def inexact(error):
    def answer(query):
        reply = quadratic(POINT)[1](query)
        return reply | {"value": reply["value"] - error(query["call"]) / 2, "error": error(query["call"])}

    return {"kind": "subgradient"}, answer


CASES = {
    "1e9 for infinity, a function": free(distance_l1(POINT, POINT**2), 0).posed(lower=-1e9, upper=1e9),
    "1e9 for infinity, a set": linear([ball(POINT, 1)], COST @ POINT - 3, lower=-1e9, upper=1e9),
    "1e30 for infinity": free(quadratic(POINT), 0).posed(lower=-1e30, upper=1e30),
    "no box, a smooth function": free(quadratic(POINT), 0),
    "no box, a set": linear([ball(POINT, 1)], COST @ POINT - 3, lower=None, upper=None),
    "no box, a flat direction": free(function(lambda x: (abs(x @ POINT - 1), np.sign(x @ POINT - 1) * POINT)), 0),
    "no box, a gentle slope": free(distance_l1(1e6 * POINT, 1e-9), 0),
    "half a box": free(quadratic(POINT), 1.7**2).posed(lower=0),
    "a radius": free(quadratic(POINT + 100), 0).posed(radius=10, center=[100, 100, 100]),
    "a far function": free(distance_l1(1e7 * POINT, offset=3), 3),
    "a far quadratic": free(quadratic(1e5 * POINT), 0),
    "a far set": linear([ball(1e6 * POINT, 1)], 1e6 * COST @ POINT - 3, lower=None, upper=None),
    "a far box": free(quadratic(1e8 + POINT), 0).posed(lower=1e8 - 5, upper=1e8 + 5),
    "values near 1e9": free(distance_l1(POINT, offset=1e9), 1e9, stop={"relative_gap": 1e-13}, slack=1e-15),
    "slopes near 1e9": free(distance_l1(POINT, 1e9, 1e9), 1e9).posed(**BOX),
    "values near 1e-9": free(distance_l1(POINT, 1e-9, 1e-9), 1e-9, stop=TIGHT, unit=0).posed(**BOX),
    "scaled columns, boxed": free(distance_l1(POINT * SCALES, 1 / SCALES), 0).posed(
        lower=-5 * SCALES, upper=5 * SCALES
    ),
    "scaled columns, free": free(distance_l1(POINT * SCALES, 1 / SCALES), 0),
    "a tiny set": linear([ball(POINT, 1e-8)], COST @ POINT - 3e-8),
    "a single point": linear([polyhedron(np.vstack([np.eye(3), -np.eye(3)]), np.r_[POINT, -POINT])], COST @ POINT),
    "every variable fixed": free(quadratic(np.zeros(3)), POINT @ POINT).posed(lower=POINT, upper=POINT),
    "the caller's equation as two inequalities": linear(
        [ball(np.zeros(3), 1)], -(5**0.5), constraints=[{"a": [0, 0, 1], "upper": 0}, {"a": [0, 0, 2], "lower": 0}]
    ),
    "bounds that an equation pins": linear(
        [ball(np.zeros(3), 1)], -2, lower=[0, 0, -5], constraints=[{"a": [1, 1, 0], "lower": 0, "upper": 0}]
    ),
    "an empty constraint": linear([ball(np.zeros(3), 1)], -3, constraints=[{"a": [0, 0, 0], "upper": 0}]),
    "a start outside everything": free(quadratic(POINT), 1.5**2 / 3).posed(
        **BOX, start=[9, 9, 9], constraints=[{"a": [1, 1, 1], "upper": 0}]
    ),
    "weights and subsets": Case(
        {"dimension": 3, "constant": 1, **BOX},
        [
            quadratic(np.array([1, 0]), variables=[2, 0], weight=3),
            quadratic(np.array([4]), variables=[0]),
            ball(np.array([3, 0]), 1, smart=True, variables=[2, 1]),
        ],
        1 + 12 + 3,
    ),
    "two smart sets": linear([ball(POINT, 1, smart=True), ball(POINT + 0.1, 2, smart=True)], COST @ POINT - 3),
    "a domain": free(({"kind": "subgradient"}, log_barrier), 3).posed(lower=-9, upper=5),
    "thousands of components": Case(
        {"dimension": 1, "lower": 0, "upper": 9000}, [({"kind": "subgradient"}, many_components)], 1250 * 1251
    ),
    "thousands of variables": Case(
        {"dimension": 2500, "lower": 0, "upper": 1}, [({"kind": "subgradient"}, sparse_distance)], 0
    ),
    "an error that shrinks": free(inexact(lambda call: 0.5**call), 0).posed(**BOX),
    "clashing constraints": linear(
        [ball(POINT, 1)], "infeasible", constraints=[{"a": [1, 1, 0], "lower": 2}, {"a": [2, 2, 0], "upper": 1}]
    ),
    "a set outside the box": linear([ball(10 * POINT, 1)], "infeasible"),
    "disjoint sets, no box": linear([ball(POINT, 1), ball(-POINT, 1)], "infeasible", lower=None, upper=None),
    "an oracle that says 0 <= -1": linear([polyhedron([[0, 0, 0]], [-1])], "infeasible"),
    "a function with no minimum": free(function(lambda x: (abs(x[0]) - x[1], [np.sign(x[0]), -1, 0])), "unbounded"),
}


@pytest.mark.parametrize("name", CASES)
def test_solves(name):
    assert solved(CASES[name]).result()["warnings"] == []


def test_maximising_mirrors_minimising():
    least, most = Record(), Record()
    low = solved(free(quadratic(POINT), 0).posed(**BOX), record=least)
    concave = function(lambda x: (-(x - POINT) @ (x - POINT), -2 * (x - POINT)))
    high = solved(free(concave, 0).posed(**BOX, sense="maximize"), record=most)
    assert [call.query for call in least.journal] == [call.query for call in most.journal]
    assert low.progress.lower_bound == -high.progress.upper_bound


def test_inexact_answers_cost_few_more_calls_than_exact_ones():
    exact, rough = (solved(free(inexact(lambda call: 0), 0).posed(**BOX)), solved(CASES["an error that shrinks"]))
    assert rough.progress.oracle_calls <= exact.progress.oracle_calls + 25  # the error alone needs 20


def test_an_optimal_start_costs_one_call():
    case = free(quadratic(POINT), 0).posed(start=POINT)
    assert drive(case, case.job() | {"audit": False}, Record()).progress.oracle_calls == 1


def test_an_invented_box_never_yields_a_bound():
    record = Record()
    judged(free(distance_l1(1e9 * POINT), 0), record=record, max_oracle_calls=6)
    assert {step.lower_bound for step in record.progress} == {None}


def test_an_infimum_that_is_not_attained_is_not_unbounded():
    judged(Case({"dimension": 1, "lower": 1}, [function(lambda x: (1 / x[0], -1 / x**2))], 0))


@pytest.mark.parametrize(
    "case",
    [
        replace(linear([ball(POINT, 1)], COST @ POINT - 3), stop={"absolute_gap": 0, "relative_gap": 0}),
        free(distance_l1(POINT / 3, POINT**2, 1), 1, stop={"absolute_gap": 0, "relative_gap": 0}).posed(**BOX),
        free(inexact(lambda call: 0.01), 0).posed(**BOX),
    ],
    ids=["no gap allowed, a set", "no gap allowed, a function", "a lasting error"],
)
def test_an_unreachable_gap_stalls(case):
    run = judged(case, max_oracle_calls=400)
    assert run.outcome.status == "stalled" and run.progress.gap < 0.011


def test_a_job_that_is_resumed_at_every_call_still_stalls():
    case, record = free(inexact(lambda call: 0.01), 0).posed(**BOX), Record()
    while not (run := drive(case, case.job(max_oracle_calls=400), record, calls=1)).outcome:
        pass
    assert run.outcome.status == "stalled" and "oracles' accuracy" in run.outcome.message


def test_a_flipped_subgradient_fails_naming_both_calls():
    flipped = function(lambda x: ((x - POINT) @ (x - POINT), -2 * (x - POINT)), name="cost")
    case, record = free(flipped, "failed").posed(**BOX), Record()
    message = drive(case, case.job(), record).outcome.message
    assert all(words in message for words in ("'cost'", "call 1", "call 2", "sign flipped"))
    assert drive(case, case.job(), record).outcome.message == message


def test_a_cut_through_an_accepted_point_fails():
    def fickle(query):
        return {"feasible": True} if query["call"] == 1 else {"feasible": False, "cuts": [{"a": -COST, "b": -1}]}

    case = linear([({"kind": "separation"}, fickle)], "failed", start=[0, 0, 0])
    outcome = drive(case, case.job(), Record()).outcome
    assert outcome.status == "failed" and "from call 2 removes the point accepted in call 1" in outcome.message


def test_a_warm_start_reuses_cuts_and_points():
    first, cold = Record(), linear([ball(POINT, 1)], COST @ POINT - 3)
    solved(cold, record=first)
    again = Record(inherited=first.journal)
    assert solved(cold, record=again).progress.oracle_calls == 3  # an accepted point, a rejected one, a far one
    assert all(cut["inherited"] for cut in certificate(cold.job(), [], again.snapshot, first.journal)["cuts"])
    narrower = replace(cold.posed(upper=[5, 5, 2.9]), optimum=COST @ POINT - 5**0.5)
    solved(narrower, record=Record(inherited=first.journal))


def test_a_warm_start_joins_the_parts_that_oracles_saw():
    first = Record()
    solved(CASES["weights and subsets"], record=first)
    case = CASES["weights and subsets"]
    run = drive(case, case.job() | {"audit": False}, again := Record(inherited=first.journal))
    assert run.outcome.status == "optimal" and run.progress.iteration == 1
    assert all(any(call.query == old.query for old in first.journal) for call in again.journal)


def test_oracles_are_asked_together_and_a_round_resumes_half_answered():
    case, record = CASES["weights and subsets"], Record()
    assert [query.oracle for query in drive(case, case.job(), record, calls=0).ask()] == [0, 1, 2]
    drive(case, case.job(), record, calls=2)
    del record.journal[0]
    assert [query.number for query in drive(case, case.job(), record, calls=0).ask()] == [1, 3]
    solved(case, record=record)


@pytest.mark.parametrize(
    ("method", "dimension", "field", "words"),
    [
        ("kelly", 2, "method", "Did you mean 'kelley'?"),
        ({"name": "level", "fracton": 0.5}, 2, "method.fracton", "Did you mean 'fraction'?"),
        ({"name": "level", "fraction": 1}, 2, "method.fraction", "below 1"),
        ("ellipsoid", 50_000, "method", "Use one of: auto"),
    ],
)
def test_a_job_that_cannot_run_is_refused(method, dimension, field, words):
    with pytest.raises(Refusal) as refusal:
        check_job(Case({"dimension": dimension}, [quadratic(0)], 0).job(method))
    assert refusal.value.field == field and words in refusal.value.message


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_a_point_whose_parts_were_all_answered_needs_no_call(method):
    problem = {"dimension": 2, "objective": [0, 1], "lower": 0, "upper": 1, "start": [0, 1]}
    run = solved(Case(problem, [distance_l1(np.array([-1.0]), variables=[0])], 1), method)
    assert run.result()["x"] == pytest.approx([0, 0], abs=1e-5)


def test_an_equation_that_no_double_satisfies_stalls_soon():
    def exact(query):
        side = np.sign(query["x"] @ [np.pi, 1] - 1e-30)
        return {"feasible": False, "cuts": [{"a": [side * np.pi, side], "b": 0}]}

    problem = {"dimension": 2, "objective": [1, 1], "lower": -2, "upper": 2}
    run = solved(Case(problem, [({"kind": "separation"}, exact)], "stalled"), max_oracle_calls=60)
    assert "no interior" in run.outcome.message
