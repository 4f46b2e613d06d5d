"""`components` and `quorum` through a real service: by URL, by ticket and on a queue."""

import numpy as np
import pytest

import cutplane
from tests.support.cases import plain
from tests.support.jobs import Gate, assert_solved, assert_sound, journalled, repeats
from tests.support.oracles import Http, Tickets, failing, serving
from tests.support.partial_cases import Terms
from tests.support.service import Service, eventually
from tests.support.takers import working

COUNT, SHARES = 120, 8
TERMS = Terms(np.random.default_rng(3), COUNT, 3)
OPTIMUM, PROBLEM = TERMS.least(np.zeros(3)), {"dimension": 3}
HELD = SHARES + 2  # a call of the second round, which is the first that may be late


def answering(own):
    _, answer = TERMS.oracle(own)
    return lambda query: plain(answer(query))


EVERY_TERM = answering(np.arange(COUNT))
BY_SHARE = [answering(own) for own in np.array_split(np.arange(COUNT), SHARES)]


def by_context(query):
    return BY_SHARE[query["context"]](query)


def in_parts(url, components=COUNT, **fields):
    return {"problem": PROBLEM, "oracles": [{"kind": "subgradient", "url": url, "components": components}], **fields}


def with_quorum(**address):
    oracles = [{"kind": "subgradient", "context": share, **address} for share in range(SHARES)]
    return {"problem": PROBLEM, "oracles": oracles, "quorum": 0.75}


def run_on_without_the_held_call(service, job_id):
    eventually(lambda: service.job(job_id)["oracle_calls"] > 3 * SHARES)
    assert service.job(job_id)["status"] == "running"


def test_partial_answers_stream_sound_bounds_and_give_a_certificate(service):
    with serving(EVERY_TERM) as oracle:
        job = service.solve(in_parts(oracle.url))
    assert_solved(job, OPTIMUM)
    assert_sound(list(service.events(job["id"])), OPTIMUM)
    assert cutplane.verify(service.api.get(f"/v1/jobs/{job['id']}/certificate").json())
    asked = oracle.queries[0]["components"]
    assert 0 < len(asked) < COUNT and all(type(index) is int for index in asked)


def test_an_oracle_that_states_no_number_is_never_asked_for_some(service):
    with serving(EVERY_TERM) as oracle:
        assert_solved(service.solve(in_parts(oracle.url, None)), OPTIMUM)
    assert not any("components" in query for query in oracle.queries)


@pytest.mark.parametrize(
    ("handler", "stated", "message"),
    [
        (lambda query: EVERY_TERM({"x": query["x"]}), COUNT, "one for each index in the call's `components`"),
        (EVERY_TERM, COUNT - 1, f"expected {COUNT - 1}, as its entry in the job says, got {COUNT}"),
    ],
)
def test_a_wrong_number_of_terms_fails_the_job(service, handler, stated, message):
    with serving(handler) as oracle:
        job = service.solve(in_parts(oracle.url, stated))
    assert job["status"] == "failed" and message in job["message"] and job["upper_bound"] is None


def test_another_number_of_terms_is_another_oracle(service):
    with serving(EVERY_TERM) as oracle:
        first = service.solve(in_parts(oracle.url))
        warm = service.solve(in_parts(oracle.url, None, warm_start=first["id"]))
    assert_solved(warm, OPTIMUM)
    assert "another `components`" in warm["warnings"][0]
    with serving(EVERY_TERM) as oracle:
        stopped = service.solve(in_parts(oracle.url, stop={"max_oracle_calls": 1}))
    refused = service.api.post(f"/v1/jobs/{stopped['id']}/resume", json={"oracles": [{"components": 7}]})
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "oracles[0].components")


def test_a_function_of_the_kit_gets_the_indices_on_a_queue(service):
    sizes = []

    @cutplane.oracle("subgradient", components=COUNT)
    def terms(x, components):
        sizes.append(len(components))
        return EVERY_TERM({"x": x, "components": components})

    job = {"problem": PROBLEM, "oracles": [{"kind": "subgradient", "queue": "terms", "components": COUNT}]}
    with working(service, "terms", terms):
        assert_solved(service.solve(job), OPTIMUM)
    assert min(sizes) < max(sizes) == COUNT
    with pytest.raises(TypeError, match="needs a parameter named `components`"):
        cutplane.oracle("subgradient", components=2)(lambda x: x)


def test_a_function_that_takes_no_indices_still_answers_rightly():
    every_term = cutplane.oracle("subgradient")(lambda x: EVERY_TERM({"x": x}))
    query = {"x": [1, 2, 3], "components": [4, 9]}
    with pytest.warns(UserWarning, match="computes every term"):
        assert every_term.answer(query) == EVERY_TERM(query)


def test_the_check_finds_terms_that_are_not_those_asked_for():
    @cutplane.oracle("subgradient", components=COUNT)
    def the_first_few(x, components):
        return EVERY_TERM({"x": x, "components": list(range(len(components)))})

    [report] = cutplane.check(PROBLEM, the_first_few).reports
    assert [finding.name for finding in report.findings if finding.fatal] == ["wrong terms"]


def test_a_job_goes_on_without_a_slow_call_and_keeps_its_answer(service):
    with serving(gate := Gate(HELD, handler=by_context)) as oracle:
        job_id = service.submit(with_quorum(url=oracle.url))
        run_on_without_the_held_call(service, job_id)
        [held] = (query for query in oracle.queries if query["call"] == HELD)
        assert not any(query["context"] == held["context"] and query["call"] > HELD for query in oracle.queries)
        gate.open()
        job = service.finish(job_id)
    assert_solved(job, OPTIMUM)
    assert_sound(list(service.events(job_id)), OPTIMUM)
    assert repeats(oracle) == [] and job["oracle_calls"] == len(oracle.queries) == len(journalled(service, job_id))


def test_a_paused_job_keeps_a_late_answer(service):
    with serving(gate := Gate(HELD, handler=by_context)) as oracle:
        job_id = service.submit(with_quorum(url=oracle.url))
        run_on_without_the_held_call(service, job_id)
        service.control(job_id, "pause")
        service.control(job_id, "resume")
        gate.open()
        assert_solved(service.finish(job_id), OPTIMUM)
    assert repeats(oracle) == []


def test_a_late_call_that_goes_wrong_fails_the_job(service):
    with serving(gate := Gate(HELD, handler=failing(by_context, Http(400), call=HELD))) as oracle:
        job_id = service.submit(with_quorum(url=oracle.url))
        run_on_without_the_held_call(service, job_id)
        gate.open()
        assert f"call {HELD}" in service.finish(job_id)["message"]


def test_a_late_ticket_outlives_a_crash(tmp_path):
    tickets = Tickets(by_context, calls=[HELD], held=True)
    with serving(tickets) as oracle, Service(tmp_path, lease_seconds=2) as service:
        job_id = service.submit(with_quorum(url=oracle.url))
        run_on_without_the_held_call(service, job_id)
        stored = journalled(service, job_id)
        service.kill()
        service.start()
        tickets.held = False
        assert_solved(service.finish(job_id), OPTIMUM)
    assert not {HELD, *stored} & set(repeats(oracle))


def test_nothing_on_a_queue_is_asked_twice_across_a_crash(tmp_path):
    gate, computed = Gate(HELD, handler=by_context), []

    @cutplane.oracle("subgradient", threads=4)
    def share(x, context, call):
        computed.append(call)
        return gate({"x": x, "context": context, "call": call})

    with Service(tmp_path, lease_seconds=2) as service, working(service, "shares", share):
        job_id = service.submit(with_quorum(queue="shares", timeout_seconds=6))
        run_on_without_the_held_call(service, job_id)
        service.kill()
        service.start()
        gate.open()
        job = service.finish(job_id)
    assert_solved(job, OPTIMUM)
    assert sorted(computed) == list(range(1, job["oracle_calls"] + 1))
