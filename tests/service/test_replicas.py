"""A service that finds its Redis through Sentinel, and needs one replica to hold each write."""

import re
import socket

import pytest

from service.settings import StartupError
from service.store import replication, script, server
from service.store.journal import to_json
from tests.support.failover import SentinelRedis
from tests.support.jobs import Gate, assert_solved, egg, egg_job, repeats
from tests.support.oracles import serving
from tests.support.service import Service, eventually


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with SentinelRedis(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis):
    with Service(
        tmp_path_factory.mktemp("service"), redis_url=f"{redis.url}/1", replicas=1, lease_seconds=2
    ) as running:
        yield running


def on_primary(redis, *command):
    with server.connect(f"{redis.primary.url}/1") as client:
        return client.execute_command(*command)


@pytest.mark.parametrize("fate", ["killed", "replaced"])
def test_a_failover_to_a_replica_that_is_behind_loses_nothing(service, redis, fate):
    def take():
        reply = service.api.post("/v1/queues/behind/take?wait=1")
        return reply.status_code == 200 and reply.json()

    def answer(call):
        return service.api.put(f"/v1/jobs/{queued}/calls/{call['call']}", content=to_json(egg(call))).status_code

    with serving(gate := Gate(4)) as oracle:
        called = service.submit(egg_job(oracle.url))
        queued = service.submit(egg_job(None, {"queue": "behind"}))
        first = eventually(take)
        oracle.wait_for_call(4)
        jobs = len(service.api.get("/v1/jobs").json()["jobs"])

        redis.cut_off_replica()
        gate.open()
        assert [answer(first), answer(first)] == [503, 503]  # the second writes nothing, and must wait all the same
        refusal = service.api.post("/v1/jobs", json=egg_job(oracle.url))
        assert refusal.status_code == 503 and "CUTPLANE_REPLICAS" in refusal.json()["detail"]
        assert len(service.api.get("/v1/jobs").json()["jobs"]) == jobs
        assert oracle.calls == [1, 2, 3, 4]
        assert service.job(queued)["oracle_calls"] == 0

        old = redis.primary
        if fate == "killed":
            old.kill()
        else:
            redis.ask_for_failover()
        redis.await_promotion(old)
        eventually(lambda: on_primary(redis, "LLEN", f"cutplane:job:{called}:journal") == 4)  # the worker has moved
        assert service.api.get("/readyz").status_code == 503
        assert oracle.calls == [1, 2, 3, 4]
        if fate == "killed":
            old.start()
        redis.mend()
        service.await_ready()

        assert answer(first) == 204
        assert eventually(take)["call"] == 2
        assert_solved(service.finish(called))
        assert repeats(oracle) == []
        service.control(queued, "cancel")


def test_a_full_redis_still_lets_a_job_be_deleted(service, redis):
    with serving(egg) as oracle:
        job_id = service.solve(egg_job(oracle.url))["id"]
    redis.primary.client.config_set("maxmemory", 1)
    try:
        assert service.api.delete(f"/v1/jobs/{job_id}").status_code == 204
    finally:
        redis.primary.client.config_set("maxmemory", 0)


def test_the_operations_that_wait_for_replicas_exist():
    names = replication.ANSWERS | replication.CHANGES
    assert [name for name in names if not re.search(rf"operations\.{name}\b", script.SOURCE)] == []


@pytest.mark.parametrize("address", ["127.0.0.1:1", "127.0.0.1:port/jobs", "127.0.0.1:1/jobs/first"])
def test_a_malformed_sentinel_url_is_explained(address):
    with pytest.raises(StartupError, match=r"redis\+sentinel://") as refusal:
        server.check(f"redis+sentinel://:hush@{address}")
    assert "hush" not in str(refusal.value)


def test_a_name_that_the_sentinels_do_not_know_is_reported(redis, caplog):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        absent = f"127.0.0.1:{unlistening.getsockname()[1]}"
        server.check(redis.url.replace("//", f"//:hush@{absent},").replace(redis.NAME, "mistyped"))
    assert "No master found for 'mistyped'" in caplog.text and f"connecting to {absent}" in caplog.text
    assert "hush" not in caplog.text and "socket_timeout" not in caplog.text
