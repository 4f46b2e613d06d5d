"""Oracles that answer 202, and are polled for the reply."""

import time

import pytest

from cutplane.protocol.signing import signer
from tests.support.jobs import assert_solved, egg, egg_job, journalled, repeats
from tests.support.oracles import Http, Tickets, failing, serving
from tests.support.service import Service, eventually
from tests.support.takers import KitEgg

SECRET = "whsec_c2VjcmV0IGZvciB0ZXN0cw=="


def requests(oracle, method):
    return [request for request in oracle.requests if request.method == method]


def test_polls_carry_the_credentials_and_outlast_the_timeout(service):
    settings = {"headers": {"X-Team": "blue"}, "secret": SECRET, "timeout_seconds": 1, "patience_seconds": 0}
    with serving(tickets := Tickets(egg, calls=[3], held=True)) as oracle:
        job_id = service.submit(egg_job(oracle.url, settings))
        eventually(lambda: requests(oracle, "GET"))
        time.sleep(1.2)
        assert [(call["call"], call["attempts"]) for call in service.job(job_id)["waiting_for"]] == [(3, 1)]
        tickets.held = False
        assert_solved(service.finish(job_id))
    assert repeats(oracle) == [] and oracle.requests[0].headers["prefer"] == "respond-async"
    for poll in requests(oracle, "GET"):
        assert poll.headers["x-team"] == "blue"
        signer(SECRET).verify(b"", poll.headers, json_parse=False)


@pytest.mark.parametrize(("fault", "asked_again"), [(Http(404), [3]), (Http(410), [3]), (Http(503), [])])
def test_only_a_lost_ticket_is_asked_again(service, fault, asked_again):
    with serving(tickets := Tickets(egg, calls=[3])) as oracle:
        tickets.faults = [fault]
        assert_solved(service.solve(egg_job(oracle.url)))
    assert repeats(oracle) == asked_again


@pytest.mark.parametrize(
    ("fault", "status", "asked_again"),
    [
        (Http(503), "paused", []),
        (Http(401), "failed", []),
        (Http(422), "failed", [3]),
        (Http(body=b"{}"), "failed", [3]),
    ],
)
def test_resuming_goes_back_to_a_ticket_unless_its_reply_was_bad(service, fault, status, asked_again):
    with serving(tickets := Tickets(egg, calls=[3])) as oracle:
        tickets.faults = [fault]
        job = service.solve(egg_job(oracle.url, {"patience_seconds": 0}))
        assert job["status"] == status
        service.control(job["id"], "resume")
        assert_solved(service.finish(job["id"]))
    assert repeats(oracle) == asked_again


def test_a_ticket_on_another_origin_is_not_followed(service):
    with serving(egg) as other, serving(failing(egg, Http(202, headers={"Location": other.url}), call=1)) as oracle:
        job = service.solve(egg_job(oracle.url))
    assert job["status"] == "failed" and "own scheme, host and port" in job["message"]
    assert other.connections == []


def test_a_paused_job_collects_its_ticket(service):
    with serving(tickets := Tickets(egg, calls=[3], held=True)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        eventually(lambda: requests(oracle, "GET"))
        for verb in ("pause", "resume"):
            service.control(job_id, verb)
        eventually(lambda: service.log.count(f'after 2 calls", "job_id": "{job_id}'))
        polls = len(requests(oracle, "GET"))
        eventually(lambda: len(requests(oracle, "GET")) > polls)  # a run that is paused sooner has no call to drain
        service.control(job_id, "pause")
        time.sleep(0.5)
        tickets.held = False
        eventually(lambda: journalled(service, job_id) == [1, 2, 3])
    assert repeats(oracle) == requests(oracle, "DELETE") == []


@pytest.mark.parametrize("ending", ["cancel", "delete", "move"])
def test_an_unwanted_ticket_is_deleted_once(service, ending):
    with serving(Tickets(egg, calls=[3], held=True), egg) as oracle:
        job_id = service.submit(egg_job(oracle.url, {"headers": {"X-Team": "blue"}}))
        [poll, *_] = eventually(lambda: requests(oracle, "GET"))
        if ending == "delete":
            service.api.delete(f"/v1/jobs/{job_id}")
        else:
            service.control(job_id, "cancel" if ending == "cancel" else "pause")
            service.control(job_id, "resume", oracles=[{"url": oracle.urls[1]}])
            assert_solved(service.finish(job_id))
        eventually(lambda: requests(oracle, "DELETE"))
    [deletion] = requests(oracle, "DELETE")
    assert (deletion.path, deletion.headers["x-team"]) == (poll.path, "blue")


def test_a_superseded_run_does_not_poll_a_ticket_that_it_could_not_store(service):
    def taken_over_during_the_call(query):
        redis.hincrby(f"cutplane:job:{query['job_id']}", "epoch", 1)
        return egg(query)

    with service.redis() as redis, serving(Tickets(taken_over_during_the_call)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        eventually(lambda: any(job_id in line and "left as" in line for line in service.log.splitlines()))
        service.api.delete(f"/v1/jobs/{job_id}")
    assert requests(oracle, "GET") == []


def test_tickets_survive_the_death_of_api_worker_and_redis(tmp_path):
    kit = KitEgg(tmp_path, 3)
    with (
        Service(tmp_path) as service,
        kit.command("serve", "--port", "0", CUTPLANE_ORACLE_SECRET=SECRET) as (_, url),
        serving(tickets := Tickets(egg, calls=[3], held=True)) as oracle,  # unlike the kit, it would compute a repeat
    ):
        by_kit, by_hand = service.submit(egg_job(url, {"secret": SECRET})), service.submit(egg_job(oracle.url))
        with service.redis() as redis:
            eventually(lambda: all(redis.hexists(f"cutplane:job:{job_id}:calls", 3) for job_id in (by_kit, by_hand)))
        [before] = service.job(by_kit)["waiting_for"]
        service.kill()
        tickets.held = False
        service.start()
        assert_solved(service.finish(by_hand))
        assert service.job(by_kit)["waiting_for"] == [before]
        kit.release(3)
        assert_solved(job := service.finish(by_kit))
    assert kit.computed == list(range(1, job["oracle_calls"] + 1)) and repeats(oracle) == []
