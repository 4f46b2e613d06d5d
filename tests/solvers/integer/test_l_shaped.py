"""Relaxed oracles, against HiGHS on the whole model and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from cutplane.verify import verify
from solvers import Refusal, certificate, check_job
from solvers.integer import l_shaped, master_search
from tests.support.cases import Case, Record, drive, plain, solved
from tests.support.l_shaped_cases import (
    checked,
    exact_terms,
    recourse_model,
    relaxed,
    shortage,
    trucks,
    trucks_in_parts,
)


@pytest.mark.parametrize("seed", range(24))
def test_random_models_agree_with_the_whole_model(seed, monkeypatch):
    if seed % 3 == 2:
        monkeypatch.setattr(master_search, "MOST_VARIABLES", 0)
    checked(recourse_model(seed))


def test_the_certificate_proves_only_the_relaxation():
    run = solved(case := trucks(), record=(record := Record()))
    proof = plain(certificate(case.job(), record.journal, plain(record.snapshot)))
    assert run.result()["x"].tolist() == [1, 1, 1, 0] and not run.result()["certified"]
    assert proof["relaxation"] and proof["bound"] == pytest.approx(0.9, abs=1e-5) and verify(proof).holds


@pytest.mark.parametrize("integer", [True, False])
def test_a_tight_relaxation_closes_the_gap_with_one_exact_call(integer):
    bowl = relaxed(lambda x: (abs(x - 1).sum(), np.sign(x - 1)), lambda x: abs(x - 1).sum())
    case = Case({"dimension": 2, "lower": -3, "upper": 4, "integer": integer}, [bowl], 0)
    run = solved(case, record=(record := Record()))
    assert run.result()["certified"] and sum(call.is_exact for call in record.journal) == 1


def test_points_with_no_solution_are_ruled_out():
    solved(trucks(lambda x: 0 if x.sum() == 4 else {"feasible": False}, 2.2))
    run = solved(trucks(lambda x: {"feasible": False}, "infeasible"))
    assert "exact answers" in run.outcome.message and not run.result()["certified"]


def test_a_refusals_cut_moves_a_continuous_point():
    def true(x):
        return 0 if x.sum() > 3 - 1e-9 else {"feasible": False, "cuts": [{"a": [-1] * 4, "b": -3}]}

    solved(trucks(true, integer=None))


def test_a_solver_that_stops_at_a_gap_leaves_that_gap():
    case = trucks(lambda x: {"value": np.ceil(shortage(x)[0]), "error": 0.01}, "stalled")
    run = solved(case, record=(record := Record()))
    assert "`error`" in run.outcome.message and run.progress[2:4] == pytest.approx((1.3, 1.31))
    solved(replace(case, optimum=1.3), record=record, absolute_gap=0.02)
    assert len(terms := exact_terms(record.journal, case)) == len(set(terms))


@pytest.mark.parametrize("integer", [None, [0, 1]])
def test_a_continuous_link_stalls_with_a_good_plan_and_says_why(integer):
    """The relaxed optimum hires half a truck, and the true one buys half a unit of c instead."""
    problem = {"integer": integer, "names": list("abcd"), "objective": [0.2, 0.3, 1.2, 1.4]}
    run = solved(trucks(optimum="stalled", **problem))
    assert f"sees {'c' if integer else 'a'!r}, which is continuous" in run.outcome.message
    assert run.progress[2:4] == pytest.approx((1.0, 1.1), abs=0.02)


def test_an_exact_value_below_the_relaxed_one_is_a_contradiction():
    run = solved(trucks(lambda x: shortage(x)[0] - 0.25, "failed"))
    assert "better than the relaxed" in run.outcome.message and run.progress.upper_bound is None


def test_declined_exact_calls_give_no_plan():
    run = solved(trucks(lambda x: {"declined": "out of time"}, "stalled"))
    assert "declined" in run.outcome.message and run.result()["x"] is None and run.progress.lower_bound <= 1.3


@pytest.mark.parametrize(("true", "status"), [(lambda x: 1 - x[0], "unbounded"), (lambda x: abs(x[0]), "stalled")])
def test_an_unbounded_relaxation_shows_nothing_by_itself(true, status, monkeypatch):
    monkeypatch.setattr(l_shaped, "LONG_PATIENCE", 5)
    falling = relaxed(lambda x: (-x[0], [-1]), true)
    solved(Case({"dimension": 1, "lower": 0, "integer": True}, [falling], status))


def test_an_exact_evaluation_stops_once_the_point_has_lost():
    solved(case := trucks_in_parts(16), record=(record := Record()))
    terms = exact_terms(record.journal, case)
    assert len(terms) < 16 * len({point for _, point, _ in terms})


@pytest.mark.parametrize(
    ("seed", "linking", "scenarios"), [(5, "binary", 16), (2, "integer", None), (4, "mixed", None)]
)
def test_resuming_after_every_call_repeats_no_exact_one(seed, linking, scenarios):
    model, record = recourse_model(seed, linking, scenarios, gap=0), Record()
    while not drive(model.case, model.case.job(), record, calls=1).outcome:
        assert len(record.journal) < 500
    checked(model, record)


def test_a_warm_start_asks_nothing_exact_again():
    solved(case := trucks(), record=(first := Record()))
    solved(case, record=(second := Record(inherited=first.journal)))
    assert not any(call.is_exact for call in second.journal)
    settings, answer = case.oracles[0]
    as_if_convex = replace(case, oracles=[(settings | {"relaxed": False}, answer)], optimum=1.0)
    solved(as_if_convex, record=Record(inherited=first.journal))


@pytest.mark.parametrize(
    ("changes", "field"), [({"quorum": 0.5}, "quorum"), ({"method": "stochastic_subgradient"}, "method")]
)
def test_what_cannot_work_is_refused(changes, field):
    with pytest.raises(Refusal, match="`relaxed`") as refusal:
        check_job(trucks(integer=None).job() | changes)
    assert refusal.value.field == field
