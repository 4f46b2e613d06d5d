"""How a run treats its oracles, well behaved or not."""

import socket
import threading

import numpy as np
import pytest

from tests.support.jobs import (
    BOX,
    OPTIMUM,
    Gate,
    assert_solved,
    assert_sound,
    egg,
    egg_job,
    journalled,
    repeats,
    two_bowls,
)
from tests.support.oracles import Http, bowl, drip, failing, hang, reset, serving, slowly
from tests.support.service import PATIENCE, eventually


@pytest.mark.parametrize("fault", [reset, Http(503), Http(429, headers={"Retry-After": "0"})])
def test_a_passing_fault_costs_only_a_retry(service, fault):
    with serving(failing(egg, fault, call=4, times=2)) as oracle:
        job = service.solve(egg_job(oracle.url))
    assert_solved(job)
    assert repeats(oracle) == [4] and job["oracle_calls"] == len(oracle.calls) - 2


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        (Http(503), "paused", "503"),
        (drip, "paused", "1.5"),
        (Http(body=b'{"feasible": false}'), "failed", "cuts"),
        (Http(body=b"<html>\xff"), "failed", "JSON"),
        (Http(302, headers={"Location": "/0"}), "failed", "302"),
    ],
)
def test_a_lasting_fault_stops_the_job_until_it_is_mended(service, fault, status, cause):
    patience = {"name": "shell", "patience_seconds": 0.2} | ({"timeout_seconds": 1.5} if fault is drip else {})
    with serving(failing(egg, fault, call=4)) as oracle:
        job = service.solve(egg_job(oracle.url, patience))
        assert (job["status"], job["oracle_calls"]) == (status, 3)
        assert all(word in job["message"] for word in ("shell", "call 4", cause)), job["message"]
        assert job["upper_bound"] >= OPTIMUM

        oracle.handlers[0] = egg
        service.control(job["id"], "resume", oracles=[{"timeout_seconds": 300}])
        assert_solved(service.finish(job["id"]))
    assert repeats(oracle) == [4]
    assert_sound(list(service.events(job["id"])))


@pytest.mark.parametrize("fault", [hang, drip])
def test_deleting_a_job_lets_go_of_an_oracle_that_would_never_finish(service, fault):
    def hung_up(connection):
        try:
            return connection.recv(1, socket.MSG_DONTWAIT | socket.MSG_PEEK) == b""
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    with serving(failing(egg, fault, call=3)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(3)
        service.api.delete(f"/v1/jobs/{job_id}")
        eventually(lambda: hung_up(oracle.connections[0]))


def test_max_seconds_ends_the_job_but_not_its_call_and_counts_across_runs(service):
    with serving(gate := Gate(2)) as oracle:
        job = service.solve(egg_job(oracle.url, stop={"max_seconds": 3}))
        assert job["status"] == "limit_reached" and "max_seconds" in job["message"] and job["elapsed_seconds"] >= 3
        service.control(job["id"], "resume")
        assert service.finish(job["id"])["status"] == "limit_reached" and oracle.calls == [1, 2]
        gate.open()
        eventually(lambda: journalled(service, job["id"]) == [1, 2])
        service.control(job["id"], "resume", stop={"max_seconds": 1e300})
        assert_solved(service.finish(job["id"]))
    assert repeats(oracle) == []


def test_oracles_are_asked_at_the_same_time(service):
    both = threading.Barrier(2, timeout=PATIENCE)

    def waits_for_the_other(query):
        both.wait()
        return bowl(query)

    with serving(waits_for_the_other, waits_for_the_other) as oracle:
        job = service.solve(two_bowls(oracle.urls))
    assert_solved(job, optimum=0)
    assert sorted(oracle.calls) == sorted(journalled(service, job["id"])) == list(range(1, job["oracle_calls"] + 1))


def test_an_answer_is_journalled_while_another_oracle_still_thinks(service):
    with serving(bowl, gate := Gate(1, 2, handler=bowl)) as oracle:
        job_id = service.submit(two_bowls(oracle.urls))
        assert len(eventually(lambda: journalled(service, job_id))) == 1
        gate.open()
        assert_solved(service.finish(job_id), optimum=0)
    assert repeats(oracle) == []


def test_one_oracles_failure_does_not_waste_the_others_answer(service):
    def fails_once_the_other_is_asked(query):
        eventually(lambda: len(oracle.calls) == 2)
        return Http(400)

    with serving(gate := Gate(1, 2, handler=bowl), fails_once_the_other_is_asked) as oracle:
        job = service.solve(two_bowls(oracle.urls))
        gate.open()
        assert len(eventually(lambda: journalled(service, job["id"]))) == 1
    assert job["status"] == "failed"


def test_the_number_of_components_is_remembered_across_runs(service):
    def in_parts(count):
        return lambda query: {"components": [bowl(query)] * count}

    with serving(in_parts(2)) as oracle:
        job = service.solve(egg_job(oracle.url, {"kind": "subgradient"}, problem=BOX, stop={"max_oracle_calls": 1}))
        oracle.handlers[0] = in_parts(3)
        service.control(job["id"], "resume", stop={})
        job = service.finish(job["id"])
    assert job["status"] == "failed" and "components" in job["message"]


def test_slow_calls_each_show_on_the_stream_even_when_no_bound_moves(service):
    def keeps_refusing(query):  # feasibility only, so there are no bounds to move
        x = np.array(query["x"])
        return {"feasible": False, "cuts": [{"a": np.eye(4)[query["call"] % 4], "b": x[query["call"] % 4] - 1e-3}]}

    with serving(slowly(keeps_refusing, 0.45)) as oracle:
        job = service.solve(egg_job(oracle.url, problem=BOX, method="analytic_center", stop={"max_oracle_calls": 3}))
    history = service.api.get(f"/v1/jobs/{job['id']}/history").json()["history"]
    assert [row["oracle_calls"] for row in history][-3:] == [1, 2, 3]


def test_fifty_jobs_wait_on_their_oracles_together(service):
    everyone = threading.Barrier(50, timeout=PATIENCE)

    def answers_when_all_have_asked(query):
        everyone.wait()
        return egg(query)

    with serving(answers_when_all_have_asked) as oracle:
        ids = [service.submit(egg_job(oracle.url, stop={"max_oracle_calls": 3})) for _ in range(50)]
        assert {(job["status"], job["oracle_calls"]) for job in map(service.finish, ids)} == {("limit_reached", 3)}
