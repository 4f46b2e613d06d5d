"""Bodies too large for one command to Redis, or to parse beside other jobs. benchmarks/sharing.py has the timings."""

import pytest

import cutplane
from service.store.journal import to_json
from service.store.values import PIECE_BYTES
from tests.support.jobs import assert_solved, egg, egg_job, repeats
from tests.support.oracles import serving
from tests.support.service import RedisServer, Service, eventually

BULK = "0123456789abcdef" * (3 * PIECE_BYTES // 16)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Its Redis hangs up on a command of two pieces."""
    directory = tmp_path_factory.mktemp("service")
    with (
        RedisServer(directory, client_query_buffer_limit=2 * PIECE_BYTES) as redis,
        Service(directory, redis_url=redis.url) as running,
    ):
        yield running


def bulky(query):
    reply = egg(query)
    if query["call"] == 2:
        reply["cuts"] = [*reply.get("cuts", []), {"a": [1, 0, 0, 0, 0], "b": 2, "tag": BULK}]
    return reply


def assert_kept_whole(service, job_id):
    path = f"/v1/jobs/{job_id}"
    call = service.api.get(f"{path}/calls/2").json()
    assert (call["position"], call["reply"]["cuts"][-1]["tag"]) == (1, BULK)
    assert service.api.get(f"{path}/calls").json()["calls"][1]["reply"] == call["reply"]
    assert len(service.api.get(f"{path}/calls/2?shorten=9").content) < 2000
    assert cutplane.verify(service.api.get(f"{path}/certificate").json())


def assert_leaves_nothing(service, job_id):
    service.api.delete(f"/v1/jobs/{job_id}")
    with service.redis() as redis:
        assert redis.keys(f"cutplane:job:{job_id}*") == []


def test_a_large_reply_is_replayed_and_inherited(service):
    with serving(bulky) as oracle:
        job_id = service.solve(egg_job(oracle.url, stop={"max_oracle_calls": 4}))["id"]
        service.control(job_id, "resume", stop={})
        assert_solved(service.finish(job_id))
        assert_kept_whole(service, job_id)
        heir = service.submit(egg_job(oracle.url, warm_start=job_id))
        assert_leaves_nothing(service, job_id)
        assert_solved(service.finish(heir))
        assert cutplane.verify(service.api.get(f"/v1/jobs/{heir}/certificate").json())
        with service.redis() as redis:
            assert {redis.ttl(key) for key in redis.keys(f"cutplane:job:{heir}:value*")} == {-1}
        assert_leaves_nothing(service, heir)
    assert repeats(oracle) == []


def test_a_large_reply_that_is_wrong_is_named_like_any_other(service):
    with serving(lambda query: {"feasible": False, "cuts": [{"a": [1], "b": 0, "tag": BULK}]}) as oracle:
        job = service.solve(egg_job(oracle.url))
    assert job["status"] == "failed" and "call 1: `cuts[0].a`: expected length 5" in job["message"]


def test_a_large_answer_from_a_queue(service):
    def answer_next():
        if (offer := service.api.post("/v1/queues/bulky/take?wait=0.2")).status_code == 200:
            path = f"/v1/jobs/{job_id}/calls/{offer.json()['call']}"
            if offer.json()["call"] == 2:
                refusal = service.api.put(path, json={"feasible": "no", "tag": BULK})
                assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "feasible")
            assert service.api.put(path, content=to_json(bulky(offer.json()))).status_code == 204

    job_id = service.submit(egg_job(None, {"queue": "bulky"}))
    eventually(lambda: answer_next() or service.job(job_id)["done"])
    assert_solved(service.job(job_id))
    assert_kept_whole(service, job_id)


def test_a_large_request_is_stored_once_and_can_be_amended(service):
    with serving(egg) as oracle, service.redis() as redis:
        request = egg_job(oracle.url, {"context": BULK}, stop={"max_oracle_calls": 1})
        replies = [service.api.post("/v1/jobs", json=request, headers={"Idempotency-Key": "bulk"}) for _ in range(2)]
        [job_id] = {reply.json()["id"] for reply in replies}
        service.finish(job_id)
        service.control(job_id, "resume", stop={"max_oracle_calls": 2})
        assert service.finish(job_id)["oracle_calls"] == 2 and oracle.queries[-1]["context"] == BULK
        assert service.api.get(f"/v1/jobs/{job_id}/request").json()["oracles"][0]["context"] == BULK
        assert len(redis.keys(f"cutplane:job:{job_id}:value:*")) == 1
        service.control(job_id, "resume", stop={}, oracles=[{"context": None}])
        assert_solved(service.finish(job_id))
        assert redis.keys(f"cutplane:job:{job_id}:value*") == []
