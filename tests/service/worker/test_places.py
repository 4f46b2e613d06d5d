"""No key keeps another from a worker, and a job that only polls holds no place. benchmarks/sharing.py has timings."""

import random
import time

import pytest

from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, journalled, repeats, two_bowls
from tests.support.oracles import Http, Tickets, bowl, serving
from tests.support.service import Service, eventually

PLACES = 2


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"api_keys": "ann:a,bob:b", "jobs_per_worker": PLACES, "park_seconds": 0.05, "lease_seconds": 2}
    with Service(tmp_path_factory.mktemp("service"), **settings) as running:
        running.api.headers["Authorization"] = "Bearer a"
        yield running


def solve_as_bob(service, job):
    with service.client("b") as bob:
        job_id = bob.post("/v1/jobs", json=job).json()["id"]
        return bob.get(f"/v1/jobs/{job_id}?wait=60").json()


def await_parking(service, job_id):
    with service.redis() as redis:
        eventually(lambda: redis.hexists(f"cutplane:job:{job_id}", "polling"))


def polls(oracle):
    return [request.path for request in oracle.requests if request.method == "GET"]


def test_more_jobs_than_places_wait_on_their_tickets(service):
    with serving(tickets := Tickets(egg, calls=[2], held=True)) as oracle:
        ids = [service.submit(egg_job(oracle.url, stop={"max_oracle_calls": 4})) for _ in range(3 * PLACES)]
        eventually(lambda: len(set(polls(oracle))) == len(ids))
        assert {service.job(job_id)["waiting_for"][0]["call"] for job_id in ids} == {2}
        tickets.held = False
        assert {(job["status"], job["oracle_calls"]) for job in map(service.finish, ids)} == {("limit_reached", 4)}
    assert repeats(oracle) == []


def test_another_keys_job_ends_while_every_place_is_in_a_plain_call(service):
    with serving(gate := Gate(1)) as slow, serving(egg) as quick:
        ids = [service.submit(egg_job(slow.url, stop={"max_oracle_calls": 3})) for _ in range(3 * PLACES)]
        eventually(lambda: len(slow.calls) == PLACES)
        for _ in range(2):
            assert_solved(solve_as_bob(service, egg_job(quick.url)))
        assert len(slow.calls) == PLACES
        gate.open()
        assert {job["oracle_calls"] for job in map(service.finish, ids)} == {3}
    assert repeats(slow) == []


def test_one_oracles_ticket_does_not_hold_back_anothers_calls(service):
    first, second = Tickets(bowl, held=True), Tickets(bowl, calls=[2], held=True)
    with serving(first, second) as oracle:
        job_id = service.submit(two_bowls(oracle.urls))
        await_parking(service, job_id)
        second.held = False
        eventually(lambda: journalled(service, job_id) == [2])
        first.held = False
        assert_solved(service.finish(job_id), optimum=0)
    assert repeats(oracle) == []
    assert_sound(list(service.events(job_id)), optimum=0)


@pytest.mark.parametrize("status", ["paused", "limit_reached"])
def test_a_parked_job_that_stops_still_collects_its_ticket(service, status):
    with serving(tickets := Tickets(egg, calls=[2], held=True)) as oracle:
        job_id = service.submit(egg_job(oracle.url, stop={"max_seconds": 3} if status == "limit_reached" else {}))
        await_parking(service, job_id)
        stopped = service.control(job_id, "pause") if status == "paused" else service.finish(job_id)
        polled = len(polls(oracle))
        eventually(lambda: len(polls(oracle)) > polled + 1)
        tickets.held = False
        eventually(lambda: journalled(service, job_id) == [1, 2])
        assert service.job(job_id) == stopped and stopped["status"] == status
        service.control(job_id, "resume", stop={})
        assert_solved(service.finish(job_id))
    assert repeats(oracle) == []


def test_a_parked_job_heeds_retry_after_and_its_ticket_is_deleted_with_it(service):
    with serving(tickets := Tickets(egg, held=True)) as oracle:
        tickets.faults = [Http(202, headers={"Retry-After": "600"})]
        job_id = service.submit(egg_job(oracle.url))
        eventually(lambda: polls(oracle))
        await_parking(service, job_id)
        time.sleep(1)
        service.api.delete(f"/v1/jobs/{job_id}")
        eventually(lambda: oracle.requests[-1].method == "DELETE")
    assert len(polls(oracle)) == 1


def test_a_reply_that_is_fetched_while_parked_is_checked_against_earlier_ones(service):
    def in_parts(query):
        return {"components": [bowl(query)] * query["call"]}

    with serving(Tickets(in_parts, calls=[2])) as oracle:
        job = service.solve(egg_job(oracle.url, {"kind": "subgradient"}))
    assert job["status"] == "failed" and "as in earlier replies" in job["message"]


@pytest.mark.parametrize("seed", range(2))
def test_racing_controls_on_jobs_that_park_repeat_no_call(service, seed):
    rng = random.Random(seed)
    with serving(first := Tickets(bowl), second := Tickets(bowl, calls=[2, 6])) as oracle:
        ids = [service.submit(two_bowls(oracle.urls) | {"stop": {"max_oracle_calls": 6}}) for _ in range(2 * PLACES)]
        for _ in range(60):
            first.held, second.held = rng.random() < 0.6, rng.random() < 0.6
            verb = rng.choice(["pause", "resume", "resume"])
            assert service.api.post(f"/v1/jobs/{rng.choice(ids)}/{verb}").status_code in (200, 409)
            time.sleep(rng.uniform(0, 0.06))
        first.held = second.held = False
        for job_id in ids:
            service.control(job_id, "resume")
        for job in map(service.finish, ids):
            assert job["status"] in ("optimal", "limit_reached")
            assert sorted(journalled(service, job["id"])) == list(range(1, job["oracle_calls"] + 1))
    assert repeats(oracle) == []
