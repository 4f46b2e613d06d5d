"""Relaxed oracles through a real service."""

import threading

import pytest

import cutplane
from tests.support.cases import plain
from tests.support.jobs import assert_solved, assert_sound
from tests.support.l_shaped_cases import recourse_model
from tests.support.oracles import serving
from tests.support.service import PATIENCE, Service
from tests.support.takers import working


@pytest.fixture(scope="module")
def case():
    return recourse_model(1, "binary", scenarios=16, gap=0).case


def job_of(case, **address):
    [(settings, _)] = case.oracles
    return plain({"problem": case.problem, "oracles": [settings | address], "stop": case.stop})


def test_no_exact_call_is_repeated_after_a_crash_or_a_warm_start(tmp_path, case):
    asked, is_held, crashed = [], threading.Event(), threading.Event()

    @cutplane.oracle("subgradient", components=16, relaxed=True)
    def scenarios(x, components, exact):
        if exact:
            asked.extend((*x, term) for term in components)
        if len(asked) > 16:  # one exact answer is in the journal, and another is under way
            is_held.set()
            crashed.wait(PATIENCE)
        return case.oracles[0][1]({"x": x, "components": components, "exact": exact})

    with Service(tmp_path, lease_seconds=2) as service, working(service, "scenarios", scenarios):
        job_id = service.submit(job := job_of(case, queue="scenarios"))
        assert is_held.wait(PATIENCE)
        service.kill()
        service.start()
        crashed.set()
        assert_solved(service.finish(job_id), case.optimum)
        assert_sound(list(service.events(job_id)), case.optimum)
        assert_solved(service.solve(job | {"warm_start": job_id}), case.optimum)
        calls = service.api.get(f"/v1/jobs/{job_id}/calls?limit=1000&shorten=3").json()["calls"]
    assert len(asked) == len(set(asked))
    assert any(call["query"].get("exact") and "value" in call["reply"] for call in calls)


def test_an_oracle_that_overlooks_exact_gives_no_plan(service, case):
    with serving(lambda query: plain(case.oracles[0][1]({"x": query["x"]}))) as oracle:
        job = service.solve(job_of(case, url=oracle.url))
    assert (job["status"], job["x"]) == ("failed", None) and "since the call has `exact`" in job["message"]
