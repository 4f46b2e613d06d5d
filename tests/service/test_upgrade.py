"""Jobs that any release left half run must be finished by every later one.

Each format-N.json is what Redis held, less the task queue, after a service was killed with a call of each job in
flight, and with the oracles' address replaced and the times at which jobs are due zeroed. In format 3, the egg
is parked on a ticket, and every value over 200 bytes was stored as a large one.
Never change one: for a new format, add a file beside them.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.jobs import AXES, CENTER, OPTIMUM, assert_solved, assert_sound, egg, repeats
from tests.support.oracles import Http, Tickets, serving
from tests.support.service import RedisServer, Service

STORED_ADDRESS = "http://oracle.invalid"


def funnel(query):
    """The egg's gauge, whose least value on the box of the stored job is at CENTER + (1.2, 0, 0, 0, 0)."""
    scaled = (np.array(query["x"]) - CENTER) / AXES
    norm = np.linalg.norm(scaled)
    return {"value": norm, "subgradient": scaled / norm / AXES}


def restore(redis, keys):
    for key, stored in keys.items():
        [(kind, value)] = stored.items()
        match kind:
            case "string":
                redis.set(key, value)
            case "list":
                redis.rpush(key, *value)
            case "hash":
                redis.hset(key, mapping=value)
            case "set":
                redis.sadd(key, *value)
            case "zset":
                redis.zadd(key, value)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_half_run_jobs_of_every_format_are_finished(version, tmp_path):
    forgetful = Tickets(egg, calls=[])
    forgetful.faults = [Http(404)]
    with RedisServer(tmp_path) as redis, serving(forgetful, funnel) as oracle:
        text = Path(__file__).with_name(f"format-{version}.json").read_text()
        restore(redis.client, keys := json.loads(text.replace(STORED_ADDRESS, oracle.url.removesuffix("/0"))))
        with Service(tmp_path, redis_url=redis.url) as service:
            ids = {job["name"]: job["id"] for job in service.api.get("/v1/jobs").json()["jobs"]}
            for name, optimum in (("egg", OPTIMUM), ("funnel", 1.2)):
                assert_solved(job := service.finish(ids[name]), optimum)
                assert_sound(list(service.events(job["id"])), optimum)
                assert service.api.get(f"/v1/jobs/{job['id']}/certificate").json()["cuts"]
                journalled = len(keys[f"cutplane:job:{job['id']}:journal"]["list"])
                assert min(q["call"] for q in oracle.queries if q["job_id"] == job["id"]) == journalled + 1
        assert redis.client.get("cutplane:format") == b"3"
    assert repeats(oracle) == []
