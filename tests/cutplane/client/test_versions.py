"""An oracle's version, from the decorator to the service."""

import json

import pytest

import cutplane
from cutplane.client.older_services import post_oracles

PROBLEM = {"dimension": 1, "lower": -9, "upper": 9}


def distance_to(data, **options):
    def distance(x):
        return abs(x[0] - data["centre"]), [1 if x[0] > data["centre"] else -1]

    return cutplane.oracle("subgradient", **options)(distance)


def test_a_function_whose_data_changes_in_place_says_so_at_each_solve(service):
    data = {"centre": 2}
    oracle = distance_to(data, version=lambda: repr(data))
    with cutplane.Client(service.url) as client:
        first = client.solve(PROBLEM, oracle, stop={"max_oracle_calls": 2})
        data["centre"] = -3
        assert client.solve(PROBLEM, oracle, warm_start=first.id).x == pytest.approx([-3], abs=1e-5)
        with pytest.raises(cutplane.ServiceError, match="version"):
            client.resume(first.id, oracle, stop={})
        data["centre"] = 2
        assert client.resume(first.id, oracle, stop={}).x == pytest.approx([2], abs=1e-5)


def test_a_job_that_has_no_version_resumes_with_an_oracle_that_has(service):
    with cutplane.Client(service.url) as client:
        first = client.solve(PROBLEM, distance_to({"centre": 2}), stop={"max_oracle_calls": 1})
        assert client.resume(first.id, distance_to({"centre": 2}, version="1"), stop={}).status == "optimal"


def test_a_version_is_text():
    with pytest.raises(TypeError, match="version='2'"):
        cutplane.oracle("subgradient", version=2)


def released_service(content):
    """It answers as the release 3b6d880 does."""
    job = json.loads(content)
    if "version" in job["oracles"][0]:
        fault = {"field": "oracles[0].version", "message": "unknown field; the known ones are kind, url"}
        raise cutplane.ServiceError("refused", 422, [fault])
    return job


def test_a_service_that_knows_no_version_gets_the_job_without_it():
    job = {"oracles": [{"kind": "subgradient", "version": "1", "components": 3}]}
    assert post_oracles(released_service, job) == {"oracles": [{"kind": "subgradient"}]}
    with pytest.warns(UserWarning, match="too old to compare"):
        post_oracles(released_service, job | {"warm_start": "job"})
