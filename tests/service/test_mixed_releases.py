"""Processes of different releases on one Redis: each job goes only to a worker that can run it."""

import io
import json
import subprocess
import tarfile

import pytest

from cutplane.models import Job
from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, repeats
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import RedisServer, Service, Workers, eventually
from tests.support.shell import ROOT

RELEASE = "3b6d880"
LEASE = 2


@pytest.fixture
def released(tmp_path):
    archive = subprocess.run([require("git"), "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this copy has no history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"


def unmet_needs(service, job_id):
    job = eventually(lambda: (job := Job.model_validate(service.job(job_id))).waiting_for and job)
    [reason] = job.waiting_for
    assert all(need in reason.last_error for need in reason.needs)
    return reason.needs


def test_a_released_worker_runs_only_what_it_understands(tmp_path, released):
    with (
        RedisServer(tmp_path) as redis,
        Service(tmp_path, source=released, redis_url=redis.url, lease_seconds=LEASE) as old,
        Service(tmp_path, workers=0, redis_url=redis.url) as new,
        serving(egg, old_gate := Gate(4)) as oracle,
        serving(new_gate := Gate(4)) as upgraded_oracle,
    ):
        versioned = new.submit(egg_job(upgraded_oracle.url, {"version": "1"}))
        assert_solved(new.solve(egg_job(oracle.url)))
        held = new.submit(egg_job(oracle.urls[1]))
        eventually(lambda: oracle.calls.count(4) == 2)
        assert unmet_needs(new, versioned) == ["format 3", "oracles.version"]

        new.control(versioned, "pause")
        for body in (None, {"stop": {}}):  # which would put it where the old worker looks
            assert old.api.post(f"/v1/jobs/{versioned}/resume", json=body).status_code == 503
        new.control(versioned, "resume")
        with Workers(tmp_path, redis.url, lease_seconds=LEASE) as workers:
            upgraded_oracle.wait_for_call(4)
            workers.kill()
        assert held not in workers.log  # its own worker is alive
        with Workers(tmp_path, redis.url, lease_seconds=LEASE):
            old.kill()
            old_gate.open()
            new_gate.open()
            for job_id in (held, versioned):
                assert_solved(new.finish(job_id))
                assert_sound(list(new.events(job_id)))
    assert not any(versioned in line and "job started" in line for line in old.log.splitlines())
    assert repeats(oracle) == repeats(upgraded_oracle) == [4]


def test_a_job_from_a_later_release_waits_and_says_why(service):
    with serving(egg) as oracle, service.redis() as redis:
        job_id = service.solve(egg_job(oracle.url, stop={"max_oracle_calls": 2}))["id"]
        key = f"cutplane:job:{job_id}:request"
        request = json.loads(redis.lindex(key, 0))
        request["problem"]["cones"], request["oracles"][0]["password"], request["stop"] = [[0, 1]], "hunter2", {}
        redis.lset(key, 0, json.dumps(request))
        service.control(job_id, "resume")
        assert unmet_needs(service, job_id) == ["oracles.password", "problem.cones"]
        assert_solved(service.solve(egg_job(oracle.url)))
        job = service.job(job_id)
        assert (job["status"], job["oracle_calls"]) == ("queued", 2)

        shown = service.api.get(f"/v1/jobs/{job_id}/request")
        assert shown.json()["problem"]["cones"] == [[0, 1]] and "hunter2" not in shown.text
        assert service.control(job_id, "cancel")["waiting_for"] == []
        for refusal in (
            service.api.get(f"/v1/jobs/{job_id}/certificate"),
            service.api.post(f"/v1/jobs/{job_id}/resume", json={"audit": False}),
            service.api.post("/v1/jobs", json=egg_job(oracle.url, warm_start=job_id)),
        ):
            assert refusal.status_code == 503 and "problem.cones" in refusal.json()["detail"]
