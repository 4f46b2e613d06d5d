import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from cutplane.models import Job
from service.api.validation import MAX_CONTAINERS
from tests.support.jobs import OPTIMUM, PROBLEM, Gate, assert_solved, assert_sound, egg, egg_job, repeats, statuses
from tests.support.oracles import bowl, serving, slowly


@pytest.fixture
def oracle():
    with serving(egg) as server:
        yield server


def refusal(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    assert reply.json()["status"] == status
    return reply.json()


def test_a_job_goes_from_accepted_to_optimal(service, oracle):
    reply = service.api.post("/v1/jobs", json=egg_job(oracle.url, name="<b>é\n"))
    accepted = reply.json()
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/jobs/{accepted['id']}")
    assert (accepted["status"], accepted["done"], accepted["x"], accepted["gap"]) == ("queued", False, None, None)

    job = service.finish(accepted["id"])
    assert_solved(job)
    assert Job.model_validate(job).name == "<b>é\n"
    assert egg(job)["feasible"] and job["certified"]
    assert oracle.calls == list(range(1, job["oracle_calls"] + 1))
    assert len(oracle.connections) == 1
    assert 0 < job["oracle_seconds"] + job["solver_seconds"] <= job["elapsed_seconds"]


def test_wait_gives_up_with_the_job_as_it_stands(service):
    with serving(gate := Gate(3)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(3)
        job = service.job(job_id, wait=0.1)
        assert (job["status"], job["oracle_calls"]) == ("running", 2)
        gate.open()
        assert_solved(service.finish(job_id))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content_type", ["application/x-www-form-urlencoded", "text/plain"])
def test_a_body_is_json_whatever_it_is_labelled(service, oracle, encoding, content_type):
    body = json.dumps(egg_job(oracle.url, problem=PROBLEM | {"upper": float("inf")})).encode(encoding)
    reply = service.api.post("/v1/jobs?dry_run=true", content=body, headers={"Content-Type": content_type})
    assert (reply.status_code, reply.json()) == (200, {"valid": True})


def test_a_dry_run_stores_nothing(service, oracle):
    service.api.post("/v1/jobs?dry_run=true", json=egg_job(oracle.url, name="dry")).raise_for_status()
    assert "dry" not in [job["name"] for job in service.api.get("/v1/jobs").json()["jobs"]]


@pytest.mark.parametrize(
    ("change", "field", "hint"),
    [
        ({"problem": PROBLEM | {"objective": [1]}}, "problem.objective", "5"),
        ({"metod": "auto"}, "metod", "method"),
        ({"method": "simplex"}, "method", "kelley"),
        ({"warm_start": "f" * 32}, "warm_start", "no such job"),
        ({"warm_start": "nonsense"}, "warm_start", "no such job"),
    ],
)
def test_a_bad_job_is_refused_by_field(service, oracle, change, field, hint):
    problem = refusal(service.api.post("/v1/jobs", json=egg_job(oracle.url) | change), 422)
    [error] = problem["errors"]
    assert error["field"].startswith(field) and hint in error["message"] and field in problem["detail"]


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"null", b"\xff\xfe\xfd", b"[" * 100_000], ids=len)
def test_a_body_that_is_no_job_is_refused(service, body):
    assert refusal(service.api.post("/v1/jobs", content=body), 422)["errors"][0]["field"] == "body"


def test_a_body_that_would_swell_in_memory_is_refused_unread(service):
    body = b"[" + b"[]," * MAX_CONTAINERS + b"not even JSON"
    assert "arrays and objects" in refusal(service.api.post("/v1/jobs", content=body), 422)["detail"]


@pytest.mark.parametrize("query", ["limit=0", "status=sleeping", "cursor=x", "cursor=" + "9" * 30])
def test_a_bad_parameter_is_named(service, query):
    assert refusal(service.api.get(f"/v1/jobs?{query}"), 422)["errors"][0]["field"] == query.partition("=")[0]


def test_what_does_not_exist_is_a_problem_too(service, oracle):
    job_id = service.submit(egg_job(oracle.url))
    service.finish(job_id)
    for path in ("/v2", f"/v1/jobs/{'0' * 32}", f"/v1/jobs/{'0' * 32}/events", f"/v1/jobs/{job_id}:journal"):
        refusal(service.api.get(path), 404)
    refusal(service.api.put(f"/v1/jobs/{job_id}"), 405)


def test_pages_run_newest_first_and_survive_a_deletion(service, oracle):
    ids = [service.solve(egg_job(oracle.url, stop={"max_oracle_calls": 1}))["id"] for _ in range(5)][::-1]
    first = service.api.get("/v1/jobs", params={"limit": 2, "status": "limit_reached"}).json()
    service.api.delete(f"/v1/jobs/{ids[1]}")
    second = service.api.get("/v1/jobs", params={"limit": 3, "status": "limit_reached", "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids

    everything = service.api.get("/v1/jobs?limit=1000").json()
    assert everything["next"] is None and everything["jobs"][0]["id"] == ids[0]
    assert not {job["id"] for job in service.api.get("/v1/jobs?status=optimal").json()["jobs"]} & set(ids)


def test_a_light_list_of_several_statuses(service, oracle):
    def listed(query):
        page = service.api.get(f"/v1/jobs?{query}").json()
        return page["jobs"], page["next"]

    named = egg_job(oracle.url, name="lightly")
    named["problem"] = named["problem"] | {"names": list("abcde")}
    jobs = [service.solve(named | {"stop": stop}) for stop in ({"max_oracle_calls": 1}, {"absolute_gap": 1}) * 2]
    service.control(service.submit(egg_job(None, {"queue": "nobody"}, name="lightly")), "cancel")
    for search in ("", "&search=lightly"):
        first, cursor = listed(f"status=optimal,limit_reached&limit=3{search}")
        rest, _ = listed(f"status=limit_reached&status=optimal&status=optimal&limit=1&cursor={cursor}{search}")
        assert first + rest == jobs[::-1]
    [light], _ = listed("status=optimal&light=true&limit=1")
    assert light.items() < jobs[-1].items() and not {"x", "names"} & light.keys() and "objective" in light
    assert service.api.get("/v1/jobs?status=optimal,done").json()["errors"][0]["field"] == "status"


def test_one_idempotency_key_makes_one_job(service, oracle):
    def post(job):
        return service.api.post("/v1/jobs", json=job, headers={"Idempotency-Key": f"key {oracle.port}"})

    with ThreadPoolExecutor(8) as threads:
        replies = list(threads.map(post, [egg_job(oracle.url)] * 8))
    assert {reply.status_code for reply in replies} == {202}
    [job_id] = {reply.json()["id"] for reply in replies}
    assert_solved(service.finish(job_id))
    assert repeats(oracle) == []

    assert post(dict(reversed(egg_job(oracle.url).items()))).json()["id"] == job_id
    assert refusal(post(egg_job(oracle.url, seed=1)), 422)["errors"][0]["field"] == "Idempotency-Key"
    service.api.delete(f"/v1/jobs/{job_id}")
    assert service.finish(post(egg_job(oracle.url, seed=1)).json()["id"])["id"] != job_id


@pytest.mark.parametrize(("verb", "status"), [("pause", "paused"), ("cancel", "cancelled")])
def test_a_stopped_job_keeps_its_bounds_and_can_go_on(service, verb, status):
    with serving(gate := Gate(5)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(5)
        stopped = service.control(job_id, verb)
        assert (stopped["status"], stopped["done"], stopped["oracle_calls"]) == (status, True, 4)
        assert stopped["upper_bound"] >= OPTIMUM
        gate.open()
        assert service.control(job_id, verb) == stopped == service.job(job_id)

        service.control(job_id, "resume")
        assert_solved(service.finish(job_id))
    assert_sound(events := list(service.events(job_id)))
    assert statuses(events) == ["queued", "running", status, "queued", "running", "optimal"]


def test_a_result_cannot_be_cancelled_nor_a_running_job_changed(service):
    with serving(gate := Gate(2)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(2)
        assert service.control(job_id, "resume")["status"] == "running"
        assert (
            "pause it"
            in refusal(service.api.post(f"/v1/jobs/{job_id}/resume", json={"method": "kelley"}), 409)["detail"]
        )
        gate.open()
        job = service.finish(job_id)
    for verb in ("pause", "cancel"):
        refusal(service.api.post(f"/v1/jobs/{job_id}/{verb}"), 409)
    assert service.job(job_id) == job and repeats(oracle) == []


def test_resume_changes_the_stop_the_method_and_the_address(service):
    with serving(egg) as old, serving(egg) as new:
        job = service.solve(egg_job(old.url, stop={"max_oracle_calls": 6}, method="kelley"))
        assert (job["status"], job["oracle_calls"]) == ("limit_reached", 6)
        bad = service.api.post(f"/v1/jobs/{job['id']}/resume", json={"oracles": [{"kind": "membership"}]})
        assert refusal(bad, 422)["errors"][0]["field"] == "oracles[0].kind"
        assert service.job(job["id"]) == job

        service.control(job["id"], "resume", stop={}, method="analytic_center", oracles=[{"url": new.url}])
        job = service.finish(job["id"])
    assert_solved(job)
    assert job["method"] == "analytic_center"
    assert old.calls + new.calls == list(range(1, job["oracle_calls"] + 1)) and len(old.calls) == 6
    assert_sound(list(service.events(job["id"])))


def test_a_warm_start_inherits_answers_and_outlives_their_source(service, oracle):
    cold = service.solve(egg_job(oracle.url))
    warm = service.submit(egg_job(oracle.url, warm_start=cold["id"]))
    service.api.delete(f"/v1/jobs/{cold['id']}")
    for job in (service.finish(warm), service.solve(egg_job(oracle.url, warm_start=warm))):
        assert_solved(job)
        assert job["oracle_calls"] <= 3 < cold["oracle_calls"]  # an accepted point, a rejected one and a far one
        assert service.api.get(f"/v1/jobs/{job['id']}/certificate").json()["cuts"]


def test_a_warm_start_from_another_kind_of_job_is_refused(service):
    with serving(egg, bowl) as oracle:
        source = service.solve(egg_job(oracle.url, stop={"max_oracle_calls": 1}))["id"]
        for job in (
            egg_job(oracle.url, problem={"dimension": 4}),
            egg_job(oracle.urls[1], {"kind": "subgradient"}),
            egg_job(oracle.url, {"variables": [4, 3, 2, 1, 0]}),
        ):
            reply = service.api.post("/v1/jobs", json=job | {"warm_start": source})
            assert refusal(reply, 422)["errors"][0]["field"] == "warm_start"


@pytest.mark.parametrize("seed", range(2))
def test_racing_controls_leave_one_run_and_a_sound_stream(service, seed):
    verbs = random.Random(seed).choices(["pause", "cancel", "resume", "resume"], k=80)
    with serving(slowly(egg, 0.01)) as oracle, ThreadPoolExecutor(4) as threads:
        job_id = service.submit(egg_job(oracle.url))
        replies = list(threads.map(lambda verb: service.api.post(f"/v1/jobs/{job_id}/{verb}"), verbs))
        assert {reply.status_code for reply in replies} <= {200, 409}
        service.control(job_id, "resume")
        job = service.finish(job_id)
    assert_solved(job)
    assert_sound(list(service.events(job_id)))
    journal = service.api.get(f"/v1/jobs/{job_id}/calls?limit=10000").json()["calls"]
    assert [entry["call"] for entry in journal] == list(range(1, job["oracle_calls"] + 1))


def test_a_delete_wins_every_race(service):
    with serving(slowly(egg, 0.01)) as oracle, ThreadPoolExecutor(4) as threads:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(2)
        controls = [("POST", "/pause"), ("POST", "/resume"), ("POST", "/cancel"), ("POST", "/resume")] * 3
        requests = [*controls, ("DELETE", ""), *controls]
        replies = threads.map(lambda pair: service.api.request(pair[0], f"/v1/jobs/{job_id}{pair[1]}"), requests)
        assert {reply.status_code for reply in replies} <= {200, 204, 404, 409}
        service.solve(egg_job(oracle.url))
    refusal(service.api.get(f"/v1/jobs/{job_id}"), 404)
    with service.redis() as redis:
        assert redis.keys(f"cutplane:job:{job_id}*") == []
