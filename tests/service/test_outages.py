"""Redis restarted, unreachable or full, under a service that stays up."""

import asyncio
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.store import lines, server
from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, repeats
from tests.support.oracles import serving
from tests.support.service import RedisServer, Service, Workers, eventually

LEASE = 3


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis):
    with Service(tmp_path_factory.mktemp("service"), workers=2, redis_url=redis.url, lease_seconds=LEASE) as running:
        yield running


def await_held_answer(service, job_id):
    eventually(lambda: any("holding a write" in line and job_id in line for line in service.log.splitlines()))


def assert_unavailable(reply):
    assert (reply.status_code, reply.headers["content-type"]) == (503, "application/problem+json")
    assert "retry-after" in reply.headers


def test_an_outage_longer_than_the_lease_loses_no_answer_and_no_reader(service, redis):
    with serving(landing := Gate(4), thinking := Gate(4)) as oracle, ThreadPoolExecutor() as threads:
        ids = [service.submit(egg_job(url)) for url in oracle.urls]
        first_event, rest = next(stream := service.events(ids[0])), threads.submit(list, stream)
        eventually(lambda: oracle.calls.count(4) == 2)
        redis.kill()
        landing.open()
        await_held_answer(service, ids[0])

        assert_unavailable(service.api.post("/v1/jobs", json=egg_job(oracle.url)))
        assert_unavailable(service.api.get("/readyz"))
        assert service.api.get("/healthz").is_success
        assert "cutplane_redis_up 0.0" in service.api.get("/metrics").text
        time.sleep(LEASE)
        assert max(oracle.calls) == 4
        redis.start()

        assert_solved(service.finish(ids[0]))
        assert_sound([first_event, *rest.result()])
        # Each worker takes new jobs again, though one of them is still busy with an old call.
        eventually(lambda: service.log.count("taking new jobs again") >= 4)
        assert_solved(service.solve(egg_job(oracle.url)))
        thinking.open()
        assert_solved(service.finish(ids[1]))
    assert repeats(oracle) == []


def test_an_unreachable_redis_is_a_503_not_a_hang(service, redis):
    with serving(gate := Gate(4)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        redis.process.send_signal(signal.SIGSTOP)
        os.waitpid(redis.process.pid, os.WUNTRACED)
        try:
            gate.open()
            assert_unavailable(service.api.get(f"/v1/jobs/{job_id}"))
            await_held_answer(service, job_id)  # so it is sent twice, and must be journalled once
        finally:
            redis.process.send_signal(signal.SIGCONT)
        eventually(lambda: service.api.get(f"/v1/jobs/{job_id}").json().get("done"))  # the API is reconnecting
        job = service.job(job_id)
    assert_solved(job)
    assert redis.client.llen(f"cutplane:job:{job_id}:journal") == job["oracle_calls"] == len(set(oracle.calls))


def test_a_full_redis_refuses_new_work_but_lets_callers_make_room(service, redis):
    with serving(gate := Gate(4), egg) as oracle:
        old = service.solve(egg_job(oracle.urls[1]))["id"]
        job_id = service.submit(egg_job(oracle.url))
        eventually(lambda: oracle.calls.count(4) == 2)
        redis.client.config_set("maxmemory", 1)
        try:
            gate.open()
            await_held_answer(service, job_id)
            assert_unavailable(refused := service.api.post("/v1/jobs", json=egg_job(oracle.url, name="refused")))
            assert "out of memory" in refused.json()["detail"]
            assert service.control(job_id, "pause")["oracle_calls"] == 3
            assert_unavailable(service.api.post(f"/v1/jobs/{job_id}/resume"))
            assert service.api.delete(f"/v1/jobs/{old}").status_code == 204
        finally:
            redis.client.config_set("maxmemory", 0)
        # The answer that was held through the pause is journalled all the same.
        eventually(lambda: redis.client.llen(f"cutplane:job:{job_id}:journal") == 4)
        service.control(job_id, "resume")
        assert_solved(service.finish(job_id))
    assert repeats(oracle) == []
    assert "refused" not in service.api.get("/v1/jobs").text


def test_a_job_that_was_assigned_but_never_queued_still_runs(redis, tmp_path):
    async def assign_and_die():
        async with server.connect_async(url) as connection:
            await lines.report_abilities(connection)
            job_id = service.submit(egg_job(oracle.url))
            assert await lines.assign(connection, {}, 1, 0) == ([(job_id, 0, "anonymous")], 0)
            return job_id

    url = f"{redis.url}/2"
    with Service(tmp_path, workers=0, redis_url=url) as service, serving(egg) as oracle:
        job_id = asyncio.run(assign_and_die())
        with Workers(tmp_path, url):
            assert_solved(service.finish(job_id))


def test_sigterm_during_an_outage_waits_to_save_an_answer(redis, tmp_path):
    with Service(tmp_path, redis_url=f"{redis.url}/1") as service, serving(gate := Gate(4)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        redis.kill()
        gate.open()
        await_held_answer(service, job_id)
        service.process.terminate()
        eventually(lambda: "worker stopping" in service.log)
        time.sleep(2)  # longer than a worker waits for anything else
        redis.start()
        assert service.process.wait() == 0
        with service.redis() as stored:
            assert stored.llen(f"cutplane:job:{job_id}:journal") == 4
            assert stored.hget(f"cutplane:job:{job_id}", "status") == b"queued"
