"""Declines, slips and changed oracles, from the oracle's socket to the job's state."""

import numpy as np
import pytest

import cutplane
from tests.support.oracles import serving

COST = np.array([0, 1, 8.0])


def test_an_infinite_slope_and_a_decline_are_journalled_and_stepped_back_from(service):
    @cutplane.oracle("subgradient")
    def entropy(x, call):
        if call == 2:
            raise cutplane.Declined("no licence free")
        with np.errstate(all="ignore"):
            return np.sum(x * np.log(x)), np.log(x) + 1

    simplex = {"lower": 0, "upper": 1, "constraints": [{"a": [1, 1, 1], "lower": 1, "upper": 1}]}
    with cutplane.Client(service.url) as client:
        job = client.solve({"dimension": 3, "objective": COST, "start": [1, 0, 0], **simplex}, entropy)
        assert cutplane.verify(client.certificate(job.id))
    assert job.status == "optimal" and job.objective == pytest.approx(-np.log(np.exp(-COST).sum()), abs=2e-6)
    assert job.reach is None and "not finite" in job.warnings[0]
    replies = [call["reply"] for call in service.api.get(f"/v1/jobs/{job.id}/calls").json()["calls"]]
    assert replies[0]["infinite"] and replies[1] == {"declined": "no licence free"}


def kink(factor=1, offset=0):
    def answer(query):
        d = query["x"][0] - query["x"][1] - 1
        return {"value": 30 + offset + abs(d), "subgradient": factor * np.sign(d) * np.array([1, -1]) - 1e-9}

    return answer


def request(url, **fields):
    return {"problem": {"dimension": 2}, "oracles": [{"kind": "subgradient", "url": url}], **fields}


def test_a_flat_line_ends_with_a_reach_and_a_changed_oracle_is_refused(service):
    with serving(kink(), kink(offset=1)) as oracle:
        job = service.solve(request(oracle.urls[0]))
        changed = service.solve(request(oracle.urls[1], warm_start=job["id"]))
    assert (job["status"], job["objective"]) == ("optimal", pytest.approx(30)) and job["reach"] >= 100
    assert cutplane.verify(service.api.get(f"/v1/jobs/{job['id']}/certificate").json())
    assert (changed["status"], changed["oracle_calls"], changed["lower_bound"]) == ("failed", 2, None)
    assert service.api.get(f"/v1/jobs/{changed['id']}/certificate").status_code == 409


def test_a_slip_withdraws_certified(service):
    with serving(kink(factor=0)) as oracle:
        job = service.solve(request(oracle.url) | {"problem": {"dimension": 2, "lower": -5, "upper": 5}})
    assert (job["status"], job["certified"]) == ("failed", False) and "submit a new job" in job["message"]
    assert service.api.get(f"/v1/jobs/{job['id']}/certificate").json()["certified"] is False
