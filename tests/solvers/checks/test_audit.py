"""Slips in an oracle, and oracles that have changed since a warm start's job."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.cases import Case, Record, ball, distance_l1, drive, function, quadratic, solved
from tests.support.rough_cases import slipped_case
from tests.support.weak_cases import Ball, values

BOX = {"lower": -5, "upper": 5}
POINT = np.array([0.3, -1.7, 2.9])


def plants(slip, **problem):
    """The Benders guide's example. `slip(probability, duals)` is what it gives as a subgradient."""

    def recourse(query):
        components = []
        for probability, demand in ((0.3, 4), (0.5, 6), (0.2, 10)):
            stage = linprog([1, 4], np.eye(2), query["x"], [[1, 1]], [demand])
            if not stage.success:
                return {"feasible": False, "cuts": [{"a": [-1, -1], "b": -demand}]}
            slope = slip(probability, stage.ineqlin.marginals)
            components.append({"value": probability * stage.fun, "subgradient": slope})
        return {"components": components}

    problem = {"dimension": 2, "objective": [3, 2], "lower": 0, "upper": 20} | problem
    return Case(problem, [({"kind": "subgradient", "name": "recourse"}, recourse)], 34.6)


def audit_calls(case):
    with_it, without = (drive(case, case.job() | {"audit": audit}, Record()) for audit in (True, False))
    assert with_it.outcome.status == without.outcome.status == "optimal"
    return with_it.progress.oracle_calls - without.progress.oracle_calls


SLIPS = {
    "too steep": plants(lambda probability, duals: duals),
    "too shallow": plants(lambda probability, duals: probability**2 * duals),
    "sign flipped": plants(lambda probability, duals: -probability * duals, start=[0, 10]),
    "duals loaded": plants(lambda probability, duals: 0 * duals, start=[0, 10]),
    "`sense`": Case({"dimension": 3, **BOX}, [distance_l1(POINT, -1.0, name="recourse")], 0),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_fails_the_job_and_is_named(words):
    case, record = SLIPS[words], Record()
    run = drive(case, case.job(), record)
    assert run.outcome.status == "failed" and not run.result()["certified"]
    assert all(each in run.outcome.message for each in (words, "'recourse'", "submit a new job"))
    again = drive(case, case.job(), record)
    assert (again.outcome, again.progress.oracle_calls) == (run.outcome, run.progress.oracle_calls)
    assert not again.result()["certified"]


def test_only_the_audit_catches_a_dropped_probability():
    case = SLIPS["too steep"]
    run = drive(case, case.job() | {"audit": False}, Record())
    assert run.outcome.status == "optimal" and run.result()["objective"] > 35


def test_nearly_all_random_slips_are_caught_or_harmless():
    missed = []
    for name, case in map(slipped_case, range(60)):
        run = drive(case, case.job(max_oracle_calls=300), Record())
        if run.outcome.status != "failed" and run.result()["objective"] != pytest.approx(case.optimum, rel=1e-3):
            missed.append(name)
    assert len(missed) <= 3, missed


def test_an_honest_oracle_pays_at_most_three_calls():
    assert audit_calls(plants(lambda probability, duals: probability * duals)) <= 3
    assert audit_calls(Case({"dimension": 3, **BOX, "start": POINT}, [quadratic(POINT), quadratic(POINT)], 0)) == 6


def test_none_is_spent_where_the_run_has_tested_the_slopes():
    assert audit_calls(Case({"dimension": 1, "lower": -900, "upper": 900, "start": [800]}, [distance_l1(1.0)], 0)) == 0


def test_sets_are_not_audited():
    assert audit_calls(Case({"dimension": 3, "objective": POINT, **BOX}, [ball(POINT, 1)], 0)) == 0


def test_probes_keep_to_the_constraints_and_survive_a_restart():
    rows = [{"a": [1, 1, 1], "lower": 1.5, "upper": 1.5}, {"a": [1, 0, 0], "upper": 0.3}]
    case, record = Case({"dimension": 3, **BOX, "constraints": rows, "start": POINT}, [quadratic(POINT)], 0), Record()
    while not drive(case, case.job(), record, calls=1).outcome:
        pass
    assert solved(case, record=record).progress.oracle_calls == 4


def test_a_call_limit_does_not_waive_the_audit():
    case, record = Case({"dimension": 3, **BOX, "start": POINT}, [quadratic(POINT)], 0), Record()
    status, message = drive(case, case.job(max_oracle_calls=1), record).outcome
    assert status == "limit_reached" and "such as the `audit`" in message
    solved(case, record=record)


def test_a_function_on_a_hull_is_probed_only_there():
    def inside_only(x):
        assert x @ x <= 1 + 1e-9
        return (x - [3, 4]) @ (x - [3, 4]), 2 * (x - [3, 4])

    solved(Case({"dimension": 2, **BOX}, [Ball([0, 0], 1).seen_by("optimization"), function(inside_only)], 16))


LINEAR = {"dimension": 3, "objective": [1, 2, -2], **BOX}
CHANGES = {
    "a function": (Case({"dimension": 3, **BOX}, [quadratic(POINT)], 0), quadratic(POINT + 0.1)),
    "values": (
        Case({"dimension": 1, **BOX}, [values(lambda x: 1 + x @ x)], 1, slack=1e-5),
        values(lambda x: 2 + x @ x),
    ),
    "a set that shrank": (Case(LINEAR, [ball(np.zeros(3), 1)], -3), ball(np.zeros(3), 0.9)),
    "a set that grew": (Case(LINEAR, [ball(np.zeros(3), 1)], -3), ball(np.zeros(3), 1.1)),
    **{
        kind: (Case(LINEAR, [Ball([0, 0, 0], 1).seen_by(kind)], -3), Ball([0, 0, 0], 1.1).seen_by(kind))
        for kind in ("optimization", "projection")
    },
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_warm_start_refuses_changed_answers(name):
    (case, changed), first = CHANGES[name], Record()
    solved(case, record=first)
    solved(case, record=Record(inherited=first.journal))
    case, again = replace(case, oracles=[changed]), Record(inherited=first.journal)
    for _ in range(2):
        run = drive(case, case.job(), again)
        assert run.outcome.status == "failed" and "without `warm_start`" in run.outcome.message
        assert run.progress.iteration == 1 and run.result()["x"] is None
    assert {(step.lower_bound, step.upper_bound) for step in again.progress} == {(None, None)}


def test_a_warm_start_asks_only_within_its_own_bounds():
    case, first = CHANGES["a function"][0], Record()
    solved(case, record=first)
    solved(replace(case.posed(upper=[5, 5, 1]), optimum=1.9**2), record=Record(inherited=first.journal))
