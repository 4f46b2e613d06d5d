"""Pricers that give several columns, stop early, or meet an unbounded block."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.block_cases import block_case
from tests.support.cases import Case, Record, drive, quadratic, solved

CORNERS = np.array([[0.0, 0], [4, 0], [0, 3], [3, 2]])
# Maximise x + y with y ≥ x: half-way along the edge from (0, 3) to (3, 2), and beyond, at (2.25, 2.25).
PROBLEM = {"dimension": 2, "sense": "maximize", "objective": [1, 1], "lower": 0, "upper": 9}
PROBLEM["constraints"] = [{"a": [1, -1], "upper": 0}]


def pricer(reply):
    def answer(query):
        ranked = CORNERS[np.argsort(-CORNERS @ query["direction"], kind="stable")]
        return reply(ranked, ranked @ query["direction"])

    return Case(PROBLEM, [({"kind": "optimization", "name": "pricer"}, answer)], 4.5)


def rebuilt(result, record, oracle):
    """The oracle's part of x, from the journal and the `combination` alone."""
    replies, total, of_points = {call.number: call.reply for call in record.journal}, 0.0, 0.0
    for share in (share for share in result["combination"] if share["oracle"] == oracle):
        reply = replies[share["call"]]
        entry = [reply, *reply.get("points", ())][share.get("index", 0)]
        assert share["weight"] > 0 and share["tag"] == entry.get("tag")
        total = total + share["weight"] * np.array(entry["ray" if share.get("ray") else "point"])
        of_points += 0 if share.get("ray") else share["weight"]
    assert of_points == pytest.approx(1)
    return total


@pytest.mark.parametrize("seed", [*range(20), 32])
def test_random_block_problems_agree_with_the_whole_lp(seed):
    case, record = block_case(seed), Record()
    run = solved(case, record=record)
    for index, (settings, _) in enumerate(case.oracles if run.outcome.status == "optimal" else ()):
        own = run.result()["x"][settings["variables"]]
        assert rebuilt(run.result(), record, str(index)) == pytest.approx(own, abs=1e-8)


def test_more_columns_a_call_save_calls():
    one = pricer(lambda ranked, _: {"point": ranked[0]})
    every = pricer(lambda ranked, _: {"point": ranked[0], "points": [{"point": p, "tag": p} for p in ranked[1:]]})
    run = solved(every, record=(record := Record()))
    assert run.progress.oracle_calls == 2 < solved(one).progress.oracle_calls
    assert rebuilt(run.result(), record, "pricer") == pytest.approx([2.25, 2.25])


@pytest.mark.parametrize("bound", [lambda scores: None, lambda scores: scores[0] + 0.01 * abs(scores[0])])
def test_a_pricer_that_never_closes_its_gap_stalls_and_can_be_mended(bound):
    inexact, record = pricer(lambda ranked, scores: {"point": ranked[0], "bound": bound(scores)}), Record()
    run = solved(replace(inexact, optimum="stalled"), record=record)
    assert run.progress.lower_bound == pytest.approx(4.5) and run.progress.upper_bound > 4.51
    assert "'pricer'" in run.outcome.message and "`bound`" in run.outcome.message
    solved(pricer(lambda ranked, _: {"point": ranked[0]}), record=record)


def test_a_gap_that_the_job_allows_is_no_obstacle():
    solved(pricer(lambda ranked, scores: {"point": ranked[0], "bound": scores[0] * 1.001}), relative_gap=0.01)


def test_a_second_best_point_gives_no_wrong_bound_if_it_says_so():
    run = solved(replace(pricer(lambda ranked, scores: {"point": ranked[1], "bound": scores[0]}), optimum="stalled"))
    assert run.progress.lower_bound <= 4.5 <= run.progress.upper_bound


def test_a_better_point_beside_the_best_is_a_contradiction():
    run = solved(
        replace(pricer(lambda ranked, _: {"point": ranked[1], "points": [{"point": ranked[0]}]}), optimum="failed")
    )
    assert "`bound`" in run.outcome.message


def cone(rays, leniency=0.0):
    """The cone of these rays about (1, 1). It never sends a point with a ray."""

    def answer(query):
        gains = np.array(rays) @ query["direction"]
        return {"ray": rays[gains.argmax()], "tag": "ray"} if gains.max() > leniency else {"point": [1, 1]}

    return {"kind": "optimization", "name": "cone"}, answer


def test_rays_reach_the_constraints_and_appear_in_the_combination():
    problem = {"dimension": 2, "objective": [-1, -1], "constraints": [{"a": [0.1, 0.7], "upper": 700.8}]}
    case, record = Case(problem, [cone([[0.3, 0.1], [0, 1]])], -2 - 0.4 * 7000), Record()
    result = solved(case, record=record).result()
    assert rebuilt(result, record, "cone") == pytest.approx(result["x"])


def test_a_ray_that_nothing_stops_is_unbounded_and_the_message_names_its_variable():
    problem = {"dimension": 2, "objective": [1, -1], "names": ["cost", "sales"]}
    assert "'sales'" in solved(Case(problem, [cone([[1, 2]])], "unbounded")).outcome.message


def test_opposite_rays_make_a_line():
    problem = {"dimension": 2, "objective": [1, 0], "lower": -4, "upper": 4}
    solved(Case(problem, [cone([[1, 2], [-1, -2]], 1e-12)], -1.5))


def test_rays_beside_a_function():
    solved(Case({"dimension": 2}, [cone([[1, 0], [1, 1]], 1e-12), quadratic(np.array([3.0, 7]))], 8))


def test_a_ray_that_an_earlier_answer_ruled_out_is_a_contradiction():
    def answer(query):
        return {"point": [1, 1]} if query["call"] == 1 else {"ray": [2 * np.sign(query["direction"][0]), 9]}

    problem = {"dimension": 2, "objective": [-1, -1], "constraints": [{"a": [1, 0], "lower": 2}], "upper": 50}
    solved(Case(problem, [({"kind": "optimization"}, answer)], "failed"))


@pytest.mark.parametrize("seed", [2, 5, 7])
def test_resuming_after_every_call_and_warm_starting(seed):
    case, record = block_case(seed), Record()
    while not drive(case, case.job(), record, calls=1).outcome:
        assert len(record.journal) < 300
    solved(case, record=record)
    solved(case, record=Record(inherited=record.journal))
