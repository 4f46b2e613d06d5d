"""A warm start inherits answers only from an oracle of the same `version`."""

import numpy as np
import pytest

from cutplane.verify import verify
from tests.support.jobs import assert_solved
from tests.support.oracles import serving

PROBLEM = {"dimension": 2, "lower": -1, "upper": 1}


def kink(at, depth=0.0):
    return lambda query: {"value": abs(query["x"][0] - at) - depth, "subgradient": np.sign([query["x"][0] - at])}


def request(oracle, version, **fields):
    """The first oracle never changes."""
    steady = {"kind": "subgradient", "url": oracle.urls[0], "variables": [0], "version": "steady"}
    plant = {"kind": "subgradient", "url": oracle.urls[1], "variables": [1], "name": "plant", "version": version}
    return {"problem": PROBLEM, "oracles": [steady, plant], **fields}


def inherited_from(service, job):
    certificate = service.api.get(f"/v1/jobs/{job['id']}/certificate").json()
    assert verify(certificate).holds
    return {cut["oracle"] for cut in certificate["cuts"] if cut.get("inherited")}


@pytest.mark.parametrize(("old", "new"), [("1", "2"), (None, "1"), ("1", None)])
def test_a_changed_oracle_is_asked_anew_from_the_old_solution(service, old, new):
    with serving(kink(0.3), kink(0.2)) as oracle:
        first = service.solve(request(oracle, old))
        oracle.handlers[1] = kink(0.7, depth=0.5)  # the same value at the old solution
        second = service.solve(request(oracle, new, warm_start=first["id"]))
    assert_solved(second, -0.5)
    [warning] = second["warnings"]
    assert "'plant'" in warning and "`version`" in warning
    calls = service.api.get(f"/v1/jobs/{second['id']}/calls").json()["calls"]
    assert next(call["query"]["x"] for call in calls if call["oracle"] == 1) == first["x"][1:]
    assert "plant" not in inherited_from(service, second)


def test_a_chain_passes_on_only_the_answers_of_the_last_version(service):
    with serving(kink(0.3), kink(0.2)) as oracle:
        job = service.solve(request(oracle, "1"))
        for version, depth, warnings in [("2", 0.5, 1), ("2", 0.5, 0), ("1", 0.0, 1)]:
            oracle.handlers[1] = kink(0.2 + depth, depth)
            job = service.solve(request(oracle, version, warm_start=job["id"]))
            assert_solved(job, -depth)
            assert len(job["warnings"]) == warnings
            assert inherited_from(service, job) == ({"0"} if warnings else {"0", "plant"})


@pytest.mark.parametrize(("old", "new"), [("1", "2"), (None, "1"), ("1", None)])
def test_a_resume_with_another_version_is_refused(service, old, new):
    with serving(kink(0.3), kink(0.2)) as oracle:
        job = service.solve(request(oracle, old, stop={"max_oracle_calls": 2}))
        reply = service.api.post(f"/v1/jobs/{job['id']}/resume", json={"oracles": [{}, {"version": new}]})
        [error] = reply.json()["errors"]
        assert (reply.status_code, error["field"]) == (422, "oracles[1].version") and "`warm_start`" in error["message"]
        service.control(job["id"], "resume", stop={}, oracles=[{}, {"version": old}])
        assert_solved(service.finish(job["id"]), 0)
