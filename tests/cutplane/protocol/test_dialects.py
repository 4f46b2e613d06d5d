"""Replies as R, MATLAB, Julia and Go write them."""

import json
import random

import pytest

from cutplane.errors import ReplyError
from cutplane.models import KINDS
from cutplane.protocol.calls import replies_in
from cutplane.protocol.replies import ReplyChecker
from tests.support.dialects import DIALECTS

QUERY = {"x": [2.0, 0.0], "direction": [1.0, 0.0], "threshold": 1.0}
SLOPE = {"value": 1, "subgradient": [1, 0]}
TAGS = [None, None, [1.5], [], {}, [[1], [2]], {"indices": None, "values": None}, {"a": ["NA"]}, "Inf"]
UNSET = {
    "feasible": ("declined", "cuts", "point"),
    "subgradient": ("error", "components", "cuts", "feasible", "declined"),
    "components": ("value", "subgradient", "declined"),
    "point": ("ray", "points", "declined"),
    "ray": ("point", "points"),
    "declined": ("value", "feasible", "point", "valid"),
}


def random_exchange(rng, kind, n):
    """The query is all ones and no vector is negative, which makes it easy for a reply to fit."""

    def vector(least=0):
        indices = rng.sample(range(n), rng.randint(least, n))
        values = [rng.choice([1.0, 1 + rng.random()]) for _ in range(n)]
        return rng.choice([values, {"indices": indices, "values": values[: len(indices)]}])

    def tagged(**fields):
        return fields if (tag := rng.choice(TAGS)) is None else fields | {"tag": tag}

    def several(make):
        return [make() for _ in range(rng.randint(1, 3))]

    def linearisation():
        return tagged(value=rng.random(), subgradient=vector(), **rng.choice([{}, {"error": 0.5}]))

    flag, cuts = rng.random() < 0.5, several(lambda: tagged(a=vector(), b=-1.5))
    points = several(lambda: tagged(point=vector()))
    choices = {
        "separation": [{"feasible": True}, {"feasible": flag, "cuts": cuts}, {"feasible": True, "point": vector(1)}],
        "membership": [{"feasible": flag}],
        "projection": [{"point": vector()}],
        "optimization": [tagged(ray=vector(1)), points[0], points[0] | {"points": points, "bound": 9.5}],
        "violation": [points[0], {"point": None}],
        "validity": [{"valid": flag}],
        "subgradient": [linearisation(), {"components": several(linearisation)}, {"feasible": False, "cuts": cuts}],
        "evaluation": [{"value": rng.random()}],
    }[kind]
    reply = {"declined": "no licence"} if rng.random() < 0.1 else rng.choice(choices)
    return {"x": [1.0] * n, "direction": [1.0] * n, "threshold": -1.0}, reply


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_rewritten_reply_is_stored_as_the_clean_one(kind, dialect):
    for seed in range(100):
        rng = random.Random(seed)
        n, count = rng.randint(1, 3), rng.randint(1, 2)
        queries, clean = zip(*(random_exchange(rng, kind, n) for _ in range(count)), strict=True)
        batch = json.loads(json.dumps(dialect(rng, UNSET).write({"answers": list(clean)})))
        for query, reply, expected in zip(queries, replies_in(batch, count, batched=True), clean, strict=True):
            checked = ReplyChecker(kind, n).check(query, reply)
            assert json.dumps(checked, sort_keys=True) == json.dumps(expected, sort_keys=True), (seed, reply)


@pytest.mark.parametrize(
    ("kind", "reply", "clean"),
    [
        ("subgradient", [SLOPE], SLOPE),  # a data frame of one row
        ("subgradient", {"value": [[1]], "subgradient": [1, [[0]]], "declined": [""]}, SLOPE),
        ("optimization", {"point": [1, 0], "bound": ["Inf"]}, {"point": [1, 0], "bound": None}),
        ("optimization", {"point": [1, 0], "bound": [None]}, {"point": [1, 0], "bound": None}),
    ],
)
def test_rarer_forms(kind, reply, clean):
    assert ReplyChecker(kind, 2).check(QUERY, reply) == clean


@pytest.mark.parametrize(
    ("n", "reply"),
    [
        (2, {"value": ["Inf"], "subgradient": ["NA", "NaN"], "components": []}),
        (2, {"value": [1], "subgradient": [["-Inf"], [0]]}),
        (2, {"components": {"value": 1, "subgradient": {"indices": 1, "values": "Inf"}}}),
        (1, {"value": 0, "subgradient": "-Inf"}),
    ],
)
def test_an_infinity_is_still_a_decline(n, reply):
    assert ReplyChecker("subgradient", n).check({"x": [0.0] * n}, reply)["infinite"]


@pytest.mark.parametrize(
    ("kind", "reply", "message"),
    [
        ("evaluation", {"value": ["NA"]}, "`value`: expected a finite number, got NA"),
        ("evaluation", {"value": ["NaN"]}, "got NaN"),
        ("evaluation", {"value": []}, "got a list of length 0"),
        ("evaluation", {"value": {}}, "how R spells NULL"),
        ("evaluation", ['{"value":[1]}'], "encoded twice"),
        ("evaluation", {"Value": 1}, 'the keys are "Value" .*lower case'),
        ("evaluation", {"statusCode": 200, "body": '{"value": 1}'}, '"statusCode", "body" .*envelope'),
        ("evaluation", {"errorMessage": "oops", "errorType": "E"}, 'the keys are "errorMessage", "errorType"$'),
        ("membership", {"feasible": [None]}, "how R spells NA"),
        ("membership", {"feasible": [True, False]}, "got a list of length 2"),
        ("subgradient", SLOPE | {"error": [None]}, "`error`"),
        ("subgradient", SLOPE | {"subgradient": 1}, "expected length 2, got length 1"),
        ("subgradient", SLOPE | {"subgradient": {}}, "`subgradient`: expected a vector"),
        ("subgradient", SLOPE | {"subgradient": {"indices": 0, "values": None}}, r"`subgradient\.values`.*got null"),
        ("subgradient", SLOPE | {"subgradient": {"indices": 2, "values": 1}}, "subtract 1"),
        ("projection", {"point": [[None], [0]]}, r"`point\[0\]`.*got null"),
        ("separation", {"feasible": False, "cuts": {"a": [1, 0]}}, r"`cuts\[0\].b`.*omitempty"),
        ("separation", {"feasible": False, "cuts": {"a": [[1, 0], [0, 1]], "b": [1, 1]}}, r"`cuts\[0\].a"),
        ("separation", {"feasible": False, "cut": {}}, 'no cuts; the keys are "feasible", "cut"'),
        ("separation", {"feasible": True, "point": {"indices": None, "values": None}}, "no point or the origin"),
        ("optimization", {"point": [1, 0], "bound": []}, "Leave `bound` out"),
        ("optimization", {"point": [1, 0], "bound": {}}, "send infinity"),
        ("optimization", {"point": [1, 0], "bound": ["-Inf"]}, "got -Inf"),
    ],
)
def test_what_has_no_reading_or_two_is_explained(kind, reply, message):
    with pytest.raises(ReplyError, match=message):
        ReplyChecker(kind, 2).check(QUERY, reply)


def test_the_keys_that_are_shown_hold_no_credential():
    def redact(text):
        return text.replace("hush" * 20, "[hidden]")

    reply = {"hush" * 20: 1} | dict.fromkeys(range(1000))
    with pytest.raises(ReplyError, match=r'the keys are "\[hidden\]", "0", .*"10", …$'):
        ReplyChecker("evaluation", 2, redact=redact).check(QUERY, reply)
    with pytest.raises(ReplyError, match=r'`answers`.*the keys are "\[hidden\]"'):
        replies_in(reply, 1, batched=True, redact=redact)
