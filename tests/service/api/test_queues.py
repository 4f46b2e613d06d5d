"""Oracles that fetch their calls, at the level of HTTP."""

import json
import os
import signal
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.jobs import BOX, assert_solved, assert_sound, egg, egg_job, journalled, statuses
from tests.support.oracles import bowl, serving
from tests.support.service import Service, eventually


class Queue:
    def __init__(self, service, api=None):
        self.name, self.service, self.api = uuid.uuid4().hex, service, api or service.api

    def submit(self, oracle=(), **fields):
        return self.service.submit(egg_job(None, {"queue": self.name, **dict(oracle)}, **fields))

    def take(self, wait=60):
        reply = self.api.post(f"/v1/queues/{self.name}/take", params={"wait": wait})
        assert reply.status_code in (200, 204), reply.text
        return reply.json() if reply.content else None

    def answer(self, call, reply=None):
        body = json.dumps(egg(call) if reply is None else reply, default=lambda array: array.tolist())
        return self.api.put(self.path(call), content=body)

    def finish(self, job_id, handler=egg):
        while not (job := self.service.job(job_id))["done"]:
            if call := self.take(0.1):
                assert self.answer(call, handler(call)).status_code == 204
        return job

    @staticmethod
    def path(call):
        return f"/v1/jobs/{call['job_id']}/calls/{call['call']}"


@pytest.fixture
def queue(service):
    return Queue(service)


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    settings = {"api_keys": "ann:key-of-ann,bob:key-of-bob", "jobs_per_worker": 2, "park_seconds": 1}
    with Service(tmp_path_factory.mktemp("locked"), **settings) as service:
        service.api.headers["Authorization"] = "Bearer key-of-ann"
        yield service


def test_a_call_is_taken_checked_and_answered_once(service, queue):
    assert queue.take(0) is None
    job_id = queue.submit({"name": "egg", "context": {"k": None}})
    [waiting] = eventually(lambda: service.job(job_id)["waiting_for"])
    assert waiting | {"since": 0} == {
        "oracle": "egg",
        "call": 1,
        "since": 0,
        "attempts": 0,
        "last_error": None,
        "queue": queue.name,
    }
    call = queue.take()
    assert call == {
        "job_id": job_id,
        "call": 1,
        "context": {"k": None},
        "x": call["x"],
        "kind": "separation",
        "oracle": "egg",
        "lease_seconds": 300,
    }
    assert queue.take(0) is None
    for reply, field in (({"feasible": False, "cuts": [{"a": [1], "b": 0}]}, "cuts[0].a"), ([], "body")):
        refusal = queue.answer(call, reply)
        assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, field)
    assert queue.answer(call | {"call": 99}).status_code == 404
    assert [queue.answer(call, reply).status_code for reply in (None, {"feasible": True}, {})] == [204] * 3
    assert service.api.post(f"{queue.path(call)}/renew").status_code == 409

    assert_solved(job := queue.finish(job_id))
    assert journalled(service, job_id) == list(range(1, job["oracle_calls"] + 1))
    assert service.api.get(f"/v1/jobs/{job_id}/calls").json()["calls"][0]["reply"]["feasible"] == egg(call)["feasible"]
    assert service.api.get(f"/v1/jobs/{job_id}/request").json()["oracles"][0]["queue"] == queue.name
    assert_sound(list(service.events(job_id)))


def test_a_lease_is_renewed_or_runs_out_and_a_late_answer_is_taken(service, queue):
    job_id = queue.submit({"timeout_seconds": 1.5})
    call = queue.take()
    for _ in range(6):
        assert service.api.post(f"{queue.path(call)}/renew").status_code == 204
        assert queue.take(0.3) is None
    assert queue.take() == call
    [waiting] = service.job(job_id)["waiting_for"]
    assert waiting["attempts"] == 2 and "lease" in waiting["last_error"]
    assert queue.answer(call).status_code == 204
    assert queue.take()["call"] == 2


def test_a_paused_job_offers_nothing_but_takes_an_answer(service, queue):
    job_id = queue.submit({"timeout_seconds": 0.1})
    call = queue.take()
    paused = service.control(job_id, "pause")
    assert queue.take(0.3) is None
    assert queue.answer(call).status_code == 204
    assert journalled(service, job_id) == [1] and service.job(job_id) == paused
    service.control(job_id, "resume")
    assert queue.take()["call"] == 2
    service.api.delete(f"/v1/jobs/{job_id}")
    assert queue.take(0.2) is None and queue.answer(call).status_code == 404
    with service.redis() as redis:
        assert redis.keys(f"*{job_id}:[a-z]*") == redis.keys(f"*{queue.name}*") == []


def test_an_error_fails_the_job_or_puts_the_call_off(service, queue):
    job_id = queue.submit({"name": "egg"})
    call = queue.take()
    error = f"{queue.path(call)}/error"
    assert service.api.post(error, json={"mesage": "busy"}).status_code == 422
    assert service.api.post(error, json={"message": "busy", "retry_after": 0.1}).status_code == 204
    assert queue.take() == call
    assert service.api.post(error, json={"message": "KeyError:\n'plant'"}).status_code == 204
    job = service.job(job_id)
    assert (job["status"], job["message"]) == ("failed", "oracle 'egg', call 1: KeyError: 'plant'")
    service.control(job_id, "resume", oracles=[{"context": "mended"}])
    assert queue.take() == call | {"context": "mended"}


def test_a_batch_is_one_call(queue):
    queue.submit({"batch": 4})
    call = queue.take()
    [query] = call["queries"]
    assert queue.answer(call, {"answers": [{}]}).json()["errors"][0]["field"] == "answers[0].feasible"
    assert queue.answer(call, {"answers": [egg(query)]}).status_code == 204
    assert queue.take()["queries"][0]["call"] == 2


def test_the_number_of_components_is_held_to(queue):
    queue.submit({"kind": "subgradient"}, problem=BOX)
    call = queue.take()
    assert queue.answer(call, {"components": [bowl(call)] * 2}).status_code == 204
    call = queue.take()
    assert queue.answer(call, bowl(call)).json()["errors"][0]["field"] == "components"


def test_many_takers_share_a_job_that_also_calls_a_url(service, queue):
    with serving(bowl) as server, ThreadPoolExecutor(4) as threads:
        oracles = [{"kind": "subgradient", "variables": [index], "queue": queue.name} for index in range(3)]
        job_id = service.submit({"problem": BOX, "oracles": [*oracles, {"kind": "subgradient", "url": server.url}]})
        for job in threads.map(lambda _: queue.finish(job_id, bowl), range(4)):
            assert_solved(job, optimum=0)
    assert sorted(journalled(service, job_id)) == list(range(1, job["oracle_calls"] + 1))


def test_an_oracle_moves_between_queues_and_urls(service, queue):
    other = Queue(service)
    job_id = queue.submit()
    call = queue.take()
    service.control(job_id, "pause")
    service.control(job_id, "resume", oracles=[{"queue": other.name}])
    assert other.take() == call
    with serving(egg) as server:
        service.control(job_id, "pause")
        service.control(job_id, "resume", oracles=[{"url": server.url}])
        assert_solved(job := service.finish(job_id))
    assert queue.answer(call).status_code == 404
    assert journalled(service, job_id) == list(range(1, job["oracle_calls"] + 1))


def test_an_answer_is_never_taken_for_another_query_of_the_same_number(service, queue):
    job_id = queue.submit()
    call = queue.take()
    service.control(job_id, "pause")
    with service.redis() as redis:  # as if another machine's rounding had chosen the point
        asked = json.loads(redis.hget(f"cutplane:job:{job_id}:queries", 1))
        asked["queries"][0][2]["x"] = call["x"] = [1.5] * 5
        redis.hset(f"cutplane:job:{job_id}:queries", 1, json.dumps(asked))
    service.control(job_id, "resume")
    assert queue.take(1) is None
    assert queue.answer(call).status_code == 204
    assert_solved(queue.finish(job_id))
    first, second, *_ = service.api.get(f"/v1/jobs/{job_id}/calls").json()["calls"]
    assert first["query"]["x"] == call["x"] != second["query"]["x"] and second["call"] == 2


def test_a_taker_that_has_hung_up_gets_no_call(service, queue):
    with pytest.raises(httpx.ReadTimeout):
        service.api.post(f"/v1/queues/{queue.name}/take?wait=60", timeout=0.2)
    job_id = queue.submit()
    eventually(lambda: service.job(job_id)["waiting_for"])
    assert queue.take(5)["call"] == 1


@pytest.mark.parametrize(
    ("oracle", "field"),
    [
        ({}, "url"),
        ({"queue": "a", "url": "http://127.0.0.1/"}, "queue"),
        ({"queue": "a/b"}, "queue"),
        ({"queue": ".."}, "queue"),
        ({"queue": "a", "secret": "hush"}, "secret"),
    ],
)
def test_an_oracle_has_one_good_address(service, oracle, field):
    reply = service.api.post("/v1/jobs", json=egg_job(None, oracle))
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, f"oracles[0].{field}")


def test_a_queue_is_closed_to_other_keys_and_a_token_opens_only_its_own(locked):
    ours, sibling = Queue(locked), Queue(locked)
    job_id, _ = ours.submit(), sibling.submit()
    siblings_call = sibling.take()
    token = locked.api.post(f"/v1/queues/{ours.name}/token").json()["token"]
    eventually(lambda: locked.job(job_id)["waiting_for"])
    with locked.client("key-of-bob") as bob, locked.client(token) as team, locked.client() as nobody:
        take = f"/v1/queues/{ours.name}/take"
        assert (bob.post(take).status_code, nobody.post(take).status_code) == (204, 401)
        call = team.post(take).json()
        for stranger, target in ((bob, call), (team, siblings_call)):
            path = Queue.path(target)
            assert stranger.put(path, json={"feasible": True}).status_code == 404
            assert stranger.post(f"{path}/renew").status_code == 404
            assert stranger.post(f"{path}/error", json={"message": "no"}).status_code == 404
        assert team.post(f"/v1/queues/{sibling.name}/take").status_code == 403
        assert team.post(f"/v1/queues/{ours.name}/token").status_code == 401
        assert team.get(f"/v1/jobs/{job_id}").status_code == team.get("/v1/jobs").status_code == 401
        assert nobody.get(f"/v1/jobs/{job_id}", params={"token": token}).status_code == 401
        assert Queue(locked, team).answer(call).status_code == 204

    brief = locked.api.post(f"/v1/queues/{ours.name}/token?seconds=1").json()["token"]
    with locked.client(token.replace(ours.name, sibling.name)) as altered, locked.client(brief) as late:
        assert altered.post(f"/v1/queues/{sibling.name}/take").status_code == 401
        eventually(lambda: late.post(take).status_code == 401)


def test_jobs_that_wait_for_takers_leave_their_worker_and_come_back(locked):
    queue = Queue(locked)
    ids = [queue.submit() for _ in range(3)]
    limited = Queue(locked).submit(stop={"max_seconds": 2})
    eventually(lambda: all(f'answer 1 calls", "job_id": "{job_id}' in locked.log for job_id in ids))
    time.sleep(0.5)
    assert [(job["status"], len(job["waiting_for"])) for job in map(locked.job, ids)] == [("running", 1)] * 3
    for job_id in ids:
        assert_solved(job := queue.finish(job_id))
        assert job["elapsed_seconds"] > job["oracle_seconds"] > 1
        assert statuses(locked.events(job_id)) == ["queued", "running", "optimal"]
    job = locked.finish(limited)
    assert job["status"] == "limit_reached" and job["elapsed_seconds"] >= 2


def test_a_lease_that_ran_out_while_redis_was_away_can_still_be_renewed(locked):
    queue = Queue(locked)
    queue.submit({"timeout_seconds": 0.3})
    call = queue.take()
    [redis_pid] = [pid for pid, command in locked.members().items() if "valkey" in command]
    os.kill(redis_pid, signal.SIGKILL)
    eventually(lambda: redis_pid not in locked.members() and locked.api.get("/readyz").is_success)
    assert queue.take(0.5) is None
    assert queue.answer(call).status_code == 204


def test_a_parked_or_failed_job_counts_every_answer(locked):
    queue = Queue(locked)
    job_id = locked.submit({"problem": BOX, "oracles": [{"kind": "subgradient", "queue": queue.name}] * 3})
    first, second, third = (queue.take() for _ in range(3))
    queue.answer(first, bowl(first))
    eventually(lambda: f'answer 2 calls", "job_id": "{job_id}' in locked.log)
    queue.answer(second, bowl(second))
    assert locked.job(job_id)["oracle_calls"] == 2
    locked.api.post(f"{queue.path(third)}/error", json={"message": "no licence"})
    assert [locked.job(job_id)[name] for name in ("status", "oracle_calls")] == ["failed", 2]


def test_a_queued_call_is_timed_from_its_taking_to_its_answer(service, queue):
    job_id = queue.submit(stop={"max_oracle_calls": 1})
    eventually(lambda: service.job(job_id)["waiting_for"])
    time.sleep(0.3)
    before_taking = time.monotonic()
    call = queue.take()
    time.sleep(0.1)
    queue.answer(call)
    at_most = time.monotonic() - before_taking
    [totals] = service.api.get(f"/v1/jobs/{job_id}/oracles").json()["oracles"]
    assert totals["calls"] == 1 and 0.099 <= totals["seconds"] <= at_most + 0.001
