"""Relaxed oracles through a real service."""

import threading

import cutplane
from tests.support.cases import plain
from tests.support.jobs import assert_solved, assert_sound
from tests.support.l_shaped_cases import trucks_in_parts
from tests.support.oracles import serving
from tests.support.service import PATIENCE, Service
from tests.support.takers import working

CASE = trucks_in_parts(16)
[(SETTINGS, ANSWER)] = CASE.oracles


def job_of(**address):
    return plain({"problem": CASE.problem, "oracles": [SETTINGS | address]})


def test_no_exact_call_is_repeated_after_a_crash_or_a_warm_start(tmp_path):
    asked, is_held, crashed = [], threading.Event(), threading.Event()

    @cutplane.oracle("subgradient", components=16, relaxed=True)
    def scenarios(x, components, exact):
        if exact:
            asked.extend((*x, term) for term in components)
        if len(asked) > 16:  # one exact answer is in the journal, and another is under way
            is_held.set()
            crashed.wait(PATIENCE)
        return ANSWER({"x": x, "components": components, "exact": exact})

    with Service(tmp_path, lease_seconds=2) as service, working(service, "scenarios", scenarios):
        job_id = service.submit(job := job_of(queue="scenarios"))
        assert is_held.wait(PATIENCE)
        service.kill()
        service.start()
        crashed.set()
        assert_solved(service.finish(job_id), CASE.optimum)
        assert_sound(list(service.events(job_id)), CASE.optimum)
        assert_solved(service.solve(job | {"warm_start": job_id}), CASE.optimum)
        calls = service.api.get(f"/v1/jobs/{job_id}/calls?limit=1000&shorten=3").json()["calls"]
    assert len(asked) == len(set(asked))
    assert any(call["query"].get("exact") and "value" in call["reply"] for call in calls)


def test_an_oracle_that_overlooks_exact_gives_no_plan(service):
    with serving(lambda query: plain(ANSWER({"x": query["x"]}))) as oracle:
        job = service.solve(job_of(url=oracle.url))
    assert (job["status"], job["x"]) == ("failed", None) and "since the call has `exact`" in job["message"]
