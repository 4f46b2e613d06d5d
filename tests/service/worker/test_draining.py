"""A plain call in flight is paid for once, however its job stops."""

import time

import pytest

from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, journalled, repeats, two_bowls
from tests.support.oracles import Http, bowl, hang, serving
from tests.support.service import RedisServer, Service, Workers, eventually, free_port


def waiting(service, job_id):
    return [(call["oracle"], call["call"]) for call in service.job(job_id)["waiting_for"]]


@pytest.mark.parametrize("verb", ["pause", "cancel"])
def test_a_stopped_job_journals_its_answer_when_it_comes(service, verb):
    with serving(gate := Gate(3)) as oracle:
        job_id = service.submit(egg_job(oracle.url, {"name": "egg"}))
        eventually(lambda: waiting(service, job_id) == [("egg", 3)])
        stopped = service.control(job_id, verb)
        time.sleep(1)
        gate.open()
        eventually(lambda: journalled(service, job_id) == [1, 2, 3])
        assert service.job(job_id) == stopped and oracle.calls == [1, 2, 3]
        service.control(job_id, "resume")
        assert_solved(job := service.finish(job_id))
    assert repeats(oracle) == job["waiting_for"] == []


def test_resuming_waits_for_the_call_instead_of_asking_again(service):
    with serving(gate := Gate(3)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(3)
        for changes in ({}, {"method": "kelley"}):
            service.control(job_id, "pause")
            service.control(job_id, "resume", **changes)
            eventually(lambda: service.job(job_id)["status"] == "running" and waiting(service, job_id) == [("0", 3)])
        time.sleep(1.5)
        gate.open()
        assert_solved(service.finish(job_id))
    assert repeats(oracle) == []
    assert_sound(list(service.events(job_id)))


@pytest.mark.parametrize(("fault", "status"), [(Http(503), "paused"), (Http(400), "failed")])
def test_a_siblings_failure_shows_at_once_and_costs_no_call(service, fault, status):
    with serving(gate := Gate(1, handler=bowl)) as slow, serving(lambda query: fault, bowl) as broken:
        request = two_bowls([slow.url, broken.url])
        request["oracles"][1]["patience_seconds"] = 0.2
        job = service.solve(request)
        assert job["status"] == status and "oracle 1, call 2" in job["message"]
        service.control(job["id"], "resume", oracles=[{}, {"url": broken.urls[1]}])
        eventually(lambda: service.job(job["id"])["status"] == "running")
        time.sleep(0.7)
        gate.open()
        assert_solved(service.finish(job["id"]), optimum=0)
    assert repeats(slow) == []


def test_a_failing_call_shows_its_error_and_attempts(service):
    job_id = service.submit(egg_job(f"http://127.0.0.1:{free_port()}/"))
    [call] = eventually(lambda: [call for call in service.job(job_id)["waiting_for"] if call["attempts"] >= 3])
    assert call["call"] == 1 and "connection refused" in call["last_error"]
    assert service.control(job_id, "cancel")["waiting_for"] == []


def test_sigterm_drains_for_longer_than_the_lease_and_a_draining_job_holds_no_place(tmp_path):
    settings = {"lease_seconds": 1, "jobs_per_worker": 1}
    with (
        RedisServer(tmp_path) as redis,
        Service(tmp_path, workers=0, redis_url=redis.url) as api,
        Workers(tmp_path, redis.url, **settings) as leaving,
        serving(paused_gate := Gate(2), gate := Gate(4)) as oracle,
    ):
        paused = api.submit(egg_job(oracle.urls[0]))
        oracle.wait_for_call(2)
        api.control(paused, "pause")
        running = api.submit(egg_job(oracle.urls[1]))
        oracle.wait_for_call(4)
        leaving.process.terminate()
        with Workers(tmp_path, redis.url, **settings):
            time.sleep(2)
            paused_gate.open()
            gate.open()
            assert leaving.process.wait() == 0
            api.control(paused, "resume")
            for job_id in (paused, running):
                assert_solved(api.finish(job_id))
    assert repeats(oracle) == [] and "Traceback" not in leaving.log


def test_a_timeout_says_what_to_do_about_a_slow_oracle(service):
    with serving(lambda query: hang, egg) as oracle:
        job = service.solve(egg_job(oracle.url, {"timeout_seconds": 0.1, "patience_seconds": 0}))
    assert all(words in job["message"] for words in ("raise the oracle's `timeout_seconds`", "202", "`queue`"))
