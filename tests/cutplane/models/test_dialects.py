"""Requests as R, MATLAB, Julia and Go write them."""

import json
import random

import pytest
from pydantic import ValidationError

from cutplane.models import JobRequest, ResumeRequest, field_errors
from cutplane.models.dialects import cleaned_request
from tests.support.dialects import DIALECTS

ORACLE = {"kind": "subgradient", "url": "http://127.0.0.1:9000/f"}
UNSET = {
    "problem": set(JobRequest.model_fields),
    "dimension": {"sense", "objective", "constant", "lower", "upper", "names", "radius", "center", "interior_point"},
    "a": {"lower", "upper"},
    "kind": {"queue", "name", "weight", "headers", "secret", "batch", "model"},
    "relative_gap": {"max_seconds", "max_oracle_calls"},
}


def random_job(rng):
    n = rng.randint(1, 4)

    def some(**fields):
        return {name: value for name, value in fields.items() if rng.random() < 0.6}

    def indices(least=0):
        return rng.sample(range(n), rng.randint(least, n))

    def vector():
        chosen, values = indices(), [rng.choice([0.0, 1.0, rng.random()]) for _ in range(n)]
        return rng.choice([values, {"indices": chosen, "values": values[: len(chosen)]}])

    def bounds(side):
        """For one variable, a number and a list of one are both clean, so no writer could keep them apart."""
        return rng.choice([side, [rng.choice([side, None]) for _ in range(n)]]) if n > 1 else None

    def oracle():
        context = rng.choice([[1.5], [], {}, {"rows": [[1], [2]], "none": {}}, "NA"])
        return ORACLE | some(variables=indices(1), weight=2.5, headers={"X-Key": "k"}, batch=1, context=context)

    problem = some(
        sense="maximize",
        objective=vector(),
        constant=1.5,
        lower=bounds(-1.5),
        upper=bounds(2.0),
        constraints=[{"a": vector()} | some(lower=0.0, upper=1.5) for _ in range(rng.randint(1, 2))],
        integer=rng.choice([True, False, *[chosen for chosen in [indices(1)] if chosen not in ([0], [1])]]),
        names=[f"x{index}" for index in range(n)],
        radius=9.0,
        start=vector(),
        interior_point=vector(),
    )
    method = rng.choice(["level", {"name": "level", "fraction": 0.5}])
    rest = some(name="plan", method=method, seed=3, audit=False, stop={"relative_gap": 0.01} | some(max_seconds=5.0))
    return {"problem": {"dimension": n, **problem}, "oracles": [oracle() for _ in range(rng.randint(1, 2))], **rest}


def stored(request):
    return json.dumps(JobRequest.model_validate(request).plain())


def job(**problem):
    return {"problem": {"dimension": 3, **problem}, "oracles": [ORACLE]}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_rewritten_request_is_stored_as_the_clean_one(dialect):
    for seed in range(200):
        clean = random_job(rng := random.Random(seed))
        assert cleaned_request(clean) == clean
        written = json.loads(
            json.dumps(dialect(rng, {key: sorted(names) for key, names in UNSET.items()}).write(clean))
        )
        assert stored(written) == stored(clean), (seed, written)


@pytest.mark.parametrize(
    ("written", "clean"),
    [
        (job(lower=["-Inf"], upper=[1, "Inf", 2], radius=["Inf"]), job(upper=[1, None, 2])),
        (job(constraints={"a": [1, 1, 1], "lower": [None], "upper": ["Inf"]}), job(constraints=[{"a": [1, 1, 1]}])),
        (job(sense=" Maximize"), job(sense="maximize")),
        (job(constraints={}, integer={}), job()),
        (job(dimension=[1], lower=[[0]], upper=1), job(dimension=1, lower=[0], upper=1)),
        (job() | {"oracles": ORACLE | {"queue": "", "variables": {}}, "stop": {"max_seconds": "Inf"}}, job()),
    ],
)
def test_rarer_forms(written, clean):
    assert stored(written) == stored(clean)


@pytest.mark.parametrize(
    ("request_", "field", "words"),
    [
        (job(integer=1), "problem.integer", "could be either"),
        (job(integer=0), "problem.integer", "I(0) in R"),
        (job(integer=[1, 2, 3]), "problem.integer[2]", "subtract 1"),
        (job(lower=[0, "NA", 0]), "problem.lower[1]", "write -inf or null"),
        (job(constant=[None]), "problem.constant", "must be a number"),
        (job(constant=["NaN"]), "problem.constant", "not NaN"),
        (job(objective=[[1], [None], [1]]), "problem.objective[1]", "must be a number"),
        (job(objective=[[1, 2], [3, 4], [5, 6]]), "problem.objective[0]", "must be a number"),
        (job(objective={"indices": 0, "values": None}), "problem.objective.values", "is required"),
        (job(constraints={"a": {}, "upper": 1}), "problem.constraints[0].a.indices", "is required"),
        (job() | {"oracles": ORACLE | {"variables": []}}, "oracles[0].variables", "leave it out"),
        ({"Problem": job()["problem"], "oracles": ORACLE}, "Problem", "did you mean 'problem'"),
    ],
)
def test_what_has_no_reading_or_two_is_explained(request_, field, words):
    with pytest.raises(ValidationError) as caught:
        JobRequest.model_validate(request_)
    assert words in {fault["field"]: fault["message"] for fault in field_errors(caught.value)}[field]


def test_an_unset_field_changes_nothing_on_resuming():
    oracle = ORACLE | {"timeout_seconds": 7, "headers": {"X-Key": "k"}}
    request = JobRequest.model_validate(job() | {"oracles": [oracle] * 3, "stop": {"max_seconds": 5}})
    changes = [{"timeout_seconds": [], "headers": [], "url": []}, [], {"timeout_seconds": [9], "headers": {}}]
    resumed = ResumeRequest.model_validate({"oracles": changes, "stop": [], "audit": [False]}).apply(request)
    assert (resumed.oracles[:2], resumed.stop, resumed.audit) == (request.oracles[:2], request.stop, False)
    assert (resumed.oracles[2].timeout_seconds, resumed.oracles[2].headers) == (9, {})
