"""Redis's address passes to a replica that lacks the last writes, on Debian's redis-server."""

import pytest

import cutplane
from service.store.journal import to_json
from tests.support.failover import ReplicatedRedis
from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, journalled, repeats
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import Service, eventually


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with ReplicatedRedis(tmp_path_factory.mktemp("redis"), require("redis-server")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis):
    with Service(tmp_path_factory.mktemp("service"), redis_url=redis.url, lease_seconds=2) as running:
        yield running


def assert_whole(service, job_id):
    assert_solved(job := service.finish(job_id))
    assert_sound(list(service.events(job_id)))
    assert sorted(journalled(service, job_id)) == list(range(1, job["oracle_calls"] + 1))
    assert cutplane.verify(service.api.get(f"/v1/jobs/{job_id}/certificate").json())


@pytest.mark.parametrize("fate", ["demoted", "frozen", "alone"])
def test_a_job_goes_on_from_what_the_new_primary_has(service, redis, fate):
    with serving(gate := Gate(4, 7)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        replica = redis.detached_replica()
        gate.open(4)
        oracle.wait_for_call(7)
        with redis.failing_over(replica, fate):
            gate.open()
            eventually(lambda: replica.client.hget(f"cutplane:job:{job_id}", "status") == b"optimal")
            service.await_ready()
            assert_whole(service, job_id)
            assert sorted(set(oracle.calls[7:]) & set(oracle.calls[:7])) == [4, 5, 6]  # 7 was in flight
            assert_solved(service.solve(egg_job(oracle.url)))  # so the task queue has moved too
    assert any(job_id in line and "lost writes" in line for line in service.log.splitlines())


def test_a_takers_answer_that_a_failover_lost_is_asked_for_again(service, redis):
    def answer_next():
        reply = service.api.post("/v1/queues/lagging/take?wait=0.2")
        if reply.status_code == 200:
            path, answer = f"/v1/jobs/{job_id}/calls/{reply.json()['call']}", to_json(egg(reply.json()))
            return service.api.put(path, content=answer).is_success

    job_id = service.submit(egg_job(None, {"queue": "lagging", "timeout_seconds": 1}))
    eventually(lambda: answer_next() and len(journalled(service, job_id)) == 3)
    replica = redis.detached_replica()
    eventually(lambda: answer_next() and len(journalled(service, job_id)) == 6)
    with redis.failing_over(replica, "demoted"):
        service.await_ready()
        eventually(lambda: not answer_next() and service.api.get(f"/v1/jobs/{job_id}").json().get("done"))
        assert_whole(service, job_id)


def test_a_replica_is_not_ready(service, redis):
    redis.primary.client.replicaof("127.0.0.1", redis.primary.port)
    try:
        assert service.api.get("/readyz").status_code == 503
    finally:
        redis.primary.client.replicaof("no", "one")
    service.await_ready()


def test_a_certificate_that_does_not_check_is_not_served(service, redis):
    with serving(egg) as oracle:
        job_id = service.solve(egg_job(oracle.url))["id"]
        redis.primary.client.ltrim(f"cutplane:job:{job_id}:journal", 0, 3)
        reply = service.api.get(f"/v1/jobs/{job_id}/certificate")
        assert reply.status_code == 409 and "warm_start" in reply.json()["detail"]
        assert_whole(service, service.submit(egg_job(oracle.url, warm_start=job_id)))
    assert repeats(oracle) == []
