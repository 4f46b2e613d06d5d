"""Workers that die, freeze, stop or crash, on Debian's redis-server."""

import os
import signal
import threading
from contextlib import suppress

import pytest

from service.store.leases import MOST_CRASHES
from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, repeats, statuses
from tests.support.oracles import Http, failing, hang, serving
from tests.support.programs import require
from tests.support.service import RedisServer, Service, Workers, eventually

LEASE = 2.5


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), require("redis-server")) as server:
        yield server


@pytest.fixture(scope="module")
def api(tmp_path_factory, redis):
    with Service(tmp_path_factory.mktemp("api"), workers=0, redis_url=redis.url) as service:
        yield service


def job_hash(redis, job_id):
    return redis.client.hgetall(f"cutplane:job:{job_id}")


def test_a_frozen_worker_wakes_to_write_nothing_and_the_job_outlives_its_new_owner(api, redis, tmp_path):
    with (
        Workers(tmp_path, redis.url, lease_seconds=LEASE) as sleeper,
        serving(gate := Gate(4, 8)) as oracle,
        serving(failing(egg, Http(503, headers={"Retry-After": "1"}), call=1, times=1)) as busy,
    ):
        job_id = api.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        backing_off = api.submit(egg_job(busy.url))
        busy.wait_for_call(1)
        sleeper.freeze()
        gate.open(4)  # the answer now waits in the frozen worker's socket
        with Workers(tmp_path, redis.url, lease_seconds=LEASE) as heir:
            oracle.wait_for_call(8)
            assert_solved(api.finish(backing_off))
            asked = len(busy.calls)
            before = job_hash(redis, job_id), redis.client.llen(f"cutplane:job:{job_id}:journal")
            sleeper.signal(signal.SIGCONT)
            eventually(lambda: any(job_id in line and "left as" in line for line in sleeper.log.splitlines()))
            assert (job_hash(redis, job_id), redis.client.llen(f"cutplane:job:{job_id}:journal")) == before
            assert repeats(oracle) == [4] and len(busy.calls) == asked
            heir.kill()
        gate.open()
        assert_solved(api.finish(job_id))
    assert repeats(oracle) == [4, 8]
    assert_sound(list(api.events(job_id)))


def test_sigterm_hands_jobs_over_after_its_drain_without_waiting_for_a_lease(api, redis, tmp_path):
    with (
        Workers(tmp_path, redis.url, lease_seconds=3600, drain_seconds=0.2) as leaving,
        serving(gate := Gate(4)) as oracle,
    ):
        job_id = api.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        with Workers(tmp_path, redis.url, lease_seconds=3600):
            assert leaving.stop() == 0 and not leaving.members()
            eventually(lambda: repeats(oracle) == [4])
            gate.open()
            assert_solved(api.finish(job_id))
    assert statuses(api.events(job_id)) == ["queued", "running", "queued", "running", "optimal"]
    assert job_hash(redis, job_id)[b"crashes"] == b"0"


def test_a_job_that_always_crashes_its_worker_fails_alone(api, redis, tmp_path):
    def kill_the_caller(query):
        with suppress(ProcessLookupError):
            os.kill(workers.pid_running(query["job_id"]), signal.SIGKILL)
        return hang

    with Workers(tmp_path, redis.url) as workers, serving(gate := Gate(2), kill_the_caller) as oracle:
        bystander = api.submit(egg_job(oracle.url))
        oracle.wait_for_call(2)
        guilty = api.finish(api.submit(egg_job(oracle.urls[1])))
        assert guilty["status"] == "failed" and f"crashed {MOST_CRASHES} times" in guilty["message"]
        assert api.job(bystander)["status"] == "running"

        # The bystander runs in its own process by now, and still obeys.
        api.control(bystander, "pause")
        eventually(lambda: redis.client.exists(f"cutplane:job:{bystander}:draining"))
        gate.open()
        eventually(lambda: b"held" not in job_hash(redis, bystander))
        assert redis.client.llen(f"cutplane:job:{bystander}:journal") == 2
        oracle.handlers[1] = egg
        for job_id in (bystander, guilty["id"]):
            api.control(job_id, "resume")
            assert_solved(api.finish(job_id))
        assert workers.stop() == 0
        eventually(lambda: not workers.members())


def test_a_full_worker_takes_its_jobs_in_turns(api, redis, tmp_path):
    served, second_began = [], threading.Event()

    def slow_until_both_have_run(query):
        served.append(query["job_id"])
        if len(set(served)) == 2:
            second_began.set()
        second_began.wait(0.3)
        return egg(query)

    with (
        Workers(tmp_path, redis.url, jobs_per_worker=1, slice_seconds=0.2),
        serving(slow_until_both_have_run) as oracle,
    ):
        first, second = api.submit(egg_job(oracle.url)), api.submit(egg_job(oracle.url))
        for job_id in (first, second):
            assert_solved(api.finish(job_id))
    assert first in served[served.index(second) :]
    assert repeats(oracle) == []
