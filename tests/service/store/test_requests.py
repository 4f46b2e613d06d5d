"""The stored form of a request, and what it needs."""

import orjson
import pytest

from cutplane.models import Constraint, JobRequest, Oracle, Problem, Stop
from service.store import needs
from service.store.errors import LaterRelease
from service.store.requests import StoredRequest, public, without_defaults

SMALLEST = {"problem": {"dimension": 1}, "oracles": [{"kind": "separation", "queue": "q"}]}


def stored(job):
    return StoredRequest.of(without_defaults(JobRequest.model_validate(job)))


def test_fields_at_their_defaults_are_not_stored_but_are_shown():
    written_out = JobRequest.model_validate(SMALLEST)
    request = stored(written_out.model_dump())
    assert orjson.loads(request.body) | {"stop": {}} == SMALLEST | {"stop": {}} and request.needs == ""
    assert orjson.loads(public(request.body)) == written_out.public()


def test_no_default_changes():
    """Stored jobs would change with it. Add a new field's default here, and never edit one."""
    models = (JobRequest, Problem, Constraint, Stop, Oracle)
    fields = [(name, field) for model in models for name, field in model.model_fields.items()]
    assert {name: field.default for name, field in fields if not field.is_required() and field.default is not None} == {
        "method": "auto",
        "seed": 0,
        "stop": Stop(),
        "audit": True,
        "sense": "minimize",
        "constant": 0,
        "constraints": [],
        "absolute_gap": 1e-6,
        "relative_gap": 1e-6,
        "max_oracle_calls": 100_000,
        "weight": 1,
        "tolerance": 1e-6,
        "headers": {},
        "protocol": "cutplane",
        "timeout_seconds": 300,
        "patience_seconds": 60,
    }


def test_a_submission_has_the_fingerprint_that_the_releases_gave_it():
    assert stored(SMALLEST).fingerprint == "226cd3152c7e83cc1f8aaeee17deed08ffdadb62dde9176c80f0f152e1904346"
    assert stored(SMALLEST | {"audit": False}).fingerprint != stored(SMALLEST).fingerprint


@pytest.mark.parametrize(
    ("change", "need"),
    [
        ({"later": 1}, "later"),
        ({"stop": {"later": 1}}, "stop.later"),
        ({"problem": {"dimension": 1, "later": 1}}, "problem.later"),
        (
            {"problem": {"dimension": 1, "constraints": [{"a": [1]}, {"a": [1], "later": 1}]}},
            "problem.constraints.later",
        ),
        ({"oracles": [{"kind": "separation", "later": 1}]}, "oracles.later"),
        ({"oracles": [{"kind": "later"}]}, "kind later"),
        ({"oracles": [{"kind": "separation", "protocol": "later"}]}, "protocol later"),
        ({"method": "later"}, "method later"),
        ({"method": {"name": "level", "fraction": 0.5, "later": 1}}, "method level.later"),
    ],
)
def test_whatever_a_later_release_adds_is_a_need(change, need):
    assert needs.of(SMALLEST | change) == need
    with pytest.raises(LaterRelease, match=need):
        needs.require(f"format 3,oracles.version,{need}")
