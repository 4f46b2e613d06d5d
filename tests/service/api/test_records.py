import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cases import plain
from tests.support.jobs import Gate, egg, egg_job, journalled, two_bowls
from tests.support.journals import append_calls
from tests.support.oracles import bowl, serving, slowly
from tests.support.partial_cases import Terms
from tests.support.service import eventually


def test_the_certificate_proves_the_bound(service, tmp_path):
    with serving(egg) as oracle:
        job = service.solve(egg_job(oracle.url))
    reply = service.api.get(f"/v1/jobs/{job['id']}/certificate")
    assert abs(reply.json()["bound"] - job["upper_bound"]) < 1e-9
    (path := tmp_path / "certificate.json").write_bytes(reply.content)
    subprocess.run([sys.executable, "-m", "service", "verify", path], check=True)


def test_there_is_no_certificate_before_a_bound(service):
    with serving(Gate(1)) as oracle:
        job_id = service.submit(egg_job(oracle.url, problem={"dimension": 5, "objective": [1] * 5}))
        oracle.wait_for_call(1)
        assert service.api.get(f"/v1/jobs/{job_id}/certificate").status_code == 409
        service.control(job_id, "cancel")


def test_the_journal_pages_through_every_query_and_reply(service):
    with serving(egg) as oracle:
        job = service.solve(egg_job(oracle.url))
    calls, cursor = [], "0"
    while cursor:
        page = service.api.get(f"/v1/jobs/{job['id']}/calls", params={"cursor": cursor, "limit": 7}).json()
        calls, cursor = calls + page["calls"], page["next"]
    assert [(call["call"], call["query"]["x"]) for call in calls] == [(q["call"], q["x"]) for q in oracle.queries]
    assert [call["reply"]["feasible"] for call in calls] == [egg(query)["feasible"] for query in oracle.queries]


def test_a_mostly_zero_query_is_stored_sparse_and_resumes(service):
    def at_most_one(query):
        over = np.sum(query["x"]) > 1 + 1e-9
        return {"feasible": not over, "cuts": [{"a": np.ones(300), "b": 1}] if over else []}

    objective = {"indices": [7, 200], "values": [1, 2]}
    upper = {"indices": [7, 200], "values": [1, 1]}
    problem = {"dimension": 300, "sense": "maximize", "objective": objective, "lower": 0, "upper": upper}
    with serving(at_most_one) as oracle:
        job = service.solve(egg_job(oracle.url, problem=problem, method="kelley", stop={"max_oracle_calls": 1}))
        service.control(job["id"], "resume", stop={})
        job = service.finish(job["id"])
    assert job["status"] == "optimal" and abs(job["objective"] - 2) < 1e-5
    first = service.api.get(f"/v1/jobs/{job['id']}/calls").json()["calls"][0]["query"]["x"]
    assert first["values"] == [oracle.queries[0]["x"][index] for index in first["indices"]]


def test_methods_are_described(service):
    methods = {method["name"]: method for method in service.api.get("/v1/methods").json()["methods"]}
    assert {"auto", "kelley", "level"} <= set(methods)
    assert "separation" in methods["kelley"]["oracle_kinds"]


def test_metrics_count_what_the_workers_did(service):
    def sample(name, **labels):
        samples = (
            s for family in text_string_to_metric_families(service.api.get("/metrics").text) for s in family.samples
        )
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    calls, optimal = sample("cutplane_oracle_calls_total"), sample("cutplane_jobs", status="optimal")
    with serving(egg) as oracle:
        job = service.solve(egg_job(oracle.url))
    assert sample("cutplane_oracle_calls_total") >= calls + job["oracle_calls"]
    assert sample("cutplane_jobs", status="optimal") == optimal + 1
    assert sample("cutplane_http_request_seconds_count", route="/v1/jobs/{job_id}", status="200") >= 1
    eventually(lambda: sample("cutplane_workers") == 1 and sample("cutplane_worker_cpu_seconds_total") > 0)
    assert job["id"] not in service.api.get("/metrics").text


def test_metrics_show_each_queues_backlog(service):
    def figures():
        families = text_string_to_metric_families(service.api.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples if sample.labels == {"queue": "backlog"})
        return {sample.name.removeprefix("cutplane_queue_"): sample.value for sample in samples}

    ids = [service.submit(egg_job(None, {"queue": "backlog"})) for _ in range(3)]
    eventually(lambda: figures().get("backlog") == 3 and figures()["oldest_seconds"] > 0)
    taken = service.api.post("/v1/queues/backlog/take").json()["job_id"]
    assert (figures()["backlog"], figures()["taken"]) == (2, 1)
    for job_id in set(ids) - {taken}:
        service.control(job_id, "cancel")
    assert figures() == {"backlog": 0, "taken": 1, "oldest_seconds": 0}
    service.control(taken, "pause")
    assert figures() == {}


def test_the_terms_are_the_oracles_answers_at_the_best_point(service):
    """One oracle answers for some of its terms at a time, one is a single term, and one is a set."""
    settings, answer = Terms(np.random.default_rng(1), 64, 2).oracle(np.arange(64), weight=2)
    with serving(lambda query: plain(answer(query)), bowl, lambda query: {"feasible": True}) as server:
        oracles = [settings | {"variables": [2, 0]}, {"kind": "subgradient", "variables": [1]}, {"kind": "separation"}]
        request = {
            "problem": {"dimension": 3, "lower": -5, "upper": 5, "constant": 7},
            "oracles": [oracle | {"url": url} for oracle, url in zip(oracles, server.urls, strict=True)],
            "stop": {"absolute_gap": 1e-3},
        }
        first = service.solve(request)
        warm = service.solve(request | {"warm_start": first["id"]})
    for job in (first, warm):
        terms, x = service.api.get(f"/v1/jobs/{job['id']}/terms").json(), job["x"]
        many = [2 * term["value"] for term in answer({"x": [x[2], x[0]]})["components"]]
        single = [bowl({"x": [x[1]]})["value"]]
        values = {each["oracle"]: each["values"] for each in terms["oracles"]}
        assert values == {0: pytest.approx(many, rel=1e-10), 1: pytest.approx(single, rel=1e-10)}
        assert terms["objective"] == pytest.approx(7 + sum(many + single))


def test_the_terms_of_a_relaxed_oracle_are_its_exact_values(service):
    def answer(query):
        if query.get("exact"):
            return {"components": [{"value": 3}, {"value": 4}]}
        return {"components": [{"value": 1, "subgradient": [0]}] * 2}

    with serving(answer) as server:
        oracles = [{"kind": "subgradient", "url": server.url, "relaxed": True}]
        job = service.solve({"problem": {"dimension": 1, "lower": 0, "upper": 1, "integer": True}, "oracles": oracles})
    terms = service.api.get(f"/v1/jobs/{job['id']}/terms").json()
    assert terms == {"objective": 7, "oracles": [{"oracle": 0, "values": [3, 4]}]}


def test_a_call_is_found_by_its_number_whatever_the_order_of_answers(service):
    first = Gate(1, handler=bowl)
    with serving(first, bowl) as oracles:
        job_id = service.submit(two_bowls(oracles.urls))
        eventually(lambda: journalled(service, job_id) == [2])
        unanswered = service.api.get(f"/v1/jobs/{job_id}/calls/1")
        assert unanswered.status_code == 404 and "no answer to call 1" in unanswered.json()["detail"]
        first.open()
        service.finish(job_id)
    page = service.api.get(f"/v1/jobs/{job_id}/calls").json()
    assert page["total"] == len(oracles.queries)
    for position, call in enumerate(page["calls"]):
        assert service.api.get(f"/v1/jobs/{job_id}/calls/{call['call']}").json() == call | {"position": position}
    for number in (0, -1, page["total"] + 1, 10**30):
        assert service.api.get(f"/v1/jobs/{job_id}/calls/{number}").status_code == 404


def test_a_call_is_found_far_from_its_expected_position(service):
    with serving(egg) as oracle:
        job_id = service.solve(egg_job(oracle.url, stop={"max_oracle_calls": 1}))["id"]
    numbers = range(2000, 1, -1)
    append_calls(service, job_id, [(number, {"x": [0] * 5}, {"feasible": True}) for number in numbers])
    for number in (2, 1000, 2000):
        assert service.api.get(f"/v1/jobs/{job_id}/calls/{number}").json()["position"] == 1 + numbers.index(number)


def test_a_shortened_call_keeps_its_first_nonzero_entries_and_its_total_value(service):
    def sum_of_lines(query):
        slope = np.array([0, 0, 1, 2, 0, 3])
        line = {"value": slope @ query["x"] + 1, "subgradient": slope, "tag": ["long"] * 1000}
        return {"components": [line] * 5}

    problem = {"dimension": 6, "lower": 0, "upper": 1, "start": [0, 0, 0, 1, 0, 0]}
    with serving(sum_of_lines) as oracle:
        job_id = service.solve({"problem": problem, "oracles": [{"kind": "subgradient", "url": oracle.url}]})["id"]
    call = service.api.get(f"/v1/jobs/{job_id}/calls?shorten=2").json()["calls"][0]
    assert call["query"] == {"x": {"indices": [3], "values": [1], "omitted": 0}}
    assert (call["reply"]["value"], call["reply"]["omitted"]) == (15, {"components": 3})
    [component, _] = call["reply"]["components"]
    assert component["subgradient"] == {"indices": [2, 3], "values": [1, 2], "omitted": 1}
    assert component["tag"].startswith('["long",') and len(component["tag"]) < 300
    assert service.api.get(f"/v1/jobs/{job_id}/calls/1?shorten=2").json() == call | {"position": 0}


def test_each_oracles_calls_are_counted_and_timed(service):
    with serving(bowl, slowly(bowl, 0.02)) as oracles:
        job_id = service.solve(two_bowls(oracles.urls))["id"]
    totals = service.api.get(f"/v1/jobs/{job_id}/oracles").json()["oracles"]
    asked = Counter(int(request.path.strip("/")) for request in oracles.requests)
    assert {each["oracle"]: each["calls"] for each in totals} == asked
    assert 0.02 * asked[1] <= totals[1]["seconds"] and totals[0]["seconds"] > 0
