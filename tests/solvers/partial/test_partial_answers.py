"""Oracles that answer for some of their terms, and rounds that end before every answer has come."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import Refusal, check_job
from solvers.problem.terms import indices_by_rank
from tests.support.cases import Case, Record, drive, solved
from tests.support.large_cases import dense_scenarios
from tests.support.partial_cases import Terms, partial_case, passes, slipped_terms, whole


def plain_sum(count=200, n=4, shares=1, pattern="alike", **fields):
    terms = Terms(np.random.default_rng(1), count, n, pattern)
    oracles = [terms.oracle(own) for own in np.array_split(np.arange(count), shares)]
    return Case({"dimension": n}, oracles, terms.least(np.zeros(n)), slack=1e-7, **fields)


def asked_in_part(record):
    return [call for call in record.journal if "components" in call.query]


@pytest.mark.parametrize("seed", range(14))
def test_random_sums_end_at_their_optimum(seed):
    solved(partial_case(seed))


@pytest.mark.parametrize("seed", [0, 7, 10, 14, 22, 33, 44])
def test_a_run_that_is_resumed_again_and_again_repeats_no_call(seed):
    case, record = partial_case(seed), Record()
    while not drive(case, case.job(), record, calls=3).outcome:
        pass
    solved(case, record=record)


def test_it_takes_fewer_passes_than_whole_answers_do():
    case, records = plain_sum(600, 8), (Record(), Record())
    solved(case, record=records[0])
    solved(whole(case), record=records[1])
    assert passes(case, records[0].journal) < len(records[1].journal)
    assert all(call.query["components"] == sorted(set(call.query["components"])) for call in asked_in_part(records[0]))
    assert asked_in_part(records[1]) == []


def test_an_upper_bound_is_the_value_of_a_point_that_has_every_term():
    case, record = plain_sum(), Record()
    solved(case, record=record)
    values = {}
    for call in record.journal:
        indices = call.query.get("components", range(200))
        values.setdefault(tuple(call.query["x"]), {}).update(zip(indices, call.reply["components"], strict=True))
    totals = [sum(part["value"] for part in parts.values()) for parts in values.values() if len(parts) == 200]
    for upper in {step.upper_bound for step in record.progress} - {None}:
        assert min(abs(np.array(totals) - upper)) < 1e-9


def test_lower_bounds_keep_rising_while_the_variables_are_open_above():
    case, record = dense_scenarios(600, 30, in_parts=True).case(), Record()
    solved(case, record=record)
    lows = [step.lower_bound for step in record.progress if step.lower_bound is not None]
    assert len(set(lows)) > len(lows) / 3


def test_one_call_names_no_terms_so_that_a_wrong_count_shows():
    solved(plain_sum(), record=(record := Record()))
    assert 0 < len(asked_in_part(record)) < len(record.journal)


def test_terms_that_are_unlike_are_asked_for_whole_after_one_sample():
    case, record = plain_sum(64, 64, pattern="unlike"), Record()
    solved(case, record=record)
    assert {len(call.query["components"]) for call in asked_in_part(record)} <= {16, 32}  # the sample, and the audit


@pytest.mark.parametrize(("method", "stop"), [("level", {}), ("auto", {"max_oracle_calls": 100})])
def test_other_methods_and_tight_limits_ask_for_whole_answers(method, stop):
    solved(plain_sum(), method, record := Record(), **stop)
    assert len(asked_in_part(record)) <= 3  # the audit's


@pytest.mark.parametrize("calls", [5, 25, 40])
@pytest.mark.parametrize("methods", [("auto", "kelley"), ("level", "auto")])
def test_a_job_may_resume_with_another_method(methods, calls):
    case, record = plain_sum(), Record()
    drive(case, case.job(methods[0]), record, calls)
    solved(case, methods[1], record)


def test_late_calls_are_waited_for_if_a_job_resumes_without_its_quorum():
    case, record = plain_sum(16, shares=8, quorum=0.5), Record()
    while not (record.snapshot or {}).get("late"):
        drive(case, case.job(), record, calls=5)
    solved(replace(case, quorum=1), record=record)


@pytest.mark.parametrize("calls", [4, 30, np.inf])
@pytest.mark.parametrize(("count", "method"), [(200, "auto"), (200, "kelley"), (1500, "kelley")])
def test_a_warm_start_inherits_partial_answers(count, method, calls):
    case, earlier = plain_sum(count, 2), Record()
    drive(case, case.job(), earlier, calls)
    solved(case, method, Record(inherited=earlier.journal))


@pytest.mark.parametrize("term", [0, 77, 199])
def test_a_warm_start_notices_a_change_to_any_one_term(term):
    terms, earlier = Terms(np.random.default_rng(1), 200, 3), Record()
    case = Case({"dimension": 3}, [terms.oracle(np.arange(200))], terms.least(np.zeros(3)))
    drive(case, case.job(), earlier)
    terms.offsets[term] += 0.1 / terms.chances[term]
    outcome = drive(case, case.job(), Record(inherited=earlier.journal)).outcome
    assert outcome.status == "failed" and "has changed" in outcome.message


@pytest.mark.parametrize("seed", range(4))
def test_a_term_that_always_declines_some_points_stops_nothing(seed):
    case = plain_sum()
    [(settings, answer)] = case.oracles

    def declining(query):
        is_unlucky = np.random.default_rng([seed, *np.frombuffer(query["x"].tobytes(), np.uint32)]).random() < 0.3
        return {"declined": "no luck"} if is_unlucky and 7 in query.get("components", [7]) else answer(query)

    solved(replace(case, oracles=[(settings, declining)]))


def test_integer_variables_work_with_an_oracle_that_states_its_terms():
    terms = Terms(np.random.default_rng(2), 40, 1)
    at = [terms.least([0], x, x) for x in np.round(terms.center) + np.arange(-9, 10)]
    solved(Case({"dimension": 1, "integer": True}, [terms.oracle(np.arange(40))], min(at), slack=1e-7))


@pytest.mark.parametrize("seed", range(9))
def test_a_slip_is_caught(seed):
    _, case = slipped_terms(seed)
    run = drive(case, case.job(), Record())
    assert run.outcome.status == "failed" or run.result()["objective"] == pytest.approx(case.optimum, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "needs"),
    [
        ({"method": "level"}, "the method auto"),
        ({"problem": {"dimension": 4, "integer": True}}, "no integer variables"),
        ({"oracles": [{"kind": "optimization"}]}, "a subgradient oracle"),
    ],
)
def test_a_quorum_is_refused_by_name_where_it_cannot_work(change, needs):
    with pytest.raises(Refusal, match=f"quorum: .*{needs}"):
        check_job(plain_sum(quorum=0.5).job() | change)


@pytest.mark.parametrize("count", [32, 1000, 1024])
def test_the_first_ranks_are_spread_over_the_oracles_order(count):
    assert sorted(indices_by_rank(count)) == list(range(count))
    assert np.diff(np.sort(indices_by_rank(count)[: count // 8])).max() <= 16
