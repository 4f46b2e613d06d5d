import math

import pytest

from cutplane.errors import ReplyError
from cutplane.models import KINDS
from cutplane.protocol.replies import ReplyChecker

QUERY = {"x": [2.0, 0.0], "direction": [1.0, 0.0], "threshold": 1.0}
CUT = {"a": [1, 0], "b": 1}
SLOPE = {"value": 1, "subgradient": [1, 0]}


def check(kind, reply):
    return ReplyChecker(kind, 2).check(QUERY, reply)


def rejection(a, b=1):
    return {"feasible": False, "cuts": [{"a": a, "b": b}]}


@pytest.mark.parametrize(
    ("kind", "reply"),
    [
        ("separation", {"feasible": True, "cuts": [{"a": [0, 1], "b": 5, "tag": {"rows": [1]}}], "point": [0, 0]}),
        ("separation", {"feasible": False, "cuts": [{"a": [0, 1], "b": 5}, CUT]}),
        ("separation", rejection({"indices": [0], "values": [1]})),
        ("separation", rejection([1, 0], 2 + 1e-12)),
        ("separation", rejection({"indices": [], "values": []}, -1)),
        ("membership", {"feasible": False}),
        ("projection", {"point": [1, 0]}),
        ("optimization", {"point": {"indices": [1], "values": [2]}, "tag": 0}),
        ("optimization", {"point": [1, 0], "points": [{"point": [0, 0], "tag": "empty"}], "bound": 1.5}),
        ("optimization", {"point": [1, 0], "bound": None}),
        ("optimization", {"ray": [1, 5], "tag": "up"}),
        ("optimization", {"ray": {"indices": [0], "values": [2]}, "point": [0, 0]}),
        ("violation", {"point": None}),
        ("violation", {"point": [1 - 1e-7, 0]}),
        ("validity", {"valid": True}),
        ("subgradient", SLOPE | {"error": 0.5, "tag": "basis"}),
        ("subgradient", {"components": [SLOPE, SLOPE]}),
        ("subgradient", rejection([1, 0])),
        ("evaluation", {"value": -1e300}),
    ],
)
def test_keeps_the_protocols_fields_and_drops_the_rest(kind, reply):
    assert check(kind, reply | {"debug": [1, 2]}) == reply


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"points": [{"point": [1, 0]}]}, "`point`: expected a vector"),
        ({"point": [1, 0], "points": [[0, 0]]}, r"`points\[0\]`: expected an object"),
        ({"point": [1, 0], "points": [{"point": [0]}]}, r"`points\[0\].point`: expected length 2"),
        ({"point": [1, 0], "bound": -1}, "negate its bound"),
        ({"point": [1, 0], "points": [{"point": [3, 0]}], "bound": 2}, "`bound`: expected at least"),
        ({"point": [1, 0], "bound": math.nan}, "`bound`: expected a finite number"),
        ({"ray": [-1, 0]}, "sign flipped"),
        ({"ray": [0, 0]}, "`ray`: expected direction·ray > 0"),
        ({"ray": [1, 0], "bound": 5}, "none beside a `ray`"),
    ],
)
def test_a_bad_pricing_reply_names_its_field(reply, message):
    with pytest.raises(ReplyError, match=message):
        check("optimization", reply)


def test_an_infinite_bound_is_none_and_one_within_the_tolerance_is_raised_to_the_point():
    assert check("optimization", {"point": [1, 0], "bound": math.inf})["bound"] is None
    assert check("optimization", {"point": [1, 0], "bound": 1 - 1e-8})["bound"] == 1


def test_null_optional_fields_are_absent():
    assert check("separation", {"feasible": True, "cuts": None, "point": None}) == {"feasible": True}
    assert check("subgradient", SLOPE | dict.fromkeys(("error", "tag", "components", "feasible", "cuts"))) == SLOPE


def test_whole_floats_serve_as_indices():
    [index] = check("projection", {"point": {"indices": [1.0], "values": [2]}})["point"]["indices"]
    assert (index, type(index)) == (1, int)


@pytest.mark.parametrize(
    ("kind", "reply", "message"),
    [
        ("separation", [True], "JSON object, got a list"),
        ("separation", {}, "`feasible`: expected true or false, got nothing"),
        ("separation", {"feasible": "false"}, "`feasible`.*got a string"),
        ("membership", {"feasible": 1}, "`feasible`.*got 1"),
        ("separation", {"feasible": False}, "`cuts`.*got no cuts"),
        ("separation", {"feasible": False, "cuts": 1}, "`cuts`: expected a list"),
        ("separation", {"feasible": False, "cuts": [[1, 0], 1]}, r"`cuts\[0\]`: expected an object"),
        ("separation", rejection([-1, 0], -1), "removes x.*a·x = -2 and b = -1"),
        ("separation", rejection([1, 0], 2 + 1e-7 / 3), "removes x"),
        ("separation", rejection([0, 0], 0), "removes x"),
        ("separation", rejection([1]), r"`cuts\[0\].a`: expected length 2, got length 1"),
        ("separation", rejection([1, math.inf]), r"`cuts\[0\].a\[1\]`: expected a finite number, got inf"),
        ("separation", rejection([1, True]), r"a\[1\]`.*got true"),
        ("separation", rejection([10**400, -(10**400)]), "huge integer"),
        ("separation", rejection([[1, 0], [0, 1]]), r"a\[0\]`.*got a list"),
        ("separation", rejection([1, 0], None), r"`cuts\[0\].b`.*null"),
        ("separation", rejection({"indices": [2], "values": [1]}), r"indices\[0\]`: expected an index from 0 to 1"),
        ("separation", rejection({"indices": [-1], "values": [1]}), "an index from 0"),
        ("separation", rejection({"indices": [0.5], "values": [1]}), "an index from 0"),
        ("separation", rejection({"indices": [0, 0], "values": [1, 1]}), "each index once"),
        ("separation", rejection({"indices": [0], "values": [1, 1]}), "values`: expected a list of length 1"),
        ("separation", {"feasible": True, "point": [1]}, "`point`: expected length 2"),
        ("optimization", {"point": None}, "`point`: expected a vector"),
        ("optimization", {"point": [0, 0], "tag": 2**70}, "`tag`"),
        ("violation", {}, "`point`.*missing"),
        ("violation", {"point": [0.99, 0]}, "threshold"),
        ("validity", {"feasible": True}, "`valid`"),
        ("subgradient", SLOPE | {"value": math.nan}, "`value`.*got nan"),
        ("subgradient", SLOPE | {"error": -1}, "`error`.*0 or more"),
        ("subgradient", {"components": []}, "at least one"),
        ("subgradient", {"components": [SLOPE, {"value": 1}]}, r"`components\[1\].subgradient`"),
        ("subgradient", SLOPE | {"feasible": False}, "`cuts`"),
        ("evaluation", {"value": [1, 2]}, "`value`"),
    ],
)
def test_names_the_field_and_what_was_expected(kind, reply, message):
    with pytest.raises(ReplyError, match=message):
        check(kind, reply)


def test_the_number_of_components_stays_the_same():
    fresh = ReplyChecker("subgradient", 2)
    fresh.check(QUERY, {"components": [SLOPE, SLOPE]})
    fresh.check(QUERY, rejection([1, 0]))
    for checker in (fresh, ReplyChecker("subgradient", 2, components=2)):
        with pytest.raises(ReplyError, match="expected 2, as in earlier replies, got 1"):
            checker.check(QUERY, SLOPE)


@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_may_decline(kind):
    assert check(kind, SLOPE | {"declined": "no\nlicence", "infinite": True}) == {"declined": "no licence"}
    assert check(kind, {"declined": ""}) == {"declined": "no reason given"}
    assert len(check(kind, {"declined": "long " * 10**5})["declined"]) <= 501
    with pytest.raises(ReplyError, match="`declined`: expected a string"):
        check(kind, {"declined": True})


@pytest.mark.parametrize("unset", [None, False, ""])
def test_an_unset_decline_is_absent(unset):
    assert check("subgradient", SLOPE | {"declined": unset}) == SLOPE


@pytest.mark.parametrize("infinity", [math.inf, -math.inf, None, "inf", "-Infinity", "+Inf"])
def test_an_infinite_answer_is_a_decline_that_names_the_field(infinity):
    sparse = {"indices": [1], "values": [infinity]}
    for kind, reply, field in [
        ("evaluation", {"value": infinity}, "value"),
        ("subgradient", SLOPE | {"value": infinity}, "value"),
        ("subgradient", {"value": math.nan, "subgradient": ["NaN", infinity]}, "subgradient[1]"),
        (
            "subgradient",
            {"components": [SLOPE, SLOPE | {"subgradient": sparse}]},
            "components[1].subgradient.values[0]",
        ),
    ]:
        checked = ReplyChecker(kind, 2, components=2).check(QUERY, reply)
        assert checked.pop("declined").startswith(f"`{field}` is infinite") and checked == {"infinite": True}


@pytest.mark.parametrize(
    "reply",
    [
        {"value": None, "subgradient": None},
        {"value": None},
        {"subgradient": [None, 0]},
        {"value": 1, "subgradient": [None]},
        {"value": 1, "subgradient": [math.nan, 0]},
        rejection([None, 0]) | {"value": None},
    ],
)
def test_an_infinity_excuses_no_other_fault(reply):
    with pytest.raises(ReplyError):
        check("subgradient", reply)
