import json
import math

import numpy as np
import pytest
from pydantic import ValidationError

from cutplane.models import MAX_DIMENSION, Job, JobRequest, ResumeRequest, Status, field_errors

ORACLE = {"kind": "separation", "url": "http://127.0.0.1:9000/disc"}
PRICING = {"kind": "optimization"}
GUARDED = {
    "kind": "subgradient",
    "url": "https://ann:hush-1@oracle.test/f?key=hush-2",
    "headers": {"Authorization": "Bearer hush-3"},
    "secret": "hush-4",
}


def job(problem=None, oracle=None, **fields):
    return {"problem": {"dimension": 2, **(problem or {})}, "oracles": [ORACLE | (oracle or {})], **fields}


def faults(validate, *arguments):
    with pytest.raises(ValidationError) as caught:
        validate(*arguments)
    assert "hush" not in str(caught.value) + str(field_errors(caught.value))
    return {fault["field"]: fault["message"] for fault in field_errors(caught.value)}


MISTAKES = [
    ([], "body", "must be an object"),
    ({"problem": {"dimension": 2}}, "oracles", "is required"),
    (job(oracles=[]), "oracles", "not be empty"),
    (job(metod="level"), "metod", "did you mean 'method'"),
    (job(**{"(dense)": 1}), "(dense)", "the known ones are name, problem"),
    (job(max_seconds=3), "max_seconds", "belongs in 'stop'"),
    (job(method={"level": 0.5}), "method", '"name"'),
    (job(oracle={"relaxed": True}), "oracles[0].relaxed", "subgradient"),
    (job(oracle={"copies": 2}), "oracles[0].copies", "optimization"),
    (job(oracle=PRICING | {"copies": 0}), "oracles[0].copies", "at least 1"),
    (job(oracle=PRICING | {"copies": 2.5}), "oracles[0].copies", "whole number"),
    (job(oracle=PRICING | {"copies": {"lower": 3, "upper": 2}}), "oracles[0].copies", "at least its `lower`"),
    (job(oracle=PRICING | {"copies": {"uper": 2}}), "oracles[0].copies.uper", "did you mean 'upper'"),
    (job(seed=-1), "seed", "at least 0"),
    (job(stop={"relative_gaps": 1}), "stop.relative_gaps", "did you mean 'relative_gap'"),
    (job(stop={"absolute_gap": "1e-6"}), "stop.absolute_gap", "leave out the quotes"),
    (job(stop={"max_oracle_calls": 2.5}), "stop.max_oracle_calls", "whole number"),
    (job({"dimension": MAX_DIMENSION + 1}), "problem.dimension", "at most 1,000,000"),
    (job({"dimension": True}), "problem.dimension", "whole number"),
    (job({"sense": "maximise"}), "problem.sense", "did you mean 'maximize'"),
    (job({"lb": 0}), "problem.lb", "did you mean 'lower'"),
    (job({"objective": [1, 2, 3]}), "problem.objective", "length 3, but the dimension is 2"),
    (job({"objective": 1}), "problem.objective", "has length 1"),
    (job({"objective": [1, math.nan]}), "problem.objective[1]", "finite"),
    (job({"objective": [1, None]}), "problem.objective[1]", "must be a number"),
    (job({"start": {"indices": [0, 2], "values": [1, 1]}}), "problem.start.indices[1]", "from 0 to 1"),
    (job({"center": {"indices": [-1], "values": [1]}}), "problem.center.indices[0]", "at least 0"),
    (job({"objective": {"indices": [1, 1], "values": [1, 1]}}), "problem.objective.indices", "more than once"),
    (job({"objective": {"indices": [0], "values": []}}), "problem.objective", "1 indices but 0 values"),
    (job({"objective": {"indices": [], "values": [], "valus": 1}}), "problem.objective.valus", "'values'"),
    (job({"lower": 1, "upper": 0}), "problem.lower", "swapped"),
    (job({"lower": 1, "upper": [2, 0]}), "problem.upper[1]", "above its upper bound"),
    (job({"lower": [0, math.inf]}), "problem.lower[1]", "no point satisfies"),
    (job({"upper": math.nan}), "problem.upper", "finite"),
    (job({"upper": [1, 2, 3]}), "problem.upper", "length 3"),
    (job({"radius": 0}), "problem.radius", "above 0"),
    (job({"constraints": [{"a": [1, 1], "b": 1}]}), "problem.constraints[0].b", "did you mean 'upper'"),
    (job({"constraints": [{"a": [1, 1]}, {"a": [1]}]}), "problem.constraints[1].a", "length 1"),
    (job({"constraints": [{"a": [1, 1], "lower": 2, "upper": 1}]}), "problem.constraints[0].lower", "above upper"),
    (job(oracle={"kind": "seperation"}), "oracles[0].kind", "did you mean 'separation'"),
    (job(oracle={"url": "file:///hush"}), "oracles[0].url", "http://"),
    (job(oracle={"url": "http://ann:hush@host:99999/"}), "oracles[0].url", "host and port"),
    (job(oracle={"url": "http://host/a\r\nX: hush"}), "oracles[0].url", "must be a URL"),
    (job(oracle={"url": "http://two words/"}), "oracles[0].url", "must be a URL"),
    (job(oracle={"url": "http://xn--/"}), "oracles[0].url", "must be a URL"),
    (job(oracle={"variables": [0, 2]}), "oracles[0].variables[1]", "out of range"),
    (job(oracle={"variables": []}), "oracles[0].variables", "at least one"),
    (job(oracle={"weight": 2}), "oracles[0].weight", "only a function"),
    (job(oracle={"headers": {"X-Key": "hush\r\nHost: other"}}), "oracles[0].headers", "no line break"),
    (job(oracle={"headers": {"Authorization: hush": ""}}), "oracles[0].headers", "name"),
    (job(oracle={"headers": {"content-LENGTH": "1"}}), "oracles[0].headers", "set by the service"),
    (job(oracle={"secret": ["hush", "hush"]}), "oracles[0].secret", "must be a string"),
    (job(oracle={"context": {"scale": math.inf}}), "oracles[0].context", "finite"),
    (job(oracle={"context": 2**70}), "oracles[0].context", "64 bits"),
    (job(oracle={"model": "forward"}), "oracles[0].model", "umbridge"),
    (job(oracle={"protocol": "umbridge", "model": "forward"}), "oracles[0].kind", "is a function"),
    (job(oracle={"protocol": "umbridge", "kind": "evaluation"}), "oracles[0].model", "required"),
    (job(oracles=[ORACLE, ORACLE | {"name": "0"}]), "oracles[1].name", "its own name"),
]


@pytest.mark.parametrize(("request_", "field", "words"), MISTAKES, ids=[field for _, field, _ in MISTAKES])
def test_a_mistake_names_its_field_and_the_mend(request_, field, words):
    assert words in faults(JobRequest.model_validate, request_)[field]


def test_reports_several_fields_but_not_a_flood():
    assert len(faults(JobRequest.model_validate, job({"radius": -1, "sense": "up"}, seed="a"))) == 3
    assert len(faults(JobRequest.model_validate, job({"dimension": 10**5, "objective": ["a"] * 10**5}))) == 1
    assert len(faults(JobRequest.model_validate, job({"dimension": 10**5, "lower": [1] * 10**5, "upper": 0}))) == 20
    assert len(faults(JobRequest.model_validate, job(**{str(key): 0 for key in range(10**4)}))) == 1


@pytest.mark.parametrize("no_bound", [None, math.inf, "Infinity", "inf"])
def test_every_spelling_of_no_bound_is_stored_as_null(no_bound):
    problem = {"lower": -math.inf, "upper": [no_bound, 1], "constraints": [{"a": [1, 1], "upper": no_bound}]}
    stored = JobRequest.model_validate(job(problem)).plain()["problem"]
    assert (stored.get("lower"), stored["upper"], stored["constraints"]) == (None, [None, 1], [{"a": [1, 1]}])


def test_takes_values_as_programs_write_them():
    problem = {"dimension": 2.0, "objective": np.arange(2), "upper": {"indices": (1,), "values": np.ones(1)}}
    request = JobRequest.model_validate(job(problem, stop={"max_oracle_calls": 1e3, "relative_gap": None}, method=None))
    assert (request.problem.dimension, request.problem.objective, request.problem.upper) == (2, [0, 1], [0, 1])
    assert (request.stop.max_oracle_calls, request.stop.relative_gap, request.method_name) == (1000, 1e-6, "auto")


def test_what_is_stored_validates_again_unchanged():
    problem = {"lower": [None, 0], "start": {"indices": [1], "values": [2]}, "constraints": [{"a": [1, 1], "lower": 0}]}
    oracles = [GUARDED | {"variables": [1], "weight": 2, "context": {"key": None}, "batch": 4}, ORACLE]
    request = JobRequest.model_validate(job(problem, oracles=oracles, method={"name": "level", "fraction": 0.3}))
    assert JobRequest.model_validate(json.loads(json.dumps(request.plain(), allow_nan=False))) == request
    assert request.plain()["oracles"][0]["context"] == {"key": None}
    assert (request.oracle_names, request.method_name) == (["0", "1"], "level")


def test_only_the_stored_form_holds_credentials():
    request = JobRequest.model_validate(job(oracles=[GUARDED]))
    assert str(request.plain()).count("hush") == 4
    assert "hush" not in str(request.public()) + repr(request)
    assert request.public()["oracles"][0]["url"] == "https://oracle.test/f"


def resumed(**changes):
    request = JobRequest.model_validate(job(oracles=[GUARDED | {"weight": 2}], stop={"max_oracle_calls": 5}))
    return ResumeRequest.model_validate(changes).apply(request)


def test_resuming_replaces_the_stopping_rules_and_amends_the_oracles():
    request = resumed(stop={"relative_gap": 0.1}, method="kelley", oracles=[{"url": "https://oracle.test/g"}])
    assert (request.stop.max_oracle_calls, request.stop.relative_gap, request.method) == (100_000, 0.1, "kelley")
    assert (request.oracles[0].weight, request.oracles[0].secret) == (2, "hush-4")


def test_credentials_do_not_follow_an_oracle_to_another_server():
    assert "hush" not in str(resumed(oracles=[{"url": "https://elsewhere.test/f"}]).plain())


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"oracles": []}, "oracles"),
        ({"oracles": [{"kind": "evaluation"}]}, "oracles[0].kind"),
        ({"oracles": [{"weight": 3}]}, "oracles[0].weight"),
        ({"oracles": [{"url": 3}]}, "oracles[0].url"),
        ({"problem": {}}, "problem"),
    ],
)
def test_resuming_cannot_change_the_problem(changes, field):
    assert list(faults(lambda: resumed(**changes))) == [field]


def test_a_job_keeps_fields_that_a_newer_service_adds():
    times = {"created_at": "2030-01-01T00:00:00Z", "updated_at": "2030-01-01T00:00:00Z"}
    parsed = Job.model_validate({"id": "a", "status": "paused", "done": True, "colour": "red", **times})
    assert (parsed.status, parsed.status.done, parsed.colour) == (Status.PAUSED, True, "red")


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        (1, None),
        ([3.0], 3),
        ({"upper": 4}, {"lower": 0, "upper": 4}),
        ({"lower": [2], "upper": ["Inf"]}, {"lower": 2}),
        ({"lower": None, "upper": None}, {"lower": 0}),
    ],
)
def test_copies_mean_the_same_once_they_are_stored(written, stored):
    request = JobRequest.model_validate(job(oracle=PRICING | {"copies": written}))
    fields = request.model_dump(exclude_defaults=True)
    assert fields["oracles"][0].get("copies") == stored
    assert JobRequest.model_validate(fields) == request
