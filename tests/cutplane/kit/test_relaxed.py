"""A function that is convex only underneath, and the settings that an oracle passes on to its job."""

import json

import numpy as np
import pytest

import cutplane
from cutplane import oracle
from cutplane.kit import hosted
from cutplane.kit.results import Answered, compute
from tests.support.takers import working


def exact_reply(result, query=None, **settings):
    def function(x, exact):
        return result

    outcome = compute(
        oracle("subgradient", relaxed=True, **settings)(function), [{"x": [1], "exact": True} | (query or {})]
    )
    return json.loads(outcome.json) if isinstance(outcome, Answered) else outcome.message


@pytest.mark.parametrize(
    ("result", "reply"),
    [
        (np.float32(2), {"value": 2}),
        (np.array(2), {"value": 2}),
        (np.array([2, 3]), {"components": [{"value": 2}, {"value": 3}]}),
        ([2, {"value": np.int8(3), "error": 1}], {"components": [{"value": 2}, {"value": 3, "error": 1}]}),
        ({"feasible": False}, {"feasible": False}),
        ([2, {"feasible": False}], {"feasible": False}),
    ],
)
def test_short_forms_of_a_true_value(result, reply):
    assert exact_reply(result) == reply


@pytest.mark.parametrize("result", [(2.0, [1.0]), (2.0, 1.0), [(2.0, [1.0])], None, False])
def test_what_may_not_be_a_true_value_is_refused(result):
    assert "the true value alone" in exact_reply(result)


def test_a_function_that_computes_every_true_value_gives_those_asked_for():
    with pytest.warns(UserWarning, match="computes every term"):
        assert exact_reply([5, 6, 7], {"components": [2]}) == {"components": [{"value": 7}]}


def test_only_a_relaxed_function_loses_its_default():
    def function(x, exact=True):
        return float(exact), x

    assert oracle("subgradient")(function).answer({"x": [0]})["value"] == 1
    assert oracle("subgradient", relaxed=True)(function).answer({"x": [0]})["value"] == 0


def test_mistaken_settings_are_refused():
    with pytest.raises(TypeError, match="needs a parameter named `exact`"):
        oracle("subgradient", relaxed=True)(lambda x: x)
    with pytest.raises(ValueError, match="has no parameter named `exact`"):
        oracle("subgradient")(lambda x: x).answer({"x": [0], "exact": True})
    with pytest.raises(ValueError, match="relaxed is for a subgradient oracle"):
        oracle("evaluation", relaxed=True)
    with pytest.raises(ValueError, match="copies is for an optimization oracle"):
        oracle("separation", copies=2)


@pytest.mark.parametrize("processes", [0, 1])
def test_a_job_pays_for_whole_trucks(service, processes):
    tonnes = np.array([3, 2, 6])

    @oracle("subgradient", relaxed=True, processes=processes)
    def trucks(x, exact):
        return 10 * np.ceil(tonnes @ x / 4) if exact else (10 * tonnes @ x / 4, 10 * tonnes / 4)

    problem = {"dimension": 3, "objective": [-8, -7, -16], "lower": 0, "upper": 1, "integer": True}
    with cutplane.Client(service.url) as client:
        job = client.solve(problem, trucks)
    assert (job.status, job.objective, list(job.x)) == ("optimal", pytest.approx(-3), [0, 1, 1])


@pytest.mark.parametrize("address", ["url", "queue"])
def test_a_job_that_takes_a_relaxed_oracle_for_exact_fails(service, address):
    function = oracle("subgradient", relaxed=True)(lambda x, exact: 1.0 if exact else (x @ x, 2 * x))
    with hosted(function) as [url], working(service, "unaware", function):
        entry = {"kind": "subgradient", address: url if address == "url" else "unaware"}
        job = service.solve({"problem": {"dimension": 1}, "oracles": [entry]})
    assert job["status"] == "failed" and '"relaxed": true' in job["message"] and job["upper_bound"] is None
