"""Copies and whole plans, through a real service."""

import numpy as np

import cutplane
from service.store import needs
from tests.support.cases import Record, drive
from tests.support.jobs import Gate, assert_sound, repeats
from tests.support.oracles import serving
from tests.support.plan_cases import Listed, triangle
from tests.support.service import Service

COSTS = 1 + np.sqrt([2, 3, 5]) / 100


def test_a_plan_is_streamed_and_a_search_that_is_killed_repeats_no_answered_call(tmp_path):
    case, record = triangle(COSTS, "stalled"), Record()
    drive(case, case.job(), record)
    held = 2 + next(step.oracle_calls for step in record.progress if step.upper_bound is not None)
    pricer = Listed(np.eye(3))
    gate = Gate(held, handler=lambda query: {"point": pricer(query)["point"].tolist()})
    with Service(tmp_path, lease_seconds=2) as service, serving(gate) as oracle:
        request = case.job()
        request["oracles"][0]["url"] = oracle.url
        job_id = service.submit(request)
        next(data for _, kind, data in service.events(job_id) if kind == "bounds" and data["upper_bound"])
        oracle.wait_for_call(held)
        service.kill()
        gate.open()
        service.start()
        job = service.finish(job_id)
        assert_sound(list(service.events(job_id)), COSTS[:2].sum())
        assert cutplane.verify(service.api.get(f"/v1/jobs/{job_id}/certificate").json())
    assert (job["status"], job["x"]) == ("stalled", [1, 1, 0]) and "branching" in job["message"]
    assert [share["weight"] for share in job["combination"]] == [1, 1]
    assert repeats(oracle) == [held] and job["oracle_calls"] == len(oracle.calls) - 1


def test_an_older_worker_takes_neither_copies_nor_whole_plans():
    def needs_of(problem, **oracle):
        listed = needs.of({"problem": problem, "oracles": [oracle]})
        needs.require(listed)
        return listed

    assert needs_of({"integer": [0]}, kind="optimization") == "integer with optimization oracles"
    assert needs_of({}, kind="optimization", copies=2) == "oracles.copies"
    assert needs_of({"integer": True}, kind="separation") == needs_of({"integer": []}, kind="optimization") == ""
